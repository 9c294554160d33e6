"""`umi`: the urban microcell procedure with selected TX directions."""

from typing import Annotated

from pydantic import Field

from sounder_ctl.procedures._bench import MAX_LIST
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Facts, Step, Sweep, Tilts, Visit, rx_sweeps
from sounder_ctl.schema.angles import End, Pointing
from sounder_ctl.schema.plan import Context, Plan
from sounder_ctl.schema.site import AimSetting

_DISTINCT_BEAMS = 1.5


class Umi(Sweep):
    step_deg: Step = 8.0
    rx_tilts_deg: Tilts = Field((0.0, 8.0, -8.0), description="From the best RX elevation")
    tx_directions: int = Field(
        3, ge=1, le=MAX_LIST, description="The most that a search may add up to"
    )
    more_tx: Annotated[tuple[AimSetting, ...], Field(max_length=MAX_LIST)] = Field(
        (), description="Further TX directions, instead of searching for them"
    )


def umi(settings: Umi, context: Context) -> Plan[Facts]:
    """Sweep the RX at three elevations for each TX direction that delivers power."""
    visit = Visit(settings, context)
    wanted = 1 if context.site.tx or settings.more_tx else settings.tx_directions
    yield from visit.arrive()
    best = yield from visit.find_best(others_too=wanted > 1)
    starts = [best]
    apart_deg = _DISTINCT_BEAMS * context.rig.tx.horn.beamwidth_deg
    for peak in visit.peaks:
        distinct = all(peak.pointing.tx.separation_deg(each.tx) > apart_deg for each in starts)
        if distinct and len(starts) < wanted:
            starts.append(peak.pointing)
    starts = list(dict.fromkeys(starts + [best.aimed(End.TX, tx) for tx in settings.more_tx]))
    pointings: list[Pointing] = []
    for start in starts:
        pointings += rx_sweeps(start, settings.rx_tilts_deg, settings.step_deg)
    yield from visit.measure(pointings, "RX sweeps")
    return (yield from visit.leave(tx_directions=[start.tx for start in starts]))


PROCEDURE = Procedure(umi, Umi)
