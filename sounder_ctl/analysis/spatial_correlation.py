"""How quickly shadow fading, or a spread, changes from one site to the next."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, least_squares
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.base.errors import InputError

MAX_ROUTE_POINTS = 4_000
LEAST_PAIRS = 5
_LEVEL = 1 / math.e


@dataclass(frozen=True)
class SpatialCorrelation:
    separation_m: Floats
    coefficient: Floats
    pairs: NDArray[np.int64]
    distance_m: float | None
    """Where the coefficients first fall below 1/e; None if they never do."""
    d1_m: float
    d2_m: float
    fitted_distance_m: float
    """The same for the fitted `damped_cosine`, as published."""


def damped_cosine(separation_m: ArrayLike, d1_m: float, d2_m: float) -> Floats:
    """exp(-s / D1) (cos(s / D2) + (D2 / D1) sin(s / D2))."""
    s = np.asarray(separation_m, float)
    return np.asarray(np.exp(-s / d1_m) * (np.cos(s / d2_m) + d2_m / d1_m * np.sin(s / d2_m)))


def correlation_distance_m(d1_m: float, d2_m: float) -> float:
    """Where `damped_cosine` first falls to 1/e. It falls steadily as far as π D2."""
    return float(brentq(lambda s: damped_cosine(s, d1_m, d2_m) - _LEVEL, 0, math.pi * d2_m))


def spatial_correlation(position_m: ArrayLike, values: ArrayLike) -> SpatialCorrelation:
    """Correlate all pairs of sites, grouped by separation in steps of the usual spacing.

    `position_m` is a distance along the route, or a row of coordinates, for each site.
    Separations beyond half the greatest rest on the route's ends alone and are left out.
    """
    value = np.asarray(values, float)
    if len(value) > MAX_ROUTE_POINTS:
        raise InputError(f"A route is limited to {MAX_ROUTE_POINTS:,} points. Split it.")
    too_short = InputError(
        f"A route needs {LEAST_PAIRS} pairs of sites at each of two separations: "
        "seven evenly spaced sites or more."
    )
    if len(value) < LEAST_PAIRS:
        raise too_short
    if np.ptp(value) <= 1e-9 * np.abs(value).max():
        raise InputError("The values do not vary along the route, so they have no correlation.")
    position = np.asarray(position_m, float).reshape(len(value), -1)
    places = np.unique(position, axis=0)
    if len(places) < 3:
        raise too_short
    step_m = float(np.median(KDTree(places).query(places, 2)[0][:, 1]))
    apart_m = pdist(position)
    near = (apart_m >= step_m / 2) & (apart_m <= (apart_m.max() + step_m) / 2)
    first, second = ((value - value.mean())[end[near]] for end in np.triu_indices(len(value), 1))
    _, lag, pairs = np.unique(
        np.rint(apart_m[near] / step_m), return_inverse=True, return_counts=True
    )

    def mean(of: Floats) -> Floats:
        return np.bincount(lag, of) / pairs

    # A pair has no order, so both of its ends share one mean and one variance.
    centre = mean(first + second) / 2
    variance = mean(first**2 + second**2) / 2 - centre**2
    kept = (pairs >= LEAST_PAIRS) & (variance > 1e-12 * value.var())
    if kept.sum() < 2:
        raise too_short
    separation_m = np.append(0.0, mean(apart_m[near])[kept])
    coefficient = np.append(1.0, (mean(first * second) - centre**2)[kept] / variance[kept])
    counts = np.append(len(value), pairs[kept])
    d1_m, d2_m = fit_damped_cosine(separation_m, coefficient, counts)
    return SpatialCorrelation(
        separation_m,
        coefficient,
        counts,
        _first_crossing_m(separation_m, coefficient),
        d1_m,
        d2_m,
        correlation_distance_m(d1_m, d2_m),
    )


def fit_damped_cosine(
    separation_m: Floats, coefficient: Floats, pairs: ArrayLike = 1
) -> tuple[float, float]:
    """D1 and D2 by least squares, weighted by the pairs at each separation."""
    weight = np.sqrt(pairs)

    def misfit(logs: Floats) -> Floats:
        return np.asarray(weight * (damped_cosine(separation_m, *np.exp(logs)) - coefficient))

    # A period under two steps would be an alias of a longer one.
    low = math.log(separation_m[separation_m > 0].min() / math.pi)
    high = math.log(100 * separation_m.max())
    grid = np.linspace(low, high, 40)[1:-1]
    starts = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
    start = min(starts, key=lambda logs: float(np.sum(misfit(logs) ** 2)))
    d1_m, d2_m = np.exp(least_squares(misfit, start, bounds=(low, high)).x)
    return float(d1_m), float(d2_m)


def _first_crossing_m(separation_m: Floats, coefficient: Floats) -> float | None:
    below = np.flatnonzero(coefficient < _LEVEL)
    if not len(below):
        return None
    around = [below[0], below[0] - 1]
    return float(np.interp(_LEVEL, coefficient[around], separation_m[around]))
