"""What the routines that measure a loss share: the first path's mean loss, and the verdict."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import Bench, Distances, first_path
from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.schema.plan import Context, Setup
from sounder_ctl.schema.record import Flag, Record
from sounder_ctl.schema.site import Polarization
from sounder_ctl.storage.run import Run

_Key = TypeVar("_Key", bound=Hashable)
_SINGLE_MARGIN_DB = 12.0
_PUBLISHED_DISTANCES_M = (3.0, 3.5, 4.0, 4.5, 5.0)

Repeats = Annotated[int, Field(ge=1, le=1000, description="PDPs whose first paths are averaged")]
SampleName = Annotated[str, Field(min_length=1, max_length=200)]


class AtDistances(Bench):
    distances_m: Distances | None = Field(None, description="Absent, --distance or 3 to 5 m")
    repeats: Repeats = 5

    def distances(self, context: Context) -> list[float]:
        given_m = context.site.distance_m
        usual_m = (given_m,) if given_m else _PUBLISHED_DISTANCES_M
        return list(dict.fromkeys(self.distances_m or usual_m))


@dataclass(frozen=True)
class Loss:
    """Between isotropic antennas. `loss_db` is None if any of its records showed only noise."""

    loss_db: float | None
    limit_db: float
    """The largest loss that would have shown."""
    free_space_db: float

    @property
    def excess_db(self) -> float | None:
        return None if self.loss_db is None else self.loss_db - self.free_space_db


def co_polarized(context: Context) -> Polarization:
    polarization = context.site.polarization
    if polarization not in ("V-V", "H-H"):
        raise InputError(f"This routine starts co-polarized: use V-V or H-H, not {polarization}.")
    return polarization


def losses_by(run: Run, key: Callable[[Setup], _Key]) -> dict[_Key, Loss]:
    """Average the first path in power over the set-ups that share a key. Twists are taken off."""
    groups: dict[_Key, list[Record]] = defaultdict(list)
    for record in run.accepted():
        groups[key(run.setups[record.setup])].append(record)
    return {name: _loss(run, records) for name, records in groups.items()}


def _loss(run: Run, records: Sequence[Record]) -> Loss:
    rig, setup = run.header.rig, run.setups[records[0].setup]
    powers_mw = [
        10 ** ((path.power_db + run.offset_db(record)) / 10)
        for record in records
        if (path := first_path(record)) and path.power_db >= _single_floor_db(run, record)
    ]
    loss_db = None
    # Averaging only the records that crossed the threshold would understate the loss.
    if len(powers_mw) == len(records):
        mean_dbm = 10 * math.log10(sum(powers_mw) / len(powers_mw))
        loss_db = rig.path_loss_db(mean_dbm, setup.polarization)
    threshold_dbm = max(
        max(each.detection.threshold_db, _single_floor_db(run, each)) + run.offset_db(each)
        for each in records
    )
    free_space_db = float(free_space_loss_db(rig.radio.frequency_hz, setup.distance_m))
    return Loss(loss_db, rig.path_loss_db(threshold_dbm, setup.polarization), free_space_db)


def _single_floor_db(run: Run, record: Record) -> float:
    """One frequency always shows a level, so the calibration must say which levels are noise."""
    calibration = run.header.calibration
    if calibration is None or record.shape.samples > 1:
        return -math.inf
    return calibration.noise_floor_db + _SINGLE_MARGIN_DB


def known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def gap(value: float | None) -> float:
    """For a chart, in which a missing value is a gap."""
    return math.nan if value is None else value


def judged(run: Run, finding: str, problems: Iterable[str]) -> tuple[str, bool | None]:
    """The verdict in words, and whether it passed. `problems` may hold empty strings."""
    if not run.finished:
        return f"Measuring. {finding}".strip(), None
    problems = list(filter(None, problems))
    overdriven = {Flag.CLIPPED, Flag.NOT_LINEAR}
    if count := sum(bool(overdriven & set(run.flags(record))) for record in run.accepted()):
        problems.append(f"{count} PDPs were beyond the linear range: use a larger pad_db.")
    return " ".join([finding, *problems]).strip(), not problems
