"""Finding the strongest pointing pairs: a coarse lattice, then a climb from each thing seen."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._screening import Screening
from sounder_ctl.propagation.antenna import relative_gain_db
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import Measure, Plan, Reading, Scan
from sounder_ctl.schema.record import Role
from sounder_ctl.schema.rig import MANUAL, Rig


@dataclass(frozen=True)
class _Layer:
    """One pass over both azimuths. Shifts are in lattice steps and tilts in beamwidths."""

    shifts: tuple[float, float]
    tilts: tuple[float, float]
    enough_db: float
    """With this layer, 99 paths in 100 have been seen with less loss than this."""
    patient: bool = False
    """It uses the rig's full averages, and so does all that follows."""


TIE_DB = 0.2
"""Levels this close count as equal, so that noise does not make a plan's choices."""

_STEP_BEAMS = 2.5
# Placed by numerical search, so that each leaves the least loss towards any path within 1.5
# beamwidths of the centre's elevations. The last two are level, where weak paths mostly are.
_LAYERS = (
    _Layer((0.0, 0.0), (-0.75, 0.5), 100.0),
    _Layer((0.5, 0.0), (0.75, 0.25), 62.0),
    _Layer((1.5, 0.0), (-0.75, -1.0), 48.0),
    _Layer((1.0, 0.75), (0.75, -1.0), 37.0),
    _Layer((0.0, 0.75), (0.75, 1.0), 32.0),
    _Layer((0.5, 0.25), (-0.75, 0.75), 28.0),
    _Layer((0.0, 0.5), (0.0, 0.0), 24.0, patient=True),
    _Layer((0.5, 0.25), (0.0, 0.0), 22.0, patient=True),
)
MAX_LAYERS = len(_LAYERS)
_CLIMBS_PER_LAYER = 6
_MOST_ROUNDS = 6
_EXPLAINED_DB = 5.0
_WORTH_CLIMBING_DB = 38.0
_FAINT_DB = 10.0
_SMEAR_BEAMS = 0.4


def strongest(readings: Iterable[Reading]) -> Reading:
    return max(readings, key=lambda reading: reading.power_dbm)


def first_of_the_strongest(readings: Sequence[Reading]) -> Reading:
    least_dbm = strongest(readings).power_dbm - TIE_DB
    return next(reading for reading in readings if reading.power_dbm >= least_dbm)


def is_heard(reading: Reading) -> bool:
    return reading.power_dbm > -math.inf


class Search:
    """A search with the ends in `free`. The other end stays where it is given."""

    def __init__(
        self,
        rig: Rig,
        free: Sequence[End],
        averages: int,
        layers: int = MAX_LAYERS,
        can_scan: bool = False,
    ) -> None:
        self._layers = _LAYERS[:layers]
        self._rig, self._free, self._averages = rig, free, averages
        self._seen: dict[Pointing, Reading] = {}
        self._scans = can_scan and len(free) > 1
        self._glimpses: list[Reading] = []
        """From scans. They are too rough to be steps of a climb."""
        self._climbed: set[Pointing] = set()
        self.peaks: list[Reading] = []
        """The summits found, strongest first."""

    @property
    def is_motorized(self) -> bool:
        gimbals = [self._rig.cart(end).gimbal for end in self._free]
        return all(gimbal and gimbal.driver != MANUAL for gimbal in gimbals)

    def everywhere(self, centre: Pointing, fewest_layers: int = 1) -> Plan[None]:
        """Cover every azimuth, near the elevations of `centre`, as finely as the signal needs."""
        if not self.is_motorized:
            options = " and ".join(f"--{end} AZ,EL" for end in self._free)
            raise InputError(
                f"A search needs motorized gimbals. Find the best pointing by hand; give {options}."
            )
        for count, layer in enumerate(self._layers, 1):
            if layer.patient:
                self._averages = max(self._averages, self._rig.radio.averages)
            lattice = self._lattice(centre, layer)
            yield from self._scan(lattice) if self._scans else self.among(lattice)
            # One free end is cheap to cover in full.
            is_costly = len(self._free) > 1
            if is_costly and count >= fewest_layers and self.headroom_db > layer.enough_db:
                return

    def among(self, pointings: Sequence[Pointing]) -> Plan[None]:
        """Look at `pointings`, and climb from the strongest that no known summit accounts for."""
        yield from self.look(pointings)
        yield from self._climb_the_unexplained()

    def _scan(self, lattice: Sequence[Pointing]) -> Plan[None]:
        """Turn the RX through each row of the lattice. What a turn cannot cover is stepped."""
        rows = {pointing.tx: pointing for pointing in reversed(lattice)}
        self._glimpses += yield Scan(
            list(reversed(rows.values())),
            Screening(self._rig, [0.0], [0.0]).stretch_records(),
            step_deg=360 * len(rows) / len(lattice),
            step_averages=self._averages,
            label="search",
            role=Role.SEARCH,
        )
        yield from self._climb_the_unexplained()

    def _climb_the_unexplained(self) -> Plan[None]:
        for _ in range(_CLIMBS_PER_LAYER):
            if (start := self._most_promising()) is None:
                return
            # A scan hears more than a short look does.
            if self._scans and start.power_dbm < threshold_dbm(start) + _FAINT_DB:
                self._averages = max(self._averages, self._rig.radio.averages)
            yield from self.climb(start.pointing)

    def leak_dbm(self, peak: Reading, pointing: Pointing) -> float:
        """What the horns' patterns let through of a summit's power, at another pointing."""
        level_dbm = peak.power_dbm
        for end in End:
            aim, ray, horn = pointing.of(end), peak.pointing.of(end), self._rig.cart(end).horn
            level_dbm += relative_gain_db(horn, aim.az_deg, aim.el_deg, ray.az_deg, ray.el_deg)
        return float(level_dbm)

    @property
    def headroom_db(self) -> float:
        """How far the best pair is above the threshold of a quiet pointing."""
        if not self.peaks:
            return -math.inf
        return self.peaks[0].power_dbm - min(map(threshold_dbm, self._readings))

    @property
    def sure_dbm(self) -> float:
        """A path this strong, near the centre's elevations, is unlikely to have escaped."""
        return min(map(threshold_dbm, self._readings)) + self._layers[-1].enough_db

    def climb(self, start: Pointing) -> Plan[Reading]:
        """Probe either side on each axis and go to the top of the parabolas, until it stays put."""
        (best,) = (first,) = yield from self.look([start])
        self._climbed.add(start)
        beams = 0.75
        for _ in range(_MOST_ROUNDS):
            centre, axes = best, list(product(self._free, (False, True)))
            probes = yield from self.look(
                [self._moved(centre.pointing, *axis, by) for axis in axes for by in (-beams, beams)]
            )
            if not any(map(is_heard, [centre, *probes])):
                return best
            guess = centre.pointing
            for axis, low, high in zip(axes, probes[::2], probes[1::2], strict=True):
                guess = self._moved(guess, *axis, beams * _vertex(low, centre, high))
            best = strongest([centre, *probes, *(yield from self.look([guess]))])
            if self._beams_apart(best.pointing, centre.pointing) < beams / 2:
                if beams < 0.75:
                    break
                beams = 0.4
            if any(self._is_same(best, peak) for peak in self.peaks):
                return best
        if best.power_dbm < first.power_dbm + TIE_DB:
            best = first
        others = [peak for peak in self.peaks if not self._is_same(peak, best)]
        self.peaks = sorted([*others, best], key=lambda peak: -peak.power_dbm)
        return best

    def look(self, pointings: Sequence[Pointing]) -> Plan[list[Reading]]:
        if new := [each for each in dict.fromkeys(pointings) if each not in self._seen]:
            readings = yield Measure(new, "search", Role.SEARCH, self._averages)
            self._seen.update(zip(new, readings, strict=True))
        return [self._seen[pointing] for pointing in pointings]

    def _lattice(self, centre: Pointing, layer: _Layer) -> list[Pointing]:
        def aims(end: End, shift: float, tilt: float) -> list[Aim]:
            if end not in self._free:
                return [centre.of(end)]
            count = math.ceil(360 / (_STEP_BEAMS * self._width_deg(end)))
            first = centre.tilted(end, tilt * self._width_deg(end))
            return [first.turned(end, 360 * (n + shift) / count).of(end) for n in range(count)]

        (tx_shift, rx_shift), (tx_tilt, rx_tilt) = layer.shifts, layer.tilts
        return [
            Pointing(tx, rx)
            for row, tx in enumerate(aims(End.TX, tx_shift, tx_tilt))
            for rx in aims(End.RX, rx_shift + row % 2 / 2, rx_tilt)
        ]

    def _most_promising(self) -> Reading | None:
        """The strongest thing seen that no known summit accounts for."""
        least_dbm = self.peaks[0].power_dbm - _WORTH_CLIMBING_DB if self.peaks else -math.inf
        heard = [each for each in self._readings if each.power_dbm > least_dbm]
        for reading in sorted(heard, key=lambda each: -each.power_dbm):
            if reading.pointing not in self._climbed and not self._is_explained(reading):
                return reading
        return None

    @property
    def _readings(self) -> list[Reading]:
        return [*self._seen.values(), *self._glimpses]

    def _is_explained(self, reading: Reading) -> bool:
        smear_deg = _SMEAR_BEAMS * self._width_deg(End.RX)
        turns_deg = (0.0,) if reading.pointing in self._seen else (0.0, -smear_deg, smear_deg)
        passed = [reading.pointing.turned(End.RX, turn_deg) for turn_deg in turns_deg]
        return any(
            self._is_same(reading, peak)
            or reading.power_dbm < max(self.leak_dbm(peak, each) for each in passed) + _EXPLAINED_DB
            for peak in self.peaks
        )

    def _is_same(self, lesser: Reading, summit: Reading) -> bool:
        near = self._beams_apart(lesser.pointing, summit.pointing) < 0.75
        return near and lesser.power_dbm <= summit.power_dbm

    def _beams_apart(self, one: Pointing, other: Pointing) -> float:
        return max(one.of(e).separation_deg(other.of(e)) / self._width_deg(e) for e in End)

    def _width_deg(self, end: End) -> float:
        return min(self._rig.cart(end).horn.beamwidth_deg, 60.0)

    def _moved(self, pointing: Pointing, end: End, tilting: bool, beams: float) -> Pointing:
        # Tenths of a degree keep a replay the same on a machine whose last digits differ.
        by_deg = beams * self._width_deg(end)
        if tilting:
            return pointing.tilted(end, round(by_deg, 1))
        narrowing = max(math.cos(math.radians(pointing.of(end).el_deg)), 0.1)
        return pointing.turned(end, round(by_deg / narrowing, 1))


def threshold_dbm(reading: Reading) -> float:
    record = reading.record
    return record.detection.threshold_db + reading.offset_db if record else math.inf


def _vertex(low: Reading, middle: Reading, high: Reading) -> float:
    """Where three levels peak, in steps from the middle. A Gaussian beam is a parabola in dB."""
    if low.record is None or middle.record is None or high.record is None:
        return 0.0
    a, b, c = (r.power_dbm if is_heard(r) else threshold_dbm(r) - 3 for r in (low, middle, high))
    if (curvature := 2 * b - a - c) <= 0:
        return math.copysign(1.0, c - a)
    return max(-2.0, min(2.0, (c - a) / (2 * curvature)))
