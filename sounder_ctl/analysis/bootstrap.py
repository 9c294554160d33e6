"""95% intervals by resampling. Seeds are fixed, so the same data gives the same interval."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from sounder_ctl.base.errors import InputError

Floats = NDArray[np.float64]
Interval = tuple[float, float]

MAX_READINGS = 10_000
RESAMPLES = 1999
_TAIL = 0.025


def generator() -> np.random.Generator:
    return np.random.default_rng(142)


def central_interval(draws: Floats, tail: float = _TAIL) -> Interval:
    low, high = np.quantile(draws, [tail, 1 - tail], method="weibull")
    return float(low), float(high)


def expanded_interval(draws: Floats, cases: int, parameters: int = 1) -> Interval:
    """Percentiles of estimates from resampled cases, widened as Student's t widens a normal.

    Plain percentiles are too narrow for the dozen sites that a campaign has.
    """
    freedom = cases - parameters
    return central_interval(draws, ndtr(np.sqrt(cases / freedom) * stdtrit(freedom, _TAIL)))


def case_intervals(estimate: Callable[[NDArray[np.int64]], Any], cases: int) -> list[Interval]:
    """An interval for each number that `estimate` makes from the chosen rows; none under three."""
    _refuse_too_many(cases)
    if cases < 3:
        return []
    rng = generator()
    draws = np.array([estimate(rng.integers(cases, size=cases)) for _ in range(RESAMPLES)])
    return [expanded_interval(column, cases) for column in draws.T]


def linearized_intervals(
    estimate: Floats, slopes_db: Floats, residuals_db: Floats, weights: Floats | float = 1.0
) -> list[Interval]:
    """Parametric bootstrap-t for a least-squares fit to readings whose errors are alike in dB.

    `slopes_db` is the model's Jacobian, (readings, parameters). `weights` turn an error in dB
    into the error that the fit minimized. There are no intervals without a spare reading.
    """
    readings, size = slopes_db.shape
    _refuse_too_many(readings)
    if readings <= size:
        return []
    influence = np.linalg.pinv((slopes_db.T * weights).T, rcond=0.0) * weights
    noise = generator().standard_normal((RESAMPLES, readings))
    errors = noise @ influence.T
    scale = np.linalg.norm(residuals_db) / np.linalg.norm(noise - errors @ slopes_db.T, axis=1)
    return [central_interval(column) for column in (estimate - errors * scale[:, None]).T]


def _refuse_too_many(readings: int) -> None:
    if readings > MAX_READINGS:
        raise InputError(f"This fit is limited to {MAX_READINGS:,} readings. Average repeats.")
