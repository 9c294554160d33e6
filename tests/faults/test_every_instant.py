"""A kill, or a full disk, at each step of a short run in turn."""

import itertools
import os
import shutil
import signal

import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.cli.app import main
from sounder_ctl.storage.verification import verify
from sounder_ctl.storage.writer import RunWriter
from tests.faults.mishaps import flip
from tests.faults.oracle import TX, Truth, assert_each_once, assert_kept, assert_levels
from tests.faults.plans import Case
from tests.faults.sittings import die_at_call, limit_files, needs_fork, sit

pytestmark = [needs_fork, pytest.mark.usefixtures("warm")]

TRUTH = Truth(((210, 144.47, 110.0),))
ROW = [sc.Pointing(TX, sc.Aim(az, 3)) for az in (202, 210, 218)]
STRIDES = [11, pytest.param(1, marks=pytest.mark.long)]


def _plan(_, context):
    for polarization in ("V-V", "H-H"):
        yield context.at_site(polarization)
        yield sc.Measure(ROW, reference=ROW[1])


def _one_setup(_, context):
    yield context.at_site()
    yield sc.Measure(ROW, reference=ROW[1], confirm=False)


TWO = Case(sc.Procedure(_plan), [(p, az, 3) for p in ("V-V", "H-H") for az in (202, 210, 218)], 16)
ONE = Case(sc.Procedure(_one_setup), TWO.expected[:3], 5)


def finish(case, folder, faults=()):
    return case.sitting(folder, TRUTH.scene(faults, seed=1), lambda event: None)


def die_after_commit(number):
    commits, commit = itertools.count(1), RunWriter._commit

    def committing(*arguments):
        commit(*arguments)
        if next(commits) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    RunWriter._commit = committing


def killed_runs(case, tmp_path, die, stride=1, faults=()):
    """Each folder that a kill leaves, one step later each time, until the run outlives it."""
    for step in itertools.count(1, stride):
        folder = tmp_path / str(step) / "run"

        def work(listener, step=step, folder=folder):
            die(step)
            case.sitting(folder, TRUTH.scene(faults), listener)

        sitting = sit(work)
        if not sitting.killed:
            assert step > 5 and not sitting.error
            return
        yield folder, sitting
        shutil.rmtree(folder.parent)


@pytest.mark.parametrize(
    ("die", "stride"),
    [
        (die_after_commit, 5),
        (die_at_call, 67),
        pytest.param(die_after_commit, 1, marks=pytest.mark.long),
        pytest.param(die_at_call, 1, marks=pytest.mark.long),
    ],
)
def test_a_kill_at_each_step_resumes_to_the_same_run(tmp_path, die, stride, tally):
    for folder, sitting in killed_runs(TWO, tmp_path, die, stride):
        assert not folder.exists() or verify(folder).whole
        run = finish(TWO, folder).run
        assert_kept(run, sitting.witnessed)
        assert_each_once(run, TWO.expected)
        assert_levels(run, TRUTH)
        assert len(run.setups) == 2 and len(run.accepted(sc.Role.CHECK)) == 6
        for setup in (0, 1):
            last = max(r.id for r in run.accepted() if r.setup == setup)
            assert any(v.setup == setup and v.id > last for v in run.accepted(sc.Role.REFERENCE))
        tally.count("kills")


@pytest.mark.parametrize("size_db", [-3, pytest.param(3, marks=pytest.mark.long)])
def test_no_kill_hides_a_change_of_gain(tmp_path, size_db):
    step = {"kind": "gain-step", "size_db": size_db}
    for folder, sitting in killed_runs(
        ONE, tmp_path, die_after_commit, 1, [step | {"at_capture": 3}]
    ):
        if len(sitting.witnessed) >= 2:
            summary = finish(ONE, folder, [step])
            said = "off its first visit's" if size_db < 0 else "the gain rose"
            assert any(said in warning for warning in summary.warnings)


def test_no_kill_lets_records_stand_after_a_visit_has_shown_their_delay_to_have_jumped(tmp_path):
    jump = [{"kind": "code-restart", "at_capture": 3}]
    for folder, _ in killed_runs(ONE, tmp_path, die_after_commit, 1, jump):
        before = sc.Run.open(folder)
        if sum(record.role is sc.Role.REFERENCE for record in before.records.values()) > 1:
            run = finish(ONE, folder).run
            assert all(record.epoch and not run.flags(record) for record in run.accepted())
            (path,) = sc.analyze(folder).main.paths
            assert path.loss_db == approx(110, abs=0.3)


@pytest.mark.parametrize("stride", [17, pytest.param(1, marks=pytest.mark.long)])
def test_a_kill_in_the_middle_of_a_repair_is_repaired_too(tmp_path, stride):
    finish(ONE, tmp_path / "whole")
    for step in range(1, 50, stride):
        folder = shutil.copytree(tmp_path / "whole", tmp_path / "run")
        flip(folder / "samples-000.bin", 700_000)
        flip(folder / "run.json", 300)

        def work(listener, step=step, folder=folder):
            die_at_call(step)
            ONE.sitting(folder, TRUTH.scene(), listener)

        assert sit(work).killed
        assert_each_once(finish(ONE, folder).run, ONE.expected)
        assert verify(folder).whole
        shutil.rmtree(folder)


def test_a_calibration_killed_before_its_files_gets_them_on_resuming(tmp_path, sounder):
    def work(listener):
        RunWriter.close = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        main(["calibrate", "--rig", "sim", "--out", str(tmp_path / "cal")])

    assert sit(work).killed and not (tmp_path / "cal" / "calibration.json").exists()
    records = sc.Run.open(tmp_path / "cal").records
    assert sounder("resume", tmp_path / "cal").code == 0
    assert sc.load_calibration(tmp_path / "cal").system_gain_db == approx(39.15, abs=0.1)
    assert sc.Run.open(tmp_path / "cal").records == records


@pytest.mark.parametrize("stride", STRIDES)
def test_a_disk_that_fills_at_any_point_costs_no_stored_record(tmp_path, stride):
    """The smallest limits stop the layout, then the journal's log, and the rest the samples."""
    limits = [*range(0, 120_000, 4096), *range(120_000, 1_700_000, 100_000)]
    for limit_bytes in limits[::stride]:
        folder = tmp_path / "run"

        def work(listener, limit_bytes=limit_bytes, folder=folder):
            limit_files(limit_bytes)
            ONE.sitting(folder, TRUTH.scene([{"kind": "cut", "every_captures": 2}]), listener)

        sitting = sit(work)
        assert "cannot write" in sitting.error or limit_bytes > 5 * 327_520
        assert not list(tmp_path.glob(".*")) and (not folder.exists() or verify(folder).whole)
        run = finish(ONE, folder).run
        assert_kept(run, sitting.witnessed)
        assert_each_once(run, ONE.expected)
        shutil.rmtree(folder)


def test_a_disk_that_fills_under_a_log_message_or_the_closing_keeps_the_run(tmp_path):
    def work(listener):
        def fill(event):
            listener(event)
            if isinstance(event, sc.Measured) and event.record.id == 2:
                limit_files(1)

        ONE.sitting(tmp_path / "run", TRUTH.scene([{"kind": "cut", "at_capture": 3}]), fill)

    sitting = sit(work)
    assert "cannot write" in sitting.error and "1 pointings are saved" in sitting.error
    assert (tmp_path / "run" / "journal.sqlite-wal").exists() and verify(tmp_path / "run").whole
    run = finish(ONE, tmp_path / "run").run
    assert_kept(run, sitting.witnessed)
    assert_each_once(run, ONE.expected)


@pytest.mark.parametrize("size_db", [-2, 2])
def test_a_lasting_change_of_gain_is_warned_of_by_run_and_by_analyze(sounder, tmp_path, size_db):
    fault = f'[[fault]]\nkind = "gain-step"\nat_capture = 9\nsize_db = {size_db}\n'
    path = "[[path]]\ndelay_ns = 100\nloss_db = 110\naod_az_deg = 30\naoa_az_deg = 210\n"
    (tmp_path / "scene.toml").write_text(path + fault)
    where = "--tx", "30,0", "--rx", "210,0", "--scene", tmp_path / "scene.toml"
    short = "--set", "averages=2", "--set", "rx_tilts_deg=0", "--out", tmp_path / "run"
    ran = sounder("run", "umi", "--rig", "sim", *where, *short, "--json")
    assert "Calibrate again" in " ".join(ran.json["warnings"])
    analysed = sounder("analyze", tmp_path / "run", "--json")
    assert ("reference-changed" if size_db < 0 else "the gain rose") in analysed.err


def test_a_scenes_faults_begin_again_in_each_sitting_and_the_run_still_ends(tmp_path):
    scene, stops = TRUTH.scene([{"kind": "stalled-axis", "at_capture": 5}]), 0
    while stops < 20:
        try:
            run = TWO.sitting(tmp_path / "run", scene, lambda event: None).run
            break
        except sc.RigError:
            stops += 1
    assert 1 < stops < 20
    assert_each_once(run, TWO.expected)
    assert_levels(run, TRUTH)
