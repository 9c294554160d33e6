"""Reading a run folder, also while it is written. Opening reads only the journal."""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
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
from sounder_ctl.storage.damage import Damage, spans
from sounder_ctl.storage.header import HEADER_FILE, Header, header_bytes, parse_header
from sounder_ctl.storage.journal import Journal


class Run:
    """A run's records and journal. A damaged row is left out and named in `damage`."""

    def __init__(self, header: Header, folder: Path | None = None) -> None:
        self.header, self.folder = header, folder
        self.header_text = ""
        self.records: dict[int, Record] = {}
        self.setups: list[Setup] = []
        self.planned: list[int] = []
        """For each set-up, the index of the plan's own, from which only its mounts differ."""
        self.blocks: dict[int, dict[str, rows.Block]] = {}
        self.iq_crcs: dict[int, list[int]] = {}
        self.findings: list[Damage] = []
        self.lost_entries: set[int] = set()
        self.written_off: set[int] = set()
        """Records whose samples are damaged. They do not stand."""
        self.last_entry = self.last_record = 0
        self._entries: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._superseded: set[int] = set()
        self._later_flags: dict[int, tuple[str, ...]] = {}
        self._setup_lost = False

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        folder = Path(folder)
        raw, text, journal, entries = _begin_reading(folder)
        run = cls(parse_header(text, folder), folder)
        run.header_text = text.decode(errors="replace")
        if text != raw:
            state = "was changed or damaged" if raw else "is missing or empty"
            run._note(HEADER_FILE, f"{HEADER_FILE} {state}, so the journal's copy of it is used.")
        run._read(journal, entries)
        run._measure_sample_files(folder, journal.count is not None)
        return run

    @property
    def damage(self) -> list[str]:
        """What opening has found. Only `verify` reads every sample."""
        return [each.text for each in self.findings]

    def refresh(self) -> list[Record]:
        """Take in what has been written since, and return the new records."""
        known = len(self.records)
        if self.folder is not None:
            journal = Journal(self.folder)
            self._read(journal, journal.entries(self.last_entry))
        return list(self.records.values())[known:]

    def take_in(self, number: int, kind: str, body: dict[str, Any]) -> None:
        self.last_entry = number
        if kind == "record":
            iq_crcs = body.pop("iq_crcs", None)
            self.take_in_record(*rows.record_of(body), iq_crcs)
        elif kind == "setup":
            if body["index"] == len(self.setups):
                self.setups.append(rows.setup_of(body["setup"]))
                self.planned.append(body["planned"])
        elif kind == "flag":
            for record_id in body["records"]:
                self._later_flags[record_id] = (*self._later_flags.get(record_id, ()), body["flag"])
        elif kind != "header":
            self._entries[kind].append(body)
        if kind == "repair":
            self._take_in_repair(body)

    def take_in_record(
        self, record: Record, blocks: dict[str, rows.Block], iq_crcs: list[int] | None = None
    ) -> None:
        if record.supersedes is not None and not record.rejected:
            self._superseded.update(self._replaced_by(record, record.supersedes))
        self.records[record.id], self.blocks[record.id] = record, blocks
        self.last_record = max(self.last_record, record.id)
        if iq_crcs:
            self.iq_crcs[record.id] = iq_crcs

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
        return not (
            record.rejected or record.id in self._superseded or record.id in self.written_off
        )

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
        """Each later record's id and max-pooled raw levels in dB. A damaged one is left out."""
        for record_id, levels in Journal(self.folder).previews(after) if self.folder else ():
            yield record_id, np.frombuffer(levels, "<f2")

    def _read(self, journal: Journal, entries: Iterable[rows.Entry]) -> None:
        lost, seen = list[int](), self.last_entry
        for number, kind, text in entries:
            body = json.loads(text)
            lost += range(seen + 1, number)
            seen = number
            self._setup_lost |= self._needs_a_lost_setup(kind, body)
            if self._setup_lost:
                lost.append(number)
            else:
                self.take_in(number, kind, body)
        last = range(seen + 1, (journal.count or 0) + 1)
        self.lost_entries.update(lost, last)
        name = rows.JOURNAL_FILE
        if lost:
            cause = ", with a set-up that all later ones need" if self._setup_lost else ""
            self._note(name, f"{name} is damaged, and has lost entries {spans(lost)}{cause}.")
        if last:
            self._note(
                name,
                f"{name} has lost its last entries, {spans(last)}. If this is a copy, copy the "
                f"whole folder again, with any {name}-wal.",
            )
        if journal.trouble and not (lost or last):
            self._note(name, f"{name} is damaged ({journal.trouble}), but no entry is lost.")

    def _needs_a_lost_setup(self, kind: str, body: dict[str, Any]) -> bool:
        if kind == "setup":
            return bool(body["index"] > len(self.setups))
        return kind in ("record", "request") and body.get("setup", -1) >= len(self.setups)

    def _replaced_by(self, record: Record, earlier: int) -> list[int]:
        """If the try before it is lost, so is the link to the one before that."""
        if earlier in self.records or record.request < 0:
            return [earlier]
        place = record.request, record.item, record.pointing
        return [r.id for r in self.records.values() if (r.request, r.item, r.pointing) == place]

    def _take_in_repair(self, body: dict[str, Any]) -> None:
        self.written_off.update(body["records"])
        self.last_record = max(self.last_record, body["last_record"])
        for record_id in body["iq"]:
            self.iq_crcs.pop(record_id, None)
        if body["entries"] or body["records"]:
            self._entries["result"].clear()

    def _measure_sample_files(self, folder: Path, counted: bool) -> None:
        ends: dict[int, int] = defaultdict(int)
        for record_id in self.records.keys() - self.written_off:
            for block in self.blocks[record_id].values():
                ends[block.file] = max(ends[block.file], block.offset + block.size)
        sizes = {path.name: path.stat().st_size for path in folder.glob("samples-*.bin")}
        for number, end in ends.items():
            if sizes.get(name := rows.samples_file(number), 0) < end:
                self._note(name, f"{name} is {'cut short' if name in sizes else 'missing'}.")
        surplus = sum(sizes.values()) - sum(ends.values())
        if surplus > 0 and not (counted or self.finished):
            self._note(
                rows.JOURNAL_FILE,
                f"The sample files hold {surplus:,} bytes more than the journal knows of. If this "
                "is a copy, copy the whole folder again.",
            )

    def _note(self, file: str, text: str) -> None:
        if text not in self.damage:
            self.findings.append(Damage(file, text))


def stored_header(folder: Path) -> Header:
    """As `Run.open` gives it, without reading the rest."""
    return parse_header(_begin_reading(folder)[1], folder)


def _begin_reading(folder: Path) -> tuple[bytes, bytes, Journal, Iterator[rows.Entry]]:
    """The header as its file has it and as it should be, and the journal from its start."""
    raw = header_bytes(folder)
    # A newer format is refused before anything else is read.
    with suppress(StorageError):
        parse_header(raw, folder)
    journal = Journal(folder)
    entries = journal.entries()
    if (first := next(entries, None)) is None:
        raise StorageError(f"{journal.path} is damaged: {journal.trouble or 'it is empty'}.")
    text = json.loads(first.body)["text"].encode() if first.kind == "header" else raw
    return raw, text, journal, chain([first], entries)
