"""`indoor-16`: the office procedure, eight sweeps in each of two polarizations."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from sounder_ctl.procedures._bench import ONE_OR_MORE, crossed
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._search import TIE_DB, first_of_the_strongest, is_heard
from sounder_ctl.procedures._site import Facts, Sweep, Visit, full_turn
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import Context, Plan, Reading
from sounder_ctl.schema.site import AimSetting, Polarization

_SWEEPS = 8


class Indoor16(Sweep):
    step_deg: float = Field(8.0, ge=0.1, le=90)
    tilt_deg: float = Field(8.0, gt=0, le=90, description="Above and below boresight")
    polarizations: Annotated[tuple[Polarization, ...], ONE_OR_MORE] = Field(
        (), max_length=4, description="Absent, the site's, then with the RX twisted"
    )
    second_tx: AimSetting | None = Field(None, description="For sweep 7, instead of choosing it")
    choose_afresh: bool = Field(False, description="Choose sweeps 15 and 16 anew, not as 7 and 8")


@dataclass(frozen=True)
class _Choices:
    second_tx: Aim
    tx_tilt_deg: float


def indoor_16(settings: Indoor16, context: Context) -> Plan[Facts]:
    """Make eight sweeps about boresight, then the same eight cross-polarized."""
    visit, own = Visit(settings, context), context.site.polarization
    first, *others = settings.polarizations or (own, crossed(own))
    yield from visit.arrive(first)
    boresight = yield from visit.find_boresight()
    chosen = yield from _eight_sweeps(visit, settings, boresight, 0, None)
    for count, polarization in enumerate(others, 1):
        yield from visit.set_up(polarization)
        kept = None if settings.choose_afresh else chosen
        yield from _eight_sweeps(visit, settings, boresight, count * _SWEEPS, kept)
    return (yield from visit.leave(second_tx=chosen.second_tx, tx_tilt_deg=chosen.tx_tilt_deg))


def _eight_sweeps(
    visit: Visit, settings: Indoor16, boresight: Pointing, done: int, chosen: _Choices | None
) -> Plan[_Choices]:
    def sweep(number: int, end: End, start: Pointing) -> Plan[list[Reading]]:
        return visit.measure(full_turn(end, start, settings.step_deg), f"sweep {done + number}")

    tilt_deg = settings.tilt_deg
    yield from sweep(1, End.RX, boresight)
    yield from sweep(2, End.RX, boresight.tilted(End.RX, tilt_deg))
    yield from sweep(3, End.RX, boresight.tilted(End.RX, -tilt_deg))
    above = yield from sweep(4, End.RX, boresight.tilted(End.TX, tilt_deg))
    below = yield from sweep(5, End.RX, boresight.tilted(End.TX, -tilt_deg))
    departures = yield from sweep(6, End.TX, boresight)
    chosen = chosen or _Choices(
        settings.second_tx or _second_strongest(visit, departures),
        tilt_deg if _total_mw(above) > _total_mw(below) * 10 ** (TIE_DB / 10) else -tilt_deg,
    )
    yield from sweep(7, End.RX, boresight.aimed(End.TX, chosen.second_tx))
    yield from sweep(8, End.TX, boresight.tilted(End.TX, chosen.tx_tilt_deg))
    return chosen


def _total_mw(readings: list[Reading]) -> float:
    return sum(10 ** (reading.power_dbm / 10) for reading in readings)


def _second_strongest(visit: Visit, turn: list[Reading]) -> Aim:
    """The strongest of a full turn, once its peak and one step on each side are left out."""
    peak = turn.index(first_of_the_strongest(turn))
    second = first_of_the_strongest((turn[peak:] + turn[:peak])[2:-1])
    if not is_heard(second):
        visit.warn(f"No second departure was heard, so the TX points at {second.pointing.tx}.")
    return second.pointing.tx


PROCEDURE = Procedure(indoor_16, Indoor16)
