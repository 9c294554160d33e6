"""A scan against the simulator's truth, on a good day and under faults."""

import math
from collections import Counter

import numpy as np
import pytest

import sounder_ctl as sc
from sounder_ctl.correlator.stretches import stretch_pdps
from sounder_ctl.engine.forecast import forecast
from sounder_ctl.schema.pdp import Channel, IqCapture
from sounder_sim import acquirers, in_process
from tests.fast.small_rig import (
    BEST,
    PATHS,
    SITE,
    centre_deg,
    perform,
    rig,
    scanning,
    scene,
    steps,
    stretches,
)

ON_AXIS = PATHS[0] | {"aod_az_deg": 30, "aod_el_deg": -3, "aoa_el_deg": 3}
ROWS = [BEST.turned(sc.End.TX, turn_deg) for turn_deg in (0, 1, 2)]


def every_row_shows_the_path(run, rows=ROWS):
    for number in range(len(rows)):
        row = [record for record in stretches(run) if record.item == number]
        # When a pulse came is known to one record, in which the horn turns 1.2°.
        assert centre_deg(run, row) == pytest.approx(206, abs=1.5)
        azimuths_deg = np.sort([record.read_back.rx.az_deg for record in row])
        assert np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max() < 13
    assert len(set(Counter(record.item for record in stretches(run)).values())) == 1


@pytest.mark.parametrize("samples_a_chip", [1, 2, 10, 40])
def test_a_stretch_keeps_a_triangles_height_and_place_and_narrows_the_noise(samples_a_chip):
    chips, records, length = 127, 8, 127 * samples_a_chip
    pulse = np.maximum(1 - np.abs(np.arange(length) / samples_a_chip - 50), 0) - 1 / chips
    noise = np.random.default_rng(1).standard_normal(200 * length)

    def profiles(i, q):
        capture = IqCapture(
            *(Channel(np.rint(4000 * v).astype(np.int16), 1 / 4000) for v in (i, q)),
            62_500.0 * samples_a_chip,
        )
        code = {"chip_rate_hz": 500e6, "slide_factor": 8000, "code_length": chips}
        return stretch_pdps(capture, averages=4, **code)

    pdps = profiles(np.tile(0.6 * pulse + 3, records), np.tile(0.8 * pulse - 2, records))
    assert len(pdps) == 3
    assert pdps[1].power.max() == pytest.approx(1, abs=0.05)
    assert pdps[1].delay_ns[pdps[1].power.argmax()] == pytest.approx(100)
    # A triangle's energy is 2/3 of a chip's samples; sampled at its corners, a little more.
    energy = 2 * samples_a_chip / 3 + 1 / (3 * samples_a_chip)
    floor = np.mean([pdp.power.mean() for pdp in profiles(noise, 0 * noise)])
    assert floor == pytest.approx(1 / energy, rel=0.08)


def test_turns_both_ways_place_a_path_and_give_its_level():
    progress = []
    run = perform(
        scanning(ROWS),
        world=scene([ON_AXIS]),
        listener=lambda _, e: progress.append(e) if isinstance(e, sc.Progress) else None,
    ).run
    every_row_shows_the_path(run)
    # A Gaussian beam averaged over its own width is 0.9 dB down.
    assert max(run.reading(r).power_dbm for r in stretches(run)) == pytest.approx(-58.9, abs=1)
    assert not steps(run)
    assert [(event.done, event.total) for event in progress] == [(1, 3), (2, 3), (3, 3)]
    visits = run.accepted(sc.Role.REFERENCE)
    assert visits[0].id < stretches(run)[0].id < stretches(run)[-1].id < visits[-1].id


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "cut-mid-block", "at_capture": 3},
        {"kind": "stall", "instrument": "rx.gimbal", "at_capture": 3, "duration_s": 5},
        {"kind": "power-cycle", "at_capture": 3},
        {"kind": "missing-trigger", "at_capture": 3, "duration_s": 1},
        {"kind": "interferer", "at_capture": 3, "duration_s": 1},
        {"kind": "code-restart", "at_capture": 3},
        {"kind": "gain-step", "at_capture": 3},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_spoiled_row_is_scanned_again(fault):
    run = perform(scanning(ROWS), world=scene([ON_AXIS], [fault])).run
    every_row_shows_the_path(run)
    tops = [
        max((r for r in stretches(run) if r.item == n), key=lambda r: run.reading(r).power_dbm)
        for n in range(3)
    ]
    assert np.ptp([record.detection.strongest.delay_ns for record in tops]) < 1
    assert np.ptp([record.detection.strongest.power_db for record in tops]) < 1
    assert not any("interference" in run.flags(record) for record in stretches(run))


def test_what_overloads_the_receiver_is_stepped_with_attenuation():
    run = perform(scanning(), world=scene([ON_AXIS | {"loss_db": 88}])).run
    assert any("clipped" in r.flags and r.rejected for r in run.records.values())
    assert all(run.reading(record).power_dbm < -50 for record in stretches(run))
    assert 2 <= len(steps(run)) <= 6
    top = max(steps(run), key=lambda record: run.reading(record).power_dbm)
    assert top.attenuation_db >= 20
    assert run.reading(top).power_dbm == pytest.approx(54 - 88 - 12.04 * (4 / 24) ** 2, abs=0.3)


def test_a_small_memory_cuts_a_row_into_several_turns(monkeypatch):
    monkeypatch.setattr(in_process._Digitizer, "max_samples", 900_000)
    run = perform(scanning(ROWS[:1]), world=scene([ON_AXIS])).run
    every_row_shows_the_path(run, ROWS[:1])
    assert not steps(run)


def test_a_gimbal_slower_than_its_table_gets_longer_captures(monkeypatch):
    move_to = in_process._Gimbal.move_to
    monkeypatch.setattr(in_process._Gimbal, "move_to", lambda g, a, b, _: move_to(g, a, b, 100))
    run = perform(scanning(ROWS), world=scene([ON_AXIS])).run
    every_row_shows_the_path(run)
    assert not steps(run)


def test_a_digitizer_that_is_always_slow_to_finish_is_not_taken_for_a_late_trigger(monkeypatch):
    done_s = acquirers.Scope.done_s
    monkeypatch.setattr(acquirers.Scope, "done_s", lambda scope: done_s(scope) + 0.8)
    every_row_shows_the_path(perform(scanning(ROWS), world=scene([ON_AXIS])).run)


@pytest.mark.parametrize("unreachable", ["prompt", "skip"])
def test_the_gap_in_a_gimbals_range_is_stepped_or_left_unmeasured(unreachable):
    limited = rig({"gimbal": {"pan_limits_deg": [-160, 130]}}, guards={"unreachable": unreachable})
    summary = perform(scanning(), on=limited)
    run = summary.run
    assert all(not 130 < record.read_back.rx.az_deg < 200 for record in stretches(run))
    gap = run.unmeasured if unreachable == "skip" else [record.pointing for record in steps(run)]
    assert {pointing.rx.az_deg for pointing in gap} == {138, 162, 186}
    assert len(summary.prompts) == (1 if unreachable == "skip" else 2)


def test_a_pitched_mount_steps_where_a_turn_leaves_the_rows_elevation():
    run = perform(scanning(), on=rig({"gimbal": {"pitch_deg": 6}})).run
    # The turn is 6° cos(azimuth) off the row, and an eighth of the beam is allowed.
    stepped = {record.pointing.rx.az_deg for record in steps(run)}
    assert {18, 186} <= stepped
    assert not {90, 282} & stepped


def test_a_jammed_axis_stops_the_run():
    with pytest.raises(sc.RigError, match="stalled"):
        perform(scanning(), world=scene(faults=[{"kind": "stalled-axis", "at_capture": 2}]))


def test_a_stop_keeps_whole_rows_and_a_resume_takes_only_the_rest(tmp_path):
    def stop(station, event):
        if isinstance(event, sc.Progress):
            station.stop()

    work, world = scanning(ROWS), scene([ON_AXIS])
    with pytest.raises(sc.Stopped):
        perform(work, tmp_path / "run", world, listener=stop)
    before = stretches(sc.Run.open(tmp_path / "run"))
    assert {record.item for record in before} == {0}
    with sc.Station(rig(), scene=world) as station:
        run = sc.resume(station, tmp_path / "run", procedure=work.procedure).run
    assert stretches(run)[: len(before)] == before
    every_row_shows_the_path(run)


def test_a_pause_comes_between_rows_and_is_followed_by_a_visit():
    stored_at_pause = []

    def pause_once(station, event):
        if isinstance(event, sc.Progress) and event.done == 1:
            station.controls.pausing.set()
        elif type(event).__name__ == "Paused" and event.paused:
            stored_at_pause.append(len(seen))
            station.controls.pausing.clear()
        elif isinstance(event, sc.Measured):
            seen.append(event.record)

    seen = []
    run = perform(scanning(ROWS), world=scene([ON_AXIS]), listener=pause_once).run
    (count,) = stored_at_pause
    assert (seen[count - 1].item, seen[count].role, seen[count + 1].item) == (1, "reference", 2)
    every_row_shows_the_path(run)


@pytest.mark.parametrize(
    "options",
    [
        {"averages": 5},
        {"averages": 0},
        {"speed_deg_per_s": math.nan},
        {"step_deg": 0},
        {"step_averages": 0},
        {"rows": [(1, 2)]},
        {"rows": [BEST] * 10_001},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_impossible_scan_is_refused_before_anything_moves(options):
    context = sc.Context(rig(), SITE)
    with pytest.raises(sc.InputError):
        forecast(scanning(**options).procedure.plan(None, context), context)
