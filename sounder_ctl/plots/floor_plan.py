"""Figures of a floor plan: its rays, its coverage, and predicted beside measured paths."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from sounder_ctl.analysis.path_matching import Matching
from sounder_ctl.plots.style import BLUE, GREEN, GREY, ORANGE, PALETTE, RED, literal, new_figure
from sounder_ctl.propagation.tracing.coverage import Coverage
from sounder_ctl.propagation.tracing.plan import FloorPlan
from sounder_ctl.propagation.tracing.tracer import Traced

MAX_DRAWN_RAYS = 60

_WALL_COLOURS = ("black", GREY, *PALETTE)


def rays_figure(plan: FloorPlan, traced: Traced, frequency_hz: float) -> Figure:
    """One receiver's strongest rays from above, and all its paths against delay."""
    plan_in = _plan_height_in(plan)
    figure = new_figure(9, plan_in + 2.6)
    above, profile = figure.subplots(2, 1, height_ratios=(plan_in, 1.9))
    _draw_plan(above, plan, f"Rays at {frequency_hz / 1e9:g} GHz")
    above.plot(*plan.rx_position_m[:2], "o", color=BLUE, mec="white", ms=9, label="RX", zorder=5)
    paths = traced.paths
    profile.set(xlabel="Delay (ns)", ylabel="Path loss (dB)")
    if len(paths):
        drawn = np.argsort(paths.loss_db)[:MAX_DRAWN_RAYS][::-1]
        scale = Normalize(paths.loss_db.min(), paths.loss_db[drawn[0]] + 1)
        strength = 1 - scale(paths.loss_db[drawn])
        rays = LineCollection(
            list(traced.vertices_m[drawn, :, :2]),
            array=paths.loss_db[drawn],
            cmap="viridis",
            norm=scale,
            linewidths=0.4 + 1.4 * strength**2,
        )
        above.add_collection(rays, autolim=False)
        figure.colorbar(rays, ax=above, label="Path loss (dB)", shrink=0.8).ax.invert_yaxis()
        kinds = np.array([letters.replace("T", "")[:1] for letters in traced.interactions()])
        names = {"": "direct", "R": "reflected", "D": "diffracted", "S": "scattered"}
        bottom_db = paths.loss_db.max() + 3
        for (kind, name), colour in zip(names.items(), (RED, BLUE, GREEN, ORANGE), strict=True):
            these = paths.take(kinds == kind)
            if len(these):
                profile.vlines(these.delay_ns, these.loss_db, bottom_db, colour, lw=0.6)
                profile.plot(these.delay_ns, these.loss_db, "o", color=colour, ms=3, label=name)
        profile.set_ylim(bottom_db, paths.loss_db.min() - 5)
        profile.legend(loc="upper right", ncols=4, fontsize="small")
    else:
        profile.text(0.5, 0.5, f"No path loses under {plan.max_loss_db:g} dB", ha="center")
    _legend(above)
    return figure


def coverage_figure(plan: FloorPlan, coverage: Coverage, frequency_hz: float) -> Figure:
    figure = new_figure(9, _plan_height_in(plan) + 0.6)
    axes = figure.subplots()
    west, south, east, north = plan.bounds_m
    image = axes.imshow(
        np.ma.masked_invalid(coverage.path_loss_db.reshape(coverage.shape)),
        origin="lower",
        extent=(west, east, south, north),
        cmap=colormaps["viridis_r"].with_extremes(bad="#eeeeee"),
        vmax=plan.max_loss_db,
        interpolation="nearest",
    )
    title = f"Coverage at {frequency_hz / 1e9:g} GHz, {plan.rx_position_m[2]:g} m high"
    _draw_plan(axes, plan, f"{title} (grey: no path under {plan.max_loss_db:g} dB)")
    label = "Omnidirectional path loss (dB)"
    figure.colorbar(image, ax=axes, label=label, shrink=0.8).ax.invert_yaxis()
    _legend(axes)
    return figure


def comparison_figure(matching: Matching) -> Figure:
    figure = new_figure(8, 6)
    ours, theirs = matching.predicted, matching.measured
    measured_ns = theirs.delay_ns + matching.delay_offset_ns
    power, direction = figure.subplots(2, 1, sharex=True)
    for axes, column in ((power, "loss_db"), (direction, "aoa_az_deg")):
        predicted = np.column_stack([ours.delay_ns, getattr(ours, column)])
        measured = np.column_stack([measured_ns, getattr(theirs, column)])
        links = np.stack([predicted[matching.pairs[:, 0]], measured[matching.pairs[:, 1]]], axis=1)
        axes.plot(*predicted.T, "o", color=BLUE, mfc="none", ms=8, label="predicted")
        axes.plot(*links[:, 0].T, "o", color=BLUE, alpha=0.25, ms=8, label="predicted and found")
        axes.plot(*measured.T, "x", color=RED, label="measured")
        if axes is power:
            axes.add_collection(LineCollection(list(links), colors=GREY, linewidths=0.8))
        axes.grid(alpha=0.3)
    power.set(
        ylabel="Path loss (dB)",
        title=f"{len(matching.pairs)} of {len(theirs)} measured paths are predicted",
    )
    power.invert_yaxis()
    power.legend(fontsize="small")
    direction.set(xlabel="Delay (ns)", ylabel="Arrival azimuth (°)", ylim=(-10, 370))
    direction.set_yticks(range(0, 361, 90))
    return figure


def _plan_height_in(plan: FloorPlan) -> float:
    west, south, east, north = plan.bounds_m
    return float(np.clip(7.2 * (north - south) / (east - west), 2, 7)) + 0.7


def _draw_plan(axes: Axes, plan: FloorPlan, title: str) -> None:
    for number, name in enumerate(dict.fromkeys(wall.material for wall in plan.wall)):
        segments: list[Any] = [s for w in plan.wall if w.material == name for s in w.segments]
        colour = _WALL_COLOURS[number % len(_WALL_COLOURS)]
        # A legend leaves out a label that starts with an underscore; the space keeps it.
        label = f" {literal(name[:30])}"
        axes.add_collection(LineCollection(segments, colors="white", lw=4, zorder=2.9))
        axes.add_collection(LineCollection(segments, colors=colour, lw=2.5, label=label, zorder=3))
    for tree in plan.tree:
        axes.add_patch(Circle(tree.centre_m, tree.radius_m, fc=(GREEN, 0.25), ec=GREEN))
    axes.plot(*plan.tx_position_m[:2], "^", color=RED, mec="white", ms=11, label="TX", zorder=5)
    axes.set(xlabel="East (m)", ylabel="North (m)", title=title, aspect="equal")
    axes.use_sticky_edges = False
    axes.margins(0.02)
    axes.autoscale()


def _legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    axes.figure.legend(
        handles[-24:], labels[-24:], loc="outside upper center", ncols=8, fontsize="small"
    )
