"""Finding how often a sliding correlator's output repeats, from its power envelope."""

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.correlator.samples import BLOCK_SAMPLES, complex_volts, finite_power
from sounder_ctl.schema.pdp import IqSource

SEARCH_FRACTION = 0.01

_GROUP_RECORDS = 24
_MAX_GROUP_BINS = 1 << 22
_SIGNIFICANT_SIGMAS = 6.0


def measure_record_period(source: IqSource, nominal: float, chip_samples: float) -> float | None:
    """The period in samples: `nominal` unless another is clearly better; None if none shows."""
    bin_samples = max(1, int(chip_samples / 4))
    group = int(np.clip(_MAX_GROUP_BINS * bin_samples / nominal, 2, _GROUP_RECORDS))
    if source.samples < 1.5 * nominal:
        return None
    envelope = _envelope(source, 0, min(source.samples, round(group * nominal)), bin_samples)
    found = _best_period(envelope, nominal / bin_samples)
    if found is None:
        return None
    period, is_better = found[0] * bin_samples, found[1]
    if source.samples > 2 * group * nominal:
        period = _followed(source, period if is_better else nominal, group, bin_samples)
        is_better = abs(period / nominal - 1) * source.samples > chip_samples / 3
    return period if is_better else nominal


def _envelope(source: IqSource, start: int, count: int, bin_samples: int) -> NDArray[np.float64]:
    """Power about its mean, in bins of about a quarter of a chip."""
    step = max(1, BLOCK_SAMPLES // bin_samples) * bin_samples
    count -= count % bin_samples
    blocks = (source.read(start + n, min(step, count - n)) for n in range(0, count, step))
    volts = np.concatenate([complex_volts(b).reshape(-1, bin_samples).mean(axis=1) for b in blocks])
    power = finite_power(np.abs(volts - volts.mean(dtype=complex)) ** 2).astype(np.float64)
    return np.asarray(power - power.mean())


def _best_period(envelope: NDArray[np.float64], nominal: float) -> tuple[float, bool] | None:
    """Score each period by the envelope's autocorrelation at all of its multiples."""
    from scipy import fft

    size = fft.next_fast_len(2 * len(envelope), real=True)
    likeness = fft.irfft(np.abs(fft.rfft(envelope, size)) ** 2, size)[: len(envelope)]
    multiples = np.arange(1, max(2, round(len(envelope) / nominal)))
    # From one candidate to the next, the last record moves by a quarter of a bin.
    step = 0.25 / len(multiples)
    reach = int(max(SEARCH_FRACTION * nominal, 2) / step)
    periods = nominal + np.arange(-reach, reach + 1) * step
    scores = np.zeros_like(periods)
    for multiple in multiples:
        scores += _interpolated(likeness, multiple * periods)
    best = int(scores.argmax())
    # The median ignores the lags at which paths meet; 0.6745 makes it a Gaussian's sigma.
    typical = np.median(np.abs(likeness[: int(nominal)])) / 0.6745
    sigma = typical * np.sqrt(np.sum(1 - multiples * nominal / len(envelope)) * 1.5)
    if best in (0, len(scores) - 1) or scores[best] <= _SIGNIFICANT_SIGMAS * sigma:
        return None
    # One burst of interference also stands out against noise, but it does not come again.
    pairs = len(multiples) * (len(multiples) + 1) / 2
    if scores[best] < 0.3 * pairs * _folded(envelope, periods[best]).max() ** 2:
        return None
    gain = scores[best] - scores[reach]
    return float(periods[best]), bool(gain > 2 * sigma + 0.005 * scores[best])


def _interpolated(values: NDArray[np.float64], at: NDArray[np.float64]) -> NDArray[np.float64]:
    """A parabola through the three nearest values, so that a peak can lie between them."""
    nearest = np.clip(np.rint(at).astype(int), 1, len(values) - 2)
    x = np.clip(at - nearest, -1, 1)
    before, here, after = values[nearest - 1], values[nearest], values[nearest + 1]
    return np.asarray(here + x * (after - before) / 2 + x * x * (after + before - 2 * here) / 2)


def _folded(envelope: NDArray[np.float64], period: float) -> NDArray[np.float64]:
    bins = round(period)
    phase = np.rint(np.arange(len(envelope)) % period).astype(int) % bins
    sums = np.bincount(phase, envelope, bins)
    return np.asarray(sums / np.maximum(np.bincount(phase, minlength=bins), 1))


def _followed(source: IqSource, period: float, group: int, bin_samples: int) -> float:
    """Sharpen `period` by seeing how far the profile has moved in ever later groups of records."""

    def profile(record: int) -> NDArray[np.float64]:
        envelope = _envelope(source, round(record * period), int(group * period), bin_samples)
        return _folded(envelope, period / bin_samples)

    first, record = profile(0), group // 4 + 1
    shifts = np.arange(-12, 13)
    while record < (last := int(source.samples / period) - group - 1):
        record = min(4 * record, last)
        later = np.resize(profile(record), len(first))
        likeness = np.array([first @ np.roll(later, -shift) for shift in shifts])
        if likeness.max() < 0.2 * np.sqrt((first @ first) * (later @ later)):
            break  # The channel has changed, so later records say nothing about the period.
        fine = np.linspace(0, len(shifts) - 1, 2401)
        shift = fine[_interpolated(likeness, fine).argmax()] + shifts[0]
        period += float(shift) * bin_samples / record
        if record == last:
            break
    return period
