"""A power delay profile: the whole delay axis, and beside it the stretch that holds the paths."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sounder_ctl.plots.style import BLUE, GREY, ORANGE, RED, literal, new_figure
from sounder_ctl.schema.pdp import Detection, Pdp, to_db

_COLUMNS = 2000
_MAX_RANGE_DB = 110


def pdp_figure(pdp: Pdp, detection: Detection, title: str = "", unit: str = "dB") -> Figure:
    figure = new_figure(10.0, 4.5)
    period_ns = pdp.shape.period_ns
    spans = [(0.0, period_ns)]
    if (near := _around_paths(pdp, detection)) is not None:
        spans.append(near)
    panels = figure.subplots(
        1, len(spans), sharey=True, squeeze=False, width_ratios=[2, 3][: len(spans)]
    )[0]
    for axes, span in zip(panels, spans, strict=True):
        draw_pdp(axes, pdp, detection, span)
    top_db = max(float(to_db(float(pdp.power.max()))), detection.threshold_db)
    panels[0].set_ylim(max(detection.noise_floor_db - 10, top_db - _MAX_RANGE_DB), top_db + 6)
    panels[0].set_ylabel(f"Power ({unit})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(literal(title))
    return figure


def draw_pdp(axes: Axes, pdp: Pdp, detection: Detection, span_ns: tuple[float, float]) -> None:
    """Draw a stretch of the circular delay axis, which may run past either end."""
    step_ns, period_ns = pdp.shape.step_ns, pdp.shape.period_ns
    samples = np.arange(int(np.floor(span_ns[0] / step_ns)), int(np.ceil(span_ns[1] / step_ns)))
    # The maximum of each column: a mean, or every nth sample, would hide a path.
    starts = np.arange(0, len(samples), max(1, len(samples) // _COLUMNS))
    power = np.maximum.reduceat(pdp.power[samples % len(pdp.power)], starts)
    axes.plot(samples[starts] * step_ns, to_db(power), color=BLUE, linewidth=0.8, label="Profile")
    axes.axhline(detection.threshold_db, color=ORANGE, linestyle="--", label="Threshold")
    axes.axhline(detection.noise_floor_db, color=GREY, linestyle=":", label="Mean noise")
    for ghost, marker, colour, label in ((False, "o", RED, "Path"), (True, "x", GREY, "Ghost")):
        if peaks := [peak for peak in detection.peaks if peak.ghost == ghost]:
            delays_ns = [(peak.delay_ns - span_ns[0]) % period_ns + span_ns[0] for peak in peaks]
            levels_db = [peak.power_db for peak in peaks]
            axes.plot(delays_ns, levels_db, marker, color=colour, fillstyle="none", label=label)
    margin_ns = 0.01 * (span_ns[1] - span_ns[0])
    axes.set(xlim=(span_ns[0] - margin_ns, span_ns[1] + margin_ns), xlabel="Delay (ns)")
    axes.grid(alpha=0.3)


def _around_paths(pdp: Pdp, detection: Detection) -> tuple[float, float] | None:
    """None if there are no paths, or if they fill most of the axis anyway."""
    period_ns = pdp.shape.period_ns
    delays_ns = np.array([peak.delay_ns for peak in detection.peaks if not peak.ghost])
    if not len(delays_ns):
        return None
    gaps_ns = np.diff(delays_ns, append=delays_ns[0] + period_ns)
    first_ns = float(delays_ns[(gaps_ns.argmax() + 1) % len(delays_ns)])
    width_ns = period_ns - float(gaps_ns.max())
    if detection.strongest and detection.strongest.delay_ns < first_ns:
        first_ns -= period_ns  # The strongest path keeps its delay; those before it go below zero.
    margin_ns = 0.1 * width_ns + 8 * pdp.shape.resolution_ns
    if width_ns + 2 * margin_ns > 0.6 * period_ns:
        return None
    return first_ns - margin_ns, first_ns + width_ns + margin_ns
