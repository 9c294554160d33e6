"""One or two Zaber rotary stages on a daisy chain, in Zaber's ASCII protocol."""

import re
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Travel
from sounder_ctl.schema.plan import Prompt
from sounder_drivers.models._line import Angles, LineGimbal, SerialOptions

# A setting is microsteps a second times this, and for acceleration also over 10,000.
_SPEED_SCALE = 1.6384
_ACCELERATION_SCALE = _SPEED_SCALE / 10_000
_HOMING_S = 180.0
_POLL_S = 0.1
_MAX_OTHER_LINES = 50
_NO_REFERENCE = "WR"
_REPLY = r"@([0-9]{2}) ([0-9]) ([0-9]{2}) (OK|RJ) (IDLE|BUSY) (--|[A-Z]{2}) ([ -~]+)"


class Options(SerialOptions):
    pan_device: int = Field(1, ge=1, le=99)
    pan_axis: int = Field(1, ge=1, le=9)
    pan_step_deg: float | None = Field(None, ge=1e-9, le=10, description="Of one microstep")
    tilt_device: int = Field(2, ge=0, le=99, description="0 if there is no tilt stage")
    tilt_axis: int = Field(1, ge=1, le=9)
    tilt_step_deg: float | None = Field(None, ge=1e-9, le=10)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if (self.pan_device, self.pan_axis) == (self.tilt_device, self.tilt_axis):
            raise ValueError("pan and tilt name the same device and axis")
        return self


@dataclass
class _Stage:
    name: str
    device: int
    axis: int
    step_deg: float = 0.0
    lowest: int = 0
    highest: int = 0
    speed: int = 0


@dataclass(frozen=True)
class _Reply:
    accepted: bool
    idle: bool
    flag: str
    data: str


class Zaber(LineGimbal):
    terminator = "\r\n"
    usual_baud = 115_200

    def __init__(self, slot: Slot) -> None:
        options = self._options = read_options(slot, Options)
        super().__init__(slot, options)
        self._stages = [_Stage("pan", options.pan_device, options.pan_axis)]
        if options.tilt_device:
            self._stages.append(_Stage("tilt", options.tilt_device, options.tilt_axis))
        self._message_id = 0
        self._connected = self._prepared = False

    def connect(self) -> Identity:
        self._connected = self._prepared = False
        self._line.open()
        steps_deg = self._options.pan_step_deg, self._options.tilt_step_deg
        for stage, step_deg in zip(self._stages, steps_deg, strict=False):
            stage.step_deg = step_deg or self._step_deg(stage)
            stage.lowest, stage.highest, stage.speed = (
                self._get(stage, setting) for setting in ("limit.min", "limit.max", "maxspeed")
            )
        device = _Stage("pan", self._options.pan_device, 0)
        model, serial, firmware = (
            self._described(device, *settings)
            for settings in (("deviceid", "device.id"), ("system.serial",), ("version",))
        )
        self._connected = True
        return Identity("Zaber", f"device {model}", serial, firmware)

    def travel(self) -> Travel:
        if not self._connected:
            raise self._line.fail("it is not connected", "")
        limits = [(s.lowest * s.step_deg, s.highest * s.step_deg) for s in self._stages]
        pan_deg, tilt_deg = [*limits, (0.0, 0.0)][:2]
        return Travel(pan_deg, tilt_deg, max(s.step_deg for s in self._stages), can_scan=True)

    def prepare(self) -> None:
        self._prepared = False
        # A reply shows only the gravest flag, so an old stall would hide a lost reference.
        for stage in self._stages:
            self._do(stage, "warnings clear")
        lost = [s for s in self._stages if self._do(s, "get pos").flag == _NO_REFERENCE]
        if lost:
            self._home(lost)
        for stage in self._stages:
            wanted = self._table.acceleration_deg_per_s2 / stage.step_deg * _ACCELERATION_SCALE
            # Zero would mean no limit.
            if self._get(stage, "accel") != (setting := max(round(wanted), 1)):
                self._do(stage, f"set accel {setting}")
        self._prepared = True

    def problems(self) -> list[str]:
        flags = [(stage.name, self._do(stage, "get pos").flag) for stage in self._stages]
        return [self._fault(name, flag) for name, flag in flags if flag.startswith("F")]

    def _start(self, target: Angles, pan_speed_deg_per_s: float | None) -> None:
        if not self._prepared:
            self.prepare()
        for stage, scan in zip(self._stages, (pan_speed_deg_per_s, None), strict=False):
            speed = self._speed_setting(scan, stage.step_deg / _SPEED_SCALE, 1, 2**31)
            if speed != stage.speed:
                self._do(stage, f"set maxspeed {speed}")
                stage.speed = speed
        for stage, angle_deg in zip(self._stages, target, strict=False):
            steps = min(max(round(angle_deg / stage.step_deg), stage.lowest), stage.highest)
            self._do(stage, f"move abs {steps}")

    def _read(self) -> Angles:
        angles = [0.0, 0.0]
        replies = self._exchange(*((stage, "get pos") for stage in self._stages))
        for index, (stage, reply) in enumerate(zip(self._stages, replies, strict=True)):
            self._check(stage, "get pos", reply)
            if self._prepared and reply.flag.startswith("F"):
                self._prepared = False
                raise self._refusal(self._fault(stage.name, reply.flag))
            angles[index] = self._integer(reply) * stage.step_deg
        return angles[0], angles[1]

    def _stop(self) -> None:
        replies = self._exchange(*((stage, "stop") for stage in self._stages))
        for stage, reply in zip(self._stages, replies, strict=True):
            self._check(stage, "stop", reply)

    def _home(self, stages: list[_Stage]) -> None:
        # A rotary stage seeks its sensor in one direction, for up to a turn, whatever is wired.
        text = (
            f"{self.slot} has no reference position. Bring it to just past its zero marks, "
            "with the cables slack, and stand clear. It then homes."
        )
        self.slot.ask(Prompt(text, instrument=self.slot.name))
        for stage in stages:
            self._do(stage, "home")
        deadline_s = self.slot.clock.now() + _HOMING_S
        for stage in stages:
            while not ((reply := self._do(stage, "get pos")).idle and reply.flag != _NO_REFERENCE):
                if self.slot.clock.now() > deadline_s:
                    self._stop()
                    raise self._refusal(f"{stage.name} did not find home. Check that it is free.")
                self.slot.clock.sleep(_POLL_S)
            if reply.flag.startswith("F"):
                raise self._refusal(self._fault(stage.name, reply.flag))

    def _step_deg(self, stage: _Stage) -> float:
        [reply] = self._exchange((stage, "get limit.cycle.dist"))
        if reply.accepted and (steps_a_turn := self._integer(reply)) > 0:
            return 360 / steps_a_turn
        raise self._refusal(
            f"the {stage.name} stage does not report the length of a turn. "
            f"Give {stage.name}_step_deg, the microstep size on its data sheet."
        )

    def _described(self, device: _Stage, *spellings: str) -> str:
        """Settings were renamed in firmware 7, and the oldest lacks a serial number."""
        for setting in spellings:
            [reply] = self._exchange((device, f"get {setting}"))
            if reply.accepted:
                return reply.data
        return ""

    def _get(self, stage: _Stage, setting: str) -> int:
        return self._integer(self._do(stage, f"get {setting}"))

    def _integer(self, reply: _Reply) -> int:
        return int(self._line.match(r"-?[0-9]{1,12}", reply.data)[0])

    def _do(self, stage: _Stage, command: str) -> _Reply:
        [reply] = self._exchange((stage, command))
        self._check(stage, command, reply)
        return reply

    def _check(self, stage: _Stage, command: str, reply: _Reply) -> None:
        if self._prepared and reply.flag == _NO_REFERENCE:
            raise self._line.fail(f"the {stage.name} stage has restarted", "Check its power.")
        if not reply.accepted:
            remedy = " Lower speed_deg_per_s." if "maxspeed " in command else ""
            raise self._refusal(f'{stage.name} refused "{command}": {reply.data}.{remedy}')

    @staticmethod
    def _fault(name: str, flag: str) -> str:
        what = "stalled" if flag == "FS" else f"reports fault {flag}"
        return f"The {name} stage {what}. Check its load, and that it turns freely."

    def _exchange(self, *requests: tuple[_Stage, str]) -> list[_Reply]:
        """Replies are matched by message number: devices on a chain answer in any order."""
        commands = {}
        for stage, command in requests:
            self._message_id = (self._message_id + 1) % 100
            key = stage.device, stage.axis, self._message_id
            commands[key] = "/{} {} {} ".format(*key) + command
        self._line.send(*commands.values())
        replies = {}
        for _ in range(_MAX_OTHER_LINES):
            line = self._line.read_line()
            if line.startswith(("!", "#")):
                continue
            found = self._line.match(_REPLY, self._without_checksum(line))
            key = int(found[1]), int(found[2]), int(found[3])
            if key in commands:
                replies[key] = _Reply(found[4] == "OK", found[5] == "IDLE", found[6], found[7])
            if len(replies) == len(commands):
                return [replies[key] for key in commands]
        raise self._line.fail("it talks without answering", "Check the baud rate.")

    def _without_checksum(self, line: str) -> str:
        found = re.fullmatch(r"(.*):([0-9A-F]{2})", line)
        if found and (sum(map(ord, found[1][1:])) + int(found[2], 16)) % 256:
            raise self._line.garbled(line)
        return found[1] if found else line


DRIVER = Zaber
