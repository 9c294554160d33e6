"""The one reader of users' tables, and a CSV writer whose text cannot become a formula."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.base.table_cells import (
    Column,
    decimal_marks,
    is_comment,
    is_misspelt,
    is_spreadsheet_error,
    is_unit,
    match_header,
    plain,
    read_number,
    unit_factor,
)
from sounder_ctl.base.table_sources import Cell, Grid, open_grids

__all__ = ["MAX_ROWS", "Column", "Table", "read_table", "write_csv"]

MAX_ROWS = 1_000_000
MAX_TITLE_ROWS = 100

_BLANKS = {"", "-", "--", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_ORDINARY_NUMBER = re.compile(r"-?\d{1,15}(\.\d{1,2}|\.\d{4,})?", re.ASCII)


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file. `name in table` tells whether an optional one is there."""

    source: str
    lines: list[int]
    _cells: dict[str, list[Cell]]
    _numbers: dict[str, NDArray[np.float64]]
    ignored: tuple[str, ...] = ()
    """The headers of the other columns."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column in the unit that its name ends in."""
        return self._numbers[name]

    def texts(self, name: str) -> list[str]:
        """A column as it was typed."""
        return [_as_text(cell) for cell in self._cells[name]]

    def where(self, row: int) -> str:
        """How an error message should name a row."""
        return f"{self.source}, line {self.lines[row]}"

    def require(self, holds: NDArray[np.bool_], complaint: str) -> None:
        """Refuse the first row for which `holds` is false."""
        if not holds.all():
            raise InputError(f"{self.where(int(np.argmin(holds)))}: {complaint}")


@dataclass(frozen=True)
class _Layout:
    grid: Grid
    source: str
    header: list[Cell]
    skip: int
    """Rows above the data."""
    places: dict[Column, list[int]]
    """Every position whose header fits each column."""


def read_table(
    path: Path, columns: Sequence[Column], *, sheet: str | None = None, headerless: bool = False
) -> Table:
    """Read `columns` from a text file or Excel workbook, ignoring any others.

    A header that looks like a misspelling of an absent column is refused.
    With `headerless`, a file of bare numbers is taken to hold `columns` in order.
    """
    with open_grids(path) as grids:
        layout = _find_layout(path, _only_sheet(path, grids, sheet), columns, headerless)
        chosen = {column: _choose_place(layout, column) for column in layout.places}
        ignored = _other_headers(layout, columns)
        lines, rows = _data_rows(layout, {column: place for column, (place, _) in chosen.items()})
    cells = {column.name: [row[n] for row in rows] for n, column in enumerate(chosen)}
    units = {column: unit for column, (_, unit) in chosen.items() if not column.text}
    if lines and _is_units_row([cells[column.name][0] for column in units]):
        units = {c: plain(str(cells[c.name][0])).strip("()[]-") or u for c, u in units.items()}
        lines, cells = lines[1:], {name: values[1:] for name, values in cells.items()}
    if not lines:
        raise InputError(f"{layout.source}: there are no rows under the header.")
    table = Table(layout.source, lines, cells, {}, ignored)
    marks = decimal_marks(c for column in units for c in cells[column.name] if isinstance(c, str))
    for column in chosen:
        if column.text and column.required and not column.blanks:
            table.require(np.array([c != "" for c in cells[column.name]]), f"no {column.name}.")
        if column.text and not column.blanks:
            sound = np.array([not is_spreadsheet_error(c) for c in cells[column.name]])
            table.require(sound, f"{column.name} holds a spreadsheet's error. Mend its formula.")
    numbers = {
        column.name: _numbers(table, column, cells[column.name], unit, marks, layout.grid.separator)
        for column, unit in units.items()
    }
    return replace(table, _numbers=numbers)


def write_csv(path: Path, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV. None and NaN are empty cells.

    Text that a spreadsheet would run (`=1+1`) gets an apostrophe, which `read_table` takes off.
    """
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, headers))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return "" if isinstance(value, float | np.floating) and math.isnan(value) else value


def _as_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _only_sheet(path: Path, grids: list[Grid], sheet: str | None) -> list[Grid]:
    if sheet is None:
        return grids
    names = [grid.sheet for grid in grids if grid.sheet is not None]
    if not names:
        raise InputError(f"{path}: not a workbook, so it has no sheet {sheet!r}.")
    if wanted := [grid for grid in grids if plain(grid.sheet or "") == plain(sheet)]:
        return wanted
    raise InputError(f"{path}: there is no sheet {sheet!r}. {suggestion(sheet, names)}")


def _find_layout(
    path: Path, grids: list[Grid], columns: Sequence[Column], headerless: bool
) -> _Layout:
    required = [column for column in columns if column.required]
    layouts: list[_Layout] = []
    bare: list[_Layout] = []
    complete: list[_Layout] = []
    for grid in grids:
        if complete and grid.separator == " ":
            break
        source = str(path) if grid.sheet is None else f"{path}, sheet {grid.sheet!r}"
        for skip, row in enumerate(_top_rows(grid)):
            filled = [cell for cell in row if cell != ""]
            if filled and all(map(_starts_as_number, filled)):
                # A first row with a gap is data to be refused, and no title to be passed over.
                if len(row) >= len(required) and all(map(_is_bare_number, filled)):
                    width = max(len(filled), len(required))
                    in_order = {c: [n] for n, c in enumerate(columns[:width])}
                    bare.append(_Layout(grid, source, [""] * width, skip, in_order))
                continue
            places = {column: _places(row, column) for column in columns}
            found = {column: place for column, place in places.items() if place}
            layouts.append(_Layout(grid, source, row, skip + 1, found))
            if found and all(column in found for column in required):
                complete.append(layouts[-1])
                # A lone cell may be a title that happens to name the only required column.
                if len(filled) > 1:
                    break
    sheets = list(dict.fromkeys(layout.grid.sheet for layout in complete))
    if len(sheets) > 1:
        raise InputError(
            f"{path}: ambiguous, since the sheets {', '.join(map(repr, sheets))} all hold such a "
            "table. Name the sheet, or save it in a file of its own."
        )
    if complete:
        return max(complete, key=lambda layout: (len(layout.places), len(layout.header)))
    if headerless and bare:
        first = min(bare, key=lambda layout: layout.skip)
        # Under a header that is not understood, the order of the columns would be a guess.
        if not any(
            above.grid is first.grid
            and above.skip == first.skip
            and sum(map(bool, above.header)) == len(first.header) > 1
            for above in layouts
        ):
            return first
    raise _no_header(path, layouts, required, bool(bare))


def _top_rows(grid: Grid) -> Iterable[list[Cell]]:
    try:
        for _, row in islice(grid.rows(), MAX_TITLE_ROWS + 1):
            yield row
    except InputError:
        # Quotes look unbalanced under the wrong separator; under the right one, reading says so.
        if grid.sheet is not None:
            raise


def _starts_as_number(cell: Cell) -> bool:
    """A spreadsheet's error stands where a number was meant."""
    if isinstance(cell, float) or is_spreadsheet_error(cell):
        return True
    return re.match(r"[-+−]?[.,]?\d|nan$", cell, re.I) is not None


def _is_bare_number(cell: Cell) -> bool:
    pattern = r"[-+−]?\d*[.,]?\d*(e[-+]?\d+)?|nan"
    if isinstance(cell, float) or is_spreadsheet_error(cell):
        return True
    return re.fullmatch(pattern, cell[:99], re.I) is not None


def _places(row: list[Cell], column: Column) -> list[int]:
    return [
        place
        for place, cell in enumerate(row)
        if isinstance(cell, str) and cell and not cell[0].isdigit() and match_header(cell, column)
    ]


def _no_header(
    path: Path, layouts: list[_Layout], required: list[Column], has_numbers: bool
) -> InputError:
    best = max(
        layouts,
        key=lambda layout: (len(layout.places), sum(map(bool, layout.header))),
        default=None,
    )
    missing = ", ".join(c.name for c in required if best is None or c not in best.places)
    if best is not None and best.places:
        found = ", ".join(repr(str(cell)[:40]) for cell in best.header[:12] if cell != "")
        return InputError(f"{best.source}: there is no column {missing}. The header has {found}.")
    if has_numbers or any(any(layout.header) for layout in layouts):
        return InputError(f"{path}: no header row names the columns {missing}. Add or rename them.")
    return InputError(f"{path}: the table is empty. It needs the columns {missing}.")


def _choose_place(layout: _Layout, column: Column) -> tuple[int, str]:
    """The position and unit of a column: by its own name and unit before any other."""
    ranked = []
    for place in layout.places[column]:
        match = match_header(str(layout.header[place]), column)
        unit, by_alias = (match.unit, match.by_alias) if match else ("", False)
        factor = unit_factor(unit, column.unit) if column.unit else 1.0
        ranked.append(((factor is None, by_alias, factor != 1), place, unit))
    (rank, place, unit), *others = sorted(ranked)
    if others and others[0][0] == rank:
        raise InputError(
            f"{layout.source}: ambiguous, since both {layout.header[place]!r} and "
            f"{layout.header[others[0][1]]!r} could be {column.name}. Rename or remove one."
        )
    return place, unit


def _other_headers(layout: _Layout, columns: Sequence[Column]) -> tuple[str, ...]:
    used = {place for places in layout.places.values() for place in places}
    others = tuple(str(cell) for n, cell in enumerate(layout.header) if cell and n not in used)
    for slips, header, column in product((1, 2), others, columns):
        if column not in layout.places and is_misspelt(header, column, slips):
            raise InputError(
                f"{layout.source}: the column {header[:40]!r} is not known. Did you mean "
                f"{column.name!r}? If not, give it a name less like that one."
            )
    return others


def _data_rows(layout: _Layout, places: dict[Column, int]) -> tuple[list[int], list[list[Cell]]]:
    width, separator = len(layout.header), layout.grid.separator
    header = [cell for cell in layout.header if cell != ""]
    starts_with_text = any(column.text and place == 0 for column, place in places.items())
    only_text = all(column.text for column in places if column.required)
    lines: list[int] = []
    rows: list[list[Cell]] = []
    note: tuple[int, Cell] | None = None
    last: Cell = ""
    for line, row in islice(layout.grid.rows(), layout.skip, None):
        filled = [cell for cell in row if cell != ""]
        if not filled or filled == header:
            continue
        alone = len(filled) == 1 and width > 1
        if is_comment(row, alone, starts_with_text):
            continue
        if alone and not (starts_with_text or only_text or _starts_as_number(filled[0])):
            note = note or (line, filled[0])
            continue
        if note and rows:  # it may start another table; under the last row it is a footnote
            raise InputError(
                f"{layout.source}, line {note[0]}: {str(note[1])[:40]!r} interrupts the table. "
                "Remove it, or start it with #."
            )
        if (separator and any(row[width:])) or (separator == " " and len(row) != width):
            raise InputError(
                f"{layout.source}, line {line}: {len(row)} cells, where the table has {width} "
                "columns. Decimal commas need semicolons between the cells, or quotes."
            )
        if len(rows) == MAX_ROWS:
            raise InputError(f"{layout.source}: more than the limit of {MAX_ROWS:,} rows.")
        note, last = None, filled[0]
        lines.append(line)
        rows.append([row[place] if place < len(row) else "" for place in places.values()])
    if plain(str(last)).rstrip(":") in _SUMMARIES:
        raise InputError(
            f"{layout.source}, line {lines[-1]}: {last!r} looks like a summary row. Remove it."
        )
    return lines, rows


def _is_units_row(cells: list[Cell]) -> bool:
    filled = [plain(str(cell)).strip("()[]") for cell in cells if cell not in ("", "-")]
    return bool(filled) and all(map(is_unit, filled))


def _numbers(
    table: Table, column: Column, cells: list[Cell], unit: str, marks: set[str], separator: str
) -> NDArray[np.float64]:
    def factor(spelling: str) -> float | None:
        return unit_factor(spelling, column.unit) if column.unit else None if spelling else 1.0

    scale = factor(unit) if column.unit else 1.0
    if scale is None:
        raise InputError(
            f"{table.source}: the column for {column.name} is in {unit!r}, "
            f"which cannot be converted to {column.unit}."
        )

    def number(cell: Cell) -> float:
        if isinstance(cell, float) or _ORDINARY_NUMBER.fullmatch(cell):
            return float(cell) * scale
        word = plain(cell)
        if word in column.absent or (column.blanks and word in _BLANKS):
            return math.nan
        if not word:
            raise ValueError("is empty. Fill it in or remove the row")
        value, typed = read_number(word.lstrip("> ") if column.bounds else word, marks, separator)
        own_scale = factor(typed) if typed else scale
        if own_scale is None:
            raise ValueError(f"is not a number{f' of {column.unit}' if column.unit else ''}")
        return value * own_scale

    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = number(cell)
        except ValueError as error:
            shown = f" {str(cell)[:40]!r}" if cell else ""
            raise InputError(f"{table.where(row)}: {column.name}{shown} {error}.") from None
    table.require(~np.isinf(values), f"{column.name} is too large.")
    return values
