"""Rohde & Schwarz RTO."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_sim.wire._scope import MAX_POINTS, Record, ScopeModel, Trigger, as_text
from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, Setting, ladder
from sounder_sim.wire._scpi_syntax import Call, ScpiError

_DIVISIONS = 10
_EXTERNAL_INPUT = 5
_RATES = ladder((1, 2, 2.5, 4, 5), up=True)


class RsRto(ScopeModel):
    identity = "Rohde&Schwarz,RTO,1329.7002k44/{serial},4.70.1.0"
    options = "B4"
    steps = 253 * 256
    suffixes = _EXTERNAL_INPUT

    shown = Flag("CHANnel#:STATe", False)
    range_v = Number("CHANnel#:RANGe", 0.5, 0.01, 10, "V")
    position = Number("CHANnel#:POSition", 0.0, -5, 5)
    offset_v = Number("CHANnel#:OFFSet", 0.0, -10, 10, "V")
    coupling = Choice("CHANnel#:COUPling", "DCLimit", "DC", "AC")
    decimation = Choice("CHANnel#[:WAVeform]:TYPE", "SAMPle", "PDETect", "HRESolution", "RMS")
    arithmetic = Choice("CHANnel#[:WAVeform]:ARIThmetics", "OFF", "ENVelope", "AVERage")
    width_s = Number("TIMebase:RANGe", 1e-7, 250e-12, 500, "S")
    reference_percent = Number("TIMebase:REFerence", 50.0, 0, 100)
    position_s = Number("TIMebase:HORizontal:POSition", 0.0, -500, 500, "S")
    roll = Choice("TIMebase:ROLL:ENABle", "AUTO", "OFF")
    keeps = Choice("ACQuire:POINts:AUTO", "RESolution", "RECLength")
    rate_hz = Number("ACQuire:SRATe", 10e9, 2, 20e9, snap=_RATES)
    count = Number("ACQuire:COUNt", 1, 1, 16_777_215, snap=round)
    segmented = Flag("ACQuire:SEGMented:STATe", False)
    high_definition = Flag("HDEFinition:STATe", False)
    reference = Choice("SENSe:ROSCillator:SOURce", "INTernal", "EXTernal")
    reference_hz = Number("SENSe:ROSCillator:EXTernal:FREQuency", 10e6, 1e6, 20e6, "HZ")
    sweep = Choice("TRIGger#:MODE", "AUTO", "NORMal", "FREerun")
    trigger_source = Choice("TRIGger#:SOURce", "CHANnel#", "EXTernanalog")
    trigger_type = Choice("TRIGger#:TYPE", "EDGE", "ANEDge", "GLITch")
    slope = Choice("TRIGger#:EDGE:SLOPe", "POSitive", "NEGative", "EITHer")
    external_slope = Choice("TRIGger#:ANEDge:SLOPe", "POSitive", "NEGative")
    byte_order = Choice("FORMat:BORDer", "LSBFirst", "MSBFirst")
    with_times = Flag("EXPort:WAVeform:INCXvalues", False)
    multichannel = Flag("EXPort:WAVeform:MULTichannel", False)
    logging = Flag("EXPort:WAVeform:DLOGging", False)
    display_updates = Flag("SYSTem:DISPlay:UPDate", False)

    def reset(self) -> None:
        super().reset()
        self.shown[1] = True
        self._format = "ASC,0"
        self._levels_v: dict[int, float] = {}
        self._points = 1000

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.with_times.value = self.logging.value = True
        self._format, self.byte_order.value, self.position[1] = "INT,8", "MSBF", 2.0
        self.start(free_running=True)

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        if setting is self.width_s and self.keeps.value == "RECL":
            self.rate_hz.value = _RATES(self._points / self.width_s.value)
        if setting in (self.width_s, self.rate_hz):
            self._points = min(round(self.width_s.value * self.rate_hz.value), MAX_POINTS)

    def is_busy(self) -> bool:
        return self.is_acquiring() and not self._free_running

    def planned(self) -> Record:
        rate_hz, share = self.rate_hz.value, self.reference_percent.value / 100
        lead = round(share * self._points - self.position_s.value * rate_hz)
        fine = self.decimation[1] == "HRES" or self.high_definition.value
        return Record(rate_hz, self._points, lead, fine)

    def trigger(self) -> Trigger:
        source, auto = self.trigger_source.value, self.sweep.value != "NORM"
        number = _EXTERNAL_INPUT if source == "EXT" else int(source[-1])
        return Trigger("aux" if source == "EXT" else number, self._levels_v.get(number, 0.0), auto)

    def vertical(self, channel: int) -> tuple[float, float]:
        range_v = self.range_v[channel]
        return range_v, self.offset_v[channel] - self.position[channel] * range_v / _DIVISIONS

    def is_shown(self, channel: int) -> bool:
        return self.shown[channel]

    @handles("FORMat[:DATA]")
    def _set_format(self, call: Call) -> None:
        kind = call.choice("ASCii", "REAL", "INTeger")
        form = f"{kind},{call.integer(1) if len(call.parameters) > 1 else 0}"
        # One that it lacks yields text, with no error.
        self._format = form if form in ("REAL,32", "INT,8", "INT,16") else "ASC,0"

    @handles("FORMat[:DATA]?")
    def _read_format(self, call: Call) -> Reply:
        return self._format

    @handles("TRIGger#:LEVel#[:VALue]")
    def _set_level(self, call: Call) -> None:
        self._levels_v[call.suffixes[1]] = call.number(unit="V")

    @handles("TRIGger#:LEVel#[:VALue]?")
    def _level(self, call: Call) -> Reply:
        return f"{self._levels_v.get(call.suffixes[1], 0.0):g}"

    @handles("TIMebase:DIVisions?")
    def _divisions(self, call: Call) -> Reply:
        return str(_DIVISIONS)

    @handles("CHANnel#:SCALe?")
    def _scale(self, call: Call) -> Reply:
        return f"{self.range_v[call.suffix] / _DIVISIONS:.12g}"

    @handles("ACQuire:POINts[:VALue]")
    def _set_points(self, call: Call) -> None:
        self.rate_hz.value = _RATES(call.integer(0, 1000, MAX_POINTS) / self.width_s.value)
        self.changed(self.rate_hz, 1)

    @handles("ACQuire:POINts[:VALue]?")
    def _read_points(self, call: Call) -> Reply:
        return str(self._points)

    @handles("ACQuire:CURRent?")
    def _completed(self, call: Call) -> Reply:
        return str(int(self._taken is not None and not self.is_acquiring()))

    @handles("SINGle", "RUNSingle")
    def _single(self, call: Call) -> None:
        self.start()

    @handles("RUN", "RUNContinous")
    def _run(self, call: Call) -> None:
        self.start(free_running=True)

    @handles("STOP")
    def _stop(self, call: Call) -> None:
        self.stop()

    @handles("STATus:OPERation:CONDition?")
    def _condition(self, call: Call) -> Reply:
        return str(0x10 * self.looks_running())

    @handles("DIAGnostic:SERVice:WFAModel?")
    def _model(self, call: Call) -> Reply:
        return "RTO1044"

    @handles("SYSTem:ERRor:ALL?")
    def _all_errors(self, call: Call) -> Reply:
        return self.all_errors(call)

    @handles("CHANnel#[:WAVeform]:DATA:HEADer?")
    def _header(self, call: Call) -> Reply:
        record = self.record()
        stop_s = record.start_s + record.points / record.rate_hz
        return f"{record.start_s:.12g},{stop_s:.12g},{record.points},1"

    @handles("CHANnel#[:WAVeform]:DATA[:VALues]?")
    def _data(self, call: Call) -> Reply:
        if self.logging.value:
            raise ScpiError(-221, "data logging is on")
        return self.transfer(call.suffix, lambda codes: self._encode(call.suffix, codes))

    def _encode(self, channel: int, codes: NDArray[np.int16]) -> Reply:
        order = "<" if self.byte_order.value == "LSBF" else ">"
        if self._format == "INT,8":
            return self.block_of((codes >> 8).astype(np.int8))
        if self._format == "INT,16":
            return self.block_of(codes.astype(f"{order}i2"))
        height_v, centre_v = self.vertical(channel)
        values: NDArray[Any] = codes * np.float32(height_v / self.steps) + np.float32(centre_v)
        if self.with_times.value:
            record = self.record()
            times_s = record.start_s + np.arange(len(values)) / record.rate_hz
            values = np.column_stack((times_s, values)).ravel()
        if self._format == "ASC,0":
            return as_text(values)
        return self.block_of(values.astype(f"{order}f4", copy=False))


MODEL = RsRto
