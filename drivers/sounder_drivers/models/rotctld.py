"""Any rotator that Hamlib's `rotctld` serves."""

import re

from pydantic import Field

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Travel
from sounder_drivers.links.line import DECIMAL, ending
from sounder_drivers.models._line import Angles, LineGimbal, NetworkOptions

_REPORT = ending(rb"RPRT -?[0-9]+\r?\n")
# Hamlib's rig.h. The first three are faults of the link between rotctld and the rotator.
_LINK_CODES = {-5: "the rotator does not answer", -6: "an I/O error", -8: "a protocol error"}
_REFUSALS = {
    -1: "a bad parameter",
    -2: "a bad configuration",
    -4: "not implemented",
    -9: "rejected by the rotator",
    -11: "not available",
    -21: "beyond its limits",
}


class Options(NetworkOptions):
    timeout_s: float = Field(5.0, gt=0, le=600)
    resolution_deg: float = Field(0.01, ge=0, le=10, description="rotctld does not report it")
    wraps: bool = False


class Rotctld(LineGimbal):
    terminator = "\n"
    usual_port = 4533

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, Options)
        super().__init__(slot, self._options)
        self._travel: Travel | None = None

    def connect(self) -> Identity:
        self._line.open()
        self._line.send("\\dump_state")
        state = self._line.read(ending(rb"(done|RPRT -[0-9]+)\r?\n")).decode("latin-1")
        limits = dict(re.findall(r"(?m)^(m[a-z]+_(?:az|el))=(\S+)", state))
        low_az, high_az, low_el, high_el = (
            self._line.number(limits.get(key, state))
            for key in ("min_az", "max_az", "min_el", "max_el")
        )
        if low_az > high_az or low_el > high_el:
            raise self._line.garbled(state)
        options = self._options
        self._travel = Travel(
            (low_az, high_az), (low_el, high_el), options.resolution_deg, wraps=options.wraps
        )
        number = self._line.match(r"(?s)[0-9]+\s+([0-9]+)\s.*", state)[1]
        # Not every back end describes itself.
        self._line.send("+_")
        info = re.search(rb"Info: ([ -~]+)", self._line.read(_REPORT))
        return Identity("Hamlib", info[1].decode() if info else f"rotator {number}")

    def travel(self) -> Travel:
        if self._travel is None:
            raise self._line.fail("it is not connected", "")
        return self._travel

    def _start(self, target: Angles, pan_speed_deg_per_s: float | None) -> None:
        if pan_speed_deg_per_s is not None:
            raise self._refusal("rotctld has no speed setting, so it cannot scan.")
        travel = self.travel()
        pan_deg, tilt_deg = (
            min(max(angle_deg, low), high)
            for angle_deg, (low, high) in zip(
                target, (travel.pan_deg, travel.tilt_deg), strict=True
            )
        )
        self._command(f"P {pan_deg:.3f} {tilt_deg:.3f}", "set_pos")

    def _read(self) -> Angles:
        reply = self._command("p", "get_pos")
        found = self._line.match(rf"\s*Azimuth: ({DECIMAL})\s+Elevation: ({DECIMAL})\s*", reply)
        return float(found[1]), float(found[2])

    def _stop(self) -> None:
        self._command("S", "stop")

    def _command(self, command: str, name: str) -> str:
        """The extended form names the command in its reply, so one out of step is noticed."""
        self._line.send(f"+{command}")
        reply = self._line.read(_REPORT).decode("latin-1")
        found = self._line.match(rf"(?s)\s*{name}:(.*)RPRT (-?[0-9]{{1,4}})\s*", reply)
        code = int(found[2])
        if code in _LINK_CODES:
            raise self._line.fail(f"rotctld reports {_LINK_CODES[code]}")
        if code:
            raise self._refusal(f'it refused "{command}": {_REFUSALS.get(code, f"error {code}")}.')
        return found[1]


DRIVER = Rotctld
