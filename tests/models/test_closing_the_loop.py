"""Draw sites from a model, measure them with the simulated sounder, analyse, and fit."""

import shutil

import numpy as np
import pytest
import tomli_w
from pytest import approx

from sounder_ctl.propagation.scenes import for_site, load_scene, rays_of

# Unlike the published values, where the fit starts.
TRUTH = {
    "path_loss_exponent": 2.3,
    "shadowing_db": 4.0,
    "extra_clusters": 1.2,
    "cluster_decay": 1.2,
    "cluster_shadowing_db": 1.5,
    "excess_delay_ns": 100.0,
}


@pytest.fixture
def measure(sounder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = {"seed": 1, "model": {"name": "umi-mimo", "nlos": TRUTH}}
    (tmp_path / "truth.toml").write_text(tomli_w.dumps(scene))
    assert sounder("calibrate", "--rig", "sim", "--out", "cal").code == 0

    def run(name, distance_m, *flags):
        rig = ["--rig", "sim", "--scene", "truth.toml", "--calibration", "cal", "--yes"]
        site = ["--site", name, "--distance", distance_m, "--nlos", "--out", f"runs/{name}"]
        done = sounder("run", "umi", *rig, *site, *flags)
        assert done.code == 0, done.err

    yield run
    shutil.rmtree(tmp_path / "runs", ignore_errors=True)


def assert_the_truth_comes_back(sounder, sites, names):
    result = sounder("scene", "fit", "runs", "--model", "umi-mimo", "--json").json
    fit = result["nlos"]
    print(fit)
    assert (fit["sites"], result["simulated"]) == (sites, True)
    for name in names:
        low, high = fit["intervals"][name]
        assert low <= TRUTH[name] <= high, name


def test_a_short_campaign_with_known_tx_directions(measure, sounder, tmp_path):
    """Searching takes most of the time, so here the crew is told where to point."""
    for number, distance_m in enumerate((15, 25, 40, 60)):
        name = f"site{number}"
        site = for_site(
            load_scene("truth.toml"), name=name, distance_m=distance_m, line_of_sight=False
        )
        first, *others = sorted(rays_of(site, 142e9), key=lambda ray: ray.loss_db)
        aims = ["--tx", f"{first.aod_az_deg},0", "--rx", f"{first.aoa_az_deg},0"]
        more = f"more_tx={[[ray.aod_az_deg, 0] for ray in others]}"
        measure(name, distance_m, *aims, "--set", more, "--set", "rx_tilts_deg=[0]")
    assert_the_truth_comes_back(
        sounder, 4, ["path_loss_exponent", "shadowing_db", "extra_clusters"]
    )

    (tmp_path / "site.toml").write_text(tomli_w.dumps({"seed": 1, "model": site.model}))
    compared = sounder("scene", "compare", "site.toml", f"runs/{name}", "--json").json
    assert compared["explained_power_share"] > 0.99
    assert compared["mean_loss_error_db"] == approx(0, abs=0.5)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_a_campaign_that_searches_for_every_direction(measure, sounder):
    """It needs about 15 GB of disk."""
    for number, distance_m in enumerate(np.geomspace(15, 90, 20).round(1)):
        measure(f"site{number}", distance_m, "--set", "tx_directions=6")
    assert_the_truth_comes_back(sounder, 20, TRUTH)
