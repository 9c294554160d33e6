"""Whole runs, with the TX cart behind the agent and with no link to it at all."""

import threading

import pytest
from pytest import approx

from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.scene import Scene
from sounder_sim.serving import rig_text, serve
from tests.agent.carts import carts
from tests.serial_links.bench import in_thread

LOSS_DB = 118.0
ANGLES = {"aod_az_deg": 30, "aod_el_deg": 0, "aoa_az_deg": 210, "aoa_el_deg": 0}
SCENE = Scene.parse({"path": [{"delay_ns": 140, "loss_db": LOSS_DB, **ANGLES}]}, "scene")


def _measured_loss_db(sounder, rig, folder):
    rig_file, calibration, run = folder / "rig.toml", folder / "calibration", folder / "run"
    rig_file.write_text(rig_text(rig))
    assert sounder("calibrate", "--rig", rig_file, "--out", calibration, "--json").json
    aims = "--tx", "30,0", "--rx", "210,0", "--calibration", calibration
    done = sounder("run", "umi", "--rig", rig_file, "--out", run, *aims, "--json")
    assert done.json["pointings"] == 135
    return sounder("analyze", run, "--json").json["omni_path_loss_db"]


@pytest.mark.long
def test_a_run_through_the_agent_survives_outages_that_trip_its_dead_man(sounder, tmp_path):
    with serve(None, SCENE, 20) as served, carts(served.rig, tmp_path, 1.0, 1.0) as both:

        def outages(stopping: threading.Event):
            for at_capture, lasts_s in ((40, 3.0), (80, 0.7), (120, 3.0)):
                while served.world.schedule.captures < at_capture and not stopping.wait(0.01):
                    continue
                both.wifi.up.clear()
                stopping.wait(lasts_s)
                both.wifi.up.set()

        with in_thread(outages):
            loss_db = _measured_loss_db(sounder, both.rig, tmp_path)
    assert loss_db == approx(LOSS_DB, abs=0.5)
    assert sum("turning the transmitter off" in line for line in both.told) >= 2


@pytest.mark.long
@pytest.mark.parametrize("gimbal", ["rotctld", "zaber", "millibox"])
def test_a_run_with_a_tx_cart_worked_by_hand(sounder, tmp_path, gimbal):
    tx = {"gimbal": {"driver": "manual"}, "awg": {"driver": "free-running"}}
    drivers = {"gimbal": gimbal, "attenuator": "mini-circuits", "oscillator": "quicksyn"}
    drivers |= {"clock": "fs725", "position": "nmea"}
    rig = load_rig("sim", {"tx": tx, "rx": {k: {"driver": name} for k, name in drivers.items()}})
    with serve(rig, SCENE, 20) as served:
        for kind, name in (("garbled", "attenuator"), ("short", "gimbal"), ("cut", "oscillator")):
            served.world.inject(kind, f"rx.{name}", at_capture=50)
        served.world.inject("power-cycle", "rx.gimbal", at_capture=90)
        served.world.inject("power-cycle", "rx.attenuator", at_capture=110)
        loss_db = _measured_loss_db(sounder, served.rig, tmp_path)
    assert loss_db == approx(LOSS_DB, abs=0.5)
