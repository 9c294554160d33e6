"""What every capture format is read into. Samples stay on disk until a block is asked for."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.schema.pdp import Channel

MAX_CHANNELS = 1024
MAX_LOADED_BYTES = 512 << 20
"""For the formats that cannot be read a block at a time."""

BLOCK_SAMPLES = 1 << 20


class Codes(Protocol):
    """One channel's numbers: an array, or a place in a file."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class StoredRows:
    """Rows of `row_bytes` in a file, each holding one sample of every interleaved channel."""

    path: Path
    offset: int
    rows: int
    row_bytes: int

    def __post_init__(self) -> None:
        if min(self.offset, self.rows) < 0 or self.row_bytes < 1:
            raise InputError(f"{self.path}: its header is damaged. Save it again.")
        needed, size = self.offset + self.rows * self.row_bytes, self.path.stat().st_size
        if needed > size:
            raise InputError(
                f"{self.path}: cut short: it has {size:,} bytes and its header describes "
                f"{needed:,}. Copy or save it again."
            )

    def read(self, part: slice) -> NDArray[np.uint8]:
        # Read, not mapped: mapped pages count towards a memory limit.
        start, stop, _ = part.indices(self.rows)
        block = np.empty((max(0, stop - start), self.row_bytes), np.uint8)
        with self.path.open("rb") as file:
            file.seek(self.offset + start * self.row_bytes)
            if file.readinto(block.reshape(-1).data) != block.size:
                raise InputError(f"{self.path}: it shrank while being read. Try again.")
        return block


@dataclass(frozen=True)
class StoredColumn:
    rows: StoredRows
    dtype: np.dtype[Any]
    byte: int = 0
    """Where in a row this channel's sample starts."""

    def __len__(self) -> int:
        return self.rows.rows

    def __getitem__(self, part: slice, /) -> NDArray[Any]:
        return self.out_of(self.rows.read(part))

    def out_of(self, block: NDArray[np.uint8]) -> NDArray[Any]:
        return block[:, self.byte : self.byte + self.dtype.itemsize].view(self.dtype)[:, 0]


def stored(path: Path, offset: int, samples: int, dtype: np.dtype[Any]) -> StoredColumn:
    """A channel whose samples lie end to end."""
    return StoredColumn(StoredRows(path, offset, samples, dtype.itemsize), dtype)


@dataclass(frozen=True)
class Trace:
    """One real channel: volts = codes * scale_v + offset_v. Complex data is two of them."""

    name: str
    codes: Codes
    scale_v: float = 1.0
    offset_v: float = 0.0
    role: Literal["analog", "i", "q", "alternating", "segment", "digital"] = "analog"
    """A `q` follows its `i`. An `alternating` channel holds I, Q, I, Q..."""
    sample_rate_hz: float | None = None
    start_s: float | None = None

    def channel(self, codes: NDArray[Any]) -> Channel:
        return Channel(codes, self.scale_v, self.offset_v)

    def blocks(self) -> Iterator[NDArray[Any]]:
        for start in range(0, len(self.codes), BLOCK_SAMPLES):
            yield self.codes[start : start + BLOCK_SAMPLES]


@dataclass(frozen=True)
class Recording:
    path: Path
    format: str
    traces: tuple[Trace, ...]
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        limit_channels(self.path, len(self.traces))
        if not self.traces or not all(len(trace.codes) for trace in self.traces):
            raise InputError(f"{self.path}: empty: it holds no samples.")
        for trace in self.traces:
            rate_hz = 1.0 if trace.sample_rate_hz is None else trace.sample_rate_hz
            scaled = 1e-30 < abs(trace.scale_v) < 1e30 and abs(trace.offset_v) < 1e30
            if not (scaled and 1e-9 < rate_hz < 1e18 and math.isfinite(trace.start_s or 0)):
                raise InputError(
                    f"{self.path}: channel {trace.name!r} has an impossible sample rate or scale. "
                    "Save it again."
                )


def limit_channels(path: Path, count: int) -> None:
    if count > MAX_CHANNELS:
        raise InputError(f"{path}: {count:,} channels is over the limit of {MAX_CHANNELS:,}.")


def limit_loaded(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: over the limit of {MAX_LOADED_BYTES >> 20} MB for a format that is read "
            "whole. Save it as SigMF, .npy or raw samples, which have no limit."
        )


def read_bytes(path: Path, offset: int, count: int) -> bytes:
    """Up to `count` bytes; fewer at the end of the file."""
    with path.open("rb") as file:
        file.seek(min(max(offset, 0), file.seek(0, os.SEEK_END)))
        return file.read(count)


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser makes of a damaged file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy, h5py and scikit-rf raise errors of many types
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        reason = f"no {reason}" if isinstance(error, KeyError) else reason
        raise InputError(
            f"{path}: not a readable {kind} file ({reason}). Save it again."
        ) from error
