"""Keysight M8195A arbitrary waveform generator, hardware revision 2, playing on channel 1.

Commands follow its User's Guide (M8195-91040), Keysight's IQTools, pyarbtools and Qudi.
"""

import hashlib
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import CodeRequest, CodeSource, CodeState
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import VisaOptions
from sounder_drivers.models._code_waveform import CodeWaveform, DacLimits, plan_waveform
from sounder_drivers.models._scpi import ScpiInstrument

# IQTools doubles the guide's granularity of 256, citing a fault of the sequencer. A segment
# that the sequencer jumps to must last 257 vectors.
LIMITS = DacLimits((53.76e9, 65e9), 10e3, 512, 1280, 257 * 256)
_CHUNK_SAMPLES = 512_000
_RUNNING, _CLOCK_FAULTS, _OUTPUT = ":STAT:OPER:RUN:COND?", ":STAT:QUES:FREQ:COND?", ":OUTP1?"
_RATE, _NAME = ":FREQ:RAST?", ":TRAC1:NAME? 1"
# All that decides what is played, apart from the samples.
_MODES = (
    _RATE, ":INST:DACM?", ":TRAC1:MMOD?", ":INST:MEM:EXT:RDIV?", ":FUNC:MODE?", ":INIT:CONT?",
    ":ROSC:SOUR?", ":ROSC:FREQ?", ":TRAC1:SEL?", ":TRAC1:CAT?",
)  # fmt: skip
# Bits of a sequence table entry's control word.
_FIRST_ENTRY, _LAST_ENTRY, _MARKERS_ON = 1 << 28, 1 << 30, 1 << 24
_SOURCES = {"external": "EXT", "backplane": "AXI", "internal": "INT"}
_CHECK_REFERENCE = "Check the cable from the reference clock to REF CLK IN."
_NEEDS_SEQUENCER = (
    "one marker in a dilated period needs option SEQ. Without it, trigger the digitizer from a "
    "divider and set marker = false."
)


class Options(VisaOptions):
    timeout_s: float = Field(10.0, ge=0.01, le=600)
    amplitude_v: float = Field(0.5, ge=0.075, le=1.0, description="Peak to peak")
    reference: Literal["external", "backplane", "internal"] = "external"
    reference_hz: float = Field(10e6, ge=10e6, le=17e9)
    marker: bool = Field(True, description="False if something else triggers the digitizer")
    marker_output: Literal[3, 4] = 3
    marker_v: float = Field(1.0, ge=0.075, le=1.0, description="Peak to peak, centred on zero")


class M8195A(ScpiInstrument, CodeSource):
    models = "M8195A"
    family = "a Keysight M8195A"

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, Options)
        super().__init__(slot, self._options)
        self._source = _SOURCES[self._options.reference]
        self._has_sequencer = False

    def _greet(self, identity: Identity) -> Identity:
        identity = super()._greet(identity)
        self._has_sequencer = "SEQ" in identity.options
        return identity

    def play(self, request: CodeRequest) -> CodeState:
        if not self._options.marker:
            request = replace(request, marker_every=None)
        try:
            waveform = plan_waveform(request, LIMITS)
        except ValueError as error:
            raise RigError(f"{self.slot}: {error}. Change the [radio] table.") from None
        if request.marker_every and not self._has_sequencer:
            raise RigError(f"{self.slot}: {_NEEDS_SEQUENCER}")
        restarted = not self._is_playing(waveform)
        if restarted:
            self._watched = {}
            self._load(waveform)
        levels = self._set_levels(waveform)
        rate, *_, running, faults = self._watch(
            *_MODES, *levels, _NAME, _OUTPUT, _RUNNING, _CLOCK_FAULTS
        )
        with self._link.parsing():
            ratio = replies.number(rate) / waveform.rate_hz
            if replies.integer(faults):
                raise self._link.fail("its clock is not locked", _CHECK_REFERENCE)
            if not replies.integer(running) & 1:
                raise self._link.fail("it did not start", "Look at its Soft Front Panel.")
        return CodeState(request.chip_rate_hz * ratio, request.if_hz * ratio, restarted)

    def output(self, on: bool) -> None:
        self._switch_output(":OUTP1", on)

    def problems(self) -> list[str]:
        found = []
        if not self._has_reference():
            found.append(f"it sees no {self._options.reference} reference. {_CHECK_REFERENCE}")
        elif self._link.ask(_CLOCK_FAULTS, replies.integer):
            found.append(f"its clock is not locked. {_CHECK_REFERENCE}")
        marks = self.slot.name.startswith("rx.") and self._options.marker
        if marks and not self._has_sequencer:
            found.append(_NEEDS_SEQUENCER)
        return [f"{self.slot}: {problem}" for problem in found]

    def _explain_change(self, query: str, before: str, now: str) -> tuple[str, str]:
        if query == _CLOCK_FAULTS:
            return "its clock is not locked", _CHECK_REFERENCE
        return super()._explain_change(query, before, now)

    def _has_reference(self) -> bool:
        return self._link.ask(f":ROSC:SOUR:CHEC? {self._source}", replies.flag)

    def _fingerprint(self, waveform: CodeWaveform, modes: list[str]) -> str:
        """The first segment's name. Samples cannot be read back while they play, so this tells
        another process that they are all loaded, and that no mode has changed since."""
        options = self._options
        facts = (
            sorted(waveform.request.code), waveform.rate_hz + 0.0, waveform.samples_per_chip,
            str(waveform.cycles_per_sample), waveform.sequence(), options.marker_output,
            options.reference, options.reference_hz, modes,
        )  # fmt: skip
        return "pn_" + hashlib.sha256(repr(facts).encode()).hexdigest()[:24]

    def _is_playing(self, waveform: CodeWaveform) -> bool:
        running, *modes = self._link.ask_all(_RUNNING, *_MODES)
        with self._link.parsing():
            # Asking the name of a missing segment would get no reply.
            if not replies.integer(running) & 1 or replies.integer(modes[-1].split(",")[0]) != 1:
                return False
        return self._link.ask(_NAME, str).strip('"') == self._fingerprint(waveform, modes)

    def _load(self, waveform: CodeWaveform) -> None:
        link, marked = self._link, bool(waveform.request.marker_every)
        link.command(":OUTP1 OFF", ":ABOR")
        # Mode, memory and divider are coupled, and are accepted only together.
        link.command(
            f":INST:DACM {'MARK' if marked else 'SING'}",
            ":TRAC1:MMOD EXT",
            ":INST:MEM:EXT:RDIV DIV1",
        )
        link.command(":TRAC1:DEL:ALL")
        self._set_clock(waveform.rate_hz)
        sequence = waveform.sequence()
        segments = list(dict.fromkeys(marks for marks, _ in sequence))
        for number, marks in enumerate(segments, 1):
            self._load_segment(number, waveform, marks)
        link.command(":TRAC1:SEL 1")
        if marked:
            link.command(":STAB:RES")
            for index, (marks, repeats) in enumerate(sequence):
                control = _MARKERS_ON | _FIRST_ENTRY * (index == 0)
                control |= _LAST_ENTRY * (index == len(sequence) - 1)
                number = segments.index(marks) + 1
                link.command(f":STAB:DATA {index},{control},1,{repeats},{number},0,#hFFFFFFFF")
            link.command(":STAB:SEQ:SEL 0", ":STAB:DYN OFF")
        link.command(f":FUNC:MODE {'STS' if marked else 'ARB'}", ":INIT:GATE OFF", ":INIT:CONT ON")
        link.command(f':TRAC1:NAME 1,"{self._fingerprint(waveform, link.ask_all(*_MODES))}"')
        link.command(":INIT:IMM")
        link.ask("*OPC?", replies.flag)

    def _set_clock(self, rate_hz: float) -> None:
        if self._source == "EXT":
            reference_hz = self._options.reference_hz
            band = 1 if reference_hz <= 300e6 else 2
            self._link.command(f":ROSC:RANG RANG{band}", f":ROSC:FREQ {reference_hz:.12g}")
        if not self._has_reference():
            raise self._link.fail(
                f"it is not locked: it sees no {self._options.reference} reference",
                _CHECK_REFERENCE,
            )
        self._link.command(f":ROSC:SOUR {self._source}", f":FREQ:RAST {rate_hz:.15g}")
        self._link.ask("*OPC?", replies.flag)

    def _load_segment(self, number: int, waveform: CodeWaveform, marks: tuple[int, ...]) -> None:
        self._link.command(f":TRAC1:DEF {number},{waveform.samples}")
        for start in range(0, waveform.samples, _CHUNK_SAMPLES):
            count = min(_CHUNK_SAMPLES, waveform.samples - start)
            data = waveform.signal(start, count)
            if waveform.request.marker_every:
                # A marker byte follows each sample: bit 0 is output 3 and bit 1 output 4.
                high = waveform.marker(marks, start, count).view(np.int8)
                data = np.column_stack((data, high << (self._options.marker_output - 3)))
            self._link.send_block(f":TRAC1:DATA {number},{start},", data.tobytes())

    def _set_levels(self, waveform: CodeWaveform) -> list[str]:
        """Change only what differs, and return the queries that read it all back."""
        wanted = {":VOLT1": self._options.amplitude_v, ":VOLT1:OFFS": 0.0}
        if waveform.request.marker_every:
            output = self._options.marker_output
            wanted |= {f":VOLT{output}": self._options.marker_v, f":VOLT{output}:OFFS": 0.0}
            wanted[f":OUTP{output}"] = 1
        queries = [f"{header}?" for header in wanted]
        now = self._link.ask_all(*queries)
        with self._link.parsing():
            for (header, value), reply in zip(wanted.items(), now, strict=True):
                if abs(replies.number(reply) - value) > 1e-3:
                    self._link.command(f"{header} {value:g}")
        return queries


DRIVER = M8195A
