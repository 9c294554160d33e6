"""Searching for the frequency offset between a capture and its reference."""

import math

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.samples import finite_power, whole_periods
from sounder_ctl.correlator.wideband import Reference, responses_of
from sounder_ctl.schema.pdp import IqSource

MAX_SEARCH_SAMPLES = 1 << 29
"""Offsets tried, times the samples in a period."""

_COARSE_PERIODS = 16
_COARSE_SAMPLES = 1 << 25
_FINE_SAMPLES = 1 << 23


def find_offset_hz(
    capture: IqSource, reference: Reference, centre_hz: float, max_offset_hz: float
) -> float:
    """The offset from `centre_hz` that gives the highest peak.

    A grid of a quarter of the period's rate loses at most 0.2 dB. The turn of the peak's phase
    from period to period then fixes the offset well enough for coherent averaging.
    """
    periods, length = whole_periods(capture.samples, reference.period, "period")
    period_rate_hz = capture.sample_rate_hz / reference.period
    if max_offset_hz > capture.sample_rate_hz / 2:
        raise InputError("--max-offset is over half the sample rate. Search a narrower range.")
    reach = math.ceil(4 * max_offset_hz / period_rate_hz)
    if (work := (2 * reach + 1) * length) > MAX_SEARCH_SAMPLES:
        raise InputError(
            f"--max-offset needs {2 * reach + 1:,} tries of {length:,} samples, over the limit of "
            f"{MAX_SEARCH_SAMPLES:,} samples. Search a narrower range around --if."
        )
    some = range(max(1, min(periods, _COARSE_PERIODS, _COARSE_SAMPLES // work)))
    grid_hz = np.arange(-reach, reach + 1) * period_rate_hz / 4
    heights, lags = [], []
    for offset_hz in grid_hz:
        responses = responses_of(capture, reference, some, centre_hz + offset_hz)
        power = finite_power(np.mean(np.abs(responses) ** 2, axis=0))
        heights.append(float(power.max()))
        lags.append(int(power.argmax()))
    best = int(np.argmax(heights))
    found_hz = float(grid_hz[best])
    many = range(min(periods, _FINE_SAMPLES // length))
    if len(many) > 1:
        peaks = responses_of(capture, reference, many, centre_hz + found_hz)[:, lags[best]]
        size = 64 * len(many)
        turn = np.fft.fftfreq(size)[np.abs(np.fft.fft(peaks, size)).argmax()]
        return found_hz + float(turn) * period_rate_hz
    if 0 < best < len(grid_hz) - 1:
        before, here, after = heights[best - 1 : best + 2]
        found_hz += (after - before) / (2 * here - before - after) * period_rate_hz / 8
    return found_hz
