"""Keysight InfiniiVision 4000 X-Series. It picks its own rate, to fill its memory."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_sim.wire._keysight_scope import KeysightScope
from sounder_sim.wire._scope import Record, Trigger
from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, Setting, ladder
from sounder_sim.wire._scpi_syntax import Call

_MEMORY_POINTS, _SCREEN_POINTS = 2_000_000, 62_500
_RATES = ladder((1, 1.25, 2, 2.5, 5), up=False)
_FASTEST_HZ = 2.5e9


class InfiniiVision(KeysightScope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 4104A,{serial},07.50.2021102830"
    no_error = '+0,"No error"'
    steps = 65_536
    left_edge = 0.1
    format_numbers: ClassVar[dict[str, int]] = {"BYTE": 0, "WORD": 1, "ASC": 4}
    quirks: ClassVar[dict[str, str]] = KeysightScope.quirks | {
        "holes": "One block has samples that were never acquired.",
    }

    time_mode = Choice("TIMebase:MODE", "MAIN", "WINDow", "XY", "ROLL")
    external_clock = Flag("TIMebase:REFClock", False)
    mode = Choice("ACQuire:TYPE", "NORMal", "AVERage", "HRESolution", "PEAK")
    probe = Number("CHANnel#:PROBe", 10.0, 0.1, 10_000)
    coupling = Choice("CHANnel#:COUPling", "DC", "AC")
    impedance = Choice("CHANnel#:IMPedance", "ONEMeg", "FIFTy")
    sweep = Choice("TRIGger:SWEep", "AUTO", "NORMal")
    trigger_source = Choice("TRIGger[:EDGE]:SOURce", "CHANnel#", "EXTernal", "LINE")
    level_v = Number("TRIGger[:EDGE]:LEVel", 0.0, -8, 8, "V")
    unsigned = Flag("WAVeform:UNSigned", True)
    points_mode = Choice("WAVeform:POINts:MODE", "NORMal", "MAXimum", "RAW")
    points = Number("WAVeform:POINts", 1000, 100, 4 * _MEMORY_POINTS, snap=round)

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.unsigned.value, self.offset_v[1], self.time_reference.value = False, 0.3, "RIGH"
        self.start(free_running=True)

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        if setting is self.points and self.points.value > _SCREEN_POINTS:
            self.points_mode.value = "MAX"

    def planned(self) -> Record:
        rate_hz = min(_RATES(_MEMORY_POINTS / self.width_s.value), _FASTEST_HZ)
        points = round(rate_hz * self.width_s.value)
        return Record(rate_hz, points, self.lead(rate_hz, points), self.mode.value == "HRES")

    def trigger(self) -> Trigger:
        source = self.trigger_source.value
        wired = int(source[-1]) if source.startswith("CHAN") else source.replace("EXT", "aux")
        return Trigger(wired, self.level_v.value, self.sweep.value == "AUTO")

    def _stride(self) -> int:
        most = min(self.points.value, _SCREEN_POINTS if self.points_mode.value == "NORM" else 1e9)
        return max(-(-self.record().points // int(most)), 1)

    def encode(self, codes: NDArray[np.int16]) -> Reply:
        # Unsigned 0 is a hole, 1 is clipped low and all ones are clipped high.
        words = np.maximum(codes[:: self._stride()].view(np.uint16) ^ 0x8000, 1)
        if self.quirk_once("holes"):
            words[len(words) // 2 :: 1000] = 0
        words ^= 0 if self.unsigned.value else 0x8000
        if self.data_format.value == "BYTE":
            return self.block_of((words >> 8).astype(np.uint8), 8)
        return self.block_of(words.astype(self.word_type("u"), copy=False), 8)

    @handles("WAVeform:POINts?")
    def _points(self, call: Call) -> str:
        return str(-(-self.record().points // self._stride()))

    @handles("WAVeform:PREamble?")
    def _preamble(self, call: Call) -> Reply:
        middle = (128 if self.data_format.value == "BYTE" else 32_768) * self.unsigned.value
        step_s = self._stride() / self.record().rate_hz
        fields = self.preamble(int(self._points(call)), step_s, middle)
        return ",".join(field if field.startswith("-") else f"+{field}" for field in fields)

    @handles("ACQuire:SRATe?")
    def _rate(self, call: Call) -> Reply:
        return f"{self.planned().rate_hz:+.5E}"

    @handles("OPERegister:CONDition?")
    def _condition(self, call: Call) -> Reply:
        return f"+{0x08 * self.looks_running()}"


MODEL = InfiniiVision
