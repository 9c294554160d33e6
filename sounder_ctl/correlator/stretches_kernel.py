"""The inner loop of a scan's profiles. Importing this loads Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.compiled import compiled


@compiled(fastmath={"reassoc", "contract"})
def add_filtered_power(
    codes: NDArray[Any],
    starts: NDArray[np.int64],
    edges: NDArray[np.int64],
    taps: NDArray[np.float32],
    power: NDArray[np.float32],
) -> None:
    """Average one channel into cells, take off its DC, filter it and add its square to `power`.

    Cell n ends at `edges[n]`, and the first wraps round. Each row sums consecutive records.
    """
    rows, cells = power.shape
    each, reach, length = len(starts) // rows, len(taps) // 2, edges[-1]
    shares = (1 / np.diff(edges[:-1])).astype(np.float32)
    padded, filtered = np.empty(cells + 2 * reach, np.float32), np.empty(cells, np.float32)
    means = padded[reach : reach + cells]
    for record in range(rows * each):
        samples = codes[starts[record] : starts[record] + length]
        first = np.float32(samples[: edges[0]].sum() + samples[edges[cells - 1] :].sum())
        means[0] = first / (edges[0] + length - edges[cells - 1])
        for cell in range(1, cells):
            total = np.float32(0)
            for n in range(np.uint64(edges[cell - 1]), np.uint64(edges[cell])):
                total += np.float32(samples[n])
            means[cell] = total * shares[cell - 1]
        padded[:reach], padded[reach + cells :] = means[cells - reach :], means[:reach]
        filtered[:] = -means.astype(np.float64).mean() * taps.sum()
        for tap in range(len(taps)):
            shifted, weight = padded[tap : tap + cells], taps[tap]
            for cell in range(cells):
                filtered[cell] += weight * shifted[cell]
        row = power[record // each]
        for cell in range(cells):
            row[cell] += filtered[cell] * filtered[cell]
