"""From the simulator's scenes, through calibration and sweeps, to a report."""

import math

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.reports.campaign import analyze_campaign
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.scene import Ray, Scene
from sounder_ctl.schema.site import Site
from sounder_ctl.station import running
from sounder_ctl.station.job import Job
from sounder_ctl.station.station import Station

FSPL_142_DB = 75.4935
# As NYU's microcell campaign: the sites, exponent and shadowing of each condition.
TRUTH = {"LOS": (16, 1.94, 2.66), "NLOS": (12, 2.87, 8.22)}
TX_M = [(0, 0), (90, 10), (45, 95), (-20, 60), (110, 80), (50, -25)]
SHORT_CODE = {"radio": {"code": [9, 5], "sample_rate_hz": 2.5e5}}


def draw_site(rng, number, condition):
    """A site, its scene, and the loss that the scene's paths add up to."""
    _, n, sigma_db = TRUTH[condition]
    tx_m, reach_m, bearing = TX_M[number % 6], rng.uniform(24, 117), rng.uniform(0, 2 * np.pi)
    rx_m = (tx_m[0] + reach_m * math.sin(bearing), tx_m[1] + reach_m * math.cos(bearing))
    tx_deg = math.degrees(bearing)
    site = Site(
        name=f"TX{number % 6 + 1}-RX{number + 1}", line_of_sight=condition == "LOS",
        tx_position_m=tx_m, rx_position_m=rx_m, tx=[tx_deg, 0], rx=[tx_deg + 180, 0],
    )  # fmt: skip
    loss_db = FSPL_142_DB + 10 * n * math.log10(reach_m) + rng.normal(0, sigma_db)
    shares = np.array([1, *rng.uniform(0.05, 0.3, rng.integers(3))])
    rays = [
        Ray(
            delay_ns=reach_m / 0.2998 + k * rng.uniform(20, 50),
            loss_db=loss_db - 10 * math.log10(share / shares.sum()),
            aod_az_deg=tx_deg,
            aoa_az_deg=tx_deg + 180 + k * rng.uniform(20, 60),
        )
        for k, share in enumerate(shares)
    ]
    return site, Scene(seed=number, path=rays), loss_db


def measure_campaign(folder, rig, settings):
    with Station(rig) as station:
        calibration = running.calibrate(station, folder / "calibration")
    rng, losses_db = np.random.default_rng(1), []
    conditions = [condition for condition, (count, *_) in TRUTH.items() for _ in range(count)]
    for number, condition in enumerate(conditions):
        site, scene, loss_db = draw_site(rng, number, condition)
        losses_db.append(loss_db)
        with Station(rig, scene=scene) as station:
            running.run(
                station, Job("umi", site, settings, calibration), folder / f"{number + 1:02}"
            )
    return losses_db


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        pytest.param(SHORT_CODE, {"rx_tilts_deg": [0]}, id="short code and one sweep"),
        pytest.param({}, {}, id="reference rig", marks=pytest.mark.long),
    ],
)
def test_28_sites_give_back_their_exponents(sounder, tmp_path, changes, settings):
    losses_db = measure_campaign(tmp_path / "runs", load_rig("sim", changes), settings)
    out = tmp_path / "report.html"
    found = sounder("report", tmp_path / "runs", "--out", out, "--json", "--workers", 1).json
    assert len(found["sites"]) == 28 and not found["failed"]
    for site, loss_db in zip(found["sites"], losses_db, strict=True):
        assert loss_db > 135 or site["omni_path_loss_db"] == approx(loss_db, abs=0.5)
    for condition, (count, n, sigma_db) in TRUTH.items():
        fit = found["omni"][condition]
        assert fit["points"] == count
        for name, truth in (("n", n), ("sigma_db", sigma_db)):
            assert fit["ci"]["intervals"][name][0] < truth < fit["ci"]["intervals"][name][1]
    assert "Passed. System gain" in out.read_text("utf-8")


def test_each_stop_of_a_local_area_run_is_a_link_of_its_own(tmp_path):
    site = Site(name="Yard", tx_position_m=(0, 0), rx_position_m=(0, 30), tx="0,0", rx="180,0")
    settings = {"length_m": 6, "width_m": 0, "blocked": [3], "rx_tilts_deg": [0]}
    with Station(
        load_rig("sim", SHORT_CODE), scene=Scene(path=[Ray(delay_ns=100, loss_db=110)])
    ) as station:
        job = Job("local-area", site, settings, running.calibrate(station, None))
        running.run(station, job, tmp_path / "route")
    links = analyze_campaign([tmp_path], workers=1).links
    assert [(k.name, k.condition, k.rx_m, k.channel.distance_m, k.left_out) for k in links] == [
        ("Yard RX1", "LOS", (0, 30), 30, None),
        ("Yard RX2", "LOS", (0, 33), 33, None),
        ("Yard RX3", "NLOS", (0, 36), 36, None),
    ]
