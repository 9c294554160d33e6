"""A routine's chart: points and fitted lines, perhaps over an image such as delay and Doppler."""

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from sounder_ctl.schema.outcome import Chart, Image
from sounder_gui.plots.frame import Graph, Rows
from sounder_gui.plots.spectra import Key
from sounder_gui.theme import Theme, coloured

_IMAGE_RANGE_DB = 60.0
_LEAST_RANGE_DB = 25.0
"""Or noise alone would fill the whole scale."""
_SYMBOLS = ("o", "s", "d", "t1", "t")


def _edges(centres: Any) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / (len(centres) - 1) / 2 if len(centres) > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)


class ChartPlot(Graph):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.chart: Chart | None = None
        self.curves: list[Any] = []
        self.image = self.add(pg.ImageItem(axisOrder="row-major"))
        self._legend = pg.LegendItem(offset=(-8, 8))
        self._legend.setParentItem(self.box)
        self._key = Key(with_states=False)
        self.body.addWidget(self._key, 0, Qt.AlignmentFlag.AlignHCenter)
        self._key.hide()
        self.box.sigResized.connect(self._draw_image)
        self.box.sigRangeChanged.connect(self._draw_image)

    def draw(self, chart: Chart | None) -> None:
        if not (chart and self.chart and chart.name == self.chart.name):
            self._fitting = True
        self.chart = chart
        self._legend.clear()
        series = chart.series if chart else ()
        self.curves += [self.add(pg.PlotDataItem()) for _ in series[len(self.curves) :]]
        for curve in self.curves[len(series) :]:
            curve.setData([], [])
        self._legend.setVisible(bool(series))
        self._key.setVisible(bool(chart and chart.image))
        if chart:
            self.title.setText(chart.name.replace("-", " ").capitalize())
            self.label_axes(chart.x_label, chart.y_label)
            self._draw_series(chart)
            if self._fitting:
                self._fit(chart)
        self._draw_image()

    def table(self) -> Rows:
        if (chart := self.chart) is None:
            return super().table()
        if image := chart.image:
            levels = np.asarray(image.levels_db, np.float64).round(2).tolist()
            return [chart.x_label, chart.y_label, image.label], (
                (x, y, level)
                for y, line in zip(image.y, levels, strict=True)
                for x, level in zip(image.x, line, strict=True)
            )
        return ["series", chart.x_label, chart.y_label], (
            (each.label, x, y) for each in chart.series for x, y in zip(each.x, each.y, strict=True)
        )

    def set_theme(self, theme: Theme) -> None:
        super().set_theme(theme)
        self._key.theme = theme
        self._legend.setLabelTextColor(theme.ink)
        self._legend.setBrush(pg.mkBrush(f"{theme.paper}D0"))
        self.draw(self.chart)

    def _draw_series(self, chart: Chart) -> None:
        counts, traces = {"points": 0, "line": 0}, self.theme.traces
        for curve, series in zip(self.curves, chart.series, strict=False):
            # The nth line takes the colour of the nth set of points, which it usually fits.
            number = counts[series.style]
            counts[series.style] += 1
            pen = pg.mkPen(traces[1 if chart.image else number % len(traces)], width=2)
            style = {"pen": pen, "symbol": None}
            if series.style == "points":
                style = {"pen": None, "symbol": _SYMBOLS[number % len(_SYMBOLS)], "symbolPen": pen}
            x, y = np.array(series.x, np.float64), np.array(series.y, np.float64)
            known = np.isfinite(x) & np.isfinite(y)
            curve.setData(x[known], y[known], symbolBrush=None, symbolSize=9, **style)
            if known.any():
                self._legend.addItem(curve, html.escape(series.label))

    def _fit(self, chart: Chart) -> None:
        if image := chart.image:
            self.box.setRange(xRange=_edges(image.x), yRange=_edges(image.y), padding=0)
        elif drawn := [
            curve for curve in self.curves if curve.xData is not None and len(curve.xData)
        ]:
            x = np.concatenate([curve.xData for curve in drawn])
            y = np.concatenate([curve.yData for curve in drawn])
            self.box.setRange(xRange=(x.min(), x.max()), yRange=(y.min(), y.max()), padding=0.08)

    def fit_again(self) -> None:
        super().fit_again()
        self.draw(self.chart)

    def _draw_image(self, *_: object) -> None:
        image: Image | None = self.chart.image if self.chart else None
        self.image.setVisible(image is not None)
        if image is None:
            return
        levels_db = np.asarray(image.levels_db)
        middle_db = float(np.median(levels_db))
        top_db = max(float(levels_db.max()), middle_db + _LEAST_RANGE_DB)
        low_db = max(middle_db, top_db - _IMAGE_RANGE_DB)
        (left, right), (bottom, top) = _edges(image.x), _edges(image.y)
        # Qt shrinks an image by dropping pixels, which could drop a path.
        spans, sizes = (top - bottom, right - left), (self.box.height(), self.box.width())
        for axis, (low, high) in enumerate(reversed(self.box.viewRange())):
            count = levels_db.shape[axis]
            room = max(int(sizes[axis] * abs(spans[axis]) / (high - low)), 1)
            if count > room:
                levels_db = np.fmax.reduceat(levels_db, np.arange(room) * count // room, axis)
        self.image.setImage(coloured(levels_db, (low_db, top_db)), autoLevels=False, levels=None)
        self.image.setRect(QRectF(left, bottom, right - left, top - bottom))
        self._key.draw((low_db, top_db), image.label.removeprefix("Power (").removesuffix(")"))
