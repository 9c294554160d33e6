"""What a code and its slower copy make of one path, with the self-noise of the slide factor γ.

With C and C′ the Fourier coefficients of the two codes and T the fast code's period, harmonic n
of a record is

    Y[n] = Σ_d C[m + d] C′*[m] exp(-j2π (m + d) τ / T),  where m = n − dγ.

An integrate-and-dump stage, with N cells a record counted in arriving chips, folds Y[n + kN] onto
n, and the output filter follows. The term d = k = 0 is the pulse. Every other is a fixed waveform,
shifted with the pulse and turned by (γ − 1)(d − kN/γ) cycles for each period of delay, so a few
of them serve every path.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_sim.waveforms.signal import output_filter

MAX_BASIS_SAMPLES = 1 << 25

_DUMPS_IN_A_CHIP = 40
_FOLDS = 64
_MOST_TERMS = 12
# The filter is 70 dB down at this many times its cutoff.
_PASSED_CUTOFFS = 2.8
_TABLE_STEPS = 1 << 14


@dataclass(frozen=True)
class Product:
    """For a path of unit strength, whose pulse peaks at 1."""

    pulse: NDArray[np.float32]
    reach_chips: float
    lag_chips: int
    """Of the pulse, if one code is the other begun at a different chip."""
    basis: NDArray[np.float32]
    """The first term less its pulse; then the cosine and sine parts of each other term."""
    cycles: NDArray[np.float64]
    """How often each of those turns in one period of delay."""
    basis_power: float


@lru_cache(maxsize=4)
def code_product(
    fast: bytes, slow: bytes, slide_factor: int, size: int, cutoff: float, dumps: bool
) -> Product:
    """`cutoff` is over the output rate. A record has `size` samples."""
    length = len(fast)
    sent, local = (np.fft.fft(np.frombuffer(code, np.int8)) / length for code in (fast, slow))
    likeness = np.fft.ifft(sent * local.conj(), norm="forward").real
    lag = int(np.abs(likeness).argmax())
    # An m-sequence's triangle stands on a pedestal of -1/L.
    height = likeness[lag] * (1 + 1 / length) if abs(likeness[lag]) > 0.5 else 0.0
    reach_chips = min(1 + 5 / cutoff, length / 2)
    pulse = _filtered_triangle(reach_chips, cutoff)
    peak = pulse.max() * (1 + 1 / length) - 1 / length
    top, cells = math.ceil(_PASSED_CUTOFFS * cutoff * length), _DUMPS_IN_A_CHIP * length

    def envelope(n: Any, d: Any, k: Any) -> Any:
        m = n + k * cells - d * slide_factor
        dumped = np.where(k, np.sinc(n / cells + k) * (-1.0) ** k, 1.0)
        held = np.sinc((m + d) / length) * np.sinc(m / length)
        return held * dumped * output_filter(n / length, cutoff) / peak

    def wave(d: int, k: int) -> NDArray[np.complex64]:
        n = np.arange(-top, top + 1)
        m = n + k * cells - d * slide_factor
        # Each chip's centre is half a chip after its start.
        term = sent[(m + d) % length] * local[m % length].conj() * np.exp(-1j * np.pi * d / length)
        if d == k == 0:
            term -= height / length * np.exp(-2j * np.pi * n * lag / length)
        spectrum = np.zeros(size, np.complex64)
        np.add.at(spectrum, n % size, term * envelope(n, d, k))
        return np.fft.ifft(spectrum, norm="forward").astype(np.complex64)

    near = min(math.ceil(8 * length / slide_factor), 64)
    centres = {k: round(k * cells / slide_factor) for k in range(_FOLDS if dumps else 1)}
    pairs = [
        (d + by, k) for k, d in centres.items() for by in range(-near, near + 1) if k or by > 0
    ]
    bands, folds = np.array(pairs).T
    powers = (envelope(np.linspace(-top, top, 101)[:, None], bands, folds) ** 2).sum(axis=0)
    kept = np.argsort(-powers)[: max(1, min(_MOST_TERMS, MAX_BASIS_SAMPLES // size // 2))]
    # The terms that are kept carry the power of those that are not.
    scale = 2 * math.sqrt(powers.sum() / powers[kept].sum())
    basis = np.empty((1 + 2 * len(kept), size), np.float32)
    basis[0] = wave(0, 0).real
    for row, index in enumerate(kept):
        term = scale * wave(*pairs[index])
        basis[2 * row + 1], basis[2 * row + 2] = term.real, -term.imag
    power = float(np.mean(basis[0] ** 2) + np.sum(basis[1:] ** 2) / size / 2)
    cycles = (slide_factor - 1) * (bands[kept] - folds[kept] * cells / slide_factor)
    pulse = (pulse * height / peak).astype(np.float32)
    return Product(pulse, reach_chips, lag, basis, cycles, power)


def _filtered_triangle(reach_chips: float, cutoff: float) -> NDArray[Any]:
    rates = np.linspace(0, _PASSED_CUTOFFS * cutoff, 600)
    spectrum = np.sinc(rates) ** 2 * output_filter(rates, cutoff)
    lags = np.linspace(0, reach_chips, 1025)
    half = 2 * np.trapezoid(spectrum * np.cos(2 * np.pi * lags[:, None] * rates), rates)
    apart = np.abs(np.linspace(-reach_chips, reach_chips, _TABLE_STEPS + 1))
    return np.asarray(np.interp(apart, lags, half))
