"""Keysight PNA-X."""

from sounder_sim.wire._analyser import HIGHEST_HZ, LOWEST_HZ, MAX_POINTS, AnalyserModel
from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag
from sounder_sim.wire._scpi_syntax import Call, ScpiError


class KeysightPna(AnalyserModel):
    identity = "Keysight Technologies,N5245B,{serial},A.15.75.19"
    options = '"010,200"'
    no_error = '+0,"No error"'
    suffixes = 1000
    first_trace, quote, cw_type = "CH1_S11_1", '"', "CW"

    sweep_type = Choice("SENSe#:SWEep:TYPE", "LINear", "LOGarithmic", "CW", "SEGMent")
    arbitrary = Flag("SENSe#:SEGMent:ARBitrary", False)
    own_bandwidths = Flag("SENSe#:SEGMent:BWIDth[:RESolution]:CONTrol", False)
    own_powers = Flag("SENSe#:SEGMent:POWer[:LEVel]:CONTrol", False)

    def reset(self) -> None:
        super().reset()
        self._mode = "CONT"
        self._segments: list[dict[str, float]] = []

    def _segment(self, call: Call) -> dict[str, float]:
        if call.suffixes[1] > len(self._segments):
            raise ScpiError(-114)
        return self._segments[call.suffixes[1] - 1]

    @handles("SENSe#:SEGMent:DELete:ALL")
    def _delete_segments(self, call: Call) -> None:
        self._segments.clear()
        if self.sweep_type.value == "SEGM":
            self.sweep_type.value = "LIN"

    @handles("SENSe#:SEGMent#:ADD")
    def _add_segment(self, call: Call) -> None:
        if call.suffixes[1] > len(self._segments) + 1 or len(self._segments) >= self.suffixes:
            raise ScpiError(-114)
        segment = {"start_hz": LOWEST_HZ, "stop_hz": HIGHEST_HZ, "points": 21, "on": False}
        self._segments.insert(call.suffixes[1] - 1, segment)

    @handles("SENSe#:SEGMent#:FREQuency:STARt")
    def _segment_start(self, call: Call) -> None:
        self._segment(call)["start_hz"] = self.start_hz.parse(call)

    @handles("SENSe#:SEGMent#:FREQuency:STOP")
    def _segment_stop(self, call: Call) -> None:
        self._segment(call)["stop_hz"] = self.stop_hz.parse(call)

    @handles("SENSe#:SEGMent#:SWEep:POINts")
    def _segment_points(self, call: Call) -> None:
        segment = self._segment(call)
        others = sum(each["points"] for each in self._segments if each is not segment)
        segment["points"] = call.integer(0, 1, MAX_POINTS - int(others))

    @handles("SENSe#:SEGMent#[:STATe]")
    def _segment_state(self, call: Call) -> None:
        self._segment(call)["on"] = call.flag()

    @handles("SENSe#:SWEep:MODE")
    def _set_mode(self, call: Call) -> None:
        mode = call.choice("HOLD", "CONTinuous", "SINGle")
        if mode == "HOLD":
            self.halt()
        elif self.sweep_type.value != "SEGM":
            self.sweep_as_set()
        else:
            first, *others = [segment for segment in self._segments if segment["on"]] or [{}]
            # The world repeats one sweep. Segments that overlap need the arbitrary mode.
            if not first or any(o != first or not self.arbitrary.value for o in others):
                raise ScpiError(-221, "the segment table")
            self.sweep(first["start_hz"], first["stop_hz"], int(first["points"]), 1 + len(others))
        self._mode = mode

    @handles("SENSe#:SWEep:MODE?")
    def _read_mode(self, call: Call) -> Reply:
        return "HOLD" if self._mode == "SING" and not self.is_busy() else self._mode

    @handles("CALCulate#:PARameter[:DEFine]:EXTended")
    def _define(self, call: Call) -> None:
        if call.string() in self.traces:
            raise ScpiError(-221, "duplicate measurement name")
        self.define(call.string(), call.text(1))

    @handles("CALCulate#:PARameter:MODify:EXTended")
    def _modify(self, call: Call) -> None:
        self.define(self.selected, call.text())

    @handles("CALCulate#:PARameter:MNUMber[:SELect]")
    def _select_by_number(self, call: Call) -> None:
        self.selected = list(self.traces)[call.integer(0, 1, len(self.traces)) - 1]

    @handles("CALCulate#:PARameter:MNUMber[:SELect]?")
    def _number(self, call: Call) -> Reply:
        if self.selected not in self.traces:
            raise ScpiError(-230)
        return f"+{list(self.traces).index(self.selected) + 1}"

    @handles("CALCulate#:DATA?")
    def _data(self, call: Call) -> Reply:
        call.choice("SDATA")
        if self.quirk_once("left-running"):
            self._mode = "CONT"
        return self.encode(self.measured())


MODEL = KeysightPna
