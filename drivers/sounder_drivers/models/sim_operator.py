"""The operator that `sounder sim` serves: a prompt goes as a line of JSON, and a line returns."""

import json

from pydantic import Field, TypeAdapter

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Operator
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.settings import Settings
from sounder_drivers.links.line import Line

_PROMPT = TypeAdapter(Prompt)


class _Options(Settings):
    timeout_s: float = Field(60.0, gt=0, description="Tracing a new site's rays takes seconds")


class SimOperator(Operator):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        timeout_s = read_options(slot, _Options).timeout_s
        self._line = Line(slot, timeout_s=timeout_s, terminator="\n", baud=None)

    def connect(self) -> Identity:
        self._line.open()
        return Identity("Simulated", "operator", self._ask("{}"))

    def close(self) -> None:
        self._line.close()

    def carry_out(self, prompt: Prompt) -> None:
        self._ask(json.dumps(_PROMPT.dump_python(prompt, mode="json")))

    def _ask(self, request: str) -> str:
        """An empty object only asks who is there."""
        text = self._line.ask(request)
        try:
            reply = json.loads(text)
            serial, error = str(reply["operator"]), reply.get("error")
        except (ValueError, TypeError, KeyError, RecursionError):
            raise self._line.garbled(text) from None
        if error:
            raise RigError(f"{self.slot}: {error}")
        return serial


DRIVER = SimOperator
