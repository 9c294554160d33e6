"""ROBOTIS Dynamixel protocol 2.0: packets, and the registers of the motors on one bus."""

import struct

from sounder_ctl.base.errors import RigError
from sounder_drivers.links.line import Line

_HEADER = b"\xff\xff\xfd\x00"
_MARK, _STUFFED = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"
_PING, _READ, _WRITE, _REBOOT, _STATUS = 0x01, 0x02, 0x03, 0x08, 0x55
_ALERT, _BAD_CRC = 0x80, 3
_ERRORS = {1: "it failed", 2: "unknown", 4: "out of range", 5: "wrong length", 6: "past a limit"}
_ABSENT_AFTER_S = 0.1


def crc16(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1) ^ 0x18005 if crc & 0x8000 else crc << 1
    return crc


def packet(motor: int, instruction: int, parameters: bytes = b"") -> bytes:
    body = (bytes([instruction]) + parameters).replace(_MARK, _STUFFED)
    start = _HEADER + struct.pack("<BH", motor, len(body) + 2) + body
    return start + struct.pack("<H", crc16(start))


def _framing(data: bytes) -> int:
    start = data.find(_HEADER)
    if start < 0 or len(data) < start + 7:
        return 0
    end = start + 7 + int.from_bytes(data[start + 5 : start + 7], "little")
    return end if len(data) >= end else 0


class Bus:
    def __init__(self, line: Line, title: str) -> None:
        self._line, self._title = line, title

    def ping(self, motor: int, required: bool) -> tuple[int, int] | None:
        """Its model number and firmware, or None if there is no such motor."""
        self._send(motor, _PING, b"", "ping")
        reply = (
            self._line.read(_framing) if required else self._line.listen(_framing, _ABSENT_AFTER_S)
        )
        if not reply:
            return None
        model, firmware = struct.unpack("<HB", self._parameters(motor, reply, 3, "ping"))
        return model, firmware

    def read(self, motor: int, address: int, size: int) -> bytes:
        return self._ask(motor, _READ, struct.pack("<HH", address, size), size, f"read {address}")

    def read_number(self, motor: int, address: int, size: int) -> int:
        return int.from_bytes(self.read(motor, address, size), "little", signed=size == 4)

    def write(self, motor: int, address: int, size: int, value: int) -> None:
        parameters = struct.pack("<H", address) + value.to_bytes(size, "little", signed=value < 0)
        self._ask(motor, _WRITE, parameters, 0, f"write {value} to {address}")

    def reboot(self, motor: int) -> None:
        self._ask(motor, _REBOOT, b"", 0, "reboot")

    def _ask(self, motor: int, instruction: int, parameters: bytes, size: int, what: str) -> bytes:
        self._send(motor, instruction, parameters, what)
        return self._parameters(motor, self._line.read(_framing), size, what)

    def _send(self, motor: int, instruction: int, parameters: bytes, what: str) -> None:
        if stray := self._line.drain():
            raise self._line.garbled(stray)
        self._line.write(packet(motor, instruction, parameters), f"motor {motor}: {what}")

    def _parameters(self, motor: int, reply: bytes, size: int, what: str) -> bytes:
        reply = reply[reply.find(_HEADER) :]
        intact = len(reply) >= 11 and crc16(reply[:-2]) == int.from_bytes(reply[-2:], "little")
        if not intact or (reply[4], reply[7]) != (motor, _STATUS):
            raise self._line.garbled(reply)
        body = reply[7:-2].replace(_STUFFED, _MARK)
        error, parameters = body[1], body[2:]
        if error & _ALERT:
            raise RigError(
                f"{self._title}: motor {motor} has shut down: overload, heat or a wrong supply. "
                "Free it, then switch it off and on."
            )
        if error == _BAD_CRC:
            raise self._line.fail(f'"{what}" did not reach motor {motor} intact')
        if error:
            reason = _ERRORS.get(error, "not allowed now")
            raise RigError(f'{self._title}: motor {motor} refused "{what}": {reason}.')
        if len(parameters) != size:
            raise self._line.garbled(reply)
        return parameters
