from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy import stats

from sounder_ctl.correlator.detection import (
    Threshold,
    detect,
    noise_floor,
    rms_delay_spread_ns,
    threshold_over_floor_db,
)
from sounder_ctl.correlator.sliding import sliding_shape
from sounder_ctl.schema.pdp import Detection, Pdp, PdpShape, Peak
from tests.correlator.channels import SLIDING, sliding_noise, sliding_record


def shape_of(averages):
    return sliding_shape(sample_rate_hz=2.5e6, **SLIDING, averages=averages)


def triangles(paths, averages=20):
    """Paths, as (delay_ns, dB), on a smooth floor of 0 dB."""
    delay_ns = np.arange(81880) * 0.05
    pulses = (
        10 ** (db / 10) * np.maximum(0, 1 - np.abs(delay_ns - ns) / 2) ** 2 for ns, db in paths
    )
    return Pdp((1 + sum(pulses)).astype(np.float32), shape_of(averages))


@pytest.fixture(scope="module")
def noise():
    return sliding_noise(np.random.default_rng(0), 20 * 81880).reshape(20, -1)


def test_a_path_7_db_over_the_floor_is_always_found_without_bias(noise):
    power, pulse = np.mean(np.abs(noise) ** 2, axis=0), 10**0.35 * sliding_record([(10, 1)])[:400]
    levels_db = []
    for start in range(0, 81880 - 400, 400):
        profile = power.copy()
        profile[start : start + 400] = np.mean(
            np.abs(noise[:, start : start + 400] + pulse) ** 2, 0
        )
        (peak,) = detect(Pdp(profile, shape_of(20))).peaks
        assert peak.delay_ns == approx(start * 0.05 + 10, abs=0.5)
        levels_db.append(peak.power_db)
    assert np.mean(levels_db) == approx(7, abs=0.2)
    # The bound for power averaging: a variance of (2 SNR + 1) / 20, or 0.64 dB.
    assert np.std(levels_db) < 0.7


@pytest.mark.parametrize(("averages", "samples"), [(1, 2047), (20, 2047), (1, 31), (4, 127)])
def test_noise_raises_false_alarms_at_about_the_rate_asked_for(averages, samples):
    profiles = np.random.default_rng(1).gamma(averages, size=(1500, samples)).astype(np.float32)
    shape, threshold = (
        PdpShape("wideband", samples, 2, 2, averages, -66),
        Threshold(false_alarm_rate=0.05),
    )
    alarms = np.mean([bool(detect(Pdp(power, shape), threshold).peaks) for power in profiles])
    assert 0.02 < alarms < 0.075


@pytest.mark.long
@pytest.mark.parametrize("averages", [1, 20])
def test_an_exhaustive_run_of_noise_has_no_path(averages):
    rng = np.random.default_rng(2)
    pool = np.abs(sliding_noise(rng, 1 << 23)) ** 2
    alarms = 0
    for _ in range(12_150):
        starts = rng.integers(0, len(pool) - 81880, averages)
        pdp = Pdp(sum(pool[start : start + 81880] for start in starts), shape_of(averages))
        alarms += bool(detect(pdp).peaks)
    assert alarms == 0


@pytest.mark.parametrize("averages", [1, 4, 20])
def test_the_threshold_follows_the_gamma_distribution(averages):
    expected = stats.gamma.isf(1e-6 / (20 * 2047), averages) / averages
    assert threshold_over_floor_db(shape_of(averages)) == approx(10 * np.log10(expected), abs=0.06)


def test_the_published_rule_uses_the_last_5000_samples_and_5_db():
    pdp = triangles([(100, 4), (200, 3), (4000, 20)])
    found = detect(pdp, Threshold(rule="floor-5db"))
    assert found.noise_floor_db == approx(10 * np.log10(pdp.power[-5000:].mean()), abs=1e-4)
    assert found.threshold_db == approx(found.noise_floor_db + 5)


def test_the_floor_is_found_when_paths_fill_two_thirds_of_the_axis(noise):
    power = np.mean(np.abs(noise) ** 2, axis=0)
    power[27000:] *= np.geomspace(1000, 3, 81880 - 27000, dtype=np.float32)
    assert noise_floor(Pdp(power, shape_of(20))) == approx(1, rel=0.03)


@pytest.mark.parametrize("reduce", [lambda rows: rows.max(axis=1), lambda rows: rows[:, 0]])
def test_a_reduced_profile_gives_the_same_path(noise, reduce):
    power = np.mean(np.abs(noise + 30 * sliding_record([(700.2, 1)])) ** 2, axis=0)
    shape = replace(shape_of(20), samples=8188, step_ns=0.5)
    (peak,) = detect(Pdp(reduce(power.reshape(-1, 10)).astype(np.float32), shape)).peaks
    assert (peak.delay_ns, peak.power_db) == (approx(700.2, abs=0.3), approx(29.54, abs=0.4))


def test_equal_paths_a_chip_and_a_half_apart_are_two():
    found = detect(triangles([(100, 30), (103, 30)]))
    assert [peak.delay_ns for peak in found.peaks] == approx([100, 103], abs=0.01)


def test_ghosts_are_flagged_only_at_their_lag_and_level():
    ghost_ns = 100 + 2 * 552  # where c[n-1]c[n]c[n+1] repeats this code
    pdp = triangles([(100, 50), (140, 20), (160, 35), (ghost_ns, 25)])
    assert [p.ghost for p in detect(pdp).peaks] == [False] * 4
    assert [p.ghost for p in detect(pdp, code=(11, 9)).peaks] == [False, False, False, True]
    spurs = [(40, -31), (60, -31)]
    assert [p.ghost for p in detect(pdp, spurs=spurs).peaks] == [False, True, False, False]
    assert not detect(triangles([(100, 50), (ghost_ns, 45)]), code=(11, 9)).peaks[1].ghost


def test_margins_and_a_window_below_the_peak_drop_weak_paths():
    pdp = triangles([(100, 40), (200, 25), (300, 12)])
    assert len(detect(pdp).peaks) == 3
    assert len(detect(pdp, Threshold(within_db=20)).peaks) == 2
    assert len(detect(pdp, Threshold(noise_margin_db=10)).peaks) == 2
    assert len(detect(pdp, Threshold(sidelobe_margin_db=40)).peaks) == 1


def test_two_equal_paths_spread_by_half_their_separation_across_the_wrap():
    found = Detection(0, 5, (Peak(10, 20), Peak(2000, 20, ghost=True), Peak(4064, 20)))
    assert rms_delay_spread_ns(found, 4094) == approx(20)


@given(
    arrays(np.float32, st.integers(1, 300), elements=st.floats(0, 2.0**100, width=32)),
    st.sampled_from(["false-alarm", "floor-5db"]),
    st.sampled_from([0.1, 1.0, 8.0, 1000.0]),
)
def test_any_profile_gives_finite_peaks_on_its_axis(power, rule, resolution_ns):
    shape = PdpShape("sweep", len(power), 1.0, resolution_ns, 3, -40)
    found = detect(Pdp(power, shape), Threshold(rule=rule), code=(5, 3))
    assert np.isfinite([found.noise_floor_db, found.threshold_db]).all()
    assert all(0 <= p.delay_ns <= len(power) and np.isfinite(p.power_db) for p in found.peaks)
