"""`free-space`: does the calibrated sounder measure Friis's loss?"""

from statistics import fmean
from typing import Any

from pydantic import Field

from sounder_ctl.procedures._bench import check_geometry, free_space_dbm, pad_for
from sounder_ctl.procedures._losses import AtDistances, co_polarized, gap, judged, known, losses_by
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.storage.run import Run


class FreeSpace(AtDistances):
    tolerance_db: float = Field(0.5, gt=0, description="From free space, at every distance")


def free_space(settings: FreeSpace, context: Context) -> Plan[dict[str, Any]]:
    """Compare the loss on boresight with free space, at several distances."""
    rig, distances_m = context.rig, settings.distances(context)
    warnings = check_geometry(rig, settings, distances_m)
    pad_db = pad_for(rig, free_space_dbm(rig, min(distances_m)), settings.pad_db)
    for distance_m in distances_m:
        yield Setup("bench", "", distance_m, co_polarized(context), settings.height_m, None, pad_db)
        yield Measure([FACING] * settings.repeats, f"{distance_m:g} m", averages=settings.averages)
    return {"warnings": warnings}


def conclude(run: Run) -> Outcome:
    tolerance_db = FreeSpace.parse(run.header.settings, "free-space").tolerance_db
    losses = dict(sorted(losses_by(run, lambda setup: setup.distance_m or 0.0).items()))
    errors_db = known(loss.excess_db for loss in losses.values())
    worst_db = max(errors_db, key=abs, default=None)
    finding, problems = "", []
    if worst_db is not None:
        finding = f"The largest departure from free space is {worst_db:+.2f} dB."
        if abs(worst_db) > tolerance_db:
            problems.append(
                f"That is past {tolerance_db:g} dB: check the alignment and the distances, "
                "and calibrate again."
            )
    problems += [f"No signal at {d:g} m." for d, loss in losses.items() if loss.loss_db is None]
    series = [
        Series("Measured", list(losses), [gap(loss.loss_db) for loss in losses.values()]),
        Series(
            "Free space", list(losses), [each.free_space_db for each in losses.values()], "line"
        ),
    ]
    return Outcome(
        "Free-space check",
        *judged(run, finding, problems),
        ("distance_m", "path_loss_db", "free_space_db", "error_db"),
        [(d, loss.loss_db, loss.free_space_db, loss.excess_db) for d, loss in losses.items()],
        [Chart("free-space", "Distance (m)", "Path loss (dB)", series)],
        {"worst_error_db": worst_db, "mean_error_db": fmean(errors_db) if errors_db else None},
    )


PROCEDURE = Procedure(free_space, FreeSpace, conclude)
