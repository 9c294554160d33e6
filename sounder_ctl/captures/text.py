"""Columns of samples as text or in a workbook, under whatever header a scope or a person wrote.

Unlike a table of results, a capture has no fixed column names and may have millions of rows, so
NumPy reads it where it can. The shared cell rules read the rest, and name the line at fault.
"""

import csv
import io
import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text
from sounder_ctl.base.table_cells import decimal_marks, plain, read_number, unit_factor
from sounder_ctl.base.table_sources import MAX_LINE_CHARACTERS, open_grids
from sounder_ctl.captures.recording import Recording, Trace, limit_channels, read_bytes
from sounder_ctl.captures.time_axis import even_step, with_time_axis

MAX_CAPTURE_TEXT_BYTES = 160 << 20
MAX_CAPTURE_ROWS = 5_000_000
MAX_HEADER_ROWS = 100

# Generous, so that a column of "3 ms" or "(1.5)" is refused rather than passed over as text.
_NUMBER = re.compile(r"\(?[-+]?((\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)? ?([mμunp]?[sv]|[-)ij])?|nan|inf)")
# A spreadsheet's "#N/A" is a lost sample, not a comment.
_COMMENT = re.compile(r"%|//|#(?!N/A$|[A-Z/0]+[!?]$)")
_HEADER = re.compile(r"(.*?)(?:(?: in)?[\s_/(\[]+([mµμunp]?s|[mµμu]?v)[)\]]?)?", re.I | re.S)
_TIME_NAMES = {"t", "time", "times", "x-axis", "second", "seconds", "time tags"}
_INDEX_NAMES = {"n", "#", "no", "no.", "index", "sample", "samples", "sequence", "point", "points"}
_IN_PHASE, _QUADRATURE = {"i", "re", "real", "in-phase"}, {"q", "im", "imag", "quadrature"}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Layout:
    separator: str
    first_line: int
    columns: list[int]
    above: list[list[str]]
    """The rows over the samples, nearest first."""


def read_columns(path: Path) -> Recording:
    layout, values = _workbook(path) if read_bytes(path, 0, 2) == b"PK" else _text(path)
    labels = [_label(layout, column) for column in layout.columns]
    traces: list[Trace] = []
    time_s = None
    for n, ((name, unit), column) in enumerate(zip(labels, values.T, strict=True)):
        key = plain(name)
        is_axis = n == 0 and len(labels) > 1 and len(column) > 2 and even_step(column)
        if key in _INDEX_NAMES and is_axis:
            continue
        if len(labels) > 1 and (unit.endswith("s") or key in _TIME_NAMES):
            time_s = column * (unit_factor(unit, "s") or 1.0)
        elif is_axis and key in ("", "x"):
            # An unnamed axis that counts in ones is a row number.
            time_s = None if even_step(column) == 1 else column
        else:
            scale_v = {"mv": 1e-3, "uv": 1e-6, "μv": 1e-6}.get(unit, 1.0)
            name = "I" if key in _IN_PHASE else "Q" if key in _QUADRATURE else name
            traces.append(Trace(name or str(len(traces) + 1), column, scale_v))
    if time_s is not None:
        traces = with_time_axis(path, traces, time_s)
    return Recording(path, "csv", tuple(traces))


def _text(path: Path) -> tuple[_Layout, NDArray[np.float64]]:
    text = read_text(path, MAX_CAPTURE_TEXT_BYTES).rstrip("\x1a")
    if text.count("\n") > MAX_CAPTURE_ROWS:
        raise InputError(f"{path}: over the limit of {MAX_CAPTURE_ROWS:,} rows. Save it as binary.")
    top = text[: 20 * MAX_LINE_CHARACTERS].split("\n")[: 2 * MAX_HEADER_ROWS]
    if max(map(len, top)) > MAX_LINE_CHARACTERS:
        raise InputError(f"{path}: a line is too long. Save one sample to a line.")
    found = [_layout(_rows(top, mark), mark) for mark in "\t;|, "]
    # The first separator that splits the rows wins: beside any other, a comma is a decimal mark.
    layouts = [layout for layout in found if layout is not None]
    spaced = [
        x for x in layouts if x.separator == " " and not re.search(r",\s", top[x.first_line - 1])
    ]
    ranked = [x for x in layouts if x.separator in "\t;|"] + spaced + layouts
    layout = next((x for x in ranked if len(x.columns) > 1), ranked[0] if ranked else None)
    if layout is None:
        raise InputError(f"{path}: no rows of numbers in its first {MAX_HEADER_ROWS} lines.")
    limit_channels(path, len(layout.columns))
    body = text.split("\n", layout.first_line - 1)[-1]
    del text
    values = _plain_numbers(body, layout)
    if values is None:
        values = _cell_by_cell(
            path, _rows(_lines(body), layout.separator, layout.first_line), layout
        )
    if layout.separator == "," and len(layout.columns) == 2 and "." not in body:
        named = layout.above and len(layout.above[0]) > 1
        if not named and values[:, 1].min() >= 0 and even_step(values[:, 0]) is None:
            raise InputError(
                f"{path}: ambiguous, since {top[layout.first_line - 1][:40]!r} may be two numbers "
                "or one with a decimal comma. Add the header I,Q or use decimal points."
            )
    return layout, values


def _workbook(path: Path) -> tuple[_Layout, NDArray[np.float64]]:
    with open_grids(path) as grids:
        sheets = [[(n, [str(cell) for cell in row]) for n, row in g.rows()] for g in grids]
    found = [(layout, rows) for rows in sheets if (layout := _layout(iter(rows), "")) is not None]
    if len(found) != 1:
        raise InputError(f"{path}: {len(found)} sheets hold rows of numbers. Save just one.")
    layout, rows = found[0]
    return layout, _cell_by_cell(path, (r for r in rows if r[0] >= layout.first_line), layout)


def _lines(text: str) -> Iterator[str]:
    # StringIO would hold four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")


def _rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    for number, line in enumerate(lines, first_line):
        if separator == " ":
            cells = re.split(r"\s+(?![(\[])", re.sub(r"^([#%])\s+", r"\1", line.strip()))
        else:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        yield number, [cell.strip().strip('"') for cell in cells]


def _is_number(cell: str) -> bool:
    return len(cell) < 60 and _NUMBER.fullmatch(plain(cell)) is not None


def _layout(rows: Iterator[Row], separator: str) -> _Layout | None:
    """The samples are in the columns that hold numbers in most of the rows near the top."""
    top = [(line, row) for line, row in islice(rows, 2 * MAX_HEADER_ROWS) if any(row)]
    numeric = [tuple(n for n, cell in enumerate(row) if _is_number(cell)) for _, row in top]
    columns = max(filter(None, reversed(numeric)), key=numeric.count, default=None)
    if columns is None:
        return None
    first = numeric.index(columns)
    # A damaged first row is still a sample: passing over it would move delay zero.
    while first and len(row := top[first - 1][1]) > columns[-1]:
        numbers = [row[n] for n in numeric[first - 1] if n in columns]
        names_channels = row[columns[0]][:1].isalpha() and all(len(n) == 1 for n in numbers)
        if not numbers or names_channels:
            break
        first -= 1
    return _Layout(separator, top[first][0], list(columns), [row for _, row in top[:first]][::-1])


def _plain_numbers(body: str, layout: _Layout) -> NDArray[np.float64] | None:
    """None unless every row is as wide as the others and holds only ordinary, finite numbers."""
    if layout.separator != "," and "." not in body:
        body = body.replace(",", ".")
    delimiter = None if layout.separator == " " else layout.separator
    try:
        values = np.loadtxt(
            _lines(body), comments=None, delimiter=delimiter, ndmin=2, quotechar='"'
        )
    except ValueError:
        return None
    return values if values.shape[1] == len(layout.columns) and np.isfinite(values).all() else None


def _cell_by_cell(path: Path, rows: Iterator[Row], layout: _Layout) -> NDArray[np.float64]:
    values, marks = array("d"), set[str]()
    note: Row | None = None
    for line, row in rows:
        if not any(row) or _COMMENT.match(row[0]) or row in layout.above[:2]:
            continue
        cells = [row[column] if column < len(row) else "" for column in layout.columns]
        if not any(map(_is_number, cells)) and sum(map(bool, row)) == 1:
            note = note or (line, row)  # under the last row it is a footnote
            continue
        if note is not None:
            raise InputError(f"{path}, line {note[0]}: {max(note[1])[:40]!r} is not a sample.")
        if any(map(_is_number, row[layout.columns[-1] + 1 :])):
            raise InputError(f"{path}, line {line}: more numbers than the other rows have.")
        marks |= decimal_marks(cells)
        for cell in cells:
            try:
                value, unit = read_number(cell[:60], marks, layout.separator)
                if unit:
                    raise ValueError("is not a bare number. Put any unit in the header")
            except ValueError as error:
                raise InputError(f"{path}, line {line}: {cell[:40]!r} {error}.") from None
            values.append(value)
    return np.array(values).reshape(-1, len(layout.columns))


def _label(layout: _Layout, column: int) -> tuple[str, str]:
    """A column's name and unit, from a header row and perhaps a row of units under it."""
    cells = [row[column] for row in layout.above[:2] if len(row) > layout.columns[-1]]
    if not cells or (len(layout.columns) > 1 and not any(layout.above[0][layout.columns[0] + 1 :])):
        return "", ""
    units = {"second": "s", "seconds": "s", "volt": "v", "volts": "v"}
    below = plain(cells[0]).strip("()[]")
    has_units_row = below in units or re.fullmatch(r"[mμunp]?s|[mμu]?v", below)
    label = (cells[1] if len(cells) > 1 else "") if has_units_row else cells[0]
    header = _HEADER.fullmatch(unicodedata.normalize("NFKC", label[:200]).lstrip("#% "))
    name, unit = (header[1].strip(), plain(header[2] or "")) if header else (label, "")
    return name, units.get(below, below) if has_units_row else unit
