"""MilliBox GIM gimbals with horizontal and vertical axes, driven through their Dynamixel motors.

Gearing and gains are those of MilliBox's controller; registers and units are ROBOTIS's.
"""

import struct
from dataclasses import dataclass

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Travel
from sounder_ctl.schema.plan import Prompt
from sounder_drivers.models._dynamixel import Bus
from sounder_drivers.models._line import Angles, LineGimbal, SerialOptions

_PAN, _TILT, _SECOND_TILT, _POLARIZATION = 1, 2, 3, 4
_DRIVE_MODE, _OPERATING_MODE, _SPEED_LIMIT = 10, 11, 44
_TORQUE, _I_GAIN, _P_GAIN, _ACCELERATION, _SPEED, _GOAL, _POSITION = 64, 82, 84, 108, 112, 116, 132
_MULTI_TURN, _REVERSED_FOLLOWER, _TIMED_PROFILE = 4, 3, 0b100
_I_GAIN_SETTING = 3000
_REBOOT_S = 1.0
_LIMITS_DEG = (-180.0, 180.0)


@dataclass(frozen=True)
class _Series:
    counts_a_turn: int
    centre: int
    pan_gearing: int
    ram_offset: int
    speed_unit_rpm: float
    acceleration_unit_rpm2: float
    highest_acceleration: int
    p_gain: int


_X = _Series(4096, 2048, 5, 0, 0.229, 214.577, 100, 1000)
_PH42 = _Series(607_500, 0, 2, 448, 0.01, 1.0, 5000, 3000)
_MODELS = {
    311: ("MX-64", _X),
    1100: ("XH540-W270", _X),
    1110: ("XH540-W150", _X),
    1140: ("XH540-V270", _X),
    1150: ("XH540-V150", _X),
    2000: ("PH42-020", _PH42),
}


@dataclass
class _Motor:
    number: int
    series: _Series
    fastest: int
    speed: int | None = None

    @property
    def gearing(self) -> int:
        return self.series.pan_gearing if self.number == _PAN else 1

    @property
    def step_deg(self) -> float:
        return 360 / self.series.counts_a_turn / self.gearing

    def angle_deg(self, counts: int) -> float:
        return (counts - self.series.centre) * self.step_deg


class MilliBox(LineGimbal):
    usual_baud = 1_000_000

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot, read_options(slot, SerialOptions))
        self._bus = Bus(self._line, str(slot))
        self._motors: list[_Motor] = []
        self._prepared = False

    @property
    def _axes(self) -> list[_Motor]:
        return [motor for motor in self._motors if motor.number in (_PAN, _TILT)]

    def connect(self) -> Identity:
        self._prepared = False
        self._line.open()
        # A motor that has answered before is not optional any more.
        known = {_PAN, *(motor.number for motor in self._motors)}
        motors, names, firmwares = [], [], []
        for number in (_PAN, _TILT, _SECOND_TILT, _POLARIZATION):
            found = self._bus.ping(number, required=number in known)
            if found is None:
                break
            if found[0] not in _MODELS:
                raise self._refusal(f"motor {number} is model {found[0]}, which no GIM has.")
            name, series = _MODELS[found[0]]
            motors.append(_Motor(number, series, self._bus.read_number(number, _SPEED_LIMIT, 4)))
            names.append(name)
            firmwares.append(str(found[1]))
        self._motors = motors
        return Identity("MilliBox", "GIM", firmware=",".join(firmwares), options=tuple(names))

    def travel(self) -> Travel:
        if not self._motors:
            raise self._line.fail("it is not connected", "")
        tilt_deg = _LIMITS_DEG if len(self._axes) > 1 else (0.0, 0.0)
        return Travel(_LIMITS_DEG, tilt_deg, max(m.step_deg for m in self._axes), can_scan=True)

    def problems(self) -> list[str]:
        problems = []
        for motor in self._motors:
            drive, mode = self._bus.read(motor.number, _DRIVE_MODE, 2)
            # A second tilt motor that does not follow the first would fight it.
            follows = motor.number != _SECOND_TILT or drive == _REVERSED_FOLLOWER
            if mode != _MULTI_TURN or drive & _TIMED_PROFILE or not follows:
                problems.append(
                    f"Motor {motor.number} has operating mode {mode} and drive mode {drive}. "
                    "Run MilliBox's own controller once, to restore them."
                )
        return problems

    def prepare(self) -> None:
        self._prepared = False
        if problems := self.problems():
            raise self._refusal(problems[0])
        if not self._get(self._motors[0], _TORQUE, 1):
            self._recover_turn()
        for motor in self._motors:
            if not self._get(motor, _TORQUE, 1):
                self._set(motor, _TORQUE, 1, 1)
            self._set(motor, _P_GAIN, 2, motor.series.p_gain)
            self._set(motor, _I_GAIN, 2, _I_GAIN_SETTING)
        for motor in self._axes:
            unit_deg_per_s2 = motor.series.acceleration_unit_rpm2 / 10 / motor.gearing
            wanted = round(self._table.acceleration_deg_per_s2 / unit_deg_per_s2)
            # Zero would mean no limit.
            setting = min(max(wanted, 1), motor.series.highest_acceleration)
            self._set(motor, _ACCELERATION, 4, setting)
            motor.speed = None
            self._set_speed(motor, None)
        self._prepared = True

    def _recover_turn(self) -> None:
        """Without power the geared pan motor forgets which of its turns it is in."""
        pan = self._motors[0]
        reach_deg = 180 / pan.gearing
        text = (
            f"{self.slot} has been without power. Turn its pan by hand to within "
            f"{reach_deg / 3:.0f}° of the zero mark, with the cables unwound."
        )
        self.slot.ask(Prompt(text, instrument=self.slot.name, values=(0.0, 0.0)))
        self._bus.reboot(_PAN)
        self.slot.clock.sleep(_REBOOT_S)
        self._line.drain()
        pan_deg = pan.angle_deg(self._get(pan, _POSITION, 4))
        if abs(pan_deg) > reach_deg * 2 / 3:
            raise self._refusal(
                f"it reads pan {pan_deg:.0f}° at its zero mark. "
                "Set its home position with MilliBox's own controller."
            )

    def _start(self, target: Angles, pan_speed_deg_per_s: float | None) -> None:
        if not self._prepared:
            self.prepare()
        # After a power cut a motor would take the goal at full speed, or in the wrong turn.
        self._read()
        self._set_speed(self._motors[0], pan_speed_deg_per_s)
        for motor, angle_deg in zip(self._axes, target, strict=False):
            self._set(motor, _GOAL, 4, round(angle_deg / motor.step_deg) + motor.series.centre)

    def _read(self) -> Angles:
        angles = [0.0, 0.0]
        for index, motor in enumerate(self._axes):
            # One read spans the position and the speed setting, which a restart resets.
            span = self._bus.read(motor.number, _SPEED + motor.series.ram_offset, 24)
            speed, counts = struct.unpack("<i16xi", span)
            if self._prepared and speed != motor.speed:
                raise self._line.fail(f"motor {motor.number} has restarted", "Check its power.")
            angles[index] = motor.angle_deg(counts)
        if not self._motors:
            raise self._line.fail("it is not connected", "")
        return angles[0], angles[1]

    def _stop(self) -> None:
        # Cutting the torque would let the horn fall.
        for motor in self._axes:
            self._set(motor, _GOAL, 4, self._get(motor, _POSITION, 4))

    def _set_speed(self, motor: _Motor, scan_deg_per_s: float | None) -> None:
        unit_deg_per_s = motor.series.speed_unit_rpm * 6 / motor.gearing
        # Stay off zero and the limit, the settings that a motor wakes with.
        speed = self._speed_setting(scan_deg_per_s, unit_deg_per_s, 1, max(motor.fastest - 1, 1))
        if speed != motor.speed:
            self._set(motor, _SPEED, 4, speed)
            motor.speed = speed

    def _get(self, motor: _Motor, address: int, size: int) -> int:
        return self._bus.read_number(motor.number, address + motor.series.ram_offset, size)

    def _set(self, motor: _Motor, address: int, size: int, value: int) -> None:
        self._bus.write(motor.number, address + motor.series.ram_offset, size, value)


DRIVER = MilliBox
