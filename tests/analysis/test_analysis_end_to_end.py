"""`calibrate`, `run` and `analyze` on the simulated rig, against scenes that only it sees."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w
from pytest import approx

from sounder_ctl.cli.app import main
from tests.analysis.synthetic import errors, five_paths, omni_db, ray

LONG = pytest.mark.long


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration") / "run"
    assert main(["calibrate", "--rig", "sim", "--out", str(folder), "--json"]) == 0
    return folder


@pytest.fixture
def measured(sounder, calibration, tmp_path):
    def measure(procedure, scene, *options):
        if isinstance(scene, dict):
            paths = [each.model_dump(exclude_none=True) for each in scene["path"]]
            (tmp_path / "scene.toml").write_text(tomli_w.dumps(scene | {"path": paths}))
            scene = tmp_path / "scene.toml"
        run = tmp_path / "run"
        aims = ("--tx", "30,0", "--rx", "210,0", "--calibration", calibration)
        ran = sounder(
            "run", procedure, "--rig", "sim", *aims, "--scene", scene, "--out", run, "--json"
        )
        assert ran.code == 0, ran.err
        found = sounder("analyze", run, "--json", *options).json
        shutil.rmtree(run)
        return found

    return measure


def paths_of(found):
    return [SimpleNamespace(**path) for path in found["paths"]]


@pytest.mark.parametrize(
    "loss_db",
    [95, 142, *(pytest.param(db, marks=LONG) for db in (100, 107, 116, 125, 131, 137, 140))],
)
def test_one_path_gives_its_loss_back(measured, loss_db):
    found = measured("umi", {"seed": loss_db, "path": [ray(144.47, loss_db)]})
    assert (found["pointings"], len(found["paths"])) == (135, 1)
    assert found["omni_path_loss_db"] == approx(loss_db, abs=0.5 if loss_db <= 137 else 1)


def test_a_measured_site_replays_as_itself(measured, tmp_path):
    rays = [ray(80, 109, aoa=(212, 2)), ray(95, 116, aoa=(163, -5)), ray(240, 124, aoa=(1, 7))]
    scene = {"path": rays, "truth": {"drift_ns_per_h": 250}}
    first = measured("umi", scene, "--out", tmp_path / "out")
    again = measured("umi", tmp_path / "out" / "scene.toml")
    for found in (first, again):
        assert len(found["paths"]) == 3
        assert (errors(paths_of(found), rays) <= (0.5, 0.5, 0.75)).all()


@LONG
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("drift_ns_per_h", [25, 250])
def test_an_exhaustive_run_gives_five_paths_and_no_others(measured, drift_ns_per_h):
    rays = five_paths(np.random.default_rng(drift_ns_per_h))
    found = measured("umi-exhaustive", {"path": rays, "truth": {"drift_ns_per_h": drift_ns_per_h}})
    worst = errors(paths_of(found), rays)
    print(
        f"Worst delay, loss and angle: {worst}; omni {found['omni_path_loss_db'] - omni_db(rays)}"
    )
    assert (found["pointings"], len(found["paths"])) == (12_150, 5)
    assert (worst <= (0.5, 0.5, 0.75)).all()
    assert found["omni_path_loss_db"] == approx(omni_db(rays), abs=0.5)
