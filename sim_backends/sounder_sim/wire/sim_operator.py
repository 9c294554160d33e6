"""The operator: one prompt as a line of JSON, and one line back when it has been carried out."""

import json

from pydantic import TypeAdapter, ValidationError

from sounder_ctl.base.errors import SounderError
from sounder_ctl.schema.plan import Prompt
from sounder_sim.wire._model import LineModel

_PROMPT = TypeAdapter(Prompt)
_WHO_IS_THERE = "{}"


class SimOperator(LineModel):
    kind = "operator"
    address_format = "{host}:{port}"
    max_line_bytes = 1 << 20

    def answer(self, line: str) -> bytes:
        reply = {"operator": self.serial}
        try:
            if line != _WHO_IS_THERE:
                self.world.carry_out(_PROMPT.validate_json(line.encode("latin-1")))
        except ValidationError as error:
            reply["error"] = f"not a prompt: {error.errors()[0]['msg']}"
        except SounderError as error:
            reply["error"] = str(error)
        return json.dumps(reply).encode() + b"\n"


MODEL = SimOperator
