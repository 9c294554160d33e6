"""Figures of one site: its delay profiles, its angular spectra and its paths."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sounder_ctl.analysis.results import AngularStatistics, Channel, Profile, SiteAnalysis
from sounder_ctl.plots.style import BLUE, GREY, ORANGE, RED, literal, new_figure, save_figure

_POLAR_RANGE_DB = 40.0
_PDP_RANGE_DB = 60.0


def save_site_figures(result: SiteAnalysis, folder: Path) -> list[Path]:
    """Write `pdp.png`, `angles.png` and `paths.png` for each channel. An outage has only `pdp`."""
    saved = []
    for channel, suffix in zip(result.channels, file_suffixes(result), strict=True):
        drawings = {"pdp": pdp_figure, "angles": angle_figure, "paths": paths_figure}
        if channel.outage:
            del drawings["angles"], drawings["paths"]
        elif channel.delay is None:
            del drawings["pdp"], drawings["paths"]
        for name, draw in drawings.items():
            figure = draw(channel)
            if not result.calibrated:
                figure.text(0.005, 0.005, "UNCALIBRATED", color=RED, weight="bold", va="bottom")
            saved.append(save_figure(figure, folder / f"{name}{suffix}.png", result.simulated))
    return saved


def file_suffixes(result: SiteAnalysis) -> list[str]:
    """The main channel's files have none."""
    others = enumerate(result.channels[1:], 2)
    return ["", *(f"-{number}-{channel.polarization}" for number, channel in others)]


def pdp_figure(channel: Channel) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    axes.set(xlabel=_delay_label(channel), ylabel="Path gain, dB")
    limit_db = channel.max_path_loss_db
    if not channel.paths:
        beyond = "" if limit_db is None else f": no path with a loss under {limit_db:.1f} dB"
        axes.set(title=_title(channel, "outage"), xticks=[], yticks=[])
        axes.text(0.5, 0.5, f"Only noise{beyond}", ha="center", transform=axes.transAxes)
        return figure
    delay_ns, gain_db = np.array([(path.delay_ns, -path.loss_db) for path in channel.paths]).T
    bottom_db = min(gain_db.max() - _PDP_RANGE_DB, gain_db.min() - 5)
    if limit_db is not None and -limit_db > bottom_db:
        bottom_db = min(-limit_db, gain_db.min()) - 4
        axes.axhline(-limit_db, color=GREY, linestyle=":", label="Threshold")
    for profile, colour, width, label in (
        (channel.omni_pdp, BLUE, 1.8, "Sum of all pointings"),
        (channel.best_pdp, ORANGE, 1.0, "Best pointing"),
    ):
        if profile is not None:
            axes.plot(*_outline(profile, bottom_db), color=colour, linewidth=width, label=label)
    axes.plot(delay_ns, gain_db, "o", color=RED, markerfacecolor="none", label="Paths")
    margin_ns = max(0.05 * np.ptp(delay_ns), 10.0)
    spread = f"; delay spread {channel.delay.rms_delay_spread_ns:.1f} ns" if channel.delay else ""
    axes.set(
        xlim=(delay_ns.min() - margin_ns, delay_ns.max() + margin_ns),
        ylim=(bottom_db, gain_db.max() + 6),
        title=_title(channel, f"omnidirectional loss {channel.omni_path_loss_db:.1f} dB{spread}"),
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure


def angle_figure(channel: Channel) -> Figure:
    figure = new_figure(9.0, 5.0)
    figure.suptitle(_title(channel, "path gain against azimuth, dB"))
    ends = (("Departure", channel.aod, "aod_az_deg"), ("Arrival", channel.aoa, "aoa_az_deg"))
    panels = figure.subplots(1, 2, subplot_kw={"projection": "polar"})
    for axes, (name, end, angle) in zip(panels, ends, strict=True):
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(-1)
        swept = end is not None and end.spread_3gpp_deg is not None
        axes.set_title(name if swept else f"{name} (not swept)", fontsize="medium")
        if end is not None:
            paths = [(getattr(path, angle), -path.loss_db) for path in channel.paths]
            _draw_spectrum(axes, end, np.array(paths))
    handles = panels[1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure


def paths_figure(channel: Channel) -> Figure:
    figure = new_figure(8.0, 5.5)
    figure.suptitle(_title(channel, "paths (a cross marks an azimuth that is not determined)"))
    panels = figure.subplots(2, 1, sharex=True)
    losses_db = [path.loss_db for path in channel.paths] or [0.0]
    scale = {"vmin": min(losses_db), "vmax": max(*losses_db, min(losses_db) + 10)}
    weakest_first = sorted(channel.paths, key=lambda path: -path.loss_db)
    for axes, name, angle in zip(panels, ("AOD", "AOA"), ("aod_az_deg", "aoa_az_deg"), strict=True):
        for marker, unknown in (("X", True), ("o", False)):
            paths = [path for path in weakest_first if (angle in path.undetermined) == unknown]
            dots = axes.scatter(
                [path.delay_ns for path in paths],
                [getattr(path, angle) for path in paths],
                c=[path.loss_db for path in paths],
                s=70,
                marker=marker,
                cmap="viridis_r",
                edgecolors=GREY,
                zorder=3,
                **scale,
            )
        axes.set(ylabel=f"{name} azimuth, °", ylim=(-20, 380), yticks=range(0, 361, 90))
        axes.grid(alpha=0.3)
    panels[1].set_xlabel(_delay_label(channel))
    figure.colorbar(dots, ax=panels, label="Loss, dB").ax.invert_yaxis()
    return figure


def _draw_spectrum(axes: Any, end: AngularStatistics, paths: np.ndarray) -> None:
    gain_db = np.array([-np.inf if loss is None else -loss for loss in end.spectrum_loss_db])
    top_db = 5 * np.ceil(max(gain_db.max(), paths[:, 1].max()) / 5 + 0.2)
    bottom_db = top_db - _POLAR_RANGE_DB
    az = np.radians(end.az_deg)
    width = min(np.diff(az, append=az[0] + 2 * np.pi).min(), np.radians(15 if len(az) > 1 else 8))
    height_db = np.maximum(gain_db - bottom_db, 0.0)
    axes.bar(az, height_db, 0.92 * width, bottom_db, color=BLUE, label="Sum over the other angles")
    shown = paths[paths[:, 1] > bottom_db]
    marks = {"color": RED, "markerfacecolor": "none", "label": "Paths"}
    axes.plot(np.radians(shown[:, 0]), shown[:, 1], "o", **marks)
    axes.set(ylim=(bottom_db, top_db), yticks=np.arange(top_db, bottom_db, -10))
    # The scale goes in the emptiest eighth of the circle, between two azimuth labels.
    filled = np.bincount((az * 4 / np.pi).astype(int) % 8, height_db, 8)
    crowding = 2 * filled + np.roll(filled, 1) + np.roll(filled, -1)
    axes.set_rlabel_position(45 * crowding.argmin() + 22.5)
    axes.tick_params(labelsize="small")
    axes.grid(alpha=0.4)


def _outline(profile: Profile, bottom_db: float) -> tuple[np.ndarray, np.ndarray]:
    """The samples, with the line dropped out of sight across each gap."""
    delay_ns, gain_db = np.array(profile.delay_ns), np.array(profile.gain_db)
    gaps = np.flatnonzero(np.diff(delay_ns) > 1.5 * profile.step_ns) + 1
    edges = np.concatenate([[0], np.repeat(gaps, 2), [len(delay_ns)]])
    beside = edges - np.arange(len(edges)) % 2
    return np.insert(delay_ns, edges, delay_ns[beside]), np.insert(gain_db, edges, bottom_db - 5)


def _delay_label(channel: Channel) -> str:
    return "Absolute delay, ns" if channel.delay_axis.absolute else "Delay after the first path, ns"


def _title(channel: Channel, text: str) -> str:
    return f"{literal(channel.site[:30])} {channel.polarization}: {text}".strip()
