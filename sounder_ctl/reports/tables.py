"""A table of results, which is printed, shown in a report, and saved as CSV or LaTeX."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sounder_ctl.analysis.bootstrap import Interval
from sounder_ctl.base.tables import write_csv

Cell = str | int | float | None

_LATEX = str.maketrans(
    {
        **{mark: rf"\{mark}" for mark in "&%$#_{}"},
        **dict.fromkeys(map(chr, range(32)), " "),
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the \\ before it.
        "[": "{[}",
        "*": "{*}",
        "σ": r"$\sigma$",
        "α": r"$\alpha$",
        "°": r"$^\circ$",
        "−": "$-$",
    }
)


@dataclass(frozen=True)
class ResultTable:
    name: str
    """Its file name, without an extension."""
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold no text."""
        columns = range(len(self.headers))
        return [not any(isinstance(row[n], str) for row in self.rows) for n in columns]

    def marked_simulated(self) -> "ResultTable":
        """For a table that leaves the report, whose banner says the same."""
        rows = [(*row, "SIMULATED") for row in self.rows]
        return replace(self, headers=(*self.headers, "Campaign"), rows=rows)

    def shown(self) -> list[list[str]]:
        return [[rounded(cell) for cell in row] for row in self.rows]

    def latex(self) -> str:
        """A `tabular` that needs no package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

        alignment = "".join("r" if numeric else "l" for numeric in self.numeric)
        lines = [f"% {text.translate(_LATEX)}" for text in (self.title, self.note) if text]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line(self.headers), r"\hline"]
        return "\n".join([*lines, *map(line, self.shown()), r"\hline", r"\end{tabular}", ""])

    def save(self, path: Path) -> None:
        """As CSV, with every digit, or as LaTeX if the name ends in `.tex`."""
        if path.suffix.lower() == ".tex":
            path.write_text(self.latex(), encoding="utf-8")
        else:
            write_csv(path, self.headers, self.rows)


def rounded(cell: Cell) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if math.isnan(cell):
        return ""
    return f"{cell:.2f}" if abs(cell) >= 0.1 or abs(cell) < 1e-4 else f"{cell:.3f}"


ESTIMATE_HEADERS = ("Parameter", "Value", "95% from", "95% to")


def estimate_rows(
    values: Mapping[str, Cell], intervals: Mapping[str, Interval]
) -> list[tuple[Cell, ...]]:
    return [(name, value, *intervals.get(name, (None, None))) for name, value in values.items()]
