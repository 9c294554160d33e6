"""Antennas and the rural channel of a high-altitude platform. Ground positions are x + jy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.studies._radio import linear

# 3GPP TR 38.811, Tables 6.6.1-1 and 6.6.2-3 (suburban and rural, S band), as ns-3 lists them.
# Rows are elevations of 10°, 20°, ... 90°: LOS probability, shadowing in LOS and in NLOS (dB),
# and clutter loss in NLOS (dB).
_RURAL = np.array(
    [
        (0.782, 1.79, 8.93, 19.52),
        (0.869, 1.14, 9.08, 18.17),
        (0.919, 1.14, 8.78, 18.42),
        (0.929, 0.92, 10.25, 18.28),
        (0.935, 1.42, 10.56, 18.63),
        (0.940, 1.56, 10.74, 17.68),
        (0.949, 0.85, 10.17, 16.50),
        (0.952, 0.72, 11.52, 16.30),
        (0.998, 0.72, 11.52, 16.30),
    ]
)
LOWEST_ELEVATION_DEG = 10.0


def draw_rural_loss(elevation_deg: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Whether each user is in LOS, and its clutter and shadowing in dB, from the nearest row."""
    row = np.clip(np.rint(elevation_deg / 10).astype(int) - 1, 0, len(_RURAL) - 1)
    los_share, los_sigma_db, nlos_sigma_db, clutter_db = _RURAL[row].T
    los = rng.random(len(row)) < los_share
    return los, rng.normal(np.where(los, 0, clutter_db), np.where(los, los_sigma_db, nlos_sigma_db))


@dataclass(frozen=True)
class Element:
    """A main lobe that is parabolic in decibels, above a floor."""

    gain_dbi: float
    beamwidth_deg: float
    front_to_back_db: float

    def gain(self, off_axis_deg: Any) -> Any:
        drop_db = 12 * (off_axis_deg / self.beamwidth_deg) ** 2
        return linear(self.gain_dbi - np.minimum(drop_db, self.front_to_back_db))


@dataclass(frozen=True)
class Panel:
    """Rows by columns of elements half a wavelength apart, tilted down from the horizon."""

    element: Element
    rows: int
    columns: int
    tilt_deg: float

    def gain(self, facing_rad: Any, towards: NDArray[Any], steered: NDArray[Any] | None) -> Any:
        """Gain along unit vectors `towards`, with the beam on its boresight or `steered`."""
        ahead, across, up = self._in_own_axes(facing_rad, towards)
        if steered is not None:
            _, beam_across, beam_up = self._in_own_axes(facing_rad, steered)
            across, up = across - beam_across, up - beam_up
        off_axis_deg = np.degrees(np.arccos(np.clip(ahead, -1, 1)))
        array = _line_gain(self.columns, across) * _line_gain(self.rows, up)
        return self.element.gain(off_axis_deg) * array

    def _in_own_axes(self, facing_rad: Any, direction: NDArray[Any]) -> tuple[Any, Any, Any]:
        x, y, z = direction
        level = (x + 1j * y) * np.exp(-1j * facing_rad)
        tilted = (level.real + 1j * z) * np.exp(1j * np.radians(self.tilt_deg))
        return tilted.real, level.imag, tilted.imag


def looking_down(offset_km: Any, altitude_km: float) -> NDArray[np.float64]:
    """Unit vectors (x, y, z on the first axis) from a platform to ground offsets from below it."""
    down_km = np.full(np.shape(offset_km), -altitude_km)
    length_km = np.hypot(abs(offset_km), altitude_km)
    return np.asarray(np.array([offset_km.real, offset_km.imag, down_km]) / length_km)


def _line_gain(elements: int, cosine_offset: Any) -> Any:
    field = sum(np.exp(1j * np.pi * index * cosine_offset) for index in range(elements))
    return abs(field) ** 2 / elements
