"""`local-area`: one TX, and the `umi` sweeps at RX sites around a rectangle."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import ONE_OR_MORE
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Facts, Visit
from sounder_ctl.procedures.umi import RxSweeps, sweep_departures
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.plan import Context, Plan, Reading
from sounder_ctl.schema.site import Site

MAX_SITES = 1000

_LOST_DB = 6.0


class LocalArea(RxSweeps):
    length_m: float = Field(39.0, gt=0, le=1e5, description="The side that starts at RX1")
    width_m: float = Field(12.0, ge=0, le=1e5, description="0 makes a straight route")
    spacing_m: float = Field(3.0, ge=0.001)
    heading_deg: float = Field(0.0, description="True azimuth of the first side")
    clockwise: bool = True
    first: int = Field(1, ge=1, description="The first site to measure")
    last: int | None = Field(None, ge=1)
    blocked: Annotated[tuple[int, ...], ONE_OR_MORE] | None = Field(
        None, max_length=MAX_SITES, description="Numbers of the NLOS sites; the rest are LOS"
    )


def local_area(settings: LocalArea, context: Context) -> Plan[Facts]:
    """Walk the RX round a rectangle, with the sweeps of umi at each site."""
    stops = [replace(context, site=site) for site in _sites(settings, context.site)]
    visits = [Visit(settings, stop) for stop in stops]
    setups = [visit.arrangement() for visit in visits]
    yield from visits[0].timing_check("before")
    known: list[Reading] = []
    sites = []
    for stop, visit, setup in zip(stops, visits, setups, strict=True):
        site, is_first = stop.site, visit is visits[0]
        where = "" if is_first else f"Only the RX moves, {settings.spacing_m:g} m along the route."
        yield replace(
            setup,
            rx_position_m=site.rx_position_m,
            line_of_sight=site.line_of_sight,
            advice=f"{where} {setup.advice}".strip(),
        )
        wanted = 1 if context.site.tx else settings.tx_directions
        known = yield from _follow(visit, known, wanted, is_first)
        directions = yield from sweep_departures(visit, settings, stop, wanted)
        sites.append({"name": site.name, **visit.facts(), "tx_directions": directions})
    yield from visits[-1].timing_check("after")
    warnings = [
        f"{stop.site.name}: {text}"
        for stop, visit in zip(stops, visits, strict=True)
        for text in visit.warnings
    ]
    return {"sites": sites, "outage": all(each["outage"] for each in sites), "warnings": warnings}


def _follow(visit: Visit, known: list[Reading], wanted: int, is_first: bool) -> Plan[list[Reading]]:
    """Climb from the last site's paths, and search afresh only if the best has faded."""
    search = visit.search(End.TX, End.RX)
    for peak in known[: wanted + 1]:
        yield from search.climb(peak.pointing)
    lost_db = _LOST_DB if search.is_motorized else math.inf
    if search.peaks and search.peaks[0].power_dbm > known[0].power_dbm - lost_db:
        visit.take_peaks(search)
        visit.compare_with_geometry(visit.best)
        return visit.peaks
    best = yield from visit.find_best(fewest_layers=2 if wanted > 1 else 0)
    return visit.peaks or ((yield from search.look([best])) if is_first else [])


def _sites(settings: LocalArea, given: Site) -> Iterator[Site]:
    """The given site is RX1. Its directions and distance hold only for the first one measured."""
    length_m, width_m = settings.length_m, settings.width_m
    around = math.ceil(2 * (length_m + width_m) / settings.spacing_m - 1e-6)
    count = around if width_m else math.floor(length_m / settings.spacing_m + 1e-6) + 1
    last = settings.last or count
    if count > MAX_SITES:
        raise InputError(f"The route has {count} sites, past the limit of {MAX_SITES}.")
    if not settings.first <= last <= count or not all(
        1 <= number <= count for number in settings.blocked or ()
    ):
        raise InputError(f"The route's sites are 1 to {count}. Check first, last and blocked.")
    for number in range(settings.first, last + 1):
        changes: dict[str, object] = {"name": f"{given.name} RX{number}".strip()}
        if given.rx_position_m:
            east_m, north_m = _offset_m(settings, (number - 1) * settings.spacing_m)
            start = given.rx_position_m
            changes["rx_position_m"] = round(start[0] + east_m, 3), round(start[1] + north_m, 3)
        if settings.blocked is not None:
            changes["line_of_sight"] = number not in settings.blocked
        if number > settings.first:
            changes |= {"tx": None, "rx": None}
        if number > settings.first or (number > 1 and given.boresight):
            changes["distance_m"] = None
        yield given.model_copy(update=changes)


def _offset_m(settings: LocalArea, walked_m: float) -> tuple[float, float]:
    east_m = north_m = 0.0
    for corners, side_m in enumerate(2 * [settings.length_m, settings.width_m]):
        heading = math.radians(settings.heading_deg + corners * (90 if settings.clockwise else -90))
        stretch_m = min(side_m, walked_m)
        east_m += stretch_m * math.sin(heading)
        north_m += stretch_m * math.cos(heading)
        walked_m -= stretch_m
    return east_m, north_m


PROCEDURE = Procedure(local_area, LocalArea)
