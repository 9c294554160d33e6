"""Gaussian regression in which some readings are only lower bounds, and its resampling.

An estimate is one row: the coefficients, then sigma.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from sounder_ctl.analysis.bootstrap import RESAMPLES, Floats, generator

# Keeps the likelihood bounded when the points lie exactly on the line.
_LEAST_SIGMA = 1e-6
_MAX_STEPS = 60


def solve(design: Floats, values: Floats, bounded: NDArray[np.bool_]) -> Floats:
    """Maximum likelihood for each row of `values`; least squares where nothing is a bound.

    `design` is (points, coefficients); `values` and `bounded` are (data sets, points).
    """
    coefficients = values @ np.linalg.pinv(design).T
    residuals = values - coefficients @ design.T
    sigma = np.sqrt(np.mean(residuals**2, axis=1))
    estimates = np.column_stack([coefficients, sigma])
    some = bounded.any(axis=1)
    if some.any():
        scale = np.maximum(sigma[some], _LEAST_SIGMA)[:, None]
        theta, _ = _newton(design, residuals[some] / scale, bounded[some])
        estimates[some, -1] = 0.0
        estimates[some] += scale * _natural(theta)
    return estimates


def parametric_draws(design: Floats, estimate: Floats, limits: Floats) -> Floats:
    """Plausible true values, from refitting data simulated by the fit and cut at `limits`.

    Each refit's error is scaled by its own sigma (the bootstrap-t), which makes the interval
    exact without outages, however few the points.
    """
    coefficients, sigma = estimate[:-1], max(estimate[-1], _LEAST_SIGMA)
    values = design @ coefficients + sigma * generator().standard_normal((RESAMPLES, len(design)))
    bounded = values >= limits
    usable = (~bounded).sum(axis=1) > design.shape[1]
    refits = solve(design, np.minimum(values, limits)[usable], bounded[usable])
    ratio = sigma / refits[:, -1:]
    return np.column_stack([coefficients - (refits[:, :-1] - coefficients) * ratio, sigma * ratio])


def large_sample_draws(
    design: Floats, estimate: Floats, values: Floats, bounded: NDArray[np.bool_]
) -> Floats:
    """Draws from the normal law that the bootstrap tends to, at a cost free of its size."""
    sigma = max(estimate[-1], _LEAST_SIGMA)
    residuals = (values - design @ estimate[:-1]) / sigma
    theta, information = _newton(design, residuals[None], bounded[None])
    noise = generator().standard_normal((theta.shape[1], 10 * RESAMPLES))
    thetas = theta + np.linalg.solve(np.linalg.cholesky(information[0]).T, noise).T
    return np.asarray(np.append(estimate[:-1], 0.0) + sigma * _natural(thetas))


def site_draws(design: Floats, values: Floats, site: NDArray[np.int64]) -> Floats:
    """Least squares on resampled whole sites, whose points share their shadowing."""
    rows, sites = np.column_stack([design, values]), int(site.max()) + 1
    moments = np.zeros((sites, rows.shape[1], rows.shape[1]))
    np.add.at(moments, site, rows[:, :, None] * rows[:, None, :])
    times = generator().multinomial(sites, np.full(sites, 1 / sites), size=RESAMPLES)
    sums, points = np.tensordot(times, moments, 1), times @ np.bincount(site)
    usable = np.linalg.cond(sums[:, :-1, :-1]) < 1e12
    sums, points = sums[usable], points[usable]
    coefficients = np.linalg.solve(sums[:, :-1, :-1], sums[:, :-1, -1:])[..., 0]
    squares = sums[:, -1, -1] - np.sum(coefficients * sums[:, :-1, -1], axis=1)
    return np.column_stack([coefficients, np.sqrt(np.maximum(squares, 0) / points)])


def _natural(theta: Floats) -> Floats:
    return np.asarray(np.column_stack([theta[:, :-1], np.ones(len(theta))]) / theta[:, -1:])


def _newton(design: Floats, values: Floats, bounded: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Maximize over theta = (coefficients, 1) / sigma, in which the likelihood is concave.

    Returns theta and the information matrix of each data set.
    """
    sets, size = len(values), design.shape[1] + 1
    rows = np.concatenate([np.broadcast_to(design, (sets, *design.shape)), -values[..., None]], 2)
    measured = (~bounded).sum(axis=1)
    theta = np.tile(np.eye(size)[-1], (sets, 1))
    information = np.empty((sets, size, size))
    active = np.arange(sets)
    for _ in range(_MAX_STEPS):
        own, cut, precision = rows[active], bounded[active], theta[active, -1]
        z = (own @ theta[active, :, None])[..., 0]
        slope, weight = -z, np.ones_like(z)
        slope[cut] = np.exp(-(z[cut] ** 2) / 2 - log_ndtr(z[cut])) / np.sqrt(2 * np.pi)
        weight[cut] = np.clip(slope[cut] * (slope[cut] + z[cut]), 0, 1)
        gradient = (slope[:, None, :] @ own)[:, 0]
        gradient[:, -1] += measured[active] * (1 / precision - precision * _LEAST_SIGMA**2)
        curvature = (own * weight[..., None]).mT @ own + 1e-12 * np.eye(size)
        curvature[:, -1, -1] += measured[active] * (1 / precision**2 + _LEAST_SIGMA**2)
        information[active] = curvature
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        # Sigma must stay positive, so no step more than doubles it.
        theta[active] += step / np.maximum(1, -2 * step[:, -1:] / precision[:, None])
        active = active[np.sum(step * gradient, axis=1) > 1e-10]
        if not len(active):
            break
    return theta, information
