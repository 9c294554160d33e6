"""What a simulated instrument's protocol must provide.

A model is one file in this folder, named like its driver, that exports `MODEL`: a subclass of
`Model`, or a tuple with one for each kind that it serves.
"""

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from sounder_ctl.schema.rig import Device
from sounder_sim.parts import Part
from sounder_sim.wire._link import Link, Session
from sounder_sim.wire._listeners import Listener, SerialListener, TcpListener
from sounder_sim.world import World

MAX_LINE_BYTES = 1 << 16


class Model(ABC):
    kind: ClassVar[str]
    """The last word of its table's name."""
    serial_port: ClassVar[bool] = False
    address_format: ClassVar[str] = "TCPIP::{host}::{port}::SOCKET"
    quirks: ClassVar[dict[str, str]] = {}
    """Its own faults: a name such as `late-arm`, and one sentence on what happens."""

    def __init__(self, name: str, table: Device, world: World) -> None:
        self.name, self.table, self.world, self.clock = name, table, world, world.clock
        self.serial = world.part(name, Part).serial
        self.lock = threading.RLock()
        """For state that connections share: each has its own thread."""
        self.link = Link(name, world, self._restart)

    @abstractmethod
    def session(self) -> Session:
        """The parser for one new connection."""

    def power_cycle(self) -> None:  # noqa: B027
        """Forget what a power cut erases. The physical part has already lost its own state."""

    def quirk(self, name: str) -> bool:
        """Is this quirk in force?"""
        now_s = self.world.now()
        faults = (event.fault for event in self.world.schedule.during("quirk", now_s, now_s))
        return any((fault.instrument, fault.name) == (self.name, name) for fault in faults)

    def quirk_once(self, name: str) -> bool:
        """True once for each time that this quirk is scheduled."""
        event = self.world.schedule.take(
            ("quirk",),
            self.world.now(),
            lambda event: (event.fault.instrument, event.fault.name) == (self.name, name),
        )
        return event is not None

    def listen(self) -> Listener:
        """Start serving. Override it to add a front end that `table.address` asks for."""
        if self.serial_port:
            return SerialListener(self.link, self.session)
        return TcpListener.plain(self.link, self.session, self.address_format)

    def table_keys(self) -> dict[str, Any]:
        """What its driver needs in the written rig file, beside the address."""
        return {}

    def _restart(self) -> None:
        with self.lock:
            self.power_cycle()


class LineModel(Model):
    """A protocol of one reply, or none, for each line."""

    terminators: ClassVar[bytes] = b"\r\n"
    """Any one of these bytes ends a line. Empty lines are skipped."""
    max_line_bytes: ClassVar[int] = MAX_LINE_BYTES

    @abstractmethod
    def answer(self, line: str) -> bytes | None:
        """The whole reply, with its terminator. It is called with `lock` held."""

    def session(self) -> Session:
        return _Lines(self)


class _Lines(Session):
    def __init__(self, model: LineModel) -> None:
        self._model, self._pending = model, b""
        self._ends = re.compile(b"[" + re.escape(model.terminators) + b"]")

    def feed(self, data: bytes) -> Iterable[bytes]:
        *lines, pending = self._ends.split(self._pending + data)
        self._pending = pending[-self._model.max_line_bytes :]
        return self._answers(filter(None, lines))

    def _answers(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        for line in lines:
            with self._model.lock:
                reply = self._model.answer(line.decode("latin-1"))
            if reply:
                yield reply
