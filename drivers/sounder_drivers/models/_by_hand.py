"""What the instruments without a link share."""

from pydantic import ConfigDict, Field

from sounder_ctl.instruments.base import Instrument
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.settings import Settings


class HandOptions(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    serial: str = Field("", max_length=100, description="Binds a calibration to this unit")


class ByHand(Instrument):
    _values: tuple[float, ...] = ()

    @property
    def _end(self) -> str:
        return self.slot.name.partition(".")[0].upper()

    def close(self) -> None:
        """There is no link, and what the operator set stays set."""

    def _have_set(self, text: str, *values: float) -> None:
        if values != self._values:
            # A prompt that is abandoned leaves the setting unknown.
            self._values = ()
            self.slot.ask(Prompt(text, instrument=self.slot.name, values=values))
            self._values = values
