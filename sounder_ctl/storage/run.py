"""Reading a run folder, also while it is written. Opening reads only the journal."""

import json
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Pdp
from sounder_ctl.schema.plan import Reading, Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.storage import rows
from sounder_ctl.storage.header import HEADER_FILE, Header, read_header

# Short reads let the writer's log be checkpointed.
_PAGE_ROWS = 500


class Run:
    """A run's records and journal. A damaged row is left out and named in `damage`."""

    def __init__(self, header: Header, folder: Path | None = None) -> None:
        self.header, self.folder = header, folder
        self.records: dict[int, Record] = {}
        self.setups: list[Setup] = []
        self.blocks: dict[int, dict[str, rows.Block]] = {}
        self.damage: list[str] = []
        self.last_entry = 0
        self._entries: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._superseded: set[int] = set()
        self._later_flags: dict[int, tuple[str, ...]] = {}

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        folder = Path(folder)
        header, raw = read_header(folder)
        run = cls(header, folder)
        run.refresh()
        if any(entry["crc"] != zlib.crc32(raw) for entry in run.entries("header")):
            raise StorageError(
                f"{folder / HEADER_FILE} was changed or damaged after the run began. "
                "Restore it from a copy."
            )
        return run

    def refresh(self) -> list[Record]:
        """Take in what has been written since, and return the new records."""
        known = len(self.records)
        query = (
            "SELECT id, CAST(kind AS BLOB), CAST(body AS BLOB), crc FROM entries "
            "WHERE id > ? ORDER BY id LIMIT ?"
        )
        for number, kind, body, crc in self._pages(query, self.last_entry):
            if not (kind and body) or crc != rows.entry_crc(number, kind, body):
                self._note_damage(f"Journal entry {number} fails its checksum.")
                continue
            if number != self.last_entry + 1:
                self._note_damage(f"Journal entries {self.last_entry + 1}-{number - 1} are lost.")
            self.take_in(number, kind.decode(), json.loads(body))
        return list(self.records.values())[known:]

    def take_in(self, number: int, kind: str, body: dict[str, Any]) -> None:
        self.last_entry = number
        if kind == "record":
            self.take_in_record(*rows.record_of(body))
        elif kind == "setup" and body["index"] == len(self.setups):
            self.setups.append(rows.setup_of(body["setup"]))
        elif kind == "flag":
            for record_id in body["records"]:
                self._later_flags[record_id] = (*self._later_flags.get(record_id, ()), body["flag"])
        else:
            self._entries[kind].append(body)

    def take_in_record(self, record: Record, blocks: dict[str, rows.Block]) -> None:
        if record.setup >= len(self.setups):
            self._note_damage(f"Set-up {record.setup} is lost, and with it its records' meaning.")
            return
        self.records[record.id], self.blocks[record.id] = record, blocks
        if record.supersedes is not None and not record.rejected:
            self._superseded.add(record.supersedes)

    def entries(self, kind: str) -> Sequence[dict[str, Any]]:
        """Rows such as `note`, `log`, `mark`, `fix`, `time` and `result`; see docs/files.md."""
        return self._entries.get(kind, ())

    @property
    def finished(self) -> bool:
        return bool(self.entries("result"))

    @property
    def facts(self) -> dict[str, Any]:
        """What the plan returned."""
        return dict(self.entries("result")[-1]) if self.finished else {}

    @property
    def simulated(self) -> bool:
        return self.header.rig.simulated

    @property
    def unmeasured(self) -> list[Pointing]:
        """The procedure's pointings that the gimbals could not reach."""
        return [
            rows.pointing_of(entry["pointing"])
            for entry in self.entries("unmeasured")
            if entry["role"] in (Role.PROCEDURE, Role.SCREEN)
        ]

    def is_accepted(self, record: Record) -> bool:
        return not record.rejected and record.id not in self._superseded

    def accepted(self, *roles: Role) -> list[Record]:
        """The records that stand, in the order taken; by default the procedure's own."""
        roles = roles or (Role.PROCEDURE,)
        return [r for r in self.records.values() if r.role in roles and self.is_accepted(r)]

    def flags(self, record: Record) -> tuple[str, ...]:
        """Those it was stored with, and those added later."""
        return tuple(dict.fromkeys(record.flags + self._later_flags.get(record.id, ())))

    def offset_db(self, record: Record, calibration: Calibration | None = None) -> float:
        """Add this to a raw level for dBm at the RX horn. Uncalibrated, the gain counts as 0."""
        calibration = calibration or self.header.calibration
        gain_db = calibration.system_gain_db if calibration else 0.0
        return record.attenuation_db + self.setups[record.setup].pad_db - gain_db

    def reading(self, record: Record, calibration: Calibration | None = None) -> Reading:
        return Reading(record.pointing, record, self.offset_db(record, calibration))

    def pdp(self, record: Record) -> Pdp:
        """The unthresholded profile in raw linear power, verified as it is read."""
        return Pdp(self.array(record, "power"), record.shape)

    def array(self, record: Record, name: str) -> NDArray[Any]:
        """`power`; `responses` in wideband mode; `s21` and `frequency_hz` from an analyser."""
        block = self.blocks[record.id].get(name)
        if block is None or self.folder is None:
            raise InputError(f"Record {record.id} holds no {name}.")
        path = self.folder / rows.samples_file(block.file)
        array = np.empty(block.shape, block.dtype)
        try:
            with path.open("rb", buffering=0) as file:
                file.seek(block.offset)
                whole = file.readinto(array.data.cast("B")) == array.nbytes
        except FileNotFoundError:
            raise StorageError(f"{path} is missing, and held record {record.id}.") from None
        if not whole or zlib.crc32(array.data) != block.crc:
            cause = "fails its checksum" if whole else "is cut short"
            raise StorageError(f"{path}: record {record.id} ({record.pointing}) {cause}.")
        return array

    def previews(self, after: int = 0) -> Iterator[tuple[int, NDArray[np.float16]]]:
        """Each later record's id and max-pooled raw levels in dB, without reading its samples."""
        query = "SELECT record, levels, crc FROM previews WHERE record > ? ORDER BY record LIMIT ?"
        for record_id, levels, crc in self._pages(query, after):
            if isinstance(levels, bytes) and zlib.crc32(levels) == crc:
                yield record_id, np.frombuffer(levels, "<f2")
            else:
                self._note_damage(f"The preview of record {record_id} fails its checksum.")

    def _note_damage(self, text: str) -> None:
        if text not in self.damage:
            self.damage.append(text)

    def _pages(self, query: str, after: int) -> Iterator[tuple[Any, ...]]:
        if self.folder is None:
            return
        path = self.folder / rows.JOURNAL_FILE
        if not path.is_file():
            raise StorageError(f"{path} is missing. If this is a copy, copy the whole folder.")
        try:
            with closing(_open_for_reading(path)) as journal:
                while page := journal.execute(query, (after, _PAGE_ROWS)).fetchall():
                    yield from page
                    if page[-1][0] <= after:
                        break
                    after = page[-1][0]
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            if not self.last_entry:
                raise StorageError(f"{path} is damaged: {error}.") from None
            self._note_damage(f"The journal cannot be read past row {after}: {error}.")


def _open_for_reading(path: Path) -> sqlite3.Connection:
    # as_uri() makes a network share the URI's authority, which SQLite refuses.
    location = path.resolve().as_uri().removeprefix("file:")
    prefix = "file:" if location.startswith("///") else "file://"
    return sqlite3.connect(f"{prefix}{location}?mode=ro", uri=True, timeout=10)
