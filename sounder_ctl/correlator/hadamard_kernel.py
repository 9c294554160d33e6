"""Correlation with an m-sequence as a Walsh-Hadamard transform. Importing this loads Numba.

The work array has one row for each state of the shift register. A row's 16 lanes hold I and Q of
eight independent transforms, so every step is a sum or difference of whole vectors. A transform
is one period at one sample phase within the chip.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic
from numpy.typing import NDArray

from sounder_ctl.base.compiled import compiled

LANES = 16
SLOTS = LANES // 2

_compiled = compiled(fastmath={"contract"})


def _butterfly(radix: int) -> Any:
    """A transform of `radix` rows in place, written as vectors: left to find them in loops this
    short, LLVM spends more on its checks than on the sums."""

    def typed(context: Any, work: Any, first: Any, stride: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            vectors = builder.bitcast(data, ir.VectorType(ir.FloatType(), LANES).as_pointer())
            row, step = arguments[1:]
            steps = [builder.mul(step, step.type(k)) for k in range(radix)]
            places = [builder.gep(vectors, [builder.add(row, offset)]) for offset in steps]
            rows = [builder.load(place, align=4) for place in places]
            for _ in range(radix.bit_length() - 1):
                pairs = list(zip(rows[::2], rows[1::2], strict=True))
                rows = [builder.fadd(*p) for p in pairs] + [builder.fsub(*p) for p in pairs]
            for value, place in zip(rows, places, strict=True):
                builder.store(value, place, align=4)
            return context.get_dummy_value()

        return numba.void(work, numba.intp, numba.intp), emit

    return intrinsic(typed)


_radix2, _radix4, _radix8 = map(_butterfly, (2, 4, 8))


@_compiled
def _transform(work: NDArray[np.float32]) -> None:
    rows, stride = len(work) // LANES, 1
    while stride < rows:
        radix = min(8, rows // stride)
        for block in range(0, rows, stride * radix):
            for first in range(block, block + stride):
                if radix == 8:
                    _radix8(work, first, stride)
                elif radix == 4:
                    _radix4(work, first, stride)
                else:
                    _radix2(work, first, stride)
        stride *= radix


@_compiled
def _chip_sums(period: NDArray[Any], chip_samples: int, sums: NDArray[np.float32]) -> None:
    """At each sample, the sum over one chip from there on, round the end of the period."""
    size = len(period)
    if chip_samples == 1:
        for n in range(size):
            sums[n] = period[n]
        return
    later = period[2:]
    for n in range(size - 2):
        sums[n] = np.float32(period[n]) + np.float32(later[n])
    for n in range(2):
        sums[size - 2 + n] = np.float32(period[size - 2 + n]) + np.float32(period[n])
    for shift in range(4, 2 * chip_samples, 2):
        later = period[shift:]
        for n in range(size - shift):
            sums[n] += np.float32(later[n])
        for n in range(shift):
            sums[size - shift + n] += np.float32(period[n])


@_compiled
def add_power(
    codes: NDArray[Any],
    chip_samples: int,
    states: NDArray[np.uint32],
    work: NDArray[np.float32],
    power: NDArray[np.float32],
) -> None:
    """Add the squared correlation of each period of interleaved `codes` to `power`.

    Transform t goes to slot t % 8 of `power[t // 8 % len(power)]`, and stays in the order of the
    transform: the caller sorts out delays and phases once, at the end.
    """
    size = 2 * chip_samples * len(states)
    sums = np.empty(size, np.float32)
    sum_pairs, work_pairs = sums.view(np.uint64), work.view(np.uint64)
    transforms = len(codes) // size * chip_samples
    for transform in range(transforms):
        period, phase = divmod(transform, chip_samples)
        group, slot = divmod(transform, SLOTS)
        if phase == 0:
            _chip_sums(codes[period * size : (period + 1) * size], chip_samples, sums)
        if slot == 0:
            # No chip has the state zero, and the last group may not fill its slots.
            work[: LANES if transform + SLOTS <= transforms else len(work)] = 0
        source, target = sum_pairs[phase:], work_pairs[slot:]
        for chip in range(len(states)):
            target[np.uint64(states[chip]) * np.uint64(SLOTS)] = source[
                np.uint64(chip * chip_samples)
            ]
        if slot == SLOTS - 1 or transform == transforms - 1:
            _transform(work)
            total = power[group % len(power)]
            for n in range(len(work)):
                total[n] += work[n] * work[n]
