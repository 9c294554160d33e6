"""Reading the journal's files in whatever state a crash, a copy or a bad disk has left them."""

import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import StorageError
from sounder_ctl.storage.rows import JOURNAL_FILE, Entry, entry_crc
from sounder_ctl.storage.salvage import entries_in_pages

COUNT_FILE = "journal.count"
JOURNAL_FILES = (JOURNAL_FILE, f"{JOURNAL_FILE}-wal", f"{JOURNAL_FILE}-journal")
# Short reads let the writer's log be checkpointed.
_PAGE_ROWS = 500
_ENTRIES = (
    "SELECT id, CAST(kind AS BLOB), CAST(body AS BLOB), crc FROM entries "
    "WHERE id > ? ORDER BY id LIMIT ?"
)
_PREVIEWS = (
    "SELECT record, CAST(levels AS BLOB), crc FROM previews "
    "WHERE record > ? ORDER BY record LIMIT ?"
)
# SQLite quotes a damaged schema in its error, which Python then fails to decode.
SQL_ERRORS = (sqlite3.Error, UnicodeDecodeError)


def count_text(entries: int) -> bytes:
    """Always of one length, so that it is rewritten in place, also on a full disk."""
    digits = b"%012d" % entries
    return b"%s %08x\n" % (digits, zlib.crc32(digits))


def read_count(folder: Path) -> int | None:
    """The least number of entries that the journal must hold. None if that is not known."""
    # A read may meet the writer halfway through the line.
    for _ in range(3):
        try:
            with (folder / COUNT_FILE).open("rb") as file:
                text = file.read(64)
        except OSError:
            return None
        if text[:12].isdigit() and text == count_text(int(text[:12])):
            return int(text[:12])
    return None


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL_FILE
        self.count = read_count(folder)
        """Read before the rows, since a writer may be adding to both."""
        self.trouble = ""
        """Why SQLite could not give every row, in order and whole."""
        if not self.path.is_file():
            raise StorageError(f"{self.path} is missing. If this is a copy, copy the whole folder.")

    def entries(self, after: int = 0) -> Iterator[Entry]:
        """Every later entry that passes its checksum, in order."""
        stragglers: dict[int, Entry] = {}
        for number, kind, body, crc in self._rows(_ENTRIES, after):
            if not (kind and body and isinstance(number, int)) or crc != entry_crc(
                number, kind, body
            ):
                self.trouble = self.trouble or f"the row after {after} fails its checksum"
            elif number == after + 1:
                after = number
                yield Entry(number, kind.decode(), body.decode())
            else:
                self.trouble = self.trouble or f"row {number} follows row {after}"
                stragglers[number] = Entry(number, kind.decode(), body.decode())
        if self.trouble or after < (self.count or 1):
            stragglers |= {each.number: each for each in entries_in_pages(self.path)}
            later = sorted(entry for entry in stragglers.values() if entry.number > after)
            if later:
                self.trouble = self.trouble or f"it hides the rows after {after}"
            yield from later

    def previews(self, after: int = 0) -> Iterator[tuple[int, bytes]]:
        """Those that pass their checksums."""
        for record_id, levels, crc in self._rows(_PREVIEWS, after):
            if levels and isinstance(record_id, int) and preview_crc(record_id, levels) == crc:
                yield record_id, levels

    def structure_trouble(self) -> str:
        """What SQLite's own check of every page finds first."""
        try:
            with _connected(self.path) as journal:
                (verdict,) = journal.execute("PRAGMA integrity_check(1)").fetchone()
        except SQL_ERRORS as error:
            return _cause(error)
        with self.path.open("rb") as file:
            # SQLite opens a file with a higher write version, but only for reading.
            locked = file.read(19)[18:] > b"\x02"
        return "it cannot be written" if locked else "" if verdict == "ok" else _cause(verdict)

    def _rows(self, query: str, after: int) -> Iterator[tuple[Any, ...]]:
        try:
            with _connected(self.path) as journal:
                while page := journal.execute(query, (after, _PAGE_ROWS)).fetchall():
                    yield from page
                    if len(page) < _PAGE_ROWS or page[-1][0] <= after:
                        break
                    after = page[-1][0]
        except SQL_ERRORS as error:
            self.trouble = _cause(error)


def preview_crc(record_id: int, levels: bytes) -> int:
    return zlib.crc32(b"%d %s" % (record_id, levels))


def _cause(error: object) -> str:
    return (
        "its schema is garbled" if isinstance(error, UnicodeError) else " ".join(f"{error}".split())
    )


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    # as_uri() makes a network share the URI's authority, which SQLite refuses.
    location = path.resolve().as_uri().removeprefix("file:")
    uri = f"{'file:' if location.startswith('///') else 'file://'}{location}?mode=ro"
    with ExitStack() as stack:
        try:
            journal = stack.enter_context(closing(sqlite3.connect(uri, uri=True, timeout=10)))
            journal.execute("PRAGMA schema_version")
        except sqlite3.OperationalError:
            # What a crash left must be recovered by writing, and a reader may not write here.
            stack.close()
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for name in JOURNAL_FILES:
                if (source := path.with_name(name)).is_file():
                    shutil.copyfile(source, copy / name)
            journal = stack.enter_context(closing(sqlite3.connect(copy / JOURNAL_FILE)))
        yield journal
