"""The one stream that every front end listens to. Listeners are called on the engine's thread."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from sounder_ctl.schema.pdp import Pdp
from sounder_ctl.schema.record import Record


@dataclass(frozen=True)
class Started:
    procedure: str
    folder: Path | None


@dataclass(frozen=True)
class Measured:
    """A record is safely stored."""

    record: Record
    pdp: Pdp
    offset_db: float
    """From its raw levels to dBm."""


@dataclass(frozen=True)
class Progress:
    """Counts take in searches too. The total is a forecast, and may grow or shrink."""

    done: int
    total: int
    left_s: float
    label: str


@dataclass(frozen=True)
class Notice:
    """A line for the log, in plain words."""

    text: str
    level: Literal["info", "warning"] = "info"


@dataclass(frozen=True)
class Paused:
    paused: bool


Event: TypeAlias = Started | Measured | Progress | Notice | Paused
Listener: TypeAlias = Callable[[Event], None]
