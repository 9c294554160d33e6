"""What every driver is given, and what it must do.

A driver is plain blocking code, called by one worker. It never retries and never reconnects: on
a lost, late or garbled reply, or a sign of a restart, it closes its link and raises `LinkError`.
The rig then calls `connect` again and repeats the set-up.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol, TypeVar

from sounder_ctl.base.clock import Clock
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig import Device, Rig
from sounder_ctl.schema.settings import Settings

_Options = TypeVar("_Options", bound=Settings)


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str = ""
    firmware: str = ""
    options: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join(filter(None, (self.maker, self.model, self.serial)))


@dataclass(frozen=True)
class Slot:
    """One place in a rig, such as `rx.gimbal`."""

    name: str
    table: Device
    rig: Rig
    clock: Clock
    """For every wait on motion or a capture. Link deadlines use the wall clock."""
    ask: Callable[[Prompt], None]
    """Returns once the operator has done it."""
    transcripts: Path | None = None
    """A folder in which to record the conversation."""

    @property
    def kind(self) -> str:
        return self.name.rpartition(".")[2]

    def __str__(self) -> str:
        """How messages name it: `RX gimbal (flir-ptu, COM7)`."""
        end, _, kind = self.name.rpartition(".")
        title = f"{end.upper()} {'AWG' if kind == 'awg' else kind}".strip()
        return f"{title} ({', '.join(filter(None, (self.table.driver, self.table.address)))})"


class Instrument(ABC):
    kind: ClassVar[str]
    """The last word of its table's name."""

    def __init__(self, slot: Slot) -> None:
        """Check the table's options with `read_options`, and touch nothing."""
        self.slot = slot

    @abstractmethod
    def connect(self) -> Identity:
        """Open the link afresh and identify. It must not start, stop or change any signal."""

    @abstractmethod
    def close(self) -> None:
        """Drop the link. It never raises, and may be called when there is none."""

    def verify(self) -> None:  # noqa: B027
        """Raise `LinkError` unless things are still as last set. Called after every capture."""

    def problems(self) -> list[str]:
        """For `check`: what makes it unfit, each with its remedy. It changes nothing."""
        return []


def read_options(slot: Slot, options: type[_Options]) -> _Options:
    """The driver's own keys of its table. An unknown one is refused with a suggestion."""
    known = [*options.model_fields, *type(slot.table).model_fields]
    for key in slot.table.options:
        if key not in known:
            raise InputError(f"[{slot.name}]: unknown key {key!r}. {suggestion(key, known)}")
    return options.parse(slot.table.options, f"[{slot.name}]")


class Simulator(Protocol):
    """Makes the instruments whose driver is `sim`. It is built from `(rig, scene, clock)`."""

    def instrument(self, slot: Slot) -> Instrument: ...
