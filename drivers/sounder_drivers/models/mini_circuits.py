"""Mini-Circuits programmable attenuators with Ethernet (RCDAT, RC4DAT), over Telnet."""

import re

from pydantic import Field

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Attenuator
from sounder_ctl.schema.rig import AttenuatorTable
from sounder_drivers.models._line import LineInstrument, NetworkOptions

_SAME_DB = 0.005
# RCDAT-6000-90, RC4DAT-6G-95: the top frequency in MHz or GHz, then the range.
_MODEL = re.compile(r"-([0-9]{1,5})(G?)-([0-9]{1,3})")


class Options(NetworkOptions):
    channel: int | None = Field(None, ge=1, le=16, description="Of a multi-channel model")


class MiniCircuits(LineInstrument, Attenuator):
    terminator = "\r\n"
    usual_port = 23

    def __init__(self, slot: Slot) -> None:
        options = read_options(slot, Options)
        super().__init__(slot, options)
        assert isinstance(slot.table, AttenuatorTable)
        self._channel, self._steps_db = options.channel, slot.table.steps_db
        self._model = ""
        self._set_db: float | None = None

    def connect(self) -> Identity:
        self._set_db = None
        self._line.open()
        model = self._line.ask(":MN?")
        if model == "0":
            raise self._refusal("it wants a password. Turn that off in Mini-Circuits' software.")
        self._model = self._line.match(r"MN=([!-~]+)", model)[1]
        serial = self._line.match(r"SN=([!-~]+)", self._ask(":SN?"))[1]
        firmware = self._ask(":FIRMWARE?")
        self._read_db()
        return Identity("Mini-Circuits", self._model, serial, firmware)

    def set(self, attenuation_db: float) -> None:
        # The range is checked here because some attenuators wrap past it, to full gain.
        named = _MODEL.search(self._model)
        range_db = float(named[3]) if named else max(self._steps_db)
        if not 0 <= attenuation_db <= range_db:
            raise self._refusal(
                f"{attenuation_db:g} dB is outside its range, 0 to {range_db:g} dB. "
                "Correct steps_db."
            )
        if self._set_db is None:
            # A sequence left running would move it under us. Not every model has these.
            for command in (":HOP:MODE:OFF", ":SWEEP:MODE:OFF"):
                self._line.ask(command)
        self._set_db = None
        value = f"{attenuation_db:.2f}"
        command = f":CHAN:{self._channel}:SETATT:{value}" if self._channel else f":SETATT={value}"
        status = self._line.match("[012]", self._ask(command))[0]
        read_db = self._read_db()
        if status != "1" or abs(read_db - attenuation_db) > _SAME_DB:
            raise self._refusal(
                f"set to {attenuation_db:g} dB, it went to {read_db:g} dB. "
                "Make steps_db fit its range and step size."
            )
        self._set_db = attenuation_db

    def verify(self) -> None:
        read_db = self._read_db()
        if self._set_db is not None and abs(read_db - self._set_db) > _SAME_DB:
            raise self._line.fail(
                f"it has gone from {self._set_db:g} to {read_db:g} dB",
                "Check its power, and that no other program drives it.",
            )

    def problems(self) -> list[str]:
        named, radio = _MODEL.search(self._model), self.slot.rig.radio
        if not named:
            return []
        problems = []
        top_hz = int(named[1]) * (1e9 if named[2] else 1e6)
        needed_hz = radio.if_hz + radio.occupied_band_hz[1] - radio.frequency_hz
        if needed_hz > top_hz:
            problems.append(
                f"The {self._model} stops at {top_hz / 1e9:g} GHz, and the IF reaches "
                f"{needed_hz / 1e9:g} GHz. Use a wider model."
            )
        if max(self._steps_db) > int(named[3]):
            problems.append(f"The {self._model} stops at {named[3]} dB. Shorten steps_db.")
        return problems

    def _read_db(self) -> float:
        readings = [self._line.number(word) for word in self._ask(":ATT?").split(" ") if word]
        if not readings or min(readings) < 0:
            raise self._line.garbled(str(readings))
        if (self._channel is None and len(readings) > 1) or (self._channel or 1) > len(readings):
            raise self._refusal(f"it has {len(readings)} channels. Give the one in use as channel.")
        return readings[(self._channel or 1) - 1]

    def _ask(self, command: str) -> str:
        reply = self._line.ask(command)
        if reply.startswith("-99"):
            raise self._line.fail(
                f'it did not recognize "{command}"', "Check the link, and channel."
            )
        return reply


DRIVER = MiniCircuits
