"""A satellite receiver shared through gpsd."""

import json
import re
from typing import Any

from pydantic import Field

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Fix, PositionSource
from sounder_drivers.links.line import Framing, ending
from sounder_drivers.models._line import LineInstrument, NetworkOptions

# Dead reckoning and simulation, in a report's `status`.
_UNMEASURED = (5, 8)


class Options(NetworkOptions):
    timeout_s: float = Field(5.0, gt=0, le=600)
    device: str = Field(
        "", pattern=r"^[\w./:@\\\[\]-]{0,120}$", description="If gpsd has several receivers"
    )


def _up_to(report_class: str) -> Framing:
    return ending(rb'\{"class": ?"%b"[^\n]*\n' % re.escape(report_class).encode())


class Gpsd(LineInstrument, PositionSource):
    terminator = "\n"
    usual_port = 2947

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, Options)
        super().__init__(slot, self._options)

    def connect(self) -> Identity:
        self._line.open()
        version = self._last(self._line.read(_up_to("VERSION")))
        watch: dict[str, object] = {"enable": True, "json": True}
        if self._options.device:
            watch["device"] = self._options.device
        self._line.send(f"?WATCH={json.dumps(watch, separators=(',', ':'))};")
        self._line.read(_up_to("WATCH"))
        return Identity("gpsd", "receiver", firmware=str(version.get("release", ""))[:40])

    def fix(self) -> Fix | None:
        # What has piled up is from where the cart used to be.
        self._line.drain()
        heard = self._line.listen(_up_to("TPV"), self._options.timeout_s)
        if not heard:
            # Silence is either gpsd without a receiver, or a dead link.
            self._line.send("?VERSION;")
            self._line.read(_up_to("VERSION"))
            return None
        report = self._last(heard)
        latitude_deg, longitude_deg = _number(report, "lat", 90), _number(report, "lon", 180)
        measured = report.get("mode") in (2, 3) and report.get("status") not in _UNMEASURED
        if not measured or latitude_deg is None or longitude_deg is None:
            return None
        # Before release 3.20 the height above sea level was `alt`.
        altitude_m = _number(report, "altMSL" if "altMSL" in report else "alt", 1e6)
        return Fix(latitude_deg, longitude_deg, altitude_m if report["mode"] == 3 else None)

    def problems(self) -> list[str]:
        if self.fix():
            return []
        return ["It has no fix. Check that gpsd has a receiver, with a view of the sky."]

    def _last(self, heard: bytes) -> dict[str, Any]:
        line = heard[:-1].rpartition(b"\n")[2]
        try:
            report = json.loads(line)
        except (ValueError, RecursionError):
            report = None
        if not isinstance(report, dict):
            raise self._line.garbled(line)
        return report


def _number(report: dict[str, Any], key: str, limit: float) -> float | None:
    value: Any = report.get(key)
    return float(value) if type(value) in (int, float) and abs(value) <= limit else None


DRIVER = Gpsd
