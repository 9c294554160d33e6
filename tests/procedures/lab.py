"""Short ways to run a procedure on the in-process rig, and the formulas that judge it."""

import math
from dataclasses import replace

import sounder_ctl as sc
from sounder_ctl.engine.forecast import forecast
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station.plans import find_procedure

AIMED = {"tx": "30,-3", "rx": "210,3"}
BEST = sc.Pointing(sc.Aim(30, -3), sc.Aim(210, 3))
# A shorter code and fewer samples make a pointing several times cheaper to simulate.
QUICK = {"radio": {"code": [9, 5], "sample_rate_hz": 625e3}}
LIMITED = {"gimbal": {"pan_limits_deg": [-168, 168], "tilt_limits_deg": [-90, 30]}}


def friis_db(frequency_hz, distance_m):
    return 20 * math.log10(4 * math.pi * distance_m * frequency_hz / 299_792_458)


def path(loss_db, tx=(30, -3), rx=(210, 3), delay_ns=144.0, **more):
    angles = zip(("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg"), (*tx, *rx), strict=True)
    return {"delay_ns": delay_ns, "loss_db": loss_db, **dict(angles), **more}


def scene(*paths, **truth):
    return Scene.parse({"path": paths, "truth": truth}, "test")


def rig_with(changes=QUICK, name="sim"):
    return sc.load_rig(name, changes)


def perform(name, world=None, site=None, rig=None, out=None, calibration=None, **settings):
    """Without `out`, a routine is concluded from its journal alone."""
    job = sc.Job(name, sc.Site(**site or {}), settings, calibration)
    with sc.Station(rig or rig_with(), scene=world or scene(path(110))) as station:
        summary = sc.run(station, job, out)
    conclude = find_procedure(name).procedure.conclude
    return replace(summary, outcome=conclude(summary.run)) if conclude and not out else summary


def requests_of(name, site=None, rig=None, **settings):
    """What the plan asks for when it is answered from one imagined path."""
    procedure = find_procedure(name).procedure
    context = sc.Context(rig or rig_with({}), sc.Site(**site or {}))
    return forecast(procedure.plan(procedure.settings.parse(settings, name), context), context)


def pointings_of(name, site=AIMED, rig=None, **settings):
    batches = requests_of(name, site, rig, **settings).batches
    return [p for _, batch in batches if batch.role is sc.Role.PROCEDURE for p in batch.pointings]


def labelled(summary, label):
    return [record for record in summary.run.accepted() if record.label == label]
