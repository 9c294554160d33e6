"""Keysight PSG E8257D, to 20 GHz."""

from typing import ClassVar

from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Flag
from sounder_sim.wire._scpi_syntax import Call, ScpiError
from sounder_sim.wire._synthesizer import SynthesizerModel


class KeysightPsg(SynthesizerModel):
    identity = "Agilent Technologies, E8257D, {serial}, C.06.27"
    options = "520,1EU,UNT"
    no_error = '+0,"No error"'
    quirks: ClassVar[dict[str, str]] = SynthesizerModel.quirks | {
        "no-modulation": "It has no modulation option, and so no :OUTP:MOD.",
        "unlevelled": "Its output cannot reach the level that is set.",
    }

    automatic_reference = Flag("[SOURce#]:ROSCillator:SOURce:AUTO", True)
    modulation = Flag("OUTPut#:MODulation[:STATe]", True)

    @handles("OUTPut#:MODulation[:STATe]")
    def _set_modulation(self, call: Call) -> None:
        if self.quirk("no-modulation"):
            raise ScpiError(-113)
        self.modulation.value = call.flag()

    @handles("[SOURce#]:ROSCillator:SOURce?")
    def _reference(self, call: Call) -> Reply:
        return "EXT" if self.automatic_reference.value and not self.quirk("no-reference") else "INT"

    @handles("STATus:QUEStionable:FREQuency:CONDition?")
    def _unlocked_loops(self, call: Call) -> Reply:
        return f"+{0 if self._part.locked else 0x03}"

    @handles("STATus:QUEStionable:CONDition?")
    def _summary(self, call: Call) -> Reply:
        return f"+{0x08 * self.quirk('unlevelled') | 0x20 * (not self._part.locked)}"

    @handles("DIAGnostic[:CPU]:INFOrmation:OPTions:DETail?")
    def _option_details(self, call: Call) -> Reply:
        return f'"{self.options}"'


MODEL = KeysightPsg
