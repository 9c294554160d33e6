"""Paths and losses from runs whose truth is a formula."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat

from sounder_ctl.analysis.horn_cuts import Cut, pattern_of
from sounder_ctl.correlator.detection import Threshold
from sounder_ctl.reports.site import analyze
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.pdp import PdpShape
from sounder_ctl.schema.record import Role
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.site import Site
from tests.analysis.synthetic import (
    BEST,
    GIMBAL,
    SHAPE,
    Bench,
    calibration,
    crowd,
    errors,
    exhaustive,
    five_paths,
    horn_db,
    omni_db,
    ray,
    swept,
    umi,
)

THREE = [ray(100, 110, aoa=(212, 3)), ray(131, 118, aoa=(301, -5)), ray(190, 123, aoa=(3, 1))]


@pytest.mark.parametrize("loss_db", [70, 95, 120, 137, 142])
def test_one_path_off_the_grid_is_one_path(tmp_path, loss_db):
    run = swept(tmp_path / "run", [ray(100, loss_db, aoa=(213.5, -3))], seed=loss_db)
    channel = analyze(run).main
    (path,) = channel.paths
    assert channel.omni_path_loss_db == approx(loss_db, abs=0.5 if loss_db <= 137 else 1)
    assert (path.aoa_az_deg, path.aoa_el_deg) == approx((213.5, -3), abs=0.5)
    assert path.undetermined == ("aod_az_deg", "aod_el_deg")
    assert (path.aod_az_deg, path.aod_el_deg) == (30, 0)
    assert channel.aod.spread_3gpp_deg is None


def test_the_beam_sum_has_its_published_bias_and_repeats_count_once(tmp_path):
    channel = analyze(swept(tmp_path / "run", [ray(100, 110)], [*umi(), BEST, BEST])).main
    assert (channel.pointings, channel.distinct_pointings) == (137, 135)
    # Each swept axis adds 0.51 dB, and the sidelobes a little more.
    assert channel.beam_sum_path_loss_db == approx(110 - 1.07, abs=0.06)
    assert channel.omni_path_loss_db == approx(110, abs=0.05)
    assert (channel.best.pointing, channel.best.path_loss_db) == (BEST, approx(110, abs=0.05))
    assert channel.aoa.spread_wrapped_deg == 0
    assert channel.aoa.spectrum_spread_wrapped_deg == approx(2.7, abs=0.3)
    assert channel.omni_pdp.rms_delay_spread_ns == approx(0.65, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_five_paths_crowded_into_a_sector(tmp_path, seed):
    rays = five_paths(np.random.default_rng(seed), span_deg=56)
    channel = analyze(swept(tmp_path / "run", rays, exhaustive(range(-8, 72, 8)), seed=seed)).main
    assert len(channel.paths) == 5
    assert (errors(channel.paths, rays) <= (1, 0.5, 0.75)).all()
    assert channel.omni_path_loss_db == approx(omni_db(rays), abs=0.5)
    assert not any(path.undetermined for path in channel.paths)


@pytest.mark.parametrize("seed", [1, 2])
def test_interference_in_a_crowd_is_not_taken_for_a_strong_path_off_the_beam(tmp_path, seed):
    rays = crowd(np.random.default_rng(seed))
    channel = analyze(swept(tmp_path / "run", rays, exhaustive(range(-8, 56, 8)))).main
    assert channel.omni_path_loss_db == approx(omni_db(rays), abs=0.5)


def test_one_lobe_holds_two_paths_of_one_delay(tmp_path):
    rays = [ray(100, 110, aoa=(211, 1)), ray(100, 114, aoa=(235, -2))]
    channel = analyze(swept(tmp_path / "run", rays)).main
    assert (len(channel.aoa.lobes), len(channel.aoa.spatial_clusters)) == (1, 2)
    assert (errors(channel.paths, rays) <= (0.2, 0.5, 0.5)).all()


def test_a_path_above_the_sweep_has_no_elevation(tmp_path):
    result = analyze(swept(tmp_path / "run", [ray(100, 110, aoa=(210, 13))]))
    assert "aoa_el_deg" in min(result.main.paths, key=lambda path: path.loss_db).undetermined
    assert "RX elevation" in " ".join(result.warnings)


def test_the_sidelobes_of_a_path_far_above_the_sweep_raise_a_warning(tmp_path):
    result = analyze(swept(tmp_path / "run", [ray(100, 110, aoa=(210, 17.5))]))
    assert "outside the swept elevations" in " ".join(result.warnings)


def test_a_peak_and_its_neighbours_among_smeared_screening_records(tmp_path):
    rays = [ray(100, 108, (33, -2), (207, 3)), ray(160, 120, (62, -5), (251, -3))]
    with Bench(tmp_path / "run", rays) as bench:
        for pointing in exhaustive(range(-16, 64, 8))[:100]:
            moving = Pointing(pointing.tx, Aim(pointing.rx.az_deg + bench.rng.uniform(-3, 3)))
            bench.measure(pointing, Role.SCREEN, true=moving)
        for peak in ([30, 0, 210, 0], [62, -8, 250, 0]):
            star = peak + 6 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
            bench.sweep([Pointing(Aim(*row[:2]), Aim(*row[2:])) for row in star])
    channel = analyze(tmp_path / "run").main
    assert (channel.pointings, len(channel.paths)) == (18, 2)
    assert (errors(channel.paths, rays) <= (0.2, 0.2, 0.2)).all()


def test_a_measured_pattern_is_removed_where_the_model_fails(tmp_path, data):
    tables = loadmat(data("horn-28ghz-pattern") / "antenna_pattern.mat", simplify_cells=True)
    across, along = (
        Cut.of(tables[name][axis], 20 * np.log10(tables[name]["amps"])).centred()
        for name, axis in (("pat28GAzNorm", "azs"), ("pat28GElNorm", "els"))
    )

    def real_db(aim, az_deg, el_deg):
        turn_deg = (az_deg - aim.az_deg + 180) % 360 - 180
        level_db = np.interp(turn_deg, across.angle_deg, across.gain_db)
        return max(level_db + np.interp(el_deg - aim.el_deg, along.angle_deg, along.gain_db), -60)

    horn = GIMBAL | {"horn": {"pattern": pattern_of(across, along)}}
    rig = Rig.model_validate({"tx": horn, "rx": horn})
    measured = analyze(swept(tmp_path / "a", THREE, horn_db=real_db, rig=rig)).main
    modelled = analyze(swept(tmp_path / "b", THREE, horn_db=real_db)).main
    assert len(measured.paths) == 3
    assert (errors(measured.paths, THREE) <= (0.2, 0.2, 0.3)).all()
    assert errors(modelled.paths, THREE)[2] > errors(measured.paths, THREE)[2]


def test_a_beam_wider_than_stated_is_noticed_and_allowed_for(tmp_path):
    wide = partial(horn_db, beamwidth_deg=9.2)
    result = analyze(swept(tmp_path / "run", THREE, horn_db=wide))
    assert (errors(result.main.paths, THREE) <= (0.2, 0.3, 0.3)).all()
    assert "RX beam 9." in result.warnings[0]


def test_read_back_angles_count(tmp_path):
    with Bench(tmp_path / "run", [ray(100, 110)]) as bench:
        bench.visit()
        for pointing in umi():
            true = Pointing(pointing.tx, Aim(pointing.rx.az_deg + 2, pointing.rx.el_deg))
            bench.measure(pointing, true=true, read_back=true)
        bench.visit()
    assert analyze(tmp_path / "run").main.paths[0].aoa_az_deg == approx(210, abs=0.1)


def test_polarizations_stay_apart_and_give_their_ratio(tmp_path):
    with Bench(tmp_path / "run", THREE, site=Site(line_of_sight=True, distance_m=30)) as bench:
        bench.sweep(umi())
        bench.arrange(polarization="V-H")
        bench.rays = [THREE[1].model_copy(update={"loss_db": 133.0})]
        bench.reference = Pointing(BEST.tx, Aim(298, -8))
        bench.sweep(umi())
    co, cross = analyze(tmp_path / "run").channels
    assert (co.polarization, cross.polarization) == ("V-V", "V-H")
    assert co.xpr_db == approx(133 - omni_db(THREE), abs=0.4)
    assert [path.xpr_db for path in co.paths] == [None, approx(15, abs=0.4), None]
    assert cross.paths[0].delay_ns == approx(30 / 0.299792458 + 31, abs=0.3)
    assert co.boresight.pointing == BEST
    assert cross.boresight is None


def test_each_site_of_a_route_is_its_own_channel(tmp_path):
    with Bench(tmp_path / "run", []) as bench:
        for name, loss_db in (("RX1", 105), ("RX2", 121)):
            bench.arrange(site=name, distance_m=20.0, line_of_sight=name == "RX1")
            bench.rays = [ray(loss_db, loss_db)]
            bench.sweep(umi())
    channels = analyze(tmp_path / "run").channels
    found = {each.site: each.omni_path_loss_db for each in channels}
    assert found == approx({"RX1": 105, "RX2": 121}, abs=0.2)
    assert [each.delay_axis.absolute for each in channels] == [True, False]


def test_an_outage_gives_the_largest_measurable_loss(tmp_path):
    channel = analyze(swept(tmp_path / "run", [ray(100, 170)]), Threshold(rule="floor-5db")).main
    assert channel.outage
    assert (channel.paths, channel.best, channel.beam_sum_path_loss_db) == ((), None, None)
    # 54 dBm with the horns, over a floor of -103 dBm; path and noise together pass floor + 5 dB.
    assert channel.max_path_loss_db == approx(157 - 10 * math.log10(10**0.5 - 1), abs=0.1)


def test_a_range_drops_weak_paths(tmp_path):
    assert len(analyze(swept(tmp_path / "run", THREE), Threshold(within_db=10)).main.paths) == 2


@pytest.mark.parametrize(
    "shape",
    [PdpShape("sweep", 1608, 0.125, 2.0, 1, -60.0), PdpShape("wideband", 1022, 0.5, 2.0, 4, -54.0)],
)
def test_other_receivers(tmp_path, shape):
    rig = Rig.model_validate({"radio": {"mode": shape.mode}, "tx": GIMBAL, "rx": GIMBAL})
    reference = None if shape.mode == "sweep" else BEST
    run = swept(
        tmp_path / "run", THREE, rig=rig, shape=shape, reference=reference, clock_ns=lambda _: 0
    )
    result = analyze(run)
    assert len(result.main.paths) == 3
    assert (errors(result.main.paths, THREE) <= (0.3, 0.7, 0.5)).all()
    assert "visits" not in " ".join(result.warnings)


def test_one_frequency_gives_angles_and_no_delays(tmp_path):
    rig = Rig.model_validate({"radio": {"mode": "sweep", "points": 1}, "tx": GIMBAL, "rx": GIMBAL})
    shape = PdpShape("sweep", 1, 1.0, 1.0, 1, -300.0)
    rays = [each.model_copy(update={"delay_ns": 0.0}) for each in THREE]
    channel = analyze(swept(tmp_path / "run", rays, rig=rig, shape=shape)).main
    assert len(channel.paths) == 3
    assert channel.omni_path_loss_db == approx(omni_db(THREE), abs=0.5)
    assert (channel.delay, channel.omni_pdp) == (None, None)


def test_an_import_that_is_thresholded_uncalibrated_and_untimed(tmp_path):
    header = {"calibration": None, "imported_from": "nyu"}
    with Bench(tmp_path / "run", THREE, header=header, cut=True) as bench:
        for number, pointing in enumerate(umi()):
            bench.time_s += 1500 * (number % 45 == 0)  # 10 ns of drift between sweeps
            bench.measure(pointing, time_s=0.0)
    result = analyze(tmp_path / "run")
    assert [path.loss_db + 37 for path in result.main.paths] == approx([110, 118, 123], abs=0.3)
    assert result.main.max_path_loss_db + 37 == approx(152, abs=1)
    assert (result.calibrated, result.main.omni_interval_db) == (False, None)
    assert all(
        word in " ".join(result.warnings) for word in ("calibration", "visits", "thresholded")
    )


def test_intervals_cover_the_truth_about_95_times_in_100(tmp_path):
    rng, covered, trials = np.random.default_rng(5), 0, 100
    short = replace(SHAPE, samples=512, step_ns=0.5)
    for trial in range(trials):
        loss_db = rng.uniform(115, 140)
        rays = [
            ray(100, loss_db, rng.uniform((27, -6), (33, -2)), rng.uniform((207, -3), (213, 3)))
        ]
        gain_db = 37 + rng.normal(0, 0.05) + rng.normal(0, 0.1)  # The fit's error, and the bench's
        header = {"calibration": calibration(gain_db, uncertainty_db=0.05)}
        with Bench(tmp_path / str(trial), rays, trial, shape=short, header=header) as bench:
            bench.visit()
            for pointing in exhaustive((-8, 0, 8)):
                tx, rx = (
                    Aim(*rng.uniform(-0.1, 0.1, 2) + np.array([aim.az_deg, aim.el_deg]))
                    for aim in (pointing.tx, pointing.rx)
                )
                bench.measure(pointing, true=Pointing(tx, rx))
            bench.visit()
        low_db, high_db = analyze(tmp_path / str(trial), cache=False).main.omni_interval_db
        covered += low_db <= loss_db <= high_db
    print(f"{covered} of {trials} cover the truth")
    assert 89 <= covered <= 99


def test_an_unswept_end_widens_the_interval_downwards(tmp_path):
    channel = analyze(swept(tmp_path / "run", [ray(100, 110, aod=(31.5, 1))])).main
    low_db, high_db = channel.omni_interval_db
    assert channel.omni_path_loss_db == approx(110 - horn_db(BEST.tx, 31.5, 1), abs=0.05)
    assert low_db < 110 < high_db < channel.omni_path_loss_db + 0.3


def test_screening_that_found_nothing_is_an_outage(tmp_path):
    with Bench(tmp_path / "run", []) as bench:
        bench.sweep(umi()[:20], Role.SCREEN)
    channel = analyze(tmp_path / "run").main
    assert (channel.outage, channel.pointings) == (True, 0)
    assert 150 < channel.max_path_loss_db < 156


@pytest.mark.parametrize(
    ("beamwidth_deg", "pointings"),
    [
        (8, [BEST]),
        (8, [Pointing(BEST.tx, Aim(az, el)) for az in range(0, 360, 30) for el in (82, 90)]),
        (120, umi()[:45]),
    ],
    ids=["one pointing", "at the zenith", "a wide antenna"],
)
def test_unusual_geometry(tmp_path, beamwidth_deg, pointings):
    horn = GIMBAL | {"horn": {"beamwidth_deg": beamwidth_deg}}
    rig, rx = Rig.model_validate({"tx": horn, "rx": horn}), pointings[-1].rx
    rays = [ray(100, 115, aoa=(rx.az_deg, min(rx.el_deg, 87)))]
    real_db = partial(horn_db, beamwidth_deg=beamwidth_deg)
    run = swept(
        tmp_path / "run", rays, pointings, rig=rig, horn_db=real_db, reference=pointings[-1]
    )
    (path,) = analyze(run).main.paths
    assert path.loss_db == approx(115, abs=0.3)


def test_a_threshold_that_lets_noise_through_is_bounded_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("sounder_ctl.analysis.paths.MAX_PATHS", 20)
    monkeypatch.setattr("sounder_ctl.reports.site_notes.MAX_PATHS", 20)
    run = swept(tmp_path / "run", THREE, shape=replace(SHAPE, averages=1))
    result = analyze(run, Threshold(rule="floor-5db"))
    assert len(result.main.paths) == 20
    assert "Raise the threshold" in " ".join(result.warnings)
