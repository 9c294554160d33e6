"""Arrays saved by NumPy and MATLAB. The longest axis is time; the others are channels."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.matlab import numeric_variables
from sounder_ctl.captures.recording import (
    Codes,
    Recording,
    StoredColumn,
    StoredRows,
    Trace,
    limit_channels,
)
from sounder_ctl.captures.time_axis import with_time_axis

_RATE_NAMES = {"fs", "samplerate", "sampleratehz", "samplingrate", "samprate"}
_INTERVAL_NAMES = {"dt", "ts", "xinc", "xdelta", "sampleinterval", "tinterval"}


def read_npy(path: Path) -> Recording:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(file)
        offset = file.tell()
    if dtype.kind not in "iufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputError(f"{path}: holds {str(dtype)[:60]}, not plain numbers. Save only samples.")
    sizes = [size for size in (shape[::-1] if by_columns else shape) if size != 1] or [1]
    if len(sizes) > 2:
        raise InputError(f"{path}: its shape is {shape}. Save it with one or two dimensions.")
    samples = max(sizes)
    channels = math.prod(sizes) // max(samples, 1)
    limit_channels(path, channels)
    part = np.empty(0, dtype).real.dtype
    traces: list[Trace] = []
    for n in range(channels):
        if sizes[0] == samples:
            rows = StoredRows(path, offset, samples, channels * dtype.itemsize)
            byte = n * dtype.itemsize
        else:
            rows = StoredRows(path, offset + n * samples * dtype.itemsize, samples, dtype.itemsize)
            byte = 0
        first = StoredColumn(rows, part, byte)
        second = replace(first, byte=byte + part.itemsize) if dtype.kind == "c" else None
        traces += _traces(str(n + 1) if channels > 1 else "", first, second)
    return Recording(path, "npy", tuple(traces))


def read_mat(path: Path) -> Recording:
    """Each numeric array is a channel, or several. `fs`, `dt` or a vector `t` gives the rate."""
    traces: list[Trace] = []
    rates_hz, time_s = [], None
    for name, values in numeric_variables(path).items():
        key = name.lower().replace("_", "")
        if values.size == 1 and key in _RATE_NAMES | _INTERVAL_NAMES:
            number = float(values.real.item())
            rates_hz.append(number if key in _RATE_NAMES else 1 / number)
        elif values.size > 1 and key in ("t", "time", "times"):
            time_s = values.real.ravel().astype(np.float64)
        elif values.size > 1:
            values = np.moveaxis(values, int(np.argmax(values.shape)), -1)
            limit_channels(path, len(traces) + values.size // values.shape[-1])
            rows = values.reshape(-1, values.shape[-1])
            for n, row in enumerate(rows):
                label = f"{name}/{n + 1}" if len(rows) > 1 else name
                traces += _traces(label, row.real, row.imag if np.iscomplexobj(row) else None)
    if not traces:
        raise InputError(f"{path}: holds no numeric array. Save the samples outside any struct.")
    if rates_hz and not math.isclose(min(rates_hz), max(rates_hz), rel_tol=1e-6):
        raise InputError(f"{path}: ambiguous, since it gives several sample rates. Keep one.")
    if rates_hz:
        traces = [replace(trace, sample_rate_hz=rates_hz[0]) for trace in traces]
    elif time_s is not None:
        traces = with_time_axis(path, traces, time_s)
    return Recording(path, "mat", tuple(traces))


def _traces(name: str, real: Codes, imaginary: Codes | None) -> list[Trace]:
    if imaginary is None:
        return [Trace(name or "1", real)]
    prefix = f"{name}." if name else ""
    return [Trace(f"{prefix}I", real, role="i"), Trace(f"{prefix}Q", imaginary, role="q")]
