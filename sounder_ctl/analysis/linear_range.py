"""The linear range and system gain of a receiver, from one signal at several attenuations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

FEWEST_POINTS = 3
SLOPE_TOLERANCE = 0.05
RESIDUAL_TOLERANCE_DB = 0.5
_COMPRESSED_DB = 0.25
"""A top point this far under the line is not offered as a level to measure at."""
_REPEATABILITY_DB = 0.03

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class LinearRange:
    """Its fields are named as those of a `Calibration`."""

    system_gain_db: float
    uncertainty_db: float
    slope: float
    linear_attenuations_db: tuple[float, float]
    linear_top_db: float


def level_noise_db(snr_db: ArrayLike, averages: int) -> Floats:
    """The standard deviation of a steady path's level, in a power average of noisy records."""
    snr = 10 ** (np.minimum(np.asarray(snr_db, np.float64), 200.0) / 10)
    return np.asarray(10 / np.log(10) * np.sqrt((2 * snr + 1) / averages) / snr)


def fit_linear_range(
    attenuations_db: ArrayLike, levels_db: ArrayLike, expected_dbm: float, noise_db: ArrayLike = 0.0
) -> LinearRange | None:
    """Fit the longest run of points that falls by 1 dB for each dB; None if there is none.

    `levels_db` are raw, and not finite where nothing was detected or the digitizer clipped.
    `expected_dbm` is the true input before the attenuator, and `noise_db` each level's deviation.
    """
    order = np.argsort(np.asarray(attenuations_db))
    x, y = (np.asarray(each, np.float64)[order] for each in (attenuations_db, levels_db))
    variances = np.broadcast_to(np.square(noise_db), x.shape)[order] + _REPEATABILITY_DB**2
    gains = y + x - expected_dbm
    runs = [
        slice(start, start + length)
        for length in range(len(x), FEWEST_POINTS - 1, -1)
        for start in range(len(x) - length + 1)
    ]
    run = next((each for each in runs if _is_linear(x[each], gains[each])), None)
    if run is None:
        return None
    x, y, gains, variances = x[run], y[run], gains[run], variances[run]

    def shortfall(top: int) -> tuple[float, float]:
        """How far a point lies under the weaker ones, and how much of that noise could be."""
        rest_db, error_db = _weighted_mean(gains[top + 1 :], variances[top + 1 :])
        return rest_db - gains[top], 2 * float(np.sqrt(variances[top] + error_db**2))

    # Compression only ever lowers the strongest points, so they alone are suspected.
    first = 0
    while len(x) - first >= FEWEST_POINTS and (gap := shortfall(first))[0] > gap[1]:
        first += 1
    gain_db, uncertainty_db = _weighted_mean(gains[first:], variances[first:])
    top = next((n for n in range(first) if gain_db - gains[n] <= _COMPRESSED_DB), first)
    slope = np.polyfit(x[top:], y[top:], 1, w=variances[top:] ** -0.5)[0]
    span_db = float(x[top]), float(x[-1])
    return LinearRange(gain_db, uncertainty_db, float(slope), span_db, float(y[top]))


def _is_linear(x: Floats, gains: Floats) -> bool:
    if not np.isfinite(gains).all() or len(set(x)) < FEWEST_POINTS:
        return False
    flat = np.abs(gains - np.median(gains)).max() < RESIDUAL_TOLERANCE_DB
    return bool(flat and abs(np.polyfit(x, gains, 1)[0]) <= SLOPE_TOLERANCE)


def _weighted_mean(values: Floats, variances: Floats) -> tuple[float, float]:
    """The mean and its standard error, which grows if the values scatter more than expected."""
    weights = 1 / variances
    mean = float(np.average(values, weights=weights))
    scatter = float(weights @ (values - mean) ** 2) / (len(values) - 1)
    return mean, float(np.sqrt(max(scatter, 1.0) / weights.sum()))
