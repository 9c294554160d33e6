"""The sliding correlator's inner loop. Importing this loads Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.compiled import compiled


@compiled(fastmath={"reassoc", "contract"})
def add_power(
    i: NDArray[Any],
    q: NDArray[Any],
    scales: NDArray[np.float32],
    starts: NDArray[np.int64],
    power: NDArray[np.float32],
) -> None:
    """Add each record's I² + Q², less its own DC, to a row of `power`; rows are used in turn."""
    rows, length = power.shape
    scale_i, scale_q = scales[0], scales[1]
    for record in range(len(starts)):
        start = starts[record]
        record_i, record_q = i[start : start + length], q[start : start + length]
        sum_i = sum_q = 0.0
        # Short float32 sums fill the vector lanes; adding them in float64 keeps the digits.
        for first in range(0, length, 2048):
            part_i, part_q = record_i[first : first + 2048], record_q[first : first + 2048]
            short_i = short_q = np.float32(0)
            for n in range(len(part_i)):
                short_i += np.float32(part_i[n])
                short_q += np.float32(part_q[n])
            sum_i += float(short_i)
            sum_q += float(short_q)
        dc_i, dc_q = np.float32(sum_i / length), np.float32(sum_q / length)
        row = power[record % rows]
        for n in range(length):
            volts_i = (np.float32(record_i[n]) - dc_i) * scale_i
            volts_q = (np.float32(record_q[n]) - dc_q) * scale_q
            row[n] += volts_i * volts_i + volts_q * volts_q
