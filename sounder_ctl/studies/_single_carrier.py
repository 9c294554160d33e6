"""A 16-QAM single-carrier link with null prefixes, and blind recovery of its common phase."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

BITS_PER_SYMBOL = 4
SAMPLES_PER_SYMBOL = 2
_LEVEL = 1 / np.sqrt(10)

Signal = NDArray[np.complex128]


def modulate(labels: NDArray[Any]) -> Signal:
    """Gray-coded symbols of unit mean power from labels 0 to 15."""
    levels = _LEVEL * np.array([-3, -1, 3, 1])
    return np.asarray(levels[labels >> 2] + 1j * levels[labels & 3])


def bit_errors(symbols: Signal, labels: NDArray[Any]) -> NDArray[np.int64]:
    """Wrong bits in each block. `symbols` and `labels` are (blocks, symbols)."""

    def two_bits(axis: Any) -> Any:
        return 2 * (axis > 0).view(np.uint8) + (abs(axis) < 2 * _LEVEL)

    decided = 4 * two_bits(symbols.real) + two_bits(symbols.imag)
    return np.asarray(np.bitwise_count(decided ^ labels).sum(axis=-1, dtype=np.int64))


def blind_phase_rad(symbols: Signal) -> Any:
    """A block's rotation, from the principal axis of its symbols folded onto one diagonal.

    It holds within ±arctan(1/3), 18°; beyond that, symbols fold from the wrong quadrant.
    """
    # Folding by −j and turning by −45° multiply the squares by −1 and by −j.
    squares = symbols**2
    return np.angle(-1j * np.sum(squares * np.sign(squares.imag), axis=-1)) / 2


def compensate_each(blocks: Signal) -> Signal:
    """The published method: every block on its own."""
    return np.asarray(blocks * np.exp(-1j * blind_phase_rad(blocks))[:, np.newaxis])


def compensate_tracking(blocks: Signal) -> Signal:
    """Remove the previous block's phase first, so that only the change must stay within 18°."""
    phases_rad = np.empty(len(blocks))
    phase_rad = 0.0
    for index, block in enumerate(blocks):
        phase_rad += blind_phase_rad(block * np.exp(-1j * phase_rad))
        phases_rad[index] = phase_rad
    return np.asarray(blocks * np.exp(-1j * phases_rad)[:, np.newaxis])


def draw_phase_rad(
    density: Callable[[Any], Any], samples: int, rate_hz: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Gaussian phase whose two-sided density in rad²/Hz is `density(offset_hz)`."""
    # A transform's output is periodic; keeping half of it leaves the two ends unrelated.
    shape = np.sqrt(density(fft.rfftfreq(2 * samples, 1 / rate_hz)) * rate_hz)
    return np.asarray(fft.irfft(fft.rfft(rng.standard_normal(2 * samples)) * shape)[:samples])


class Slot:
    """Symbols shaped by a root-raised-cosine filter, to be received under any phase noise."""

    def __init__(self, symbols: Signal, roll_off: float) -> None:
        self._shape = symbols.shape
        cycles = abs(fft.fftfreq(SAMPLES_PER_SYMBOL * symbols.size, 1 / SAMPLES_PER_SYMBOL))
        edge = np.clip((cycles - (1 - roll_off) / 2) / roll_off, 0, 1)
        self._filter = np.sqrt(SAMPLES_PER_SYMBOL) * np.cos(np.pi / 2 * edge)
        spectrum = np.tile(fft.fft(symbols.ravel()), SAMPLES_PER_SYMBOL)
        self._samples = fft.ifft(spectrum * self._filter)

    def received(self, phase_rad: NDArray[np.float64]) -> Signal:
        """The matched filter's output at the symbol instants."""
        filtered = fft.ifft(fft.fft(self._samples * np.exp(1j * phase_rad)) * self._filter)
        return np.asarray(filtered[::SAMPLES_PER_SYMBOL].reshape(self._shape))
