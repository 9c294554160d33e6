"""Records a conversation with an instrument: each call on its driver, and the bytes it caused.

A transcript is JSON lines, appended to `<table>.jsonl`. Long blocks go in `<table>.bin` beside it.
"""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from sounder_ctl.base.errors import SounderError, StorageError
from sounder_ctl.instruments.base import Instrument, Slot
from sounder_ctl.instruments.calls import operations, plain, plain_arguments

FORMAT = 1
MAX_INLINE_BYTES = 4096
MAX_BLOCK_FILE_BYTES = 256 << 20

_Instrument = TypeVar("_Instrument", bound=Instrument)


class TranscriptWriter:
    """It holds no file open, so a driver's link and its call recorder can each have one."""

    def __init__(self, folder: Path, slot: Slot) -> None:
        self._lines, self._clock = folder / f"{slot.name}.jsonl", slot.clock

    def add(self, event: str, **facts: Any) -> None:
        entry = {"t_s": round(self._clock.now(), 4), "event": event, **facts}
        self._append(self._lines, json.dumps(entry, default=str).encode() + b"\n")

    def add_bytes(self, event: str, data: bytes | bytearray | memoryview) -> None:
        size = memoryview(data).nbytes
        if size <= MAX_INLINE_BYTES:
            self.add(event, text=bytes(data).decode("latin-1"))
            return
        blocks = self._lines.with_suffix(".bin")
        offset = blocks.stat().st_size if blocks.exists() else 0
        if offset + size > MAX_BLOCK_FILE_BYTES:
            self.add(event, size=size, dropped=True)
        else:
            self._append(blocks, data)
            self.add(event, size=size, offset=offset)

    def add_error(self, event: str, error: SounderError) -> None:
        self.add(event, error=type(error).__name__, message=str(error))

    @staticmethod
    def _append(path: Path, data: bytes | bytearray | memoryview) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(data)
        except OSError as error:
            raise StorageError(
                f"{path}: the transcript cannot be written: {error.strerror}."
            ) from None


def transcribed(instrument: _Instrument) -> _Instrument:
    """Have each call and its outcome recorded, if the slot asks for a transcript."""
    slot = instrument.slot
    if slot.transcripts is None or "connect" in vars(instrument):
        return instrument
    writer = TranscriptWriter(slot.transcripts, slot)
    writer.add(
        "start",
        format=FORMAT,
        utc=datetime.now(UTC).isoformat(timespec="seconds"),
        instrument=slot.name,
        rig=slot.rig.model_dump(mode="json", exclude_none=True),
    )
    inside = False

    def recorded(operation: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **named: Any) -> Any:
            nonlocal inside
            if inside:
                return method(*given, **named)
            arguments = plain_arguments(slot.kind, operation, *given, **named)
            writer.add("call", operation=operation, arguments=arguments)
            inside = True
            try:
                result = method(*given, **named)
            except SounderError as error:
                writer.add_error("raised", error)
                raise
            finally:
                inside = False
            writer.add("returned", value=plain(result))
            return result

        return call

    for operation in operations(slot.kind):
        setattr(instrument, operation, recorded(operation, getattr(instrument, operation)))
    return instrument
