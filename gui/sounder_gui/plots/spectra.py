"""The angular spectra: polar plots, maps of cells, and the key that they share."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QGraphicsItem, QGraphicsRectItem, QWidget

from sounder_gui.plots.frame import Graph, Plot, Rows
from sounder_gui.theme import LEVELS, LIGHT, Theme, coloured
from sounder_gui.work.cells import Cells

Span = tuple[float, float]
_COMPASS = [(angle, str(angle)) for angle in range(0, 361, 90)]
_RIM = 0.9
"""The share of the radius inside the ring that shows what has been measured."""


def _colours(cells: Cells, span_db: Span, theme: Theme) -> NDArray[np.uint8]:
    """RGBA for each cell, and last a clear one for what is unmeasured."""
    colours = coloured(np.append(cells.levels_db, 0.0), span_db)
    colours[:-1][np.isinf(cells.levels_db)] = (*QColor(theme.noise).toTuple()[:3], 255)  # type: ignore[index]
    colours[-1] = 0
    return colours


def _hatching(theme: Theme) -> QBrush:
    return QBrush(QColor(theme.noise), Qt.BrushStyle.BDiagPattern)


def _draw_cross(painter: QPainter, at: QPointF) -> None:
    for colour, width in (("#000000", 4), ("#FFFFFF", 2)):
        painter.setPen(QPen(QColor(colour), width))
        for slope in (-4, 4):
            painter.drawLine(at - QPointF(4, slope), at + QPointF(4, slope))


def _rows(cells: Cells | None, names: Sequence[str], unit: str) -> Rows:
    if cells is None:
        return (), ()
    places = [cells.x.tolist(), cells.y.round(3).tolist()][: len(names)]
    levels = [round(level, 2) if math.isfinite(level) else None for level in cells.levels_db]
    states = np.where(cells.flagged, "flagged", np.where(np.isinf(cells.levels_db), "noise", "ok"))
    headers = [*names, "power_dbm" if unit == "dBm" else "power_db_uncalibrated", "state", "record"]
    return headers, zip(*places, levels, states.tolist(), cells.ids.tolist(), strict=True)


class _Canvas(QWidget):
    clicked = Signal(QPointF)

    def __init__(self, paint: Callable[[QPainter], None]) -> None:
        super().__init__()
        self._paint = paint

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            self._paint(painter)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self.clicked.emit(event.position())


class PolarPlot(Plot):
    """North is up, and azimuth runs clockwise."""

    picked = Signal(int)

    def __init__(self, name: str, column: str) -> None:
        canvas = _Canvas(self._paint)
        super().__init__(name, canvas)
        canvas.setMinimumSize(130, 130)
        canvas.clicked.connect(self._pick)
        self.title.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self.cells: Cells | None = None
        self._column, self._span_db, self._unit = column, (-100.0, -60.0), "dBm"
        self._marked_deg: float | None = None
        self._centre, self._radius = (0.0, 0.0), 0.0
        """As last painted."""

    def draw(self, cells: Cells | None, span_db: Span, unit: str) -> None:
        self.cells, self._span_db, self._unit = cells, span_db, unit
        self.canvas.update()

    def mark(self, azimuth_deg: float | None) -> None:
        self._marked_deg = azimuth_deg
        self.canvas.update()

    def table(self) -> Rows:
        return _rows(self.cells, [self._column], self._unit)

    def _at(self, azimuth_deg: float, radius: float) -> QPointF:
        angle, (x, y) = math.radians(azimuth_deg), self._centre
        return QPointF(x + radius * math.sin(angle), y - radius * math.cos(angle))

    def _reach(self, level_db: float) -> float:
        """The centre is 5 dB under the key's lowest level, so that the weakest still shows."""
        low_db, high_db = self._span_db
        return self._radius * (_RIM - 0.03) * (level_db - low_db + 5) / (high_db - low_db + 5)

    def _paint(self, painter: QPainter) -> None:
        x, y = self._centre = self.canvas.width() / 2, self.canvas.height() / 2
        line = self.fontMetrics().height()
        self._radius = radius = max(min(x - 1.7 * line, y - line - 2), 10.0)
        theme, centre = self.theme, QPointF(x, y)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(_hatching(theme))
        painter.drawEllipse(centre, radius, radius)
        wedges = self._wedges()
        for start_deg, end_deg, colour, _ in wedges:
            self._wedge(painter, start_deg, end_deg, radius, colour)
        # The rim's many wedges are much quicker without it, and an outline hides their steps.
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(QColor(theme.paper))
        painter.setPen(QColor(theme.noise))
        painter.drawEllipse(centre, radius * _RIM, radius * _RIM)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(centre, radius, radius)
        low_db, high_db = self._span_db
        step_db = 10 * math.ceil((high_db - low_db) / 30)
        rings_db = np.arange(10 * math.floor(high_db / 10 - 0.1), low_db, -step_db).tolist()
        for level_db in rings_db:
            painter.drawEllipse(centre, self._reach(level_db), self._reach(level_db))
        for azimuth_deg in range(0, 180, 30):
            painter.drawLine(*(self._at(azimuth_deg, side * radius * _RIM) for side in (1, -1)))
        painter.setPen(QPen(QColor("#000000"), 0.4))
        for start_deg, end_deg, colour, level_db in wedges:
            if math.isfinite(level_db):
                self._wedge(painter, start_deg, end_deg, self._reach(level_db), colour)
        self._annotate(painter, rings_db if wedges else [])

    def _annotate(self, painter: QPainter, rings_db: list[float]) -> None:
        radius, line = self._radius, self.fontMetrics().height()
        painter.setPen(QColor(self.theme.ink))
        texts = [("N", self._at(0, radius + 0.55 * line))]
        for azimuth_deg in range(30, 360, 30):
            room = 0.55 + 0.4 * abs(math.sin(math.radians(azimuth_deg)))
            texts.append((str(azimuth_deg), self._at(azimuth_deg, radius + room * line)))
        cells = self.cells
        # The rings' levels stand away from the strongest lobe.
        away_deg = 180.0 * bool(
            cells and rings_db and not 90 < cells.x[cells.levels_db.argmax()] < 270
        )
        texts += [(f"{db:.0f}", self._at(away_deg, self._reach(db))) for db in rings_db]
        for text, at in texts:
            box = QRectF(at.x() - 30, at.y() - line, 60, 2 * line)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
        if self._marked_deg is not None:
            painter.setPen(QPen(QColor(self.theme.traces[1]), 3))
            painter.drawLine(*(self._at(self._marked_deg, radius * s) for s in (_RIM - 0.02, 1.03)))
        for flagged_deg in cells.x[cells.flagged].tolist() if cells else ():
            _draw_cross(painter, self._at(flagged_deg, radius * (1 + _RIM) / 2))

    def _wedges(self) -> list[tuple[int, int, QColor, float]]:
        if (cells := self.cells) is None:
            return []
        owners, colours = cells.owners[0], _colours(cells, self._span_db, self.theme).tolist()
        starts = np.flatnonzero(owners != np.roll(owners, 1)).tolist()
        ends = [*starts[1:], *(start + 360 for start in starts[:1])]
        return [
            (start, end, QColor(*colours[owner]), float(cells.levels_db[owner]))
            for start, end in zip(starts, ends, strict=True)
            if (owner := owners[start]) >= 0
        ]

    def _wedge(
        self, painter: QPainter, start_deg: int, end_deg: int, radius: float, colour: QColor
    ) -> None:
        x, y = self._centre
        painter.setBrush(colour)
        # Qt counts sixteenths of a degree, anticlockwise from the east.
        box = QRectF(x - radius, y - radius, 2 * radius, 2 * radius)
        painter.drawPie(box, 16 * (90 - end_deg), 16 * (end_deg - start_deg))

    def _pick(self, at: QPointF) -> None:
        offset = at - self._at(0, 0)
        azimuth_deg = math.degrees(math.atan2(offset.x(), -offset.y()))
        if self.cells and (record_id := self.cells.at(azimuth_deg, 0)) is not None:
            self.picked.emit(record_id)


class CellMap(Graph):
    """RX azimuth across, against one other quantity."""

    picked = Signal(int)

    def __init__(self, name: str, y_label: str, column: str) -> None:
        super().__init__(name, "RX azimuth (°)", y_label)
        self.cells: Cells | None = None
        self._column, self._span_db, self._unit = column, (0.0, 1.0), "dBm"
        self.image = self.add(pg.ImageItem(axisOrder="row-major"))
        self.crosses = self.add(pg.ScatterPlotItem(symbol="x", size=10, pen="k", brush="w"))
        self.marker = self.add(QGraphicsRectItem(-7, -7, 14, 14))
        self.marker.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations)
        self.marker.hide()
        self.box.setMouseEnabled(False, False)
        self.box.setRange(xRange=(0, 360), yRange=(0, 360), padding=0)
        self.axes.getAxis("bottom").setTicks([_COMPASS])
        for side in ("left", "bottom"):
            self.axes.getAxis(side).setStyle(hideOverlappingLabels=False)
        if column == "tx_az_deg":
            self.axes.getAxis("left").setTicks([_COMPASS])
        self.view.scene().sigMouseClicked.connect(self._pick)

    def draw(self, cells: Cells | None, span_db: Span, unit: str) -> None:
        self.cells, self._span_db, self._unit = cells, span_db, unit
        self.image.setVisible(cells is not None)
        self.crosses.setVisible(bool(cells and cells.flagged.any()))
        if cells is None:
            return
        low, high = cells.y_span
        packed = _colours(cells, span_db, self.theme).view(np.uint32)[:, 0]
        pixels = np.ascontiguousarray(packed[cells.owners])[..., None].view(np.uint8)
        self.image.setImage(pixels, autoLevels=False, levels=None)
        self.image.setRect(QRectF(0, low, 360, high - low))
        if cells.flagged.any():
            # An azimuth as a whole has no delay, so its cross goes at the top.
            y = np.nan_to_num(cells.y[cells.flagged], nan=high - 0.03 * (high - low))
            self.crosses.setData(x=cells.x[cells.flagged], y=y)
        if self.box.viewRange()[1] != [low, high]:
            self.box.setYRange(low, high, padding=0)

    def mark(self, place: tuple[float, float] | None) -> None:
        self.marker.setVisible(place is not None)
        if place:
            self.marker.setPos(*place)

    def table(self) -> Rows:
        return _rows(self.cells, ["rx_az_deg", self._column], self._unit)

    def set_theme(self, theme: Theme) -> None:
        super().set_theme(theme)
        self.box.background.setBrush(_hatching(theme))
        self.box.background.show()
        self.marker.setPen(pg.mkPen(theme.traces[1], width=2))
        self.draw(self.cells, self._span_db, self._unit)

    def _pick(self, click: QMouseEvent) -> None:
        at = self.box.mapSceneToView(click.scenePos())  # type: ignore[attr-defined]
        inside = click.button() == Qt.MouseButton.LeftButton and 0 <= at.x() < 360
        if inside and self.cells and (record_id := self.cells.at(at.x(), at.y())) is not None:
            self.picked.emit(record_id)


class Key(QWidget):
    """The colour of each level and, for cells, the look of each state."""

    def __init__(self, with_states: bool) -> None:
        super().__init__()
        self.theme, self._with_states = LIGHT, with_states
        self._span_db, self._unit = (-100.0, -60.0), "dBm"
        self.setFixedSize(*self._size())

    def draw(self, span_db: Span, unit: str) -> None:
        if (span_db, unit) != (self._span_db, self._unit):
            self._span_db, self._unit = span_db, unit
            self.setFixedSize(*self._size())
            self.update()

    def _entries(self) -> list[tuple[str, str]]:
        """Each is a sample, which may be missing, and then its words."""
        low_db, high_db = self._span_db
        states = ["only noise", "unmeasured", "flagged"] if self._with_states else []
        levels = [("", f"{low_db:.0f}"), ("levels", f"{high_db:.0f} {self._unit}  ")]
        return levels + [(state, f"{state} ") for state in states]

    def _widths(self, sample: str, words: str) -> tuple[int, int]:
        metrics = self.fontMetrics()
        lines = {"": 0, "levels": 6}.get(sample, 1)
        return lines * metrics.height(), metrics.horizontalAdvance(words) + 10

    def _size(self) -> tuple[int, int]:
        width = sum(sum(self._widths(*entry)) for entry in self._entries())
        return width, self.fontMetrics().height() + 6

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, left, line = self.theme, 0, self.fontMetrics().height()
        with QPainter(self) as painter:
            for sample, words in self._entries():
                width, text_width = self._widths(sample, words)
                box = QRectF(left, 3, width, line)
                if sample == "levels":
                    bar = QImage(LEVELS.tobytes(), 256, 1, QImage.Format.Format_RGBA8888)
                    painter.drawImage(box, bar)
                elif sample == "flagged":
                    _draw_cross(painter, box.center())
                elif sample:
                    painter.fillRect(box, QColor(theme.paper))
                    painter.setPen(QColor(theme.faint))
                    is_noise = sample == "only noise"
                    painter.setBrush(QBrush(QColor(theme.noise)) if is_noise else _hatching(theme))
                    painter.drawRect(box)
                painter.setPen(QColor(theme.ink))
                box = QRectF(left + width, 3, text_width, line)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, words)
                left += width + text_width
