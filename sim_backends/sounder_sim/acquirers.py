"""The physical side of a scope and of a network analyser: when a capture happens, and its data."""

import math
import threading
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sounder_ctl.instruments.kinds import Sweeps, SweepSettings
from sounder_ctl.schema.pdp import IqCapture
from sounder_sim.channel import Channel
from sounder_sim.front_end import Converter, digitize
from sounder_sim.history import History
from sounder_sim.parts import Part, Shared
from sounder_sim.waveforms.sweep import swept

MAX_SAMPLES = 32_000_000


@dataclass
class _Acquisition:
    number: int
    armed_s: float
    sample_rate_hz: float
    samples: int
    auto: bool
    trigger_s: Fraction | None = None


class Scope(Part):
    """Two channels, I and Q, triggered by the marker of the RX code source."""

    ARM_S = 0.05
    BYTES_PER_S = 100e6

    def __init__(self, name: str, shared: Shared, channel: Channel) -> None:
        super().__init__(name, shared)
        self._channel = channel
        self._acquisition: _Acquisition | None = None
        self._converted: tuple[Any, IqCapture] | None = None
        self._lock = threading.Lock()

    def arm(
        self, sample_rate_hz: float, samples: int, *, delay_s: float = ARM_S, auto: bool = False
    ) -> None:
        """Return at once, and take the first marker after `delay_s`. `auto` needs no marker."""
        now_s = self._shared.now()
        number = self._shared.schedule.count_capture(now_s)
        self._acquisition = _Acquisition(number, now_s + delay_s, sample_rate_hz, samples, auto)

    def stop(self) -> None:
        """Give up an unfinished capture, and keep a finished one."""
        if not self.is_done():
            self._acquisition = None

    def is_armed(self) -> bool:
        taking = self._acquisition
        return taking is not None and self._shared.now() >= taking.armed_s

    def done_s(self) -> float:
        """When the capture ends, on the rig's clock. Infinite while no trigger is in sight."""
        taking = self._acquisition
        trigger_s = self._trigger_s(taking) if taking else None
        if taking is None or trigger_s is None:
            return math.inf
        return float(trigger_s) + taking.samples / taking.sample_rate_hz

    def is_done(self) -> bool:
        return self._shared.now() >= self.done_s()

    def capture(
        self, range_v: float, *, bits: int = 16, steps: float | None = None, offset_v: float = 0.0
    ) -> IqCapture | None:
        """The finished capture as signed codes, or None. Asking again gives the same signal.

        `range_v` is peak to peak about `offset_v`, and spans `steps` codes: all 2**bits unless
        given. Codes clip at the ends of that range, and are int8 up to 8 bits, else int16.
        """
        taking = self._acquisition
        if taking is None or not self.is_done() or taking.trigger_s is None:
            return None
        converter = Converter(
            taking.sample_rate_hz, taking.samples, range_v, bits, steps or 2**bits, offset_v
        )
        with self._lock:
            if self._converted is None or self._converted[0] != (taking.number, converter):
                self._converted = None
                random = np.random.default_rng([self._shared.seed, taking.number])
                capture = digitize(self._channel, taking.trigger_s, converter, random)
                self._converted = (taking.number, converter), capture
            return self._converted[1]

    def lose_power(self, time_s: float) -> None:
        super().lose_power(time_s)
        self._acquisition = None

    def _trigger_s(self, taking: _Acquisition) -> Fraction | None:
        if taking.trigger_s is not None:
            return taking.trigger_s
        now_s = self._shared.now()
        trigger_s = self._channel.marker_after(taking.armed_s, now_s)
        if trigger_s is None and taking.auto:
            trigger_s = Fraction(taking.armed_s)
        if trigger_s is not None and trigger_s <= now_s:
            taking.trigger_s = trigger_s
        return trigger_s


class Analyser(Part):
    """A network analyser, which is the transmitter too. It starts with its source off."""

    def __init__(self, name: str, shared: Shared, channel: Channel) -> None:
        super().__init__(name, shared)
        self._channel = channel
        self.outputs = History(False)
        self._sweeping: tuple[int, float, SweepSettings] | None = None

    @property
    def is_on(self) -> bool:
        return self.outputs.at(self._shared.now())

    def output(self, on: bool) -> None:
        self.outputs.set(self._shared.now(), on)

    def arm(self, settings: SweepSettings) -> None:
        """Start `settings.sweeps` sweeps. Each point takes one over the IF bandwidth."""
        now_s = self._shared.now()
        self._sweeping = self._shared.schedule.count_capture(now_s), now_s, settings

    def stop(self) -> None:
        if not self.is_done():
            self._sweeping = None

    def done_s(self) -> float:
        if (sweeping := self._sweeping) is None:
            return math.inf
        _, armed_s, settings = sweeping
        takes_s = settings.sweeps * settings.points / settings.if_bandwidth_hz
        return self._channel.triggers_from(armed_s) + takes_s

    def is_done(self) -> bool:
        return self._shared.now() >= self.done_s()

    def sweeps(self) -> Sweeps | None:
        """The finished sweeps, or None. Asking again gives the same values."""
        if (sweeping := self._sweeping) is None or not self.is_done():
            return None
        number, armed_s, settings = sweeping
        random = np.random.default_rng([self._shared.seed, number])
        start_s = self._channel.triggers_from(armed_s)
        return swept(self._channel, start_s, settings, self.outputs, random)

    def lose_power(self, time_s: float) -> None:
        super().lose_power(time_s)
        self._sweeping = None
        self.outputs.set(time_s, False)
