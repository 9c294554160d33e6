"""What a capture holds, found in one pass and bounded memory."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.formats import open_recording
from sounder_ctl.captures.recording import Trace
from sounder_ctl.captures.touchstone import Sweep, is_touchstone, read_touchstone
from sounder_ctl.schema.pdp import to_db


def summarize(
    path: Path, sample_type: str | None = None, sample_rate_hz: float | None = None
) -> dict[str, Any]:
    """The result of `sounder inspect`."""
    if sample_rate_hz is not None and not sample_rate_hz > 0:
        raise InputError(f"{path}: a sample rate of {sample_rate_hz:g} Hz is impossible.")
    if sample_type is None and is_touchstone(path):
        return _sweep_summary(read_touchstone(path))
    recording = open_recording(path, sample_type, verify=True)
    first, warnings = recording.traces[0], list(recording.warnings)
    rate_hz = sample_rate_hz or first.sample_rate_hz
    if first.role == "alternating":
        warnings.append("Its values alternate I and Q; correlate reads pairs, at half this rate.")
    return {
        "format": recording.format,
        "sample_rate_hz": rate_hz,
        "start_s": first.start_s,
        "duration_s": len(first.codes) / rate_hz if rate_hz else None,
        "channels": [_trace_summary(path, trace) for trace in recording.traces],
        **recording.details,
        "warnings": warnings,
    }


def _trace_summary(path: Path, trace: Trace) -> dict[str, Any]:
    low, high, total, squares, done = math.inf, -math.inf, 0.0, 0.0, 0
    for codes in trace.blocks():
        with np.errstate(all="ignore"):
            volts = trace.channel(codes).volts()
        if not (sane := np.abs(volts) < 1e100).all():
            raise InputError(
                f"{path}: sample {done + sane.argmin()} of channel {trace.name!r} is NaN, "
                "infinite or huge. Check its format."
            )
        low, high = min(low, volts.min()), max(high, volts.max())
        total, squares, done = (
            total + volts.sum(),
            squares + float(volts @ volts),
            done + len(volts),
        )
    return {
        "name": trace.name,
        "samples": done,
        "min": float(low),
        "max": float(high),
        "mean": float(total / done),
        "rms": math.sqrt(squares / done),
    }


def _sweep_summary(sweep: Sweep) -> dict[str, Any]:
    levels_db = {name: to_db(np.abs(values) ** 2) for name, values in sweep.parameters.items()}
    return {
        "format": "touchstone",
        "sample_rate_hz": None,
        "start_hz": float(sweep.frequency_hz[0]),
        "stop_hz": float(sweep.frequency_hz[-1]),
        "unit": "dB",
        "channels": [
            {
                "name": name,
                "samples": len(level_db),
                "min": float(level_db.min()),
                "max": float(level_db.max()),
                "mean": float(level_db.mean()),
                "delay_ns": sweep.delay_ns(name),
            }
            for name, level_db in levels_db.items()
        ],
        "warnings": [],
    }
