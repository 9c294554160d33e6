"""Writes off what is damaged, so that a run can be added to again. Nothing is deleted.

The journal is made anew from its sound entries, and the old files are kept in `damaged-N`.
"""

import itertools
import json
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from sounder_ctl.base.errors import StorageError
from sounder_ctl.base.files import move, sync_folder, write_atomically
from sounder_ctl.storage import rows
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE
from sounder_ctl.storage.damage import Damage
from sounder_ctl.storage.header import HEADER_FILE
from sounder_ctl.storage.journal import COUNT_FILE, JOURNAL_FILES, Journal, count_text
from sounder_ctl.storage.run import Run
from sounder_ctl.storage.verification import verify
from sounder_ctl.storage.writer import dated, explained, header_entry, insert, locked, new_journal


def repair(folder: Path) -> list[Damage]:
    """What was damaged. If a measurement is lost, the run is unfinished until it is resumed."""
    with locked(folder):
        found = verify(folder)
        if found.run is None:
            raise StorageError(found.damage[0].text)
        # That file follows from the records, and is written again when the run is concluded.
        if damage := [each for each in found.damage if each.file != CALIBRATION_FILE]:
            with explained(folder):
                _rebuild(folder, found.run, damage)
        return found.damage


def _rebuild(folder: Path, run: Run, damage: list[Damage]) -> None:
    partial = folder / f".{rows.JOURNAL_FILE}.partial"
    for leftover in folder.glob(f"{partial.name}*"):
        leftover.unlink()
    entries = list(_mended(folder, run, damage))
    kept = Run(run.header, folder)
    for number, (kind, body) in enumerate(entries, 1):
        kept.take_in(number, kind, json.loads(body))
    previews = (
        (record.id, rows.preview_of(kept.array(record, "power")).tobytes())
        for record in kept.records.values()
        if record.id not in kept.written_off
    )
    with closing(new_journal(partial)) as journal, journal:
        insert(journal, 1, entries, previews)
    _keep_the_old(folder)
    if any(each.file == HEADER_FILE for each in damage):
        write_atomically(folder / HEADER_FILE, run.header_text)
    # The old log must be gone first, or SQLite would apply it to the new journal.
    for name in (*JOURNAL_FILES[1:], f"{rows.JOURNAL_FILE}-shm"):
        (folder / name).unlink(missing_ok=True)
    move(partial, folder / rows.JOURNAL_FILE)
    write_atomically(folder / COUNT_FILE, count_text(len(entries)))
    sync_folder(folder)


def _mended(folder: Path, run: Run, damage: list[Damage]) -> Iterator[tuple[str, str]]:
    """Each lost entry leaves a `lost` one in its place, so that ids stay as they were."""
    sound = {
        entry.number: (entry.kind, entry.body)
        for entry in Journal(folder).entries()
        if entry.number not in run.lost_entries
    }
    yield header_entry(run.header_text)
    for number in range(2, max([run.last_entry, *run.lost_entries]) + 1):
        yield sound.get(number, ("lost", "{}"))
    lost = sorted(run.lost_entries - {1})
    spoilt = [n for each in damage if each.file.startswith("samples-") for n in each.records]
    if lost:
        text = (
            f"{len(lost)} of the journal's entries were lost to damage. Pointings among them are "
            "measured again, but a flag, a note or a verdict on the run may be missing."
        )
        yield "mark", rows.dumps(dated("mark", text=text, passed=False)[1])
    body = {
        "damage": [each.text for each in damage],
        "entries": len(lost),
        "records": spoilt,
        "iq": [n for each in damage if each.file == "iq" for n in each.records],
        "files": [each.file for each in damage],
        # A lost entry may have been the newest record, whose id must not be used again.
        "last_record": run.last_record + len(lost),
    }
    yield "repair", rows.dumps(dated("repair", **body)[1])


def _keep_the_old(folder: Path) -> None:
    old = next(path for n in itertools.count(1) if not (path := folder / f"damaged-{n}").exists())
    old.mkdir()
    for name in (HEADER_FILE, COUNT_FILE, *JOURNAL_FILES):
        if (folder / name).is_file():
            # Under their own names, the folder would pass for a run.
            shutil.copyfile(folder / name, old / f"{name}.old")
