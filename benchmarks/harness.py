"""What every benchmark shares: a row of the results table, and ways to measure."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One figure, measured beside its peer in the same run."""

    name: str
    beside: str
    value: float
    unit: str = "times"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def best_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several tries, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def sounder_command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "sounder_ctl", *map(str, arguments)]


def time_and_memory(command: Sequence[str]) -> tuple[float, float]:
    """Wall seconds and peak resident megabytes of a command. Linux only."""
    # A child's peak starts from its parent's size, so a small process stands between.
    watcher = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(-1).ru_maxrss / 1024)"
    )
    output = subprocess.check_output([sys.executable, "-c", watcher, *command], text=True)
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes
