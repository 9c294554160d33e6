"""What Tektronix's MSO 4/5/6 and DPO70000 share.

Commands follow Tektronix's tm_devices and programming examples, scopehal and QCoDeS.
"""

from typing import ClassVar

from sounder_ctl.instruments.base import Identity
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import ErrorQueue
from sounder_drivers.models._scope import MAX_SAMPLES, Preamble, Scope
from sounder_drivers.models._scpi import ERROR_BITS

_DIVISIONS = 10
_LOCK = ":ROSC:STATE?"
_CHECK_REFERENCE = 'Check the cable to its Ref In, or set reference = "internal".'
# Asked singly, since the fields of the whole preamble change with the firmware.
_SCALING = ("NR_P", "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE")


def _events(text: str) -> tuple[int, str]:
    """`*ESR?` moves events into the queue that `ALLEV?` reads. Not all of them are errors."""
    status, events = replies.split(text, ";")
    code, description = replies.error_entry(events)
    return (code or -1, description) if replies.integer(status) & ERROR_BITS else (0, "")


class Tektronix(Scope):
    default_port = 4000
    error_queue = ErrorQueue("*ESR?;:ALLEV?", _events)
    sample_type = "<i2"
    data_query = ":CURV?"
    own_modes: ClassVar[tuple[str, ...]]
    """The family's own commands for one plain, real-time record."""

    def _greet(self, identity: Identity) -> Identity:
        self._link.skip_repeated_identities("*ESE?")
        self._link.command("*CLS", ":HEAD OFF", ":VERB OFF", ":DESE 255")
        return self._with_options(identity)

    def problems(self) -> list[str]:
        source, lock = self._link.ask_all(":ROSC:SOU?", _LOCK)
        if self._options.reference == "external" and source.startswith("EXT") and lock != "LOCKED":
            return [f"{self.slot}: it is not locked to its reference. {_CHECK_REFERENCE}"]
        return []

    def _explain_change(self, query: str, before: str, now: str) -> tuple[str, str]:
        if query == _LOCK:
            return f"its reference was {before[:20]} and is now {now[:20]}", _CHECK_REFERENCE
        return super()._explain_change(query, before, now)

    def _set_up(self, full_scale_v: float) -> float:
        link, options = self._link, self._options
        mode = "HIR" if options.high_resolution else "SAM"
        link.command(":ACQ:STATE OFF", ":ACQ:STOPA SEQ", f":ACQ:MOD {mode}", ":HOR:FAST:STATE OFF")
        link.command(*self.own_modes, ":HOR:MODE MAN", ":HOR:POS 0")
        ranges_v = dict.fromkeys(self._channels, full_scale_v)
        source, level = "AUX", ":TRIG:AUXL"
        if options.trigger != "aux":
            ranges_v[options.trigger] = options.trigger_range_v
            source, level = f"CH{options.trigger}", f":TRIG:A:LEV:CH{options.trigger}"
        for n, range_v in ranges_v.items():
            link.command(
                f":SEL:CH{n} ON",
                f":CH{n}:TER 50",
                f":CH{n}:COUP DC",
                f":CH{n}:SCA {range_v / _DIVISIONS:.9g}",
                f":CH{n}:POS 0",
                f":CH{n}:OFFS 0",
            )
        link.command(
            ":TRIG:A:TYP EDGE",
            f":TRIG:A:EDGE:SOU {source}",
            ":TRIG:A:EDGE:SLO RIS",
            f"{level} {options.trigger_level_v:g}",
            ":TRIG:A:MOD NORM",
        )
        external = options.reference == "external"
        link.command(f":ROSC:SOU {'EXT' if external else 'INTER'}")
        # An old, smaller stop would cut the transfer short without a word.
        link.command(":DAT:ENC SRI", ":WFMO:BYT_N 2", ":DAT:STAR 1", f":DAT:STOP {2 * MAX_SAMPLES}")
        headers = [f":CH{n}:{node}?" for node in ("SCA", "OFFS", "TER") for n in self._channels]
        now = self._watch(*headers, ":ACQ:MOD?", ":TRIG:A:MOD?", ":TRIG:A:EDGE:SOU?", _LOCK)
        if external and now[-1] != "LOCKED":
            raise link.fail("it is not locked to its reference", _CHECK_REFERENCE)
        with link.parsing():
            return self._common_range_v([replies.number(reply) * _DIVISIONS for reply in now[:2]])

    def _set_sampling(self, rate_hz: float, points: int) -> tuple[float, int]:
        self._link.command(f":HOR:MODE:SAMPLER {rate_hz:.12g}", f":HOR:MODE:RECO {points}")
        return self._read_sampling(":HOR:MODE:SAMPLER?", ":HOR:MODE:RECO?")

    def _start(self) -> None:
        self._start_overlapped(":ACQ:STATE OFF", ":ACQ:STOPA SEQ", ":ACQ:STATE ON")

    def _has_finished(self) -> bool:
        return self._overlapped_has_ended()

    def _preamble(self, channel: int) -> Preamble:
        source, shown, order, sign, *scaling = self._link.ask_all(
            f":DAT:SOU CH{channel}",
            ":DAT:SOU?",
            f":SEL:CH{channel}?",
            *(f":WFMO:{field}?" for field in ("BYT_O", "BN_F", *_SCALING)),
        )
        # Asked for a channel that holds nothing, it would not answer at all.
        if not replies.flag(shown):
            raise self._link.fail(f"channel {channel} has been switched off", "")
        if (source, order, sign) != (f"CH{channel}", "LSB", "RI"):
            raise ValueError(f"it would send {source[:9]!a} as {order[:9]!a} and {sign[:9]!a}")
        points, step_s, zero_s, offset, scale_v, zero_code, zero_v = map(replies.number, scaling)
        start_s = zero_s - offset * step_s
        return Preamble(int(points), step_s, start_s, scale_v, zero_v - zero_code * scale_v)

    def _is_still_stopped(self) -> bool:
        running, stops_after = self._link.ask_all(":ACQ:STATE?", ":ACQ:STOPA?")
        return running == "0" and stops_after.startswith("SEQ")
