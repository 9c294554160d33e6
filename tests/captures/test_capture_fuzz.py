"""Whatever happens to a file, reading it ends in a result or in a message."""

import contextlib
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.summary import summarize

PATCHES = [
    b"\0",
    b"\xff",
    b"\xff\xff\xff\x7f",
    b"\xff" * 8,
    b"\0" * 8,
    b"-",
    b"9e999",
    b"\n",
    b'"',
    b",",
]
DAMAGE = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from(PATCHES) | st.binary(max_size=4)),
    min_size=1,
    max_size=4,
)
CUT = st.none() | st.floats(0, 1)
# The file to damage, how much of its start is header, and the file that must lie beside it.
SAMPLES = {
    "keysight-bin": ("scope-keysight/single.bin", 170, None),
    "keysight-h5": ("scope-keysight/keysight1.h5", 8000, None),
    "wfm": ("scope-tektronix/iq_waveform.wfm", 840, None),
    "isf": ("scope-tektronix/example.isf", 470, None),
    "rohde-schwarz-xml": ("scope-rohde-schwarz/rs_rtp_03.bin", 70_000, "rs_rtp_03.Wfm.bin"),
    "rohde-schwarz-data": ("scope-rohde-schwarz/rs_rtp_03.Wfm.bin", 12, "rs_rtp_03.bin"),
}


def saved(write, content):
    write(file := io.BytesIO(), content)
    return file.getvalue()


MADE = {
    "a.npy": saved(np.save, np.ones((9, 2), np.int16)),
    "a.mat": saved(savemat, {"x": np.arange(4) * 1j, "fs": 1e6}),
    "a.csv": b"Model,X\n\nTime (us);I;Q\n0;1,5;2\n1;-3;4e-1\n2;5;6\n",
    "a.s2p": b"! c\n# GHz S RI R 50\n1 0 0 1 0 1 0 0 0\n2 0 0 0 1 0 1 0 0\n",
    "a.sigmf-meta": json.dumps(
        {
            "global": {"core:datatype": "ci8", "core:sample_rate": 100},
            "captures": [{"core:header_bytes": 2}],
        }
    ).encode(),
}


def read_damaged(path, content, header_bytes, damage, cut):
    damaged = bytearray(content)
    for where, patch in damage:
        start = int(where * header_bytes)
        damaged[start : start + len(patch)] = patch
    path.write_bytes(damaged if cut is None else damaged[: int(cut * len(damaged))])
    with contextlib.suppress(InputError):
        for channel in summarize(path)["channels"]:
            assert channel["samples"] > 0
            assert np.isfinite([channel["min"], channel["max"], channel["mean"]]).all()


def fuzz(kind, examples, data, folder):
    if kind in MADE:
        path, content, header_bytes = folder / kind, MADE[kind], len(MADE[kind])
        (folder / "a.sigmf-data").write_bytes(bytes(10))
    else:
        name, header_bytes, partner = SAMPLES[kind]
        source = data(name)
        path, content = folder / source.name, source.read_bytes()
        if partner:
            (folder / partner).write_bytes(source.with_name(partner).read_bytes())

    @settings(max_examples=examples)
    @given(DAMAGE, CUT)
    def check(damage, cut):
        read_damaged(path, content, header_bytes, damage, cut)

    check()


@pytest.mark.parametrize("kind", [*SAMPLES, *MADE])
@pytest.mark.parametrize("examples", [40, pytest.param(1500, marks=pytest.mark.long)])
def test_a_damaged_file_is_read_or_refused(kind, examples, data, tmp_path):
    fuzz(kind, examples, data, tmp_path)
