"""`umi-73`: the Brooklyn procedure at 73 GHz."""

import math

from pydantic import Field

from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Facts, Step, Sweep, Tilts, Visit, rx_sweeps
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.plan import Context, Plan


class Umi73(Sweep):
    tx_step_deg: Step = 8.0
    tx_sector_deg: float = Field(120.0, ge=0, le=360, description="Centred on the best azimuth")
    step_deg: Step = Field(15.0, description="Of the RX")
    rx_tilts_deg: Tilts = Field((0.0, 15.0, -15.0), description="From the best RX elevation")


def umi_73(settings: Umi73, context: Context) -> Plan[Facts]:
    """Step the TX through a sector, and sweep the RX at three elevations for each step."""
    visit = Visit(settings, context)
    yield from visit.arrive()
    best = yield from visit.find_best()
    reach = math.floor(settings.tx_sector_deg / 2 / settings.tx_step_deg + 1e-6)
    starts = [best.turned(End.TX, n * settings.tx_step_deg) for n in range(-reach, reach + 1)]
    yield from visit.measure(rx_sweeps(starts, settings.rx_tilts_deg, settings.step_deg), "sector")
    return (yield from visit.leave())


PROCEDURE = Procedure(umi_73, Umi73)
