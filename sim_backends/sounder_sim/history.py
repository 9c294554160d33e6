"""A setting as it was at any time, since a capture is worked out after it has ended."""

import threading
from bisect import bisect_right
from typing import Generic, TypeVar

T = TypeVar("T")

# Far more changes than can fall between a capture and its transfer.
_KEPT = 2048


class History(Generic[T]):
    def __init__(self, first: T) -> None:
        self._times_s, self._values = [float("-inf")], [first]
        self._lock = threading.Lock()

    def set(self, time_s: float, value: T) -> None:
        with self._lock:
            index = bisect_right(self._times_s, time_s)
            self._times_s.insert(index, time_s)
            self._values.insert(index, value)
            if len(self._values) > 2 * _KEPT:
                del self._times_s[1:_KEPT], self._values[: _KEPT - 1]

    def at(self, time_s: float) -> T:
        with self._lock:
            return self._values[bisect_right(self._times_s, time_s) - 1]

    def during(self, from_s: float, to_s: float) -> list[tuple[float, T]]:
        """Each value that holds in the interval, with the time at which it was set."""
        with self._lock:
            span = slice(bisect_right(self._times_s, from_s) - 1, bisect_right(self._times_s, to_s))
            return list(zip(self._times_s[span], self._values[span], strict=True))
