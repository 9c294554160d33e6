"""How the sounder smears one path: over angle by its horns, and over delay by its pulse."""

from typing import Any

import numpy as np

from sounder_ctl.analysis.circle import Floats
from sounder_ctl.analysis.horn_cuts import Cut
from sounder_ctl.propagation.antenna import offsets_deg, pattern_db
from sounder_ctl.schema.pdp import PdpShape, from_db
from sounder_ctl.schema.radio import Horn
from sounder_ctl.schema.rig import Cart, GimbalTable, Rig

_OFF_AXIS_DEG = np.concatenate([[0.0], np.geomspace(0.02, 180.0, 400)])
# The margin on the pattern grows from nothing on the axis to its full size at this depth.
_SIDELOBE_DEPTH_DB = 25.0
_LEVEL_MARGIN_DB = 0.75
_BY_HAND_DEG = 1.0


def separation_deg(az_deg: Any, el_deg: Any, other_az_deg: Any, other_el_deg: Any) -> Any:
    right, up = np.radians(offsets_deg(az_deg, el_deg, other_az_deg, other_el_deg))
    return np.degrees(np.arccos(np.clip(np.cos(right) * np.cos(up), -1, 1)))


class Beam:
    """One end's horn. Aims are rows of azimuth and elevation."""

    def __init__(self, cart: Cart, margin_db: float) -> None:
        self.horn = cart.horn
        self.width_deg = _width_deg(cart.horn)
        gimbal: GimbalTable | None = cart.gimbal
        self.jitter_deg = (gimbal.tolerance_deg if gimbal else _BY_HAND_DEG) / np.sqrt(3)
        off, roll = np.radians(_OFF_AXIS_DEG)[:, None], np.radians(np.arange(0, 360, 15))
        right_deg = np.degrees(np.arctan2(np.sin(off) * np.cos(roll), np.cos(off)))
        up_deg = np.degrees(np.arcsin(np.sin(off) * np.sin(roll)))
        highest_db = pattern_db(cart.horn, right_deg, up_deg).max(axis=1)
        highest_db = np.maximum.accumulate(highest_db[::-1])[::-1]
        depth = np.clip(-highest_db / _SIDELOBE_DEPTH_DB, 0, 1)
        self._envelope_db = np.minimum(highest_db + margin_db * depth, 0) + _LEVEL_MARGIN_DB

    def gain_db(self, aims: Floats, direction: Floats, stretch: Floats) -> Any:
        """`stretch` widens the pattern across and along. Both are (..., 2); gives (..., looks)."""
        az_deg, el_deg = direction[..., :1], direction[..., 1:]
        right_deg, up_deg = offsets_deg(aims[:, 0], aims[:, 1], az_deg, el_deg)
        return pattern_db(self.horn, right_deg / stretch[..., :1], up_deg / stretch[..., 1:])

    def beams_away(self, aims: Floats, direction: Floats) -> Any:
        return separation_deg(aims[:, 0], aims[:, 1], *direction) / self.width_deg

    def envelope_db(self, beams_away: Any) -> Any:
        """The most that a real horn may gain this far off its axis, or further."""
        return np.interp(beams_away * self.width_deg, _OFF_AXIS_DEG, self._envelope_db)


class Response:
    def __init__(self, rig: Rig, shape: PdpShape, pattern_margin_db: float) -> None:
        self.tx, self.rx = Beam(rig.tx, pattern_margin_db), Beam(rig.rx, pattern_margin_db)
        self.shape = shape
        self._measured = rig.radio.response

    @property
    def ends(self) -> tuple[tuple[Beam, slice], tuple[Beam, slice]]:
        """Each beam, with its place among a pointing's four angles."""
        return (self.tx, slice(0, 2)), (self.rx, slice(2, 4))

    def gain_db(self, aims: Floats, angles: Floats, stretch: Floats) -> Any:
        """Of both horns, for aims (looks, 4) and the others (..., 4); shaped (..., looks)."""
        return sum(
            beam.gain_db(aims[:, end], angles[..., end], stretch[..., end])
            for beam, end in self.ends
        )

    def pulse(self, lag_ns: Any) -> Any:
        """Power relative to the peak. A raised cosine is close to a filtered chip and a window."""
        if self._measured and self._measured.pulse_lag_ns:
            lags_ns, levels_db = self._measured.pulse_lag_ns, self._measured.pulse_db
            return from_db(np.interp(lag_ns, lags_ns, levels_db, -300.0, -300.0))
        phase = np.minimum(np.abs(lag_ns) / (1.2 * self.shape.resolution_ns), 1.0)
        return np.cos(np.pi / 2 * phase) ** 4


def _width_deg(horn: Horn) -> float:
    """A measured pattern's own width counts before the stated one."""
    if (cuts := horn.pattern) is None:
        return horn.beamwidth_deg
    return Cut.of(cuts.azimuth_deg, cuts.azimuth_db).beamwidth_deg or horn.beamwidth_deg
