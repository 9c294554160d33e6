"""A QuickSyn FSW-0020. Like the real one, it ignores what it cannot do without a word."""

import re

from sounder_ctl.schema.rig import Device
from sounder_sim.parts import Oscillator
from sounder_sim.wire._model import LineModel
from sounder_sim.world import World

_UNITS_HZ = {"": 1e-3, "MLHZ": 1e-3, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
_NUMBER = r"([-+]?[0-9]{1,18}(?:\.[0-9]*)?)"
_MAX_COMMAND_BYTES = 63


class QuickSyn(LineModel):
    kind = "oscillator"
    serial_port = True
    quirks = {
        "worded-state": "It reports its output as ON or OFF, and ends replies in CR LF.",
        "fixed-level": "It lacks the level option, and ignores POW.",
        "no-reference": "Nothing is connected to its reference input.",
        "hot": "It is over its temperature limit.",
    }

    def __init__(self, name: str, table: Device, world: World) -> None:
        super().__init__(name, table, world)
        self._part = world.part(name, Oscillator)
        self._source, self._just_woke = "INT", True

    def power_cycle(self) -> None:
        self._source, self._just_woke = "INT", True

    def answer(self, line: str) -> bytes | None:
        if self._just_woke:
            self._just_woke = False
            self._part.tune(10e9, 13.0)
        if len(line) > _MAX_COMMAND_BYTES:
            return None
        command, worded = line.strip().upper(), self.quirk("worded-state")
        drive = self._part.drive
        replies = {
            "*IDN?": f"Phase Matrix,FSW-0020,{self.serial},0,300a",
            "FREQ?": str(round(drive.frequency_hz * 1000)),
            "POW?": f"{drive.power_dbm:.1f}",
            "OUTP:STAT?": ("OFF", "ON")[drive.on] if worded else str(int(drive.on)),
            "ROSC:SOUR?": self._source,
            "STAT?": f"{self._status():04X}",
            "DIAG:MEAS? 21": "61.2" if self.quirk("hot") else "38.9",
        }
        if command in replies:
            return replies[command].encode() + (b"\r\n" if worded else b"\n")
        self._set(command)
        return None

    def _set(self, command: str) -> None:
        drive = self._part.drive
        if found := re.fullmatch(rf"FREQ {_NUMBER} ?(MLHZ|[KMG]HZ|)", command):
            frequency_hz = round(float(found[1]) * _UNITS_HZ[found[2]], 3)
            if 0.5e9 <= frequency_hz <= 20e9:
                self._part.tune(frequency_hz, drive.power_dbm)
        elif found := re.fullmatch(rf"POW {_NUMBER}", command):
            if -10 <= float(found[1]) <= 13 and not self.quirk("fixed-level"):
                self._part.tune(drive.frequency_hz, round(float(found[1]), 1))
        elif found := re.fullmatch(r"OUTP:STAT (ON|OFF|1|0)", command):
            self._part.output(found[1] in ("ON", "1"))
        elif found := re.fullmatch(r"ROSC:SOUR (EXT|INT)", command):
            self._source = found[1]

    def _status(self) -> int:
        seen = not self.quirk("no-reference")
        unlocked = not self._part.locked or (self._source == "EXT" and not seen)
        return 0xA0 | seen | unlocked << 2 | self._part.drive.on << 3


MODEL = QuickSyn
