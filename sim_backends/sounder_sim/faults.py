"""What goes wrong and when: a scene's [[fault]] tables, and the schedule that they make."""

import math
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sounder_ctl.base.plugins import suggestion
from sounder_ctl.schema.settings import Settings, normal_key

MAX_FAULTS = 1000
_KEPT_EVENTS = 4096
BLOCK_BYTES = 1024
"""A reply this long counts as a block."""


@dataclass(frozen=True)
class _Kind:
    duration_s: float = 0.0
    size_db: float = 0.0
    instrument: str = ""
    """The usual victim, where one is needed. `receiver` is the digitizer or the analyser."""
    suits: tuple[str, ...] = ()
    """The kinds of instrument that it can strike. Empty means any."""


_KINDS = {
    "passer-by": _Kind(1.5, 20.0),
    "interferer": _Kind(5.0, 10.0),
    "gain-step": _Kind(math.inf, -2.0),
    "unlock": _Kind(30.0, instrument="rx.clock", suits=("clock", "oscillator")),
    "missing-trigger": _Kind(5.0),
    "stalled-axis": _Kind(math.inf, instrument="rx.gimbal", suits=("gimbal",)),
    "code-restart": _Kind(instrument="tx.awg", suits=("awg",)),
    "power-cycle": _Kind(instrument="receiver"),
    "cut": _Kind(instrument="receiver"),
    "cut-mid-block": _Kind(instrument="receiver", suits=("digitizer", "analyser")),
    "stall": _Kind(15.0, instrument="receiver"),
    "late": _Kind(5.0, instrument="receiver"),
    "short": _Kind(instrument="receiver"),
    "garbled": _Kind(instrument="receiver"),
    "quirk": _Kind(math.inf, instrument="receiver"),
}
LINK_FAULTS = ("cut", "cut-mid-block", "stall", "late", "short", "garbled")


class Fault(Settings):
    """With neither `at_s` nor `at_capture`, it begins at once."""

    kind: str
    instrument: str = Field("", description="A table's name, such as rx.gimbal")
    at_s: float | None = Field(None, ge=0, description="On the rig's clock, from the start")
    every_s: float | None = Field(None, ge=1)
    at_capture: int | None = Field(None, ge=1, description="As this capture is armed, from 1")
    every_captures: int | None = Field(None, ge=1)
    duration_s: float | None = Field(None, ge=0)
    captures: int | None = Field(None, ge=1, description="Its length, in place of duration_s")
    size_db: float | None = Field(None, ge=-200, le=200)
    axis: Literal["pan", "tilt"] = "pan"
    name: str = Field("", description="Of a model's quirk")
    min_bytes: int = Field(0, ge=0, description="A link fault waits for a reply this long")
    after_replies: int = Field(0, ge=0, description="And lets this many pass first")

    @field_validator("kind", "instrument", "axis", "name", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        return normal_key(word).replace("_", "-") if isinstance(word, str) else word

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.kind not in _KINDS:
            raise ValueError(f"there is no fault {self.kind!r}. {suggestion(self.kind, _KINDS)}")
        kind = _KINDS[self.kind]
        if self.by_capture and (self.at_s is not None or self.every_s):
            raise ValueError("time it by seconds or by captures, not both")
        if self.captures and (self.duration_s is not None or not self.by_capture):
            raise ValueError("captures goes with at_capture, in place of duration_s")
        if self.instrument and not kind.instrument:
            raise ValueError(f"{self.kind} strikes the whole link, so it takes no instrument")
        if self.instrument and kind.suits and self.instrument.split(".")[-1] not in kind.suits:
            raise ValueError(f"{self.kind} suits a {' or '.join(kind.suits)}")
        if (self.kind == "quirk") != bool(self.name):
            raise ValueError("a quirk needs a name, and no other fault takes one")
        return self

    @property
    def by_capture(self) -> bool:
        return bool(self.at_capture or self.every_captures)

    @property
    def lasts_s(self) -> float:
        return _KINDS[self.kind].duration_s if self.duration_s is None else self.duration_s

    @property
    def level_db(self) -> float:
        return _KINDS[self.kind].size_db if self.size_db is None else self.size_db

    def victim(self, receiver: str) -> str:
        usual = _KINDS[self.kind].instrument
        return self.instrument or (receiver if usual == "receiver" else usual)


@dataclass(eq=False)
class Event:
    """One occurrence of a fault."""

    fault: Fault
    start_s: float
    end_s: float
    last_capture: int | None = None
    replies_passed: int = 0

    def strikes(self, instrument: str, reply_bytes: int) -> bool:
        """Is this the reply that a link fault has been waiting for? Ask once for each reply."""
        fault = self.fault
        least = fault.min_bytes or (BLOCK_BYTES if fault.kind == "cut-mid-block" else 0)
        if fault.instrument != instrument or reply_bytes < least:
            return False
        self.replies_passed += 1
        return self.replies_passed > fault.after_replies


class Schedule:
    """Faults that last are looked up by time. Those that happen once are taken, once."""

    def __init__(self) -> None:
        self.captures = 0
        """How many have been armed."""
        self._lock = threading.RLock()
        self._counted: list[Fault] = []
        self._next_s: list[tuple[float, Fault]] = []
        self._events: dict[str, list[Event]] = {}

    def add(self, fault: Fault, now_s: float) -> None:
        with self._lock:
            if fault.by_capture:
                self._counted.append(fault)
            else:
                wait_s = (fault.every_s or 0.0) if fault.at_s is None else fault.at_s
                self._next_s.append((now_s + wait_s, fault))

    def count_capture(self, now_s: float) -> int:
        with self._lock:
            self.captures += 1
            for events in self._events.values():
                for event in events:
                    if event.last_capture == self.captures - 1:
                        event.end_s = now_s
            for fault in self._counted:
                since = self.captures - (fault.at_capture or fault.every_captures or 1)
                if since == 0 or (since > 0 and since % (fault.every_captures or math.inf) == 0):
                    self._begin(fault, now_s)
            return self.captures

    def during(self, kind: str, from_s: float, to_s: float) -> list[Event]:
        with self._lock:
            self._catch_up(to_s)
            return [e for e in self._events.get(kind, ()) if e.start_s <= to_s and e.end_s > from_s]

    def take(
        self, kinds: Collection[str], now_s: float, wanted: Callable[[Event], bool] | None = None
    ) -> Event | None:
        with self._lock:
            self._catch_up(now_s)
            for kind in kinds:
                for event in self._events.get(kind, ()):
                    if event.start_s <= now_s and (wanted is None or wanted(event)):
                        self._events[kind].remove(event)
                        return event
            return None

    def _catch_up(self, now_s: float) -> None:
        for index, (start_s, fault) in enumerate(self._next_s):
            while start_s <= now_s:
                self._begin(fault, start_s)
                start_s += fault.every_s or math.inf
                self._next_s[index] = start_s, fault

    def _begin(self, fault: Fault, start_s: float) -> None:
        event = Event(fault, start_s, start_s + fault.lasts_s)
        if fault.captures:
            event.end_s, event.last_capture = math.inf, self.captures + fault.captures - 1
        events = self._events.setdefault(fault.kind, [])
        events.append(event)
        del events[:-_KEPT_EVENTS]
