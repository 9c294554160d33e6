"""What a table's headers and numbers mean, however a person or a spreadsheet spelled them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from sounder_ctl.base.quantities import parse_quantity, unit_of

_SPELLED_OUT = {
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "1 m"),
    **dict.fromkeys(("kilometers", "kilometres"), "1 km"),
    **dict.fromkeys(("feet", "foot"), "1 ft"),
    **dict.fromkeys(("in", "inch", "inches"), "0.0254 m"),
    **dict.fromkeys(("yd", "yards"), "0.9144 m"),
    **dict.fromkeys(("mi", "miles"), "1609.344 m"),
    **dict.fromkeys(("degree", "o"), "1 deg"),  # NFKC turns the look-alike º into o
    **dict.fromkeys(("rad", "radians"), f"{math.degrees(1)} deg"),
    **dict.fromkeys(("decibel", "decibels"), "1 db"),
    **dict.fromkeys(("sec", "seconds"), "1 s"),
}
_DIMENSIONS = ("hz", "s", "m", "v", "deg", "db", "dbm", "dbi")
_BRACKETED = re.compile(r"(.+?)[(\[{](?:in )?([^()\[\]{}]*)[)\]}]\W*")
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+))(e[-+]?\d+)? *(\D.*)?")
# In any language of Excel or LibreOffice.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\da-z][^\sa-z]{1,15}[!?]|#N[/.]?[ABDV]|Err:\d{3}")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,' "}


@dataclass(frozen=True)
class Column:
    """A wanted column. A name that ends in a unit (`distance_m`) is converted to that unit."""

    name: str
    aliases: tuple[str, ...] = ()
    """Other headers that mean the same, without their unit."""
    text: bool = False
    required: bool = True
    blanks: bool = False
    """Whether a cell may be empty (or `n/a`, `NaN`, `-`). A number then reads as NaN."""
    absent: tuple[str, ...] = ()
    """More words that read as NaN, in lower case."""
    bounds: bool = False
    """Whether `>152` may stand for 152. `Table.texts` still shows the sign."""

    @cached_property
    def unit(self) -> str | None:
        return None if self.text else unit_of(self.name)

    @cached_property
    def stems(self) -> tuple[str, ...]:
        own = self.name.rpartition("_")[0] if self.unit else self.name
        return tuple(_letters(stem) for stem in (own, *self.aliases))


@dataclass(frozen=True)
class HeaderMatch:
    by_alias: bool
    unit: str
    """As the header spells it; empty if it names none."""


def plain(text: str) -> str:
    """Lower case, with look-alike spaces, dashes and quotes made ordinary."""
    text = unicodedata.normalize("NFKC", text).casefold()
    for odd, usual in (("−", "-"), ("–", "-"), ("’", "'"), ("\u200b", ""), ("\ufeff", "")):
        text = text.replace(odd, usual)
    return " ".join(text.split())


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", plain(text))))


def unit_factor(spelling: str, unit: str) -> float | None:
    """How many of `unit` one `spelling` is, or None if it measures something else."""
    if spelling and not (spelling[0].isalpha() or spelling == "°"):
        return None
    try:
        return parse_quantity(_SPELLED_OUT.get(spelling, f"1 {spelling}"), unit)
    except ValueError:
        return None


def is_unit(spelling: str) -> bool:
    return spelling in ("mw", "w", "dbw", "linear") or any(
        unit_factor(spelling, unit) for unit in _DIMENSIONS
    )


def match_header(header: str, column: Column) -> HeaderMatch | None:
    """Recognise `Path Loss (dB)`, `path_loss_db`, `PathLossDB`, `Path loss in dB` and the like."""
    header = plain(header[:200])
    readings = [(header, "")]
    if bracketed := _BRACKETED.fullmatch(header):
        readings.insert(0, (bracketed[1], bracketed[2].strip()))
    elif column.unit:
        split = re.fullmatch(r"(.+?)(?: in)?[\s_,./-]+([^\s_,./-]+)", header)
        if split and is_unit(split[2]):
            readings.insert(0, (split[1], split[2]))
        joined = _letters(header)
        readings += [
            (stem, joined[len(stem) :])
            for stem in column.stems
            if len(stem) > 1 and joined.startswith(stem) and is_unit(joined[len(stem) :])
        ]
    for stem, unit in readings:
        if _letters(stem) in column.stems:
            return HeaderMatch(_letters(stem) != column.stems[0], unit if column.unit else "")
    return None


def is_misspelt(header: str, column: Column, slips: int) -> bool:
    """Whether a header that names no column is so many slips of a letter from this one."""
    words = plain(header[:200])
    bare = re.sub(r"\s*[(\[{].*", "", words)
    split = re.fullmatch(r"(.+?)(?: in)?[\s_,./-]+([^\s_,./-]+)", bare)
    typed = {_letters(bare), _letters(split[1] if split and is_unit(split[2]) else bare)}
    # Short words are a slip from too many others: note and node, site and size.
    known = [name for name in (*column.stems, _letters(column.name)) if len(name) > 4]
    return any(_within(a, b, 1 if len(b) < 8 else slips) for a in typed for b in known)


def _within(a: str, b: str, slips: int) -> bool:
    """A slip adds, drops or changes a letter, or swaps two."""
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    if not (a and b and slips):
        return max(len(a), len(b)) <= slips
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[:2] == b[1::-1]:
        rests.append((a[2:], b[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)


def is_spreadsheet_error(cell: object) -> bool:
    return isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_comment(row: Sequence[object], alone: bool, names_first: bool) -> bool:
    """`alone` if the first cell is the only one filled; `names_first` if that column is text."""
    first = str(row[0])
    if alone and re.fullmatch(r"```\w*|[-=_*~]{3,}", first):  # a pasted fence, or a ruled line
        return True
    if not first.startswith(("#", "%", "//")) or is_spreadsheet_error(first):
        return False
    if names_first:  # where `#3` is a name
        return alone and not re.fullmatch(r"#\d\S*", first)
    # Excel saves a number that is too wide for its column as ####.
    return alone or not re.fullmatch("###+", first) or not re.search(r"\d", str(row[1:]))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be using as a decimal mark."""
    marks = set()
    for cell in cells:
        if ("," in cell and "," not in marks) or ("." in cell and "." not in marks):
            number = _NUMBER.fullmatch(plain(cell).lstrip("> "))
            digits = number[1].strip() if number else ""
            mark = max(".,", key=digits.rfind)
            if mark in digits and not _GROUPED[mark].fullmatch(digits):
                marks.add(mark)
    return marks


def read_number(cell: str, marks: set[str], separator: str) -> tuple[float, str]:
    """A cell's number and the unit typed after it. Raises ValueError with a reason fit to show.

    `marks` are the table's `decimal_marks`, which settle what `1,234` means.
    """
    number = _NUMBER.fullmatch(plain(cell))
    if number is None:
        raise ValueError("is not a number")
    digits = number[1].strip()
    mark = max(".,", key=digits.rfind)
    if _GROUPED[mark].fullmatch(digits) and _groups_thousands(digits, mark, marks, separator):
        whole, fraction = digits, ""
    else:
        whole, _, fraction = digits.rpartition(mark) if mark in digits else (digits, "", "")
    if any(pattern.fullmatch(whole) for pattern in _GROUPED.values()):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        value = float(f"{whole}.{fraction}{number[2] or ''}")
    except ValueError:
        raise ValueError("is not a number") from None
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value, number[3] or ""


def _groups_thousands(digits: str, mark: str, marks: set[str], separator: str) -> bool:
    if digits.count(mark) > 1:
        return True
    if mark == "." and marks != {","}:
        return False
    if mark == "," and (marks == {","} or (not marks and separator == ";")):
        return False
    if mark == "," and marks == {"."} and separator == ",":
        return True
    raise ValueError(
        f"is ambiguous: it may be {digits.replace(mark, '.')} or {digits.replace(mark, '')}. "
        "Use one decimal mark throughout and no thousands separator"
    )
