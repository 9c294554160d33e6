"""Path loss models, fitted with outages as lower bounds, and their 95% intervals.

With x = 10 log(d / 1 m), and shadow fading of deviation sigma about each line:

    ci    FSPL(f, 1 m) + n x
    cif   FSPL(f, 1 m) + n (1 + b (f - f0) / f0) x
    fi    intercept + slope x
    abg   alpha x + beta + 10 gamma log(f / 1 GHz)
"""

from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sounder_ctl.analysis import path_loss_fits_solver as solver
from sounder_ctl.analysis.bootstrap import Floats, Interval, central_interval, expanded_interval
from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.free_space import free_space_loss_db

Model = Literal["ci", "fi", "cif", "abg"]

PARAMETERS: dict[Model, tuple[str, ...]] = {
    "ci": ("n", "sigma_db"),
    "fi": ("intercept_db", "slope", "sigma_db"),
    "cif": ("n", "b", "sigma_db"),
    "abg": ("alpha", "beta_db", "gamma", "sigma_db"),
}
_MOST_POINTS_RESAMPLED = 400


@dataclass(frozen=True)
class PathLosses:
    """One entry for each link. The loss of an outage is the most that could have been measured."""

    distance_m: Floats
    path_loss_db: Floats
    frequency_hz: Floats
    outage: NDArray[np.bool_]
    limit_db: Floats
    """Where each link would have become an outage."""

    @classmethod
    def of(
        cls,
        distance_m: ArrayLike,
        path_loss_db: ArrayLike,
        frequency_hz: ArrayLike,
        outage: ArrayLike = False,
        limit_db: ArrayLike | None = None,
    ) -> Self:
        """Without `limit_db`, measured links are taken to share the outages' median limit."""
        distance, loss, frequency, lost = np.broadcast_arrays(
            *(
                np.atleast_1d(np.asarray(v, float))
                for v in (distance_m, path_loss_db, frequency_hz)
            ),
            np.asarray(outage, bool),
        )
        if not (np.isfinite(distance + loss + frequency) & (distance > 0) & (frequency > 0)).all():
            raise InputError("A fit needs finite losses, and distances and frequencies above zero.")
        if limit_db is None:
            limit_db = np.maximum(np.median(loss[lost]), loss) if lost.any() else np.inf
        return cls(distance, loss, frequency, lost, np.where(lost, loss, limit_db))

    def __len__(self) -> int:
        return len(self.distance_m)

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def without_outages(self) -> "PathLosses":
        """The data as the published fits take it, which biases the exponent low."""
        kept = self[~self.outage]
        return PathLosses.of(kept.distance_m, kept.path_loss_db, kept.frequency_hz)


@dataclass(frozen=True)
class PathLossFit:
    model: Model
    values: dict[str, float]
    intervals: dict[str, Interval]
    """95%. Empty when the points are too few to say."""
    points: int
    outages: int
    f0_hz: float
    """The mean frequency of the points, about which `cif` turns."""
    interval_method: str | None

    @property
    def method(self) -> str:
        return "censored maximum likelihood" if self.outages else "least squares"

    def loss_db(self, distance_m: ArrayLike, frequency_hz: ArrayLike) -> Floats:
        """The fitted line, without shadow fading."""
        design, known_db = _design(self.model, distance_m, frequency_hz, self.f0_hz)
        coefficients = np.array(list(self.values.values())[:-1])
        if self.model == "cif":
            coefficients[1] *= coefficients[0]
        return np.asarray(known_db + design @ coefficients)

    def as_json(self) -> dict[str, Any]:
        return {
            **self.values,
            **({"f0_hz": self.f0_hz} if self.model == "cif" else {}),
            "intervals": self.intervals,
            "method": self.method,
            "interval_method": self.interval_method,
        }


def fit_path_loss(
    data: PathLosses, model: Model = "ci", *, site: ArrayLike | None = None, intervals: bool = True
) -> PathLossFit | None:
    """Fit one model, or return None if the measured links cannot determine it.

    Sigma is the RMS residual, divided by N. `site` labels points that are not independent, such
    as the pointings of one site; such data may hold no outages.
    """
    if data.outage.all():
        return None
    f0_hz = float(data.frequency_hz.mean())
    design, known_db = _design(model, data.distance_m, data.frequency_hz, f0_hz)
    measured, size = design[~data.outage], design.shape[1]
    singular = np.linalg.svd(measured, compute_uv=False)
    if len(measured) < size + data.outage.any() or singular[-1] <= 1e-9 * singular[0]:
        return None
    excess_db = data.path_loss_db - known_db
    estimate = solver.solve(design, excess_db[None], data.outage[None])
    values = dict(zip(PARAMETERS[model], _named(model, estimate)[0].tolist(), strict=True))

    found: list[Interval] = []
    how = None
    if intervals and site is not None:
        if data.outage.any():
            raise InputError("Points grouped by site cannot hold outages. Leave them out.")
        labels, index = np.unique(np.asarray(site), return_inverse=True)
        if len(labels) >= size + 2:
            draws, how = solver.site_draws(design, excess_db, index), "bootstrap of whole sites"
            found = [expanded_interval(d, len(labels), size) for d in _named(model, draws).T]
    elif intervals and len(measured) > size:
        if len(data) > _MOST_POINTS_RESAMPLED:
            how = "large-sample limit"
            draws = solver.large_sample_draws(design, estimate[0], excess_db, data.outage)
        else:
            how = "parametric bootstrap-t"
            draws = solver.parametric_draws(design, estimate[0], data.limit_db - known_db)
        found = [central_interval(column) for column in _named(model, draws).T]
    bounds = dict(zip(PARAMETERS[model], found, strict=False))
    return PathLossFit(model, values, bounds, len(data), int(data.outage.sum()), f0_hz, how)


def fit_models(data: PathLosses, site: ArrayLike | None = None) -> dict[Model, PathLossFit | None]:
    """Every model. `cif` and `abg` need two frequencies, and `fi` and `abg` two distances."""
    return {model: fit_path_loss(data, model, site=site) for model in PARAMETERS}


def _design(
    model: Model, distance_m: ArrayLike, frequency_hz: ArrayLike, f0_hz: float
) -> tuple[Floats, Floats]:
    """The regressors, and the part of the loss that has no parameter."""
    x, frequency = np.broadcast_arrays(10 * np.log10(distance_m), np.asarray(frequency_hz, float))
    columns = {
        "ci": [x],
        "cif": [x, x * (frequency - f0_hz) / f0_hz],
        "fi": [np.ones_like(x), x],
        "abg": [x, np.ones_like(x), 10 * np.log10(frequency / 1e9)],
    }[model]
    anchored = model in ("ci", "cif")
    return np.stack(columns, -1), free_space_loss_db(frequency, 1.0) * anchored


def _named(model: Model, estimates: Floats) -> Floats:
    if model != "cif":
        return estimates
    n, nb, sigma = estimates.T
    return np.column_stack([n, np.divide(nb, n, out=np.zeros_like(n), where=n != 0), sigma])
