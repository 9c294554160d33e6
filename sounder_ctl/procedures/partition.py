"""`partition`: the loss through a sheet of material, in four polarizations."""

import math
from itertools import product
from statistics import fmean, stdev
from typing import Annotated, Any

from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import (
    ONE_OR_MORE,
    check_geometry,
    free_space_dbm,
    pad_for,
    require_far_field,
)
from sounder_ctl.procedures._losses import AtDistances, SampleName, gap, judged, known, losses_by
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.propagation.free_space import wavelength_m
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.schema.site import Polarization
from sounder_ctl.storage.run import Run

_CO_POLARIZED = ("V-V", "H-H")


class Partition(AtDistances):
    sample: SampleName = "sample"
    sample_size_m: float | None = Field(None, gt=0, description="Its shorter side")
    thickness_m: float | None = Field(None, gt=0, description="Gives the loss per centimetre")
    height_m: float = Field(1.6, gt=0, le=1000, description="Of both horns")
    polarizations: Annotated[tuple[Polarization, ...], ONE_OR_MORE] = Field(
        ("V-V", "V-H", "H-V", "H-H"), min_length=1, max_length=4
    )
    xpd_db: float | None = Field(None, ge=0, description="Of the horns, as `xpd` measured it")
    tolerance_db: float = Field(1.0, gt=0, description="Of the deviation over distance")


def partition(settings: Partition, context: Context) -> Plan[dict[str, Any]]:
    """Measure the loss through a sample, at several distances and in four polarizations."""
    rig, distances_m = context.rig, settings.distances(context)
    warnings = check_geometry(rig, settings, distances_m)
    require_far_field(rig, min(distances_m) / 2, f"The {settings.sample}")
    widest_deg = min(max(rig.tx.horn.beamwidth_deg, rig.rx.horn.beamwidth_deg), 179.0)
    footprint_m = max(distances_m) * math.tan(math.radians(widest_deg / 2))
    if (settings.sample_size_m or math.inf) < footprint_m:
        raise InputError(
            f"At {max(distances_m):g} m the beam is {footprint_m:.2f} m wide on the sample, and "
            "would pass round it. Use a larger sample or shorter distances."
        )
    # The pad must also do for a sample that loses nothing, or is taken away.
    pad_db = pad_for(rig, free_space_dbm(rig, min(distances_m)), settings.pad_db)
    half_wave_mm = 500 * wavelength_m(rig.radio.frequency_hz)
    for distance_m, polarization in product(distances_m, dict.fromkeys(settings.polarizations)):
        for count in range(settings.repeats):
            yield Setup(
                "bench",
                distance_m=distance_m,
                polarization=polarization,
                height_m=settings.height_m,
                sample=settings.sample,
                pad_db=pad_db,
                shift_mm=round(count * half_wave_mm, 2),
                advice="" if count else f"It must cover the beam, {footprint_m:.2f} m at the most.",
            )
            yield Measure(
                [FACING], f"{polarization} at {distance_m:g} m", averages=settings.averages
            )
    return {"warnings": warnings}


def conclude(run: Run) -> Outcome:
    settings = Partition.parse(run.header.settings, "partition")
    losses = losses_by(run, lambda setup: (str(setup.polarization), setup.distance_m or 0.0))
    rows: list[tuple[object, ...]] = []
    series, problems, means_db, deviations_db = [], [], {}, {}
    for name in dict.fromkeys(polarization for polarization, _ in losses):
        own = {d: loss for (each, d), loss in sorted(losses.items()) if each == name}
        xpd_db = None if name in _CO_POLARIZED else settings.xpd_db
        for distance_m, loss in own.items():
            through_db, limit_db = loss.excess_db, loss.limit_db - loss.free_space_db
            beyond_db = None if through_db is None or xpd_db is None else through_db - xpd_db
            rows.append((name, distance_m, through_db, beyond_db, limit_db))
        series.append(Series(name, list(own), [gap(loss.excess_db) for loss in own.values()]))
        found_db = known(loss.excess_db for loss in own.values())
        # A mean over only the distances that showed a signal would be too low.
        means_db[name] = fmean(found_db) if len(found_db) == len(own) else None
        deviations_db[name] = stdev(found_db) if len(found_db) > 1 else None
        if len(found_db) < len(own) and name in _CO_POLARIZED:
            limit_db = min(loss.limit_db - loss.free_space_db for loss in own.values())
            problems.append(f"{name} is in the noise: the loss is about {limit_db:.0f} dB or more.")
        elif (deviations_db[name] or 0) > settings.tolerance_db and name in _CO_POLARIZED:
            problems.append(
                f"{name} varies by {deviations_db[name]:.2f} dB over distance: look for paths "
                "round the sample."
            )
    co_db = known(means_db.get(name) for name in _CO_POLARIZED)
    loss_db, thickness_m = fmean(co_db) if co_db else None, settings.thickness_m
    values = {
        "partition_loss_db": loss_db,
        "loss_db_per_cm": loss_db / thickness_m / 100
        if co_db and loss_db and thickness_m
        else None,
        "loss_db": means_db,
        "loss_std_db": deviations_db,
    }
    finding = "" if loss_db is None else f"Co-polarized loss {loss_db:.2f} dB."
    if silent := [n for n, mean in means_db.items() if mean is None and n not in _CO_POLARIZED]:
        finding += f" {' and '.join(silent)} fell below the noise."
    return Outcome(
        f"Partition loss: {settings.sample}",
        *judged(run, finding or "There is no co-polarized loss.", problems),
        ("polarization", "distance_m", "loss_db", "loss_less_xpd_db", "measurable_db"),
        rows,
        [Chart("partition", "Distance (m)", "Loss beyond free space (dB)", series)],
        values,
    )


PROCEDURE = Procedure(partition, Partition, conclude)
