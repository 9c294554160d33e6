import itertools
import threading

import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_sim.parts import Attenuator, CodeSource
from tests.engine.simulated import BEST, around_best, batches, measure, one_path


def climb(_, context):
    """Adaptive: each step depends on the answers before it."""
    yield context.at_site()
    here = BEST.turned(sc.End.RX, -12)
    for _ in range(3):
        tries = [here.turned(sc.End.RX, turn) for turn in (-4, 0, 4)]
        readings = yield sc.Measure(tries, role=sc.Role.SEARCH, averages=2)
        here = max(readings, key=lambda reading: reading.power_dbm).pointing
    yield sc.Measure([here, here.tilted(sc.End.RX, 8)], reference=here, averages=2)
    yield context.at_site("V-H")
    yield sc.Measure([here], reference=here, averages=2)
    return {"best": here.rx.az_deg}


def stop_at(count):
    seen = itertools.count(1)
    return lambda station, e: isinstance(e, sc.Measured) and next(seen) == count and station.stop()


def resume(folder, procedure):
    with sc.Station("sim", scene=one_path(100)) as station:
        return sc.resume(station, folder, procedure=procedure)


def test_a_stop_after_any_record_resumes_to_the_same_pointings(tmp_path):
    procedure = sc.Procedure(climb)
    whole = measure(procedure, one_path(100)).run

    def taken(run):
        return sorted((run.setups[r.setup].polarization, str(r.pointing)) for r in run.accepted())

    for count in range(1, len(whole.records) - 1):
        folder = tmp_path / str(count)
        with pytest.raises(sc.Stopped, match="sounder resume"):
            measure(procedure, one_path(100), out=folder, listener=stop_at(count))
        before = sc.Run.open(folder).records
        run = resume(folder, procedure).run
        assert taken(run) == taken(whole)
        assert run.facts == {"best": 210}
        assert len(run.accepted(sc.Role.SEARCH)) == 9
        assert all(run.records[number] == record for number, record in before.items())


def test_resuming_confirms_the_set_up_and_visits_the_reference_in_a_new_epoch(tmp_path):
    procedure = batches(around_best(7), confirm=False)
    with pytest.raises(sc.Stopped):
        measure(procedure, one_path(100), out=tmp_path / "run", listener=stop_at(5))
    before = sc.Run.open(tmp_path / "run").records
    summary = resume(tmp_path / "run", procedure)
    later = [record for record in summary.run.records.values() if record.id not in before]
    assert len(summary.prompts) == 1
    assert later[0].role is sc.Role.REFERENCE
    assert {record.epoch for record in later} == {1}
    assert summary.duration_s == approx(later[-1].time_s, abs=1)


def test_a_plan_that_asks_for_something_else_is_refused_naming_the_version(tmp_path):
    with pytest.raises(sc.Stopped):
        measure(batches(around_best(7)), out=tmp_path / "run", listener=stop_at(3))
    with pytest.raises(sc.InputError, match=r"request 2.*sounder-ctl \d"):
        resume(tmp_path / "run", batches(around_best(9)))


def test_a_stop_leaves_the_transmitter_off_and_the_attenuator_at_its_maximum():
    stations = []
    stop = stop_at(3)
    with pytest.raises(sc.Stopped):
        measure(batches(around_best(7)), listener=lambda s, e: (stations.append(s), stop(s, e)))
    world = stations[0].instruments.simulator.world
    assert not world.part("tx.awg", CodeSource).is_on
    assert world.part("tx.awg", CodeSource).code is not None
    assert world.part("rx.attenuator", Attenuator).setting_db == 90


def test_a_pause_holds_the_run_and_a_retake_and_note_are_taken_in():
    def pause_at_the_fourth(station, event):
        controls = station.controls
        if isinstance(event, sc.Measured) and event.record.id == 4:
            controls.retakes.append(event.record)
            controls.notes.append("A van parked.")
            controls.pausing.set()
            threading.Timer(0.1, controls.pausing.clear).start()

    done = measure(batches(around_best(7), confirm=False), listener=pause_at_the_fourth)
    assert done.summary.pointings == 7
    assert [record.supersedes for record in done.run.accepted() if record.supersedes] == [4]
    assert done.run.entries("note")[0]["text"] == "A van parked."


def test_progress_knows_the_total_from_the_start_and_the_time_left():
    events, row = [], [BEST.turned(sc.End.RX, 8 * n) for n in range(10)]
    done = measure(
        batches(row[:5], row[5:], confirm=False),
        listener=lambda _, event: isinstance(event, sc.Progress) and events.append(event),
    )
    assert [(event.done, event.total) for event in events] == [(n + 1, 10) for n in range(10)]
    records = done.run.accepted()
    assert events[4].left_s == approx(records[-1].time_s - records[4].time_s, rel=0.05)


def test_a_link_that_never_delivers_gives_up_and_names_the_instrument():
    fault = {"kind": "cut-mid-block", "every_captures": 1}
    with pytest.raises(sc.RigError, match=r"RX digitizer.*Gave up"):
        measure(batches(around_best(3), averages=1), one_path(faults=[fault]))


@pytest.mark.parametrize(
    ("requests", "complaint"),
    [
        ([sc.Measure([BEST])], "must start with a Setup"),
        ([sc.Setup(), "sweep"], "not str"),
        ([sc.Setup(), sc.Measure([(30, 0)])], "list of Pointing"),
        ([sc.Setup(), sc.Measure(itertools.repeat(BEST))], "limit of 500000"),
        ([sc.Setup(), sc.Measure([BEST]), sc.Scan([BEST] * 200, step_deg=0.1)], "limit of 500000"),
        ([sc.Setup(), sc.Measure([BEST], averages=0)], "averages"),
    ],
)
def test_a_faulty_plan_is_refused_before_a_folder_appears(tmp_path, requests, complaint):
    def plan(*_):
        for request in requests:  # noqa: UP028
            yield request

    with pytest.raises(sc.InputError, match=complaint):
        measure(sc.Procedure(plan), out=tmp_path / "run")
    assert not list(tmp_path.iterdir())
