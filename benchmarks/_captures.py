"""Captures for the correlator benchmarks: one path in noise, as `ci16`."""

from pathlib import Path

import numpy as np

from sounder_ctl.correlator.codes import m_sequence

WIDEBAND_OPTIONS = ("--mode", "wideband", "--sample-rate", "1e9", "--json")
SLIDING_OPTIONS = ("--sample-rate", "2.5e6", "--json")

_DISTINCT_SAMPLES = 1 << 21


def wideband_period() -> np.ndarray:
    return np.repeat(m_sequence((11, 9)), 2).astype(np.float64)


def sliding_record() -> np.ndarray:
    return np.maximum(0, 1 - np.abs(np.arange(81880) - 2890) / 40) * 30


def noisy_codes(period: np.ndarray, periods: int) -> np.ndarray:
    """Shaped (samples, 2)."""
    noise = np.random.default_rng(0).normal(0, 300, (periods * len(period), 2))
    return (noise + np.tile(period, periods)[:, None] * [240, -180] + 50).astype(np.int16)


def write_capture(path: Path, period: np.ndarray, periods: int) -> Path:
    block = noisy_codes(period, min(periods, _DISTINCT_SAMPLES // len(period)))
    samples = periods * len(period)
    with path.open("wb") as file:
        for done in range(0, samples, len(block)):
            block[: samples - done].tofile(file)
    return path
