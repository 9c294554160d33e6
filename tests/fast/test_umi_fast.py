"""`umi-fast` against the scene that the simulator plays, and against the exhaustive procedure."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import sounder_ctl as sc
from benchmarks.umi_fast import ANGLES, EXHAUSTIVE_S, judge, measure_site
from sounder_ctl.schema.pdp import Peak
from sounder_ctl.storage.writer import Draft, RunWriter
from sounder_sim import in_process
from sounder_sim.serving import serve
from tests.fast.small_rig import GRID, PATHS, calibration, job, perform, rig, scene, stretches


def finds_the_truth(folder, paths=PATHS):
    verdict = judge(folder, paths, 0.0)
    assert (verdict.false, verdict.missed) == (0, 0)
    # These horns are three times as wide as the reference rig's.
    assert np.all(np.array(verdict.errors) <= (1, 1, 3 * 1.5))
    assert verdict.omni_error_db <= 0.5


def test_a_site_on_the_reference_rig_meets_every_target():
    verdict = measure_site(0)
    assert verdict.duration_s <= EXHAUSTIVE_S / 8
    assert (verdict.false, verdict.missed) == (0, 0)
    assert np.all(np.array(verdict.errors) <= (1, 1, 1.5))
    assert verdict.omni_error_db <= 0.5
    assert verdict.limit_db >= 140


@pytest.mark.long
def test_it_takes_pointings_of_the_exhaustive_grid_and_gives_the_same_beam_sum(tmp_path):
    fast, whole = (
        perform(job(name, **GRID), tmp_path / name) for name in ("umi-fast", "umi-exhaustive")
    )
    assert {r.pointing for r in fast.run.accepted()} < {r.pointing for r in whole.run.accepted()}
    finds_the_truth(tmp_path / "umi-fast")
    ours, theirs = (sc.analyze(summary.run.folder).main for summary in (fast, whole))
    assert ours.beam_sum_path_loss_db == pytest.approx(theirs.beam_sum_path_loss_db, abs=0.15)
    assert ours.best.pointing == theirs.best.pointing


def test_the_beam_sum_is_that_of_the_whole_grid(tmp_path):
    perform(job(**GRID), tmp_path / "run", scene(PATHS[:1]))
    path, turn = PATHS[0], np.arange(-3, 4) * 24
    grid = zip(ANGLES, (30 + turn, [-3, -27], 210 + turn, [3, 27, -21]), strict=True)
    # A Gaussian beam is 16 times weaker one beamwidth off its axis, and the axes multiply.
    shares = [np.sum(16.0 ** -(((path[key] - np.array(aims)) / 24) ** 2)) for key, aims in grid]
    beam_sum_db = sc.analyze(tmp_path / "run").main.beam_sum_path_loss_db
    assert beam_sum_db == pytest.approx(112 - 10 * np.log10(np.prod(shares)), abs=0.2)


def test_depth_costs_time_and_a_path_at_the_limit_is_found_from_the_worst_direction(tmp_path):
    shallow = perform(job(**GRID, depth_db=130))
    corner = {"delay_ns": 400, "loss_db": 146, "aod_el_deg": -27, "aoa_el_deg": 27}
    paths = [PATHS[0], PATHS[1] | corner]
    deep = perform(job(**GRID, depth_db=146), tmp_path / "run", scene(paths))
    assert shallow.duration_s < deep.duration_s / 1.5
    assert 130 <= shallow.run.facts["screened_to_loss_db"] < 146
    assert deep.run.facts["screened_to_loss_db"] >= 146
    found = sc.analyze(tmp_path / "run").main.paths
    assert [path.loss_db for path in found] == pytest.approx([112, 146], abs=2)


def test_lasting_interference_lowers_the_stored_limit_and_says_so():
    fault = {"kind": "interferer", "at_s": 40, "duration_s": 1e4}
    summary = perform(job(**GRID), world=scene(faults=[fault]))
    assert summary.run.facts["screened_to_loss_db"] == pytest.approx(130, abs=1.5)
    assert "safe only to" in " ".join(summary.warnings)


def test_a_rig_that_cannot_scan_steps(tmp_path, monkeypatch):
    travel = in_process._Gimbal.travel
    monkeypatch.setattr(in_process._Gimbal, "travel", lambda g: replace(travel(g), can_scan=False))
    summary = perform(job(**GRID), tmp_path / "run")
    assert not stretches(summary.run)
    assert summary.run.facts["screened_to_loss_db"] >= 140
    finds_the_truth(tmp_path / "run")


def test_limited_gimbals_find_a_path_behind_both(tmp_path):
    limits = {"gimbal": {"pan_limits_deg": [-160, 160]}}
    paths = [PATHS[0], PATHS[1] | {"aod_az_deg": 181, "aoa_az_deg": 178}]
    perform(job(**GRID), tmp_path / "run", scene(paths), rig(limits, limits))
    finds_the_truth(tmp_path / "run", paths)


def test_fast_drift_and_restarts_cost_no_paths_and_few_pointings(tmp_path):
    def stop_now_and_then(station, event):
        if isinstance(event, sc.Progress) and event.done % 25 == 0:
            station.stop()

    world, folder = scene(drift_ns_per_h=300), tmp_path / "run"
    with pytest.raises(sc.Stopped):
        perform(job(**GRID), folder, world, listener=stop_now_and_then)
    while not sc.Run.open(folder).finished:
        with suppress(sc.Stopped), sc.Station(rig(), scene=world) as station:
            station.listen(lambda event: stop_now_and_then(station, event))
            sc.resume(station, folder)
    run = sc.Run.open(folder)
    assert len({record.epoch for record in run.accepted(*sc.Role)}) >= 3
    assert len(run.accepted()) < 30 * len(PATHS)
    finds_the_truth(folder)


def test_a_silent_site_is_an_outage(tmp_path):
    summary = perform(job(**GRID), tmp_path / "run", scene([PATHS[0] | {"loss_db": 190}]))
    assert summary.run.facts["outage"]
    assert sc.analyze(tmp_path / "run").main.outage


def test_a_peak_of_noise_that_a_careful_look_refutes_is_no_path(tmp_path):
    run = perform(job(**GRID), tmp_path / "run").run
    careful = run.accepted()[-1]
    stretch = next(record for record in stretches(run) if not record.detection.peaks)
    noise = replace(stretch.detection, peaks=(Peak(777.0, stretch.detection.threshold_db),))
    with RunWriter.reopen(tmp_path / "run") as writer:
        false = replace(stretch, read_back=careful.read_back, detection=noise)
        writer.append(Draft(false, run.pdp(stretch).power))
    finds_the_truth(tmp_path / "run")


@pytest.mark.long
def test_it_runs_through_the_real_drivers(tmp_path):
    with serve(rig(), scene(), speed=4) as served, sc.Station(served.rig) as station:
        summary = sc.run(station, replace(job(**GRID), calibration=calibration()), tmp_path / "run")
    assert stretches(summary.run)
    finds_the_truth(tmp_path / "run")
