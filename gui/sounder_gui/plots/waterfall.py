"""The latest profiles, one above another."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.outcome import Chart, Image
from sounder_ctl.storage.rows import preview_of
from sounder_gui.plots.chart import ChartPlot
from sounder_gui.work.trace import Trace

_PROFILES = 200
_MARGIN_NS = 60.0
_HEARD_DB = 8.0


class Waterfall(ChartPlot):
    def __init__(self) -> None:
        super().__init__("Waterfall")
        self._lines: deque[NDArray[np.float32]] = deque(maxlen=_PROFILES)
        self._axis = (0, 0.0, "")
        self._stale = False

    def note(self, trace: Trace) -> None:
        line = preview_of(trace.pdp.power).astype(np.float32) + np.float32(trace.offset_db)
        axis = len(line), round(trace.pdp.shape.period_ns, 1), trace.unit
        if (axis, trace.simulated) != (self._axis, self.simulated):
            self._lines.clear()
        self._lines.append(line)
        self._axis, self.simulated, self._stale = axis, trace.simulated, True

    def catch_up(self) -> None:
        if not self._stale:
            return
        self._stale, (bins, period_ns, unit) = False, self._axis
        delays_ns = ((np.arange(bins) + 0.5) * period_ns / bins).tolist()
        image = Image(delays_ns, range(1 - len(self._lines), 1), np.array(self._lines), unit)
        self.draw(Chart("waterfall", "Delay (ns)", "Profiles before the latest", image=image))

    def _fit(self, chart: Chart) -> None:
        """To the delays at which anything has been heard."""
        super()._fit(chart)
        if image := chart.image:
            rise_db = image.levels_db - np.median(image.levels_db, axis=1, keepdims=True)
            if len(heard_ns := np.array(image.x)[rise_db.max(axis=0) > _HEARD_DB]):
                self.box.setXRange(heard_ns[0] - _MARGIN_NS, heard_ns[-1] + _MARGIN_NS, padding=0)
