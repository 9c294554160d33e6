"""The commands that Infiniium and InfiniiVision have in common."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_sim.wire._scope import ScopeModel, as_text
from sounder_sim.wire._scpi import Reply, Wait, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number
from sounder_sim.wire._scpi_syntax import Call


class KeysightScope(ScopeModel):
    format_numbers: ClassVar[dict[str, int]]
    left_edge: ClassVar[float]
    """Where the LEFT reference lies, as a share of the screen."""

    shown = Flag("CHANnel#:DISPlay", False)
    range_v = Number("CHANnel#:RANGe", 8.0, 0.008, 40, "V", clamps=True)
    offset_v = Number("CHANnel#:OFFSet", 0.0, -12, 12, "V")
    width_s = Number("TIMebase:RANGe", 1e-6, 1e-10, 200, "S")
    position_s = Number("TIMebase:POSition", 0.0, -200, 200, "S")
    time_reference = Choice("TIMebase:REFerence", "CENTer", "LEFT", "RIGHt")
    trigger_mode = Choice("TRIGger:MODE", "EDGE", "GLITch")
    slope = Choice("TRIGger:EDGE:SLOPe", "POSitive", "NEGative", "EITHer")
    source = Choice("WAVeform:SOURce", "CHANnel#")
    byte_order = Choice("WAVeform:BYTeorder", "MSBFirst", "LSBFirst")
    data_format = Choice("WAVeform:FORMat", "BYTE", "WORD", "ASCii")

    @abstractmethod
    def encode(self, codes: NDArray[np.int16]) -> Reply:
        """As a binary block."""

    def reset(self) -> None:
        super().reset()
        self.shown[1] = True
        self._told_armed = False

    def vertical(self, channel: int) -> tuple[float, float]:
        return self.range_v[channel], self.offset_v[channel]

    def is_shown(self, channel: int) -> bool:
        return self.shown[channel]

    def start(self, *, free_running: bool = False) -> None:
        super().start(free_running=free_running)
        self._told_armed = False

    def lead(self, rate_hz: float, points: int) -> int:
        share = {"LEFT": self.left_edge, "CENT": 0.5, "RIGH": 1 - self.left_edge}
        return round(share[self.time_reference.value] * points - self.position_s.value * rate_hz)

    def preamble(self, points: int, step_s: float, y_reference: int) -> list[str]:
        """The ten fields that both families begin with."""
        height_v, centre_v = self.vertical(int(self.source.value[-1]))
        scale_v = height_v / self.steps * (256 if self.data_format.value == "BYTE" else 1)
        numbers = self.format_numbers[self.data_format.value], 1, points, 1
        return [
            *map(str, numbers), f"{step_s:.8E}", f"{self.record().start_s:.8E}", "0",
            f"{scale_v:.8E}", f"{centre_v:.8E}", str(y_reference),
        ]  # fmt: skip

    def word_type(self, kind: str) -> str:
        return f"{'<' if self.byte_order.value == 'LSBF' else '>'}{kind}2"

    @handles("WAVeform:DATA?")
    def _data(self, call: Call) -> Reply:
        channel = int(self.source.value[-1])
        if self.data_format.value != "ASC":
            return self.transfer(channel, self.encode)
        height_v, centre_v = self.vertical(channel)
        scale_v = height_v / self.steps
        return self.transfer(channel, lambda codes: as_text(codes * scale_v + centre_v))

    @handles("SINGle")
    def _single(self, call: Call) -> None:
        self.start()

    @handles("RUN")
    def _run(self, call: Call) -> None:
        self.start(free_running=True)

    @handles("STOP")
    def _stop(self, call: Call) -> None:
        self.stop()

    @handles("DIGitize")
    def _digitize(self, call: Call) -> Reply:
        self.start()
        return Wait(lambda: not self.is_acquiring())

    @handles("AER?")
    def _arm_event(self, call: Call) -> Reply:
        news = self.is_armed() and not self._told_armed
        self._told_armed |= news
        return f"+{news:d}"
