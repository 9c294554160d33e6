"""The power delay profile, with its floor, threshold, paths, held traces and cursors."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Qt

from sounder_ctl.schema.pdp import to_db
from sounder_ctl.schema.record import Flag
from sounder_gui.plots.frame import Graph, Rows
from sounder_gui.plots.reduce import pooled
from sounder_gui.theme import ALARM, Theme, switch_style
from sounder_gui.widgets import label, row, sign, switch, yielding
from sounder_gui.work.trace import Trace

_MARGIN_NS = 40.0
_FLAG_WORDS: dict[str, str] = {Flag.CLIPPED: "CLIPPING", Flag.NOT_LINEAR: "OUT OF LINEAR RANGE"}


def flag_words(trace: Trace) -> str:
    return ", ".join(_FLAG_WORDS.get(flag, flag.replace("-", " ").upper()) for flag in trace.flags)


def _power(trace: Trace) -> NDArray[np.float32]:
    return trace.pdp.power * np.float32(10 ** (trace.offset_db / 10))


def _axis(trace: Trace) -> tuple[object, ...]:
    return trace.pdp.shape.samples, round(trace.pdp.shape.step_ns, 6), trace.unit, trace.simulated


class PdpPlot(Graph):
    def __init__(self, name: str) -> None:
        super().__init__(name, "Delay (ns)", "Power (dBm)")
        self.trace: Trace | None = None
        self._saved: Trace | None = None
        self._held: NDArray[np.float32] | None = None
        self._held_axis: tuple[object, ...] = ()
        self.held_curve, self.saved_curve, self.curve = (
            self.add(pg.PlotCurveItem()) for _ in range(3)
        )
        self.floor, self.threshold = (
            self.add(pg.InfiniteLine(angle=0, label=text, labelOpts=options))
            for text, options in (
                ("floor", {"position": 0.96, "anchors": [(1, 0), (1, 0)]}),
                ("threshold", {"position": 0.96, "anchors": [(1, 1), (1, 1)]}),
            )
        )
        self.marks = self.add(pg.ScatterPlotItem(size=9))
        self.cursors = [self.add(pg.InfiniteLine(movable=True, label=name)) for name in "AB"]
        self.alarm = sign(ALARM)
        self.heading.addWidget(self.alarm)
        self.hold = switch("Max hold", self._restart_hold)
        self.keep = switch("Save trace", self._save)
        self.measure = switch("Cursors", self._place_cursors)
        self.zoom = switch("Zoom to paths", self.fit_again)
        self.zoom.setToolTip("Drag and scroll to move the view. Double-click to fit it again.")
        self.readout = yielding(label())
        self.body.addWidget(self.readout)
        switches = row(self.hold, self.keep, self.measure, self.zoom, None)
        switches.setSpacing(12)
        self.body.addLayout(switches)
        for item in (self.floor, self.threshold, *self.cursors):
            item.hide()
        for cursor in self.cursors:
            cursor.label.setPosition(0.93)
            cursor.sigPositionChanged.connect(self._read_out)
        self.box.setRange(xRange=(0, 4094), yRange=(-110, -40), padding=0)
        self.box.sigXRangeChanged.connect(self._draw_curves)
        self.box.sigResized.connect(self._draw_curves)

    def note(self, trace: Trace) -> None:
        """Every profile counts towards the max hold, also one that is never drawn."""
        if not self.hold.isChecked() or (trace.record and trace.record.rejected):
            return
        if self._held is None or self._held_axis != _axis(trace):
            self._held, self._held_axis = _power(trace), _axis(trace)
        else:
            np.maximum(self._held, _power(trace), out=self._held)

    def draw(self, trace: Trace | None) -> None:
        self.trace = trace
        self.alarm.setVisible(bool(trace and trace.flags))
        for item in (self.floor, self.threshold, self.marks):
            item.setVisible(trace is not None)
        self.title.setText(trace.caption if trace else self.name)
        if trace:
            found, self.simulated = trace.detection, trace.simulated
            self.alarm.setText(flag_words(trace))
            self.label_axes("Delay (ns)", f"Power ({trace.unit})")
            self.floor.setValue(found.noise_floor_db + trace.offset_db)
            self.threshold.setValue(found.threshold_db + trace.offset_db)
            self.marks.setData(
                x=[peak.delay_ns for peak in found.peaks],
                y=[peak.power_db + trace.offset_db for peak in found.peaks],
                symbol=["x" if peak.ghost else "o" for peak in found.peaks] or "o",
            )
            if self._fitting:
                self._fit(trace)
        self._draw_curves()
        self._read_out()

    def table(self) -> Rows:
        if (trace := self.trace) is None:
            return super().table()
        unit = "dbm" if trace.unit == "dBm" else "db_uncalibrated"
        columns = {"delay_ns": trace.pdp.delay_ns, f"power_{unit}": to_db(_power(trace))}
        if self._held is not None and self._held_axis == _axis(trace):
            columns[f"max_hold_{unit}"] = to_db(self._held)
        if self._saved and _axis(self._saved) == _axis(trace):
            columns[f"saved_{unit}"] = to_db(_power(self._saved))
        return list(columns), np.column_stack(list(columns.values())).round(4).tolist()

    def set_theme(self, theme: Theme) -> None:
        super().set_theme(theme)
        live, held, saved = theme.traces[:3]
        for curve, colour in (
            (self.curve, live),
            (self.held_curve, held),
            (self.saved_curve, saved),
        ):
            curve.setPen(colour)
        self.hold.setStyleSheet(switch_style(theme, held))
        self.keep.setStyleSheet(switch_style(theme, saved))
        self.floor.setPen(theme.ink, style=Qt.PenStyle.DotLine)
        self.threshold.setPen(theme.ink, style=Qt.PenStyle.DashLine)
        self.marks.setPen(theme.ink)
        self.marks.setBrush(None)
        for line in (self.floor, self.threshold, *self.cursors):
            line.label.setColor(theme.ink)
            line.label.fill = pg.mkBrush(f"{theme.paper}C0")
        for cursor in self.cursors:
            cursor.setPen(theme.traces[3], width=2)

    def _fit(self, trace: Trace) -> None:
        """The level axis moves only when it must, so that the eye can compare profiles."""
        found, shape = trace.detection, trace.pdp.shape
        delays_ns = [peak.delay_ns for peak in found.peaks]
        x_range = (-0.01 * shape.period_ns, 1.01 * shape.period_ns)
        if self.zoom.isChecked():
            x_range = self.box.viewRange()[0]
            if delays_ns:
                x_range = (min(delays_ns) - _MARGIN_NS, max(delays_ns) + _MARGIN_NS)
        floor_db = found.noise_floor_db + trace.offset_db
        top_db = max(float(to_db(trace.pdp.power.max())) + trace.offset_db, floor_db + 25)
        if self._held is not None:
            top_db = max(top_db, float(to_db(self._held.max())))
        if self._saved and self._saved.level_db is not None:
            top_db = max(top_db, self._saved.level_db)
        low_db, high_db = self.box.viewRange()[1]
        if not (low_db + 5 < floor_db < low_db + 45 and high_db - 60 < top_db < high_db - 2):
            low_db, high_db = (
                10 * math.floor(floor_db / 10 - 0.8),
                10 * math.ceil(top_db / 10 + 0.4),
            )
        if [list(x_range), [low_db, high_db]] != self.box.viewRange():
            self.box.setRange(xRange=x_range, yRange=(low_db, high_db), padding=0)

    def fit_again(self) -> None:
        super().fit_again()
        self.draw(self.trace)

    def _draw_curves(self, *_: object) -> None:
        trace, saved = self.trace, self._saved
        is_held = trace and self._held_axis == _axis(trace)
        saved = saved if saved and trace and saved.unit == trace.unit else None
        self._draw_curve(self.curve, trace)
        self._draw_curve(self.saved_curve, saved)
        self._draw_curve(
            self.held_curve, trace if self._held is not None and is_held else None, True
        )

    def _draw_curve(self, curve: Any, trace: Trace | None, held: bool = False) -> None:
        curve.setVisible(trace is not None)
        if trace is None:
            return
        power, offset_db = trace.pdp.power, trace.offset_db
        if held and self._held is not None:
            power, offset_db = self._held, 0.0
        step_ns, (low_ns, high_ns) = trace.pdp.shape.step_ns, self.box.viewRange()[0]
        samples, highest = pooled(power, low_ns / step_ns, high_ns / step_ns, self.columns)
        # fmax passes over a NaN, which would otherwise break the line beside it.
        levels_db = to_db(np.fmax(highest, 0)) + offset_db
        curve.setData(samples * step_ns, levels_db, skipFiniteCheck=True)

    def _restart_hold(self) -> None:
        self._held = None
        if self.trace:
            self.note(self.trace)
        self._draw_curves()

    def _save(self) -> None:
        self._saved = self.trace if self.keep.isChecked() else None
        self.keep.setChecked(self._saved is not None)
        self._draw_curves()

    def _place_cursors(self) -> None:
        """They start on the two strongest paths."""
        low_ns, high_ns = self.box.viewRange()[0]
        peaks = sorted(self.trace.detection.peaks if self.trace else (), key=lambda p: -p.power_db)
        places = [peak.delay_ns for peak in peaks if low_ns < peak.delay_ns < high_ns]
        places += [low_ns + share * (high_ns - low_ns) for share in (0.3, 0.7)]
        for cursor, delay_ns in zip(self.cursors, places, strict=False):
            cursor.setValue(delay_ns)
            cursor.setVisible(self.measure.isChecked())
        self._read_out()

    def _read_out(self, *_: object) -> None:
        if (trace := self.trace) is None:
            self.readout.clear()
        elif self.measure.isChecked():
            (a_ns, a_db), (b_ns, b_db) = (self._under(trace, each.value()) for each in self.cursors)
            self.readout.setText(
                f"A {a_ns:.2f} ns, {a_db:.1f}    B {b_ns:.2f} ns, {b_db:.1f}    "
                f"B − A {b_ns - a_ns:+.2f} ns, {b_db - a_db:+.1f} dB"
            )
        else:
            paths = sum(not peak.ghost for peak in trace.detection.peaks)
            heard = "Only noise"
            if trace.level_db is not None:
                heard = f"{trace.level_db:.1f} {trace.unit} in {paths} path{'s' * (paths > 1)}"
            self.readout.setText(f"{heard}; floor {self.floor.value():.1f}")

    def _under(self, trace: Trace, delay_ns: float) -> tuple[float, float]:
        """The highest sample in the cursor's column, which is the one that is drawn."""
        power, step_ns = trace.pdp.power, trace.pdp.shape.step_ns
        low_ns, high_ns = self.box.viewRange()[0]
        reach = int((high_ns - low_ns) / self.columns / step_ns / 2)
        middle = min(max(round(delay_ns / step_ns), 0), len(power) - 1)
        first = max(middle - reach, 0)
        sample = first + int(power[first : middle + reach + 1].argmax())
        return sample * step_ns, float(to_db(power[sample])) + trace.offset_db
