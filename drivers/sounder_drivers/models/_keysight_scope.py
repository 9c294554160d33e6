"""What Infiniium and InfiniiVision share: the waveform subsystem and its preamble."""

from typing import ClassVar

from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._scope import Preamble, Scope


def read_preamble(text: str, word_format: int) -> Preamble:
    """Only the first ten fields are read: later ones hold text where the guides say numbers."""
    fields = text.split(",", 10)
    if len(fields) < 10:
        raise ValueError(f"{text[:60]!a} is not a preamble")
    if fields[0].strip().upper() != "WORD" and replies.integer(fields[0]) != word_format:
        raise ValueError("the format is not WORD")
    step_s, x_origin, x_reference, scale_v, y_origin, y_reference = map(
        replies.number, fields[4:10]
    )
    return Preamble(
        replies.integer(fields[2]),
        step_s,
        x_origin - x_reference * step_s,
        scale_v,
        y_origin - y_reference * scale_v,
    )


class KeysightScope(Scope):
    data_query = ":WAV:DATA?"
    word_format: ClassVar[int]
    """The preamble's number for WORD."""

    def _preamble(self, channel: int) -> Preamble:
        source, order, preamble = self._link.ask_all(
            f":WAV:SOUR CHAN{channel}", ":WAV:SOUR?", ":WAV:BYT?", ":WAV:PRE?"
        )
        if not (source.startswith("CHAN") and source.endswith(str(channel))):
            raise ValueError(f"the source is {source[:20]!a}")
        if not order.startswith("LSBF"):
            raise ValueError(f"the byte order is {order[:20]!a}")
        return read_preamble(preamble, self.word_format)

    def _watch_ranges(self, *others: str) -> float:
        headers = [f":CHAN{n}:{node}?" for node in ("RANG", "OFFS") for n in self._channels]
        now = self._watch(*headers, ":TRIG:SWE?", ":TRIG:EDGE:SOUR?", *others)
        with self._link.parsing():
            return self._common_range_v([replies.number(reply) for reply in now[:2]])
