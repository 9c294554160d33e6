"""95% intervals for path losses, from calibration, drift, noise and pointing."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from sounder_ctl.analysis.path_fit import PathFit
from sounder_ctl.analysis.results import Budget, Interval
from sounder_ctl.schema.pdp import from_db

_DEVIATIONS = 1.96
_DB_PER_SHARE = 10 / math.log(10)
_ONE_BEAM_OFF_DB = 40 * math.log10(2)


def noise_error_db(snr: float, averages: int) -> float:
    """The standard error of a peak's power, which is a mean of noncentral χ² readings."""
    return _DB_PER_SHARE * math.sqrt((2 / snr + 1 / snr**2) / averages)


def gain_drift_db(visits: Iterable[tuple[Hashable, float, float]], day_change_db: float) -> float:
    """The gain's standard error, from visits (target, level, its noise) and the day's change.

    The gain is taken to lie anywhere between the morning's and the evening's.
    """
    by_target = defaultdict(list)
    for target, level_db, noise_db in visits:
        by_target[target].append((level_db, noise_db))
    excess, freedom = 0.0, 0
    for readings in by_target.values():
        levels_db, noise_db = np.array(readings).T
        freedom += len(readings) - 1
        excess += len(readings) * levels_db.var() - (len(readings) - 1) * np.mean(noise_db**2)
    return math.sqrt(max(excess, 0.0) / max(freedom, 1) + day_change_db**2 / 3)


@dataclass(frozen=True)
class Uncertainty:
    """The errors that all losses of a run share."""

    calibration_db: float | None
    """None if there is no calibration, and so no interval."""
    drift_db: float
    aim_error_beams: float

    def interval(self, loss_db: float, own_db: float, off_axis_db: float = 0.0) -> Interval | None:
        """`off_axis_db` reaches one way only: a path off the beam is stronger than it looks."""
        if self.calibration_db is None:
            return None
        half_db = _DEVIATIONS * math.hypot(self.calibration_db, self.drift_db, own_db)
        return loss_db - math.hypot(half_db, off_axis_db), loss_db + half_db

    def of_paths(
        self, loss_db: float, paths: Sequence[PathFit]
    ) -> tuple[Interval | None, Budget | None]:
        """For the paths' summed power."""
        if self.calibration_db is None:
            return None, None
        shares = np.array([path.gain for path in paths]) / from_db(-loss_db)
        noise_db = float(np.linalg.norm(shares * [path.noise_db for path in paths]))
        pointing_db = float(np.linalg.norm(shares * [path.pointing_db for path in paths]))
        # The loss by a Gaussian error of aim is χ², with one degree for each axis.
        axes = np.array([path.undetermined.sum() for path in paths])
        each_db = _ONE_BEAM_OFF_DB * self.aim_error_beams**2
        worst_db = float(shares @ np.where(axes, each_db * chdtri(np.maximum(axes, 1), 0.025), 0))
        typical_db = float(shares @ (each_db * np.sqrt(axes * (axes + 2))))
        return (
            self.interval(loss_db, math.hypot(noise_db, pointing_db), worst_db),
            Budget(
                self.calibration_db, self.drift_db, noise_db, math.hypot(pointing_db, typical_db)
            ),
        )
