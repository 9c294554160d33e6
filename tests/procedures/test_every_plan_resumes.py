"""Each plan is stopped before every request and again after it, and resumed on a new station."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import sounder_ctl as sc
from sounder_ctl.engine.runner import Runner
from sounder_ctl.procedures._procedure import PROCEDURES
from sounder_ctl.station.plans import find_procedure
from tests.procedures.lab import AIMED, path, rig_with, scene

GRID = str(Path(__file__).parents[2] / "examples" / "own_procedure.toml")
SMALL = {"distances_m": [3, 4], "repeats": 2}
TURNS = {"step_deg": 120, "rx_tilts_deg": 0}
CASES = {
    "antenna-pattern": {"step_deg": 2, "azimuth_reach_deg": 4, "elevation_reach_deg": 4},
    "back-to-back": {},
    "calibrate": {"points": 4, "baseline": True},
    "doppler": {"snapshots": 8, "captures": 2},
    "free-space": SMALL,
    "indoor-16": {"step_deg": 90},
    "local-area": TURNS | {"last": 2},
    "partition": SMALL | {"distances_m": 3, "polarizations": "V-V,V-H"},
    "rooftop": {"step_deg": 120, "tx_elevations_deg": 8, "rx_search_deg": 1},
    "scattering": {"incidences_deg": 30, "step_deg": 90, "repeats": 2},
    "umi": TURNS | {"timing_check_m": 4},
    "umi-28": TURNS | {"step_deg": 30, "tx_directions": 2},
    "umi-38": {},
    "umi-73": TURNS | {"tx_sector_deg": 16},
    "umi-exhaustive": TURNS,
    "umi-fast": TURNS | {"tx_tilts_deg": 0, "depth_db": 100},
    "xpd": SMALL,
    GRID: {},
}
WORLD = scene(path(110), path(116, tx=(120, -3), delay_ns=200))


def taken(run):
    setups = [replace(setup, advice="") for setup in run.setups]
    return Counter((setups[r.setup], r.label, r.pointing) for r in run.accepted())


def finish_despite_stops(monkeypatch, rig, job, out):
    carry_out, tries = Runner._carry_out, Counter()

    def stopping(runner, index, request):
        tries[index] += 1
        answer = carry_out(runner, index, request) if tries[index] > 1 else None
        if tries[index] < 3:
            raise sc.Stopped("Stopped.")
        return answer

    monkeypatch.setattr(Runner, "_carry_out", stopping)
    while True:
        with suppress(sc.Stopped), sc.Station(rig, scene=WORLD) as station:
            if not out.exists():
                sc.run(station, job, out)
            run = sc.resume(station, out, procedure=job.procedure).run
            assert list(tries.values()) == [3] * len(run.entries("request"))
            return run


@pytest.fixture(scope="module")
def calibration():
    with sc.Station(rig_with()) as station:
        return sc.calibrate(station, None)


def test_no_plan_is_left_out():
    assert set(PROCEDURES.names()) == set(CASES) - {GRID}


@pytest.mark.parametrize("name", CASES, ids=lambda name: Path(name).name)
def test_a_plan_stopped_at_every_request_takes_the_same_pointings(
    name, calibration, monkeypatch, tmp_path
):
    procedure = replace(find_procedure(name).procedure, conclude=None)
    given = calibration if procedure.needs_calibration else None
    job = sc.Job(procedure, sc.Site(**AIMED), CASES[name], given)
    with sc.Station(rig_with(), scene=WORLD) as station:
        whole = sc.run(station, job, None).run
    broken = finish_despite_stops(monkeypatch, rig_with(), job, tmp_path / "run")
    assert taken(broken) == taken(whole)
    assert broken.facts.get("best") == whole.facts.get("best")


@pytest.mark.long
def test_a_search_stopped_at_every_request_finds_the_same_pair(calibration, monkeypatch, tmp_path):
    job = sc.Job(PROCEDURES.load("umi"), sc.Site(), TURNS, calibration)
    run = finish_despite_stops(monkeypatch, rig_with(), job, tmp_path / "run")
    assert run.facts["best"] == pytest.approx([30, -3, 210, 3], abs=1)
    assert len(run.accepted()) == 2 * 3
