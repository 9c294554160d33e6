"""Absorption by oxygen and water vapour: the line sum of Recommendation ITU-R P.676-13, Annex 1."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.earth import EARTH_RADIUS_KM

# The line tables end here. The Recommendation starts at 1 GHz; below it the loss is negligible
# and the formula stays smooth, so a low carrier is not refused.
MAX_FREQUENCY_HZ = 1e12

_ZERO_C_IN_K = 273.15
# P.835-6, mean annual global atmosphere: temperature at geopotential heights.
_PROFILE_KM = (0.0, 11.0, 20.0, 32.0, 47.0, 51.0, 71.0, 84.852)
_PROFILE_ABOVE_GROUND_K = (216.65, 216.65, 228.65, 270.65, 270.65, 214.65, 186.946)
_GEOPOTENTIAL_RADIUS_KM = 6356.766
_HYDROSTATIC_K_PER_KM = 34.1632
_VAPOUR_SCALE_HEIGHT_KM = 2.0
_LEAST_VAPOUR_MIXING_RATIO = 2e-6
# P.676's 922 layers, from 10 cm thick at the ground to 1 km thick at 100 km.
_LAYER_EDGES_KM = np.concatenate([[0.0], np.cumsum(1e-4 * np.exp(np.arange(922) / 100))])


@dataclass(frozen=True)
class Air:
    """The state of the air. The pressure is that of the dry part alone, as P.676 has it."""

    dry_pressure_hpa: Any = 1013.25
    temperature_c: Any = 15.0
    vapour_g_per_m3: Any = 7.5

    @property
    def temperature_k(self) -> Any:
        return self.temperature_c + _ZERO_C_IN_K

    @property
    def vapour_pressure_hpa(self) -> Any:
        return self.vapour_g_per_m3 * self.temperature_k / 216.7

    @property
    def saturated_g_per_m3(self) -> Any:
        """The most vapour that air of this temperature holds over water (Buck's equation)."""
        t = self.temperature_c
        return 6.1121 * np.exp((18.678 - t / 234.5) * t / (t + 257.14)) * 216.7 / self.temperature_k

    @property
    def refractive_index(self) -> Any:
        """P.453."""
        e, t = self.vapour_pressure_hpa, self.temperature_k
        return 1 + 1e-6 * (77.6 * self.dry_pressure_hpa / t + 72 * e / t + 3.75e5 * e / t**2)


STANDARD_AIR = Air()


def specific_attenuation_db_per_km(frequency_hz: ArrayLike, air: Air = STANDARD_AIR) -> Any:
    """Loss on a level path. Frequencies and the fields of `air` broadcast together."""
    return oxygen_db_per_km(frequency_hz, air) + water_db_per_km(frequency_hz, air)


def oxygen_db_per_km(frequency_hz: ArrayLike, air: Air = STANDARD_AIR) -> Any:
    """The oxygen lines, with the continuum of dry air."""
    f, p, e, theta = _variables(frequency_hz, air)
    centre, a1, a2, a3, a4, a5, a6 = _lines("oxygen")
    strength = a1 * 1e-7 * p * theta**3 * np.exp(a2 * (1 - theta))
    width = a3 * 1e-4 * (p * theta ** (0.8 - a4) + 1.1 * e * theta)
    zeeman_width = np.sqrt(width**2 + 2.25e-6)
    overlap = (a5 + a6 * theta) * 1e-4 * (p + e) * theta**0.8
    lines = np.sum(strength * _line_shape(f, centre, zeeman_width, overlap), axis=-1)
    debye_width = 5.6e-4 * (p + e) * theta**0.8
    debye = 6.14e-5 * debye_width / (debye_width**2 + f**2)
    nitrogen = 1.4e-12 * p * theta**1.5 / (1 + 1.9e-5 * f**1.5)
    continuum = f * p * theta**2 * (debye + nitrogen)
    return 0.1820 * f[..., 0] * (lines + continuum[..., 0])


def water_db_per_km(frequency_hz: ArrayLike, air: Air = STANDARD_AIR) -> Any:
    """The water vapour lines. The last, at 1780 GHz, stands for the continuum."""
    f, p, e, theta = _variables(frequency_hz, air)
    centre, b1, b2, b3, b4, b5, b6 = _lines("water")
    strength = b1 * 0.1 * e * theta**3.5 * np.exp(b2 * (1 - theta))
    width = b3 * 1e-4 * (p * theta**b4 + b5 * e * theta**b6)
    doppler_width = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * centre**2 / theta)
    return 0.1820 * f[..., 0] * np.sum(strength * _line_shape(f, centre, doppler_width, 0), axis=-1)


def slant_attenuation_db(
    frequency_hz: float,
    elevation_deg: ArrayLike,
    ground: Air = STANDARD_AIR,
    top_km: float = np.inf,
) -> Any:
    """Loss from the ground up to `top_km`, along a ray refracted by spherical layers.

    `elevation_deg` is the direction in which the ray leaves the ground.
    """
    edges_km = _LAYER_EDGES_KM[top_km > _LAYER_EDGES_KM]
    edges_km = np.append(edges_km, min(top_km, _LAYER_EDGES_KM[-1]))
    layers = _air_aloft(ground, (edges_km[:-1] + edges_km[1:]) / 2)
    index, radius_km = layers.refractive_index, EARTH_RADIUS_KM + edges_km
    # By Snell's law n r cos(elevation) is constant along the ray, which gives each straight
    # piece's least distance from the Earth's centre.
    cosine = np.cos(np.radians(elevation_deg))[..., np.newaxis]
    miss_km = radius_km[0] * cosine * (index[0] / index)
    if np.any(miss_km > radius_km[:-1]):
        raise InputError("Air this humid bends so low a ray back to the ground. Aim higher.")
    leave_km = np.sqrt(radius_km[1:] ** 2 - miss_km**2)
    enter_km = np.sqrt(radius_km[:-1] ** 2 - miss_km**2)
    return (leave_km - enter_km) @ specific_attenuation_db_per_km(frequency_hz, layers)


def _air_aloft(ground: Air, height_km: NDArray[np.float64]) -> Air:
    """P.835's reference atmosphere, started from the given air, at ascending heights."""
    level_km = _GEOPOTENTIAL_RADIUS_KM * height_km / (_GEOPOTENTIAL_RADIUS_KM + height_km)
    kelvin = np.interp(level_km, _PROFILE_KM, (ground.temperature_k, *_PROFILE_ABOVE_GROUND_K))
    between_k = (kelvin + np.append(ground.temperature_k, kelvin[:-1])) / 2
    scale_heights = np.cumsum(_HYDROSTATIC_K_PER_KM * np.diff(level_km, prepend=0) / between_k)
    pressure_hpa = ground.dry_pressure_hpa * np.exp(-scale_heights)
    vapour = ground.vapour_g_per_m3 * np.exp(-height_km / _VAPOUR_SCALE_HEIGHT_KM)
    least = np.minimum(
        _LEAST_VAPOUR_MIXING_RATIO * pressure_hpa * 216.7 / kelvin, ground.vapour_g_per_m3
    )
    return Air(pressure_hpa, kelvin - _ZERO_C_IN_K, np.maximum(vapour, least))


def _variables(frequency_hz: ArrayLike, air: Air) -> list[NDArray[np.float64]]:
    """GHz, dry and vapour pressure, and 300 K / T, each with a last axis for the lines."""
    hz = np.asarray(frequency_hz, dtype=float)
    if not np.all((hz > 0) & (hz <= MAX_FREQUENCY_HZ)):
        raise InputError("Absorption by air (ITU-R P.676) is known only up to 1000 GHz.")
    values = hz / 1e9, air.dry_pressure_hpa, air.vapour_pressure_hpa, 300 / air.temperature_k
    return [np.asarray(value, dtype=float)[..., np.newaxis] for value in values]


def _line_shape(f: Any, centre: Any, width: Any, overlap: Any) -> Any:
    below, above = centre - f, centre + f
    resonant = (width - overlap * below) / (below**2 + width**2)
    mirrored = (width - overlap * above) / (above**2 + width**2)
    return f / centre * (resonant + mirrored)


@cache
def _lines(gas: str) -> NDArray[np.float64]:
    text = files(__package__).joinpath(f"air_{gas}_lines.csv").read_text(encoding="utf-8")
    return np.loadtxt(text.splitlines(), delimiter=",", unpack=True)
