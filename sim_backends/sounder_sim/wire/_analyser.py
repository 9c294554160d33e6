"""What the simulated network analysers share. They have one channel, and extenders to 1.1 THz."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.instruments.kinds import SweepSettings
from sounder_sim.acquirers import Analyser
from sounder_sim.wire._scope import as_text
from sounder_sim.wire._scpi import Reply, ScpiModel, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, Setting, ladder
from sounder_sim.wire._scpi_syntax import Call, ScpiError, block

MAX_POINTS = 100_001
MAX_VALUES = 1 << 24
MAX_TRACES = 100
LOWEST_HZ, HIGHEST_HZ = 10e6, 1.1e12
_BANDWIDTHS = ladder((1, 1.5, 2, 3, 5, 7), up=True)
_NOT_A_NUMBER = 9.91e37


class AnalyserModel(ScpiModel):
    """The horns are on the ports that the table's `parameter` names. Other traces see nothing."""

    kind = "analyser"
    first_trace: ClassVar[str]
    quote: ClassVar[str]
    cw_type: ClassVar[str]
    sweep_type: Choice
    quirks: ClassVar[dict[str, str]] = ScpiModel.quirks | {
        "unmeasured-points": "One transfer has points that read 9.91e37.",
        "left-running": "Someone sets it sweeping during a transfer.",
    }

    start_hz = Number("[SENSe#]:FREQuency:STARt", 10e6, LOWEST_HZ, HIGHEST_HZ, "HZ", clamps=True)
    stop_hz = Number("[SENSe#]:FREQuency:STOP", 20e9, LOWEST_HZ, HIGHEST_HZ, "HZ", clamps=True)
    cw_hz = Number("[SENSe#]:FREQuency:CW", 1e9, LOWEST_HZ, HIGHEST_HZ, "HZ", clamps=True)
    points = Number("[SENSe#]:SWEep:POINts", 201, 1, MAX_POINTS, snap=round, clamps=True)
    shortest_time = Flag("[SENSe#]:SWEep:TIME:AUTO", True)
    bandwidth_hz = Number("[SENSe#]:BANDwidth[:RESolution]", 10e3, 1, 1e6, "HZ", snap=_BANDWIDTHS)
    averaging = Flag("[SENSe#]:AVERage[:STATe]", False)
    averages = Number("[SENSe#]:AVERage:COUNt", 1, 1, 1000, snap=round)
    correction = Flag("[SENSe#]:CORRection[:STATe]", False)
    power_dbm = Number("SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]", -10.0, -90, 20, "DBM")
    output = Flag("OUTPut#[:STATe]", False)
    trigger_source = Choice("TRIGger#[:SEQuence]:SOURce", "IMMediate", "EXTernal", "MANual")
    byte_order = Choice("FORMat:BORDer", "NORMal", "SWAPped")

    def reset(self) -> None:
        super().reset()
        self._part = self.world.part(self.name, Analyser)
        self._part.stop()
        self._part.output(False)
        self.traces, self.selected = {self.first_trace: "S11"}, self.first_trace
        self._format, self._sweeping = "ASC,0", False

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.averaging.value = self.correction.value = True
        self.trigger_source.value, self.sweep_type.value, self._format = "MAN", "LOG", "REAL,64"
        self.traces["Reverse"] = "S12"

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        if setting is self.output:
            self._part.output(self.output[suffix])
        if setting is self.start_hz:
            self.stop_hz.value = max(self.stop_hz.value, self.start_hz.value)
        if setting is self.stop_hz:
            self.start_hz.value = min(self.stop_hz.value, self.start_hz.value)

    def is_busy(self) -> bool:
        self._sweeping &= self.trigger_source.value != "IMM" or not self._part.is_done()
        return self._sweeping

    def sweep(self, start_hz: float, stop_hz: float, points: int, repeats: int) -> None:
        if points * repeats > MAX_VALUES:
            raise ScpiError(-225)
        # A converter's drive does not set what it radiates.
        driven = self.table.options.get("source_power_dbm") is not None
        power_dbm = self.world.rig.radio.tx_power_dbm if driven else self.power_dbm.value
        bandwidth_hz = self.bandwidth_hz.value
        self._part.arm(SweepSettings(start_hz, stop_hz, points, bandwidth_hz, power_dbm, repeats))
        self._sweeping = True

    def sweep_as_set(self, repeats: int = 1) -> None:
        points = int(self.points.value)
        if self.sweep_type.value == self.cw_type:
            self.sweep(self.cw_hz.value, self.cw_hz.value, 1, points * repeats)
        else:
            self.sweep(self.start_hz.value, self.stop_hz.value, points, repeats)

    def halt(self) -> None:
        self._part.stop()
        self._sweeping = False

    def measured(self) -> NDArray[np.complex64]:
        """Of the selected trace, with all its repeats end to end."""
        sweeps = self._part.sweeps()
        if sweeps is None or self.selected not in self.traces:
            raise ScpiError(-230)
        wired = str(self.table.options.get("parameter", "S21")).upper()
        return sweeps.s21.ravel() * np.complex64(self.traces[self.selected] == wired)

    def encode(self, values: NDArray[np.complex64]) -> Reply:
        parts = values.view(np.float32)
        if self.quirk_once("unmeasured-points"):
            parts[-2:] = _NOT_A_NUMBER
        if self._format == "ASC,0":
            return as_text(parts)
        order = "<" if self.byte_order.value == "SWAP" else ">"
        return block(parts.astype(f"{order}f{int(self._format[-2:]) // 8}").data)

    def define(self, name: str, parameter: str) -> None:
        parameter = parameter.strip("'\"").upper()
        if parameter not in [f"S{to}{of}" for to in "1234" for of in "1234"]:
            raise ScpiError(-224)
        if len(self.traces) >= MAX_TRACES:
            raise ScpiError(-225)
        self.traces[name] = parameter

    def known_trace(self, call: Call) -> str:
        if call.string() not in self.traces:
            raise ScpiError(-224, "no such trace")
        return call.string()

    @handles("FORMat[:DATA]")
    def _set_format(self, call: Call) -> None:
        if call.choice("ASCii", "REAL") == "ASC":
            self._format = "ASC,0"
        else:
            self._format = f"REAL,{call.choice('32', '64', index=1)}"

    @handles("FORMat[:DATA]?")
    def _read_format(self, call: Call) -> Reply:
        return self._format

    @handles("CALCulate#:PARameter:CATalog[:EXTended]?")
    def _catalog(self, call: Call) -> Reply:
        listed = ",".join(f"{name},{parameter}" for name, parameter in self.traces.items())
        return f"{self.quote}{listed}{self.quote}"

    @handles("CALCulate#:PARameter:SELect")
    def _select(self, call: Call) -> None:
        self.selected = self.known_trace(call)

    @handles("CALCulate#:PARameter:SELect?")
    def _selection(self, call: Call) -> Reply:
        return f"{self.quote}{self.selected}{self.quote}"

    @handles("CALCulate#:PARameter:DELete")
    def _delete(self, call: Call) -> None:
        del self.traces[self.known_trace(call)]

    @handles("[SENSe#]:SWEep:TIME?")
    def _sweep_time(self, call: Call) -> Reply:
        return f"{self.points.value / self.bandwidth_hz.value:.9g}"
