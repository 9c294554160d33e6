"""The jobs that the campaign interrupts, each with the pointings that it must end with."""

from dataclasses import dataclass, field

import sounder_ctl as sc
from tests.faults.oracle import QUICK, SITE, TX, Truth, calibration

_SECTOR = [(az, 3) for az in range(154, 267, 8)] + [(210, 11), (210, -5)]


def _sector(_, context):
    """Adaptive, and of two set-ups: a search, then a sweep in each polarization."""
    yield context.at_site()
    tries = [sc.Pointing(TX, sc.Aim(az, 3)) for az in (202, 210, 218)]
    readings = yield sc.Measure(tries, role=sc.Role.SEARCH)
    best = max(readings, key=lambda reading: reading.power_dbm).pointing
    yield sc.Measure([sc.Pointing(TX, sc.Aim(*aim)) for aim in _SECTOR], reference=best)
    yield context.at_site("H-H")
    yield sc.Measure(tries, reference=best)


@dataclass(frozen=True)
class Case:
    procedure: object
    expected: list | None
    records: int
    """About how many an undisturbed run stores."""
    settings: dict = field(default_factory=dict)

    def sitting(self, folder, scene, listener, rig=None, prepare=None, keep_iq=False):
        """Begin the run, or carry it on."""
        with sc.Station(rig or sc.load_rig("sim", QUICK), scene=scene) as station:
            station.listen(listener)
            if prepare:
                prepare(station)
            if folder and folder.exists():
                own = None if isinstance(self.procedure, str) else self.procedure
                return sc.resume(station, folder, procedure=own)
            job = sc.Job(self.procedure, SITE, self.settings, calibration(), keep_iq=keep_iq)
            return sc.run(station, job, folder)


def _turns(*elevations_deg):
    return [("V-V", (210 + 8 * n) % 360, el) for el in elevations_deg for n in range(45)]


CASES = {
    "sector": Case(
        sc.Procedure(_sector),
        [("V-V", *aim) for aim in _SECTOR] + [("H-H", az, 3) for az in (202, 210, 218)],
        45,
    ),
    "one-turn": Case("umi", _turns(3), 65, {"rx_tilts_deg": [0]}),
    "umi": Case("umi", _turns(3, 11, -5), 170),
    "umi-fast": Case(
        "umi-fast", None, 2000, {"tx_tilts_deg": [0], "rx_tilts_deg": [0], "depth_db": 120}
    ),
}


def warm_up(folder, scans):
    """Import and compile everything once, so that no fork has to."""
    for name in ("sector", "umi-fast") if scans else ("sector",):
        CASES[name].sitting(folder / name, Truth().scene(), lambda event: None)
    sc.analyze(folder / "sector", cache=False)
