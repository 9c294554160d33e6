"""Pairs predicted paths with measured ones, by delay and direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sounder_ctl.analysis.results import ANGLES, Channel
from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.path_set import Floats, Integers, PathSet

MAX_COMPARED_PATHS = 2000

_ALIGNING_PATHS = 8


@dataclass(frozen=True)
class Matching:
    """`pairs` holds [predicted, measured] indices. Errors are predicted less measured."""

    predicted: PathSet
    measured: PathSet
    pairs: Integers
    delay_offset_ns: float
    """Added to each measured delay."""

    def errors(self, column: str) -> Floats:
        ours, theirs = self.pairs.T
        errors = getattr(self.predicted, column)[ours] - getattr(self.measured, column)[theirs]
        return np.asarray(errors - (self.delay_offset_ns if column == "delay_ns" else 0))

    @property
    def explained_power(self) -> float | None:
        """The share of the measured power that is in matched paths."""
        gain = self.measured.gain
        return float(gain[self.pairs[:, 1]].sum() / gain.sum()) if len(gain) else None


def found_paths(channel: Channel) -> PathSet:
    """A measured channel's paths. An angle that the sweep could not give is NaN."""
    columns = {
        name: [np.nan if name in p.undetermined else getattr(p, name) for p in channel.paths]
        for name in ("delay_ns", "loss_db", *ANGLES)
    }
    return PathSet.of(1, np.zeros(len(channel.paths)), phase_deg=0.0, **columns)


def match_paths(
    predicted: PathSet,
    measured: PathSet,
    *,
    delay_tolerance_ns: float = 2.0,
    angle_tolerance_deg: float = 8.0,
    within_db: float = 30.0,
    align: bool = False,
) -> Matching:
    """Pair as many paths as can be, one to one, each within the tolerances.

    Only paths `within_db` of their own side's strongest take part. An angle that is NaN matches
    any. With `align`, the measured delays have an unknown origin, which is searched for.
    """
    if min(delay_tolerance_ns, angle_tolerance_deg, within_db) <= 0:
        raise InputError("The tolerances and the power range of a comparison must be above zero.")
    predicted, measured = _strong(predicted, within_db), _strong(measured, within_db)

    def difference(column: str) -> Any:
        return getattr(predicted, column)[:, None] - getattr(measured, column)

    later_ns = difference("delay_ns")
    turned = np.zeros(later_ns.shape)
    for end in ("aod", "aoa"):
        level = np.cos(np.radians(getattr(predicted, f"{end}_el_deg")))[:, None]
        across_deg = ((difference(f"{end}_az_deg") + 180) % 360 - 180) * np.nan_to_num(level, nan=1)
        apart_deg = np.hypot(np.nan_to_num(across_deg), np.nan_to_num(difference(f"{end}_el_deg")))
        turned = np.maximum(turned, apart_deg / angle_tolerance_deg)
    # Among paths that all fit, a like power breaks the tie.
    unlike = np.minimum(abs(difference("loss_db")) / 10, 3)

    def matched(offset_ns: float) -> tuple[float, Matching]:
        late = abs(later_ns - offset_ns) / delay_tolerance_ns
        fits = (late <= 1) & (turned <= 1)
        worth = np.where(fits, 100 - late**2 - turned**2 - unlike, 0)
        pairs = np.column_stack(linear_sum_assignment(worth, maximize=True))
        pairs = pairs[fits[tuple(pairs.T)]]
        return float(worth[tuple(pairs.T)].sum()), Matching(predicted, measured, pairs, offset_ns)

    strongest = np.s_[:_ALIGNING_PATHS, :_ALIGNING_PATHS]
    offsets_ns = later_ns[strongest][turned[strongest] <= 1].tolist() if align else []
    return max(map(matched, offsets_ns or [0.0]), key=lambda scored: scored[0])[1]


def _strong(paths: PathSet, within_db: float) -> PathSet:
    paths = paths.take(np.argsort(paths.loss_db, kind="stable"))
    paths = paths.take(paths.loss_db <= paths.loss_db.min(initial=np.inf) + within_db)
    if len(paths) > MAX_COMPARED_PATHS:
        raise InputError(
            f"{len(paths):,} paths pass the limit of {MAX_COMPARED_PATHS:,} for a comparison. "
            "Compare fewer decibels below the strongest."
        )
    return paths
