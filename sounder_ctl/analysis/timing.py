"""One delay axis for a run whose clocks drift, from repeated looks at the same pointings.

A repeated look's shift is the clock offset at its time, plus a constant for its pointing. The
offset is a constant for each epoch, a drift rate, and wander. All of these are Gaussian, so one
linear solution interpolates, extrapolates, ties epochs and pointings, and gives its own error.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.analysis.circle import Floats, after_widest_gap, wrapped
from sounder_ctl.propagation.free_space import flight_time_ns
from sounder_ctl.schema.pdp import Peak, from_db
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role

MAX_VISITS = 600
"""More are thinned evenly."""
DIRECT_WITHIN_DB = 25.0
"""A clear link's direct path is the first that comes this close to the strongest."""

_MATCHED_PEAKS = 8
_KNOWN_LENGTH = "known length"
# Standard deviations before any visit. The first two are so wide that they decide nothing.
_CONSTANT_NS = 1e3
_RATE_NS_PER_H = 300.0
_RATE_CHANGE_NS_PER_H = 10.0
# Wander after one hour, as random walks of the offset and of the rate. The visits choose a scale.
_OFFSET_WALK_NS, _RATE_WALK_NS_PER_H = 0.3, 5.0
_WANDER_SCALES = (1.0, 3.0, 10.0)
_STRAY_DEVIATIONS = 6.0
_RECORDS_AT_ONCE = 1024


def real_peaks(record: Record) -> list[Peak]:
    """The strongest few, strongest first."""
    peaks = (peak for peak in record.detection.peaks if not peak.ghost)
    return sorted(peaks, key=lambda peak: -peak.power_db)[:_MATCHED_PEAKS]


def best_shift_ns(peaks: Sequence[Peak], template: Sequence[Peak], like: Record) -> float:
    """How much later `peaks` lie than `template`.

    The whole set is matched, since two paths of like power take turns at being the strongest.
    """
    period_ns = like.shape.period_ns
    shifts = np.array([a.delay_ns - b.delay_ns for a in peaks for b in template])
    shared = from_db([min(a.power_db, b.power_db) for a in peaks for b in template])
    unlike_db = np.array([abs(a.power_db - b.power_db) for a in peaks for b in template])
    apart = wrapped(shifts[None, :] - shifts[:, None], period_ns)
    agree = np.abs(apart) <= like.shape.resolution_ns / 2
    best = int((agree @ (shared * from_db(-unlike_db))).argmax())
    return float(shifts[best] + np.average(apart[best], weights=agree[best] * shared))


def direct_delay_ns(delay_ns: Floats, power_db: Floats, period_ns: float) -> float:
    return after_widest_gap(delay_ns[power_db >= power_db.max() - DIRECT_WITHIN_DB], period_ns)


@dataclass(eq=False)
class _Visit:
    record: Record
    target: Hashable
    shift_ns: float
    variance: float
    rough_ns: float = 0.0
    """The clock offset, unwrapped, with the target's constant roughly taken off."""


class DriftTrack:
    """Subtract `shift_ns(record)` from a raw delay, modulo the period, for the common axis.

    Give it accepted records of any roles: it uses visits, timing checks, second looks and the
    first looks that those repeat. Epochs with no target in common fall in separate groups.
    """

    def __init__(self, records: Iterable[Record], setups: Sequence[Setup]) -> None:
        self._visits = _visits(list(records), setups)
        self._groups: dict[int, int] = {}
        self._constants: dict[Hashable, float] = {}
        self.strays = 0
        """Visits left out, since no drift explains them."""
        if not self._visits:
            return
        self._unwrap()
        self._solve()
        while (stray := self._worst_stray()) is not None and self.strays < MAX_VISITS // 20:
            del self._visits[stray]
            self.strays += 1
            self._solve()

    def group(self, record: Record) -> int | None:
        """Delays compare only within a group. None if the record's epoch had no visit."""
        return self._groups.get(record.epoch)

    def shift_ns(self, record: Record) -> float:
        return float(self.shifts_ns([record])[0])

    def shifts_ns(self, records: Sequence[Record]) -> Floats:
        """Zero for a record in no group."""
        if not self._visits:
            return np.zeros(len(records))
        tracked = np.array([record.epoch in self._groups for record in records], bool)
        shifts = [self._clock(*self._when(batch)) @ self._weights for batch in _batches(records)]
        return np.where(tracked, np.concatenate(shifts), 0.0)

    def errors_ns(self, records: Sequence[Record], against: Record) -> Floats:
        """The standard error of each record's shift, less that of `against`."""
        if not self._visits:
            return np.zeros(len(records))
        hour, epoch = self._when([against])
        errors = []
        for hours, epochs in map(self._when, _batches(records)):
            between = self._covariance(hours, epochs, hour, epoch)[:, 0]
            prior = self._variance(hours) + self._variance(hour) - 2 * between
            with_visits = self._clock(hours, epochs) - self._clock(hour, epoch)
            errors.append(self._remaining(prior, with_visits))
        return np.concatenate(errors)

    def zero(self, record: Record) -> tuple[float, float] | None:
        """Where timing checks put zero delay on this record's common axis, and the error."""
        known = np.array([visit.target == _KNOWN_LENGTH for visit in self._visits], bool)
        groups = {self.group(v.record) for v in self._visits if v.target == _KNOWN_LENGTH}
        if self.group(record) not in groups:
            return None
        hour, epoch = self._when([record])
        constant = known * _CONSTANT_NS**2
        prior = self._variance(hour) + _CONSTANT_NS**2
        error_ns = self._remaining(prior, self._clock(hour, epoch) + constant)
        return self._constants[_KNOWN_LENGTH] + float(constant @ self._weights), float(error_ns[0])

    @property
    def drift_ns_per_h(self) -> float | None:
        """None until one target has been seen twice in one epoch."""
        seen = Counter((visit.target, visit.record.epoch) for visit in self._visits)
        if max(seen.values(), default=0) < 2:
            return None
        return float(_RATE_NS_PER_H**2 * self._hours @ self._weights)

    def _unwrap(self) -> None:
        """Walk from visit to visit through shared epochs and targets."""
        waiting, placed = list(self._visits), dict[int, list[_Visit]]()
        target_groups: dict[Hashable, int] = {}
        while waiting:
            linked = (v for v in waiting if v.record.epoch in placed or v.target in target_groups)
            visit = next(linked, waiting[0])
            waiting.remove(visit)
            record = visit.record
            group = self._groups.setdefault(
                record.epoch, target_groups.get(visit.target, record.id)
            )
            target_groups.setdefault(visit.target, group)
            others = placed.setdefault(record.epoch, [])
            near = min(others, key=lambda v: abs(v.record.time_s - record.time_s), default=None)
            expected_ns = near.rough_ns if near else 0.0
            constant_ns = self._constants.setdefault(visit.target, visit.shift_ns - expected_ns)
            change_ns = wrapped(visit.shift_ns - constant_ns - expected_ns, record.shape.period_ns)
            visit.rough_ns = expected_ns + change_ns
            others.append(visit)

    def _solve(self) -> None:
        visits = self._visits
        self._starts_s: dict[int, float] = {}
        for visit in visits:
            self._starts_s.setdefault(visit.record.epoch, visit.record.time_s)
        self._hours, self._epochs = self._when([visit.record for visit in visits])
        numbers = {target: number for number, target in enumerate(self._constants)}
        targets = np.array([numbers[visit.target] for visit in visits])
        fixed = _CONSTANT_NS**2 * (targets[:, None] == targets) + np.diag(
            [visit.variance for visit in visits]
        )
        rough_ns = np.array([visit.rough_ns for visit in visits])
        solutions = []
        # Too few visits cannot tell how much the clocks wander, so the middle scale stands.
        for self._wander in _WANDER_SCALES if len(visits) >= 8 else _WANDER_SCALES[1:2]:
            covariance = self._clock(self._hours, self._epochs) + fixed
            # Over days, rounding would outgrow the visits' own errors.
            lower = np.linalg.cholesky(
                covariance + 1e-14 * covariance.trace() * np.eye(len(visits))
            )
            whitener = np.linalg.inv(lower)
            misfit = np.sum((whitener @ rough_ns) ** 2) + 2 * np.log(np.diag(lower)).sum()
            solutions.append((misfit, self._wander, whitener))
        _, self._wander, self._whitener = min(solutions, key=lambda solution: solution[0])
        self._weights = self._whitener.T @ (self._whitener @ rough_ns)

    def _worst_stray(self) -> int | None:
        """The visit furthest from what the others predict, if it is too far."""
        precision = np.sum(self._whitener**2, axis=0)
        deviations = np.abs(self._weights) / np.sqrt(precision)
        worst = int(deviations.argmax())
        miss_ns = abs(self._weights[worst]) / precision[worst]
        matters = miss_ns > self._visits[worst].record.shape.resolution_ns / 2
        return worst if matters and deviations[worst] > _STRAY_DEVIATIONS else None

    def _when(self, records: Sequence[Record]) -> tuple[Floats, NDArray[np.int64]]:
        """Hours since the epoch's first visit, and the epoch."""
        seconds = [r.time_s - self._starts_s.get(r.epoch, r.time_s) for r in records]
        return np.array(seconds) / 3600, np.array([record.epoch for record in records], np.int64)

    def _clock(self, hours: Floats, epochs: NDArray[np.int64]) -> Floats:
        return self._covariance(hours, epochs, self._hours, self._epochs)

    def _covariance(
        self, hours: Floats, epochs: NDArray[np.int64], others: Floats, theirs: NDArray[np.int64]
    ) -> Floats:
        return self._kernel(hours[:, None], others[None, :], epochs[:, None] == theirs[None, :])

    def _variance(self, hours: Floats) -> Floats:
        return self._kernel(hours, hours, np.ones(len(hours), bool))

    def _kernel(self, a: Floats, b: Floats, same_epoch: NDArray[np.bool_]) -> Floats:
        product = a * b
        # Walks leave the first visit both ways, independently.
        shorter = np.minimum(np.abs(a), np.abs(b)) * (product > 0)
        wander = shorter * (
            _OFFSET_WALK_NS**2 + _RATE_WALK_NS_PER_H**2 * (product / 2 - shorter**2 / 6)
        )
        own = _CONSTANT_NS**2 + self._wander**2 * (_RATE_CHANGE_NS_PER_H**2 * product + wander)
        return np.asarray(_RATE_NS_PER_H**2 * product + same_epoch * own)

    def _remaining(self, prior: Floats, with_visits: Floats) -> Floats:
        explained = np.sum((with_visits @ self._whitener.T) ** 2, axis=1)
        return np.asarray(np.sqrt(np.maximum(prior - explained, 0.0)))


def target_of(record: Record, setups: Sequence[Setup]) -> Hashable:
    """Equal for records that look at the same channel in the same way."""
    setup = setups[record.setup]
    return setup.place, setup.site, setup.distance_m, setup.polarization, record.pointing


def _batches(records: Sequence[Record]) -> list[Sequence[Record]]:
    starts = range(0, max(len(records), 1), _RECORDS_AT_ONCE)
    return [records[start : start + _RECORDS_AT_ONCE] for start in starts]


def _visits(records: Sequence[Record], setups: Sequence[Setup]) -> list[_Visit]:
    records = [r for r in records if r.transmitting and not r.rejected and r.shape.samples > 1]
    repeats = [r for r in records if r.role in (Role.REFERENCE, Role.CHECK)]
    pointings = {record.pointing for record in repeats}
    repeats += [r for r in records if r.role is Role.PROCEDURE and r.pointing in pointings]
    repeats = sorted((r for r in repeats if real_peaks(r)), key=lambda record: record.id)
    counts = Counter(target_of(record, setups) for record in repeats)
    repeats = [r for r in repeats if r.role is Role.REFERENCE or counts[target_of(r, setups)] > 1]
    repeats = repeats[:: -(-len(repeats) // MAX_VISITS) or 1]
    templates: dict[Hashable, list[Peak]] = {}
    for record in sorted(repeats, key=lambda record: -real_peaks(record)[0].power_db):
        templates.setdefault(target_of(record, setups), real_peaks(record))
    visits = []
    for record in repeats:
        target = target_of(record, setups)
        shift_ns = best_shift_ns(real_peaks(record), templates[target], record)
        visits.append(_Visit(record, target, shift_ns, _delay_variance(record)))
    for record in [r for r in records if r.role is Role.TIMING][:MAX_VISITS]:
        if (peaks := real_peaks(record)) and (distance_m := setups[record.setup].distance_m):
            delay_ns, power_db = np.array([(peak.delay_ns, peak.power_db) for peak in peaks]).T
            direct_ns = direct_delay_ns(delay_ns, power_db, record.shape.period_ns)
            shift_ns = direct_ns - flight_time_ns(distance_m)
            visits.append(_Visit(record, _KNOWN_LENGTH, shift_ns, _delay_variance(record)))
    return sorted(visits, key=lambda visit: visit.record.id)


def _delay_variance(record: Record) -> float:
    """Of a peak's position: a hundredth of the pulse at best, and more in noise."""
    snr = float(from_db(real_peaks(record)[0].power_db - record.detection.noise_floor_db))
    shape = record.shape
    return max(shape.resolution_ns**2 * (1e-4 + 0.25 / (snr * shape.averages)), 1e-4)
