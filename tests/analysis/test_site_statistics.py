"""The statistics against closed forms, and against others' measurements."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat

from sounder_ctl.analysis import angle_statistics as angles
from sounder_ctl.analysis import delay_statistics as delays
from sounder_ctl.analysis.horn_cuts import Cut
from sounder_ctl.correlator.sweep import sweep_pdp


def arrays(*rows):
    return [np.array(row, float) for row in rows]


def test_two_equal_paths():
    found = delays.delay_statistics(*arrays([100, 140], [1, 1]), void_ns=25, band_hz=500e6)
    assert found.rms_delay_spread_ns == found.mean_excess_delay_ns == approx(20)
    assert found.max_excess_delay_ns == approx(40)
    assert found.k_factor_db == approx(0)
    # Their frequency correlation is |cos(π f τ)|.
    assert found.coherence_bandwidth_50_hz == approx(math.acos(0.5) / math.pi / 40e-9, rel=1e-3)
    assert found.coherence_bandwidth_90_hz == approx(math.acos(0.9) / math.pi / 40e-9, rel=3e-3)


def test_a_dominant_path_keeps_the_band_coherent():
    found = delays.delay_statistics(*arrays([0, 30, 70], [100, 1, 1]), void_ns=25, band_hz=500e6)
    assert found.k_factor_db == approx(16.99, abs=0.01)
    assert found.coherence_bandwidth_90_hz is None


def test_a_gap_longer_than_the_void_starts_a_time_cluster():
    first, second = delays.time_clusters(*arrays([117, 100, 105, 110.5], [0.1, 1, 0.5, 0.5]), 6.0)
    assert (first.delay_ns, first.path_delays_ns) == (0, (0, 5, 10.5))
    assert (second.delay_ns, second.path_delays_ns) == (17, (0,))
    assert (first.loss_db, second.loss_db) == approx((-3.01, 10), abs=0.01)


def test_an_ideal_pulse_is_0_63_ns_wide_over_samples():
    lag_ns = np.arange(-3, 3, 0.05)
    profile = delays.profile_of(np.maximum(1 - np.abs(lag_ns) / 2, 0) ** 2, 0.05)
    assert profile.rms_delay_spread_ns == approx(2 / math.sqrt(10), abs=0.002)


@pytest.mark.parametrize("centre_deg", [0, 90, 185])
def test_angular_spreads_do_not_depend_on_where_north_is(centre_deg):
    az_deg, power = arrays([(centre_deg - 30) % 360, centre_deg + 30], [1, 1])
    assert angles.spread_wrapped_deg(az_deg, power) == approx(30)
    expected_deg = math.degrees(math.sqrt(-2 * math.log(math.cos(math.radians(30)))))
    assert angles.spread_3gpp_deg(az_deg, power) == approx(expected_deg)


def test_a_lobe_is_joined_across_north():
    az_deg, power = np.arange(0.0, 360, 8), np.full(45, 1e-3)
    power[[44, 0, 1]], power[20] = (0.1, 1, 0.1), 0.05
    main, other = angles.lobes(az_deg, power, 8.0, within_db=20)
    assert (main.az_deg, main.members, other.az_deg, other.members) == approx((0, 3, 160, 1))
    assert len(angles.lobes(az_deg, power, 8.0, within_db=40)) == 1


def test_interleaved_sweeps_share_bins():
    az_deg = np.concatenate([np.arange(0.0, 360, 8), np.arange(3.0, 360, 8)])
    directions, power = angles.spectrum(az_deg, np.ones(90), 8.0)
    assert len(directions) == 45
    assert power == approx(2)


@pytest.mark.parametrize(
    ("pair", "total_db", "spread_20_ns", "spread_30_ns"),
    [
        ((0, 0), -64.06, 2.110, 2.992),
        ((1, 2), -63.64, 2.016, 2.507),
        ((3, 3), -63.80, 1.623, 2.627),
        (..., -64.00, 2.042, 2.747),
    ],
)
def test_the_key_of_brnos_60_ghz_channel(data, pair, total_db, spread_20_ns, spread_30_ns):
    s21 = loadmat(data("brno-60ghz-cir") / "CTF.mat")["CTF_mat"][pair].reshape(-1, 1001)
    pdp = sweep_pdp(np.linspace(55e9, 65e9, 1001), s21, window="none", oversample=1)
    power = pdp.power.astype(float)
    for within_db, spread_ns in ((20, spread_20_ns), (30, spread_30_ns)):
        profile = delays.profile_of(power, pdp.shape.step_ns, within_db=within_db)
        assert profile.rms_delay_spread_ns == approx(spread_ns, abs=0.001)
    assert profile.delay_ns[np.argmax(profile.gain_db)] == approx(8.292, abs=0.001)
    assert max(profile.gain_db) == approx(-67.07, abs=0.06)
    assert 10 * math.log10(power.sum()) == approx(total_db, abs=0.01)


@pytest.mark.parametrize(
    ("name", "axis", "key"),
    [
        ("pat28GAzNorm", "azs", (22.00, 1.6, 10.01, 42.0)),
        ("pat28GElNorm", "els", (21.89, 1.0, 11.59, 41.7)),
    ],
)
def test_the_key_of_the_28_ghz_horn(data, name, axis, key):
    table = loadmat(data("horn-28ghz-pattern") / "antenna_pattern.mat", simplify_cells=True)[name]
    cut = Cut.of(table[axis], 20 * np.log10(table["amps"]))
    assert (cut.peak_db, cut.peak_deg, cut.beamwidth_deg) == approx(key[:3], abs=0.006)
    assert cut.peak_db - cut.gain_db[0] == approx(key[3], abs=0.06)
