"""Rohde & Schwarz ZNA."""

from sounder_sim.wire._analyser import AnalyserModel
from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number
from sounder_sim.wire._scpi_syntax import Call, ScpiError


class RsZnb(AnalyserModel):
    identity = "Rohde-Schwarz,ZNA43-4Port,{serial},2.90"
    options = "ZNA-K8"
    first_trace, quote, cw_type = "Trc1", "'", "POIN"

    sweep_type = Choice("[SENSe#]:SWEep:TYPE", "LINear", "LOGarithmic", "POINt", "CW")
    count = Number("[SENSe#]:SWEep:COUNt", 1, 1, 100_000, snap=round)
    continuous = Flag("INITiate#:CONTinuous", True)

    def reset(self) -> None:
        super().reset()
        self._repeats = 1

    @handles("CALCulate#:PARameter:SDEFine")
    def _define(self, call: Call) -> None:
        self.define(call.string(), call.string(1))
        self.selected = call.string()

    @handles("INITiate#[:IMMediate]")
    def _start(self, call: Call) -> None:
        if self.continuous.value:
            raise ScpiError(-221, "it is not in single sweep mode")
        self.sweep_as_set(int(self.count.value))
        self._repeats = int(self.count.value)

    def _history(self, call: Call, first: int, last: int) -> Reply:
        call.choice("SDATa")
        if self.quirk_once("left-running"):
            self.continuous.value = True
        return self.encode(self.measured().reshape(self._repeats, -1)[first - 1 : last].ravel())

    @handles("CALCulate#:DATA?")
    def _data(self, call: Call) -> Reply:
        return self._history(call, self._repeats, self._repeats)

    @handles("CALCulate#:DATA:NSWeep:FIRSt?")
    def _earlier_data(self, call: Call) -> Reply:
        first = call.integer(1, 1, self._repeats)
        last = call.integer(2, first, self._repeats) if len(call.parameters) > 2 else first
        return self._history(call, first, last)

    @handles("SYSTem:ERRor:ALL?")
    def _all_errors(self, call: Call) -> Reply:
        return self.all_errors(call)


MODEL = RsZnb
