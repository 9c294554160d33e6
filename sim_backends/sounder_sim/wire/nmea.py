"""A satellite receiver that streams NMEA 0183, ten times a second whatever the rig's speed."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from sounder_sim.parts import Position
from sounder_sim.wire._link import Session
from sounder_sim.wire._model import Model

_EVERY_S = 0.1


class Nmea(Model):
    kind = "position"
    serial_port = True
    quirks = {
        "no-fix": "Its fields are empty, and its RMC is void.",
        "spliced": "Before each good sentence comes one spliced from two, with east for west.",
        "no-leading-zeros": "Its degrees are not padded with zeros.",
        "rmc-only": "It sends no GGA.",
        "dead-reckoning": "It estimates a position that it has not measured.",
    }

    def session(self) -> Session:
        return _Stream(self)

    def report(self) -> bytes:
        fix = None if self.quirk("no-fix") else self.world.part(self.name, Position).fix()
        if fix is None:
            return _sentence("GPRMC,,V,,,,,,,,,,N") + _sentence("GPGGA,,,,,,0,00,99.99,,,,,,")
        now, pads = datetime.now(UTC), not self.quirk("no-leading-zeros")
        latitude = _angle(fix.latitude_deg, 2 * pads, "NS")
        place = f"{latitude},{_angle(fix.longitude_deg, 3 * pads, 'EW')}"
        quality, mode = "6E" if self.quirk("dead-reckoning") else "1A"
        utc = f"{now:%H%M%S}.{now.microsecond // 10_000:02}"
        height = "," if fix.altitude_m is None else f"{fix.altitude_m:.1f},M"
        sentences = [
            _sentence(f"GNRMC,{utc},A,{place},0.02,211.4,{now:%d%m%y},,,{mode}"),
            _sentence(f"GNGGA,{utc},{place},{quality},09,0.9,{height},-32.8,M,,"),
        ][: 1 if self.quirk("rmc-only") else 2]
        if self.quirk("spliced"):
            swapped = bytes.maketrans(b"EW", b"WE")
            sentences = [each.translate(swapped) + each[:25] + each for each in sentences]
        return b"".join(sentences)


class _Stream(Session):
    def __init__(self, receiver: Nmea) -> None:
        self._receiver, self._due_s = receiver, 0.0

    def feed(self, data: bytes) -> Iterable[bytes]:
        return self.idle()

    def idle(self) -> Iterable[bytes]:
        if time.monotonic() < self._due_s:
            return ()
        self._due_s = time.monotonic() + _EVERY_S
        return [self._receiver.report()]


def _sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def _angle(angle_deg: float, digits: int, hemispheres: str) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{int(degrees):0{digits}}{minutes:08.5f},{hemispheres[angle_deg < 0]}"


MODEL = Nmea
