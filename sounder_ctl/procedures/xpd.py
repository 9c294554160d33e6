"""`xpd`: the cross-polarization discrimination of a pair of horns, and a twist's loss."""

from statistics import fmean, stdev
from typing import Any

from pydantic import Field

from sounder_ctl.procedures._bench import check_geometry, free_space_dbm, pad_for
from sounder_ctl.procedures._losses import AtDistances, Loss, gap, judged, known, losses_by
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.schema.site import Polarization
from sounder_ctl.storage.run import Run

_Losses = dict[tuple[float, str], Loss]


class Xpd(AtDistances):
    measure_twist: bool = Field(True, description="From H-H; if false, the rig file's loss serves")
    tolerance_db: float = Field(1.0, gt=0, description="Of the XPD's span over distance")
    free_space_tolerance_db: float = Field(0.5, gt=0, description="Of V-V")


def xpd(settings: Xpd, context: Context) -> Plan[dict[str, Any]]:
    """Measure V-V and then V-H at several distances, and the loss of a twist between them."""
    rig, distances_m = context.rig, settings.distances(context)
    warnings = check_geometry(rig, settings, distances_m)
    pad_db = pad_for(rig, free_space_dbm(rig, min(distances_m)), settings.pad_db)

    def record(distance_m: float, polarization: Polarization) -> Plan[None]:
        yield Setup("bench", "", distance_m, polarization, settings.height_m, None, pad_db)
        label = f"{polarization} at {distance_m:g} m"
        yield Measure([FACING] * settings.repeats, label, averages=settings.averages)

    for distance_m in distances_m:
        yield from record(distance_m, "V-V")
    if settings.measure_twist:
        yield from record(distances_m[-1], "H-H")
    for distance_m in reversed(distances_m):
        yield from record(distance_m, "V-H")
    return {"warnings": warnings}


def conclude(run: Run) -> Outcome:
    settings = Xpd.parse(run.header.settings, "xpd")
    losses = losses_by(run, lambda setup: (setup.distance_m or 0.0, str(setup.polarization)))
    # The losses have the rig file's twist taken off already; this is what that missed.
    missed_db = _missed_twist_db(losses)
    twist_db = max(run.header.rig.radio.twist_loss_db + (missed_db or 0.0), 0.0)
    distances_m = sorted({distance_m for distance_m, _ in losses})
    rows, xpds_db, problems = [], [], []
    for distance_m in distances_m:
        co, cross = losses[distance_m, "V-V"], losses.get((distance_m, "V-H"))
        cross_db = None if not cross or cross.loss_db is None else cross.loss_db - (missed_db or 0)
        xpds_db.append(None if cross_db is None or co.loss_db is None else cross_db - co.loss_db)
        rows.append((distance_m, co.loss_db, co.excess_db, cross_db, xpds_db[-1]))
        if co.loss_db is None:
            problems.append(f"No signal in V-V at {distance_m:g} m.")
        elif cross and cross_db is None:
            least_db = cross.limit_db - co.loss_db
            problems.append(f"At {distance_m:g} m V-H is in the noise: over {least_db:.0f} dB.")
    found_db = known(xpds_db)
    values = {
        "xpd_db": fmean(found_db) if found_db else None,
        "xpd_std_db": stdev(found_db) if len(found_db) > 1 else None,
        "xpd_span_db": max(found_db) - min(found_db) if found_db else None,
        "twist_loss_db": twist_db,
    }
    finding = f"XPD {fmean(found_db):.2f} dB." if found_db else ""
    if missed_db is not None:
        finding += f" For the rig file: twist_loss_db = {twist_db:.2f}."
    elif settings.measure_twist:
        problems.append("The twist's loss could not be measured: H-H or V-V showed no signal.")
    if (span_db := values["xpd_span_db"] or 0.0) > settings.tolerance_db:
        problems.append(f"It spans {span_db:.2f} dB over distance: look for reflectors nearby.")
    worst_db = max(known(losses[d, "V-V"].excess_db for d in distances_m), key=abs, default=0.0)
    if abs(worst_db) > settings.free_space_tolerance_db:
        problems.append(f"V-V is {worst_db:+.2f} dB from free space: check the alignment.")
    series = [Series("Measured", distances_m, [gap(each) for each in xpds_db])]
    if found_db:
        series.append(Series("Mean", distances_m, [fmean(found_db)] * len(distances_m), "line"))
    return Outcome(
        "Antenna cross-polarization discrimination",
        *judged(run, finding, problems),
        ("distance_m", "co_loss_db", "free_space_error_db", "cross_loss_db", "xpd_db"),
        rows,
        [Chart("xpd", "Distance (m)", "XPD (dB)", series)],
        values,
    )


def _missed_twist_db(losses: _Losses) -> float | None:
    """H-H has two twists where V-V has none."""
    for (distance_m, polarization), twisted in losses.items():
        plain_db = losses[distance_m, "V-V"].loss_db
        if polarization == "H-H" and twisted.loss_db is not None and plain_db is not None:
            return (twisted.loss_db - plain_db) / 2
    return None


PROCEDURE = Procedure(xpd, Xpd, conclude)
