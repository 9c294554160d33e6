"""One thing that is wrong with a run folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

_MOST_SPANS = 12


@dataclass(frozen=True)
class Damage:
    file: str
    """Relative to the folder."""
    text: str
    records: tuple[int, ...] = ()


def spans(numbers: Sequence[int]) -> str:
    """Rising numbers as `3, 7-9`."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_SPANS]]
    more = sum(map(len, runs[_MOST_SPANS:]))
    return ", ".join(words) + (f" and {more} more" if more else "")
