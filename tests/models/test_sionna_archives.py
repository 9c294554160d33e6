import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.errors import InputError
from sounder_ctl.exchange import sionna
from sounder_ctl.propagation.scenes import load_scene


def arrays(**changes):
    """Two receivers, laid out as Sionna does. The second has one path and a slot of padding."""

    def per_link(*values):
        return np.array(values, dtype=np.float32).reshape(2, 1, 2)

    parts = [per_link(1e-6, 1e-5, 0, 0), per_link(0, 0, 1e-4, 0)]
    return {
        "a": np.array(parts).reshape(2, 2, 1, 1, 1, 2),
        "tau": per_link(2e-7, 1e-7, 5e-8, -1),
        "theta_t": per_link(1.5, 1.5, np.radians(100), 0),
        "phi_t": per_link(0, 0, 0, 0),
        "theta_r": per_link(1.5, 1.5, np.radians(80), 0),
        "phi_r": per_link(0, 0, np.radians(-135), 0),
        "frequency": np.array([28e9]),
        **changes,
    }


def test_a_link_becomes_a_scene_in_compass_angles(sounder, tmp_path):
    np.savez(tmp_path / "p.npz", **arrays())
    out = tmp_path / "scene.toml"
    done = sounder("scene", "import-sionna", tmp_path / "p.npz", "--rx", 1, "--out", out, "--json")
    assert done.json == {"paths": 1, "omni_path_loss_db": approx(80)}
    (ray,) = load_scene(out).path
    angles_deg = (ray.aod_az_deg, ray.aod_el_deg, ray.aoa_az_deg, ray.aoa_el_deg)
    assert angles_deg == approx((90, -10, 225, 10), abs=1e-4)
    assert (ray.delay_ns, ray.phase_deg) == approx((50, 90), abs=0.02)


@pytest.mark.parametrize(
    ("changes", "rx", "complaint"),
    [
        ({}, None, "2 RXs. Choose one with --rx"),
        ({}, -1, "Choose one"),
        ({"a": np.ones((2, 4, 1, 1, 2), complex)}, 0, "one isotropic antenna"),
        ({"tau": np.ones((2, 1, 3))}, 0, "does not fit"),
        ({"tau": np.full((2, 1, 2), np.nan)}, 0, "not finite"),
        ({"theta_t": np.full((2, 1, 2), 90)}, 0, "radians"),
        ({"frequency": np.array(28)}, 0, "one value in Hz"),
        ({"tau": np.array([{}], dtype=object)}, 0, "plain arrays"),
    ],
)
def test_an_archive_that_cannot_be_trusted_is_refused(tmp_path, changes, rx, complaint):
    np.savez(tmp_path / "p.npz", **arrays(**changes))
    with pytest.raises(InputError, match=complaint):
        sionna.read_sionna_paths(tmp_path / "p.npz", rx=rx)


def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(sionna, "MAX_ARCHIVE_BYTES", 1 << 20)
    np.savez_compressed(tmp_path / "p.npz", **arrays(tau=np.zeros(1 << 18)))
    with pytest.raises(InputError, match="limit of 1 MB"):
        sionna.read_sionna_paths(tmp_path / "p.npz")


@given(st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=4), st.booleans())
def test_a_damaged_archive_is_read_rightly_or_refused(tmp_path_factory, damage, compressed):
    buffer = io.BytesIO()
    (np.savez_compressed if compressed else np.savez)(buffer, **arrays())
    raw = bytearray(buffer.getvalue())
    for place, value in damage:
        raw[int(place * len(raw))] = value
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(raw)
    with contextlib.suppress(InputError):
        assert sionna.read_sionna_paths(path, rx=0).loss_db == approx([100, 120])
