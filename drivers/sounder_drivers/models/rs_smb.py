"""Rohde & Schwarz SMB100A/B and SMA100A/B signal generators.

Commands follow the SMB100A Operating Manual and R&S's RsSmab package.
"""

from sounder_drivers.links import visa_replies as replies
from sounder_drivers.models._synthesizer import Synthesizer


class RsSmb(Synthesizer):
    models = r"SM[AB](100[AB])?"
    family = "a Rohde & Schwarz SMB100 or SMA100"
    # The SMB uses no bit of its questionable status register, so that always looks healthy.
    lock_query = ":SYST:ERR:STAT?"

    def _choose_reference(self) -> bool:
        source, expected = self._link.ask_all(":ROSC:SOUR?", ":ROSC:EXT:FREQ?")
        if source == self._source and (source == "INT" or expected == "10MHZ"):
            return False
        self._link.command(":ROSC:EXT:FREQ 10MHZ", f":ROSC:SOUR {self._source}")
        return True

    def _stop_modulation(self) -> None:
        self._link.command(":MOD:STAT OFF")

    def _faults(self, reply: str) -> list[str]:
        fields = replies.split(reply, ",")
        entries = zip(map(replies.integer, fields[::2]), fields[1::2], strict=True)
        return [f"it reports error {code}, {text[:80]}" for code, text in entries if code]


DRIVER = RsSmb
