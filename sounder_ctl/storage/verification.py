"""Checks every byte of a run folder that has a checksum, one array at a time."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.schema.record import Record
from sounder_ctl.storage import rows
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE, load_calibration
from sounder_ctl.storage.damage import Damage, spans
from sounder_ctl.storage.header import HEADER_FILE
from sounder_ctl.storage.journal import COUNT_FILE, Journal
from sounder_ctl.storage.notes import photo_name
from sounder_ctl.storage.raw_iq import iq_files
from sounder_ctl.storage.run import Run

_CHUNK_BYTES = 1 << 20
_NAMED_POINTINGS = 3

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Verification:
    run: Run | None
    """None if it cannot be opened. Records with damaged samples are set aside in it."""
    damage: list[Damage] = field(default_factory=list)

    @property
    def whole(self) -> bool:
        return not self.damage


def verify(folder: Path | str, progress: Progress = lambda done, total: None) -> Verification:
    """Change nothing. What a repair has written off is no longer looked for."""
    folder = Path(folder)
    try:
        run = Run.open(folder)
    except StorageError as error:
        named = rows.JOURNAL_FILE if rows.JOURNAL_FILE in str(error) else HEADER_FILE
        return Verification(None, [Damage(named, str(error))])
    # Opening sees only the sample files' lengths, and they are about to be read in full.
    found = [each for each in run.findings if not each.file.startswith("samples-")]
    found += _journal_damage(run, folder, any(d.file == rows.JOURNAL_FILE for d in found))
    found += set_aside_damaged(run, progress)
    found += [*_iq_damage(run, folder), *_other_damage(run, folder)]
    return Verification(run, found)


def set_aside_damaged(run: Run, progress: Progress = lambda done, total: None) -> list[Damage]:
    """Read every array. A record with a bad one no longer stands in `run`, which says so."""
    spoilt: dict[tuple[str, str], list[Record]] = defaultdict(list)
    records = [record for record in run.records.values() if record.id not in run.written_off]
    for done, record in enumerate(records, 1):
        for block in run.blocks[record.id].values():
            if cause := _cause(run, block):
                spoilt[rows.samples_file(block.file), cause].append(record)
                break
        progress(done, len(records))
    found = [_of_records(file, cause, "samples", each) for (file, cause), each in spoilt.items()]
    run.findings[:] = [each for each in run.findings if not each.file.startswith("samples-")]
    run.findings += found
    run.written_off.update(number for each in found for number in each.records)
    return found


def _cause(run: Run, block: rows.Block) -> str:
    assert run.folder is not None
    path = run.folder / rows.samples_file(block.file)
    return _checksum_trouble(path, block.crc, block.offset, block.size)


def _checksum_trouble(path: Path, crc: int, offset: int = 0, size: int | None = None) -> str:
    found = 0
    try:
        left = path.stat().st_size if size is None else size
        with path.open("rb", buffering=0) as file:
            file.seek(offset)
            while left and (chunk := file.read(min(left, _CHUNK_BYTES))):
                found, left = zlib.crc32(chunk, found), left - len(chunk)
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    return "is cut short" if left else "fails a checksum" if found != crc else ""


def _of_records(file: str, cause: str, what: str, records: list[Record]) -> Damage:
    ids = tuple(record.id for record in records)
    text = f"{file} {cause}, which costs the {what} of record{'s' * (len(ids) > 1)} {spans(ids)}"
    if len(records) <= _NAMED_POINTINGS:
        text += f" ({'; '.join(f'{record.role} at {record.pointing}' for record in records)})"
    return Damage(file, f"{text}.", ids)


def _journal_damage(run: Run, folder: Path, known: bool) -> Iterator[Damage]:
    journal = Journal(folder)
    if not known and (trouble := journal.structure_trouble()):
        yield Damage(rows.JOURNAL_FILE, f"{rows.JOURNAL_FILE} has a damaged page: {trouble}.")
    whole = {record_id for record_id, _ in journal.previews()}
    if lacking := sorted(set(run.records) - whole - run.written_off):
        text = f"{rows.JOURNAL_FILE} has lost the previews of records {spans(lacking)}."
        yield Damage(rows.JOURNAL_FILE, f"{text} Their samples give them again.", tuple(lacking))
    if journal.count is None:
        text = f"{COUNT_FILE} is missing or damaged, so a loss of the last entries could go unseen."
        yield Damage(COUNT_FILE, text)


def _iq_damage(run: Run, folder: Path) -> Iterable[Damage]:
    spoilt: dict[str, list[Record]] = defaultdict(list)
    for record_id, crcs in run.iq_crcs.items():
        troubles = map(_checksum_trouble, iq_files(folder, record_id), crcs)
        if cause := next(filter(None, troubles), ""):
            spoilt[cause].append(run.records[record_id])
    return [_of_records("iq", f"has a file that {c}", "raw I/Q", r) for c, r in spoilt.items()]


def _other_damage(run: Run, folder: Path) -> Iterator[Damage]:
    excused = {name for repair in run.entries("repair") for name in repair["files"]}
    photos = {name for note in run.entries("note") for name in note.get("photos", ())}
    for name in sorted(photos - excused):
        path = folder / name
        if not path.is_file():
            yield Damage(name, f"{name} is missing.")
        elif not name.startswith(photo_name(path.read_bytes(), "")):
            yield Damage(name, f"{name} fails its checksum.")
    if (folder / CALIBRATION_FILE).exists():
        try:
            load_calibration(folder)
        except InputError as error:
            yield Damage(CALIBRATION_FILE, str(error))
