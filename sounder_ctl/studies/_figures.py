"""Axes that look alike in every study. Matplotlib loads only when a figure is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sounder_ctl.studies._frame import Estimate


def panel(figure: Any, place: tuple[int, int, Any], x: str, y: str, title: str = "") -> Any:
    """Labelled axes at (rows, columns, index)."""
    from sounder_ctl.plots.style import PALETTE

    axes = figure.add_subplot(*place, xlabel=x, ylabel=y, title=title, axisbelow=True)
    axes.set_prop_cycle(color=PALETTE)
    axes.grid(alpha=0.3)
    return axes


def plot_band(axes: Any, x: Sequence[float], estimates: Sequence[Estimate], label: str) -> None:
    """A curve over its confidence band. A zero shows as its band alone, to suit log axes."""
    (line,) = axes.plot(x, [e.value or np.nan for e in estimates], ".-", label=label)
    low, high = [e.low for e in estimates], [e.high for e in estimates]
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def plot_distribution(axes: Any, samples: Any, **style: Any) -> Any:
    shares = np.linspace(0.001, 0.999, 300)
    return axes.plot(np.quantile(samples, shares), shares, **style)[0]
