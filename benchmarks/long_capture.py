"""`sounder correlate` on a capture ten times longer: the same memory, and linear time."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import _captures
from benchmarks.harness import Row, best_s, sounder_command, time_and_memory
from sounder_ctl.cli.app import main


def _cost(period: np.ndarray, periods: int, options: tuple[str, ...]) -> tuple[float, float]:
    """Seconds without start-up, which would hide the growth, and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = _captures.write_capture(Path(folder) / "long.ci16", period, periods)
        arguments = ["correlate", str(path), *options]
        with contextlib.redirect_stdout(io.StringIO()):
            seconds = best_s(lambda: main(arguments), 6)
        return seconds, time_and_memory(sounder_command(*arguments))[1]


def measure() -> Iterator[Row]:
    for mode, period, usual, options in (
        ("Wideband", _captures.wideband_period(), 10_000, _captures.WIDEBAND_OPTIONS),
        ("Sliding", _captures.sliding_record(), 200, _captures.SLIDING_OPTIONS),
    ):
        (short_s, short_mb), (long_s, long_mb) = (
            _cost(period, periods, options) for periods in (usual, 10 * usual)
        )
        name, beside = f"{mode} capture ten times longer", f"{usual:,} periods"
        # Ten and one, with a fifth and a tenth for the scatter of the measurement.
        detail = f"{long_s:.2f} s against {short_s:.3f}"
        yield Row(f"{name}: time", beside, long_s / short_s, at_most=12, detail=detail)
        detail = f"{long_mb:.0f} MB against {short_mb:.0f}"
        yield Row(f"{name}: memory", beside, long_mb / short_mb, at_most=1.1, detail=detail)
