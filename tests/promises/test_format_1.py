"""What format 1 stored must always open. The files in `format-1` are never made again.

They come from the simulator with a code of 127 chips and one path of 112 dB, 43 m long. The
campaign's first site is finished, and its second was stopped part of the way through.
"""

import shutil
from pathlib import Path

import pytest
from pytest import approx

import sounder_ctl as sc


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "format-1")


def test_the_calibration_opens(stored):
    calibration = sc.load_calibration(stored / "calibration")
    assert calibration.system_gain_db == approx(39.15, abs=0.2)
    assert len(sc.Run.open(stored / "calibration").accepted()) == 10


def test_the_run_opens_whole_and_analyses_to_its_truth(sounder, stored):
    folder = stored / "campaign-runs" / "first"
    assert sounder("verify", folder).code == 0
    result = sounder("analyze", folder, "--json").json
    assert result["pointings"] == 9
    assert result["omni_path_loss_db"] == approx(112, abs=0.3)
    assert sc.open_dataset(folder).power_dbm.max() == approx(54 - 112, abs=0.3)
    assert sounder("note", folder, "--json").json["notes"][0]["text"] == "Dry, 4 °C."


def test_the_campaign_opens_and_its_interrupted_site_resumes(sounder, stored):
    def states():
        status = sounder("campaign", "status", stored / "campaign.toml", "--json").json
        return [site["state"] for site in status["sites"]]

    assert states() == ["done", "interrupted", "to do"]
    second = stored / "campaign-runs" / "second"
    assert sounder("resume", second, "--accept-calibration", "--json").json["pointings"] == 9
    assert states() == ["done", "done", "to do"]
    assert sounder("analyze", second, "--json").json["omni_path_loss_db"] == approx(112, abs=0.3)


def test_the_rig_and_scene_files_open(stored):
    assert sc.load_rig(stored / "rig.toml").radio.code == (7, 6)
    assert sc.load_scene(stored / "scene.toml").path[0].loss_db == 112
