"""The fast path for m-sequences: a permutation, a Walsh-Hadamard transform and a permutation.

Every chip of an m-sequence is a parity of the register's state d chips later, so the correlation
at delay d is one row of the Hadamard transform of the samples sorted by state (Cohn and Lempel).
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.correlator.codes import Taps, m_sequence, register_states
from sounder_ctl.correlator.samples import interleaved
from sounder_ctl.schema.pdp import IqSource

# Small enough to be still in the processor's cache when the kernel comes to it.
_BLOCK_SAMPLES = 1 << 17
# A float32 sum of this many terms is good to a ten-thousandth of a decibel.
_PERIODS_IN_FLOAT32 = 2048


def hadamard_power(
    source: IqSource, periods: range, code: Taps, chip_samples: int
) -> NDArray[np.float64]:
    """The sum over `periods` of the squared impulse response, in volts squared."""
    from sounder_ctl.correlator.hadamard_kernel import LANES, SLOTS, add_power

    states, rows = _permutations(code)
    length = len(states) * chip_samples
    # After this many groups of slots, each slot holds the same sample phase again.
    groups = chip_samples // math.gcd(chip_samples, SLOTS)
    work = _aligned_zeros((len(states) + 1) * LANES)
    power = _aligned_zeros(groups * len(work)).reshape(groups, -1)
    total = np.zeros((len(states) + 1, chip_samples))
    in_block = _BLOCK_SAMPLES // length // SLOTS * SLOTS or SLOTS // math.gcd(chip_samples, SLOTS)
    for first in range(periods.start, periods.stop, _PERIODS_IN_FLOAT32):
        stop, scale_v = min(first + _PERIODS_IN_FLOAT32, periods.stop), 1.0
        for period in range(first, stop, in_block):
            block = source.read(period * length, min(in_block, stop - period) * length)
            codes, scale_v = interleaved(block)
            add_power(codes, chip_samples, states, work, power)
        for group, lanes in enumerate(power.reshape(groups, -1, SLOTS, 2)):
            for slot in range(SLOTS):
                both = lanes[:, slot, 0].astype(np.float64) + lanes[:, slot, 1]
                total[:, (group * SLOTS + slot) % chip_samples] += both * (scale_v / length) ** 2
        power[:] = 0
    return total[rows].ravel()


def _aligned_zeros(size: int) -> NDArray[np.float32]:
    """A vector that straddles two cache lines costs two loads."""
    padded = np.zeros(size + 16, np.float32)
    return padded[-padded.ctypes.data % 64 // 4 :][:size]


@lru_cache(maxsize=4)
def _permutations(code: Taps) -> tuple[NDArray[np.uint32], NDArray[np.int32]]:
    """The row that each chip goes into, and the row that each delay comes out of."""
    chips = m_sequence(code)
    states, bits = register_states(chips), (chips < 0).astype(np.int32)
    delays, rows = np.arange(len(chips)), np.zeros_like(bits)
    for k in range(max(code)):
        # Where the state is bit k alone, the parity is that bit of the row.
        rows |= bits[np.flatnonzero(states == 1 << k)[0] - delays] << k
    return states.astype(np.uint32), rows
