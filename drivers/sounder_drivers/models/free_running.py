"""A code generator with no remote control, and a trigger made outside it."""

import math

from pydantic import Field

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import CodeRequest, CodeSource, CodeState
from sounder_ctl.schema.plan import Prompt
from sounder_drivers.models._by_hand import ByHand, HandOptions

# At a slide factor of 8000, this much of the chip rate is 0.08% of the slide factor.
_RATE_TOLERANCE = 1e-7


class Options(HandOptions):
    chip_rate_hz: float | None = Field(None, gt=0, description="If it is fixed")


class FreeRunning(ByHand, CodeSource):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._options = read_options(slot, Options)
        self._playing: CodeRequest | None = None

    def connect(self) -> Identity:
        return Identity("Manual", "code generator", self._options.serial)

    def play(self, request: CodeRequest) -> CodeState:
        rate_hz = self._options.chip_rate_hz or request.chip_rate_hz
        if not math.isclose(rate_hz, request.chip_rate_hz, rel_tol=_RATE_TOLERANCE):
            raise RigError(
                f"{self.slot}: it runs at {rate_hz:.10g} chips/s, but the radio's settings need "
                f"{request.chip_rate_hz:.10g}. Correct chip_rate_hz or slide_factor in [radio]."
            )
        changed = request != self._playing
        if changed:
            self._playing = None
            self.slot.ask(Prompt(self._instructions(request, rate_hz), instrument=self.slot.name))
            self._playing = request
        return CodeState(rate_hz, request.if_hz, restarted=changed, read_back=False)

    def output(self, on: bool) -> None:
        text = f"Switch the {self._end} code generator's output {'on' if on else 'off'}"
        self._have_set(f"{text}, and leave its code running.", float(on))

    def _instructions(self, request: CodeRequest, rate_hz: float) -> str:
        text = (
            f"Check that the {self._end} code generator runs the code with taps "
            f"{','.join(map(str, request.code))} at {rate_hz / 1e6:.10g} Mchip/s"
        )
        if request.if_hz:
            text += f" on an IF of {request.if_hz / 1e9:.10g} GHz"
        if request.marker_every:
            period_s = request.marker_every * ((1 << max(request.code)) - 1) / rate_hz
            text += (
                f", and that the digitizer is triggered once in {request.marker_every} "
                f"code periods ({period_s * 1e3:.8g} ms)"
            )
        return f"{text}."


DRIVER = FreeRunning
