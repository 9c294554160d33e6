"""Aiming by hand: stand at a site, jog, climb to the peak, and take it as boresight."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from sounder_ctl.base.errors import InputError
from sounder_ctl.engine.arranging import instructions, with_mounts
from sounder_ctl.engine.live import Look
from sounder_ctl.instruments.connection import wait_for_all
from sounder_ctl.procedures._search import Search, is_heard
from sounder_ctl.procedures._site import Sweep, Visit
from sounder_ctl.schema.angles import Aim, End, Pointing, wrapped_deg
from sounder_ctl.schema.plan import Context, Measure, Plan, Prompt, Reading, Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig import MANUAL, Rig
from sounder_ctl.schema.site import Site
from sounder_ctl.station.station import Station


def setup_at(rig: Rig, site: Site) -> Setup:
    """As a sweep there would ask for it, with a pad on a short clear link."""
    context = Context(rig, site)
    return with_mounts(Visit(Sweep(), context).arrangement(), context)


def arrange(station: Station, setup: Setup, site: Site, before: Setup | None) -> None:
    """Have the operator arrange `setup`, with the transmitter off."""
    instruments = station.instruments
    station.connect()
    wait_for_all(instruments.clock, instruments.signals.transmit(False))
    where = setup.located(site) if setup.place == "site" else None
    # A change of heading here is no remount in mid-sweep, so it gets the whole instructions.
    before = before and replace(before, tx_mount=setup.tx_mount, rx_mount=setup.rx_mount)
    instruments.ask(Prompt(instructions(setup, before), setup, where))
    for end, positioner in instruments.positioners.items():
        positioner.mount = setup.mount(end)


def go_to(station: Station, pointing: Pointing) -> None:
    """An end with no gimbal must already point there."""
    aims = {}
    for end, positioner in station.instruments.positioners.items():
        positioner.require_reach(pointing.of(end))
        aims[end] = pointing.of(end) if positioner.connection else None
    station.point(aims[End.TX], aims[End.RX])


def jog(station: Station, end: End, right_deg: float, up_deg: float) -> None:
    moved = station.instruments.pointing.turned(end, right_deg).tilted(end, up_deg).of(end)
    # Rounding keeps the encoder's error from adding up over many jogs.
    aim = Aim(round(moved.az_deg, 1), round(moved.el_deg, 1))
    station.point(*((aim, None) if end is End.TX else (None, aim)))


def find_peak(station: Station, look: Callable[[], Look], turning: End) -> Pointing:
    """Climb from the present pointing and stay on top. With only noise, first turn one end round.

    `look` takes a profile where the horns point.
    """
    instruments = station.instruments
    rig, start = instruments.rig, instruments.pointing
    free = [end for end in End if (table := rig.cart(end).gimbal) and table.driver != MANUAL]
    if not free:
        raise InputError("Finding the peak needs a motorized gimbal. Aim by the read-out instead.")
    turning = turning if turning in free else free[0]
    climb, around = (Search(rig, ends, rig.radio.averages) for ends in (free, [turning]))
    summits: list[Reading] = []

    def plan() -> Plan[None]:
        top = yield from climb.climb(start)
        if not is_heard(top):
            yield from around.everywhere(start)
            top = (yield from climb.climb(around.peaks[0].pointing)) if around.peaks else top
        summits.extend(filter(is_heard, [top]))

    def read(pointing: Pointing) -> Reading:
        if not instruments.reaches(pointing):
            return Reading(pointing, None)
        go_to(station, pointing)
        seen = look()
        profile = (seen.pdp.shape, seen.detection, seen.attenuation_db)
        record = Record(0, Role.SEARCH, pointing, seen.pointing, *profile, 0.0, "")
        return Reading(pointing, record, seen.offset_db)

    steps = plan()
    with suppress(StopIteration):
        request = next(steps)
        while isinstance(request, Measure):
            request = steps.send([read(pointing) for pointing in request.pointings])
    go_to(station, summits[0].pointing if summits else start)
    if not summits:
        raise InputError(
            f"A full turn of the {turning.upper()} heard only noise. Aim the other end by eye, "
            "or start a sweep, which searches with both."
        )
    return summits[0].pointing


def as_boresight(station: Station, site: Site, bearing_deg: float | None = None) -> Site:
    """`site`, with the present pointing as its best.

    `bearing_deg` is the RX's true azimuth from the TX on a clear path. It corrects both headings.
    """
    changes: dict[str, object] = {}
    for end, positioner in station.instruments.positioners.items():
        aim = positioner.aim
        azimuth_deg = round(aim.az_deg, 1)
        if bearing_deg is not None:
            azimuth_deg = bearing_deg + (180.0 if end is End.RX else 0.0)
            heading_deg = positioner.mount.heading_deg + wrapped_deg(azimuth_deg - aim.az_deg)
            changes[f"{end}_heading_deg"] = round(heading_deg, 2) % 360
        changes[end] = Aim(azimuth_deg, round(aim.el_deg, 1))
    return site.model_copy(update=changes)
