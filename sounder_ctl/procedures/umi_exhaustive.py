"""`umi-exhaustive`: every pair of azimuths, at two TX and three RX elevations."""

from pydantic import Field

from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Facts, Step, Sweep, Tilts, Visit, full_turn, rx_sweeps
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.plan import Context, Plan, refuse_too_many


class UmiExhaustive(Sweep):
    step_deg: Step = 8.0
    tx_tilts_deg: Tilts = Field((0.0, -8.0), description="From the best TX elevation")
    rx_tilts_deg: Tilts = Field((0.0, 8.0, -8.0), description="From the best RX elevation")

    @property
    def pointings(self) -> float:
        return len(self.tx_tilts_deg) * len(self.rx_tilts_deg) * (360 / self.step_deg) ** 2


def umi_exhaustive(settings: UmiExhaustive, context: Context) -> Plan[Facts]:
    """Record every pair of azimuths, at two TX elevations and three RX elevations."""
    visit, step_deg = Visit(settings, context), settings.step_deg
    refuse_too_many(settings.pointings)
    yield from visit.arrive()
    best = yield from visit.find_best()
    starts = [
        start
        for tilt_deg in settings.tx_tilts_deg
        for start in full_turn(End.TX, best.tilted(End.TX, tilt_deg), step_deg)
    ]
    yield from visit.measure(rx_sweeps(starts, settings.rx_tilts_deg, step_deg), "all pairs")
    return (yield from visit.leave())


PROCEDURE = Procedure(umi_exhaustive, UmiExhaustive)
