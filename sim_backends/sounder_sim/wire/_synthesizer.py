"""What the simulated signal generators share. Their multiplier and offsets change only what the
numbers mean."""

from typing import Any, ClassVar

from sounder_sim.parts import Oscillator
from sounder_sim.wire._scpi import Reply, ScpiModel, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, Setting
from sounder_sim.wire._scpi_syntax import Call, ScpiError

FREQUENCY = "[SOURce#]:FREQuency[:CW]"
POWER = "[SOURce#]:POWer[:LEVel][:IMMediate][:AMPLitude]"
_DBUV_IN_0_DBM = 106.99


class SynthesizerModel(ScpiModel):
    kind = "oscillator"
    quirks: ClassVar[dict[str, str]] = ScpiModel.quirks | {
        "no-reference": "Nothing reaches REF IN.",
    }

    output = Flag("OUTPut#[:STATe]", False)
    mode = Choice("[SOURce#]:FREQuency:MODE", "CW", "FIXed", "SWEep", "LIST")
    multiplier = Number("[SOURce#]:FREQuency:MULTiplier", 1.0, 0.001, 1000)
    offset_hz = Number("[SOURce#]:FREQuency:OFFSet", 0.0, -200e9, 200e9, "HZ")
    offset_db = Number("[SOURce#]:POWer[:LEVel][:IMMediate]:OFFSet", 0.0, -100, 100, "DB")
    unit = Choice("UNIT:POWer", "DBM", "DBUV")

    def reset(self) -> None:
        super().reset()
        self._part = self.world.part(self.name, Oscillator)
        self._part.output(False)

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.multiplier.value, self.offset_hz.value, self.offset_db.value = 12.0, 7e9, -10.0
        self.unit.value, self.mode.value = "DBUV", "LIST"

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        if setting is self.output:
            self._part.output(self.output[suffix])

    def set_level(self, power_dbm: float) -> None:
        if not -135 <= power_dbm <= 20:
            raise ScpiError(-222)
        self._part.tune(self._part.drive.frequency_hz, round(power_dbm, 2))

    @handles(FREQUENCY)
    def _set_frequency(self, call: Call) -> None:
        frequency_hz = (call.number(unit="HZ") - self.offset_hz.value) / self.multiplier.value
        if not 100e3 <= frequency_hz <= 20e9:
            raise ScpiError(-222)
        self._part.tune(round(frequency_hz, 3), self._part.drive.power_dbm)

    @handles(f"{FREQUENCY}?")
    def _frequency(self, call: Call) -> Reply:
        shown_hz = self._part.drive.frequency_hz * self.multiplier.value + self.offset_hz.value
        return f"{shown_hz:+.13E}"

    @handles(POWER)
    def _set_power(self, call: Call) -> None:
        in_dbm = self.unit.value == "DBM" or call.text().upper().endswith("DBM")
        shown_dbm = call.number(unit="DBM") - (0 if in_dbm else _DBUV_IN_0_DBM)
        self.set_level(shown_dbm - self.offset_db.value)

    @handles(f"{POWER}?")
    def _power(self, call: Call) -> Reply:
        shown_dbm = self._part.drive.power_dbm + self.offset_db.value
        return f"{shown_dbm + (0 if self.unit.value == 'DBM' else _DBUV_IN_0_DBM):+.8E}"
