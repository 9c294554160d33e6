"""One wanted record, from when it is asked for until one stands."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.record import Record, Role


@dataclass(eq=False)
class Shot:
    pointing: Pointing
    role: Role
    averages: int
    label: str = ""
    request: int = -1
    item: int = -1
    fixed_step_db: float | None = None
    transmit: bool = True
    snapshots: int = 0
    record: Record | None = None
    """The latest try, which the next one supersedes."""
    lowest_step_db: float = 0.0
    """Anything less has proved too little."""
    retakes: Counter[str] = field(default_factory=Counter)

    @classmethod
    def again(cls, record: Record) -> Self:
        """Take a stored record's pointing again, in its place."""
        return cls(
            record.pointing,
            record.role,
            record.shape.averages,
            record.label,
            record.request,
            record.item,
            transmit=record.transmitting,
            record=record,
        )
