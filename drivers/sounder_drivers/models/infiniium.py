"""Keysight Infiniium oscilloscopes.

Commands follow the Infiniium 9000 and 90000 Programmer's References, IQTools and QCoDeS.
"""

import re

from sounder_ctl.instruments.base import Identity
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import ErrorQueue
from sounder_drivers.models._keysight_scope import KeysightScope
from sounder_drivers.models._scope import MAX_SAMPLES, SPARE_SAMPLES
from sounder_drivers.models._scpi import on_off


def _memory_depth(text: str) -> int:
    limits = re.fullmatch(r"1,<numeric>[^:]+:([^,]+)", text.strip('"'))
    if not limits:
        raise ValueError(f"{text[:40]!a} is not a range")
    return replies.integer(limits[1])


class Infiniium(KeysightScope):
    models = r"(DSO|MSO|DSA)(-?[SVZ] ?\d{3}|[ -]?X? ?[89]\d{3,4})[A-Z]+|(MXR|EXR|UXR)\d+[A-Z]*"
    family = "a Keysight Infiniium"
    error_queue = ErrorQueue(":SYST:ERR? STR")
    sample_type = "<i2"
    word_format = 2

    def _greet(self, identity: Identity) -> Identity:
        self._link.command("*CLS", ":SYST:HEAD OFF")
        depth = self._link.ask(":ACQ:POIN:TESTLIMITS?", _memory_depth)
        usable = min(depth - SPARE_SAMPLES, MAX_SAMPLES)
        self.max_samples = self._options.max_samples or usable
        return self._with_options(identity)

    def _set_up(self, full_scale_v: float) -> float:
        link, options = self._link, self._options
        mode = "HRES" if options.high_resolution else "RTIM"
        link.command(":STOP", f":ACQ:MODE {mode}", ":ACQ:AVER OFF", ":ACQ:INT OFF")
        for n in self._channels:
            link.command(
                f":CHAN{n}:DISP ON",
                f":CHAN{n}:INP DC50",
                f":CHAN{n}:RANG {full_scale_v:.9g}",
                f":CHAN{n}:OFFS 0",
            )
        source = "AUX" if options.trigger == "aux" else f"CHAN{options.trigger}"
        if source != "AUX":
            span_v = options.trigger_range_v
            link.command(f":{source}:INP DC50", f":{source}:RANG {span_v:g}", f":{source}:OFFS 0")
        link.command(
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR {source}",
            ":TRIG:EDGE:SLOP POS",
            f":TRIG:LEV {source},{options.trigger_level_v:g}",
            ":TRIG:SWE TRIG",
        )
        link.command(f":TIM:REFC {on_off(options.reference == 'external')}")
        link.command(":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:STR OFF")
        inputs = (f":CHAN{n}:INP?" for n in self._channels)
        return self._watch_ranges(*inputs, ":ACQ:MODE?", ":ACQ:AVER?", ":TIM:REFC?")

    def _set_sampling(self, rate_hz: float, points: int) -> tuple[float, int]:
        self._link.command(f":ACQ:SRAT {rate_hz:.12g}", f":ACQ:POIN {points}")
        rate_hz, points = self._read_sampling(":ACQ:SRAT?", ":ACQ:POIN?")
        # With the screen as long as the record, its left edge is the record's first sample.
        self._link.command(":TIM:REF LEFT", f":TIM:RANG {points / rate_hz:.9g}", ":TIM:POS 0")
        return rate_hz, points

    def _start(self) -> None:
        # Reading the done flag clears it. `:DIG` would block until a trigger, and a raw socket
        # has no way to interrupt it.
        self._link.ask_all(":STOP", "*OPC?", ":ADER?", ":SING")

    def _has_finished(self) -> bool:
        return self._link.ask(":ADER?", replies.flag)

    def _is_still_stopped(self) -> bool:
        return not self._link.ask(":ADER?", replies.flag)


DRIVER = Infiniium
