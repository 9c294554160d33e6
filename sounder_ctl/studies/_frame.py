"""What a study is, how one is found, and what it hands back."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sounder_ctl import studies
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.schema.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo figure with its 95% confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Result:
    """Headline figures, named tables of like rows, a figure on demand, and what to distrust."""

    summary: Row
    tables: Mapping[str, Sequence[Row]]
    draw: Callable[["Figure"], None]
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Workplace:
    """Where trials run. It never changes a result."""

    scheduler: str | None = None
    workers: int = 1
    progress: Callable[[int, int], None] = field(default=lambda done, total: None)


@dataclass(frozen=True)
class Study:
    """A module of this package offers one as `STUDY`, and is named after its file."""

    about: str
    settings: type[Settings]
    run: Callable[[Any, Workplace], Result]


def study_names() -> list[str]:
    modules = pkgutil.iter_modules(studies.__path__)
    return sorted(m.name.replace("_", "-") for m in modules if not m.name.startswith("_"))


def load_study(name: str) -> Study:
    wanted, known = name.strip().lower().replace("_", "-"), study_names()
    if wanted not in known:
        raise InputError(f"There is no study {name!r}. {suggestion(name, known)}")
    study: Study = import_module(f"{studies.__name__}.{wanted.replace('-', '_')}").STUDY
    return study


def rows_of(**columns: Any) -> list[Row]:
    """A table from columns of one length."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def flattened(row: Row) -> dict[str, Any]:
    """For JSON and CSV: an estimate `x` becomes the numbers `x`, `x_low` and `x_high`."""
    flat: dict[str, Any] = {}
    for key, cell in row.items():
        if isinstance(cell, Estimate):
            flat |= {key: cell.value, f"{key}_low": cell.low, f"{key}_high": cell.high}
        else:
            flat[key] = cell
    return flat
