"""Picking I and Q out of one or two recordings, as a source that a correlator can stream."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.recording import BLOCK_SAMPLES, Codes, Recording, StoredColumn, Trace
from sounder_ctl.schema.pdp import Channel, IqCapture


@dataclass(frozen=True)
class Selection:
    """Part of a recording. A real signal has no `q`, and reads as if Q were zero."""

    i: Trace
    q: Trace | None
    sample_rate_hz: float
    start: int
    samples: int

    def read(self, start: int, count: int) -> IqCapture:
        part = slice(self.start + start, self.start + min(start + count, self.samples))
        if self.q is None:
            codes = self.i.codes[part]
            zeros = Channel(np.zeros_like(codes), self.i.scale_v)
            return IqCapture(self.i.channel(codes), zeros, self.sample_rate_hz)
        i, q = self.i.codes, self.q.codes
        if isinstance(i, StoredColumn) and isinstance(q, StoredColumn) and i.rows == q.rows:
            rows = i.rows.read(part)
            both = i.out_of(rows), q.out_of(rows)
        else:
            both = i[part], q[part]
        return IqCapture(self.i.channel(both[0]), self.q.channel(both[1]), self.sample_rate_hz)

    def volts(self) -> NDArray[Any]:
        """All of it in memory: complex, or real if it has no Q."""
        whole = self.read(0, self.samples)
        return whole.i.volts() if self.q is None else whole.i.volts() + 1j * whole.q.volts()

    def looks_clipped(self) -> bool:
        """Whether integer samples in the first block sit at the end of their type's range."""
        block = self.read(0, BLOCK_SAMPLES)
        return any(
            np.count_nonzero((c == np.iinfo(c.dtype).min) | (c == np.iinfo(c.dtype).max)) > 2
            for c in (block.i.codes, block.q.codes)[: 1 if self.q is None else 2]
            if c.dtype.kind in "iu"
        )


def select(
    recording: Recording,
    *,
    q_recording: Recording | None = None,
    channels: Sequence[str] = (),
    sample_rate_hz: float | None = None,
    start: int = 0,
    count: int | None = None,
    conjugate: bool = False,
) -> Selection:
    """`channels` are names or numbers from 1: I then Q, or one for a real signal.

    `sample_rate_hz` replaces the file's own. With `conjugate`, the signal is I - jQ.
    """
    path = recording.path
    if len(channels) > 2:
        raise InputError(f"{path}: name one channel, or two for I and Q, not {len(channels)}.")
    if q_recording is None:
        traces = [_named(recording, name) for name in channels] or _obvious(recording, 2)
    else:
        names = [*channels, *channels][:2] or ["", ""]
        traces = [
            _named(source, name) if name else _obvious(source, 1)[0]
            for source, name in zip((recording, q_recording), names, strict=True)
        ]
    if len(traces) == 1 and traces[0].role == "alternating":
        traces = [_every_other(traces[0], first) for first in (0, 1)]
    i, q = traces[0], traces[1] if len(traces) > 1 else None
    if q is not None:
        _require_one_trigger(recording, i, q)
        q = replace(q, scale_v=-q.scale_v, offset_v=-q.offset_v) if conjugate else q
    rate_hz = i.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
    if rate_hz is None:
        raise InputError(f"{path}: does not record its sample rate. Give --sample-rate.")
    if not 1e-9 < rate_hz < 1e18:
        raise InputError(f"{path}: a sample rate of {rate_hz:g} Hz is impossible.")
    total = len(i.codes)
    count = total - start if count is None else count
    if start < 0 or count < 1 or start + count > total:
        raise InputError(f"{path}: has {total:,} samples; --start and --count reach beyond them.")
    return Selection(i, q, rate_hz, start, count)


def _listing(recording: Recording) -> str:
    names = [repr(trace.name[:40]) for trace in recording.traces]
    return ", ".join(names[:8]) + ("..." if len(names) > 8 else "")


def _named(recording: Recording, name: str) -> Trace:
    name = name.strip()
    for trace in recording.traces:
        if trace.name.casefold() == name.casefold():
            return trace
    # Where channels are named by number, a place in the list would be mistaken for a name.
    if not any(trace.name.isdecimal() for trace in recording.traces):
        for place, trace in enumerate(recording.traces, 1):
            if name == str(place):
                return trace
    raise InputError(f"{recording.path}: no channel {name!r}. It has {_listing(recording)}.")


def _obvious(recording: Recording, most: int) -> list[Trace]:
    traces = [trace for trace in recording.traces if trace.role != "digital"]
    names = [trace.name.lower() for trace in traces]
    roles = [trace.role for trace in traces]
    if most == 2 and names.count("i") == names.count("q") == 1:
        return [traces[names.index("i")], traces[names.index("q")]]
    if most == 2 and roles.count("i") == 1:
        return traces[roles.index("i") :][:2]
    if len(traces) == 1 or (most == 2 and roles == ["analog", "analog"]):
        return traces
    raise InputError(
        f"{recording.path}: ambiguous, since it has the channels {_listing(recording)}. "
        "Choose with --channels, I first."
    )


def _require_one_trigger(recording: Recording, i: Trace, q: Trace) -> None:
    fault = None
    if i.codes is q.codes or (isinstance(i.codes, StoredColumn) and i.codes == q.codes):
        fault = "are the same channel"
    elif len(i.codes) != len(q.codes):
        fault = f"differ in length, {len(i.codes):,} and {len(q.codes):,} samples"
    elif i.sample_rate_hz and q.sample_rate_hz:
        if not math.isclose(i.sample_rate_hz, q.sample_rate_hz, rel_tol=1e-6):
            fault = f"differ in sample rate, {i.sample_rate_hz:g} and {q.sample_rate_hz:g} Hz"
        elif None not in (i.start_s, q.start_s):
            apart = abs((i.start_s or 0) - (q.start_s or 0)) * i.sample_rate_hz
            fault = f"start {apart:.1f} samples apart" if apart > 1 else None
    if fault:
        raise InputError(f"{recording.path}: I and Q {fault}. Save both from one acquisition.")


@dataclass(frozen=True)
class _EveryOther:
    codes: Codes
    first: int

    def __len__(self) -> int:
        return len(self.codes) // 2

    def __getitem__(self, part: slice, /) -> NDArray[Any]:
        start, stop, _ = part.indices(len(self))
        return self.codes[2 * start : 2 * stop][self.first :: 2]


def _every_other(trace: Trace, first: int) -> Trace:
    rate_hz = trace.sample_rate_hz and trace.sample_rate_hz / 2
    return replace(trace, codes=_EveryOther(trace.codes, first), sample_rate_hz=rate_hz)
