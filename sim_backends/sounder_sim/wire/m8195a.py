"""Keysight M8195A. The world hears channel 1, and gets the code that its samples really hold."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_sim.parts import CodeSource
from sounder_sim.wire._code_recovery import RecoveredCode, recover_code
from sounder_sim.wire._scpi import Reply, ScpiModel, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, Setting
from sounder_sim.wire._scpi_syntax import Call, ScpiError

MAX_MEMORY_SAMPLES = 1 << 27
MAX_TABLE_ENTRIES = 1 << 16
_INTERNAL_SAMPLES = 262_144
_NOMINAL_V = 0.5
_CHANNELS = {"SING": "1", "DUAL": "14", "MARK": "1", "DCM": "12", "DCD": "12", "FOUR": "1234"}
_FIRST_ENTRY, _LAST_ENTRY, _MARKERS_ON = 1 << 28, 1 << 30, 1 << 24


@dataclass
class _Segment:
    signal: NDArray[np.int8]
    markers: NDArray[np.int8]
    name: str = ""
    markers_on: bool = True


@dataclass(frozen=True)
class _Entry:
    segment: _Segment
    repeats: int
    markers_on: bool


class M8195A(ScpiModel):
    kind = "awg"
    identity = "Keysight Technologies, M8195A, {serial}, 4.0.0.0-2"
    quirks: ClassVar[dict[str, str]] = ScpiModel.quirks | {
        "no-reference": "Nothing reaches REF CLK IN.",
        "no-sequencer": "Option SEQ is not fitted.",
        "coarse-rate": "The DAC rate moves in steps of 10 MHz.",
    }

    dac_mode = Choice(
        "INSTrument:DACMode", "SINGle", "DUAL", "FOUR", "MARKer", "DCDuplicate", "DCMarker"
    )
    divider = Choice("INSTrument:MEMory:EXTended:RDIVider", "DIV1", "DIV2", "DIV4")
    memory = Choice("TRACe#:MMODe", "INTernal", "EXTended")
    rate_hz = Number("[SOURce]:FREQuency:RASTer", 64e9, 53.76e9, 65e9, "HZ")
    reference = Choice("[SOURce]:ROSCillator:SOURce", "AXI", "EXTernal", "INTernal")
    reference_range = Choice("[SOURce]:ROSCillator:RANGe", "RANG1", "RANG2")
    reference_hz = Number("[SOURce]:ROSCillator:FREQuency", 100e6, 10e6, 17e9, "HZ")
    function = Choice("[SOURce]:FUNCtion:MODE", "ARBitrary", "STSequence", "STSCenario")
    amplitude_v = Number("[SOURce]:VOLTage#[:LEVel][:IMMediate][:AMPLitude]", 0.5, 0.075, 1, "V")
    offset_v = Number("[SOURce]:VOLTage#[:LEVel][:IMMediate]:OFFSet", 0.0, -1.0, 3.7, "V")
    output = Flag("OUTPut#[:STATe]", False)
    continuous = Flag("INITiate:CONTinuous[:STATe]", True)
    gated = Flag("INITiate:GATE[:STATe]", False)
    selected = Number("TRACe#:SELect", 1, 1, 1 << 24, snap=round)
    first_entry = Number("[SOURce]:STABle:SEQuence:SELect", 0, 0, (1 << 24) - 2, snap=round)
    dynamic = Flag("[SOURce]:STABle:DYNamic[:STATe]", False)

    def reset(self) -> None:
        super().reset()
        self._part = self.world.part(self.name, CodeSource)
        self.memory[1] = "EXT"
        self.segments: dict[tuple[int, int], _Segment] = {}
        self._table: dict[int, tuple[int, ...]] = {}
        self._playing: list[_Entry] = []
        self._code: RecoveredCode | None = None
        self._accepted_modes = self._modes()
        self._part.stop()
        self._part.output(False)

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.dac_mode.value, self.divider.value, self.continuous.value = "FOUR", "DIV4", False
        self.rate_hz.value, self.amplitude_v[1], self.offset_v[1] = 60e9, 0.1, 0.3
        self._accepted_modes = self._modes()

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        if setting is self.rate_hz:
            step_hz = 10e6 if self.quirk("coarse-rate") else 10e3
            self.rate_hz.value = round(self.rate_hz.value / step_hz) * step_hz
        if setting is self.output and suffix == 1:
            self._part.output(self.output[1])
        if setting in (self.rate_hz, self.reference):
            self._play()
        elif setting in (self.output, self.amplitude_v) and self._code:
            self._part.adjust(marker_every=self._marker_every(), level_db=self._level_db())

    def message_ended(self) -> None:
        """Mode, divider and memories are judged together, and put back if they conflict."""
        if (modes := self._modes()) == self._accepted_modes:
            return
        extended = sum(self.memory[int(n)] == "EXT" for n in _CHANNELS[self.dac_mode.value])
        if self._playing or extended > int(self.divider.value[-1]):
            self.report(ScpiError(-221, "DAC mode, memory modes and divider"))
            self.dac_mode.value, self.divider.value, *memories = self._accepted_modes
            for channel, memory in enumerate(memories, 1):
                self.memory[channel] = memory
        else:
            self._accepted_modes = modes
            self.segments.clear()

    def _modes(self) -> list[str]:
        return [self.dac_mode.value, self.divider.value, *(self.memory[n] for n in range(1, 5))]

    def _divider(self, channel: int) -> int:
        return int(self.divider.value[-1]) if self.memory[channel] == "EXT" else 1

    def _granularity(self, channel: int) -> int:
        return 256 // self._divider(channel) if self.memory[channel] == "EXT" else 128

    def _has_markers(self, channel: int) -> bool:
        return channel == 1 and self.dac_mode.value in ("MARK", "DCM")

    def _segment(self, channel: int, number: int) -> _Segment:
        if (channel, number) not in self.segments:
            raise ScpiError(-222, "no such segment")
        return self.segments[channel, number]

    def _require_stopped(self) -> None:
        if self._playing:
            raise ScpiError(-221, "the instrument is running")

    @handles("*OPT?")
    def list_options(self, call: Call) -> Reply:
        return "004,16G" if self.quirk("no-sequencer") else "004,16G,SEQ"

    @handles("[SOURce]:ROSCillator:SOURce:CHECk?")
    def _has_reference(self, call: Call) -> Reply:
        source = call.choice("EXTernal", "AXI", "INTernal")
        return str(int(source != "EXT" or not self.quirk("no-reference")))

    @handles("STATus:QUEStionable:FREQuency:CONDition?")
    def _clock_faults(self, call: Call) -> Reply:
        wrong = self.quirk("no-reference") or self.reference_hz.value != self._wired_reference_hz()
        return str(int(self.reference.value == "EXT" and wrong))

    def _wired_reference_hz(self) -> float:
        return self.reference_hz.value if "reference_hz" in self.table.options else 10e6

    @handles("STATus:OPERation:RUN:CONDition?")
    def _running(self, call: Call) -> Reply:
        channels = _CHANNELS[self.dac_mode.value] if self._playing else ""
        return str(sum(1 << (int(channel) - 1) for channel in channels))

    @handles("TRACe#:DEFine")
    def _define(self, call: Call) -> None:
        channel, number, length = call.suffix, call.integer(0, 1, 1 << 24), call.integer(1, 1)
        granularity, extended = self._granularity(channel), self.memory[channel] == "EXT"
        self._require_stopped()
        if str(channel) not in _CHANNELS[self.dac_mode.value] or (channel, number) in self.segments:
            raise ScpiError(-221, "the channel is unused, or the segment exists")
        if number > 1 and self.quirk("no-sequencer"):
            raise ScpiError(-241, "option SEQ")
        if length % granularity or length < (5 * granularity if extended else granularity):
            raise ScpiError(-222, f"the length must be a multiple of {granularity}")
        used = sum(len(segment.signal) for segment in self.segments.values())
        if used + length > MAX_MEMORY_SAMPLES or (not extended and length > _INTERNAL_SAMPLES):
            raise ScpiError(-225)
        fill = call.integer(2, -128, 127) if len(call.parameters) > 2 else 0
        markers = np.zeros(length * self._has_markers(channel), np.int8)
        self.segments[channel, number] = _Segment(np.full(length, fill, np.int8), markers)

    @handles("TRACe#:DATA")
    def _load(self, call: Call) -> None:
        segment, start = self._segment(call.suffix, call.integer(0)), call.integer(1)
        data, width = np.frombuffer(call.block(2), np.int8), 1 + self._has_markers(call.suffix)
        if len(data) % width or start % (2 * self._granularity(call.suffix)):
            raise ScpiError(-222, "the offset must be a multiple of twice the granularity")
        if (stop := start + len(data) // width) > len(segment.signal):
            raise ScpiError(-223)
        segment.signal[start:stop] = data[::width]
        if width == 2:
            segment.markers[start:stop] = data[1::2]

    @handles("TRACe#:DATA?")
    def _read_back(self, call: Call) -> Reply:
        self._require_stopped()
        segment, start = self._segment(call.suffix, call.integer(0)), call.integer(1)
        count = call.integer(2, 1, min(len(segment.signal) - start, 1 << 20))
        return ",".join(map(str, segment.signal[start : start + count].tolist()))

    @handles("TRACe#:DELete")
    def _delete(self, call: Call) -> None:
        self._require_stopped()
        self._segment(call.suffix, call.integer())
        del self.segments[call.suffix, call.integer()]

    @handles("TRACe#:DELete:ALL")
    def _delete_all(self, call: Call) -> None:
        self._require_stopped()
        for channel, number in list(self.segments):
            if channel == call.suffix or self.memory[channel] == self.memory[call.suffix] == "EXT":
                del self.segments[channel, number]

    @handles("TRACe#:CATalog?")
    def _catalog(self, call: Call) -> Reply:
        own = sorted((n, len(s.signal)) for (c, n), s in self.segments.items() if c == call.suffix)
        return ",".join(f"{number},{length}" for number, length in own) or "0,0"

    @handles("TRACe#:NAME")
    def _name(self, call: Call) -> None:
        if len(call.string(1)) > 32:
            raise ScpiError(-223)
        self._segment(call.suffix, call.integer(0)).name = call.string(1)

    @handles("TRACe#:NAME?")
    def _read_name(self, call: Call) -> Reply:
        return f'"{self._segment(call.suffix, call.integer()).name}"'

    @handles("TRACe#:MARKer")
    def _enable_markers(self, call: Call) -> None:
        self._segment(call.suffix, int(self.selected.value)).markers_on = call.flag()

    @handles("[SOURce]:STABle:RESet")
    def _reset_table(self, call: Call) -> None:
        self._table.clear()

    @handles("[SOURce]:STABle:DATA")
    def _set_entry(self, call: Call) -> None:
        if self.quirk("no-sequencer"):
            raise ScpiError(-241, "option SEQ")
        index = call.integer(0, 0, MAX_TABLE_ENTRIES - 1)
        self._table[index] = tuple(call.integer(word) for word in range(1, 7))

    @handles("ABORt#")
    def _abort(self, call: Call) -> None:
        self._playing, self._code = [], None
        self._part.stop()

    @handles("INITiate:IMMediate#", "INITiate")
    def _start(self, call: Call) -> None:
        if self._playing:
            return
        if self.function.value == "ARB":
            segment = self._segment(1, int(self.selected.value))
            self._playing = [_Entry(segment, 1, segment.markers_on)]
        else:
            self._playing = self._sequence()
        first = self._playing[0].segment.signal
        loops = self.continuous.value and not self.gated.value and not self.dynamic.value
        alike = all(np.array_equal(entry.segment.signal, first) for entry in self._playing)
        self._code = recover_code(first) if loops and alike else None
        self._play()

    def _sequence(self) -> list[_Entry]:
        entries: list[_Entry] = []
        while words := self._table.get(int(self.first_entry.value) + len(entries)):
            control, _, repeats, number, start, end = words
            starts = bool(control & _FIRST_ENTRY)
            if starts == bool(entries) or not repeats or (start, end) != (0, 0xFFFF_FFFF):
                break
            entries.append(_Entry(self._segment(1, number), repeats, bool(control & _MARKERS_ON)))
            if control & _LAST_ENTRY:
                return entries
        raise ScpiError(-221, "the sequence table is not valid")

    def _play(self) -> None:
        if code := self._code:
            rate_hz = self.rate_hz.value / self._divider(1)
            chip_rate_hz, if_hz = rate_hz / code.samples_per_chip, rate_hz * code.cycles_per_sample
            self._part.play(code.chips, chip_rate_hz, if_hz, self._marker_every(), self._level_db())

    def _level_db(self) -> float:
        peak = int(self._playing[0].segment.signal.max()) or 1
        return 20 * math.log10(self.amplitude_v[1] / _NOMINAL_V * abs(peak) / 127)

    def _marker_every(self) -> float | None:
        """In code periods, at the output that the table says is wired. None unless it is even."""
        output = 4 if self.table.options.get("marker_output") == 4 else 3
        if not (self._code and self._has_markers(1) and self.output[output]):
            return None
        rises, position = [], 0
        for entry in self._playing:
            high = (entry.segment.markers >> (output - 3) & 1).astype(bool) & entry.markers_on
            own = np.flatnonzero(high & ~np.roll(high, 1))
            if own.size * entry.repeats > MAX_TABLE_ENTRIES:
                return None
            if own.size:
                starts = position + len(high) * np.arange(entry.repeats)
                rises += np.add.outer(starts, own).ravel().tolist()
            position += len(high) * entry.repeats
        if not rises or np.ptp(np.diff(rises, append=rises[0] + position)):
            return None
        return position / len(rises) / (len(self._code.chips) * self._code.samples_per_chip)


MODEL = M8195A
