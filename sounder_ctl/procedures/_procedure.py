"""What a procedure's module offers, as `PROCEDURE`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sounder_ctl.base.plugins import Plugins
from sounder_ctl.schema.outcome import Outcome
from sounder_ctl.schema.plan import Context, Plan
from sounder_ctl.schema.settings import Settings
from sounder_ctl.storage.run import Run

PROCEDURES = Plugins("sounder.procedures", "PROCEDURE", "procedure")


@dataclass(frozen=True)
class Procedure:
    plan: Callable[[Any, Context], Plan[Any]]
    """Takes the settings and the context. Its docstring's first line is the summary."""
    settings: type[Settings] = Settings
    conclude: Callable[[Run], Outcome] | None = None
    """A routine's table and verdict. It is also called on a run in progress, to draw the fit."""
    needs_calibration: bool = True
    radio: Mapping[str, Any] = field(default_factory=dict)
    """Radio settings that it runs with, whatever the rig file says, such as the mode."""

    @property
    def summary(self) -> str:
        return (self.plan.__doc__ or "").strip().partition("\n")[0]
