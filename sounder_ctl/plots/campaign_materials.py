"""Figures of foliage, reflection and scattering, each with its fit."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.analysis.foliage import FoliageLoss
from sounder_ctl.analysis.material_fits import FresnelFit, LinearReflectionFit, ScatteringFit
from sounder_ctl.plots.campaign import finish
from sounder_ctl.plots.style import BLUE, GREEN, PALETTE, RED, new_figure

_MOST_CURVES = 12


def foliage_figure(depth_m: Floats, loss_db: Floats, found: FoliageLoss) -> Figure:
    figure = new_figure(6.0, 3.6)
    axes = figure.subplots()
    span_m = np.array([0, 1.05 * depth_m.max()])
    axes.plot(depth_m, loss_db, "o", color=BLUE, label="Measured")
    axes.plot(span_m, found.db_per_m * span_m, color=RED, label=f"{found.db_per_m:.2f} dB/m")
    axes.set(xlabel="Path through foliage (m)", ylabel="Loss beyond free space (dB)")
    finish(axes)
    return figure


def reflection_figure(
    incidence_deg: Floats, loss_db: Floats, fresnel: FresnelFit, line: LinearReflectionFit | None
) -> Figure:
    figure = new_figure(6.0, 3.6)
    axes = figure.subplots()
    fine_deg = np.linspace(0, 90, 181)
    axes.plot(incidence_deg, loss_db, "o", color=BLUE, label="Measured")
    label = f"Fresnel, permittivity {fresnel.permittivity:.2f}"
    axes.plot(fine_deg, fresnel.loss_db(fine_deg), color=RED, label=label)
    if line is not None:
        axes.plot(fine_deg, line.loss_db(fine_deg), "--", color=GREEN, label="Line")
    axes.set(xlabel="Incidence from the normal (°)", ylabel="Reflection loss (dB)", xlim=(0, 90))
    axes.set_ylim(top=min(axes.get_ylim()[1], loss_db.max() + 10))
    finish(axes)
    return figure


def scattering_figure(
    incidence_deg: Floats, observation_deg: Floats, loss_db: Floats, fit: ScatteringFit
) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    fine_deg = np.linspace(5, 175, 171)
    angles_deg = np.unique(incidence_deg.round())
    for angle_deg, colour in zip(angles_deg, cycle(PALETTE)):
        own = incidence_deg.round() == angle_deg
        label = f"Incidence {angle_deg:g}°"
        axes.plot(observation_deg[own], loss_db[own], "o", color=colour, ms=4, label=label)
        if len(angles_deg) <= _MOST_CURVES:
            axes.plot(fine_deg, fit.loss_db(angle_deg, fine_deg), color=colour)
    axes.set(xlabel="Observation from the surface (°)", ylabel="Loss beyond free space (dB)")
    axes.invert_yaxis()
    finish(axes)
    return figure
