"""One clear path, and short ways to measure it on the in-process rig."""

from dataclasses import dataclass
from functools import cache

import sounder_ctl as sc
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station.job import Summary

BEST = sc.Pointing(sc.Aim(30, -3), sc.Aim(210, 3))
SITE = sc.Site(tx=BEST.tx, rx=BEST.rx)
AIM = ("--tx", "30,-3", "--rx", "210,3")


def one_path(loss_db=110.0, faults=(), **truth):
    angles = {"aod_az_deg": 30, "aod_el_deg": -3, "aoa_az_deg": 210, "aoa_el_deg": 3}
    path = [{"delay_ns": 144.47, "loss_db": loss_db, **angles}]
    return Scene.parse({"path": path, "fault": faults, "truth": truth}, "test")


@cache
def calibration():
    with sc.Station("sim") as station:
        return sc.calibrate(station, None)


def around_best(count):
    """`count` RX pointings 8° apart, centred on the path."""
    return [BEST.turned(sc.End.RX, 8 * (n - count // 2)) for n in range(count)]


def batches(*batch_list, **options):
    def plan(_, context):
        yield context.at_site()
        for pointings in batch_list:
            yield sc.Measure(pointings, **{"reference": BEST} | options)

    return sc.Procedure(plan)


@dataclass
class Measured:
    summary: Summary
    station: sc.Station
    notices: list[str]

    @property
    def run(self):
        return self.summary.run

    def loss_db(self, pointing=BEST):
        (record,) = [each for each in self.run.accepted() if each.pointing == pointing]
        return self.run.header.rig.path_loss_db(self.run.reading(record).power_dbm)

    def having(self, flag):
        return [record for record in self.run.records.values() if flag in self.run.flags(record)]


def measure(procedure, scene=None, rig=None, out=None, listener=None, site=SITE, **settings):
    notices = []
    with sc.Station(sc.load_rig("sim", rig), scene=scene or one_path()) as station:
        station.listen(lambda e: notices.append(e.text) if isinstance(e, sc.Notice) else None)
        if listener:
            station.listen(lambda event: listener(station, event))
        job = sc.Job(procedure, site, settings, calibration(), accept_calibration=bool(rig))
        return Measured(sc.run(station, job, out), station, notices)
