"""One chart of a routine's outcome, with its verdict above it."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sounder_ctl.plots.style import GREEN, GREY, PALETTE, RED, literal, new_figure
from sounder_ctl.schema.outcome import Chart, Image, Outcome

_IMAGE_RANGE_DB = 60.0
_VERDICT_COLUMNS = 110
_MARKERS = "osD^v"


def outcome_figure(outcome: Outcome, chart: Chart) -> Figure:
    figure = new_figure(8.0, 5.0)
    axes = figure.subplots()
    if chart.image:
        _draw_image(figure, axes, chart.image)
    else:
        axes.grid(alpha=0.3)
    for style in ("points", "line"):
        # The nth line takes the colour of the nth set of points, which it usually fits.
        for number, series in enumerate(each for each in chart.series if each.style == style):
            axes.plot(
                series.x,
                series.y,
                _MARKERS[number % len(_MARKERS)] if style == "points" else "-",
                color=RED if chart.image else PALETTE[number % len(PALETTE)],
                fillstyle="none",
                markersize=6,
                linewidth=1.2,
                label=literal(series.label) if len(series.x) else None,
            )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    axes.set(xlabel=literal(chart.x_label), ylabel=literal(chart.y_label))
    axes.set_title(
        literal(textwrap.fill(outcome.verdict, _VERDICT_COLUMNS)),
        color={True: GREEN, False: RED, None: GREY}[outcome.passed],
        fontsize="small",
    )
    figure.suptitle(literal(outcome.title))
    return figure


def _draw_image(figure: Figure, axes: Axes, image: Image) -> None:
    levels_db = np.asarray(image.levels_db)
    top_db = float(levels_db.max())
    lowest_db = max(float(np.median(levels_db)), top_db - _IMAGE_RANGE_DB)
    mesh = axes.pcolormesh(
        image.x, image.y, levels_db, shading="nearest", vmin=lowest_db, vmax=top_db, rasterized=True
    )
    figure.colorbar(mesh, label=literal(image.label))
