"""What the sweeps share: full turns, the best pointing pair, timing checks and the outage."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from sounder_ctl.procedures._bench import (
    MAX_LIST,
    ONE_OR_MORE,
    Averages,
    Distance,
    Pad,
    free_space_dbm,
    pad_for,
    require_far_field,
)
from sounder_ctl.procedures._search import MAX_LAYERS, Search, is_heard, threshold_dbm
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Reading, Setup, refuse_too_many
from sounder_ctl.schema.radio import MAX_AVERAGES
from sounder_ctl.schema.record import Role
from sounder_ctl.schema.settings import Settings
from sounder_ctl.schema.site import AimSetting, Polarization


def _listed_aims(value: Any) -> Any:
    """One direction, as `"90,0"` or `[90, 0]`, stands for a list of one."""
    is_pair = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    return [value] if is_pair or isinstance(value, str) else value


Facts = dict[str, Any]
Step = Annotated[float, Field(ge=0.1, le=360)]
Tilt = Annotated[float, Field(ge=-90, le=90)]
Tilts = Annotated[tuple[Tilt, ...], ONE_OR_MORE, Field(min_length=1, max_length=MAX_LIST)]

Aims = Annotated[tuple[AimSetting, ...], BeforeValidator(_listed_aims), Field(max_length=MAX_LIST)]


class Sweep(Settings):
    averages: Averages = None
    pad_db: Pad = None
    search_averages: int = Field(4, ge=1, le=MAX_AVERAGES, description="In each PDP of a search")
    search_layers: int = Field(
        MAX_LAYERS, ge=1, le=MAX_LAYERS, description="Fewer is quicker, and misses more"
    )
    timing_check_m: Distance | None = Field(
        None, description="A clear path of this length, before and after, makes delays absolute"
    )


def full_turn(end: End, start: Pointing, step_deg: float) -> list[Pointing]:
    """Where the step does not divide 360°, the last is short."""
    return [start.turned(end, n * step_deg) for n in range(math.ceil(360 / step_deg - 1e-6))]


def rx_sweeps(
    starts: Iterable[Pointing], tilts_deg: Iterable[float], step_deg: float
) -> list[Pointing]:
    """From each start, turn the RX once at each tilt from its elevation there."""
    rows = dict.fromkeys(start.tilted(End.RX, tilt) for start, tilt in product(starts, tilts_deg))
    refuse_too_many(len(rows) * 360 / step_deg)
    return [pointing for row in rows for pointing in full_turn(End.RX, row, step_deg)]


def distinct_departures(peaks: Iterable[Reading], apart_deg: float, most: int) -> list[Pointing]:
    """The first of `peaks` whose TX directions are all more than `apart_deg` from each other."""
    chosen: list[Pointing] = []
    for pointing in (peak.pointing for peak in peaks):
        if all(pointing.tx.separation_deg(each.tx) > apart_deg for each in chosen):
            chosen.append(pointing)
    return chosen[:most]


class Visit:
    """One stay at a site, from `arrive` to `leave`. It gathers the facts that the plan returns."""

    def __init__(self, settings: Sweep, context: Context, rise_deg: float | None = None) -> None:
        self._rise_deg = rise_deg
        self._settings, self._context = settings, context
        self._rig, self._site = context.rig, context.site
        self._heard = False
        self._threshold_dbm = self._sure_dbm = math.inf
        self.best = self.expected
        self.peaks: list[Reading] = []
        """What a search found, strongest first."""
        self.warnings: list[str] = []

    @property
    def expected(self) -> Pointing:
        """The pair as given, completed from the geometry as far as that is known."""
        site, line = self._site, self._site.boresight
        if line is None:
            rise = 0.0
            if site.distance_m and site.tx_height_m is not None and site.rx_height_m is not None:
                rise = max(-1.0, min(1.0, (site.rx_height_m - site.tx_height_m) / site.distance_m))
            tx = site.tx or (site.rx.opposite() if site.rx else None)
            tx = tx or Aim(0.0, self._rise_deg or round(math.degrees(math.asin(rise)), 1))
            line = Pointing(tx, tx.opposite())
        return Pointing(site.tx or line.tx, site.rx or line.rx)

    def arrive(self, polarization: Polarization | None = None) -> Plan[None]:
        setup = self.arrangement(polarization)
        yield from self.timing_check("before")
        yield setup

    def set_up(self, polarization: Polarization | None = None) -> Plan[None]:
        yield self.arrangement(polarization)

    def arrangement(self, polarization: Polarization | None = None) -> Setup:
        """A short clear link gets a pad, since the attenuator cannot protect the front end."""
        site, rig, setup = self._site, self._rig, self._context.at_site(polarization)
        pad_db, advice = self._settings.pad_db, ""
        clear_dbm = free_space_dbm(rig, setup.distance_m) if setup.distance_m else -math.inf
        if site.line_of_sight and setup.distance_m:
            pad_db = pad_for(rig, clear_dbm, pad_db)
        elif site.line_of_sight is None and clear_dbm - (pad_db or 0) >= rig.radio.compression_dbm:
            advice = (
                f"If this path is clear, the front end gets {clear_dbm - (pad_db or 0):.0f} dBm, "
                "which is too much. With --los, a pad is asked for."
            )
            self.warn(advice)
        return replace(setup, pad_db=pad_db or 0.0, advice=advice)

    def search(self, *free: End) -> Search:
        averages, layers = self._settings.search_averages, self._settings.search_layers
        return Search(self._rig, free, averages, layers, self._context.abilities.can_scan)

    def find_best(self, fewest_layers: int = 0) -> Plan[Pointing]:
        """The pair as given, or else the strongest.

        A clear path is only climbed, unless `fewest_layers` asks for a look all round.
        """
        site, expected = self._site, self.expected
        free = [end for end, given in zip(End, (site.tx, site.rx), strict=True) if given is None]
        if free:
            search = self.search(*free)
            if site.line_of_sight and (site.boresight or len(free) == 1):
                yield from search.climb(expected)
            if not search.peaks or (fewest_layers and search.is_motorized):
                yield from search.everywhere(expected, fewest_layers)
            self.take_peaks(search)
        self.compare_with_geometry(self.best)
        return self.best

    def find_boresight(self) -> Plan[Pointing]:
        """The straight line between the antennas, even through walls; if unknown, the best pair."""
        site = self._site
        if site.tx or site.rx or site.boresight:
            self.compare_with_geometry(self.best)
            return self.best
        if not site.line_of_sight:
            self.warn("With neither positions nor --tx, the strongest pair stands for boresight.")
        return (yield from self.find_best())

    def take_peaks(self, search: Search) -> None:
        self.peaks = search.peaks
        if search.peaks:
            self.best = search.peaks[0].pointing
            return
        self._sure_dbm = search.sure_dbm
        self.warn(
            "The search found no signal, so the sweeps start from the geometry. A search can "
            "miss a weak or steep path: try --tx and --rx, or umi-exhaustive."
        )

    def compare_with_geometry(self, pair: Pointing) -> None:
        if not self._site.line_of_sight:
            return
        line = self._site.boresight
        for end in End if line else [End.RX]:
            aim, wanted = pair.of(end), line.of(end) if line else pair.tx.opposite()
            off_deg = aim.separation_deg(wanted)
            if off_deg > self._rig.cart(end).horn.beamwidth_deg / 2:
                self.warn(
                    f"The boresight pair disagrees with the geometry: the {end.upper()} points at "
                    f"{aim}, {off_deg:.1f}° from {wanted}. Check that the mounts are level, "
                    "their headings from true north, and the site's positions."
                )

    def measure(
        self,
        pointings: Sequence[Pointing],
        label: str,
        averages: int | None = None,
        snapshots: int = 0,
    ) -> Plan[list[Reading]]:
        # A pair that is only a guess may be silent, and then the engine's choice is better.
        known = self.peaks or (self._site.tx and self._site.rx)
        readings = yield Measure(
            pointings,
            label,
            averages=averages or self._settings.averages,
            reference=self.best if known else None,
            snapshots=snapshots,
        )
        self._heard = self._heard or any(map(is_heard, readings))
        self._threshold_dbm = min([self._threshold_dbm, *map(threshold_dbm, readings)])
        return readings

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def leave(self, **more: Any) -> Plan[Facts]:
        yield from self.timing_check("after")
        return self.facts() | more | {"warnings": self.warnings}

    def facts(self) -> Facts:
        measured = math.isfinite(self._threshold_dbm)
        facts: Facts = {"best": self.best, "outage": measured and not self._heard}
        if measured and self._context.calibration:
            limit_db = self._rig.path_loss_db(self._threshold_dbm, self._site.polarization)
            facts["largest_measurable_loss_db"] = round(limit_db, 1)
            if math.isfinite(self._sure_dbm):
                sure_db = self._rig.path_loss_db(self._sure_dbm, self._site.polarization)
                facts["searched_to_loss_db"] = round(sure_db, 1)
        return facts

    def timing_check(self, when: str) -> Plan[None]:
        if (distance_m := self._settings.timing_check_m) is None:
            return
        require_far_field(self._rig, distance_m)
        yield Setup(
            "bench",
            distance_m=distance_m,
            pad_db=pad_for(self._rig, free_space_dbm(self._rig, distance_m)),
            advice="This is a timing check: measure the distance to 3 cm, and keep both clocks "
            "and both codes running while the carts move.",
        )
        (reading,) = yield Measure([FACING], f"timing {when}", Role.TIMING)
        if not is_heard(reading):
            self.warn(f"The timing check {when} the site saw no signal.")
