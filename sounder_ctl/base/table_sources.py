"""The ways a file could be a grid of cells: each separator of a text file, each Excel sheet."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text

MAX_LINE_CHARACTERS = 100_000
MAX_WORKBOOK_BYTES = 256 << 20
MAX_SHEET_COLUMNS = 1_000
MAX_SHEET_ROWS = 1 << 20  # Excel's own

_WORD = re.compile(r"[^\W\deE]")

Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Rows]
    """Numbered rows, from the top each time it is called."""
    separator: str = ""
    """A space stands for any run of blanks; a sheet has none."""
    sheet: str | None = None


@contextmanager
def open_grids(path: Path) -> Iterator[list[Grid]]:
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if magic == b"PK\x03\x04":
        with path.open("rb") as file, warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which hold no values.
            warnings.simplefilter("ignore", UserWarning)
            sheets = _open_workbook(path, file).worksheets
            yield [Grid(partial(_sheet_rows, path, sheet), sheet=sheet.title) for sheet in sheets]
        return
    text = read_text(path).rstrip("\x1a")
    if max(map(len, io.StringIO(text)), default=0) > MAX_LINE_CHARACTERS:
        raise InputError(f"{path}: a line is over the limit of {MAX_LINE_CHARACTERS:,} characters.")
    yield [
        *(Grid(partial(_separated_rows, path, text, mark), mark) for mark in "\t;,|"),
        *(Grid(partial(_spaced_rows, text, gap), " ") for gap in (r"\s{2,}|\t", r"\s+")),
    ]


def _separated_rows(path: Path, text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # An open quote would otherwise swallow the rows below it without a word.
            if reader.line_num > line and any(
                cell.count("\n") > 1 and cell.count(separator) >= cell.count("\n") for cell in row
            ):
                raise csv.Error
            yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, line {line}: a quotation mark is never closed.") from None


def _spaced_rows(text: str, gap: str) -> Rows:
    split = re.compile(gap).split
    for line, content in enumerate(io.StringIO(text), 1):
        # Words may have single spaces between them; numbers never do.
        cells = split(content.strip()) if _WORD.search(content) else content.split()
        yield line, [cell.strip('"') for cell in cells]


def _open_workbook(path: Path, file: Any) -> Any:
    from openpyxl import load_workbook

    with _workbook_errors(path):
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"{path}: unpacks to over the limit of {MAX_WORKBOOK_BYTES >> 20} MB.")
        return load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _sheet_rows(path: Path, sheet: Any) -> Rows:
    with _workbook_errors(path):
        sheet.reset_dimensions()  # some programs write a wrong size
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > MAX_SHEET_ROWS:
                raise InputError(f"{path}: a sheet is over the limit of {MAX_SHEET_ROWS:,} rows.")
            yield line, [_sheet_cell(value) for value in row[:MAX_SHEET_COLUMNS]]


def _sheet_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own checks through
        raise InputError(
            f"{path}: not a readable Excel workbook. Save it as .xlsx or CSV."
        ) from error
