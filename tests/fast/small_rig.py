"""A rig with wide horns and a short code, on which a whole site takes under a second."""

from functools import cache

import numpy as np

import sounder_ctl as sc
from benchmarks.umi_fast import ANGLES
from sounder_ctl.schema.scene import Scene

BEST = sc.Pointing(sc.Aim(30, -3), sc.Aim(210, 3))
SITE = sc.Site(tx=BEST.tx, rx=BEST.rx)
WIDTH_DEG = 24
GRID = {"step_deg": WIDTH_DEG, "tx_tilts_deg": [0, -24], "rx_tilts_deg": [0, 24, -24]}
PATHS = [
    dict(zip(("delay_ns", "loss_db", *ANGLES), row, strict=True))
    for row in (
        (100, 112, 33, -6, 206, 5),
        (171, 124, 141, -15, 318, -9),
        (260, 131, 262, -20, 77, 19),
    )
]


def rig(rx=None, tx=None, **more):
    cart = {"horn": {"beamwidth_deg": WIDTH_DEG}, "gimbal": {"speed_deg_per_s": 150}}
    cart["gimbal"]["acceleration_deg_per_s2"] = 300

    def merged(changes):
        return cart | {key: cart.get(key, {}) | table for key, table in (changes or {}).items()}

    radio = {"code": [9, 5], "sample_rate_hz": 625e3}
    return sc.load_rig("sim", {"radio": radio, "tx": merged(tx), "rx": merged(rx), **more})


@cache
def calibration():
    with sc.Station(rig()) as station:
        return sc.calibrate(station, None)


def scene(paths=PATHS, faults=(), **truth):
    return Scene.parse({"path": paths, "fault": faults, "truth": truth}, "test")


def job(procedure="umi-fast", **settings):
    return sc.Job(procedure, SITE, settings, calibration(), accept_calibration=True)


def perform(work, out=None, world=None, on=None, listener=None):
    with sc.Station(on or rig(), scene=world or scene()) as station:
        if listener:
            station.listen(lambda event: listener(station, event))
        return sc.run(station, work, out)


def scanning(rows=(BEST,), **options):
    def plan(_, context):
        yield context.at_site()
        yield sc.Scan(rows, **{"averages": 20, "step_deg": WIDTH_DEG, "reference": BEST} | options)

    return job(sc.Procedure(plan))


def stretches(run):
    return [r for r in run.accepted(sc.Role.SCREEN) if r.shape.samples == 3 * 511]


def steps(run):
    return [r for r in run.accepted(sc.Role.SCREEN) if r.shape.samples != 3 * 511]


def centre_deg(run, records):
    """The RX azimuth at the centre of the power."""
    power = np.array([10 ** (run.reading(record).power_dbm / 10) for record in records])
    az = np.radians([record.read_back.rx.az_deg for record in records])
    # Stretches crowd where the gimbal is slow.
    power *= np.abs(np.gradient(np.unwrap(az)))
    return np.degrees(np.angle(power @ np.exp(1j * az))) % 360
