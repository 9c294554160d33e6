"""`scattering`: reflection and scattering by a flat sample, seen from an arc."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import (
    MAX_LIST,
    ONE_OR_MORE,
    Bench,
    Distance,
    check_geometry,
    free_space_dbm,
    pad_for,
    require_far_field,
)
from sounder_ctl.procedures._losses import Repeats, SampleName, gap, judged, losses_by
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.storage.run import Run

_Excess = dict[tuple[float, float], float]
"""Loss beyond free space, by incidence and observation."""


class Scattering(Bench):
    sample: SampleName = "sample"
    sample_width_m: float | None = Field(None, gt=0)
    radius_m: Distance = Field(1.5, description="Of the arc")
    height_m: float = Field(1.2, gt=0, le=1000, description="Of both horns")
    incidences_deg: Annotated[tuple[Annotated[float, Field(gt=0, lt=90)], ...], ONE_OR_MORE] = (
        Field(
            (10.0, 30.0, 60.0, 80.0),
            min_length=1,
            max_length=MAX_LIST,
            description="From the normal",
        )
    )
    step_deg: float = Field(10.0, ge=0.5, le=180, description="Of the RX; 180 is specular only")
    repeats: Repeats = 5
    tolerance: float = Field(0.05, gt=0, description="RMS misfit of the reflection coefficient")


def scattering(settings: Scattering, context: Context) -> Plan[dict[str, Any]]:
    """Move the RX round an arc for each angle of incidence, and fit permittivity and lobes."""
    rig, path_m = context.rig, 2 * settings.radius_m
    warnings = check_geometry(rig, settings, [path_m])
    require_far_field(rig, settings.radius_m, f"The {settings.sample}")
    steepest_deg = max(settings.incidences_deg)
    across_m = path_m * math.tan(math.radians(min(rig.tx.horn.beamwidth_deg, 179.0) / 2))
    footprint_m = across_m / math.cos(math.radians(steepest_deg))
    if (settings.sample_width_m or math.inf) < footprint_m:
        raise InputError(
            f"At {steepest_deg:g}° the beam covers {footprint_m:.2f} m of the sample, more than "
            "its width. Use a wider sample, a smaller radius or a smaller incidence."
        )
    # A metal plate would reflect everything.
    pad_db = pad_for(rig, free_space_dbm(rig, path_m), settings.pad_db)
    for incidence_deg in dict.fromkeys(settings.incidences_deg):
        for observation_deg in _observations_deg(incidence_deg, settings.step_deg):
            yield Setup(
                "arc",
                distance_m=path_m,
                polarization=context.site.polarization,
                height_m=settings.height_m,
                sample=settings.sample,
                pad_db=pad_db,
                incidence_deg=incidence_deg,
                observation_deg=observation_deg,
            )
            label = f"{incidence_deg:g}° in, {observation_deg:g}° out"
            yield Measure([FACING] * settings.repeats, label, averages=settings.averages)
    return {"warnings": warnings}


def _observations_deg(incidence_deg: float, step_deg: float) -> list[float]:
    """The specular position is always among them, and the TX's own never."""
    steps_deg = [n * step_deg for n in range(1, math.ceil(180 / step_deg - 1e-6))]
    free_deg = [each for each in steps_deg if abs(each - 90 - incidence_deg) >= min(step_deg, 5)]
    return sorted({round(each, 6) for each in (*free_deg, 90 - incidence_deg)})


def conclude(run: Run) -> Outcome:
    settings = Scattering.parse(run.header.settings, "scattering")
    losses = losses_by(run, lambda each: (each.incidence_deg or 0.0, each.observation_deg or 0.0))
    heard = {key: loss.excess_db for key, loss in losses.items() if loss.excess_db is not None}
    incidences_deg = list(dict.fromkeys(incidence for incidence, _ in losses))
    series = []
    for incidence_deg in incidences_deg:
        own = {out: loss for (into, out), loss in losses.items() if into == incidence_deg}
        levels_db = [-gap(loss.excess_db) for loss in own.values()]
        series.append(Series(f"{incidence_deg:g}° incidence", list(own), levels_db))
    fits = _Fits(run, settings, heard)
    if run.finished:
        series += fits.lobes(incidences_deg)
    charts = [
        Chart("scattering", "RX angle from the surface (°)", "Power over free space (dB)", series),
        *fits.charts,
    ]
    finding = " ".join(fits.findings) or f"{len(heard)} of {len(losses)} positions show a signal."
    return Outcome(
        f"Reflection and scattering: {settings.sample}",
        *judged(run, finding, fits.problems if heard else ["Check the alignment."]),
        ("incidence_deg", "observation_deg", "loss_db", "measurable_db"),
        [
            (*key, loss.excess_db, loss.limit_db - loss.free_space_db)
            for key, loss in losses.items()
        ],
        charts,
        fits.values,
    )


class _Fits:
    """Both models describe co-polarized readings only."""

    def __init__(self, run: Run, settings: Scattering, heard: _Excess) -> None:
        self._rig, self._polarization = run.header.rig, run.header.site.polarization
        self._heard = heard if self._polarization in ("V-V", "H-H") else {}
        self.values: dict[str, Any] = {"permittivity": None, "scattering": None}
        self.findings: list[str] = []
        self.problems: list[str] = []
        self.charts: list[Chart] = []
        if self._heard:
            self._reflection(settings.tolerance)

    def _reflection(self, tolerance: float) -> None:
        from sounder_ctl.analysis.material_fits import fit_fresnel

        mirrored = {i: db for (i, out), db in self._heard.items() if abs(i + out - 90) < 1e-3}
        angles_deg, losses_db = list(mirrored), list(mirrored.values())
        if not mirrored or min(losses_db) < -1:
            cause = "is stronger than free space" if mirrored else "shows no signal"
            self.problems.append(f"The mirror reflection {cause}: check alignment and calibration.")
            return
        fit = fit_fresnel(angles_deg, losses_db, transverse_magnetic=self._polarization == "H-H")
        self.values |= {"permittivity": fit.permittivity, "reflection_rms_error": fit.rms_error}
        self.findings.append(f"Relative permittivity {fit.permittivity:.2f}.")
        if fit.rms_error > tolerance:
            self.problems.append(
                f"The reflection misses Fresnel's law by {fit.rms_error:.3f}, past {tolerance:g}: "
                "the sample may be thin, rough or out of line."
            )
        curve_deg = np.arange(90.0)
        series = [
            Series("Measured", angles_deg, losses_db),
            Series("Fresnel", curve_deg.tolist(), fit.loss_db(curve_deg).tolist(), "line"),
        ]
        self.charts.append(Chart("reflection", "Incidence (°)", "Reflection loss (dB)", series))

    def lobes(self, incidences_deg: list[float]) -> list[Series]:
        from sounder_ctl.analysis.material_fits import fit_scattering

        if not self._heard:
            return []
        widths_deg = np.array([cart.horn.beamwidth_deg for cart in (self._rig.tx, self._rig.rx)])
        like_deg = float(np.mean(widths_deg**-2.0) ** -0.5)
        into_deg, out_deg = zip(*self._heard, strict=True)
        try:
            fit = fit_scattering(
                into_deg, out_deg, list(self._heard.values()), beamwidth_deg=like_deg
            )
        except InputError:
            self.findings.append("Too few usable readings off the mirror ray to fit lobes.")
            return []
        names = ("scattering", "forward_share", "exponent", "back_exponent")
        self.values |= {name: getattr(fit, name) for name in names}
        self.values["scattering_rms_error_db"] = fit.rms_error_db
        self.findings.append(f"Scattering coefficient {fit.scattering:.2f}.")
        curve_deg = np.arange(5.0, 176.0)
        return [
            Series(
                f"Lobes at {each:g}°",
                curve_deg.tolist(),
                (-fit.loss_db(np.full_like(curve_deg, each), curve_deg)).tolist(),
                "line",
            )
            for each in incidences_deg
        ]


PROCEDURE = Procedure(scattering, Scattering, conclude)
