"""`umi`: the urban microcell procedure with selected TX directions."""

from pydantic import Field

from sounder_ctl.procedures._bench import MAX_LIST
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import (
    Aims,
    Facts,
    Step,
    Sweep,
    Tilts,
    Visit,
    distinct_departures,
    rx_sweeps,
)
from sounder_ctl.schema.angles import Aim, End
from sounder_ctl.schema.plan import Context, Plan

_DISTINCT_BEAMS = 1.5


class RxSweeps(Sweep):
    step_deg: Step = 8.0
    rx_tilts_deg: Tilts = Field((0.0, 8.0, -8.0), description="From the best RX elevation")
    tx_directions: int = Field(3, ge=1, le=MAX_LIST, description="The most that a search selects")


class Umi(RxSweeps):
    more_tx: Aims = Field((), description="Further TX directions, instead of a search for them")


def umi(settings: Umi, context: Context) -> Plan[Facts]:
    """Sweep the RX at three elevations for each TX direction that delivers power."""
    visit = Visit(settings, context)
    wanted = 1 if context.site.tx or settings.more_tx else settings.tx_directions
    yield from visit.arrive()
    yield from visit.find_best(fewest_layers=2 if wanted > 1 else 0)
    directions = yield from sweep_departures(visit, settings, context, wanted, settings.more_tx)
    return (yield from visit.leave(tx_directions=directions))


def sweep_departures(
    visit: Visit, settings: RxSweeps, context: Context, wanted: int, more_tx: tuple[Aim, ...] = ()
) -> Plan[list[Aim]]:
    apart_deg = _DISTINCT_BEAMS * context.rig.tx.horn.beamwidth_deg
    found = distinct_departures(visit.peaks, apart_deg, wanted) or [visit.best]
    starts = dict.fromkeys(found + [visit.best.aimed(End.TX, tx) for tx in more_tx])
    yield from visit.measure(
        rx_sweeps(starts, settings.rx_tilts_deg, settings.step_deg), "RX sweeps"
    )
    return [start.tx for start in starts]


PROCEDURE = Procedure(umi, Umi)
