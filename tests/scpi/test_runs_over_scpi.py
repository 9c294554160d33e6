"""The whole product through these drivers: one known path must come back as its loss."""

import pytest
import tomli_w
from pytest import approx

from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_sim.serving import serve
from tests.scpi.rigs import PROTOCOLS

LOSS_DB = 118.0
PATH = {"delay_ns": 144.47, "loss_db": LOSS_DB, "aod_az_deg": 30.0, "aod_el_deg": -3.0}
SCENE = {"seed": 1, "path": [PATH | {"aoa_az_deg": 210.0, "aoa_el_deg": 3.0}]}
GIMBAL, ATTENUATOR = {"driver": "flir-ptu"}, {"driver": "keysight-11713"}


def _analyser_rig(driver):
    return {
        "radio": {"mode": "sweep", "points": 401, "averages": 4},
        "tx": {"gimbal": GIMBAL},
        "rx": {"gimbal": GIMBAL, "attenuator": ATTENUATOR, "analyser": {"driver": driver}},
    }


def _correlator_rig(scope, generator):
    cart = {"gimbal": GIMBAL, "awg": {"driver": "m8195a"}, "oscillator": {"driver": generator}}
    return {
        "radio": {"averages": 2},
        "tx": cart,
        "rx": cart | {"attenuator": ATTENUATOR, "digitizer": {"driver": scope, "timeout_s": 60}},
    }


def _loss_db(sounder, folder, tables, faults=()):
    rig, scene = Rig.parse(tables, "the rig"), Scene.parse(SCENE, "the scene")
    folder.mkdir()
    file, calibration, run = folder / "rig.toml", folder / "calibration", folder / "run"
    with serve(rig, scene, 100.0) as served:
        file.write_text(tomli_w.dumps(served.rig.model_dump(mode="json", exclude_none=True)))
        assert sounder("calibrate", "--rig", file, "--out", calibration, "--json").json
        for kind, instrument, keys in faults:
            at_capture = served.world.schedule.captures + keys.pop("after")
            served.world.inject(kind, instrument, at_capture=at_capture, **keys)
        aims = "--tx", "30,-3", "--rx", "210,3", "--calibration", calibration
        result = sounder("run", "umi", "--rig", file, "--out", run, *aims, "--json").json
        struck = [served.world.schedule.take((kind,), served.world.now()) for kind, *_ in faults]
    assert not any(struck), "a fault never struck"
    assert result["pointings"] == 135
    return sounder("analyze", run, "--json").json["omni_path_loss_db"]


@pytest.mark.parametrize(
    ("analyser", "scope", "generator"),
    [
        ("keysight-pna", "tek-mso", "keysight-psg"),
        pytest.param("rs-znb", "rs-rto", "rs-smb", marks=pytest.mark.long),
        pytest.param("keysight-pna", "infiniivision", "rs-smb", marks=pytest.mark.long),
    ],
)
def test_an_analyser_finds_the_correlators_loss(sounder, tmp_path, analyser, scope, generator):
    swept_db = _loss_db(sounder, tmp_path / "swept", _analyser_rig(analyser))
    correlated_db = _loss_db(sounder, tmp_path / "correlated", _correlator_rig(scope, generator))
    print(f"{analyser}: {swept_db:.2f} dB; {scope}: {correlated_db:.2f} dB")
    assert swept_db == approx(correlated_db, abs=0.3)
    assert (swept_db, correlated_db) == approx((LOSS_DB, LOSS_DB), abs=0.5)


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_run_survives_every_spoilt_transfer(sounder, tmp_path, protocol):
    tables = _correlator_rig("infiniium", "keysight-psg")
    tables["rx"]["digitizer"] |= {"address": PROTOCOLS[protocol], "timeout_s": 2}
    tables["guards"] = {"patience_s": 3000}
    quirks = "left-running", "lost-byte", "dripping-reply", "endless-reply"
    faults = [("quirk", "", {"name": name}) for name in quirks]
    faults += [(kind, "", {}) for kind in ("cut-mid-block", "short", "garbled", "power-cycle")]
    faults += [("power-cycle", name, {}) for name in ("rx.awg", "rx.attenuator", "tx.oscillator")]
    for number, (*_, keys) in enumerate(faults, 1):
        keys["after"] = 10 * number
    assert _loss_db(sounder, tmp_path / "run", tables, faults) == approx(LOSS_DB, abs=0.5)
