"""A MilliBox GIM: Dynamixel motors on one bus. Motor 1 pans through a gear, and motor 2 tilts."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from sounder_sim.gimbal import Axis
from sounder_sim.wire._link import Session
from sounder_sim.wire._mount import Mount

_HEADER = b"\xff\xff\xfd\x00"
_MAX_PACKET_BYTES = 2048
_UNKNOWN, _BAD_CRC, _RANGE, _LENGTH, _ACCESS, _ALERT = 2, 3, 4, 5, 7, 0x80
_TORQUE, _ACCELERATION, _SPEED, _GOAL, _MOVING, _POSITION = 64, 108, 112, 116, 122, 132
_EEPROM_SIZES = {10: 1, 11: 1, 20: 4, 24: 4, 44: 4}
_RAM_SIZES = {_TORQUE: 1, 80: 2, 82: 2, 84: 2, 90: 2, _ACCELERATION: 4, _SPEED: 4, _GOAL: 4}


def _crc_of_byte(value: int) -> int:
    value <<= 8
    for _ in range(8):
        value = (value << 1 ^ (0x8005 if value & 0x8000 else 0)) & 0xFFFF
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def _crc(data: bytes) -> bytes:
    crc = 0
    for byte in data:
        crc = (crc << 8 & 0xFFFF) ^ _CRC_TABLE[crc >> 8 ^ byte]
    return struct.pack("<H", crc)


@dataclass(frozen=True)
class _Type:
    model: int
    counts_a_turn: int
    centre: int
    ram_offset: int
    speed_rpm: float
    acceleration_rpm2: float
    speed_limit: int


_XH540 = _Type(1110, 4096, 2048, 0, 0.229, 214.577, 300)
_PH42 = _Type(2000, 607_500, 0, 448, 0.01, 1.0, 2920)


class _Motor:
    def __init__(self, kind: _Type, axis: Axis, gearing: int, drive_mode: int = 0) -> None:
        self.kind, self.axis, self._gearing = kind, axis, gearing
        self.follows = bool(drive_mode & 2)
        self.eeprom = {10: drive_mode, 11: 4, 20: 0, 24: 0, 44: kind.speed_limit}
        self.ram = dict.fromkeys(_RAM_SIZES, 0) | {_TORQUE: 1}
        self._forgotten: int | None = 0

    def restart(self) -> None:
        self.ram = dict.fromkeys(_RAM_SIZES, 0)
        self._forgotten = None

    @property
    def _step_deg(self) -> float:
        return 360 / self.kind.counts_a_turn / self._gearing

    def _counts(self) -> int:
        """It wakes within one turn of its encoder, wherever the gear has taken it."""
        counts, turn = round(self.axis.position() / self._step_deg), self.kind.counts_a_turn
        if self._forgotten is None:
            self._forgotten = round(counts / turn) * turn
        return counts - self._forgotten + self.kind.centre

    def read(self, address: int, size: int) -> bytes:
        table, offset = bytearray(1024), self.kind.ram_offset
        table[:7] = struct.pack("<H4xB", self.kind.model, 45)
        values = [(at, _EEPROM_SIZES[at], value) for at, value in self.eeprom.items()]
        values += [(at + offset, _RAM_SIZES[at], value) for at, value in self.ram.items()]
        values += [
            (_MOVING + offset, 1, self.axis.moving()),
            (_POSITION + offset, 4, self._counts()),
        ]
        for at, length, value in values:
            table[at : at + length] = (value % 256**length).to_bytes(length, "little")
        return bytes(table[address : address + size])

    def write(self, address: int, data: bytes) -> int:
        value = int.from_bytes(data, "little", signed=len(data) == 4)
        in_eeprom, at = address in _EEPROM_SIZES, address - self.kind.ram_offset
        size = _EEPROM_SIZES[address] if in_eeprom else _RAM_SIZES.get(at)
        if size is None or (in_eeprom and self.ram[_TORQUE]):
            return _ACCESS
        if size != len(data):
            return _LENGTH
        if in_eeprom:
            self.eeprom[address] = value
            return 0
        highest = {_TORQUE: 1, _SPEED: self.eeprom[44]}.get(at, 2**31)
        if value > highest or (value < 0 and at != _GOAL):
            return _RANGE
        self.ram[at] = value
        if at == _GOAL and self.ram[_TORQUE] and not self.follows:
            self._go(value)
        return 0

    def _go(self, goal: int) -> None:
        self._counts()
        speed_rpm = (self.ram[_SPEED] or self.eeprom[44]) * self.kind.speed_rpm
        acceleration_rpm2 = self.ram[_ACCELERATION] * self.kind.acceleration_rpm2 or 1e6
        self.axis.move_to(
            (goal + (self._forgotten or 0) - self.kind.centre) * self._step_deg,
            max(speed_rpm, 0.01) * 6 / self._gearing,
            acceleration_rpm2 / 10 / self._gearing,
        )


class MilliBox(Mount):
    serial_port = True
    quirks = {
        "gim04": "It has a PH42 in its base, and a second tilt motor.",
        "overload": "Motor 1 has shut down and raises its hardware alert.",
        "single-turn": "Motor 1 was left in single-turn mode.",
    }
    _motors: dict[int, _Motor] = {}

    def power_cycle(self) -> None:
        for motor in self._motors.values():
            motor.restart()

    def session(self) -> Session:
        return _Bus(self)

    def answer(self, number: int, body: bytes, intact: bool) -> tuple[int, bytes] | None:
        """The error byte and parameters of a status packet."""
        motor = self._fitted().get(number)
        if motor is None:
            return None
        if self.quirk_once("single-turn"):
            self._motors[1].eeprom[11] = 3
        error, parameters = self._do(motor, body[0], body[1:]) if intact else (_BAD_CRC, b"")
        return error | (_ALERT if number == 1 and self.quirk("overload") else 0), parameters

    def _fitted(self) -> dict[int, _Motor]:
        if not self._motors:
            pan, tilt = self.gimbal.pan, self.gimbal.tilt
            self._motors = {1: _Motor(_XH540, pan, 5), 2: _Motor(_XH540, tilt, 1)}
            if self.quirk("gim04"):
                self._motors |= {1: _Motor(_PH42, pan, 2), 3: _Motor(_XH540, tilt, 1, 3)}
            if self.gimbal.power_cycles:
                self.power_cycle()
        return self._motors

    @staticmethod
    def _do(motor: _Motor, instruction: int, parameters: bytes) -> tuple[int, bytes]:
        match instruction, len(parameters):
            case 1, 0:
                return 0, motor.read(0, 2) + motor.read(6, 1)
            case 2, 4:
                address, size = struct.unpack("<HH", parameters)
                return (0, motor.read(address, size)) if address + size <= 1024 else (_ACCESS, b"")
            case 3, size if size > 2:
                return motor.write(int.from_bytes(parameters[:2], "little"), parameters[2:]), b""
            case 8, 0:
                motor.restart()
                return 0, b""
        return _UNKNOWN, b""


class _Bus(Session):
    def __init__(self, gimbal: MilliBox) -> None:
        self._gimbal, self._pending = gimbal, b""

    def idle(self) -> Iterator[bytes]:
        # A motor drops a packet that pauses.
        self._pending = b""
        return iter(())

    def feed(self, data: bytes) -> Iterator[bytes]:
        self._pending += data
        while packet := self._next_packet():
            body = packet[7:-2].replace(b"\xff\xff\xfd\xfd", b"\xff\xff\xfd")
            with self._gimbal.lock:
                status = self._gimbal.answer(packet[4], body, _crc(packet[:-2]) == packet[-2:])
            if status:
                body = bytes([0x55, status[0]]) + status[1]
                body = body.replace(b"\xff\xff\xfd", b"\xff\xff\xfd\xfd")
                start = _HEADER + struct.pack("<BH", packet[4], len(body) + 2) + body
                yield start + _crc(start)

    def _next_packet(self) -> bytes:
        while (start := self._pending.find(_HEADER)) >= 0:
            rest = self._pending = self._pending[start:]
            end = 7 + int.from_bytes(rest[5:7], "little")
            if len(rest) >= 7 and not 10 <= end <= _MAX_PACKET_BYTES:
                self._pending = rest[1:]
            elif len(rest) < end:
                return b""
            else:
                self._pending = rest[end:]
                return rest[:end]
        self._pending = self._pending[-3:]
        return b""


MODEL = MilliBox
