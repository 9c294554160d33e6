"""gpsd with one receiver, which reports ten times a second whatever the rig's speed."""

import json
import re
import time
from collections.abc import Iterable, Iterator
from typing import Any

from sounder_sim.parts import Position
from sounder_sim.wire._link import Session
from sounder_sim.wire._model import MAX_LINE_BYTES, Model

_EVERY_S = 0.1
_DEVICE = "simulated"


class Gpsd(Model):
    kind = "position"
    address_format = "{host}:{port}"
    quirks = {
        "no-fix": "Its reports have mode 1 and no position.",
        "no-receiver": "It answers, but has nothing to report.",
    }

    def session(self) -> Session:
        return _Client(self)

    def report(self) -> bytes:
        fix = None if self.quirk("no-fix") else self.world.part(self.name, Position).fix()
        if fix is None:
            return _line("TPV", device=_DEVICE, mode=1)
        place = {"lat": fix.latitude_deg, "lon": fix.longitude_deg, "altMSL": fix.altitude_m}
        return _line("SKY", device=_DEVICE, hdop=0.9) + _line(
            "TPV", device=_DEVICE, mode=3, **place
        )


class _Client(Session):
    def __init__(self, daemon: Gpsd) -> None:
        self._daemon, self._pending = daemon, b""
        self._greeted = self._watching = False
        self._due_s = 0.0

    def idle(self) -> Iterable[bytes]:
        if not self._greeted:
            self._greeted = True
            return [_version()]
        if (
            not self._watching
            or time.monotonic() < self._due_s
            or self._daemon.quirk("no-receiver")
        ):
            return ()
        self._due_s = time.monotonic() + _EVERY_S
        return [self._daemon.report()]

    def feed(self, data: bytes) -> Iterator[bytes]:
        *requests, pending = re.split(rb"[;\r\n]", self._pending + data)
        self._pending = pending[-MAX_LINE_BYTES:]
        for request in filter(None, requests):
            if request == b"?VERSION":
                yield _version()
            elif request.startswith(b"?WATCH="):
                self._watching = bool(re.search(rb'"json": ?true', request))
                devices = [] if self._daemon.quirk("no-receiver") else [{"path": _DEVICE}]
                yield _line("DEVICES", devices=devices)
                yield _line("WATCH", enable=True, json=self._watching)
            else:
                yield _line("ERROR", message="Unrecognized request")


def _version() -> bytes:
    return _line("VERSION", release="3.22", proto_major=3, proto_minor=14)


def _line(report_class: str, **keys: Any) -> bytes:
    return json.dumps({"class": report_class, **keys}, separators=(",", ":")).encode() + b"\r\n"


MODEL = Gpsd
