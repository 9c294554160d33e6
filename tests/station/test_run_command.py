import json
import signal
import subprocess
import sys
from collections import namedtuple
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.storage.calibration_file import calibration_text
from tests.engine.simulated import AIM, calibration

SHORT = (*AIM, "--set", "step_deg=120", "--set", "averages=2")
OWN_PLAN = """
from sounder_ctl import Aim, Measure, Pointing, Procedure, RigError
import os

def plan(settings, context):
    yield context.at_site()
    yield Measure([Pointing(Aim(30, -3), Aim(210, 3))], averages=2)
    yield Measure([Pointing(Aim(30, -3), Aim(218, 3))], averages=2)
    if os.environ.get("TROUBLE"):
        raise RigError("Trouble.")

PROCEDURE = Procedure(plan)
"""


def stored_calibration(folder, **changes):
    folder.mkdir()
    text = calibration_text(calibration().model_copy(update=changes))
    (folder / "calibration.json").write_text(text)
    return folder


@pytest.fixture
def umi(sounder, tmp_path):
    usual = stored_calibration(tmp_path / "usual")

    def run(*more, cal=usual, rig="sim", out=tmp_path / "run"):
        return sounder(
            "run", "umi", "--rig", rig, "--out", out, "--calibration", cal, *SHORT, *more
        )

    return run


def test_calibrate_finds_the_gain_that_only_the_simulator_knows(sounder, tmp_path):
    (scene := tmp_path / "scene.toml").write_text("[truth]\nsystem_gain_db = 37.2\n")
    result = sounder(
        "calibrate", "--rig", "sim", "--scene", scene, "--out", tmp_path / "c", "--json"
    )
    assert result.json["system_gain_db"] == approx(37.2, abs=0.1)
    assert result.json["linear_range_db"] >= 30 and result.json["pointings"] == 10
    assert (tmp_path / "c" / "calibration.png").stat().st_size > 10_000


def test_an_existing_folder_is_never_overwritten(umi, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "thesis.tex").write_text("mine")
    result = umi()
    assert result.code == 2 and "already exists" in result.err
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--tx", "30"), "AZ,EL"),
        (("--rx", "10,95"), "elevation"),
        (("--set", "setp_deg=4"), "Did you mean 'step_deg'"),
        (("--distance", "-3"), "distance_m"),
        (("--polarization", "diagonal"), "polarization"),
        (("--scene", "nowhere.toml"), "nowhere.toml"),
        (("--route", "route.doc"), ".png"),
    ],
)
def test_bad_options_exit_2_and_make_no_folder(umi, tmp_path, options, complaint):
    result = umi(*options)
    assert result.code == 2 and complaint in result.err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"utc": datetime.now(UTC) - timedelta(hours=30)}, "stale: 30 h"),
        ({"utc": datetime.now(UTC) + timedelta(hours=5)}, "future"),
        ({"binding": {"frequency_hz": 73e9}}, "another rig's"),
    ],
)
def test_a_doubtful_calibration_is_refused_unless_accepted(umi, tmp_path, changes, complaint):
    folder = stored_calibration(tmp_path / "old", **changes)
    refused = umi(cal=folder)
    assert refused.code == 2 and complaint in refused.err
    assert complaint in umi("--accept-calibration", "--json", cal=folder).json["warnings"][0]
    assert any(complaint in warning for warning in sc.analyze(tmp_path / "run").warnings)


@pytest.mark.parametrize(("gain_db", "passed"), [(39.6, True), (40.6, False)])
def test_the_evening_calibration_marks_the_days_runs(sounder, umi, tmp_path, gain_db, passed):
    assert umi().code == 0
    (scene := tmp_path / "warm.toml").write_text(f"[truth]\nsystem_gain_db = {gain_db}\n")
    evening = sounder(
        "calibrate", "--rig", "sim", "--scene", scene, "--out", tmp_path / "e", "--json"
    )
    assert evening.json["morning"]["passed"] is passed
    (mark,) = sc.Run.open(tmp_path / "run").entries("mark")
    assert mark["passed"] is passed
    assert mark["gain_change_db"] == approx(gain_db - calibration().system_gain_db, abs=0.15)


def test_a_disk_that_would_fill_is_found_before_anything_moves(umi, tmp_path, monkeypatch):
    usage = namedtuple("usage", "total used free")(10**9, 10**9 - 10**6, 10**6)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    result = umi()
    assert result.code == 1 and "Make room" in result.err
    assert not (tmp_path / "run").exists()


def test_a_dry_run_of_a_real_rig_file_touches_nothing(sounder, tmp_path, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("it was contacted"))
    rig, route = tmp_path / "my rig é.toml", tmp_path / "route.png"
    assert sounder("init", rig).code == 0
    dry = sounder("run", "umi", "--rig", rig, *AIM, "--dry-run", "--route", route, "--json").json
    assert dry["pointings"] == 135
    assert 135 * 1.8 < dry["duration_s"] < 135 * 1.8 + 50
    assert dry["seconds_by_cause"]["settling"] == approx(135 * 0.3, rel=0.02)
    assert dry["disk_bytes"] == dry["records"] * 81_880 * 4
    assert dry["travel_deg"]["rx"] > 3 * 352 and len(dry["prompts"]) == 1
    assert sorted(tmp_path.iterdir()) == sorted([rig, route])


def test_a_retake_supersedes_without_erasing(sounder, umi, tmp_path):
    assert umi().code == 0
    before = sc.Run.open(tmp_path / "run")
    assert (
        sounder("retake", tmp_path / "run", "--rx-elevation", "11", "--json").json["pointings"] == 9
    )
    after = sc.Run.open(tmp_path / "run")
    new = [record for record in after.accepted() if record.id not in before.records]
    assert {record.supersedes for record in new} == {
        record.id for record in before.accepted() if record.pointing.rx.el_deg == 11
    }
    assert len(new) == 3 and all(after.pdp(old).power.any() for old in before.accepted())
    assert sounder("retake", tmp_path / "run", "--rx", "1,1").code == 2


def test_notes_weather_and_photos_stay_with_the_run(sounder, umi, tmp_path):
    assert umi("--note", "[red]wet[/red]").code == 0
    (photo := tmp_path / "north é.jpg").write_bytes(b"picture")
    notes = sounder(
        "note", tmp_path / "run", "=1+1", "--weather", "fog", "--photo", photo, "--json"
    )
    first, second = notes.json["notes"]
    assert (first["text"], second["text"], second["weather"]) == ("[red]wet[/red]", "=1+1", "fog")
    assert (tmp_path / "run" / second["photos"][0]).read_bytes() == b"picture"
    assert "[red]wet[/red]" in sounder("note", tmp_path / "run").out


def test_raw_iq_is_kept_on_request_and_correlates_to_the_stored_profile(sounder, umi, tmp_path):
    assert umi("--keep-iq").code == 0
    record = max(
        sc.Run.open(tmp_path / "run").accepted(), key=lambda r: r.detection.total_db or -999
    )
    found = sounder("correlate", tmp_path / "run" / "iq" / f"{record.id:06d}.sigmf-meta", "--json")
    strongest = max(found.json["paths"], key=lambda path: path["power_db"])
    assert strongest["delay_ns"] == approx(record.detection.strongest.delay_ns, abs=0.1)


def test_a_users_plan_resumes_only_while_its_file_is_unchanged(sounder, tmp_path, monkeypatch):
    (plan := tmp_path / "mine.py").write_text(OWN_PLAN)
    monkeypatch.setenv("TROUBLE", "1")
    failed = sounder("run", plan, "--rig", "sim", "--out", tmp_path / "my run")
    assert (
        failed.code == 1 and '2 pointings are saved. Continue with: sounder resume "' in failed.err
    )
    monkeypatch.delenv("TROUBLE")
    proof = tmp_path / "ran"
    plan.write_text(f"{OWN_PLAN}\nopen({str(proof)!r}, 'w').close()\n")
    refused = sounder("resume", tmp_path / "my run")
    assert refused.code == 2 and "mine.py has changed" in refused.err
    assert sounder("analyze", tmp_path / "my run", "--json").code == 0
    assert not proof.exists()
    plan.write_text(OWN_PLAN)
    resumed = sounder("resume", tmp_path / "my run", "--json")
    assert resumed.json["pointings"] == 2 and "mine.py" in resumed.err


def test_a_mistake_in_a_users_plan_is_given_with_its_line(sounder, tmp_path):
    (plan := tmp_path / "mine.py").write_text(
        OWN_PLAN.replace("Aim(218, 3)", "Aim(218, elevation)")
    )
    result = sounder("run", plan, "--rig", "sim", "--out", tmp_path / "run")
    assert result.code == 2 and "mine.py, line 8: NameError" in result.err


def test_a_newer_format_is_refused_clearly(sounder, umi, tmp_path):
    assert umi().code == 0
    for path in (tmp_path / "run" / "run.json", tmp_path / "usual" / "calibration.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2, "novelty": 1}))
    for result in (sounder("resume", tmp_path / "run"), umi(out=tmp_path / "other")):
        assert result.code == 2 and "format 2" in result.err and "Upgrade" in result.err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_cleanly_and_says_how_to_resume(tmp_path):
    folder = stored_calibration(tmp_path / "cal")
    arguments = ["run", "umi-exhaustive", "--rig", "sim", *AIM, "--calibration", folder]
    command = [sys.executable, "-m", "sounder_ctl", *arguments, "--out", tmp_path / "run"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        samples = tmp_path / "run" / "samples-000.bin"
        while not samples.exists() or samples.stat().st_size < 2e6:
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.05)
        child.send_signal(signal.SIGINT)
        error = child.communicate()[1]
    saved = len(sc.Run.open(tmp_path / "run").accepted())
    assert child.returncode == 1 and "Traceback" not in error
    assert f"{saved} pointings are saved. Continue with: sounder resume" in error
    assert not list((tmp_path / "run").glob("*-wal"))
