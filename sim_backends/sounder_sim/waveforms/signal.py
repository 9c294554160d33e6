"""A capture's signal in the compact form from which its samples are made."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

FILTER_ORDER = 8


def output_filter(frequency: Any, cutoff: float) -> Any:
    """A Butterworth magnitude with no delay, fitted to captures computed chip by chip."""
    return (1 + np.minimum(np.abs(frequency) / cutoff, 1e6) ** (2 * FILTER_ORDER)) ** -0.5


@dataclass
class Signal:
    """Each record is a sum of whole-record templates and short pulses, with complex gains."""

    period: float
    """Of a record, in samples."""
    times_s: NDArray[np.float64]
    """When each record starts."""
    noise: float
    """The power of one sample's noise, over the floor of a profile."""
    noise_cutoff: float | None = None
    """Over the sample rate. None is white."""
    templates: list[NDArray[np.float32]] = field(default_factory=list)
    template_gains: list[NDArray[np.complex128]] = field(default_factory=list)
    pulse: NDArray[np.float32] = field(default_factory=lambda: np.zeros(2, np.float32))
    """Finely tabulated, from `pulse_reach` samples before its peak to as many after."""
    pulse_reach: float = 1.0
    pulse_at: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0)))
    """Shaped (records, paths), in samples from the record's exact start."""
    pulse_gains: NDArray[np.complex128] = field(default_factory=lambda: np.zeros((0, 0), complex))

    def add_template(self, waveform: NDArray[Any], gains: NDArray[np.complex128]) -> None:
        """One period, real or complex, and its gain in each record."""
        self.templates.append(waveform.real)
        self.template_gains.append(gains)
        if np.iscomplexobj(waveform):
            self.templates.append(waveform.imag)
            self.template_gains.append(1j * gains)


def record_times_s(
    trigger_s: Fraction, period: float, sample_rate_hz: float, samples: int
) -> NDArray[np.float64]:
    records = max(1, math.ceil((samples - 0.5) / period))
    return float(trigger_s) + np.arange(records, dtype=np.float64) * (period / sample_rate_hz)
