"""Waveforms saved by Tektronix oscilloscopes, as `.wfm` or `.isf`."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.recording import (
    Recording,
    StoredRows,
    Trace,
    limit_channels,
    read_bytes,
    stored,
)

# By version: where the vertical axis, the time axis and the curve's offsets are described.
_PLACES = {b"001": (166, 478, 800), b"002": (168, 480, 802), b"003": (168, 488, 818)}
_SAMPLE_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_VECTOR, _PAIRS = 2, 1
_MAX_HEADER_BYTES = 1 << 16

# Keys come long or short, by the scope's VERBOSE setting.
_ISF_FIELD = re.compile(r'(?:^|;)\s*:?(?:\w+:)*(\w+) +("[^"]*"|[^;]*)')
_ISF_KEYS = ("BYT_N", "BN_F", "BYT_O", "PT_F", "PT_O", "XIN", "XZE", "XUN", "YMU", "YOF", "YZE")


def read_wfm(path: Path) -> Recording:
    header = read_bytes(path, 0, 838)
    if header[2:7] != b":WFM#" or header[7:10] not in _PLACES:
        raise InputError(f"{path}: not a Tektronix waveform of version 1 to 3. Save it as CSV.")
    order = "<" if header[:2] == b"\x0f\x0f" else ">"
    vertical, horizontal, curve = _PLACES[header[7:10]]

    def fields(layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(order + layout, header, offset)

    width, curve_offset = fields("Bi", 15)
    frames, kind = fields("I", 72)[0] + 1, fields("i", 122)[0]
    scale_v, offset_v = fields("2d", vertical)
    sample_type, storage = fields("2I", vertical + 72)
    step_s, start_s = fields("2d", horizontal)
    # Samples before `first` and after `last` are there only for the display's interpolation.
    _, first, last, frame_bytes = fields("4I", curve)
    StoredRows(path, curve_offset, frames, frame_bytes)  # Refuses a file that is cut short.
    is_iq = b"IQ_centerFrequency" in read_bytes(
        path, curve_offset + frames * frame_bytes, _MAX_HEADER_BYTES
    )
    # Values come in pairs for I and Q, and for the two edges of an envelope.
    if kind != _VECTOR or (storage == _PAIRS and not is_iq):
        raise InputError(
            f"{path}: not plain samples against time. Save an analog channel in sample mode."
        )
    dtype = np.dtype(order + _SAMPLE_TYPES[sample_type])
    if dtype.itemsize != width or not first <= last <= frame_bytes:
        raise ValueError("the sizes in its header disagree")
    limit_channels(path, frames)
    traces = [
        Trace(
            "1" if frames == 1 else f"1/{frame + 1}",
            stored(
                path, curve_offset + frame * frame_bytes + first, (last - first) // width, dtype
            ),
            scale_v,
            offset_v,
            "alternating" if is_iq else "analog" if frames == 1 else "segment",
            1 / step_s,
            start_s,
        )
        for frame in range(frames)
    ]
    return Recording(path, "tektronix-wfm", tuple(traces))


def read_isf(path: Path) -> Recording:
    """One or more curves, each behind its own preamble."""
    traces: list[Trace] = []
    offset = 0
    while (head := read_bytes(path, offset, _MAX_HEADER_BYTES)).strip():
        block = re.search(rb":CURVE? +#([1-9])", head, re.IGNORECASE)
        if block is None:
            raise InputError(f"{path}: no binary :CURVE block. Save it in the internal format.")
        digits = int(block[1])
        size = int(head[block.end() : block.end() + digits])
        offset += block.end() + digits
        trace = _isf_trace(path, head[: block.start()].decode("latin-1").upper(), offset, size)
        traces.append(replace(trace, name=str(len(traces) + 1)))
        limit_channels(path, len(traces))
        offset += size
    return Recording(path, "tektronix-isf", tuple(traces))


def _isf_trace(path: Path, preamble: str, offset: int, size: int) -> Trace:
    about = {
        short: value.strip().strip('"')
        for key, value in _ISF_FIELD.findall(preamble)
        for short in _ISF_KEYS
        if key.startswith(short)
    }
    if about.get("PT_F", "Y") != "Y" or about.get("XUN", "S") != "S":
        raise InputError(f"{path}: not plain samples against time. Save it in sample mode.")
    kind = {"RI": "i", "RP": "u", "FP": "f"}[about["BN_F"]]
    order = {"MSB": ">", "LSB": "<"}[about["BYT_O"]]
    dtype = np.dtype(f"{order}{kind}{int(about['BYT_N'])}")
    scale_v, step_s = float(about["YMU"]), float(about["XIN"])
    return Trace(
        "",
        stored(path, offset, size // dtype.itemsize, dtype),
        scale_v,
        float(about["YZE"]) - float(about["YOF"]) * scale_v,
        sample_rate_hz=1 / step_s,
        start_s=float(about["XZE"]) - float(about.get("PT_O", 0)) * step_s,
    )
