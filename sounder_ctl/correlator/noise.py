"""The noise floor of a profile, and how far above it noise reaches."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sounder_ctl.schema.pdp import Pdp, PdpShape

_MAX_BLOCKS = 64
_MIN_BLOCKS = 4
_MIN_BLOCK_CELLS = 8


@dataclass(frozen=True)
class Floor:
    """The quiet part of a profile."""

    mean: float
    frozen_share: float = 0.0
    """How much of it is the same in every record, and so was not smoothed by averaging."""


def quiet_floor(pdp: Pdp) -> Floor:
    """Cut the delay axis into blocks and keep those that are as quiet as the quietest quarter."""
    cells = _cells(pdp.shape)
    blocks = int(min(max(cells / _MIN_BLOCK_CELLS, _MIN_BLOCKS), _MAX_BLOCKS))
    size = len(pdp.power) // blocks
    if size == 0:
        return Floor(0.0)
    power = pdp.power[: blocks * size].astype(np.float64).reshape(blocks, size)
    means = np.einsum("ij->i", power) / size
    quartile = float(np.sort(means)[blocks // 4])
    if quartile <= 0:
        return Floor(0.0)
    squares = np.einsum("ij,ij->i", power, power) / size
    spreads = np.sort(squares / np.maximum(means, quartile * 1e-6) ** 2 - 1)
    variance = min(max(float(spreads[(blocks - 1) // 2]), 0.0), 1.0)
    expected = 1 / pdp.shape.averages
    limit = quartile * (1 + 4 * math.sqrt(max(variance, expected) * blocks / cells))
    mean = float(means[means <= limit].mean())
    # A frozen share f of N averages has the relative variance 1/N + f²(1 - 1/N).
    if expected == 1 or variance < expected * (1 + 12 / math.sqrt(cells)):
        return Floor(mean)
    return Floor(mean, math.sqrt((variance - expected) / (1 - expected)))


def noise_reach(shape: PdpShape, false_alarm_rate: float, frozen_share: float = 0.0) -> float:
    """The multiple of the floor that noise passes in one profile with the given probability."""
    # Smooth noise crosses a high level about 20 times as often as independent cells would.
    cells = _cells(shape)
    chance = false_alarm_rate / min(shape.samples, 20 * cells)
    averaged = _ratio_exceeded(chance, shape.averages, cells)
    return averaged + frozen_share * (_ratio_exceeded(chance, 1, cells) - averaged)


def _cells(shape: PdpShape) -> float:
    return max(1.0, min(shape.samples, shape.period_ns / shape.resolution_ns))


@lru_cache(maxsize=256)
def _ratio_exceeded(chance: float, averages: int, cells: float) -> float:
    """One cell over the mean of many is F-distributed, which allows for the floor's own error."""
    from scipy.special import betaincinv

    others = max(1.0, 0.75 * cells)
    share = float(betaincinv(averages * others, averages, chance))
    return others * (1 - share) / share
