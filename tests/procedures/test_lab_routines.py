"""Each routine finds what only the simulator was told."""

import tomllib

import numpy as np
import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.plots.outcome import outcome_figure
from sounder_ctl.procedures._procedure import PROCEDURES
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from tests.procedures.lab import (
    AIMED,
    QUICK,
    friis_db,
    path,
    perform,
    pointings_of,
    rig_with,
    scene,
)
from tests.procedures.test_calibration import analyser_rig


@pytest.mark.parametrize(
    ("name", "count"), [("free-space", 25), ("xpd", 55), ("partition", 100), ("scattering", 320)]
)
def test_the_defaults_are_the_published_counts(name, count):
    assert len(pointings_of(name, site={})) == count


def test_free_space_loss_is_found_whatever_the_gain():
    outcome = perform("free-space", scene(system_gain_db=35.2), repeats=2).outcome
    assert [row[1] for row in outcome.rows] == approx([85.04, 86.37, 87.53, 88.56, 89.47], abs=0.1)
    assert outcome.passed


def test_free_space_fails_when_the_transmitter_has_sagged_since_calibration():
    with sc.Station(rig_with()) as station:
        calibration = sc.calibrate(station, None)
    world = scene(tx_power_error_db=-0.8)
    outcome = perform("free-space", world, {"distance_m": 6}, calibration=calibration).outcome
    assert outcome.rows[0][1] == approx(friis_db(142e9, 6) + 0.8, abs=0.1)
    assert outcome.passed is False


@pytest.mark.parametrize("stated_db", [0, 2])
def test_xpd_and_the_twists_loss_are_told_apart(stated_db):
    rig = rig_with({"radio": QUICK["radio"] | {"twist_loss_db": stated_db}})
    outcome = perform("xpd", scene(xpd_db=33.3, twist_loss_db=1.3), rig=rig, repeats=2).outcome
    assert outcome.values["xpd_db"] == approx(33.3, abs=0.15)
    assert outcome.values["twist_loss_db"] == approx(1.3, abs=0.05)
    assert outcome.passed


def test_an_xpd_hidden_in_the_noise_is_a_bound_and_not_a_figure():
    outcome = perform("xpd", scene(xpd_db=90), distances_m=4, repeats=1).outcome
    assert (outcome.passed, outcome.values["xpd_db"]) == (False, None)
    assert "in the noise: over 6" in outcome.verdict


def test_partition_loss_and_depolarization_are_found():
    world = scene(xpd_db=40, samples={"glass": {"loss_db": 10.6, "xpr_db": 20}})
    settings = {"distances_m": [3, 5], "repeats": 2, "thickness_m": "6 mm", "xpd_db": 40}
    summary = perform("partition", world, sample="glass", **settings)
    values, crossed_db = summary.outcome.values, 10.6 - 10 * np.log10(1e-4 + 1e-2)
    assert values["loss_db"] == approx(
        {"V-V": 10.6, "V-H": crossed_db, "H-V": crossed_db, "H-H": 10.6}, abs=0.15
    )
    assert values["loss_db_per_cm"] == approx(10.6 / 0.6, abs=0.3)
    assert summary.outcome.rows[2][3] == approx(crossed_db - 40, abs=0.15)
    assert "Slide the RX 1.1 mm" in summary.prompts[1]


@pytest.mark.parametrize("single_frequency", [False, True])
def test_an_opaque_sample_gives_no_figure(single_frequency):
    world, rig = (
        scene(sample={"loss_db": 120}),
        analyser_rig(points=1) if single_frequency else None,
    )
    settings = {"distances_m": 4, "repeats": 1, "polarizations": "vv"}
    outcome = perform("partition", world, rig=rig, **settings).outcome
    assert (outcome.passed, outcome.values["partition_loss_db"]) == (False, None)


@pytest.mark.parametrize(("polarization", "permittivity"), [("V-V", 4.1), ("H-H", 9.0)])
def test_scattering_finds_the_permittivity_and_the_lobes(polarization, permittivity):
    world = scene(sample={"permittivity": permittivity, "scattering": 0.15, "exponent": 4})
    site = {"polarization": polarization}
    outcome = perform("scattering", world, site, step_deg=30, repeats=1).outcome
    assert outcome.values["permittivity"] == approx(permittivity, rel=0.03)
    assert outcome.values["scattering"] == approx(0.15, rel=0.1)
    assert outcome.passed


@pytest.mark.parametrize(("end", "width_deg", "passed"), [("rx", 8.6, True), ("tx", 6.3, False)])
def test_a_horns_beamwidth_is_found_and_a_rig_can_use_its_pattern(tmp_path, end, width_deg, passed):
    world = scene(**{end: {"horn": {"beamwidth_deg": width_deg, "sidelobe_db": -22}}})
    reach = {"azimuth_reach_deg": 24, "elevation_reach_deg": 8}
    outcome = perform("antenna-pattern", world, end=end.upper(), step_deg=2, **reach).outcome
    assert [row[1] for row in outcome.rows] == approx([width_deg] * 2, abs=0.08)
    assert outcome.values["azimuth_sidelobe_db"] == approx(-22, abs=0.6)
    assert outcome.passed == passed
    (tmp_path / "p.csv").write_text(outcome.files["pattern.csv"])
    rig = rig_with({end: {"horn": {"pattern": str(tmp_path / "p.csv")}}})
    cut = getattr(rig, end).horn.pattern
    assert np.interp(4, cut.azimuth_deg, cut.azimuth_db) == approx(
        -12.04 * (4 / width_deg) ** 2, abs=0.1
    )


def test_back_to_back_finds_the_spurs_and_a_rig_then_knows_them_for_ghosts(tmp_path):
    spurs = [[-31.0, -33.0], [57.0, -24.0]]
    world, rig = scene(path(104), spurs=spurs), rig_with({})
    outcome = perform("back-to-back", world, rig=rig, out=tmp_path / "b").outcome
    assert np.array(outcome.rows) == approx(np.array(spurs), abs=0.7)
    # An ideal triangle is 1.17 ns wide at half power, and the output filter rounds it.
    assert 1.17 < outcome.values["pulse_width_ns"] < 1.5
    informed = rig_with({"radio": {"response": str(tmp_path / "b" / "response.toml")}})
    for each, paths in ((rig, 3), (informed, 1)):
        run = perform("umi-38", world, AIMED, each).run
        assert len(run.reading(run.accepted()[0]).paths) == paths


def test_an_analysers_through_takes_out_its_own_delay_and_spurs(tmp_path):
    world = scene(path(104), spurs=[[40, -12]], response_delay_ns=21, response_tilt_db=6)
    rig = analyser_rig(averages=8, points=401)
    outcome = perform("back-to-back", world, rig=rig, out=tmp_path / "b").outcome
    assert outcome.passed is False
    response = tomllib.loads(outcome.files["response.toml"])
    run = perform(
        "umi-38", world, AIMED, analyser_rig(averages=8, points=401, response=response)
    ).run
    (only,) = run.reading(run.accepted()[0]).paths
    assert (only.delay_ns, 54 - only.power_db) == approx((144, 104), abs=0.2)


def test_each_paths_doppler_is_found_within_a_bin(tmp_path):
    world = scene(
        path(112, doppler_hz=1234),
        path(118, delay_ns=180, doppler_hz=-4321),
        path(121, delay_ns=180, doppler_hz=2500),
    )
    outcome = perform("doppler", world, AIMED, rig_with({}), tmp_path / "d", snapshots=128).outcome
    assert outcome.values["doppler_bin_hz"] == approx(1 / (128 * 8 * 4.094e-6))
    _, delays_ns, dopplers_hz, speeds, powers_db = zip(*outcome.rows, strict=True)
    assert dopplers_hz == approx((1234, -4321, 2500), abs=outcome.values["doppler_bin_hz"] / 5)
    assert delays_ns == approx((0, 36, 36), abs=0.3)
    assert speeds[0] == approx(1234 * 299_792_458 / 142e9, rel=0.03)
    assert np.diff(powers_db) == approx([-6, -3], abs=0.5)
    assert (tmp_path / "d" / "delay-doppler.png").is_file()


def test_doppler_refuses_more_than_the_digitizer_holds():
    with pytest.raises(sc.InputError, match="the digitizer holds"):
        perform("doppler", site=AIMED, rig=rig_with({}), snapshots=4096)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("calibrate", {"second_distance_m": 8}),
        ("free-space", {"repeats": 1}),
        ("xpd", {"distances_m": [3, 4], "repeats": 1}),
        ("partition", {"distances_m": [3, 4], "repeats": 1}),
        ("scattering", {"step_deg": 90, "repeats": 1}),
        ("antenna-pattern", {"azimuth_reach_deg": 6, "elevation_reach_deg": 6, "step_deg": 2}),
    ],
)
def test_a_routine_in_progress_has_a_table_but_no_verdict_and_no_files(name, settings):
    run = perform(name, **settings).run
    partial = sc.Run(run.header)
    partial.setups = run.setups
    for record in run.records.values():
        outcome = PROCEDURES.load(name).conclude(partial)
        assert (outcome.passed, outcome.files) == (None, {})
        assert all(len(row) == len(outcome.columns) for row in outcome.rows)
        partial.take_in_record(record, {})


def test_a_samples_name_is_drawn_as_plain_text():
    name = r"$\oops{$"
    chart = Chart("c", "x", "y", [Series(name, [1, 2], [3, 4])])
    figure = outcome_figure(Outcome(name, name, True), chart)
    figure.draw_without_rendering()
    assert list(figure.axes[0].lines[0].get_ydata()) == [3, 4]
