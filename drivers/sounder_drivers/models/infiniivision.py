"""Keysight InfiniiVision X-Series oscilloscopes.

Commands follow the 2000 X and 4000 X Programmer's Guides, python-ivi and scopehal.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.pdp import Channel
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._keysight_scope import KeysightScope
from sounder_drivers.models._scope import SPARE_SAMPLES, Preamble

_RUNNING = 0x08
_MIDDLE = 1 << 15


class InfiniiVision(KeysightScope):
    models = r"(DSO|MSO|EDU)[ -]?X[ -]?[1-6]\d{3}[A-Z]|HD3\d\d[A-Z]*"
    family = "a Keysight InfiniiVision X-Series"
    max_samples = 2_000_000 - SPARE_SAMPLES
    sample_type = "<u2"
    word_format = 1
    _was_armed = False

    def _set_up(self, full_scale_v: float) -> float:
        link, options = self._link, self._options
        kind = "HRES" if options.high_resolution else "NORM"
        link.command(":STOP", ":TIM:MODE MAIN", f":ACQ:TYPE {kind}")
        ranges_v = dict.fromkeys(self._channels, full_scale_v)
        if options.trigger != "aux":
            ranges_v[options.trigger] = options.trigger_range_v
        for n, range_v in ranges_v.items():
            link.command(
                f":CHAN{n}:DISP ON",
                f":CHAN{n}:PROB 1",
                f":CHAN{n}:COUP DC",
                f":CHAN{n}:IMP FIFT",
                f":CHAN{n}:RANG {range_v:.9g}",
                f":CHAN{n}:OFFS 0",
            )
        link.command(
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR {'EXT' if options.trigger == 'aux' else f'CHAN{options.trigger}'}",
            ":TRIG:EDGE:SLOP POS",
            f":TRIG:EDGE:LEV {options.trigger_level_v:g}",
            ":TRIG:SWE NORM",
        )
        # Only models with a reference input know the command.
        if options.reference == "external":
            link.command(":TIM:REFC ON")
        # After a reset it sends 1000 unsigned bytes. Setting the points changes their mode.
        link.command(":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:UNS ON")
        link.command(":WAV:POIN MAX", ":WAV:POIN:MODE RAW")
        inputs = (f":CHAN{n}:IMP?" for n in self._channels)
        return self._watch_ranges(*inputs, ":ACQ:TYPE?", ":WAV:UNS?")

    def _set_sampling(self, rate_hz: float, points: int) -> tuple[float, int]:
        """It fills its memory at the highest rate it can, so every n-th sample is kept."""
        width_s = points / rate_hz
        # Its LEFT reference lies a division inside the screen, so the centre is used.
        self._link.command(":TIM:REF CENT", f":TIM:RANG {width_s:.9g}")
        (width,) = self._watch(":TIM:RANG?")
        with self._link.parsing():
            width_s = replies.number(width)
        self._link.command(f":TIM:POS {width_s / 2 - SPARE_SAMPLES / 4 / rate_hz:.12g}")
        own_hz = self._link.ask(":ACQ:SRAT?", replies.number)
        # It may round the position, so the record starts early by a part of the spare samples.
        usable_s = width_s - SPARE_SAMPLES / 2 / rate_hz
        kept_hz = own_hz / max(math.floor(own_hz / rate_hz * (1 + 1e-9)), 1)
        return kept_hz, math.floor(usable_s * kept_hz)

    def _start(self) -> None:
        # Reading the arm event clears it.
        self._link.ask_all(":STOP", "*OPC?", ":AER?", ":SING")
        self._was_armed = False

    def _has_finished(self) -> bool:
        """The run bit is also clear before it has armed."""
        armed, condition = self._link.ask_all(":AER?", ":OPER:COND?")
        with self._link.parsing():
            self._was_armed |= replies.flag(armed)
            return self._was_armed and not replies.integer(condition) & _RUNNING

    def _is_still_stopped(self) -> bool:
        self._was_armed = False
        armed, condition = self._link.ask_all(":AER?", ":OPER:COND?")
        with self._link.parsing():
            return not (replies.flag(armed) or replies.integer(condition) & _RUNNING)

    def _channel_of(self, codes: NDArray[Any], preamble: Preamble) -> Channel:
        if not codes.min():
            raise self._link.fail(
                "its capture has holes", "Use port 5025: the prompt on 5024 damages blocks."
            )
        signed = (codes ^ _MIDDLE).view(np.int16)
        return Channel(signed, preamble.scale_v, preamble.offset_v + _MIDDLE * preamble.scale_v)


DRIVER = InfiniiVision
