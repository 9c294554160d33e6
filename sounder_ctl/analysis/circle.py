"""The delay axis is a circle: differences wrap, and its start has to be chosen."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def wrapped(difference: Any, period: float) -> Any:
    """The shorter way round, with its sign."""
    return (difference + period / 2) % period - period / 2


def after_widest_gap(positions: Floats, period: float) -> float:
    """The position that comes first once the circle is cut in its widest empty stretch."""
    ordered = np.sort(positions % period)
    widest = int(np.diff(ordered, append=ordered[0] + period).argmax())
    return float(ordered[(widest + 1) % len(ordered)])
