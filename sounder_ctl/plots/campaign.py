"""Figures of a campaign: path loss, distributions, a map, and correlation along a route."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.analysis.path_loss_fits import PathLosses, PathLossFit
from sounder_ctl.analysis.spatial_correlation import SpatialCorrelation, damped_cosine
from sounder_ctl.plots.style import BLUE, GREY, PALETTE, RED, literal, new_figure
from sounder_ctl.propagation.free_space import free_space_loss_db

_MARKERS = "osDvPX*"
_MOST_VECTOR_POINTS = 2_000
_MOST_LEGEND_ENTRIES = 14
_MOST_MAP_LABELS = 80
_PAIR = re.compile(r"(tx ?\w+?)[-–_ /]+(rx.*)", re.I)


@dataclass(frozen=True)
class MapLink:
    """The two ends of a measurement, in metres east and north."""

    name: str
    tx_m: tuple[float, float]
    rx_m: tuple[float, float]
    condition: str
    outage: bool


def path_loss_figure(series: Mapping[str, tuple[PathLosses, PathLossFit | None]]) -> Figure:
    """Loss against distance. An outage is an arrow at the loss that it is known to exceed."""
    figure = new_figure()
    axes = figure.subplots()
    distances_m = np.concatenate([data.distance_m for data, _ in series.values()])
    span_m = np.array([distances_m.min() / 1.3, distances_m.max() * 1.3])
    for (name, (data, fit)), colour, marker in zip(series.items(), cycle(PALETTE), cycle(_MARKERS)):
        label = _label(name)
        if fit is not None:
            label += f": n = {fit.values['n']:.2f}, σ = {fit.values['sigma_db']:.1f} dB"
            for frequency_hz in _some_frequencies(data.frequency_hz):
                axes.plot(span_m, fit.loss_db(span_m, frequency_hz), color=colour, lw=1.4)
        seen, lost = data[~data.outage], data[data.outage]
        many = len(data) > _MOST_VECTOR_POINTS
        axes.plot(
            seen.distance_m, seen.path_loss_db, marker, color=colour, label=label,
            ms=5 if len(data) < 100 else 2.5, alpha=0.8, rasterized=many,
        )  # fmt: skip
        axes.plot(
            lost.distance_m, lost.path_loss_db, "^", color=colour, mfc="none", ms=8, rasterized=many
        )
    if any(data.outage.any() for data, _ in series.values()):
        axes.plot([], [], "^", color=GREY, mfc="none", ms=8, label=" Outage: at least this")
    for frequency_hz in _some_frequencies(
        np.concatenate([d.frequency_hz for d, _ in series.values()])
    ):
        label = f" Free space, {frequency_hz / 1e9:g} GHz"
        axes.plot(span_m, free_space_loss_db(frequency_hz, span_m), ":", color=GREY, label=label)
    axes.set(xscale="log", xlim=span_m, xlabel="Distance (m)", ylabel="Path loss (dB)")
    decades = math.log10(span_m[1] / span_m[0])
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7) if decades < 2.5 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    finish(axes)
    return figure


def distribution_figure(panels: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """One cumulative distribution for each group, in one panel for each quantity."""
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(3.2 * columns + 0.4, 2.9 * rows)
    names = list(dict.fromkeys(name for groups in panels.values() for name in groups))
    colours = dict(zip(names, cycle(PALETTE)))
    for number, (quantity, groups) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        # A lone path's spread is zero but for rounding, which would set the axis's scale.
        groups = {name: np.round(values, 4) for name, values in groups.items()}
        for name, values in groups.items():
            axes.ecdf(values, color=colours[name], label=_label(name))
        if all(np.array_equal(values, np.rint(values)) for values in groups.values()):
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.set(
            xlabel=quantity, ylabel="" if number % columns else "Share of sites", ylim=(0, 1.02)
        )
        finish(axes, legend=number == 0)
    return figure


def map_figure(links: Sequence[MapLink]) -> Figure:
    figure = new_figure(8.0, 7.0)
    axes = figure.subplots()
    colours = dict(zip(sorted({link.condition for link in links}), cycle(PALETTE)))
    for link in links:
        style = ":" if link.outage else "-"
        axes.plot(
            *zip(link.tx_m, link.rx_m, strict=True), style, color=colours[link.condition], lw=1.2
        )
    for condition, colour in colours.items():
        axes.plot([], [], color=colour, label=_label(condition))
    if any(link.outage for link in links):
        axes.plot([], [], ":", color=GREY, label=" Outage")
    transmitters, receivers = {}, {}
    for link in links:
        pair = _PAIR.fullmatch(link.name)
        transmitters[link.tx_m], receivers[link.rx_m] = pair.groups() if pair else ("", link.name)
    for end, places, mark, colour in (("TX", transmitters, "^", RED), ("RX", receivers, "o", "k")):
        size = 10 if end == "TX" else 4
        axes.plot(*zip(*places, strict=True), mark, color=colour, ms=size, label=f" {end}")
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    finish(axes)
    if len(transmitters) + len(receivers) <= _MOST_MAP_LABELS:
        figure.draw_without_rendering()
        pixels = axes.transData.transform([*transmitters, *receivers])
        taken = [Bbox.from_bounds(x - 4, y - 4, 8, 8) for x, y in pixels]
        for ends, colour in ((transmitters, RED), (receivers, "k")):
            for place, name in ends.items():
                _name_place(axes, place, name, colour, taken)
    return figure


def _name_place(
    axes: Axes, place: tuple[float, float], name: str, colour: str, taken: list[Bbox]
) -> None:
    """Write `name` on whichever side of `place` covers least of what is there."""
    text = axes.annotate(
        _label(name).strip(), place, (0, 0), textcoords="offset points", size=8, c=colour
    )
    text.set_in_layout(False)
    box, pixels = text.get_window_extent(), axes.figure.dpi / 72
    columns, rows = (8, -box.width - 8, -box.width / 2), (10, -box.height - 4, -box.height / 4)
    shifts = [(x, y) for y in rows for x in columns][:-1]
    x, y = min(shifts, key=lambda shift: box.translated(*shift).count_overlaps(taken))
    text.set_position((x / pixels, y / pixels))
    taken.append(box.translated(x, y))


def correlation_figure(panels: Mapping[str, SpatialCorrelation]) -> Figure:
    figure = new_figure(max(6.0, 3.3 * len(panels)), 3.4)
    for number, (name, found) in enumerate(panels.items()):
        axes = figure.add_subplot(1, len(panels), number + 1)
        fine_m = np.linspace(0, found.separation_m[-1], 200)
        axes.plot(found.separation_m, found.coefficient, "o", color=BLUE, ms=4, label="Measured")
        label = f"Fit: {found.fitted_distance_m:.1f} m"
        axes.plot(fine_m, damped_cosine(fine_m, found.d1_m, found.d2_m), color=RED, label=label)
        axes.axhline(1 / math.e, color=GREY, ls=":", label="1/e")
        axes.set(title=literal(name), xlabel="Separation (m)", ylim=(-1.05, 1.05))
        axes.set_ylabel("" if number else "Correlation coefficient")
        finish(axes)
    return figure


def finish(axes: Axes, legend: bool = True) -> None:
    """Add the grid and the legend."""
    axes.grid(alpha=0.3, which="both")
    if legend and len(axes.get_legend_handles_labels()[1]) <= _MOST_LEGEND_ENTRIES:
        crowded = sum(np.size(line.get_xdata()) for line in axes.lines) > _MOST_VECTOR_POINTS
        axes.legend(fontsize=8, loc="upper left" if crowded else "best")


def _some_frequencies(frequency_hz: Floats) -> Floats:
    """Every band, or the two extremes when there are too many to draw."""
    bands = np.unique(frequency_hz)
    return bands if len(bands) <= 4 else bands[[0, -1]]


def _label(text: str) -> str:
    """A user's text. SVG cannot hold control characters, and a legend would drop `_name`."""
    return " " + literal("".join(c if c.isprintable() else " " for c in text[:48]))
