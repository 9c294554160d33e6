import json
import os
import pickle
import shutil

import pytest
from pytest import approx

from sounder_ctl.base.errors import StorageError
from sounder_ctl.base.files import state_folder
from sounder_ctl.correlator.detection import Threshold
from sounder_ctl.reports import site_cache
from sounder_ctl.reports.site import analyze
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Ray, Scene
from sounder_ctl.schema.site import Site
from sounder_ctl.storage.calibration_file import calibration_text
from sounder_ctl.storage.run import Run
from sounder_ctl.storage.writer import RunWriter
from tests.analysis.synthetic import BEST, Bench, calibration, ray, swept, umi

RAYS = [ray(100, 110), ray(140, 110, aoa=(300, 2))]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("site") / "run", RAYS, site=Site(name="[red]$x^$"))


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_the_promised_keys(sounder, run):
    found = sounder("analyze", run, "--json").json
    assert found["pointings"] == 135
    assert found["omni_path_loss_db"] == approx(106.99, abs=0.1)
    assert found["beam_sum_path_loss_db"] < found["omni_path_loss_db"] - 0.5
    assert found["rms_delay_spread_ns"] == approx(20, abs=0.1)
    assert [Ray(**path).aoa_az_deg for path in found["paths"]] == approx([210, 300], abs=0.1)
    assert found["simulated"] and found["complete"]
    assert "false-alarm" in found["method"]["threshold"]
    assert "37.00" in found["method"]["calibration"]


def test_people_get_a_summary_figures_and_a_scene(sounder, run):
    result = sounder("analyze", run)
    assert "SIMULATED" in result.out and "[red]$x^$" in result.out and "(30.0)" in result.out
    (out,) = run.glob("analysis-*")
    assert {path.name for path in out.glob("*.png")} == {"pdp.png", "angles.png", "paths.png"}
    assert [path.loss_db for path in Scene.load(out / "scene.toml").path] == approx(
        [110, 110], abs=0.1
    )
    assert json.loads((out / "analysis.json").read_text())["pointings"] == 135
    assert sounder("analyze", run).code == 0
    assert list(run.glob("analysis-*")) == [out]
    assert sounder("analyze", run, "--out", out).code == 2


def test_an_outage_is_a_result(sounder, tmp_path):
    result = sounder("analyze", swept(tmp_path / "run", []), "--out", tmp_path / "out")
    assert (result.code, "outage" in result.out) == (0, True)
    found = json.loads((tmp_path / "out" / "analysis.json").read_text())
    assert (found["omni_path_loss_db"], found["rms_delay_spread_ns"], found["paths"]) == (
        None,
        None,
        [],
    )


def test_another_calibration_of_the_same_rig(sounder, run, tmp_path):
    other = tmp_path / "calibration.json"
    other.write_text(calibration_text(calibration(39.0)))
    found = sounder("analyze", run, "--calibration", other, "--json").json
    assert found["omni_path_loss_db"] == approx(108.99, abs=0.1)
    other.write_text(calibration_text(calibration(rig=Rig(radio={"frequency_hz": 28e9}))))
    refused = sounder("analyze", run, "--calibration", other)
    assert (refused.code, "frequency_hz" in refused.err) == (2, True)


def test_settings_take_effect(sounder, run):
    def clusters(*options):
        return len(sounder("analyze", run, "--json", *options).json["time_clusters"])

    assert (clusters(), clusters("--set", "void_interval_ns=50 ns")) == (2, 1)
    assert clusters("--set", "noise_margin_db=50") == 0


@pytest.mark.parametrize(
    "options",
    [
        ["--threshold", "lowest"],
        ["--within", "-3"],
        ["--set", "void=6"],
        ["--false-alarm-rate", "nan"],
        ["--threshold", "floor-5db", "--false-alarm-rate", "0.01"],
        ["--calibration", "absent"],
    ],
)
def test_bad_options_exit_2(sounder, original, options):
    assert sounder("analyze", original, *options).code == 2


def test_what_is_no_sweep_is_refused(sounder, tmp_path):
    with Bench(tmp_path / "run", RAYS) as bench:
        bench.arrange(place="bench")
        bench.measure(BEST)
    assert "no pointings measured at a site" in sounder("analyze", tmp_path / "run").err
    assert sounder("analyze", tmp_path).code == sounder("analyze", tmp_path / "absent").code == 2


def test_gaps_flags_and_the_evening_calibration_mark_the_result(run):
    before = analyze(run).main
    with RunWriter.reopen(run) as writer:
        writer.add("unmeasured", {"role": "procedure", "pointing": [30, 0, 210, 40]})
        writer.add_flag("reference-changed", writer.run.accepted()[:3])
        writer.add_dated("mark", text="The gain moved 1.5 dB.", passed=False, gain_change_db=-1.5)
    result = analyze(run)
    assert (before.complete, result.main.complete) == (True, False)
    for words in ("1 pointings were out", "3 reference-changed", "moved 1.5 dB"):
        assert words in " ".join(result.warnings)
    assert result.main.omni_budget.drift_db == approx(1.5 / 3**0.5, abs=0.01)


def test_a_run_is_analysed_while_it_grows(tmp_path):
    with Bench(tmp_path / "run", RAYS, finish=False) as bench:
        for count in (5, 20):
            bench.sweep(umi()[count - 5 : count])
            bench.flush()
            result = analyze(tmp_path / "run")
            assert result.main.pointings == (5 if count == 5 else 10)
    assert "unfinished" in result.warnings[0]


def test_the_cache_gives_the_same_result_without_opening_the_run(run, monkeypatch):
    first = analyze(run)
    monkeypatch.setattr(Run, "open", None)
    assert analyze(run) == first == pickle.loads(pickle.dumps(first))
    with pytest.raises(TypeError):
        analyze(run, Threshold(within_db=30))


def test_a_damaged_cache_is_ignored_and_a_damaged_run_is_not(run):
    first = analyze(run)
    for path in (state_folder() / "analyses").iterdir():
        path.write_bytes(path.read_bytes().replace(b'_loss_db":1', b'_loss_db":2'))
    assert analyze(run) == first
    os.truncate(run / "samples-000.bin", 50_000)
    assert "cut short" in analyze(run).warnings[0] and not analyze(run).main.complete
    with pytest.raises(StorageError, match="cut short"):
        analyze(run, skip_damaged=False)


def test_the_cache_is_bounded(run, tmp_path, monkeypatch):
    monkeypatch.setenv("SOUNDER_STATE_DIR", str(tmp_path / "state"))
    analyze(run)
    (entry,) = (state_folder() / "analyses").iterdir()
    monkeypatch.setattr(site_cache, "MAX_CACHE_BYTES", 1.5 * entry.stat().st_size)
    analyze(run, Threshold(within_db=90))
    assert not entry.exists()
