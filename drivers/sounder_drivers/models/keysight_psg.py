"""Keysight PSG (E8257D, E8267D), MXG and EXG signal generators.

Commands follow Keysight's programming guides, QCoDeS, PyMeasure and pyHegel.
"""

from sounder_ctl.base.errors import LinkError, RigError
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._scpi import on_off
from sounder_drivers.models._synthesizer import Synthesizer

_LOOPS = {
    0: "synthesizer",
    1: "10 MHz reference",
    2: "1 GHz reference",
    5: "sampler",
    6: "YIG loop",
}
_UNLEVELLED = 0x08


class KeysightPsg(Synthesizer):
    models = r"(E82[456]7|N51[78][1-3])[A-Z]"
    family = "a Keysight PSG, MXG or EXG"
    lock_query = ":STAT:QUES:FREQ:COND?"

    def problems(self) -> list[str]:
        found = super().problems()
        automatic, source, summary = self._link.ask_all(
            ":ROSC:SOUR:AUTO?", ":ROSC:SOUR?", ":STAT:QUES:COND?"
        )
        with self._link.parsing():
            # It falls back to its own reference without any fault.
            if self._source == "EXT" and replies.flag(automatic) and replies.word(source) != "EXT":
                found.append(f"{self.slot}: it sees no reference. Check the cable to its REF IN.")
            if replies.integer(summary) & _UNLEVELLED:
                found.append(f"{self.slot}: its output is unlevelled. Check its load and power.")
        return found

    def _choose_reference(self) -> bool:
        external = self._source == "EXT"
        if self._link.ask(":ROSC:SOUR:AUTO?", replies.flag) == external:
            return False
        self._link.command(f":ROSC:SOUR:AUTO {on_off(external)}")
        return True

    def _stop_modulation(self) -> None:
        try:
            self._link.command(":OUTP:MOD OFF")
        except RigError as error:
            # A unit with no modulation option lacks the command, and has nothing to stop.
            if isinstance(error, LinkError) or "-113" not in str(error):
                raise

    def _faults(self, reply: str) -> list[str]:
        bits = replies.integer(reply)
        return [f"its {loop} is unlocked" for bit, loop in _LOOPS.items() if bits >> bit & 1]


DRIVER = KeysightPsg
