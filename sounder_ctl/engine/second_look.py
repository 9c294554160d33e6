"""A second look at the pointings that carry a site's power.

Somebody who blocks the beam for a whole capture leaves no trace in it. But a blocked peak is
either still strong, or the neighbour of what now looks like a peak; so those are checked.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from sounder_ctl.engine.levels import change_db, level_db
from sounder_ctl.engine.pipeline import Pipeline
from sounder_ctl.engine.route import nearest_first
from sounder_ctl.engine.shot import Shot
from sounder_ctl.schema.record import Flag, Record, Role
from sounder_ctl.schema.rig import Rig
from sounder_ctl.storage.rows import pointing_row

_STRONG_DB = 6.0
_PEAKS_DB = 20.0
_MOST_SEEDS = 16
_NEIGHBOUR_BEAMS = 1.6
_TOLERANCE_DB = 0.25


def worth_checking(records: Sequence[Record], rig: Rig) -> list[Record]:
    """The strongest pointings, the lesser peaks, and their neighbours along each axis."""
    heard = np.array([record.detection.strongest is not None for record in records])
    if not heard.any():
        return []
    levels_db = np.where(heard, [level_db(record) for record in records], -np.inf)
    angles_deg = np.array([pointing_row(record.pointing) for record in records])
    reach_deg = _NEIGHBOUR_BEAMS * np.repeat(
        [rig.tx.horn.beamwidth_deg, rig.rx.horn.beamwidth_deg], 2
    )
    chosen: set[int] = set()
    seeds = 0
    for index in np.argsort(-levels_db)[: 20 * _MOST_SEEDS]:
        below_db = levels_db.max() - levels_db[index]
        if below_db > _PEAKS_DB or seeds == _MOST_SEEDS:
            break
        apart_deg = np.abs((angles_deg - angles_deg[index] + 180) % 360 - 180)
        near = ((apart_deg > 0.01).sum(axis=1) <= 1) & (apart_deg <= reach_deg).all(axis=1)
        if below_db <= _STRONG_DB or levels_db[index] >= levels_db[near].max():
            chosen.update(np.flatnonzero(near).tolist())
            seeds += 1
    return [records[index] for index in sorted(chosen)]


def look_again(pipeline: Pipeline, first_setup: int, take: Callable[[deque[Shot]], None]) -> None:
    """Check what has not been checked, and retake whatever was weaker than its check."""
    run, rig = pipeline.run, pipeline.rig

    def here(role: Role) -> list[Record]:
        return [
            r for r in run.accepted(role) if run.planned[r.setup] == first_setup and r.transmitting
        ]

    checked = {record.pointing for record in here(Role.CHECK)}
    suspects = [r for r in worth_checking(here(Role.PROCEDURE), rig.rig) if rig.reaches(r.pointing)]
    fresh = {r.pointing: r for r in suspects if r.pointing not in checked}
    shots = [Shot(r.pointing, Role.CHECK, r.shape.averages) for r in fresh.values()]
    take(deque(nearest_first(shots, rig.positioners)))
    checks = {record.pointing: record for record in here(Role.CHECK)}
    for _ in range(rig.rig.guards.retakes):
        blocked = [
            record
            for record in here(Role.PROCEDURE)
            if (check := checks.get(record.pointing))
            and check.detection.strongest
            and change_db(record, check, _TOLERANCE_DB) > 0
            and Flag.BLOCKED not in run.flags(record)
            and rig.reaches(record.pointing)
        ]
        if not blocked:
            return
        pipeline.notify(f"{len(blocked)} pointings were weaker than at a second look. Retaking.")
        shots = [Shot.again(record) for record in blocked]
        take(deque(nearest_first(shots, rig.positioners)))
        pipeline.writer.add_flag(Flag.BLOCKED, blocked)
