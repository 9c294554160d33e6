"""Link arithmetic that several studies share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.schema.settings import Settings

THERMAL_DBM_PER_HZ = -174.0
# What the 142 GHz street campaign covered.
_MEASURED_HZ, _MEASURED_M = (140e9, 144e9), 117.0


def linear(level_db: Any) -> Any:
    return 10 ** (np.asarray(level_db) / 10)


def decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, np.finfo(float).tiny))


def noise_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    return float(THERMAL_DBM_PER_HZ + decibels(bandwidth_hz) + noise_figure_db)


def close_in_loss_db(frequency_hz: float, exponent: Any, distance_m: Any) -> Any:
    """Free space to 1 m, then 10 n log d."""
    return free_space_loss_db(frequency_hz, 1.0) + exponent * decibels(distance_m)


def street_model_warnings(frequencies_hz: list[float], longest_m: float) -> list[str]:
    """Where a study stretches the default close-in exponents beyond their measurements."""
    warnings = []
    if longest_m > _MEASURED_M:
        warnings.append(
            f"Links reach {longest_m:.0f} m; the default path loss was measured to "
            f"{_MEASURED_M:.0f} m."
        )
    if min(frequencies_hz) < _MEASURED_HZ[0] or max(frequencies_hz) > _MEASURED_HZ[1]:
        warnings.append("The default path loss was measured at 142 GHz. Set your own exponents.")
    return warnings


def points_in_disc(radius: float, count: int, rng: np.random.Generator) -> NDArray[np.complex128]:
    """Uniform over the area, as x + jy."""
    distance = radius * np.sqrt(rng.random(count))
    return np.asarray(distance * np.exp(2j * np.pi * rng.random(count)))


def uplink_sinr(received: NDArray[Any], serving: NDArray[Any], rng: np.random.Generator) -> Any:
    """Each user's SINR while one random user of every other occupied cell also transmits.

    `received[user, cell]` is power over the noise, and `serving[user]` is a cell.
    """
    interference = np.zeros(len(serving))
    for cell in np.unique(serving):
        rivals = rng.choice(np.flatnonzero(serving == cell), len(serving))
        interference += np.where(serving == cell, 0.0, received[rivals, serving])
    return received[np.arange(len(serving)), serving] / (1 + interference)


class RateSettings(Settings):
    """The mapping from SINR to rate, which the publications leave out. The default is Shannon's."""

    shannon_share: float = Field(
        1.0, gt=0, le=1, description="Share of log2(1 + SINR) that the modem delivers"
    )
    max_bps_per_hz: float | None = Field(
        None, gt=0, description="Spectral efficiency of the highest modulation and code"
    )

    def bps_per_hz(self, sinr: Any) -> Any:
        return np.minimum(self.shannon_share * np.log2(1 + sinr), self.max_bps_per_hz or np.inf)
