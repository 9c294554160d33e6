"""Two columns of numbers as text. Python's own formatting takes 50 ms for one profile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_PAD = ord(" ")


def digits(values: NDArray[Any], decimals: int) -> NDArray[np.uint8]:
    """A row of characters for each value, padded with spaces."""
    known = np.isfinite(values)
    scaled = np.rint(np.abs(np.where(known, values, 0), dtype=float) * 10**decimals)
    left = scaled.astype(np.uint32 if scaled.max() < 2**32 else np.uint64)
    places = max(len(str(left.max())), decimals + 1, 2)
    text = np.empty((places + 2, len(values)), np.uint8)
    text[0] = np.where(values < 0, ord("-"), _PAD)
    text[-decimals - 1] = ord(".")
    for place in range(places):
        shown = left > 0 if place > decimals else True
        left, digit = np.divmod(left, 10)
        text[-1 - place - (place >= decimals)] = np.where(shown, digit + ord("0"), _PAD)
    text[:, ~known] = np.frombuffer(b"NaN".ljust(len(text)), np.uint8)[:, None]
    return text.T


def lines(first: NDArray[np.uint8], separator: str, second: NDArray[np.uint8]) -> bytes:
    def repeated(text: str) -> NDArray[np.uint8]:
        return np.tile(np.frombuffer(text.encode(), np.uint8), (len(first), 1))

    rows = np.hstack([first, repeated(separator), second, repeated("\r\n")])
    return rows.tobytes().translate(None, b" ")
