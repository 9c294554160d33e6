"""Loss through foliage, from links whose clear-path loss is that of free space."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sounder_ctl.analysis.bootstrap import Floats, Interval, case_intervals
from sounder_ctl.base.errors import InputError


@dataclass(frozen=True)
class FoliageLoss:
    """Deviations are those of a sample (divided by N - 1)."""

    links: int
    loss_db: float
    loss_std_db: float
    depth_m: float
    depth_std_m: float
    db_per_m: float
    """The mean loss over the mean depth."""
    intervals: dict[str, Interval]


def slant_depth_m(canopy_m: float, elevation_deg: ArrayLike) -> Floats:
    """The length of a path through a level canopy that is `canopy_m` from bottom to top."""
    return np.asarray(canopy_m / np.abs(np.sin(np.radians(elevation_deg))))


def foliage_loss(excess_loss_db: ArrayLike, depth_m: ArrayLike) -> FoliageLoss:
    loss, depth = np.asarray(excess_loss_db, float), np.asarray(depth_m, float)
    if len(loss) < 2 or not (np.isfinite(loss + depth) & (depth > 0)).all():
        raise InputError("Foliage loss needs two links or more, each with a depth above zero.")
    found = case_intervals(
        lambda rows: (loss[rows].mean(), loss[rows].sum() / depth[rows].sum()), len(loss)
    )
    return FoliageLoss(
        len(loss),
        float(loss.mean()),
        float(loss.std(ddof=1)),
        float(depth.mean()),
        float(depth.std(ddof=1)),
        float(loss.sum() / depth.sum()),
        dict(zip(("loss_db", "db_per_m"), found, strict=False)),
    )
