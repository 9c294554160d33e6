"""`rooftop`: a ground transmitter, and a receiver on a roof that stands in for a satellite."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from pydantic import Field

from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._search import is_heard
from sounder_ctl.procedures._site import Facts, Step, Sweep, Tilt, Tilts, Visit, full_turn
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import Context, Plan, refuse_too_many

_SEARCH_STEP_BEAMS = 2.0


class Rooftop(Sweep):
    step_deg: Step = 8.0
    tx_elevations_deg: Tilts = Field((0.0, 8.0, 16.0, 24.0, 32.0), description="From level")
    rx_search_deg: float = Field(
        32.0, ge=0, le=180, description="Either side of boresight; 0 holds the RX on it"
    )
    elevation_deg: Tilt | None = Field(
        None, description="Of the RX seen from the TX, roughly, if boresight is searched for"
    )
    boresight_only: bool = Field(False, description="For a clear reference link")


def rooftop(settings: Rooftop, context: Context) -> Plan[Facts]:
    """Record boresight, then sweep the TX at five elevations with the RX on its best direction."""
    visit = Visit(settings, context, settings.elevation_deg)
    yield from visit.arrive()
    boresight = yield from visit.find_boresight()
    yield from visit.measure([boresight], "boresight")
    if not settings.boresight_only:
        pointings = _tx_turns(boresight, settings.tx_elevations_deg, settings.step_deg)
        if settings.rx_search_deg:
            pointings = yield from _with_best_rx(visit, settings, context, boresight, pointings)
        yield from visit.measure(pointings, "TX sweeps")
    return (yield from visit.leave())


def _tx_turns(start: Pointing, elevations_deg: Sequence[float], step_deg: float) -> list[Pointing]:
    rows = [replace(start, tx=Aim(start.tx.az_deg, el)) for el in dict.fromkeys(elevations_deg)]
    return [pointing for row in rows for pointing in full_turn(End.TX, row, step_deg)]


def _with_best_rx(
    visit: Visit, settings: Rooftop, context: Context, boresight: Pointing, wanted: list[Pointing]
) -> Plan[list[Pointing]]:
    """Find the paths once, coarsely, and give each TX pointing the RX aim of its strongest."""
    search = visit.search(End.TX, End.RX)
    if not search.is_motorized:
        visit.warn("Without two motorized gimbals there is no search: the RX stays on boresight.")
        return wanted
    tx_step_deg, rx_step_deg = (
        _SEARCH_STEP_BEAMS * context.rig.cart(end).horn.beamwidth_deg for end in End
    )
    low_deg, high_deg = min(settings.tx_elevations_deg), max(settings.tx_elevations_deg)
    rows = round((high_deg - low_deg) / tx_step_deg)
    elevations_deg = [low_deg + (high_deg - low_deg) * n / max(rows, 1) for n in range(rows + 1)]
    reach = math.floor(settings.rx_search_deg / rx_step_deg + 1e-6)
    refuse_too_many(
        (2 * reach + 1) * 3 * len(elevations_deg) * 360 / tx_step_deg,
        "With beams this narrow the RX search is too long. Lower rx_search_deg.",
    )
    fan = [
        boresight.turned(End.RX, across * rx_step_deg).tilted(End.RX, up * rx_step_deg)
        for up, across in product((0, 1, -1), range(-reach, reach + 1))
    ]
    # The direct path is known first, so that its leakage is not taken for reflections.
    (direct,) = yield from search.look([boresight])
    search.peaks = [direct] if is_heard(direct) else []
    yield from search.among(
        [each for start in fan for each in _tx_turns(start, elevations_deg, tx_step_deg)]
    )

    def aimed(pointing: Pointing) -> Pointing:
        options = [(peak, replace(pointing, rx=peak.pointing.rx)) for peak in search.peaks]
        return max(options, key=lambda each: search.leak_dbm(*each))[1] if options else pointing

    return [aimed(pointing) for pointing in wanted]


PROCEDURE = Procedure(rooftop, Rooftop)
