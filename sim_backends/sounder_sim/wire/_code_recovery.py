"""Finds the code, chip rate and IF in a generator's samples, knowing nothing of the driver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MIN_CHIPS = 7


@dataclass(frozen=True)
class RecoveredCode:
    chips: NDArray[np.int8]
    """One period."""
    samples_per_chip: float
    cycles_per_sample: float


def recover_code(loop: NDArray[np.int8]) -> RecoveredCode | None:
    """None unless the loop is evenly spaced binary chips, on a carrier without a seam or none."""
    if np.ptp(np.abs(loop.astype(np.int16))) == 0:
        return _chips_of(loop < 0, 0.0)
    from scipy import fft

    # Squaring strips the code, and leaves a line at twice the carrier.
    spectrum = fft.rfft(np.square(loop, dtype=np.float32))
    line = int(np.abs(spectrum[1:]).argmax()) + 1
    if abs(spectrum[line]) < 0.4 * abs(spectrum[0]):
        return _chips_of(loop < 0, 0.0)
    angle = float(np.angle(spectrum[line]))
    for twice, phase in (line, angle / 2), (len(loop) - line, -angle / 2):
        if twice % 2:
            continue
        turns = np.arange(len(loop)) * (twice // 2) % len(loop) / np.float32(len(loop))
        carrier = np.cos(2 * np.pi * turns + phase, dtype=np.float32)
        # Near the carrier's zeros the sign says nothing, so the last clear one stands.
        clear = np.flatnonzero(np.abs(carrier) > 0.3)
        negative = (loop[clear] < 0) != (carrier[clear] < 0)
        held = np.repeat(negative, np.diff(clear[1:], prepend=0, append=len(loop)))
        if code := _chips_of(held, twice / 2 / len(loop)):
            return code
    return None


def _chips_of(negative: NDArray[np.bool_], cycles_per_sample: float) -> RecoveredCode | None:
    edges = np.flatnonzero(negative != np.roll(negative, 1))
    if len(edges) < 2:
        return None
    runs = np.diff(edges, append=edges[0] + len(negative))
    count = int(np.rint(runs / runs[runs < 1.5 * runs.min()].mean()).sum())
    width = len(negative) / count
    off_grid = ((edges - edges[0]) / width + 0.5) % 1 - 0.5
    if count < _MIN_CHIPS or np.abs(off_grid).max() > 0.25:
        return None
    chips = 1 - 2 * negative[((np.arange(count) + 0.5) * width).astype(int)].astype(np.int8)
    divisors = np.flatnonzero(count % np.arange(1, count + 1) == 0) + 1
    period = next(p for p in divisors if np.array_equal(chips, np.roll(chips, p)))
    if period < _MIN_CHIPS:
        return None
    return RecoveredCode(chips[:period].astype(np.int8), width, cycles_per_sample)
