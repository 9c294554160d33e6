"""Figures of one measured cut through a horn's pattern, and the pattern that cuts make."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.schema.radio import Pattern

_HALF_POWER_DB = 3.0


@dataclass(frozen=True)
class Cut:
    """Angles ascend from -180°."""

    angle_deg: Floats
    gain_db: Floats

    @classmethod
    def of(cls, angle_deg: ArrayLike, gain_db: ArrayLike) -> Self:
        """Take angles in any order and turn. Of two readings in one direction the first stands."""
        angles = np.round(wrapped(np.asarray(angle_deg, np.float64), 360.0), 6)
        angles, first = np.unique(angles, return_index=True)
        return cls(angles, np.asarray(gain_db, np.float64)[first])

    @property
    def peak_db(self) -> float:
        return float(self.gain_db.max())

    @property
    def peak_deg(self) -> float:
        return float(self.angle_deg[self.gain_db.argmax()])

    @property
    def beamwidth_deg(self) -> float | None:
        """Between the half-power crossings, interpolated in dB; None if the cut ends first."""
        cut = self.centred()
        top, edges = int(cut.gain_db.argmax()), []
        for side in (slice(top, None), slice(top, None, -1)):
            angles, drops_db = cut.angle_deg[side], -cut.gain_db[side]
            if not (outside := int((drops_db >= _HALF_POWER_DB).argmax())):
                return None
            pair = slice(outside - 1, outside + 1)
            edges.append(float(np.interp(_HALF_POWER_DB, drops_db[pair], angles[pair])))
        return edges[0] - edges[1]

    def centred(self) -> "Cut":
        """With the peak at 0° and 0 dB."""
        return Cut.of(self.angle_deg - self.peak_deg, self.gain_db - self.peak_db)


def pattern_of(azimuth: Cut, elevation: Cut) -> Pattern:
    across, along = azimuth.centred(), elevation.centred()
    return Pattern(
        azimuth_deg=across.angle_deg.tolist(),
        azimuth_db=across.gain_db.tolist(),
        elevation_deg=along.angle_deg.tolist(),
        elevation_db=along.gain_db.tolist(),
    )
