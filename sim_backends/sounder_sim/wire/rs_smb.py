"""Rohde & Schwarz SMB100A, to 20 GHz."""

from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag
from sounder_sim.wire._scpi_syntax import Call
from sounder_sim.wire._synthesizer import SynthesizerModel


class RsSmb(SynthesizerModel):
    identity = "Rohde&Schwarz,SMB100A,1406.6000k03/{serial},3.1.19.15-3.50.124.73"
    options = "SMB-B120"

    reference = Choice("[SOURce#]:ROSCillator:SOURce", "INTernal", "EXTernal")
    reference_frequency = Choice("[SOURce#]:ROSCillator:EXTernal:FREQuency", "10MHZ", "5MHZ")
    modulation = Flag("[SOURce#]:MODulation[:ALL][:STATe]", False)

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.reference.value, self.reference_frequency.value = "EXT", "5MHZ"

    @handles("[SOURce#]:POWer:POWer")
    def _set_connector_level(self, call: Call) -> None:
        self.set_level(call.number(unit="DBM"))

    @handles("[SOURce#]:POWer:POWer?")
    def _connector_level(self, call: Call) -> Reply:
        return f"{self._part.drive.power_dbm:g}"

    @handles("SYSTem:ERRor:STATic?")
    def _present_faults(self, call: Call) -> Reply:
        missing = self.quirk("no-reference") or self.reference_frequency.value != "10MHZ"
        if (missing and self.reference.value == "EXT") or not self._part.locked:
            return '50,"External reference out of range or disconnected"'
        return self.no_error

    @handles("STATus:QUEStionable:CONDition?")
    def _summary(self, call: Call) -> Reply:
        """It uses no bit of this register."""
        return "0"

    @handles("SYSTem:ERRor:ALL?")
    def _all_errors(self, call: Call) -> Reply:
        return self.all_errors(call)


MODEL = RsSmb
