"""The faults of a link, done once for every model. Their durations are in wall-clock seconds."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from sounder_sim.faults import LINK_FAULTS, Event
from sounder_sim.parts import Part
from sounder_sim.world import World

_GARBLED_BYTES = 4


class Cut(ConnectionError):
    """The connection must be dropped. A model may raise it too."""


class Session(ABC):
    """One connection's parser."""

    @abstractmethod
    def feed(self, data: bytes) -> Iterable[bytes]:
        """Take whatever bytes came, and give each whole reply as one item.

        To wait, as for a trigger, yield `b""` again and again without holding a lock: the server
        pauses a millisecond each time, and ends the wait if the client has gone.
        """

    def idle(self) -> Iterable[bytes]:
        """What it sends unasked. Called on connecting, and every 20 ms or so of quiet."""
        return ()


class Link:
    def __init__(self, name: str, world: World, on_power_cycle: Callable[[], None]) -> None:
        self._name, self._world, self._on_power_cycle = name, world, on_power_cycle
        self._part = world.part(name, Part)
        self._lock = threading.Lock()
        self._down_until = self._silent_until = 0.0
        self._power_cycles = self._part.power_cycles
        self.closing = threading.Event()

    def power_cycles(self) -> int:
        """How many there have been. A connection does not outlive a change in it."""
        self._world.now()
        with self._lock:
            if self._power_cycles != self._part.power_cycles:
                self._power_cycles = self._part.power_cycles
                self._on_power_cycle()
            return self._power_cycles

    def admit(self, power_cycles: int) -> None:
        """Call it before acting on a command. It waits out a stall, and raises `Cut` if down."""
        if self.power_cycles() != power_cycles or time.monotonic() < self._down_until:
            raise Cut
        if (left_s := self._silent_until - time.monotonic()) > 0:
            self.closing.wait(left_s)

    def deliver(self, reply: bytes, write: Callable[[bytes], object]) -> None:
        """Send one reply through whichever fault is due. It may wait, or raise `Cut`."""
        event = self._due(len(reply)) if self._world.faults else None
        if event is None:
            write(reply)
            return
        kind, lasts_s = event.fault.kind, event.fault.lasts_s
        if kind in ("short", "cut-mid-block"):
            write(reply[: len(reply) // 2])
        if kind in ("cut", "cut-mid-block"):
            self._down_until = time.monotonic() + lasts_s
            raise Cut
        if kind == "stall":
            self._silent_until = time.monotonic() + lasts_s
        if kind in ("stall", "late"):
            self.closing.wait(lasts_s)
            write(reply)
        if kind == "garbled":
            # The start, since damage inside a block of samples is beyond any driver's notice.
            count = max(1, min(_GARBLED_BYTES, len(reply[:8].rstrip(b"\r\n"))))
            write(bytes(byte ^ 0xA5 for byte in reply[:count]) + reply[count:])

    def _due(self, reply_bytes: int) -> Event | None:
        return self._world.schedule.take(
            LINK_FAULTS, self._world.now(), lambda event: event.strikes(self._name, reply_bytes)
        )
