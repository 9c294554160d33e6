"""A Mini-Circuits RCDAT attenuator's Telnet port, or an RC4DAT's if its table names a channel."""

import math
import re
from collections.abc import Iterable

from sounder_ctl.schema.rig import Device
from sounder_sim.parts import Attenuator
from sounder_sim.wire._link import Session
from sounder_sim.wire._model import LineModel
from sounder_sim.world import World

_STEP_DB = 0.25


class MiniCircuits(LineModel):
    kind = "attenuator"
    address_format = "{host}:{port}"
    quirks = {
        "wraps": "A setting past its maximum wraps round towards full gain, and reports success.",
        "6-ghz": "It is the model that stops at 6 GHz.",
        "coarse-steps": "It rounds to 3 dB steps, and reports success.",
        "password": "It answers 0 to everything, for want of a password.",
    }

    def __init__(self, name: str, table: Device, world: World) -> None:
        super().__init__(name, table, world)
        self._part = world.part(name, Attenuator)
        self._range_db = max(90, math.ceil(self._part.steps_db[-1]))
        channel = table.options.get("channel")
        self._channel = channel if isinstance(channel, int) else 0
        self._others_db = [float(self._range_db)] * (max(4, self._channel) if self._channel else 1)

    def session(self) -> Session:
        return _Telnet(super().session())

    def answer(self, line: str) -> bytes:
        reply = "0" if self.quirk("password") else self._do(line.strip().lstrip(":").upper())
        return f"{reply}\r\n".encode()

    def _do(self, command: str) -> str:
        band = "6000" if self.quirk("6-ghz") else "8000"
        model = f"RC{len(self._others_db) if self._channel else ''}DAT-{band}-{self._range_db}"
        setter = r"CHAN:([0-9]{1,2}):SETATT:" if self._channel else r"()SETATT="
        if found := re.fullmatch(setter + r"(-?[0-9]{1,9}(?:\.[0-9]*)?)", command):
            return self._set(int(found[1] or 1), float(found[2]))
        self._others_db[max(self._channel, 1) - 1] = self._part.setting_db
        replies = {
            "MN?": f"MN={model}",
            "SN?": f"SN={self.serial}",
            "FIRMWARE?": "C9",
            "ATT?": " ".join(str(float(each)) for each in self._others_db),
            "HOP:MODE:OFF": "1",
            "SWEEP:MODE:OFF": "1",
        }
        return replies.get(command, f"-99 Unrecognized Command. Model: {model} SN={self.serial}")

    def _set(self, channel: int, wanted_db: float) -> str:
        if wanted_db < 0 or not 1 <= channel <= len(self._others_db):
            return "0"
        if self.quirk("wraps"):
            wanted_db %= self._range_db + _STEP_DB
        step_db = 3.0 if self.quirk("coarse-steps") else _STEP_DB
        setting_db = min(round(wanted_db / step_db) * step_db, self._range_db)
        self._others_db[channel - 1] = setting_db
        if channel == max(self._channel, 1):
            self._part.set(setting_db)
            # A solid-state attenuator has settled before it replies.
            self.clock.sleep(self._part.SWITCH_S)
        return "2" if wanted_db > self._range_db else "1"


class _Telnet(Session):
    """It greets with a lone line feed."""

    def __init__(self, lines: Session) -> None:
        self._lines, self._greeting = lines, [b"\n"]

    def idle(self) -> Iterable[bytes]:
        greeting, self._greeting = self._greeting, []
        return greeting

    def feed(self, data: bytes) -> Iterable[bytes]:
        return self._lines.feed(data)


MODEL = MiniCircuits
