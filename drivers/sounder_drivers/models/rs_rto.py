"""Rohde & Schwarz RTO and RTP oscilloscopes.

Commands follow R&S's rsrtx package and examples, scopehal and QCoDeS. Samples come as volts,
because public drivers disagree on how its raw codes scale.
"""

from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._scope import Preamble, Scope

_MEASURING = 0x10
_EXTERNAL_INPUT = 5


def read_header(text: str) -> Preamble:
    start, stop, length, values_per_sample = text.split(",")
    start_s, points = replies.number(start), replies.integer(length)
    if replies.integer(values_per_sample) != 1 or points < 1:
        raise ValueError("it holds no samples, or several values for each")
    return Preamble(points, (replies.number(stop) - start_s) / points, start_s)


class RsRto(Scope):
    models = r"RT[OP]\d*[A-Z]?"
    family = "a Rohde & Schwarz RTO or RTP"
    sample_type = "<f4"
    data_query = ":CHAN{channel}:DATA?"

    def _set_up(self, full_scale_v: float) -> float:
        link, options = self._link, self._options
        link.command(":STOP", ":ACQ:COUN 1", ":ACQ:SEGM:STAT OFF", ":TIM:ROLL:ENAB OFF")
        link.command(":ACQ:POIN:AUTO RECL", ":TIM:REF 0", ":TIM:HOR:POS 0")
        ranges_v = dict.fromkeys(self._channels, full_scale_v)
        if options.trigger != "aux":
            ranges_v[options.trigger] = options.trigger_range_v
        for n, range_v in ranges_v.items():
            link.command(
                f":CHAN{n}:STAT ON",
                f":CHAN{n}:COUP DC",  # This is 50 ohm; 1 Mohm is DCL.
                f":CHAN{n}:RANG {range_v:.9g}",
                f":CHAN{n}:POS 0",
                f":CHAN{n}:OFFS 0",
                f":CHAN{n}:TYPE {'HRES' if options.high_resolution else 'SAMP'}",
                f":CHAN{n}:ARIT OFF",
            )
        source, kind, number = "EXT", "ANED", _EXTERNAL_INPUT
        if options.trigger != "aux":
            source, kind, number = f"CHAN{options.trigger}", "EDGE", options.trigger
        link.command(
            f":TRIG1:SOUR {source}",
            f":TRIG1:TYPE {kind}",
            f":TRIG1:{kind}:SLOP POS",
            f":TRIG1:LEV{number} {options.trigger_level_v:g}",
            ":TRIG1:MODE NORM",
        )
        # Only units with a reference input know the command.
        if options.reference == "external":
            link.command(":SENS:ROSC:EXT:FREQ 10e6", ":SENS:ROSC:SOUR EXT")
        link.command(":FORM REAL,32", ":FORM:BORD LSBF")
        link.command(":EXP:WAV:INCX OFF", ":EXP:WAV:MULT OFF", ":EXP:WAV:DLOG OFF")
        nodes = "RANG", "OFFS", "POS", "COUP", "ARIT"
        headers = [f":CHAN{n}:{node}?" for node in nodes for n in self._channels]
        now = self._watch(*headers, ":TRIG1:MODE?", ":TRIG1:SOUR?", ":ACQ:COUN?")
        with link.parsing():
            return self._common_range_v([replies.number(reply) for reply in now[:2]])

    def _set_sampling(self, rate_hz: float, points: int) -> tuple[float, int]:
        # The three are coupled, and the length follows from the two that are set last.
        self._link.command(f":TIM:RANG {points / rate_hz:.12g}", f":ACQ:SRAT {rate_hz:.12g}")
        return self._read_sampling(":ACQ:SRAT?", ":ACQ:POIN?")

    def _start(self) -> None:
        self._start_overlapped(":STOP", "*WAI", ":SING")

    def _has_finished(self) -> bool:
        return self._overlapped_has_ended()

    def _preamble(self, channel: int) -> Preamble:
        form, order, header = self._link.ask_all(
            ":FORM?", ":FORM:BORD?", f":CHAN{channel}:DATA:HEAD?"
        )
        if (form.replace(" ", ""), order) != ("REAL,32", "LSBF"):
            raise ValueError(f"it would send {form[:9]!a} as {order[:9]!a}")
        return read_header(header)

    def _is_still_stopped(self) -> bool:
        return not self._link.ask(":STAT:OPER:COND?", replies.integer) & _MEASURING


DRIVER = RsRto
