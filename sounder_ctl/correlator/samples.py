"""Digitizer codes in the forms that the correlators take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.schema.pdp import IqCapture

MAX_PERIOD_SAMPLES = 1 << 23
BLOCK_SAMPLES = 1 << 21

_KERNEL_TYPES = tuple(map(np.dtype, (np.int8, np.int16, np.float32)))


def kernel_codes(codes: NDArray[Any]) -> NDArray[Any]:
    """Contiguous, read-only and of one of three types, so that few kernels are ever compiled."""
    dtype = codes.dtype if codes.dtype in _KERNEL_TYPES else np.dtype(np.float32)
    view = np.ascontiguousarray(codes, dtype).view()
    view.flags.writeable = False
    return view


def complex_volts(capture: IqCapture) -> NDArray[np.complex64]:
    pairs = np.empty((capture.samples, 2), np.float32)
    for column, channel in zip(pairs.T, (capture.i, capture.q), strict=True):
        np.multiply(channel.codes, np.float32(channel.scale_v), out=column, casting="unsafe")
        if channel.offset_v:
            column += np.float32(channel.offset_v)
    return pairs.view(np.complex64)[:, 0]


def interleaved(capture: IqCapture) -> tuple[NDArray[Any], float]:
    """I, Q, I, Q... and the volts of one step. Samples that already lie so are not copied."""
    i, q = capture.i, capture.q
    if i.offset_v or q.offset_v or i.scale_v != q.scale_v or i.codes.dtype != q.codes.dtype:
        return kernel_codes(complex_volts(capture).view(np.float32)), 1.0
    size = i.codes.itemsize
    adjacent = q.codes.ctypes.data - i.codes.ctypes.data == size
    if adjacent and i.codes.strides == q.codes.strides == (2 * size,):
        flat = np.lib.stride_tricks.as_strided(i.codes, (2 * capture.samples,), (size,))
    else:
        flat = np.stack([i.codes, q.codes], axis=1).ravel()
    return kernel_codes(flat), i.scale_v


def whole_periods(samples: int, period: float, name: str) -> tuple[int, int]:
    """How many whole periods of `period` samples a capture holds, and their rounded length."""
    if not period <= MAX_PERIOD_SAMPLES:
        raise InputError(
            f"One {name} would be {period:,.0f} samples, over the limit of "
            f"{MAX_PERIOD_SAMPLES:,}. Check the mode, the sample rate and the chip rate."
        )
    length = round(period)
    if samples < length:
        raise InputError(
            f"The capture has {samples:,} samples, less than one {name} of {length:,}. "
            "Check the mode, the sample rate, the chip rate and the code."
        )
    return int((samples - length + 0.499) / period) + 1, length


def finite_power(power: NDArray[Any]) -> NDArray[np.float32]:
    if not power.max() < np.finfo(np.float32).max:
        raise InputError("The capture holds NaN, infinite or huge samples. Check its format.")
    return power.astype(np.float32, copy=False)
