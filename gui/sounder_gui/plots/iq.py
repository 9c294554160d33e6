"""I and Q as the digitizer gave them."""

import numpy as np
import pyqtgraph as pg

from sounder_ctl.schema.pdp import IqCapture
from sounder_gui.plots.frame import Graph, Rows
from sounder_gui.plots.reduce import pooled
from sounder_gui.theme import Theme


class IqPlot(Graph):
    def __init__(self) -> None:
        super().__init__("Raw I and Q", "Time (ms)", "Millivolts")
        self.capture: IqCapture | None = None
        self.curves = [self.add(pg.PlotCurveItem()) for _ in "IQ"]
        self._legend = pg.LegendItem(offset=(-8, 4), colCount=2)
        self._legend.setParentItem(self.box)
        for curve, name in zip(self.curves, "IQ", strict=True):
            self._legend.addItem(curve, name)
        self.box.setMouseEnabled(y=False)
        self.box.sigXRangeChanged.connect(self._draw_curves)
        self.box.sigResized.connect(self._draw_curves)

    def draw(self, capture: IqCapture | None) -> None:
        self.capture = capture
        if capture and self._fitting:
            self.box.setXRange(0, 1e3 * capture.samples / capture.sample_rate_hz, padding=0)
        self._draw_curves()

    def table(self) -> Rows:
        if (capture := self.capture) is None:
            return super().table()
        times_s = np.arange(capture.samples) / capture.sample_rate_hz
        volts = capture.i.volts().tolist(), capture.q.volts().tolist()
        return ["time_s", "i_v", "q_v"], zip(times_s.tolist(), *volts, strict=True)

    def set_theme(self, theme: Theme) -> None:
        super().set_theme(theme)
        for curve, colour in zip(self.curves, theme.traces, strict=False):
            curve.setPen(colour)
        for _, text in self._legend.items:
            text.setText(text.text, color=theme.ink)

    def fit_again(self) -> None:
        super().fit_again()
        self.draw(self.capture)

    def _draw_curves(self, *_: object) -> None:
        if (capture := self.capture) is None:
            for curve in self.curves:
                curve.setData([], [])
            return
        per_ms, reach_mv = capture.sample_rate_hz / 1e3, 1e-3
        low, high = (edge_ms * per_ms for edge_ms in self.box.viewRange()[0])
        for curve, channel in zip(self.curves, (capture.i, capture.q), strict=True):
            samples, highs = pooled(channel.codes, low, high, self.columns)
            lows = pooled(channel.codes, low, high, self.columns, np.fmin)[1]
            codes = np.ravel(np.column_stack([lows, highs]).astype(np.float64))
            millivolts = 1e3 * (codes * channel.scale_v + channel.offset_v)
            curve.setData(samples.repeat(2) / per_ms, millivolts)
            reach_mv = max(reach_mv, float(np.abs(millivolts).max(initial=0)))
        reach_mv = 2 ** np.ceil(np.log2(reach_mv))
        self.box.setYRange(-reach_mv, reach_mv, padding=0.02)
