"""Every kind of instrument with no wire: the same world, called directly on the rig's clock."""

from typing import Any, ClassVar, Generic, TypeVar

from sounder_ctl.base.clock import Clock
from sounder_ctl.base.errors import LinkError, RigError
from sounder_ctl.correlator.codes import m_sequence
from sounder_ctl.instruments import kinds
from sounder_ctl.instruments.base import Identity, Instrument, Slot, read_options
from sounder_ctl.schema.pdp import IqCapture
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.schema.settings import Settings
from sounder_sim import acquirers, gimbal, parts
from sounder_sim.faults import LINK_FAULTS
from sounder_sim.world import World

_Part = TypeVar("_Part", bound=parts.Part)

# How long a driver waits for a reply before it gives up.
_DEADLINE_S = 2.0
_BLOCK_BYTES = 1 << 30
_REPLY_BYTES = 16
_SYMPTOMS = {
    "cut": "the link was cut",
    "cut-mid-block": "the link was cut in the middle of a block",
    "stall": f"no reply in {_DEADLINE_S:g} s",
    "late": f"no reply in {_DEADLINE_S:g} s",
    "short": "a reply was cut short",
    "garbled": "a reply was garbled",
}


class _Direct(Instrument, Generic[_Part]):
    part_type: ClassVar[type[parts.Part]]

    def __init__(self, slot: Slot, world: World, part: _Part) -> None:
        super().__init__(slot)
        read_options(slot, Settings)
        self._world, self._part = world, part
        self._connected = False
        self._power_cycles = part.power_cycles
        self._down: tuple[float, str] = (0.0, "")

    def connect(self) -> Identity:
        self._world.now()
        self._connected, self._power_cycles = True, self._part.power_cycles
        return Identity("Simulated", self.kind, self._reach().serial)

    def close(self) -> None:
        self._connected = False

    def verify(self) -> None:
        self._reach()

    def _reach(self, reply_bytes: int = _REPLY_BYTES) -> _Part:
        """The part, unless the link to it fails as a real driver would find."""
        if not self._connected:
            raise LinkError(f"{self.slot}: not connected.")
        if self._world.faults and (symptom := self._symptom(reply_bytes)):
            self._connected = False
            raise LinkError(f"{self.slot}: {symptom}. Check its power and cable.")
        return self._part

    def _symptom(self, reply_bytes: int) -> str:
        now_s = self._world.now()
        if self._part.power_cycles != self._power_cycles:
            return "it has restarted"
        until_s, kind = self._down
        if now_s >= until_s:
            event = self._world.schedule.take(
                LINK_FAULTS, now_s, lambda event: event.strikes(self.slot.name, reply_bytes)
            )
            if event is None:
                return ""
            until_s, kind = now_s + event.fault.lasts_s, event.fault.kind
            if kind in ("cut", "cut-mid-block", "stall"):
                self._down = until_s, kind
        if kind in ("stall", "late"):
            self.slot.clock.sleep(min(until_s - now_s, _DEADLINE_S))
            if until_s - now_s <= _DEADLINE_S:
                return ""
        return _SYMPTOMS[kind]


class _CodeSource(_Direct[parts.CodeSource], kinds.CodeSource):
    part_type = parts.CodeSource

    def play(self, request: kinds.CodeRequest) -> kinds.CodeState:
        source, chips = self._reach(), m_sequence(request.code)
        wanted = request.chip_rate_hz, request.if_hz, request.marker_every
        code = source.code
        playing = code and (code.chips, code.chip_rate_hz, code.if_hz, code.marker_every)
        restarted = playing != (chips.tobytes(), *wanted)
        if restarted:
            source.play(chips, *wanted)
        return kinds.CodeState(request.chip_rate_hz, request.if_hz, restarted)

    def output(self, on: bool) -> None:
        self._reach().output(on)


class _Digitizer(_Direct[acquirers.Scope], kinds.Digitizer):
    part_type = acquirers.Scope
    max_samples = acquirers.MAX_SAMPLES
    _settings: kinds.CaptureSettings | None = None

    def configure(self, wanted: kinds.CaptureSettings) -> kinds.CaptureSettings:
        self._reach()
        if not 0 < wanted.samples <= self.max_samples:
            raise RigError(
                f"{self.slot}: it holds {self.max_samples:,} samples, not {wanted.samples:,}. "
                "Take fewer records."
            )
        self._settings = wanted
        return wanted

    def arm(self) -> None:
        scope = self._reach()
        if self._settings is None:
            raise RigError(f"{self.slot}: it was armed before it was configured.")
        scope.arm(self._settings.sample_rate_hz, self._settings.samples)
        self.slot.clock.sleep(scope.ARM_S)

    def is_done(self) -> bool:
        return self._reach().is_done()

    def fetch(self) -> IqCapture:
        scope = self._reach(_BLOCK_BYTES)
        capture = scope.capture(self._settings.full_scale_v) if self._settings else None
        if capture is None:
            raise RigError(f"{self.slot}: it has no finished capture to fetch.")
        self.slot.clock.sleep(2 * capture.i.codes.nbytes / scope.BYTES_PER_S)
        return capture


class _Analyser(_Direct[acquirers.Analyser], kinds.Analyser):
    part_type = acquirers.Analyser
    _settings: kinds.SweepSettings | None = None

    def configure(self, wanted: kinds.SweepSettings) -> kinds.SweepSettings:
        self._reach()
        if not 0 < wanted.points * wanted.sweeps <= acquirers.MAX_SAMPLES:
            raise RigError(
                f"{self.slot}: it holds {acquirers.MAX_SAMPLES:,} points in all. Take fewer sweeps."
            )
        self._settings = wanted
        return wanted

    def arm(self) -> None:
        analyser = self._reach()
        if self._settings is None:
            raise RigError(f"{self.slot}: it was armed before it was configured.")
        analyser.arm(self._settings)

    def is_done(self) -> bool:
        return self._reach().is_done()

    def fetch(self) -> kinds.Sweeps:
        sweeps = self._reach(_BLOCK_BYTES).sweeps()
        if sweeps is None:
            raise RigError(f"{self.slot}: it has no finished sweep to fetch.")
        return sweeps

    def output(self, on: bool) -> None:
        self._reach().output(on)


class _Attenuator(_Direct[parts.Attenuator], kinds.Attenuator):
    part_type = parts.Attenuator

    def set(self, attenuation_db: float) -> None:
        attenuator = self._reach()
        if attenuation_db not in attenuator.steps_db:
            steps = ", ".join(f"{step:g}" for step in attenuator.steps_db)
            raise RigError(f"{self.slot}: it has no step of {attenuation_db:g} dB, only {steps}.")
        attenuator.set(attenuation_db)
        self.slot.clock.sleep(attenuator.SWITCH_S)


class _Gimbal(_Direct[gimbal.Gimbal], kinds.Gimbal):
    part_type = gimbal.Gimbal

    def travel(self) -> kinds.Travel:
        table = self._part.table

        def own(limits: tuple[float, float], sign: int, offset: float) -> tuple[float, float]:
            low, high = sorted(offset + sign * limit for limit in limits)
            return low, high

        pan_deg = own(table.pan_limits_deg, table.pan_direction, table.pan_offset_deg)
        tilt_deg = own(table.tilt_limits_deg, table.tilt_direction, table.tilt_offset_deg)
        return kinds.Travel(pan_deg, tilt_deg, can_scan=True)

    def move_to(
        self, pan_deg: float, tilt_deg: float, speed_deg_per_s: float | None = None
    ) -> None:
        axes, travel = self._reach(), self.travel()
        for angle_deg, (low, high) in ((pan_deg, travel.pan_deg), (tilt_deg, travel.tilt_deg)):
            if not low - 1e-6 <= angle_deg <= high + 1e-6:
                raise RigError(
                    f"{self.slot}: {angle_deg:g}° is outside its limits, {low:g}° to {high:g}°."
                )
        axes.pan.move_to(pan_deg, speed_deg_per_s)
        axes.tilt.move_to(tilt_deg)

    def position(self) -> tuple[float, float]:
        return self._reach().position()

    def halt(self) -> None:
        self._reach().halt()


class _Oscillator(_Direct[parts.Oscillator], kinds.Oscillator):
    part_type = parts.Oscillator

    def tune(self, frequency_hz: float, power_dbm: float) -> kinds.Tone:
        oscillator = self._reach()
        restarted = oscillator.drive.frequency_hz != frequency_hz
        oscillator.tune(frequency_hz, power_dbm)
        return kinds.Tone(frequency_hz, power_dbm, oscillator.locked, restarted)

    def tone(self) -> kinds.Tone:
        drive = self._reach().drive
        return kinds.Tone(drive.frequency_hz, drive.power_dbm, self._part.locked)

    def output(self, on: bool) -> None:
        self._reach().output(on)


class _ReferenceClock(_Direct[parts.ReferenceClock], kinds.ReferenceClock):
    part_type = parts.ReferenceClock

    def state(self) -> kinds.LockState:
        return self._reach().state()


class _Position(_Direct[parts.Position], kinds.PositionSource):
    part_type = parts.Position

    def fix(self) -> kinds.Fix | None:
        return self._reach().fix()


class _Operator(_Direct[parts.Part], kinds.Operator):
    part_type = parts.Part

    def carry_out(self, prompt: Prompt) -> None:
        self._world.carry_out(prompt)


_BY_KIND: dict[str, type[_Direct[Any]]] = {each.kind: each for each in _Direct.__subclasses__()}


class InProcessSimulator:
    """With no scene, the site is a line of sight from TX 30°, -3° and four reflections."""

    def __init__(self, rig: Rig, scene: Scene | None, clock: Clock) -> None:
        self.world = World(rig, scene, clock)

    def instrument(self, slot: Slot) -> Instrument:
        direct = _BY_KIND[slot.kind]
        return direct(slot, self.world, self.world.part(slot.name, direct.part_type))
