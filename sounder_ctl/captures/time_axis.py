"""A column of times as a sample rate."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.recording import Trace


def even_step(values: NDArray[np.float64]) -> float | None:
    """The step of a rising, even axis. Rounding passes; a lost row, half a step out, does not."""
    step = float(values[-1] - values[0]) / max(1, len(values) - 1)
    error = np.abs(values - values[0] - step * np.arange(len(values))).max()
    return step if error < 0.3 * step else None


def with_time_axis(path: Path, traces: Iterable[Trace], time_s: NDArray[np.float64]) -> list[Trace]:
    step_s = even_step(time_s)
    if step_s is None:
        raise InputError(
            f"{path}: its times do not rise evenly, so samples are missing, out of order or "
            "rounded. Save it again, or without the times."
        )
    rate_hz = float(f"{1 / step_s:.12g}")
    return [replace(trace, sample_rate_hz=rate_hz, start_s=float(time_s[0])) for trace in traces]
