"""Channels at nearby places, with shadowing and spreads that change gradually between them."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator as Random
from pydantic import Field
from scipy.special import ndtr

from sounder_ctl.propagation.generators.generator import Generator
from sounder_ctl.propagation.path_set import Floats, PathSet
from sounder_ctl.schema.settings import Settings

_WAVES = 512
# Candidates for each place: so many bands of delay spread, each with so many angular spreads.
_DELAY_BANDS, _ANGLE_RANKS = 8, 24
CANDIDATES = _DELAY_BANDS * _ANGLE_RANKS
_BLOCK_PATHS = 200_000

_Length = Annotated[float, Field(ge=0.01, le=1e4)]


class Correlation(Settings):
    """(D₁, D₂) of ρ(Δ) = e^(−Δ/D₁) [cos(Δ/D₂) + (D₂/D₁) sin(Δ/D₂)].

    The defaults are from Figures 4.3 and 4.4 of NYU WIRELESS TR 2022-001, a 142 GHz microcell.
    """

    shadowing_m: tuple[_Length, _Length] = (6.2, 2.8)
    delay_spread_m: tuple[_Length, _Length] = (25.5, 8.9)
    angular_spread_m: tuple[_Length, _Length] = (55.6, 9.4)


def normal_field(lengths_m: tuple[float, float], places_m: Floats, random: Random) -> Floats:
    """A standard normal value for each row of coordinates, correlated by ρ along every axis.

    It is a sum of plane waves drawn from the spectrum of ρ, so a place's value does not depend
    on which other places are asked for.
    """
    decay, turn = 1 / lengths_m[0], 1 / lengths_m[1]
    natural = np.hypot(decay, turn)
    wavenumbers = natural * np.tan(np.linspace(-1.569, 1.569, 8193))
    density = 1 / ((natural**2 - wavenumbers**2) ** 2 + (2 * decay * wavenumbers) ** 2)
    shares = np.cumsum(density * np.gradient(wavenumbers))
    waves = np.interp(random.random((places_m.shape[1], _WAVES)), shares / shares[-1], wavenumbers)
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    blocks = np.array_split(places_m, 1 + len(places_m) // 1024)
    sums = [np.cos(block @ waves + phases).sum(axis=1) for block in blocks]
    return np.asarray(np.concatenate(sums) * np.sqrt(2 / _WAVES))


def correlated_multipath(
    generator: Generator, delay_field: Floats, angle_field: Floats, random: Random
) -> PathSet:
    """Channels whose spreads rise and fall with two standard normal fields.

    The models have no spread to set. So each place draws many candidates and keeps the one whose
    spreads rank as its fields do. The ranks are uniform, which leaves every law of the model as
    it was.
    """
    block = max(1, int(_BLOCK_PATHS / (CANDIDATES * generator.typical_paths)))
    return PathSet.joined(
        [
            _choose(generator, delay_field[n : n + block], angle_field[n : n + block], random)
            for n in range(0, len(delay_field), block)
        ]
    )


def _choose(
    generator: Generator, delay_field: Floats, angle_field: Floats, random: Random
) -> PathSet:
    def rank(field: Floats, choices: int) -> Any:
        return np.minimum(ndtr(field) * choices, choices - 1).astype(int)

    places = np.arange(len(delay_field))
    pool = generator.multipath(len(places) * CANDIDATES, random)
    by_delay = np.argsort(pool.delay_spread_ns().reshape(-1, CANDIDATES), axis=1)
    bands = (by_delay + CANDIDATES * places[:, None]).reshape(-1, _DELAY_BANDS, _ANGLE_RANKS)
    band = bands[places, rank(delay_field, _DELAY_BANDS)]
    by_angle = np.argsort(pool.arrival_spread_deg()[band], axis=1)
    chosen = band[places, by_angle[places, rank(angle_field, _ANGLE_RANKS)]]
    kept = pool.take(np.isin(pool.channel, chosen))
    return replace(kept, count=len(places), channel=kept.channel // CANDIDATES)
