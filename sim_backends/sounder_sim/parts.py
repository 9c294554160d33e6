"""The physical side of the simple instruments. Protocols and in-process drivers both call these."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from sounder_ctl.base.clock import Clock
from sounder_ctl.correlator.codes import m_sequence
from sounder_ctl.instruments.kinds import Fix, LockState
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.rig import AttenuatorTable, Rig
from sounder_sim.faults import Schedule
from sounder_sim.history import History
from sounder_sim.truth import Truth

_METRES_IN_A_DEGREE = 111_195.0


@dataclass(frozen=True)
class Shared:
    """What every part of one world has in common."""

    rig: Rig
    truth: Truth
    seed: int
    clock: Clock
    schedule: Schedule
    now: Callable[[], float]
    """The rig's time, once every fault that is due has struck."""


class Part:
    def __init__(self, name: str, shared: Shared) -> None:
        self.name, self._shared = name, shared
        self.serial = str(10_000_000 + zlib.crc32(name.encode()) % 90_000_000)
        """Eight digits that follow from the slot alone, so every protocol reports the same."""
        self.power_cycles = 0

    @property
    def end(self) -> End:
        return End(self.name.partition(".")[0])

    def lose_power(self, time_s: float) -> None:
        self.power_cycles += 1

    def _unlocked(self, *names: str) -> bool:
        now_s = self._shared.now()
        events = self._shared.schedule.during("unlock", now_s, now_s)
        return any(event.fault.instrument in names for event in events)


@dataclass(frozen=True)
class Code:
    """A code that is looping."""

    chips: bytes
    """One period, as signed bytes of +1 and -1."""
    chip_rate_hz: float
    if_hz: float
    marker_every: float | None
    """Code periods from one marker to the next; the first comes with the first chip."""
    start_s: Fraction
    """Exact, since a nanosecond matters after hours."""
    level_db: float = 0.0

    @property
    def period_s(self) -> Fraction:
        return len(self.chips) / Fraction(self.chip_rate_hz)

    def phase_chips(self, time_s: Fraction) -> float:
        return float((time_s - self.start_s) * Fraction(self.chip_rate_hz) % len(self.chips))

    def marker_after(self, time_s: float) -> Fraction | None:
        if not self.marker_every:
            return None
        every_s = self.period_s * Fraction(self.marker_every)
        return self.start_s + max(0, -((self.start_s - Fraction(time_s)) // every_s)) * every_s


class CodeSource(Part):
    """It starts stopped, with its output off. The marker does not depend on that output."""

    def __init__(self, name: str, shared: Shared) -> None:
        super().__init__(name, shared)
        self.codes: History[Code | None] = History(None)
        self.outputs = History(False)
        self._runs_free = False
        self._latency = np.random.default_rng([shared.seed, int(self.serial)])

    @property
    def code(self) -> Code | None:
        return self.codes.at(self._shared.now())

    @property
    def is_on(self) -> bool:
        return self.outputs.at(self._shared.now())

    def play(
        self,
        chips: ArrayLike,
        chip_rate_hz: float,
        if_hz: float = 0.0,
        marker_every: float | None = None,
        level_db: float = 0.0,
    ) -> None:
        """Start afresh with one period of chips. An IF of 0 leaves the mixing to the rig."""
        signs = np.where(np.asarray(chips) < 0, -1, 1).astype(np.int8).tobytes()
        code = Code(signs, chip_rate_hz, if_hz, marker_every, Fraction(0), level_db)
        self._start(code, self._shared.now())

    def adjust(self, *, marker_every: float | None, level_db: float = 0.0) -> None:
        """Change the marker or the level without disturbing the code."""
        if code := self.code:
            changed = replace(code, marker_every=marker_every, level_db=level_db)
            self.codes.set(self._shared.now(), changed)

    def stop(self) -> None:
        self.codes.set(self._shared.now(), None)

    def output(self, on: bool) -> None:
        self.outputs.set(self._shared.now(), on)

    def free_run(self) -> None:
        """Be a generator that nobody controls: the rig's own code, with its output on."""
        radio = self._shared.rig.radio
        rate_hz, marker_every = radio.chip_rate_hz, 1.0
        if self.end is End.RX and radio.mode == "sliding":
            rate_hz -= rate_hz / radio.slide_factor
            marker_every = radio.slide_factor - 1
        self.play(m_sequence(radio.code), rate_hz, 0.0, marker_every)
        self.output(True)
        self._runs_free = True

    def restart(self, time_s: float) -> None:
        if code := self.codes.at(time_s):
            self._start(code, time_s)

    def lose_power(self, time_s: float) -> None:
        super().lose_power(time_s)
        if self._runs_free:
            self.restart(time_s)
        else:
            self.codes.set(time_s, None)
            self.outputs.set(time_s, False)

    def _start(self, code: Code, time_s: float) -> None:
        start_s = Fraction(0)
        if not self._shared.truth.synchronous_start:
            start_s = Fraction(time_s) + code.period_s * Fraction(self._latency.random())
        self.codes.set(time_s, replace(code, start_s=start_s))


class Attenuator(Part):
    """It starts at its largest step, and comes back from a power cut at 0 dB."""

    SWITCH_S = 0.02

    def __init__(self, name: str, shared: Shared) -> None:
        super().__init__(name, shared)
        table = shared.rig.rx.attenuator or AttenuatorTable(driver="", steps_db=(0.0,))
        self.steps_db = table.steps_db
        true_db = shared.truth.attenuator_db or table.measured_db or table.steps_db
        self._errors_db = np.subtract(true_db, table.steps_db)
        self.setting_db = table.steps_db[-1]
        self.true_db = History(float(true_db[-1]))

    def set(self, attenuation_db: float) -> None:
        """Any value is taken, and is in force `SWITCH_S` later."""
        self._switch(self._shared.now() + self.SWITCH_S, attenuation_db)

    def lose_power(self, time_s: float) -> None:
        super().lose_power(time_s)
        self._switch(time_s, 0.0)

    def _switch(self, time_s: float, attenuation_db: float) -> None:
        self.setting_db = attenuation_db
        error_db = float(np.interp(attenuation_db, self.steps_db, self._errors_db))
        self.true_db.set(time_s, attenuation_db + error_db)


@dataclass(frozen=True)
class Drive:
    frequency_hz: float = 10e9
    power_dbm: float = -20.0
    on: bool = False


class Oscillator(Part):
    """It starts, and comes back from a power cut, untuned and off."""

    def __init__(self, name: str, shared: Shared) -> None:
        super().__init__(name, shared)
        self.drives = History(Drive())

    @property
    def drive(self) -> Drive:
        return self.drives.at(self._shared.now())

    @property
    def locked(self) -> bool:
        return not self._unlocked(self.name)

    def tune(self, frequency_hz: float, power_dbm: float) -> None:
        self.drives.set(self._shared.now(), Drive(frequency_hz, power_dbm, self.drive.on))

    def output(self, on: bool) -> None:
        self.drives.set(self._shared.now(), replace(self.drive, on=on))

    def lose_power(self, time_s: float) -> None:
        super().lose_power(time_s)
        self.drives.set(time_s, Drive())


class ReferenceClock(Part):
    """It starts warm, trained and free of the 1 pps cable."""

    training = False
    offset_ns = 3.0
    """From the 1 pps input, while `training`."""

    def state(self) -> LockState:
        locked = not self._unlocked(self.name)
        return LockState(locked, self.training, self.offset_ns if self.training else None)


class Position(Part):
    has_fix = True
    north_m = 0.0
    east_m = 0.0

    def fix(self) -> Fix | None:
        if not self.has_fix:
            return None
        truth = self._shared.truth
        east_deg = self.east_m / _METRES_IN_A_DEGREE / np.cos(np.radians(truth.latitude_deg))
        latitude_deg = truth.latitude_deg + self.north_m / _METRES_IN_A_DEGREE
        return Fix(latitude_deg, truth.longitude_deg + float(east_deg), truth.altitude_m)
