"""Compares the evening's calibration with the morning's, and marks the runs in between."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sounder_ctl.base.errors import InputError, SounderError
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE, load_calibration
from sounder_ctl.storage.header import HEADER_FILE
from sounder_ctl.storage.run import stored_header
from sounder_ctl.storage.writer import RunWriter

TOLERANCE_DB = 1.0
_DAY_H = 24.0


@dataclass(frozen=True)
class DayCheck:
    folder: Path
    gain_change_db: float
    passed: bool
    text: str
    runs: list[Path]
    unmarked: list[str]
    """Why a run could not be marked."""


def close_the_day(evening: Path, morning: Path | None = None) -> DayCheck | None:
    """Runs are sought up to two folders deep beside either calibration."""
    later = load_calibration(evening)
    morning = morning or _last_before(later, evening.resolve().parent)
    if morning is None:
        return None
    earlier = load_calibration(morning)
    if differences := earlier.differences(later.binding):
        raise InputError(f"{morning} is another rig's, so nothing is compared: {differences[0]}.")
    change_db = later.system_gain_db - earlier.system_gain_db
    passed = abs(change_db) <= TOLERANCE_DB
    text = (
        f"The system gain changed by {change_db:+.2f} dB between the day's calibrations, "
        f"{'within' if passed else 'beyond'} the {TOLERANCE_DB:g} dB allowed."
    )
    marked, unmarked = [], []
    for folder in sorted({*_runs(earlier, morning), *_runs(earlier, evening)}):
        try:
            with RunWriter.reopen(folder) as writer:
                writer.add_dated("mark", text=text, passed=passed, gain_change_db=change_db)
            marked.append(folder)
        except SounderError as error:
            unmarked.append(f"Not marked: {error}")
    return DayCheck(morning, change_db, passed, text, marked, unmarked)


def _last_before(later: Calibration, folder: Path) -> Path | None:
    dated = {}
    for path in folder.glob(f"*/{CALIBRATION_FILE}"):
        with suppress(SounderError):
            other = load_calibration(path)
            gap_h = (later.utc - other.utc).total_seconds() / 3600
            if 0 < gap_h < _DAY_H and not other.differences(later.binding):
                dated[other.utc] = path.parent
    return dated[max(dated)] if dated else None


def _runs(calibration: Calibration, beside: Path) -> Iterator[Path]:
    parent = beside.resolve().parent
    for path in (*parent.glob(f"*/{HEADER_FILE}"), *parent.glob(f"*/*/{HEADER_FILE}")):
        with suppress(SounderError, OSError):
            # A hidden one is what a crash left while a run was being laid out.
            if path.parent.name[0] != "." and stored_header(path.parent).calibration == calibration:
                yield path.parent
