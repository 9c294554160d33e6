"""What the simulated oscilloscopes share: wiring, arming, and a channel's samples."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_sim.acquirers import MAX_SAMPLES, Scope
from sounder_sim.wire._scpi import Reply, ScpiModel, Wait
from sounder_sim.wire._scpi_syntax import ScpiError, block

MAX_POINTS = MAX_SAMPLES + 64
_LATE_ARM_S = 0.2
_MARKER_PEAK_V = 0.5


@dataclass(frozen=True)
class Record:
    rate_hz: float
    points: int
    lead: int
    """Samples before the trigger. Negative if the record starts after it."""
    high_resolution: bool

    @property
    def start_s(self) -> float:
        return -self.lead / self.rate_hz


@dataclass(frozen=True)
class Trigger:
    source: int | str
    """A channel's number, or `aux`."""
    level_v: float
    auto: bool


class ScopeModel(ScpiModel):
    """I, Q and the marker are wired as the table's keys say."""

    kind = "digitizer"
    steps: ClassVar[int]
    """16-bit codes across the screen."""
    quirks: ClassVar[dict[str, str]] = ScpiModel.quirks | {
        "late-arm": "It arms 200 ms after being told to, and looks stopped until then.",
        "left-running": "Someone presses Run in a transfer, so each channel has its own trigger.",
        "extra-samples": "More samples arrive than were asked for, at both ends.",
        "time-axis-shifts": "The record starts 40 samples earlier than at set-up.",
        "no-terminator": "No LF follows a block.",
        "indefinite-block": "Blocks begin #0 and state no length.",
        "lost-byte": "One block lacks a byte in its middle.",
    }

    @abstractmethod
    def planned(self) -> Record:
        """What the present settings would capture."""

    @abstractmethod
    def trigger(self) -> Trigger: ...

    @abstractmethod
    def vertical(self, channel: int) -> tuple[float, float]:
        """The screen's height and centre, in volts."""

    @abstractmethod
    def is_shown(self, channel: int) -> bool: ...

    def reset(self) -> None:
        super().reset()
        self._part = self.world.part(self.name, Scope)
        self._part.stop()
        self._taken: Record | None = None
        self._waiting = self._deaf = self._free_running = False
        self.completions = 0
        """How many captures have ended."""

    def terminator(self, reply: bytes) -> bytes:
        return b"" if reply.startswith(b"#") and self.quirk("no-terminator") else b"\n"

    def start(self, *, free_running: bool = False) -> None:
        record, trigger = self.planned(), self.trigger()
        before, after = 40 * self.quirk("time-axis-shifts"), 0
        if self.quirk("extra-samples"):
            before, after = before + 100, 137
        record = Record(
            record.rate_hz, record.points + after, record.lead + before, record.high_resolution
        )
        if record.points - record.lead > 2 * MAX_POINTS or not record.points:
            raise ScpiError(-221, "the record is too long or too short")
        wired = str(self.table.options.get("trigger", "aux")).strip().lower()
        hears = trigger.source == (int(wired[-1]) if wired[-1:].isdecimal() else "aux")
        self._deaf = not (trigger.auto or (hears and abs(trigger.level_v) < _MARKER_PEAK_V))
        self._taken, self._waiting, self._free_running = record, True, free_running
        delay_s = _LATE_ARM_S if self.quirk("late-arm") else Scope.ARM_S
        samples = max(record.points - record.lead, 1)
        self._part.arm(record.rate_hz, samples, delay_s=delay_s, auto=trigger.auto)

    def stop(self) -> None:
        if self.is_acquiring():
            self._taken = None
        self._part.stop()
        self._waiting = self._free_running = False

    def is_acquiring(self) -> bool:
        if self._waiting and not self._deaf and self._part.is_done():
            self._waiting = False
            self.completions += 1
        return self._waiting

    def is_armed(self) -> bool:
        return self._taken is not None and self._part.is_armed()

    def looks_running(self) -> bool:
        if self.quirk("late-arm") and not self.is_armed():
            return False
        return self.is_acquiring() or self._free_running

    def record(self) -> Record:
        """What a preamble describes."""
        return self._taken or self.planned()

    def transfer(self, channel: int, encode: Callable[[NDArray[np.int16]], Reply]) -> Reply:
        """Encode the channel's signed codes, and take as long as the link would."""
        if self.quirk_once("left-running") or self._free_running:
            self.start(free_running=True)
            return Wait(lambda: not self.is_acquiring(), lambda: self._send(channel, encode))
        return self._send(channel, encode)

    def block_of(self, samples: NDArray[Any], digits: int = 0, *, streamed: bool = False) -> bytes:
        data: bytes | memoryview = np.ascontiguousarray(samples).data
        whole = b"".join((b"#0", data)) if streamed or self.quirk("indefinite-block") else None
        whole = whole or block(data, digits)
        if self.quirk_once("lost-byte"):
            return whole[: len(whole) // 2] + whole[len(whole) // 2 + 1 :]
        return whole

    def _send(self, channel: int, encode: Callable[[NDArray[np.int16]], Reply]) -> Reply:
        began_s = self.clock.now()
        reply = encode(self._codes(channel))
        ends_s = began_s + (len(reply) if isinstance(reply, bytes) else 0) / Scope.BYTES_PER_S
        return Wait(lambda: self.clock.now() >= ends_s, lambda: reply)

    def _codes(self, channel: int) -> NDArray[np.int16]:
        record, capture = self._taken, None
        if record and not self.is_acquiring() and self.is_shown(channel):
            height_v, centre_v = self.vertical(channel)
            # The converter has 8 bits, and averaging its surplus samples gives more.
            bits = 16 if record.high_resolution else 8
            steps = self.steps >> (16 - bits)
            capture = self._part.capture(height_v, bits=bits, steps=steps, offset_v=centre_v)
        if record is None or capture is None:
            raise ScpiError(-230)
        options = self.table.options
        inputs = {str(options.get("i_channel", 1)): capture.i}
        inputs[str(options.get("q_channel", 2))] = capture.q
        codes = np.zeros(record.points, np.int16)
        if wired := inputs.get(str(channel)):
            after = codes[max(record.lead, 0) :]
            after[:] = wired.codes[max(-record.lead, 0) :][: len(after)]
        return codes if record.high_resolution else codes << 8


def as_text(volts: NDArray[Any]) -> str:
    return ",".join(f"{value:.6E}" for value in volts.tolist())
