"""`umi-28`: the Manhattan procedure at 28 GHz."""

from dataclasses import replace

from pydantic import Field

from sounder_ctl.procedures._bench import MAX_LIST
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import (
    Aims,
    Facts,
    Step,
    Sweep,
    Tilt,
    Tilts,
    Visit,
    distinct_departures,
    full_turn,
    rx_sweeps,
)
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import Context, Plan, Reading


class Umi28(Sweep):
    step_deg: Step = 11.0
    tx_elevation_deg: Tilt = Field(-10.0, description="Unless --tx gives one")
    rx_tilts_deg: Tilts = Field((0.0, 20.0, -20.0), description="From level, or from --rx")
    tx_directions: int = Field(3, ge=1, le=MAX_LIST)
    more_tx: Aims = Field((), description="Further TX directions, instead of a search for them")


def umi_28(settings: Umi28, context: Context) -> Plan[Facts]:
    """Tilt the TX down, and sweep the RX at three elevations for its three strongest azimuths."""
    visit, site = Visit(settings, context), context.site
    yield from visit.arrive()
    best = yield from visit.find_best()
    tx = site.tx or Aim(best.tx.az_deg, settings.tx_elevation_deg)
    directions = [tx, *settings.more_tx]
    if not settings.more_tx and settings.tx_directions > 1:
        directions = yield from _strongest_azimuths(visit, settings, replace(best, tx=tx))
    rx = site.rx or Aim(best.rx.az_deg)
    starts = [Pointing(each, rx) for each in directions]
    yield from visit.measure(
        rx_sweeps(starts, settings.rx_tilts_deg, settings.step_deg), "RX sweeps"
    )
    return (yield from visit.leave(tx_directions=directions))


def _strongest_azimuths(visit: Visit, settings: Umi28, start: Pointing) -> Plan[list[Aim]]:
    """Those of `start` and the next strongest. Among silent ones, its neighbours come first."""
    search, candidates = visit.search(End.TX), full_turn(End.TX, start, settings.step_deg)
    for peak in (each.pointing for each in visit.peaks[1:]):
        candidates.append(replace(peak, tx=Aim(peak.tx.az_deg, start.tx.el_deg)))
    readings = [Reading(candidate, None) for candidate in candidates]
    if search.is_motorized:
        readings = yield from search.look(candidates)
    first, *others = readings
    others.sort(key=lambda each: (-each.power_dbm, each.pointing.tx.separation_deg(start.tx)))
    half_step_deg = start.tx.separation_deg(start.turned(End.TX, settings.step_deg / 2).tx)
    chosen = distinct_departures([first, *others], 1.5 * half_step_deg, settings.tx_directions)
    return [pointing.tx for pointing in chosen]


PROCEDURE = Procedure(umi_28, Umi28)
