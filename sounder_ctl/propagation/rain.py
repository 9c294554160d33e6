"""Attenuation by rain: k R^α with the coefficients of Recommendation ITU-R P.838-3."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sounder_ctl.base.errors import InputError

MIN_FREQUENCY_HZ, MAX_FREQUENCY_HZ = 1e9, 1e12
HORIZONTAL_DEG, CIRCULAR_DEG, VERTICAL_DEG = 0.0, 45.0, 90.0


@dataclass(frozen=True)
class _Fit:
    """Σ a exp(−((x − b) / c)²) + slope x + offset, where x is log₁₀ of the frequency in GHz."""

    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    slope: float
    offset: float

    def __call__(self, x: Any) -> Any:
        bumps = zip(self.a, self.b, self.c, strict=True)
        line = self.slope * x + self.offset
        return line + sum(a * np.exp(-(((x - b) / c) ** 2)) for a, b, c in bumps)


# P.838-3, Tables 1 to 4.
_LOG_K_HORIZONTAL = _Fit(
    a=(-5.33980, -0.35351, -0.23789, -0.94158),
    b=(-0.10008, 1.26970, 0.86036, 0.64552),
    c=(1.13098, 0.45400, 0.15354, 0.16817),
    slope=-0.18961,
    offset=0.71147,
)
_LOG_K_VERTICAL = _Fit(
    a=(-3.80595, -3.44965, -0.39902, 0.50167),
    b=(0.56934, -0.22911, 0.73042, 1.07319),
    c=(0.81061, 0.51059, 0.11899, 0.27195),
    slope=-0.16398,
    offset=0.63297,
)
_ALPHA_HORIZONTAL = _Fit(
    a=(-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
    b=(1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
    c=(-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
    slope=0.67849,
    offset=-1.95537,
)
_ALPHA_VERTICAL = _Fit(
    a=(-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    b=(2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
    c=(-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
    slope=-0.053739,
    offset=0.83433,
)


def rain_coefficients(
    frequency_hz: ArrayLike, elevation_deg: ArrayLike = 0.0, tilt_deg: ArrayLike = VERTICAL_DEG
) -> tuple[Any, Any]:
    """k and α. `tilt_deg` is the polarization's angle from the horizontal; 45° is circular."""
    hz = np.asarray(frequency_hz, dtype=float)
    if not np.all((hz >= MIN_FREQUENCY_HZ) & (hz <= MAX_FREQUENCY_HZ)):
        raise InputError("Attenuation by rain (ITU-R P.838) is known only from 1 to 1000 GHz.")
    x = np.log10(hz / 1e9)
    # How much of the field lies along the flattened drops' long axis.
    across = (1 + np.cos(np.radians(elevation_deg)) ** 2 * np.cos(2 * np.radians(tilt_deg))) / 2
    horizontal = across * 10 ** _LOG_K_HORIZONTAL(x)
    vertical = (1 - across) * 10 ** _LOG_K_VERTICAL(x)
    k = horizontal + vertical
    return k, (horizontal * _ALPHA_HORIZONTAL(x) + vertical * _ALPHA_VERTICAL(x)) / k


def rain_db_per_km(
    frequency_hz: ArrayLike,
    rate_mm_per_h: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    tilt_deg: ArrayLike = VERTICAL_DEG,
) -> Any:
    """Specific attenuation. The arguments broadcast together."""
    k, alpha = rain_coefficients(frequency_hz, elevation_deg, tilt_deg)
    return k * np.asarray(rate_mm_per_h, dtype=float) ** alpha
