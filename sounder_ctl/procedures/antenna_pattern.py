"""`antenna-pattern`: two cuts through one horn's pattern, which a rig file can then name."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sounder_ctl.analysis.circle import Floats
from sounder_ctl.analysis.horn_cuts import Cut
from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import (
    Bench,
    Distance,
    check_geometry,
    first_path,
    free_space_dbm,
    pad_for,
)
from sounder_ctl.procedures._losses import co_polarized, judged
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.propagation.antenna import offsets_deg, pattern_db
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.storage.run import Run

PATTERN_FILE = "pattern.csv"

_USUAL_DISTANCE_M = 4.0
_HALF_POWER_DB = 10 * math.log10(2)
_PLANES = ("azimuth", "elevation")


class AntennaPattern(Bench):
    end: Annotated[End, BeforeValidator(lambda word: str(word).lower())] = Field(
        End.RX, description="Whose horn turns: tx or rx"
    )
    distance_m: Distance | None = Field(None, description="Absent, --distance or 4 m")
    step_deg: float = Field(1.0, ge=0.02, le=30)
    azimuth_reach_deg: float = Field(60.0, gt=0, le=180, description="Either side of boresight")
    elevation_reach_deg: float = Field(30.0, ge=0, le=90, description="0 leaves that cut out")
    tolerance_deg: float = Field(1.0, gt=0, description="From the rig file's beamwidth")


def antenna_pattern(settings: AntennaPattern, context: Context) -> Plan[dict[str, Any]]:
    """Turn one horn in azimuth and in elevation, and find its beamwidths and sidelobes."""
    rig, end, step_deg = context.rig, settings.end, settings.step_deg
    distance_m = settings.distance_m or context.site.distance_m or _USUAL_DISTANCE_M
    warnings = check_geometry(rig, settings, [distance_m])
    if rig.cart(end).gimbal is None:
        raise InputError(f"The rig has no [{end}.gimbal] to turn the horn. It may be `manual`.")
    if step_deg > (coarsest_deg := rig.cart(end).horn.beamwidth_deg / 3):
        raise InputError(f"step_deg is too coarse for this beam: use {coarsest_deg:.2g} or less.")
    pad_db = pad_for(rig, free_space_dbm(rig, distance_m), settings.pad_db)
    yield Setup("bench", "", distance_m, co_polarized(context), settings.height_m, None, pad_db)
    for plane, move, reach_deg in (
        ("azimuth", FACING.turned, settings.azimuth_reach_deg),
        ("elevation", FACING.tilted, settings.elevation_reach_deg),
    ):
        if reach := math.floor(reach_deg / step_deg + 1e-6):
            cut = dict.fromkeys(move(end, n * step_deg) for n in range(-reach, reach + 1))
            yield Measure(list(cut), plane, averages=settings.averages)
    return {"warnings": warnings}


def _cut(run: Run, end: End, plane: str) -> Cut | None:
    """By the angle at which the horn sees the other. Noise counts as the level it could hide."""
    angles_deg, levels_db, ray, heard = [], [], FACING.of(end), False
    for record in (each for each in run.accepted() if each.label == plane):
        aim, path = record.read_back.of(end), first_path(record)
        angles_deg.append(
            offsets_deg(aim.az_deg, aim.el_deg, ray.az_deg, ray.el_deg)[_PLANES.index(plane)]
        )
        level_db = path.power_db if path else record.detection.threshold_db
        levels_db.append(level_db + run.offset_db(record))
        heard = heard or path is not None
    return Cut.of(angles_deg, levels_db) if heard and len(angles_deg) >= 3 else None


def _main_lobe(cut: Cut) -> tuple[float, float, float] | None:
    """Its direction, level and half-power width. A parabola finds the top between steps."""
    if (rough_deg := cut.beamwidth_deg) is None:
        return None
    top_deg, top_db = cut.peak_deg, cut.peak_db
    near = np.abs(cut.angle_deg - top_deg) <= 0.55 * rough_deg
    if near.sum() >= 3 and (fit := np.polyfit(cut.angle_deg[near], cut.gain_db[near], 2))[0] < 0:
        top_deg = float(-fit[1] / (2 * fit[0]))
        top_db = float(np.polyval(fit, top_deg))
    # The root of the drop is nearly linear in angle. In dB, 2.5° steps would read 8° as 7.6°.
    roots = np.sqrt(np.maximum(top_db - cut.gain_db, 0) / _HALF_POWER_DB)
    return top_deg, top_db, _between_crossings_deg(cut.angle_deg, roots) or rough_deg


def _between_crossings_deg(angles_deg: Floats, drops: Floats) -> float | None:
    """The width of the stretch about the lowest of `drops` that stays under 1."""
    lowest, edges_deg = int(drops.argmin()), []
    for side in (slice(lowest, None), slice(lowest, None, -1)):
        if not (outside := int((drops[side] >= 1).argmax())):
            return None
        pair = slice(outside - 1, outside + 1)
        edges_deg.append(float(np.interp(1.0, drops[side][pair], angles_deg[side][pair])))
    return edges_deg[0] - edges_deg[1]


def conclude(run: Run) -> Outcome:
    settings = AntennaPattern.parse(run.header.settings, "antenna-pattern")
    horn = run.header.rig.cart(settings.end).horn
    values: dict[str, Any] = {"beamwidth_deg": None}
    rows: list[tuple[object, ...]] = []
    series, findings, problems, lines, widths_deg = [], [], [], [], []
    planes = _PLANES if settings.elevation_reach_deg >= settings.step_deg else _PLANES[:1]
    for plane in planes:
        cut = _cut(run, settings.end, plane)
        if cut is None or (lobe := _main_lobe(cut)) is None:
            problems.append(f"The {plane} cut holds no whole main lobe: check the alignment.")
            if cut:
                levels_db = cut.gain_db - cut.peak_db
                series.append(Series(plane.title(), cut.angle_deg.tolist(), levels_db.tolist()))
            continue
        squint_deg, top_db, width_deg = lobe
        angles_deg, levels_db = cut.angle_deg - squint_deg, cut.gain_db - top_db
        summits = np.diff(np.sign(np.diff(levels_db))) < 0
        outside_db = levels_db[1:-1][summits & (np.abs(angles_deg[1:-1]) > width_deg)]
        sidelobe_db = float(outside_db.max()) if len(outside_db) else None
        rows.append((plane, width_deg, sidelobe_db, squint_deg))
        widths_deg.append(width_deg)
        values |= {f"{plane}_beamwidth_deg": width_deg, f"{plane}_sidelobe_db": sidelobe_db}
        series.append(Series(plane.title(), angles_deg.tolist(), levels_db.tolist()))
        lines += [f"{plane},{a:.3f},{g:.2f}" for a, g in zip(angles_deg, levels_db, strict=True)]
        findings.append(f"{width_deg:.2f}° in {plane}")
        if abs(width_deg - horn.beamwidth_deg) > settings.tolerance_deg:
            problems.append(f"In {plane} that is not the rig file's {horn.beamwidth_deg:g}°.")
    finding, files = f"Beamwidth {' and '.join(findings)}." if findings else "", {}
    if run.finished and len(widths_deg) == len(planes):
        values["beamwidth_deg"] = math.prod(widths_deg) ** (1 / len(widths_deg))
        files[PATTERN_FILE] = "\n".join(["plane,angle_deg,gain_db", *lines, ""])
        finding += f" Name {PATTERN_FILE} as `pattern` in [{settings.end}.horn]."
    model_deg = np.linspace(-settings.azimuth_reach_deg, settings.azimuth_reach_deg, 721)
    model_db = pattern_db(horn, model_deg, 0.0)
    series.append(Series("The rig file's horn", model_deg.tolist(), model_db.tolist(), "line"))
    return Outcome(
        f"Pattern of the {settings.end.upper()} horn",
        *judged(run, finding, problems),
        ("plane", "beamwidth_deg", "sidelobe_db", "squint_deg"),
        rows,
        [Chart("antenna-pattern", "Angle from the peak (°)", "Relative gain (dB)", series)],
        values,
        files,
    )


PROCEDURE = Procedure(antenna_pattern, AntennaPattern, conclude)
