"""Long traces cut down to the screen's columns. A mean or a subsample would hide a path."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pooled(
    values: NDArray[Any], low: float, high: float, columns: int, by: np.ufunc = np.fmax
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """The extreme of each column between two sample positions, and the column's middle."""
    first = min(max(math.floor(low), 0), len(values))
    last = min(max(math.ceil(high) + 1, first), len(values))
    each = int((high - low) / columns)
    if each < 2 or first == last:
        return np.arange(first, last, dtype=np.float64), values[first:last]
    starts = np.arange(0, last - first, each)
    middles = np.minimum(first + starts + (each - 1) / 2, last - 1)
    return middles, by.reduceat(values[first:last], starts)
