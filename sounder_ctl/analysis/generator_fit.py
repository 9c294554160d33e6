"""Fits a channel generator to measured paths, by the method of simulated moments.

A sounder misses weak paths and merges close ones, so plain averages of what it finds are biased.
Instead, the parameters are moved until channels drawn from them, and thinned in the same way,
have the same averages as the measurements.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from sounder_ctl.analysis.bootstrap import Interval
from sounder_ctl.analysis.generator_moments import (
    Moment,
    Sight,
    as_seen,
    spatial_cluster_moments,
    time_cluster_moments,
)
from sounder_ctl.analysis.path_loss_fits import PathLosses, fit_path_loss
from sounder_ctl.analysis.path_matching import found_paths
from sounder_ctl.analysis.results import ANGLES, SiteAnalysis
from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.generators.generator import Generator
from sounder_ctl.propagation.generators.model import Model
from sounder_ctl.propagation.generators.time_clusters import TimeClusters
from sounder_ctl.propagation.path_set import Floats, PathSet

MAX_FITTED_SITES = 10_000
MAX_FITTED_SITE_PATHS = 2000
MIN_SITES = 3

_DRAWN_PATHS = 30_000
_ROUNDS = 4
_MOST_LOBES = 6
# A path between two beams is this much weaker than the largest measurable loss allows for.
_OFF_BEAM_DB = 6.0


@dataclass(frozen=True)
class _Scale:
    """A parameter is solved for as value^power, in which the moments are nearly linear."""

    power: int
    low: float
    high: float
    least_step: float

    @property
    def bounds(self) -> tuple[float, float]:
        ends = float(self.low) ** self.power, float(self.high) ** self.power
        return min(ends), max(ends)

    def value(self, x: float) -> float:
        return float(np.clip(x, *self.bounds) ** (1 / self.power))


_SHADOWING, _OFFSET = _Scale(2, 0, 30, 6), _Scale(2, 0, 60, 6)
_SCALES = {
    "extra_clusters": _Scale(1, 0, 20, 0.3),
    "subpath_probability": _Scale(1, 0, 1, 0.3),
    "subpath_scale": _Scale(1, 0.1, 20, 0.4),
    "cluster_gap_ns": _Scale(1, 0.1, 1e4, 2),
    "subpath_delay_ns": _Scale(1, 0.1, 1e3, 0.5),
    "excess_delay_ns": _Scale(1, 0, 1e4, 2),
    "cluster_decay": _Scale(-1, 0.1, 1000, 0.4),
    "cluster_decay_ns": _Scale(-1, 0.5, 1e5, 0.02),
    "subpath_decay_ns": _Scale(-1, 0.1, 1e5, 0.1),
    "cluster_shadowing_db": _SHADOWING,
    "subpath_shadowing_db": _SHADOWING,
    **{f"{end}_el_mean_deg": _Scale(1, -90, 90, 3) for end in ("aod", "aoa")},
    **{
        f"{end}_{name}_deg": _OFFSET
        for end in ("aod", "aoa")
        for name in ("el_std", "az_offset", "el_offset")
    },
}


@dataclass(frozen=True)
class MeasuredSites:
    """One channel of `paths` for each site. A site with no path is an outage."""

    paths: PathSet
    distance_m: Floats
    line_of_sight: NDArray[np.bool_]
    path_loss_db: Floats
    max_path_loss_db: Floats
    """The largest measurable loss; infinite if nothing was too weak."""

    @classmethod
    def of(cls, analyses: Sequence[SiteAnalysis]) -> "MeasuredSites":
        """Each must be calibrated, and have a distance and a known view."""
        channels = [analysis.main for analysis in analyses]
        return cls(
            PathSet.joined([found_paths(channel) for channel in channels]),
            np.array([channel.distance_m for channel in channels]),
            np.array([analysis.site.line_of_sight for analysis in analyses]),
            np.array([channel.omni_path_loss_db or np.inf for channel in channels]),
            np.array([channel.max_path_loss_db or np.inf for channel in channels]),
        )

    def only(self, which: NDArray[np.bool_]) -> "MeasuredSites":
        paths = self.paths.take(which[self.paths.channel])
        paths = replace(paths, count=int(which.sum()), channel=np.cumsum(which)[paths.channel] - 1)
        columns = (self.distance_m, self.line_of_sight, self.path_loss_db, self.max_path_loss_db)
        chosen: list[Any] = [column[which] for column in columns]
        return MeasuredSites(paths, *chosen)


@dataclass(frozen=True)
class GeneratorFit:
    sites: int
    outages: int
    values: dict[str, float]
    intervals: dict[str, Interval]
    """95%."""
    not_fitted: dict[str, float]
    """Parameters that too few sites told of, with the published values that they keep."""
    unmatched: list[str]
    """Parameters whose average no value reproduces: the model does not suit the data there."""


def fit_model(
    name: str, sites: MeasuredSites, frequency_hz: float, sight: Sight | None = None
) -> tuple[Model, dict[str, GeneratorFit]]:
    """A model to draw from, and the fit for each of `los` and `nlos` that has enough sites."""
    if name not in ("indoor", "umi-mimo"):
        raise InputError(f"The model {name!r} cannot be fitted. Choose indoor or umi-mimo.")
    counts = sites.paths.path_counts()
    if len(counts) > MAX_FITTED_SITES or counts.max(initial=0) > MAX_FITTED_SITE_PATHS:
        raise InputError(
            f"A fit is limited to {MAX_FITTED_SITES:,} sites of {MAX_FITTED_SITE_PATHS:,} paths."
        )
    nearest_set = "142" if name == "umi-mimo" else "28-all" if frequency_hz < 63e9 else "140"
    table: dict[str, Any] = {"name": name, "parameter_set": nearest_set}
    fits = {}
    for line_of_sight in (True, False):
        model = Model(**table, line_of_sight=line_of_sight)
        these = sites.only(sites.line_of_sight == line_of_sight)
        if np.count_nonzero(these.paths.path_counts()) >= MIN_SITES:
            start = model.generator(frequency_hz)
            fits[model.condition] = _fit(start, these, frequency_hz, sight or Sight())
    if not fits:
        raise InputError(f"A fit needs {MIN_SITES} sites with paths, all LOS or all NLOS.")
    table |= {condition: fit.values for condition, fit in fits.items()}
    distance_m = max(1.0, round(float(np.median(sites.distance_m)), 1))
    return Model(**table, line_of_sight="los" in fits, distance_m=distance_m), fits


def _fit(start: Generator, sites: MeasuredSites, frequency_hz: float, sight: Sight) -> GeneratorFit:
    outage = sites.paths.path_counts() == 0
    loss_db = np.where(outage, sites.max_path_loss_db, sites.path_loss_db)
    close_in = fit_path_loss(PathLosses.of(sites.distance_m, loss_db, frequency_hz, outage), "ci")
    if close_in is None or not 0 <= close_in.values["n"] <= 10 or close_in.values["sigma_db"] > 40:
        raise InputError("These sites give no close-in path loss model. Check their distances.")
    names = {"n": "path_loss_exponent", "sigma_db": "shadowing_db"}
    values = {names[key]: value for key, value in close_in.values.items()}
    intervals = {names[key]: interval for key, interval in close_in.intervals.items()}

    heard = sites.only(~outage)
    floor_db = heard.max_path_loss_db - _OFF_BEAM_DB - heard.path_loss_db
    # An angle that was seldom measured cannot part drawn paths either.
    blind = [name for name in ANGLES if np.isnan(getattr(heard.paths, name)).mean() > 0.5]
    if not isinstance(start, TimeClusters) and {"aod_az_deg", "aoa_az_deg"} <= set(blind):
        raise InputError("Spatial clusters need azimuths, and most of these paths have none.")

    def moments_of(paths: PathSet) -> dict[str, Moment]:
        unknown: dict[str, Any] = dict.fromkeys(blind, np.full(len(paths), np.nan))
        paths = replace(paths, **unknown)
        floors_db = np.resize(floor_db, paths.count)
        if isinstance(start, TimeClusters):
            return time_cluster_moments(as_seen(paths, sight, floors_db, False), start.void_ns)
        return spatial_cluster_moments(as_seen(paths, sight, floors_db, True))

    measured = moments_of(heard.paths)
    told = {n: m for n, m in measured.items() if np.count_nonzero(m.counts) >= MIN_SITES}
    solver = _Solver(start, told, moments_of)
    solver.solve()
    return GeneratorFit(
        len(outage),
        int(outage.sum()),
        values | solver.values(solver.x),
        intervals | solver.intervals(),
        {name: getattr(start, name) for name in measured if name not in told},
        solver.unmatched(),
    )


class _Solver:
    """Newton's method. The published values are where it starts, and do not pull on the result."""

    def __init__(
        self,
        start: Generator,
        measured: dict[str, Moment],
        moments_of: Callable[[PathSet], dict[str, Moment]],
    ) -> None:
        self._start, self._measured, self._moments_of = start, measured, moments_of
        self._names = [name for name in measured if name in _SCALES]
        self._scales = [_SCALES[name] for name in self._names]
        self._low, self._high = np.array([scale.bounds for scale in self._scales]).T
        self._lobes = {name: getattr(start, name) for name in measured if name not in _SCALES}
        self._lobe_ranges: dict[str, Interval] = {}
        self._sites = len(measured["extra_clusters"].sums)
        self._slopes = np.eye(len(self._names))
        # A set with lognormal gaps has no mean gap to start from.
        given = [getattr(start, name) or 10.0 for name in self._names]
        self.x = np.array([v**scale.power for v, scale in zip(given, self._scales, strict=True)])

    def values(self, x: Floats) -> dict[str, float]:
        named = zip(self._names, self._scales, x, strict=True)
        return {name: scale.value(value) for name, scale, value in named} | self._lobes

    def solve(self) -> None:
        wanted = self._means(self._measured)
        for _ in range(_ROUNDS):
            self._choose_lobes()
            steps = np.maximum(0.5 * abs(self.x), [scale.least_step for scale in self._scales])
            self._slopes = np.column_stack([self._slope(n, step) for n, step in enumerate(steps)])
            here = self._drawn(self.x, effort=4)
            weights = 1 / (self._influence(here).std(axis=1) + 1e-9)
            # Slopes hold only nearby, so a round moves each parameter by a few steps at most.
            low = np.maximum((self._low - self.x) / steps, -1.5)
            high = np.minimum((self._high - self.x) / steps, 4)
            scaled = weights[:, None] * self._slopes * steps
            moves = lsq_linear(scaled, weights * (wanted - self._means(here)), (low, high)).x
            self.x = np.clip(self.x + moves * steps, self._low, self._high)

    def intervals(self) -> dict[str, Interval]:
        """From the scatter of the moments among drawn campaigns of this size."""
        inverse = np.linalg.pinv(self._slopes)

        def deviations(x: Floats) -> Any:
            influence = inverse @ self._influence(self._drawn(x))
            return influence.std(axis=1) * np.sqrt(1 / self._sites + 1 / influence.shape[1])

        found, at_fit = dict(self._lobe_ranges), deviations(self.x)
        for n, (name, scale) in enumerate(zip(self._names, self._scales, strict=True)):
            t = stdtrit(np.count_nonzero(self._measured[name].counts) - 1, 0.975)
            # Scatter grows with most of these parameters, so the upper end has its own.
            upper = self.x.copy()
            upper[n] = min(upper[n] + t * at_fit[n], self._high[n])
            above = max(at_fit[n], deviations(upper)[n])
            ends = scale.value(self.x[n] - t * at_fit[n]), scale.value(self.x[n] + t * above)
            found[name] = min(ends), max(ends)
        return found

    def unmatched(self) -> list[str]:
        """The moments that stay over three standard errors from the measured ones."""
        drawn = self._drawn(self.x, effort=4)
        influence = self._influence(drawn)
        error = influence.std(axis=1) * np.sqrt(1 / self._sites + 1 / influence.shape[1])
        off = abs(self._means(drawn) - self._means(self._measured)) > 3 * error + 1e-6
        return [name for name, is_off in zip(self._names, off, strict=True) if is_off]

    def _choose_lobes(self) -> None:
        counts = np.arange(1, _MOST_LOBES + 1) if self._lobes else np.arange(0)
        trials = [self._drawn(self.x, lobes=dict.fromkeys(self._lobes, int(n))) for n in counts]
        for name in self._lobes:
            off = np.array([abs(trial[name].mean - self._measured[name].mean) for trial in trials])
            spread = np.array([trial[name].influence.std() for trial in trials])
            fitting = counts[(off <= 1.96 * spread / np.sqrt(self._sites)) | (off == off.min())]
            self._lobes[name] = int(counts[off.argmin()])
            self._lobe_ranges[name] = float(fitting.min()), float(fitting.max())

    def _slope(self, n: int, step: float) -> Floats:
        below, above = self.x.copy(), self.x.copy()
        below[n], above[n] = np.clip(
            self.x[n] + np.array([-step, step]), self._low[n], self._high[n]
        )
        rise = self._means(self._drawn(above)) - self._means(self._drawn(below))
        return np.asarray(rise / (above[n] - below[n]))

    def _drawn(
        self, x: Floats, effort: int = 1, lobes: dict[str, int] | None = None
    ) -> dict[str, Moment]:
        generator = self._start.model_copy(update=self.values(x) | (lobes or {}))
        # The same number of channels and the same seed keep most noise out of the slopes.
        usual = self._start.model_copy(update=self.values(self.x)).typical_paths
        count = effort * max(200, int(_DRAWN_PATHS / (usual + 1)))
        return self._moments_of(generator.multipath(count, np.random.default_rng(142)))

    def _means(self, moments: dict[str, Moment]) -> Floats:
        return np.array([moments[name].mean for name in self._names])

    def _influence(self, moments: dict[str, Moment]) -> Floats:
        return np.array([moments[name].influence for name in self._names])
