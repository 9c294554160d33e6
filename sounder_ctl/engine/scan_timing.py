"""The clocks' drift for a plan that compares delays between its readings."""

from collections.abc import Sequence

from sounder_ctl.analysis.timing import DriftTrack
from sounder_ctl.schema.record import Role
from sounder_ctl.storage.run import Run


def drifts_ns(run: Run, ids: Sequence[int | None]) -> list[float]:
    """Since the first visit that is tied to each record's epoch; zero if there is none."""
    visits = run.accepted(Role.REFERENCE)
    track = DriftTrack(visits, run.setups)
    origins_ns: dict[int | None, float] = {None: 0.0}
    for visit in visits:
        if (group := track.group(visit)) not in origins_ns:
            origins_ns[group] = track.shift_ns(visit)
    records = [run.records[number] for number in ids if number is not None]
    drifts = {
        record.id: round(shift_ns - origins_ns[track.group(record)], 2)
        for record, shift_ns in zip(records, track.shifts_ns(records).tolist(), strict=True)
    }
    return [drifts.get(number or 0, 0.0) for number in ids]
