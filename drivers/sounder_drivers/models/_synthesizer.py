"""What the SCPI signal generators share, as local oscillators."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Literal

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Oscillator, Tone
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import VisaOptions
from sounder_drivers.models._scpi import ScpiInstrument

_SAME_HZ, _SAME_DB = 0.002, 0.011
_SCALING = ":FREQ?", ":FREQ:MULT?", ":FREQ:OFFS?", ":POW?", ":POW:OFFS?"


class SynthesizerOptions(VisaOptions):
    reference: Literal["external", "internal"] = "external"


class Synthesizer(ScpiInstrument, Oscillator):
    lock_query: ClassVar[str]

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, SynthesizerOptions)
        super().__init__(slot, self._options)
        self._source = "EXT" if self._options.reference == "external" else "INT"

    @abstractmethod
    def _choose_reference(self) -> bool:
        """Select it, and say whether that changed anything."""

    @abstractmethod
    def _stop_modulation(self) -> None: ...

    @abstractmethod
    def _faults(self, reply: str) -> list[str]:
        """From the reply to `lock_query`."""

    def _greet(self, identity: Identity) -> Identity:
        self._link.command("*CLS", ":UNIT:POW DBM")
        return self._with_options(identity)

    def tune(self, frequency_hz: float, power_dbm: float) -> Tone:
        link = self._link
        restarted = self._choose_reference()
        self._stop_modulation()
        if link.ask(":FREQ:MODE?", replies.word) not in ("CW", "FIX"):
            link.command(":FREQ:MODE CW")
            restarted = True
        # These change what the numbers mean, and leave the signal as it is.
        link.command(":FREQ:MULT 1", ":FREQ:OFFS 0", ":POW:OFFS 0")
        now = self.tone()
        if abs(now.power_dbm - power_dbm) > _SAME_DB:
            link.command(f":POW {power_dbm:.2f}")
        if abs(now.frequency_hz - frequency_hz) > _SAME_HZ:
            # In full: the converter multiplies any rounding.
            link.command(f":FREQ {frequency_hz:.3f}")
            restarted = True
        link.ask("*OPC?", replies.flag)
        self._watch(*_SCALING, ":FREQ:MODE?", ":OUTP?")
        return replace(self.tone(), restarted=restarted)

    def tone(self) -> Tone:
        *scaling, source, lock = self._link.ask_all(*_SCALING, ":ROSC:SOUR?", self.lock_query)
        with self._link.parsing():
            shown_hz, multiplier, offset_hz, shown_dbm, offset_db = map(replies.number, scaling)
            if not multiplier:
                raise ValueError("the multiplier is zero")
            locked = replies.word(source) == self._source and not self._faults(lock)
        return Tone((shown_hz - offset_hz) / multiplier, shown_dbm - offset_db, locked)

    def output(self, on: bool) -> None:
        self._switch_output(":OUTP", on)

    def problems(self) -> list[str]:
        faults = self._link.ask(self.lock_query, self._faults)
        return [f"{self.slot}: {fault}. Check the cable to its REF IN." for fault in faults]
