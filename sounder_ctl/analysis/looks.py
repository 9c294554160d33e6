"""One channel's profiles, reduced to their peaks, on one delay axis and one scale of power.

Every power here is linear, and a gain between isotropic antennas: one over a path loss.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.schema.pdp import Detection, Pdp, from_db
from sounder_ctl.schema.record import Record

MAX_PEAKS_PER_LOOK = 256
"""The strongest are kept."""

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

# The published threshold's height, which stands in for the floor of a profile already cut.
_CUT_OVER_FLOOR = 10**0.5
_FEWEST_FOR_A_FLOOR = 16


@dataclass(frozen=True)
class Look:
    """A record, and what it takes to compare it with others."""

    record: Record
    scale: float
    """From raw power to gain."""
    shift_ns: float = 0.0
    timing_error_ns: float = 0.0
    share: float = 1.0
    """In sums over pointings: 1/n for one of n repeats, and 0 for a screening record."""
    suspect: bool = False


def aims_of(records: Sequence[Record]) -> Floats:
    """As read back: TX azimuth and elevation, then the RX's."""
    pointings = (record.read_back for record in records)
    return np.array([(p.tx.az_deg, p.tx.el_deg, p.rx.az_deg, p.rx.el_deg) for p in pointings])


class Looks:
    """Reads each profile once. `peak_*` arrays run over all real peaks, in order of look."""

    def __init__(
        self,
        looks: Sequence[Look],
        read: Callable[[Record], Pdp],
        detect: Callable[[Record, Pdp], Detection],
        false_alarm_rate: float,
    ) -> None:
        self.looks, self._read, self._detect = looks, read, detect
        shapes = Counter(look.record.shape for look in looks if look.share)
        self.shape = shapes.most_common(1)[0][0]
        self.aims = aims_of([look.record for look in looks])
        self.share = np.array([look.share for look in looks])
        self.coarse = self.share == 0
        self.suspect = np.array([look.suspect for look in looks])
        self.averages = np.array([look.record.shape.averages for look in looks])
        self.timing_error_ns = np.array([look.timing_error_ns for look in looks])
        self.noise, self.limit = np.zeros(len(looks)), np.zeros(len(looks))
        self.already_cut: Mask = np.zeros(len(looks), bool)
        self.summed = np.zeros(self.shape.samples)
        """The published omnidirectional PDP: thresholded samples, summed over pointings."""
        self.crowded = False
        rows = [self._take_in(number) for number in range(len(looks))]
        scale = np.array([look.scale for look in looks])
        self._estimate_missing_floors(false_alarm_rate)
        self.noise, self.limit = self.noise * scale, self.limit * scale
        owner = np.repeat(np.arange(len(looks)), [len(peaks) for peaks in rows])
        delay_ns, power_db = np.array([p for peaks in rows for p in peaks]).reshape(-1, 2).T
        gain = from_db(power_db) * scale[owner]
        if self.shape.samples == 1:
            kept = gain > self.limit[owner]
            owner, delay_ns, gain = owner[kept], delay_ns[kept], (gain - self.noise[owner])[kept]
        shifts_ns = np.array([look.shift_ns for look in looks])
        self.peak_look: Indices = owner
        self.peak_delay_ns: Floats = (delay_ns - shifts_ns[owner]) % self.shape.period_ns
        self.peak_gain: Floats = gain
        self.gain: Floats = np.bincount(owner, gain, len(looks)).astype(np.float64)
        self._first_peak = np.searchsorted(owner, np.arange(len(looks) + 1))

    def peaks_of(self, number: int) -> slice:
        return slice(self._first_peak[number], self._first_peak[number + 1])

    def reading(self, number: int, delay_ns: float) -> tuple[float, float, bool]:
        """Delay and power, noise included, of one look's peak at a delay, and whether it has one.

        With no peak there, the sample itself is read: what lies under the threshold still tells
        where a weak path is.
        """
        peaks, shape = self.peaks_of(number), self.shape
        apart_ns = np.abs(wrapped(self.peak_delay_ns[peaks] - delay_ns, shape.period_ns))
        reach_ns = shape.resolution_ns / 2 + 3 * self.timing_error_ns[number]
        if len(apart_ns) and apart_ns.min() <= reach_ns:
            peak = peaks.start + apart_ns.argmin()
            return self.peak_delay_ns[peak], self.peak_gain[peak] + self.noise[number], True
        look = self.looks[number]
        pdp = self._read(look.record)
        sample = round((delay_ns + look.shift_ns) / pdp.shape.step_ns) % len(pdp.power)
        return delay_ns, float(pdp.power[sample]) * look.scale, False

    def thresholded(self, number: int) -> Floats:
        """One look's own profile on the common axis."""
        profile, look = np.zeros(self.shape.samples), self.looks[number]
        pdp = self._read(look.record)
        self._add(profile, look, pdp, self._detect(look.record, pdp), 1.0)
        return profile

    def _take_in(self, number: int) -> list[tuple[float, float]]:
        look = self.looks[number]
        pdp = self._read(look.record)
        found = self._detect(look.record, pdp)
        self.noise[number] = 10 ** (found.noise_floor_db / 10)
        self.limit[number] = 10 ** (found.threshold_db / 10)
        if (lowest := _lowest_if_cut(pdp.power)) is not None:
            self.already_cut[number], self.limit[number] = True, lowest
        if found.peaks and look.share:
            self._add(self.summed, look, pdp, found, look.share)
        peaks = [(peak.delay_ns, peak.power_db) for peak in found.peaks if not peak.ghost]
        if len(peaks) > MAX_PEAKS_PER_LOOK:
            self.crowded = True
            return sorted(peaks, key=lambda peak: -peak[1])[:MAX_PEAKS_PER_LOOK]
        return peaks

    def _add(self, total: Floats, look: Look, pdp: Pdp, found: Detection, share: float) -> None:
        shape = pdp.shape
        above = np.flatnonzero(pdp.power >= 10 ** (found.threshold_db / 10) * (1 - 1e-6))
        for ghost in (peak for peak in found.peaks if peak.ghost):
            apart_ns = wrapped(above * shape.step_ns - ghost.delay_ns, shape.period_ns)
            above = above[np.abs(apart_ns) > shape.resolution_ns]
        places = np.rint((above * shape.step_ns - look.shift_ns) / self.shape.step_ns).astype(int)
        signal = pdp.power[above].astype(np.float64) - 10 ** (found.noise_floor_db / 10)
        total[places % len(total)] += np.maximum(signal, 0.0) * look.scale * share

    def _estimate_missing_floors(self, false_alarm_rate: float) -> None:
        """In raw power, for profiles that cannot show their own."""
        if self.shape.samples == 1 and len(self.looks) >= _FEWEST_FOR_A_FLOOR:
            # Most pointings of a sweep hold only noise or leakage.
            typical = np.median([self._read(look.record).power[0] for look in self.looks])
            self.noise[:] = typical / (1 - 0.31 / self.shape.averages)
            self.limit[:] = self.noise * _cw_reach(self.shape.averages, false_alarm_rate)
        elif self.already_cut.any():
            shown = self.already_cut & (self.limit > 0)
            if shown.any():
                self.limit[self.already_cut & ~shown] = np.median(self.limit[shown])
            self.noise[self.already_cut] = self.limit[self.already_cut] / _CUT_OVER_FLOOR


def _cw_reach(averages: int, false_alarm_rate: float) -> float:
    from scipy.special import gammainccinv

    return float(gammainccinv(averages, false_alarm_rate)) / averages


def _lowest_if_cut(power: NDArray[np.float32]) -> float | None:
    """The weakest sample left in a profile that was thresholded before it was stored; 0 if none."""
    probe = power[:: max(1, len(power) // 16)]
    filler = probe.min()
    if len(probe) < 4 or 2 * np.count_nonzero(probe == filler) < len(probe):
        return None
    left = power[power > filler]
    return float(left.min()) if len(left) else 0.0
