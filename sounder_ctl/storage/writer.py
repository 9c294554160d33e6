"""Writing a run folder so that it survives anything: append the samples, sync, then commit."""

import json
import os
import shutil
import sqlite3
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.base.files import refuse_existing, sync_folder, write_atomically
from sounder_ctl.schema.pdp import IqCapture
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record
from sounder_ctl.storage import rows
from sounder_ctl.storage.header import HEADER_FILE, Header
from sounder_ctl.storage.raw_iq import write_iq
from sounder_ctl.storage.run import Run

LOCK_FILE = "writer.lock"
# Memory sticks are often FAT32, whose files end at 4 GB.
_FILE_BYTES = 1 << 30


@dataclass(frozen=True)
class Draft:
    """A record on its way to disk. The writer gives it its id."""

    record: Record
    power: NDArray[np.float32]
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    iq: IqCapture | None = None


class RunWriter:
    """The one writer of a run. `run` always holds what is committed. With no folder it is dry."""

    def __init__(self, run: Run, lock: FileLock | None = None) -> None:
        self.run, self._lock = run, lock
        self._journal: sqlite3.Connection | None = None
        self._samples: BinaryIO | None = None
        self._file = max((b.file for each in run.blocks.values() for b in each.values()), default=0)
        self._last_record = max(run.records, default=0)
        self.sample_bytes = 0
        """Written by this writer; in a dry run, what would have been."""

    @classmethod
    def dry(cls, header: Header) -> Self:
        return cls(Run(header))

    @classmethod
    def create(cls, folder: Path, header: Header) -> Self:
        """The folder appears all at once, already resumable."""
        refuse_existing(folder)
        target = folder.resolve()
        partial = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.partial")
        try:
            partial.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be made: {error.strerror}.") from error
        try:
            with _explained(folder):
                _lay_out(partial, header)
                if target.is_dir():
                    target.rmdir()
                partial.rename(target)
                sync_folder(target.parent)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        return cls.reopen(folder)

    @classmethod
    def reopen(cls, folder: Path) -> Self:
        if not (folder / HEADER_FILE).is_file():
            raise InputError(f"{folder}: not a run folder, since it has no {HEADER_FILE}.")
        lock = FileLock(folder / LOCK_FILE, thread_local=False)
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            raise StorageError(f"{folder} is being written by another program.") from None
        with ExitStack() as on_failure:
            on_failure.callback(lock.release)
            run = Run.open(folder)
            if run.damage:
                raise StorageError(f"{folder} is damaged, so nothing is added: {run.damage[0]}")
            writer = cls(run, lock)
            on_failure.callback(writer.close)
            writer._open_journal(folder)
            on_failure.pop_all()
        return writer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, kind: str, body: Mapping[str, Any]) -> None:
        """Commit one row of the journal."""
        text = rows.dumps(body)
        self._commit([(kind, text)])
        self.run.take_in(self.run.last_entry + 1, kind, json.loads(text))

    def add_dated(self, kind: str, **body: Any) -> None:
        self.add(kind, {"utc": datetime.now(UTC).isoformat(timespec="seconds"), **body})

    def add_setup(self, setup: Setup) -> int:
        index = len(self.run.setups)
        self.add("setup", {"index": index, "setup": rows.setup_row(setup)})
        return index

    def add_flag(self, flag: str, records: Sequence[Record]) -> None:
        if records:
            self.add("flag", {"flag": flag, "records": [record.id for record in records]})

    def append(self, *drafts: Draft) -> list[Record]:
        """Store records under one sync and one commit: all of them, or none."""
        first = self._last_record + 1
        records = [replace(draft.record, id=first + n) for n, draft in enumerate(drafts)]
        if any(record.setup >= len(self.run.setups) for record in records):
            raise ValueError("a record needs its set-up to be added first")
        placed: list[dict[str, rows.Block]] = [{} for _ in drafts]
        if (folder := self.run.folder) is not None:
            with _explained(folder):
                placed = self._write_samples(folder, records, drafts)
            self._commit(
                [
                    ("record", rows.dumps(rows.record_row(record, blocks)))
                    for record, blocks in zip(records, placed, strict=True)
                ],
                [(first + n, rows.preview_of(d.power).tobytes()) for n, d in enumerate(drafts)],
            )
        self._last_record += len(drafts)
        self.run.last_entry += len(drafts)
        for record, blocks, draft in zip(records, placed, drafts, strict=True):
            self.run.take_in_record(record, blocks)
            self.sample_bytes += 4 * draft.power.size + sum(a.nbytes for a in draft.arrays.values())
            self.sample_bytes += 2 * draft.iq.i.codes.nbytes if draft.iq else 0
        return records

    def close(self) -> None:
        if self._samples:
            self._samples.close()
        if self._journal:
            # A journal copied without its log would lose rows. A reader or a full disk may keep
            # the log there; the next writer then folds it in.
            with suppress(sqlite3.Error):
                self._journal.execute("PRAGMA busy_timeout = 2000")
                self._journal.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                self._journal.execute("PRAGMA journal_mode = DELETE")
            self._journal.close()
        if self._lock:
            self._lock.release()
        self._samples = self._journal = self._lock = None

    def _open_journal(self, folder: Path) -> None:
        with _explained(folder):
            path = folder / rows.JOURNAL_FILE
            self._journal = sqlite3.connect(path, timeout=10, check_same_thread=False)
            self._journal.execute("PRAGMA journal_mode = WAL")
            self._journal.execute("PRAGMA synchronous = FULL")

    def _write_samples(
        self, folder: Path, records: Sequence[Record], drafts: Sequence[Draft]
    ) -> list[dict[str, rows.Block]]:
        if self._samples and self._samples.tell() >= _FILE_BYTES:
            self._samples.close()
            self._samples, self._file = None, self._file + 1
        if self._samples is None:
            # Whatever a crash left at the end stays there, unreferenced.
            self._samples = (folder / rows.samples_file(self._file)).open("ab", buffering=0)
            sync_folder(folder)
        placed = []
        for record, draft in zip(records, drafts, strict=True):
            arrays = {"power": np.asarray(draft.power, np.float32), **draft.arrays}
            placed.append({name: self._put(self._samples, array) for name, array in arrays.items()})
            if draft.iq:
                write_iq(folder, record, draft.iq, self.run.header.rig.radio)
        os.fsync(self._samples.fileno())
        return placed

    def _put(self, file: BinaryIO, array: NDArray[Any]) -> rows.Block:
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        offset, left = file.seek(0, os.SEEK_END), array.data.cast("B")
        crc = zlib.crc32(left)
        while left:
            left = left[file.write(left) :]
        return rows.Block(self._file, offset, array.dtype.str, list(array.shape), crc)

    def _commit(
        self, entries: Sequence[tuple[str, str]], previews: Sequence[tuple[int, bytes]] = ()
    ) -> None:
        if self.run.folder is None:
            return
        if self._journal is None:
            raise StorageError(f"{self.run.folder} is closed.")
        with _explained(self.run.folder), self._journal:
            _insert(self._journal, self.run.last_entry + 1, entries)
            self._journal.executemany(
                "INSERT INTO previews VALUES (?, ?, ?)",
                [(record_id, levels, zlib.crc32(levels)) for record_id, levels in previews],
            )


def _insert(journal: sqlite3.Connection, first: int, entries: Sequence[tuple[str, str]]) -> None:
    journal.executemany(
        "INSERT INTO entries VALUES (?, ?, ?, ?)",
        [
            (number, kind, body, rows.entry_crc(number, kind.encode(), body.encode()))
            for number, (kind, body) in enumerate(entries, first)
        ],
    )


def _lay_out(folder: Path, header: Header) -> None:
    raw = header.model_dump_json(indent=1).encode()
    write_atomically(folder / HEADER_FILE, raw)
    with closing(sqlite3.connect(folder / rows.JOURNAL_FILE)) as journal, journal:
        journal.executescript(f"BEGIN; {rows.CREATE_TABLES}")
        _insert(journal, 1, [("header", rows.dumps({"crc": zlib.crc32(raw)}))])
    sync_folder(folder)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise StorageError(f"{folder}: cannot write: {cause}. Check the disk's space.") from error
