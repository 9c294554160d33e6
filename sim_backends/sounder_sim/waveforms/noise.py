"""Noise as shuffled slices of one seeded pool: fresh noise would cost far more than the rest."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sounder_sim.waveforms.signal import output_filter

SLICE = 1 << 13
UNIT = 4096
"""The pool's standard deviation."""
_SLICES = 512


@lru_cache(maxsize=4)
def pool(cutoff: float | None) -> NDArray[np.int16]:
    """Gaussian noise through the output filter, whose `cutoff` is over the sample rate."""
    size, random = SLICE * _SLICES, np.random.default_rng(142)
    noise: NDArray[np.floating]
    if cutoff is None:
        noise = random.standard_normal(size, np.float32)
    else:
        bins = max(2, min(size // 2, round(2.5 * cutoff * size)))
        spectrum = random.standard_normal(2 * bins, np.float32).view(np.complex64)
        spectrum *= output_filter(np.arange(bins) / size, cutoff).astype(np.float32)
        noise = np.fft.irfft(spectrum, size)
    noise *= UNIT / noise.std()
    codes = np.rint(noise).astype(np.int16)
    return np.concatenate([codes, codes[:SLICE]])


def slice_starts(samples: int, random: np.random.Generator) -> NDArray[np.int64]:
    """Where each slice of I, and of Q, starts. None is used twice until the pool runs out."""
    needed = -(-samples // SLICE)
    rounds = [
        random.permutation(_SLICES) * SLICE + random.integers(SLICE)
        for _ in range(-(-2 * needed // _SLICES))
    ]
    return np.ascontiguousarray(np.concatenate(rounds)[: 2 * needed].reshape(needed, 2).T)
