"""The hook through which a transport does its I/O, so that it can be recorded or played back."""

import json
import re
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.base.files import read_text
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.transcript import FORMAT, MAX_BLOCK_FILE_BYTES, TranscriptWriter

REPLAY = "replay:"
MAX_TRANSCRIPT_BYTES = 64 << 20
WIRE_EVENTS = ("opened", "sent", "received", "failed")

Entry = dict[str, Any]
_Data = TypeVar("_Data", bytes, bytearray, memoryview)


class Tape:
    """Each method takes the real I/O as a function, which is skipped in a replay.

    That function reports failure as a `LinkError` or `RigError`; a replay raises it again.
    """

    def __init__(self, slot: Slot) -> None:
        self._writer = TranscriptWriter(slot.transcripts, slot) if slot.transcripts else None
        self._player = _Player(slot) if slot.table.address.startswith(REPLAY) else None

    @property
    def replaying(self) -> bool:
        return self._player is not None

    def open(self, connect: Callable[[], object]) -> None:
        self._do(connect, lambda player: player.take("opened"))
        if self._writer:
            self._writer.add("opened")

    def send(self, data: bytes, write: Callable[[], object]) -> None:
        self._do(write, lambda player: player.expect(data))
        if self._writer:
            self._writer.add_bytes("sent", data)

    def receive(self, read: Callable[[], _Data]) -> _Data | bytes:
        """One whole reply or block."""
        data: _Data | bytes = self._do(read, lambda player: player.data("received"))
        if self._writer:
            self._writer.add_bytes("received", data)
        return data

    def _do(self, live: Callable[[], Any], replayed: Callable[["_Player"], Any]) -> Any:
        try:
            return replayed(self._player) if self._player else live()
        except RigError as error:
            if self._writer:
                self._writer.add_error("failed", error)
            raise


def read_sessions(path: Path) -> list[list[Entry]]:
    """The entries of a transcript, in one list for each program that wrote to it."""
    sessions: list[list[Entry]] = []
    lines = read_text(path, MAX_TRANSCRIPT_BYTES).split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            if number == len(lines) and sessions:
                break  # The program was killed in the middle of its last line.
            entry = None
        if not isinstance(entry, dict) or not isinstance(entry.get("event"), str):
            raise InputError(f"{path}, line {number}: not an entry of a transcript.")
        if entry["event"] == "start" and entry.get("format") != FORMAT:
            raise InputError(f"{path}, line {number}: this version reads only format {FORMAT}.")
        if entry["event"] == "start" or not sessions:
            sessions.append([])
        sessions[-1].append(entry | {"line": number})
    if not sessions:
        raise InputError(f"{path}: the transcript is empty.")
    return sessions


class _Player:
    def __init__(self, slot: Slot) -> None:
        if not slot.table.simulated:
            raise InputError(f"[{slot.name}]: a replay measures nothing. Add simulated = true.")
        address = slot.table.address.removeprefix(REPLAY)
        numbered = re.fullmatch(r"(.*)#([0-9]{1,6})", address)
        name, number = (numbered[1], int(numbered[2])) if numbered else (address, 1)
        self._path = (slot.rig.folder or Path()) / name
        sessions = read_sessions(self._path)
        if not 1 <= number <= len(sessions):
            raise InputError(f"{self._path} holds {len(sessions)} conversations, not {number}.")
        self._entries = deque(e for e in sessions[number - 1] if e["event"] in WIRE_EVENTS)
        self._where = str(self._path)

    def take(self, event: str) -> Entry:
        if not self._entries:
            raise RigError(f"{self._path}: the transcript ends here, but the driver goes on.")
        entry = self._entries.popleft()
        self._where = f"{self._path}, line {entry['line']}"
        if entry["event"] == "failed":
            raise (LinkError if entry.get("error") == "LinkError" else RigError)(
                str(entry.get("message"))
            )
        if entry["event"] != event:
            raise RigError(f"{self._where}: recorded {entry['event']!r}, replayed {event!r}.")
        return entry

    def data(self, event: str) -> bytes:
        entry = self.take(event)
        if entry.get("dropped"):
            raise RigError(f"{self._where}: this block was past the size limit, and not kept.")
        try:
            if "text" in entry:
                return str.encode(entry["text"], "latin-1")
            with self._path.with_suffix(".bin").open("rb") as blocks:
                blocks.seek(entry["offset"])
                data = blocks.read(min(entry["size"], MAX_BLOCK_FILE_BYTES))
            if len(data) == entry["size"]:
                return data
        except (OSError, KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"{self._where}: damaged, or its .bin file is missing.") from None
        raise InputError(f"{self._where}: its .bin file is cut short.")

    def expect(self, data: bytes) -> None:
        recorded = self.data("sent")
        if recorded != data:
            raise RigError(
                f"{self._where}: the driver sends {data[:80]!r}, and once sent {recorded[:80]!r}."
            )
