"""Free-space loss and delay, with the exact speed of light."""

from typing import Any

import numpy as np

LIGHT_M_PER_S = 299_792_458.0


def wavelength_m(frequency_hz: Any) -> Any:
    return LIGHT_M_PER_S / frequency_hz


def free_space_loss_db(frequency_hz: Any, distance_m: Any) -> Any:
    """Friis: 20 log(4π d / λ). The rounded form with 32.4 dB is 0.05 dB lower."""
    return 20 * np.log10(4 * np.pi * np.asarray(distance_m) / wavelength_m(frequency_hz))


def flight_time_ns(distance_m: Any) -> Any:
    return distance_m / LIGHT_M_PER_S * 1e9
