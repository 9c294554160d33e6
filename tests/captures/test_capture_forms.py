"""One signal, saved in every form, reads back the same; a doubtful file says why."""

import json
import pickle
import shutil
import struct
import tracemalloc

import h5py
import numpy as np
import openpyxl
import pytest
import sigmf
from pytest import approx
from scipy.io import loadmat, savemat

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.formats import open_recording
from sounder_ctl.captures.matlab import numeric_variables
from sounder_ctl.captures.selection import select

PAIRS = np.random.default_rng(0).integers(-100, 100, (50, 2))
SIGNAL = PAIRS @ [1, 1j]
TIME_S = np.arange(50) * 4e-7


def read(path, sample_type=None, **options):
    return select(open_recording(path, sample_type), **options)


def assert_signal(selection, scale=1.0):
    assert selection.volts() == approx(SIGNAL * scale)
    assert selection.sample_rate_hz == approx(2.5e6)


@pytest.mark.parametrize(
    ("name", "dtype", "middle"),
    [
        ("cf32", "<f4", 0),
        ("cfile", "<f4", 0),
        ("CF64", "<f8", 0),
        ("ci16", "<i2", 0),
        ("ci16_be", ">i2", 0),
        ("ci32_le", "<i4", 0),
        ("ci8", "i1", 0),
        ("cu8", "u1", 128),
    ],
)
def test_bare_samples_by_extension_or_by_name(tmp_path, name, dtype, middle):
    for file, sample_type in ((f"prise à 1.{name}", None), ("a.dat", name)):
        (PAIRS + middle).astype(dtype).tofile(tmp_path / file)
        assert_signal(read(tmp_path / file, sample_type, sample_rate_hz=2.5e6))


def test_start_count_and_conjugate(tmp_path):
    PAIRS.astype("i1").tofile(tmp_path / "a.ci8")
    part = read(tmp_path / "a.ci8", sample_rate_hz=1, start=7, count=20, conjugate=True)
    assert part.volts() == approx(SIGNAL[7:27].conj())
    assert part.read(15, 100).samples == 5


def test_a_sigmf_archive_from_the_sigmf_package(tmp_path):
    SIGNAL.astype("<c8").tofile(tmp_path / "a.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 2.5e6}
    recording = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=about)
    recording.add_capture(0)
    recording.archive(str(tmp_path / "b.sigmf"))
    assert_signal(read(tmp_path / "b.sigmf"))
    assert open_recording(tmp_path / "b.sigmf", verify=True).details["sha512_matches"]


def test_sigmf_with_two_channels_a_header_and_a_wrong_checksum(sounder, tmp_path):
    samples = np.c_[PAIRS * 0, PAIRS].astype("<i2").tobytes()
    (tmp_path / "other.dat").write_bytes(b"head" + samples + b"end")
    about = {"datatype": "ci16_le", "sample_rate": 2.5e6, "num_channels": 2, "sha512": "00"}
    about |= {"dataset": "other.dat", "trailing_bytes": 3}
    meta = {
        "global": {f"core:{k}": v for k, v in about.items()},
        "captures": [{"core:header_bytes": 4}],
    }
    (path := tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    assert_signal(read(path, channels=["i2", "Q2"]))
    assert "SHA-512" in sounder("inspect", path).err
    with pytest.raises(InputError, match="ambiguous"):
        read(path)


@pytest.mark.parametrize(
    "array",
    [SIGNAL, SIGNAL[None].astype(">c8"), PAIRS, PAIRS.T, PAIRS.T.copy(), np.asfortranarray(PAIRS)],
)
def test_npy_in_any_layout(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_signal(read(tmp_path / "a.npy", sample_rate_hz=2.5e6))


@pytest.mark.parametrize(
    "variables",
    [
        {"x": SIGNAL, "Fs": 2.5e6, "note": "text"},
        {"Q": SIGNAL.imag, "I": SIGNAL.real, "marker": TIME_S, "dt": 4e-7},
        {"data": PAIRS.astype(np.int16), "t": TIME_S},
    ],
)
@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab_variables(tmp_path, variables, options):
    savemat(tmp_path / "a.mat", variables, **options)
    assert_signal(read(tmp_path / "a.mat"))


def test_a_file_from_matlab_itself_reads_as_scipy_reads_it(data):
    name = "brno-60ghz-cir/CTF.mat"
    expected = {k: v for k, v in loadmat(data(name)).items() if not k.startswith("__")}
    np.testing.assert_equal(numeric_variables(data(name)), expected)


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["x"] = SIGNAL.view([("real", "f8"), ("imag", "f8")])[None]
        file["fs"] = [[2.5e6]]
        for dataset in file.values():
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_signal(read(tmp_path / "a.mat"))


def test_keysight_h5_integers_are_scaled(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for n in (1, 2):
            group = file.create_group(f"Waveforms/Channel {n}")
            group[f"Channel {n}Data"] = (2 * PAIRS[:, n - 1] - 6).astype("i2")
            group.attrs.update(XInc=4e-7, XOrg=0.0, YInc=0.5, YOrg=3.0)
    assert_signal(read(tmp_path / "a.h5"))


def isf(codes, interval="400.0E-9"):
    preamble = (
        f':WFMP:BYT_N 1;BN_F RP;BYT_O LSB;WFI "a;b 1";XIN {interval};XZE 0;YMU 0.5;YOF 128;YZE 0'
    )
    return (
        f"{preamble};:CURV #2{len(codes)}".encode() + (codes + 128).astype("u1").tobytes() + b"\n"
    )


def test_i_and_q_as_two_curves_or_two_files(tmp_path):
    files = {
        "both": isf(PAIRS[:, 0]) + isf(PAIRS[:, 1]),
        "i": isf(PAIRS[:, 0]),
        "q": isf(PAIRS[:, 1]),
    }
    files |= {"short": isf(PAIRS[1:, 1]), "slow": isf(PAIRS[:, 1], "1E-6")}
    for name, content in files.items():
        (tmp_path / f"{name}.isf").write_bytes(content)
    opened = {name: open_recording(tmp_path / f"{name}.isf") for name in files}
    assert_signal(select(opened["both"]), 0.5)
    assert_signal(select(opened["i"], q_recording=opened["q"]), 0.5)
    for name, cause in (
        ("short", "length"),
        ("slow", "sample rate"),
        ("i", "same"),
        ("both", "ambig"),
    ):
        with pytest.raises(InputError, match=cause):
            select(opened["i"], q_recording=opened[name])


def test_a_known_channel_as_two_files_gives_the_same_paths(sounder, data, tmp_path):
    whole = data("known-channel") / "sliding-strong.sigmf-data"
    for name, codes in zip("iq", np.fromfile(whole, "<i2").reshape(-1, 2).T, strict=True):
        np.save(tmp_path / f"{name}.npy", codes)
    split = [tmp_path / "i.npy", "--q-file", tmp_path / "q.npy", "--sample-rate", "2.5 MS/s"]
    assert sounder("correlate", *split, "--json").json == sounder("correlate", whole, "--json").json


def rows(pattern, time_scale=1.0, scale=0.125):
    return "".join(
        pattern.format(n=n, t=t * time_scale, i=z.real * scale, q=z.imag * scale)
        for n, (t, z) in enumerate(zip(TIME_S, SIGNAL, strict=True))
    )


CLEAN = rows("{t:.6e},{i},{q}\n")
TABLES = {
    "bare": CLEAN,
    "named": "Time (s),I,Q\n" + CLEAN,
    "Q first, with row numbers": "index,time_us,Imag,Real\n" + rows("{n},{t:.1f},{q},{i}\n", 1e6),
    "European": "Messung 3\n\nTime [µs];I [V];Q [V]\n"
    + rows("{t:.1f};{i};{q}\r\n", 1e6).replace(".", ","),
    "tabs and millivolts": "t\tCH1 (mV)\tCH2 (mV)\n" + rows("{t}\t{i}\t{q}\n", scale=125),
    "spaces": "# t (ns)  I  Q\n" + rows("  {t:.0f}   {i}   {q}\n", 1e9),
    "comma and space": "time, I, Q\n" + rows("{t}, {i}, {q}\n"),
    "Keysight": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{i:+E},{q:+E}\n"),
    "Keysight, without units": "x-axis,1,2\n" + CLEAN,
    "Tektronix": "Model,MSO64\nSample Interval,4e-07\n\nTIME,CH1,CH2\n" + CLEAN,
    "notes beside the samples": "Record Length,50,," + rows("{t},{i},{q},\n,,,"),
    "quoted, with gaps and a footnote": rows('"{t}","{i}","{q}"\n,,\n') + "Saved on Monday\n",
}


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_scopes_and_people_save_them(tmp_path, form, encoding):
    (tmp_path / "a.CSV").write_bytes(TABLES[form].encode(encoding))
    assert_signal(read(tmp_path / "a.CSV"), 0.125)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Site 4"], [], ["Time (s)", "I", "Q"], *np.c_[TIME_S, PAIRS].tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_signal(read(tmp_path / "a.xlsx"))


def with_line(number, text):
    lines = CLEAN.splitlines(keepends=True)
    return "".join(["t,I,Q\n", *lines[: number - 2], text, *lines[number - 1 :]]).encode()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", with_line(9, "2.8e-6,oops,1\n"), "line 9: 'oops' is not a number"),
        ("a.csv", with_line(2, "0,oops,1\n"), "line 2"),
        ("a.csv", with_line(2, "n/a,0.5,1\n"), "line 2"),
        ("a.csv", with_line(2, ",0.5,1\n"), "line 2"),
        ("a.csv", with_line(2, "#DIV/0!,0.5,1\n"), "line 2"),
        ("a.csv", b"I,Q\n1.5,2\n#N/A,3\n4,5\n", "line 3"),
        ("a.csv", with_line(2, "0,,\n"), "line 2"),
        ("a.csv", rows("{t} s,{i},{q}\n").encode(), "unit in the header"),
        ("a.csv", with_line(9, "2.8e-6,NaN,1\n"), "line 9"),
        ("a.csv", with_line(9, "2.8e-6,1\n"), "line 9"),
        ("a.csv", with_line(9, "2.8e-6,1,5,2,5\n"), "line 9"),
        ("a.csv", with_line(25, ""), "evenly"),
        ("a.csv", b"0,125\n-1,5\n3,25\n", "ambiguous"),
        ("a.csv", b"t,I,Q\n", "no rows"),
        ("a.ci16", b"12345", "whole number"),
        ("a.f32", struct.pack("<3f", 1, 2, np.inf), "sample 2"),
        ("a.bin", b"\1\2\3\4", "--format"),
        ("a.Wfm.bin", b"\1\2\3\4", "other half"),
        ("a.bin", b"AG10" + struct.pack("<2i", 0, 2**31 - 1), "limit"),
        ("a.sigmf-data", b"1234", "sigmf-meta"),
        ("a.sigmf-meta", b'{"global": {}}', "missing"),
        ("a.sigmf-meta", b'{"global": {"core:dataset": "../x"}}', "same folder"),
        ("a.s2p", pickle.dumps(print, protocol=0), "not a readable Touchstone"),
        ("a.s2p", b"# GHz S RI R 50\n", "empty"),
        ("a.s99999p", b"1 2 3\n", "limit"),
    ],
)
def test_a_broken_file_exits_2_with_its_cause(sounder, tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    run = sounder("inspect", tmp_path / name)
    assert (run.code, run.out) == (2, "")
    assert cause in run.err


def test_an_npy_of_objects_is_never_unpickled(sounder, tmp_path):
    np.save(tmp_path / "a.npy", np.array([print], object))
    assert "not plain numbers" in sounder("inspect", tmp_path / "a.npy").err


def test_a_half_copied_scope_file_says_so(sounder, data, tmp_path):
    for name in (
        "scope-keysight/single.bin",
        "scope-tektronix/example.isf",
        "scope-tektronix/iq_waveform.wfm",
    ):
        copy = tmp_path / name.partition("/")[2]
        copy.write_bytes(data(name).read_bytes()[:5000])
        assert "cut short" in sounder("inspect", copy).err


def test_a_rohde_schwarz_pair_whose_names_lost_their_case(data, tmp_path):
    for name in ("rs_rtp_03.bin", "rs_rtp_03.Wfm.bin"):
        shutil.copyfile(data("scope-rohde-schwarz") / name, tmp_path / name.upper())
    assert read(tmp_path / "RS_RTP_03.BIN").samples == 4000


def test_a_channels_name_stays_text(sounder, tmp_path):
    (tmp_path / "a.csv").write_text("t,[red]x,\x1b[2J\n" + CLEAN)
    shown = sounder("inspect", tmp_path / "a.csv").out
    assert "[red]x" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    "options",
    [
        "inspect",
        "correlate --sample-rate 2.5e6 --fixed-period",
        "correlate --sample-rate 1e9 --mode wideband",
    ],
)
def test_a_long_capture_is_never_held_whole(sounder, tmp_path, options):
    def run(size_bytes):
        with (tmp_path / "a.ci16").open("wb") as file:
            file.truncate(size_bytes)
        assert sounder(*options.split(), tmp_path / "a.ci16").code == 0

    run(1 << 20)
    tracemalloc.start()
    try:
        run(200 << 20)
        assert tracemalloc.get_traced_memory()[1] < 50 << 20
    finally:
        tracemalloc.stop()
