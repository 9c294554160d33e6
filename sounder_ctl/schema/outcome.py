"""How a routine ends: a table, charts and a verdict, as data that any front end can draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["points", "line"] = "points"


@dataclass(frozen=True)
class Image:
    """Levels in dB, one row for each y."""

    x: Sequence[float]
    y: Sequence[float]
    levels_db: Any
    label: str = "dB"


@dataclass(frozen=True)
class Chart:
    name: str
    """Also its file's name."""
    x_label: str
    y_label: str
    series: Sequence[Series] = ()
    image: Image | None = None


@dataclass(frozen=True)
class Outcome:
    title: str
    verdict: str
    passed: bool | None
    """None while there is too little to judge."""
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    charts: Sequence[Chart] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    """The figures that `--json` prints."""
    files: Mapping[str, str] = field(default_factory=dict)
    """Text to save in the run's folder, such as a pattern for the rig file to name."""
