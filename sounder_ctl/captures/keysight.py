"""Waveforms saved by Keysight (Agilent) oscilloscopes, as `.bin` or `.h5`."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.recording import (
    Recording,
    Trace,
    limit_channels,
    limit_loaded,
    parsing,
    read_bytes,
    stored,
)

# Header size, type, buffers, points; x increment and origin; x unit; instrument; label.
_WAVEFORM = struct.Struct("<4i16x2di36x24s16s")
_BUFFER = struct.Struct("<ihhI")
_VOLTS, _DIGITAL = 1, 6
_SECONDS_OR_UNKNOWN = (0, 2)


def read_keysight_bin(path: Path) -> Recording:
    version, count = struct.unpack("<2x2s4xi", read_bytes(path, 0, 12))
    if version not in (b"01", b"10"):
        raise InputError(f"{path}: version {version!r} of this format is unknown. Save it as .h5.")
    limit_channels(path, count)
    traces: list[Trace] = []
    offset, model = 12, b""
    for _ in range(count):
        fields = _WAVEFORM.unpack(read_bytes(path, offset, _WAVEFORM.size))
        header_bytes, _, buffers, points, step_s, start_s, x_unit, model, label = fields
        name = _text(label) or str(len(traces) + 1)
        offset += header_bytes
        header_bytes, kind, width, size = _BUFFER.unpack(read_bytes(path, offset, _BUFFER.size))
        if buffers != 1 or kind not in (_VOLTS, _DIGITAL) or x_unit not in _SECONDS_OR_UNKNOWN:
            raise InputError(
                f"{path}: {name!r} is not plain samples against time. Save the channels alone, "
                "in normal acquisition mode, not peak detect."
            )
        dtype = np.dtype("<f4" if kind == _VOLTS else "u1")
        if width != dtype.itemsize or size != points * width:
            raise ValueError(f"the sizes in the header of {name!r} disagree")
        codes = stored(path, offset + header_bytes, points, dtype)
        trace = Trace(name, codes, sample_rate_hz=1 / step_s, start_s=start_s)
        traces.append(trace if kind == _VOLTS else replace(trace, role="digital"))
        offset += header_bytes + size
    return Recording(path, "keysight-bin", _numbered_segments(traces), {"instrument": _text(model)})


def read_keysight_h5(path: Path) -> Recording:
    import h5py

    traces = []
    with h5py.File(path, "r") as file:
        if "Waveforms" not in file:
            raise InputError(f"{path}: an HDF5 file with no Waveforms group, so not a Keysight's.")
        for name, group in own_members(file["Waveforms"]):
            about = group.attrs
            if _text(np.bytes_(about.get("XUnits", b"Second"))).lower() != "second":
                raise InputError(f"{path}: {name!r} is not against time. Save the channels alone.")
            # By length first, so that segment 10 follows segment 9.
            for _, data in sorted(own_members(group), key=lambda item: (len(item[0]), item[0])):
                if (
                    data.ndim != 1
                    or data.dtype.kind not in "iuf"
                    or data.external
                    or data.is_virtual
                ):
                    raise ValueError(f"{name!r} is not one row of samples")
                limit_loaded(path, data.chunks[0] * data.dtype.itemsize if data.chunks else 0)
                if data.nbytes > 1000 * path.stat().st_size:
                    raise ValueError(f"{name!r} claims more samples than the file holds")
                trace = Trace(
                    name,
                    _Dataset(path, data.name, len(data)),
                    sample_rate_hz=1 / float(about["XInc"]),
                    start_s=float(about["XOrg"]),
                )
                # Floats are volts already, although YInc and YOrg are there.
                if data.dtype.kind != "f":
                    trace = replace(
                        trace, scale_v=float(about["YInc"]), offset_v=float(about["YOrg"])
                    )
                traces.append(trace)
                limit_channels(path, len(traces))
    return Recording(path, "keysight-h5", _numbered_segments(traces))


def own_members(group: Any) -> list[tuple[str, Any]]:
    """An HDF5 group's members, without links, which could lead into other files."""
    import h5py

    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return [(name, group[name]) for name in names]


@dataclass(frozen=True)
class _Dataset:
    path: Path
    name: str
    samples: int

    def __len__(self) -> int:
        return self.samples

    def __getitem__(self, part: slice, /) -> NDArray[Any]:
        import h5py

        with parsing(self.path, "Keysight"), h5py.File(self.path, "r") as file:
            return np.asarray(file[self.name][part])


def _numbered_segments(traces: list[Trace]) -> tuple[Trace, ...]:
    names = [trace.name for trace in traces]
    return tuple(
        replace(trace, name=f"{trace.name}/{names[: n + 1].count(trace.name)}", role="segment")
        if names.count(trace.name) > 1
        else trace
        for n, trace in enumerate(traces)
    )


def _text(padded: bytes) -> str:
    return padded.partition(b"\0")[0].decode("latin-1").strip()
