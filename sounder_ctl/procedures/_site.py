"""What the sweeps share: full turns, the best pointing pair, timing checks and the outage."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from pydantic import Field

from sounder_ctl.procedures._bench import (
    MAX_LIST,
    ONE_OR_MORE,
    Averages,
    Distance,
    free_space_dbm,
    pad_for,
    require_far_field,
)
from sounder_ctl.procedures._search import Search, is_heard, strongest
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Reading, Setup
from sounder_ctl.schema.radio import MAX_AVERAGES
from sounder_ctl.schema.record import Role
from sounder_ctl.schema.settings import Settings
from sounder_ctl.schema.site import Polarization

Facts = dict[str, Any]
Step = Annotated[float, Field(ge=0.1, le=360)]
Tilt = Annotated[float, Field(ge=-90, le=90)]
Tilts = Annotated[tuple[Tilt, ...], ONE_OR_MORE, Field(min_length=1, max_length=MAX_LIST)]


class Sweep(Settings):
    averages: Averages = None
    search_averages: int = Field(4, ge=1, le=MAX_AVERAGES, description="In each PDP of a search")
    timing_check_m: Distance | None = Field(
        None, description="A clear path of this length, before and after, makes delays absolute"
    )


def full_turn(end: End, start: Pointing, step_deg: float) -> list[Pointing]:
    """Where the step does not divide 360°, the last is short."""
    return [start.turned(end, n * step_deg) for n in range(math.ceil(360 / step_deg - 1e-6))]


def rx_sweeps(start: Pointing, tilts_deg: Iterable[float], step_deg: float) -> list[Pointing]:
    """Turn the RX once at each tilt from its elevation in `start`."""
    rows = dict.fromkeys(start.tilted(End.RX, tilt_deg) for tilt_deg in tilts_deg)
    return [pointing for row in rows for pointing in full_turn(End.RX, row, step_deg)]


class Visit:
    """One stay at a site, from `arrive` to `leave`. It gathers the facts that the plan returns."""

    def __init__(self, settings: Sweep, context: Context) -> None:
        self._settings, self._context = settings, context
        self._rig, self._site = context.rig, context.site
        self._heard = False
        self._threshold_dbm = math.inf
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
            tx = tx or Aim(0.0, math.degrees(math.asin(rise)))
            line = Pointing(tx, tx.opposite())
        return Pointing(site.tx or line.tx, site.rx or line.rx)

    def arrive(self, polarization: Polarization | None = None) -> Plan[None]:
        yield from self._timing_check("before")
        yield from self.set_up(polarization)

    def set_up(self, polarization: Polarization | None = None) -> Plan[None]:
        """A short clear link gets a pad, since the attenuator cannot protect the front end."""
        site, rig, setup = self._site, self._rig, self._context.at_site(polarization)
        pad_db = self._settings_pad_db()
        if pad_db == 0 and site.line_of_sight is None and setup.distance_m:
            clear_dbm = free_space_dbm(rig, setup.distance_m)
            if clear_dbm >= rig.radio.compression_dbm:
                self.warn(
                    f"If this path is clear, the front end gets {clear_dbm:.0f} dBm and "
                    "compresses. Give the site's line_of_sight, and a pad is asked for."
                )
        yield Setup("site", setup.site, setup.distance_m, setup.polarization, pad_db=pad_db)

    def _settings_pad_db(self) -> float:
        site = self._site
        if not (site.line_of_sight and site.separation_m):
            return 0.0
        return pad_for(self._rig, free_space_dbm(self._rig, site.separation_m))

    def find_best(self, others_too: bool = False) -> Plan[Pointing]:
        """The pair as given, or else the strongest. `others_too` looks all round in any case."""
        site, expected = self._site, self.expected
        free = [end for end, given in zip(End, (site.tx, site.rx), strict=True) if given is None]
        if free:
            search = Search(self._rig, free, self._settings.search_averages)
            if site.line_of_sight and (site.boresight or len(free) == 1):
                yield from search.climb(expected)
            if others_too or not search.peaks:
                search.require_motors()
                yield from search.everywhere(expected, fewest_layers=2 if others_too else 1)
            self.peaks = search.peaks
            if not search.peaks:
                self.warn(
                    "The search found no signal, and the sweeps start from the geometry. It is "
                    "coarse, and can miss a weak path: try --tx and --rx, or umi-exhaustive."
                )
        self.best = self.peaks[0].pointing if self.peaks else expected
        self.compare_with_geometry(self.best)
        return self.best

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
        self, pointings: Sequence[Pointing], label: str, averages: int | None = None
    ) -> Plan[list[Reading]]:
        # A pair that is only a guess may be silent, and then the engine's choice is better.
        known = self.peaks or (self._site.tx and self._site.rx)
        readings = yield Measure(
            pointings,
            label,
            averages=averages or self._settings.averages,
            reference=self.best if known else None,
        )
        self._heard = self._heard or any(map(is_heard, readings))
        for reading in readings:
            if reading.record:
                threshold_dbm = reading.record.detection.threshold_db + reading.offset_db
                self._threshold_dbm = min(self._threshold_dbm, threshold_dbm)
        if not known and readings and is_heard(top := strongest(readings)):
            self.best, self.peaks = top.pointing, [top]
        return readings

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def leave(self, **more: Any) -> Plan[Facts]:
        yield from self._timing_check("after")
        measured = math.isfinite(self._threshold_dbm)
        facts = {"best": self.best, "outage": measured and not self._heard, **more}
        if measured and self._context.calibration:
            limit_db = self._rig.path_loss_db(self._threshold_dbm, self._site.polarization)
            facts["largest_measurable_loss_db"] = round(limit_db, 1)
        return facts | {"warnings": self.warnings}

    def _timing_check(self, when: str) -> Plan[None]:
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
