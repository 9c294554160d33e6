"""Samples with no header, and SigMF, which describes such samples in a JSON file beside them."""

import hashlib
import json
import re
import tarfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import MAX_TEXT_BYTES, read_text
from sounder_ctl.captures.recording import (
    Recording,
    StoredColumn,
    StoredRows,
    Trace,
    limit_channels,
    read_bytes,
)

# SigMF's names, with the "r" of real data optional, and those of GNU Radio, UHD and rtl_sdr.
_SAMPLE_TYPE = re.compile(r"([cr]?)(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
_ALIASES = {
    **dict.fromkeys(("cfile", "fc32", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "complex128"), "cf64"),
    **dict.fromkeys(("sc16", "cs16"), "ci16"),
    **dict.fromkeys(("sc8", "cs8"), "ci8"),
}


def is_sample_type(name: str) -> bool:
    return _SAMPLE_TYPE.fullmatch(_ALIASES.get(name, name)) is not None


def read_raw(path: Path, sample_type: str) -> Recording:
    return Recording(path, sample_type, _traces(path, sample_type, 0, path.stat().st_size, 1))


def read_sigmf(path: Path, verify: bool = False) -> Recording:
    """A `.sigmf-meta` and `.sigmf-data` pair, by either name, or a `.sigmf` archive.

    Integers stay counts. With `verify`, the samples are checked against their SHA-512.
    """
    meta, data, offset, size = _archive(path) if path.suffix.lower() == ".sigmf" else _pair(path)
    header, segments = meta["global"], meta.get("captures") or [{}]
    if any(segment.get("core:header_bytes") for segment in segments[1:]):
        raise InputError(f"{path}: headers between its segments are not supported. Remove them.")
    skip = int(segments[0].get("core:header_bytes", 0))
    length = size - skip - int(header.get("core:trailing_bytes", 0))
    channels = int(header.get("core:num_channels", 1))
    traces = _traces(data, header["core:datatype"], offset + skip, length, channels)
    if (rate_hz := header.get("core:sample_rate")) is not None:
        traces = tuple(replace(trace, sample_rate_hz=float(rate_hz)) for trace in traces)
    details = {
        "sample_type": header["core:datatype"],
        "frequency_hz": segments[0].get("core:frequency"),
        "description": header.get("core:description"),
        "annotations": len(meta.get("annotations", ())),
    }
    warnings = []
    if len(segments) > 1:
        warnings.append(f"Its {len(segments)} segments are read end to end, as if without gaps.")
    if verify and "core:sha512" in header:
        digest = hashlib.sha512()
        for start in range(0, size, 1 << 22):
            digest.update(read_bytes(data, offset + start, min(1 << 22, size - start)))
        details["sha512_matches"] = digest.hexdigest() == header["core:sha512"].lower()
        if not details["sha512_matches"]:
            warnings.append("The samples do not match their SHA-512: the file has been changed.")
    return Recording(path, "sigmf", traces, details, tuple(warnings))


def _pair(path: Path) -> tuple[Any, Path, int, int]:
    def beside(suffix: str) -> Path:
        return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)

    meta = json.loads(read_text(beside(".sigmf-meta")))
    name = meta["global"].get("core:dataset", beside(".sigmf-data").name)
    if re.search(r"[/\\]", name):
        raise InputError(f"{path}: core:dataset must name a file in the same folder.")
    data = path.with_name(name)
    if not data.is_file():
        raise InputError(f"{path}: its samples, {name!r}, are missing. Keep both files together.")
    return meta, data, 0, data.stat().st_size


def _archive(path: Path) -> tuple[Any, Path, int, int]:
    with tarfile.open(path, "r:") as archive:
        files = [member for member in archive if member.isfile()]
    metas, datas = ([f for f in files if f.name.endswith(end)] for end in ("-meta", "-data"))
    if len(metas) != 1 or len(datas) != 1:
        raise InputError(f"{path}: holds {len(datas)} recordings. Unpack it and name one.")
    text = read_bytes(path, metas[0].offset_data, min(metas[0].size, MAX_TEXT_BYTES))
    return json.loads(text), path, datas[0].offset_data, datas[0].size


def _traces(path: Path, name: str, offset: int, size: int, channels: int) -> tuple[Trace, ...]:
    match = _SAMPLE_TYPE.fullmatch(_ALIASES.get(name, name))
    if match is None:
        raise InputError(
            f"{path}: unknown sample type {name[:40]!r}. Use i8, u8, i16, u16, i32, u32, f32 or "
            "f64, with c in front for I/Q pairs and _be behind for big-endian."
        )
    kind, bits = match[2][0], int(match[2][1:])
    dtype = np.dtype(f"{'>' if match[3] == 'be' else '<'}{kind}{bits // 8}")
    parts = 2 if match[1] == "c" else 1
    limit_channels(path, channels * parts)
    row_bytes = dtype.itemsize * parts * channels
    if size % row_bytes:
        raise InputError(
            f"{path}: {size:,} bytes is not a whole number of {name} samples. "
            "It is cut short, or in another format."
        )
    rows = StoredRows(path, offset, size // row_bytes, row_bytes)
    middle = 2.0 ** (bits - 1) if kind == "u" else 0.0
    traces = []
    for n in range(channels * parts):
        trace = Trace(str(n + 1), StoredColumn(rows, dtype, n * dtype.itemsize), 1.0, -middle)
        if parts == 2:
            label = "IQ"[n % 2] + (str(n // 2 + 1) if channels > 1 else "")
            trace = replace(trace, name=label, role="q" if n % 2 else "i")
        traces.append(trace)
    return tuple(traces)
