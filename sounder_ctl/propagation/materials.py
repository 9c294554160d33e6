"""What a flat surface does to a wave: reflection, transmission and diffuse scattering.

Every function broadcasts. Angles of incidence are from the surface normal and are given as
cosines. Time runs as exp(+jωt), so a lossy permittivity has a negative imaginary part. TE has
its electric field normal to the plane of incidence: vertical polarization on an upright wall.
"""

import csv
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import i0e

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.propagation.free_space import wavelength_m

_VACUUM_F_PER_M = 8.8541878128e-12


class Polarized(NamedTuple):
    """Complex field coefficients. A perfect conductor reflects with te = -1 and tm = +1."""

    te: Any
    tm: Any


def complex_permittivity(relative: Any, conductivity_s_per_m: Any, frequency_hz: Any) -> Any:
    return relative - 1j * conductivity_s_per_m / (2 * np.pi * frequency_hz * _VACUUM_F_PER_M)


def building_materials() -> list[str]:
    return sorted({row["name"] for row in _material_rows()})


def building_permittivity(name: str, frequency_hz: float) -> complex:
    """The complex relative permittivity that ITU-R P.2040 gives a material such as `concrete`."""
    rows = [row for row in _material_rows() if row["name"] == name]
    if not rows:
        raise InputError(f"There is no material {name!r}. {suggestion(name, building_materials())}")
    ghz = frequency_hz / 1e9
    for row in rows:
        if float(row["from_ghz"]) <= ghz <= float(row["to_ghz"]):
            conductivity = float(row["scale"]) * ghz ** float(row["exponent"])
            return complex(
                complex_permittivity(float(row["permittivity"]), conductivity, frequency_hz)
            )
    bands = " and ".join(f"{row['from_ghz']}-{row['to_ghz']}" for row in rows)
    raise InputError(
        f"{name} is tabulated for {bands} GHz, not {ghz:g} GHz. "
        "Give the material's permittivity and conductivity_s_per_m."
    )


def fresnel_reflection(permittivity: ArrayLike, cos_incidence: ArrayLike) -> Polarized:
    """Reflection by a smooth half-space. TE: (cos θ − √(ε − sin²θ)) / (cos θ + √(ε − sin²θ))."""
    return _interface(np.asarray(permittivity), np.asarray(cos_incidence))[0]


def slab(
    permittivity: ArrayLike, cos_incidence: ArrayLike, thickness_m: Any, frequency_hz: Any
) -> tuple[Polarized, Polarized]:
    """Reflection and transmission of one layer in air, with its inner echoes (ITU-R P.2040)."""
    face, root = _interface(np.asarray(permittivity), np.asarray(cos_incidence))
    one_way = np.exp(-2j * np.pi * thickness_m / wavelength_m(frequency_hz) * root)
    round_trip = one_way * one_way
    reflected, transmitted = [], []
    for gamma in face:
        squared = gamma * gamma
        echoes = 1 / (1 - squared * round_trip)
        reflected.append(gamma * (1 - round_trip) * echoes)
        transmitted.append((1 - squared) * one_way * echoes)
    return Polarized(*reflected), Polarized(*transmitted)


def roughness_factor(roughness_m: Any, cos_incidence: Any, frequency_hz: Any) -> Any:
    """What an RMS height leaves of the specular field: e^(−g) I₀(g), g = 8 (π h cos θ / λ)²."""
    return i0e(8 * (np.pi * roughness_m * cos_incidence / wavelength_m(frequency_hz)) ** 2)


def scattering_lobe(
    cos_incidence: ArrayLike,
    cos_from_specular: ArrayLike,
    cos_from_source: ArrayLike = 0.0,
    *,
    exponent: float,
    back_exponent: float = 1.0,
    forward_share: float = 1.0,
) -> Any:
    """The directive pattern per steradian; it integrates to 1 over the half-space.

    Λ ((1 + cos Ψ)/2)^α_R + (1 − Λ) ((1 + cos Ψ_i)/2)^α_i over its integral F, for the angles Ψ
    from the specular direction and Ψ_i from the direction back to the source (Degli-Esposti).
    """
    incidence = np.arccos(np.clip(cos_incidence, 0, 1))
    pattern, integral = np.zeros(()), np.zeros(())
    for share, cosine, power in (
        (forward_share, cos_from_specular, exponent),
        (1 - forward_share, cos_from_source, back_exponent),
    ):
        if share:
            pattern = pattern + share * ((1 + np.clip(cosine, -1, 1)) / 2) ** power
            integral = integral + share * np.interp(incidence, *_lobe_integral(float(power)))
    return pattern / integral


def scattered_gain(
    scattering: Any,
    area_m2: Any,
    cos_incidence: Any,
    lobe_per_sr: Any,
    tx_distance_m: Any,
    rx_distance_m: Any,
    frequency_hz: Any,
) -> Any:
    """Received over sent power between isotropic antennas, by way of one patch.

    The patch spreads the share `scattering`² of what falls on it over `scattering_lobe`.
    """
    caught = area_m2 * cos_incidence / (4 * np.pi * tx_distance_m**2)
    aperture_m2 = wavelength_m(frequency_hz) ** 2 / (4 * np.pi)
    return scattering**2 * caught * lobe_per_sr * aperture_m2 / rx_distance_m**2


def _interface(permittivity: Any, cosine: Any) -> tuple[Polarized, Any]:
    # Exactly grazing incidence is 0/0 for a slab; its limit is total reflection.
    cosine = np.maximum(cosine, 1e-9)
    root = np.sqrt(permittivity - 1 + cosine * cosine + 0j)
    scaled = permittivity * cosine
    return Polarized((cosine - root) / (cosine + root), (scaled - root) / (scaled + root)), root


@lru_cache(maxsize=256)
def _lobe_integral(exponent: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """One lobe's integral over the half-space, against the tilt of its axis from the normal."""
    tilts = np.linspace(0, np.pi / 2, 181)
    # Rings about the axis, each holding an equal part of the whole lobe, however narrow it is.
    parts = (np.arange(512) + 0.5) / 512
    cos_ring = 2 * parts ** (1 / (exponent + 1)) - 1
    cot_ring = cos_ring / np.sqrt(1 - cos_ring**2)
    horizon = -cot_ring / np.tan(np.maximum(tilts, 1e-9))[:, None]
    above_surface = np.arccos(np.clip(horizon, -1, 1)).mean(axis=1) / np.pi
    return tilts, 4 * np.pi / (exponent + 1) * above_surface


@cache
def _material_rows() -> list[dict[str, str]]:
    lines = files(__package__).joinpath("building_materials.csv").read_text("utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
