"""Whole runs on the in-process rig, while the scene's faults strike."""

import math

import pytest
import tomli_w

from sounder_ctl.cli.app import main

LINE_OF_SIGHT = {
    "delay_ns": 144.47,
    "loss_db": 112.0,
    "aod_az_deg": 30.0,
    "aod_el_deg": -3.0,
    "aoa_az_deg": 210.0,
    "aoa_el_deg": 3.0,
}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad-days") / "calibration"
    assert main(["calibrate", "--rig", "sim", "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def run_umi(sounder, calibration, tmp_path):
    def run(scene):
        files = ("--calibration", calibration, "--scene", scene, "--out", tmp_path / "run")
        return sounder("run", "umi", "--rig", "sim", "--tx", "30,-3", "--rx", "210,3", *files)

    return run


def test_the_shipped_bad_day_is_survived_unaided(run_umi, sounder, tmp_path):
    result = run_umi("bad-day")
    assert result.code == 0, result.err
    for symptom in ("middle of a block", "no reply", "no trigger", "restarted", "garbled"):
        assert symptom in result.err
    truth_db = -10 * math.log10(sum(10 ** (-loss / 10) for loss in (108.2, 116.5, 121.0)))
    found = sounder("analyze", tmp_path / "run", "--json").json
    assert found["omni_path_loss_db"] == pytest.approx(truth_db, abs=0.5)


@pytest.mark.long
@pytest.mark.parametrize("at_capture", [3, 47])
@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("passer-by", {}, None),
        ("interferer", {}, None),
        ("unlock", {}, None),
        ("code-restart", {}, None),
        ("missing-trigger", {}, None),
        ("missing-trigger", {"duration_s": 1e6}, "no trigger"),
        ("stalled-axis", {}, "stalled"),
        ("cut", {"duration_s": 1e6}, "link was cut"),
        ("stall", {"every_captures": 30}, None),
        ("cut-mid-block", {"every_captures": 30}, None),
        *((kind, {"instrument": "rx.gimbal"}, None) for kind in ("late", "short", "garbled")),
        *(
            ("power-cycle", {"instrument": name}, None)
            for name in ("tx.awg", "rx.awg", "rx.digitizer", "rx.attenuator", "rx.gimbal")
        ),
    ],
    ids=str,
)
def test_a_run_ends_near_the_truth_or_stops_with_the_cause(
    kind, keys, cause, at_capture, run_umi, sounder, tmp_path
):
    fault = {"kind": kind, "at_capture": at_capture, **keys}
    (tmp_path / "scene.toml").write_text(tomli_w.dumps({"path": [LINE_OF_SIGHT], "fault": [fault]}))
    result = run_umi(tmp_path / "scene.toml")
    if cause:
        assert result.code == 1 and cause in result.err and "sounder resume" in result.err
    else:
        assert result.code == 0, result.err
        found = sounder("analyze", tmp_path / "run", "--json").json
        assert found["omni_path_loss_db"] == pytest.approx(112.0, abs=0.5)
