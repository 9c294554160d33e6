"""Getting requests out of a plan: checked, and with a fingerprint for replay."""

import hashlib
from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields, is_dataclass, replace
from itertools import islice
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.plan import (
    MAX_POINTINGS,
    Measure,
    Plan,
    PlanTooLong,
    Reading,
    Request,
    Scan,
    Setup,
    refuse_too_many,
)
from sounder_ctl.schema.radio import MAX_AVERAGES
from sounder_ctl.schema.record import Role
from sounder_ctl.storage import rows

MAX_SCAN_ROWS = 10_000

_WORDS = ("advice", "label")


class Requests:
    """Steps through a plan. Once `next` returns None, `facts` is what the plan returned."""

    def __init__(self, plan: Plan[Any]) -> None:
        self._plan = plan
        self.index = -1
        self.facts: dict[str, Any] = {}

    def next(self, answer: list[Reading]) -> Request | None:
        try:
            request = self._plan.send(answer) if self.index >= 0 else next(self._plan)
        except StopIteration as end:
            self.facts = dict(end.value) if isinstance(end.value, Mapping) else {}
            return None
        self.index += 1
        if self.index == 0 and not isinstance(request, Setup):
            raise InputError("A plan must start with a Setup, such as `yield context.at_site()`.")
        if not isinstance(request, Setup | Measure | Scan):
            raise InputError(f"A plan yields Setup, Measure or Scan, not {type(request).__name__}.")
        if isinstance(request, Scan):
            return _checked_scan(request)
        return _checked(request) if isinstance(request, Measure) else request


def _checked_scan(scan: Scan) -> Scan:
    starts = tuple(islice(scan.rows, MAX_SCAN_ROWS + 1))
    if not all(isinstance(row, Pointing) for row in starts):
        raise InputError("Scan takes a list of Pointing(Aim(az, el), Aim(az, el)).")
    if scan.role not in (Role.SCREEN, Role.SEARCH):
        raise InputError("A scan's role is Role.SCREEN or Role.SEARCH.")
    if scan.averages % 2 or not 2 <= scan.averages <= MAX_AVERAGES:
        raise InputError(f"A scan's averages must be even, from 2 to {MAX_AVERAGES}.")
    if scan.step_averages is not None and not 1 <= scan.step_averages <= MAX_AVERAGES:
        raise InputError(f"step_averages must be from 1 to {MAX_AVERAGES}.")
    if scan.speed_deg_per_s is not None and not scan.speed_deg_per_s >= 0.1:
        raise InputError("A scan's speed must be 0.1°/s or more.")
    if scan.step_deg is not None and not 0.1 <= scan.step_deg <= 360:
        raise InputError("A scan's step must be from 0.1° to 360°.")
    if len(starts) > MAX_SCAN_ROWS:
        raise PlanTooLong(f"The scan passes the limit of {MAX_SCAN_ROWS} rows.")
    refuse_too_many(len(starts) * 360 / (scan.step_deg or 360))
    return replace(scan, rows=starts, role=Role.SCREEN if scan.role == Role.SCREEN else Role.SEARCH)


def _checked(measure: Measure) -> Measure:
    pointings = tuple(islice(measure.pointings, MAX_POINTINGS + 1))
    refuse_too_many(len(pointings))
    if not all(isinstance(pointing, Pointing) for pointing in pointings):
        raise InputError("Measure takes a list of Pointing(Aim(az, el), Aim(az, el)).")
    if measure.averages is not None and not 1 <= measure.averages <= MAX_AVERAGES:
        raise InputError(f"averages must be from 1 to {MAX_AVERAGES}.")
    return replace(measure, pointings=pointings, role=Role(measure.role))


def fingerprint(request: Request) -> str:
    """Wording and defaults are left out, so a later version may add fields and still resume."""
    essence = {
        field.name: asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
        for field in fields(request)
        if field.name not in _WORDS
        and ((value := getattr(request, field.name)) != field.default or field.default is MISSING)
    }
    text = rows.dumps([type(request).__name__, sorted(essence.items())])
    return hashlib.sha256(text.encode()).hexdigest()[:16]
