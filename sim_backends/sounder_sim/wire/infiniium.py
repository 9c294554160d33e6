"""Keysight Infiniium S-Series."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_sim.wire._keysight_scope import KeysightScope
from sounder_sim.wire._scope import MAX_POINTS, Record, Trigger
from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, ladder
from sounder_sim.wire._scpi_syntax import Call, ScpiError

_RATES = ladder((1, 2, 2.5, 4, 5), up=True)
_BANDWIDTH_HZ = 2.5e9


class Infiniium(KeysightScope):
    identity = "KEYSIGHT TECHNOLOGIES,DSOS254A,{serial},06.74.01101"
    steps = 61_440
    left_edge = 0.0
    format_numbers: ClassVar[dict[str, int]] = {"ASC": 0, "BYTE": 1, "WORD": 2}
    quirks: ClassVar[dict[str, str]] = KeysightScope.quirks | {
        "text-in-preamble": "Fields of the preamble that should be numbers are words.",
    }

    headers = Flag("SYSTem:HEADer", False)
    inputs = Choice("CHANnel#:INPut", "DC", "DC50", "DCFifty", "AC")
    mode = Choice("ACQuire:MODE", "RTIMe", "HRESolution", "ETIMe", "PDETect", "SEGMented")
    averaging = Flag("ACQuire:AVERage", False)
    interpolation = Flag("ACQuire:INTerpolate", True)
    rate_hz = Number("ACQuire:SRATe[:ANALog]", 20e9, 10, 20e9, snap=_RATES, clamps=True)
    points = Number("ACQuire:POINts[:ANALog]", 1000, 16, MAX_POINTS, snap=round, clamps=True)
    external_clock = Flag("TIMebase:REFClock", False)
    sweep = Choice("TRIGger:SWEep", "AUTO", "TRIGgered", "SINGle")
    trigger_source = Choice("TRIGger:EDGE:SOURce", "CHANnel#", "AUX", "LINE")
    streaming = Flag("WAVeform:STReaming", False)

    def reset(self) -> None:
        super().reset()
        self._levels_v: dict[str, float] = {}
        self._told_completions = 0

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.headers.value = self.streaming.value = self.averaging.value = True
        self.offset_v[1], self.position_s.value = 0.3, 1e-3
        self.start(free_running=True)

    def labels_replies(self) -> bool:
        return self.headers.value

    def planned(self) -> Record:
        rate_hz, points = self.rate_hz.value, int(self.points.value)
        return Record(rate_hz, points, self.lead(rate_hz, points), self.mode.value == "HRES")

    def trigger(self) -> Trigger:
        source = self.trigger_source.value
        wired = int(source[-1]) if source.startswith("CHAN") else source.lower()
        return Trigger(wired, self._levels_v.get(source, 0.0), self.sweep.value == "AUTO")

    def _fineness(self) -> int:
        """Interpolation gives more points than were set."""
        return 2 if self.interpolation.value else 1

    def encode(self, codes: NDArray[np.int16]) -> Reply:
        if self._fineness() > 1:
            codes = np.repeat(codes, self._fineness())
        if self.data_format.value == "BYTE":
            return self.block_of((codes >> 8).astype(np.int8), streamed=self.streaming.value)
        words = codes.astype(self.word_type("i"), copy=False)
        return self.block_of(words, streamed=self.streaming.value)

    @handles("WAVeform:POINts?")
    def _points(self, call: Call) -> str:
        return str(self.record().points * self._fineness())

    @handles("WAVeform:PREamble?")
    def _preamble(self, call: Call) -> Reply:
        step_s = 1 / self.record().rate_hz / self._fineness()
        height_v, centre_v = self.vertical(int(self.source.value[-1]))
        fields = self.preamble(int(self._points(call)), step_s, 0)
        screen = self.width_s.value, self.record().start_s, height_v, centre_v
        fields += ["2", *(f"{value:.5E}" for value in screen)]
        fields += ['"1 JAN 2026"', '"00:00:00:00"', f'"DSOS254A:{self.serial}"']
        fields += ["0", "100", "2", "1", f"{_BANDWIDTH_HZ:.5E}", "0.0E+00"]
        if self.quirk("text-in-preamble"):
            fields[1], fields[10], fields[18], fields[20] = "RAW", "DC50", "RTIM", "SECOND"
        return ",".join(fields)

    @handles("ADER?")
    def _done_event(self, call: Call) -> Reply:
        self.is_acquiring()
        news, self._told_completions = self.completions > self._told_completions, self.completions
        return f"+{news:d}"

    @handles("RSTate?")
    def _run_state(self, call: Call) -> Reply:
        return "STOP" if not self.looks_running() else "RUN" if self._free_running else "SING"

    @handles("TRIGger:LEVel")
    def _set_level(self, call: Call) -> None:
        self._levels_v[call.choice("CHANnel#", "AUX")] = call.number(1, "V")

    @handles("TRIGger:LEVel?")
    def _level(self, call: Call) -> Reply:
        return f"{self._levels_v.get(call.choice('CHANnel#', 'AUX'), 0.0):.5E}"

    @handles("ACQuire:POINts:TESTLIMITS?")
    def _memory_limits(self, call: Call) -> Reply:
        return f"1,<numeric>16:{MAX_POINTS}"

    @handles("ACQuire:SRATe:TESTLIMITS?")
    def _rate_limits(self, call: Call) -> Reply:
        return "1,<numeric>1.00E+01:2.00E+10"

    @handles("ACQuire:BANDwidth:TESTLIMITS?")
    def _bandwidth_limits(self, call: Call) -> Reply:
        return f"1,<numeric>2.00E+07:{_BANDWIDTH_HZ:.2E}"

    @handles("ACQuire:BANDwidth?")
    def _bandwidth(self, call: Call) -> Reply:
        return f"{_BANDWIDTH_HZ:.2E}"

    @handles("ACQuire:BANDwidth")
    def _set_bandwidth(self, call: Call) -> None:
        if call.text().upper() != "AUTO" and call.number(unit="HZ") != _BANDWIDTH_HZ:
            raise ScpiError(-241, "no bandwidth filter")

    @handles("SYSTem:ERRor?")
    def next_error(self, call: Call) -> Reply:
        entry = str(super().next_error(call))
        with_text = call.parameters and call.choice("STRing", "NUMBer") == "STR"
        return entry if with_text else entry.partition(",")[0]


MODEL = Infiniium
