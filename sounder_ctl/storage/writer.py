"""Writing a run folder so that it survives anything: append the samples, sync, then commit."""

import glob
import json
import os
import shutil
import sqlite3
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from sounder_ctl.storage.header import HEADER_FILE, Header, header_bytes
from sounder_ctl.storage.journal import COUNT_FILE, count_text, preview_crc
from sounder_ctl.storage.raw_iq import write_iq
from sounder_ctl.storage.run import Run

LOCK_FILE = "writer.lock"
# Memory sticks are often FAT32, whose files end at 4 GB.
_FILE_BYTES = 1 << 30
_ABANDONED_S = 60.0

Row = tuple[str, Mapping[str, Any]]
"""An entry's kind and body."""


@dataclass(frozen=True)
class Draft:
    """A record on its way to disk. The writer gives it its id."""

    record: Record
    power: NDArray[np.float32]
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    iq: IqCapture | None = None


class RunWriter:
    """The one writer of a run. `run` always holds what is committed. With no folder it is dry."""

    def __init__(self, run: Run) -> None:
        self.run, self._held = run, ExitStack()
        self._journal: sqlite3.Connection | None = None
        self._count: BinaryIO | None = None
        self._samples: BinaryIO | None = None
        self._file = max((b.file for each in run.blocks.values() for b in each.values()), default=0)
        self.sample_bytes = 0
        """Written by this writer; in a dry run, what would have been."""

    @classmethod
    def dry(cls, header: Header, first: Sequence[Row] = ()) -> Self:
        writer = cls(Run(header))
        writer.add_together(first)
        return writer

    @classmethod
    def create(cls, folder: Path, header: Header, first: Sequence[Row] = ()) -> Self:
        """The folder appears all at once, already resumable, and with its `first` rows."""
        refuse_existing(folder)
        target = folder.resolve()
        stem = f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}"
        for abandoned in target.parent.glob(f"{glob.escape(stem)}.*.partial"):
            if time.time() - abandoned.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(abandoned, ignore_errors=True)
        partial = target.with_name(f"{stem}.{uuid.uuid4().hex[:8]}.partial")
        try:
            partial.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be made: {error.strerror}.") from error
        try:
            with explained(folder):
                _lay_out(partial, header, first)
                refuse_existing(folder)
                if target.is_dir():
                    target.rmdir()
                partial.rename(target)
                sync_folder(target.parent)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        return cls.reopen(folder)

    @classmethod
    def reopen(cls, folder: Path) -> Self:
        with ExitStack() as held:
            held.enter_context(locked(folder))
            run = Run.open(folder)
            if run.damage:
                raise StorageError(
                    f"{folder} is damaged, so nothing is added: {run.damage[0]} "
                    "`sounder verify` says more, and `sounder resume` repairs it."
                )
            writer = cls(run)
            with explained(folder):
                writer._journal = held.enter_context(_writing(folder / rows.JOURNAL_FILE))
                (folder / COUNT_FILE).touch()
                writer._count = held.enter_context((folder / COUNT_FILE).open("r+b", buffering=0))
            writer._held = held.pop_all()
        return writer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, kind: str, body: Mapping[str, Any]) -> None:
        """Commit one row of the journal."""
        self.add_together([(kind, body)])

    def add_together(self, entries: Sequence[Row]) -> None:
        """Commit all of these rows, or none."""
        texts = [(kind, rows.dumps(body)) for kind, body in entries]
        self._commit(texts)
        for kind, text in texts:
            self.run.take_in(self.run.last_entry + 1, kind, json.loads(text))

    def add_dated(self, kind: str, **body: Any) -> None:
        self.add(*dated(kind, **body))

    def add_setup(self, setup: Setup, planned: int | None = None) -> int:
        """`planned` is the index of the plan's own set-up, if this one only moves its mounts."""
        index = len(self.run.setups)
        planned = index if planned is None else planned
        body = {"index": index, "planned": planned, "setup": rows.setup_row(setup)}
        # Twice, since no record means anything without it.
        self.add_together([("setup", body)] * 2)
        return index

    def add_flag(self, flag: str, records: Sequence[Record]) -> None:
        if records:
            self.add("flag", {"flag": flag, "records": [record.id for record in records]})

    def append(self, *drafts: Draft) -> list[Record]:
        """Store records under one sync and one commit: all of them, or none."""
        first = self.run.last_record + 1
        records = [replace(draft.record, id=first + n) for n, draft in enumerate(drafts)]
        if any(record.setup >= len(self.run.setups) for record in records):
            raise ValueError("a record needs its set-up to be added first")
        placed: list[dict[str, rows.Block]] = [{} for _ in drafts]
        iq_crcs: list[list[int] | None] = [None for _ in drafts]
        if (folder := self.run.folder) is not None:
            radio = self.run.header.rig.radio
            with explained(folder):
                iq_crcs = [
                    write_iq(folder, record, draft.iq, radio) if draft.iq else None
                    for record, draft in zip(records, drafts, strict=True)
                ]
                placed = self._write_samples(folder, drafts)
            bodies = [
                rows.record_row(record, blocks) | ({"iq_crcs": crcs} if crcs else {})
                for record, blocks, crcs in zip(records, placed, iq_crcs, strict=True)
            ]
            self._commit(
                [("record", rows.dumps(body)) for body in bodies],
                [(first + n, rows.preview_of(d.power).tobytes()) for n, d in enumerate(drafts)],
            )
        self.run.last_entry += len(drafts)
        for record, blocks, crcs, draft in zip(records, placed, iq_crcs, drafts, strict=True):
            self.run.take_in_record(record, blocks, crcs)
            self.sample_bytes += 4 * draft.power.size + sum(a.nbytes for a in draft.arrays.values())
            self.sample_bytes += 2 * draft.iq.i.codes.nbytes if draft.iq else 0
        return records

    def close(self) -> None:
        if self._samples:
            self._samples.close()
        self._samples = self._journal = self._count = None
        self._held.close()

    def _write_samples(self, folder: Path, drafts: Sequence[Draft]) -> list[dict[str, rows.Block]]:
        if self._journal is None:
            raise StorageError(f"{folder} is closed.")
        if self._samples and self._samples.tell() >= _FILE_BYTES:
            self._samples.close()
            self._samples, self._file = None, self._file + 1
        if self._samples is None:
            # Whatever a crash left at the end stays there, unreferenced.
            self._samples = (folder / rows.samples_file(self._file)).open("ab", buffering=0)
            sync_folder(folder)
        placed = []
        for draft in drafts:
            arrays = {"power": np.asarray(draft.power, np.float32), **draft.arrays}
            placed.append({name: self._put(self._samples, array) for name, array in arrays.items()})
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
        if self._journal is None or self._count is None:
            raise StorageError(f"{self.run.folder} is closed.")
        with explained(self.run.folder), self._journal:
            insert(self._journal, self.run.last_entry + 1, entries, previews)
        # The count is only a lower bound, so it needs no sync, and the rows stand if it fails.
        with suppress(OSError):
            self._count.seek(0)
            self._count.write(count_text(self.run.last_entry + len(entries)))


def dated(kind: str, **body: Any) -> Row:
    return kind, {"utc": datetime.now(UTC).isoformat(timespec="seconds"), **body}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the run's one writer."""
    header_bytes(folder)
    lock = FileLock(folder / LOCK_FILE, thread_local=False)
    with explained(folder):
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            raise StorageError(f"{folder} is being written by another program.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise StorageError(
            f"{folder}: cannot write: {cause}. Check that the disk has space, and is not read-only."
        ) from error


def new_journal(path: Path) -> sqlite3.Connection:
    """With its tables, in a transaction that is still open."""
    journal = sqlite3.connect(path)
    journal.executescript(f"PRAGMA page_size = {rows.PAGE_BYTES}; BEGIN; {rows.CREATE_TABLES}")
    return journal


def header_entry(text: str) -> tuple[str, str]:
    return "header", rows.dumps({"text": text})


def insert(
    journal: sqlite3.Connection,
    first: int,
    entries: Sequence[tuple[str, str]],
    previews: Iterable[tuple[int, bytes]] = (),
) -> None:
    journal.executemany(
        "INSERT INTO entries VALUES (?, ?, ?, ?)",
        [
            (number, kind, body, rows.entry_crc(number, kind.encode(), body.encode()))
            for number, (kind, body) in enumerate(entries, first)
        ],
    )
    journal.executemany(
        "INSERT INTO previews VALUES (?, ?, ?)",
        ((record_id, levels, preview_crc(record_id, levels)) for record_id, levels in previews),
    )


@contextmanager
def _writing(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(path, timeout=10, check_same_thread=False)) as journal:
        journal.execute("PRAGMA journal_mode = WAL")
        journal.execute("PRAGMA synchronous = FULL")
        try:
            yield journal
        finally:
            # A journal copied without its log would lose rows. A reader or a full disk may keep
            # the log there; the next writer then folds it in.
            with suppress(sqlite3.Error):
                journal.execute("PRAGMA busy_timeout = 2000")
                journal.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                journal.execute("PRAGMA journal_mode = DELETE")


def _lay_out(folder: Path, header: Header, first: Sequence[Row]) -> None:
    text = header.model_dump_json(indent=1)
    with closing(new_journal(folder / rows.JOURNAL_FILE)) as journal, journal:
        insert(journal, 1, [header_entry(text), *((k, rows.dumps(body)) for k, body in first)])
    write_atomically(folder / COUNT_FILE, count_text(1 + len(first)))
    write_atomically(folder / HEADER_FILE, text)
    sync_folder(folder)
