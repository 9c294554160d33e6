import numpy as np
import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.analysis.linear_range import fit_linear_range, level_noise_db
from sounder_ctl.schema.rig_file import parse_rig
from tests.procedures.lab import QUICK, friis_db, perform, requests_of, rig_with, scene

STEPS = np.arange(0, 100, 10.0)
SIMULATED = {"driver": "sim"}


def analyser_rig(**radio):
    cart = {"analyser": SIMULATED, "attenuator": SIMULATED, "gimbal": SIMULATED}
    table = {"radio": radio, "tx": {"gimbal": SIMULATED}, "rx": cart, "operator": SIMULATED}
    return parse_rig(table, "test")


def test_the_fit_finds_the_straight_part_between_saturation_and_noise():
    levels_db = np.clip(-30 + 41 - STEPS, -52, -6)
    fit = fit_linear_range(STEPS[::-1], levels_db[::-1], -30)
    assert (fit.system_gain_db, fit.slope, fit.linear_top_db) == approx((41, -1, -9))
    assert fit.linear_attenuations_db == (20, 60)


@pytest.mark.parametrize(("shortfall_db", "first_db"), [(0.15, 0), (0.45, 10)])
def test_a_slightly_compressed_top_does_not_bias_the_gain(shortfall_db, first_db):
    levels_db = 11 - STEPS[:5] - [shortfall_db, 0, 0, 0, 0]
    fit = fit_linear_range(STEPS[:5], levels_db, -30)
    assert fit.system_gain_db == approx(41, abs=1e-9)
    assert fit.linear_attenuations_db == (first_db, 40)


def test_a_noisy_last_point_barely_counts():
    levels_db = 11 - STEPS[:5] + [0, 0, 0, 0, 0.45]
    fit = fit_linear_range(STEPS[:5], levels_db, -30, level_noise_db(49 - STEPS[:5], 20))
    assert fit.system_gain_db == approx(41, abs=0.005)


def test_a_levels_noise_is_what_random_records_show():
    noise = np.random.default_rng(1).normal(size=(4000, 20, 2)) @ [1, 1j] / np.sqrt(2)
    levels_db = 10 * np.log10((np.abs(10 + noise) ** 2).mean(axis=1) - 1)
    assert level_noise_db(20, 20) == approx(levels_db.std(), rel=0.05)


@pytest.mark.parametrize(
    "levels_db", [-0.9 * STEPS, 0 * STEPS, STEPS * np.nan, np.where(STEPS < 20, -STEPS, np.nan)]
)
def test_a_wrong_slope_or_two_points_are_no_linear_range(levels_db):
    assert fit_linear_range(STEPS, levels_db, -30) is None


@pytest.mark.parametrize(
    ("name", "frequency_hz", "sent_dbm"),
    [("sim", 142e9, 54), ("sim-28", 28e9, 79.1), ("sim-38", 38e9, 71.2), ("sim-73", 73e9, 61.9)],
)
def test_each_band_gets_its_gain_from_ten_pdps_and_a_pad_where_needed(name, frequency_hz, sent_dbm):
    summary = perform("calibrate", scene(system_gain_db=37.7), rig=rig_with({}, name))
    assert summary.pointings == 10
    assert summary.outcome.values["system_gain_db"] == approx(37.7, abs=0.1)
    assert summary.outcome.values["noise_floor_dbm"] == approx(-103, abs=0.3)
    pad_db = summary.run.setups[0].pad_db
    assert -40 < sent_dbm - friis_db(frequency_hz, 4) - pad_db <= -30
    assert (f"Fit a {pad_db:g} dB pad" in summary.prompts[0]) == (name != "sim")


@pytest.mark.parametrize("points", [201, 1])
def test_a_network_analyser_is_calibrated_alike(points):
    summary = perform("calibrate", scene(system_gain_db=3.3), rig=analyser_rig(points=points))
    assert summary.outcome.values["noise_floor_dbm"] == approx(-103, abs=3)
    assert summary.outcome.values["system_gain_db"] == approx(3.3, abs=0.1)


def test_a_fine_attenuator_still_takes_ten_pdps():
    fine = {"rx": {"attenuator": {"steps_db": np.arange(0, 30.1, 0.25).tolist()}}}
    summary = perform("calibrate", scene(system_gain_db=38), rig=rig_with(QUICK | fine))
    assert summary.pointings == 10
    assert summary.outcome.values["system_gain_db"] == approx(38, abs=0.1)


def test_with_no_attenuator_the_top_is_the_rig_files_and_said_to_be_unverified(tmp_path):
    rig = rig_with()
    rig = rig.model_copy(update={"rx": rig.rx.model_copy(update={"attenuator": None})})
    summary = perform("calibrate", scene(system_gain_db=38), rig=rig, out=tmp_path / "c")
    calibration = sc.load_calibration(tmp_path / "c")
    found = (calibration.system_gain_db, calibration.linear_top_db, calibration.noise_floor_db)
    assert found == approx((38, -50 + 38, -103 + 38), abs=0.2)
    assert "unverified" in summary.outcome.verdict


@pytest.mark.parametrize(("compression_dbm", "passed"), [(-15, True), (-34, False)])
def test_a_second_distance_reveals_a_compressed_front_end(compression_dbm, passed):
    world = scene(compression_dbm=compression_dbm)
    outcome = perform("calibrate", world, second_distance_m=8, baseline=True).outcome
    assert (outcome.passed, "calibration.json" in outcome.files) == (passed, passed)
    assert ("front end compresses" in outcome.verdict) != passed


@pytest.mark.parametrize(
    ("truth", "complaint"),
    [({"tx_power_error_db": -90}, "No signal"), ({"attenuator_db": [30] * 10}, "No linear range")],
)
def test_a_failed_calibration_leaves_no_file(truth, complaint):
    outcome = perform("calibrate", scene(**truth)).outcome
    assert (outcome.passed, outcome.files) == (False, {})
    assert complaint in outcome.verdict


@pytest.mark.parametrize(
    ("name", "rig", "settings", "complaint"),
    [
        ("calibrate", "sim", {"distance_m": 0.3}, "near field, which reaches 0.38 m"),
        ("calibrate", "sim", {"second_distance_m": 4}, "must differ"),
        ("calibrate", "sim-28", {"pad_db": 0}, "is damaged"),
        ("calibrate", "sim-28", {"pad_db": 10}, "compresses"),
        ("free-space", "sim", {"height_m": 0.3}, "need 0.35 m clear"),
        ("xpd", "sim", {"clearance_m": 0.3}, "clearance_m is 0.3"),
        ("partition", "sim", {"sample_size_m": 0.3}, "0.35 m wide on the sample"),
        ("partition", "sim", {"distances_m": 0.5}, "sample would be 0.25 m away"),
        ("scattering", "sim", {"sample_width_m": 1}, "covers 1.21 m"),
        ("antenna-pattern", "sim", {"step_deg": 4}, "too coarse"),
        ("back-to-back", "sim", {"pad_db": 0}, "is damaged"),
        ("umi", "sim", {"timing_check_m": 0.1}, "near field"),
        ("umi-38", "sim", {"more_tx": "10,0"}, "equally long"),
        ("local-area", "sim", {"last": 35}, "sites are 1 to 34"),
    ],
)
def test_what_cannot_work_is_refused_before_any_measurement(name, rig, settings, complaint):
    with pytest.raises(sc.InputError, match=complaint):
        requests_of(name, rig=rig_with({}, rig), **settings)
