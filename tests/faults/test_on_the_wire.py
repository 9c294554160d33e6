"""`run umi` through the real drivers, against instruments that are served on loopback."""

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from random import Random

import numpy as np
import pytest
import tomli_w
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.cli.app import main
from sounder_ctl.cli.terminal import Terminal
from sounder_ctl.storage.verification import verify
from sounder_sim import serve
from sounder_sim.parts import CodeSource
from sounder_sim.serving import rig_text
from tests.faults.oracle import QUICK, SITE, Truth, assert_each_once, assert_kept, assert_levels
from tests.faults.oracle import calibration as made_calibration
from tests.faults.plans import CASES
from tests.faults.sittings import needs_fork, sit

TRUTH, TURN, SPEED = Truth(), CASES["one-turn"], 50
LINKS = ("rx.digitizer", "tx.awg", "rx.awg", "rx.attenuator", "tx.gimbal", "rx.gimbal")


def reference_rig(**guards):
    return sc.load_rig("sim", {"radio": QUICK["radio"], "guards": guards})


def assert_true(folder, case, tally, fading=False):
    found = verify(folder)
    assert found.whole
    assert_each_once(found.run, case.expected)
    assert_levels(found.run, TRUTH, fading)
    error_db = sc.analyze(folder).main.omni_path_loss_db - TRUTH.omni_db
    assert error_db == approx(0, abs=0.5)
    tally.error(error_db)
    tally.count("runs within 0.5 dB")


def assert_two_channels(folder):
    """One channel's block stored as the other's would make their noise the same."""
    paths = sorted(folder.glob("iq/*.sigmf-data"))
    assert len(paths) >= len(TURN.expected)
    for path in paths:
        i, q = np.sign(np.diff(np.fromfile(path, "<i2").reshape(-1, 2).astype(float), axis=0)).T
        assert abs(np.mean(i * q)) < 0.5


@contextmanager
def sounder_sim(folder, name):
    """The command itself, in a process of its own. Yields the rig file that it writes."""
    scene = TRUTH.scene().model_dump(mode="json", exclude_defaults=True)
    (folder / "scene.toml").write_text(tomli_w.dumps(scene))
    (folder / "rig.toml").write_text(rig_text(reference_rig()))
    options = ["--rig", "rig.toml", "--scene", "scene.toml", "--speed", str(SPEED)]
    command = [sys.executable, "-m", "sounder_ctl", "sim", "--write-rig", name, *options]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as server:
        try:
            while not (folder / name).exists():
                assert server.poll() is None
                time.sleep(0.05)
            yield folder / name
        finally:
            server.terminate()


def command_line(*arguments):
    def work(listener):
        Terminal._show = lambda _, event: listener(event)
        assert main([*map(str, arguments), "--yes", "--json"]) == 0

    return work


@needs_fork
def test_a_run_against_sounder_sim_survives_20_kills(warm, tmp_path, tally):
    random, folder, witnessed = Random(2), tmp_path / "run", []
    with sounder_sim(tmp_path, "served.toml") as rig:
        calibrate = "calibrate", "--rig", rig, "--set", "averages=20", "--out", tmp_path / "cal"
        assert sit(command_line(*calibrate)).finished
        aims = "--tx", "30,-3", "--rx", "210,3", "--calibration", tmp_path / "cal"
        begin = command_line("run", "umi", "--rig", rig, *aims, "--out", folder)
        resume = command_line("resume", folder)
        for _ in range(20):
            work = resume if folder.exists() else begin
            sitting = sit(work, random.randrange(9), random.uniform(0, 0.1))
            assert sitting.killed
            witnessed += sitting.witnessed
            tally.count("kills")
        assert sit(resume).finished
    assert_kept(sc.Run.open(folder), witnessed)
    assert_true(folder, CASES["umi"], tally)


@needs_fork
@pytest.mark.long
def test_a_laptop_that_sleeps_or_changes_its_date_starts_a_new_epoch(warm, tmp_path, tally):
    def work(listener):
        shift_s, real = [0.0], time.time
        time.time = lambda: real() + shift_s[0]

        def jump(event):
            listener(event)
            if isinstance(event, sc.Measured):
                shift_s[0] += {10: 3600, 30: -86_400}.get(event.record.id, 0)

        TURN.sitting(tmp_path / "run", None, jump, sc.load_rig(rig))

    def suspend(child):
        os.kill(child, signal.SIGSTOP)
        time.sleep(2.5)
        os.kill(child, signal.SIGCONT)

    with sounder_sim(tmp_path, "served.toml") as rig:
        sitting = sit(work, 10, meanwhile=suspend)
    assert sitting.finished and sum("slept" in text for text in sitting.notices) == 2
    run = sc.Run.open(tmp_path / "run")
    epochs = {record.epoch for record in run.accepted()}
    assert len(epochs) == 3 and epochs == {v.epoch for v in run.accepted(sc.Role.REFERENCE)}
    times_s = [record.time_s for record in run.records.values()]
    assert times_s == sorted(times_s)
    assert_true(tmp_path / "run", TURN, tally)


def measure(served, folder):
    """The run, its notices, and whether either code was restarted after the first record."""
    notices, stored_s = [], []

    def listener(event):
        if isinstance(event, sc.Notice):
            notices.append(event.text)
        elif isinstance(event, sc.Measured):
            stored_s.append(served.world.now())

    run = TURN.sitting(folder, None, listener, served.rig, keep_iq=True).run
    sources = (served.world.part(name, CodeSource) for name in ("tx.awg", "rx.awg"))
    histories = [source.codes.during(stored_s[0], math.inf) for source in sources]
    starts = [{code and code.start_s for _, code in history} for history in histories]
    return run, notices, any(len(each) > 1 for each in starts)


def test_cuts_in_mid_block_and_stalls_of_15_s_are_survived_unaided(tmp_path, tally):
    faults = [
        {"kind": "cut-mid-block", "at_capture": 4, "every_captures": 13},
        {"kind": "stall", "at_capture": 9, "min_bytes": 1024},
        {"kind": "stall", "at_capture": 33, "instrument": "rx.gimbal"},
        {"kind": "stall", "at_capture": 33, "instrument": "tx.awg"},
        {"kind": "cut", "at_capture": 21, "instrument": "rx.awg"},
    ]
    with serve(reference_rig(), TRUTH.scene(faults), SPEED) as served:
        run, notices, restarted = measure(served, tmp_path / "run")
    assert not restarted
    for instrument, least in {"RX digitizer": 4, "RX gimbal": 1, "TX awg": 1, "RX awg": 1}.items():
        assert sum(instrument.lower() in text.lower() for text in notices) >= least, notices
    assert {record.epoch for record in run.records.values()} == {0}
    assert_two_channels(tmp_path / "run")
    assert_true(tmp_path / "run", TURN, tally)


def _case(kind, instrument="", **keys):
    fault = {"kind": kind, "instrument": instrument, "at_capture": 7, **keys}
    name = "-".join(map(str, filter(None, [kind, instrument, *keys.values()])))
    return pytest.param(fault, id=name, marks=pytest.mark.long)


@pytest.mark.parametrize(
    "fault",
    [
        *(
            _case(kind, instrument)
            for kind in ("cut", "stall", "late", "short", "garbled", "power-cycle")
            for instrument in LINKS
        ),
        *(
            _case(kind, min_bytes=1024, after_replies=passed)
            for kind in ("cut-mid-block", "late", "short", "garbled")
            for passed in (0, 1)
        ),
        *(_case(kind) for kind in ("passer-by", "interferer", "unlock", "code-restart")),
        _case("missing-trigger", duration_s=5 * SPEED),
    ],
)
def test_a_passing_fault_is_survived_unaided(fault, tmp_path, tally):
    with serve(reference_rig(), TRUTH.scene([fault]), SPEED) as served:
        *_, restarted = measure(served, tmp_path / "run")
        power_lost = fault["kind"] == "power-cycle" and "awg" in fault["instrument"]
        assert restarted == (power_lost or fault["kind"] == "code-restart")
        if fault["instrument"] or "min_bytes" in fault:
            assert not served.world.schedule.take([fault["kind"]], served.world.now())
    assert_two_channels(tmp_path / "run")
    assert_true(tmp_path / "run", TURN, tally, fading=fault["kind"] == "passer-by")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (_case("stalled-axis").values[0], "RX gimbal.*stalled"),
        *(
            pytest.param(_case(*fault, duration_s=1e6).values[0], cause, marks=pytest.mark.long)
            for fault, cause in [
                (("missing-trigger",), "no trigger"),
                (("stall",), "RX digitizer"),
                *((("cut", name), f"(?i){name.replace('.', ' ')}") for name in LINKS),
            ]
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else value["kind"],
)
def test_a_lasting_fault_is_named_and_the_run_resumes_at_new_addresses(
    fault, cause, sounder, tmp_path, tally
):
    rig, folder = reference_rig(patience_s=3), tmp_path / "run"
    with serve(rig, TRUTH.scene([fault]), SPEED) as served, sc.Station(served.rig) as station:
        job = sc.Job("umi", SITE, TURN.settings, made_calibration())
        with pytest.raises(sc.RigError, match=cause) as stop:
            sc.run(station, job, folder)
    assert "Continue with: sounder resume" in str(stop.value)
    tally.count("stops that named their cause")
    with serve(reference_rig(), TRUTH.scene(seed=1), SPEED) as served:
        (tmp_path / "moved.toml").write_text(rig_text(served.rig))
        assert sounder("resume", folder, "--rig", tmp_path / "moved.toml", "--yes", "--json").json
    assert_true(folder, TURN, tally)
