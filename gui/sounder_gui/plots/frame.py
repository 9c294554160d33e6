"""What every plot has: a title, a theme, and export as an image or a table."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPoint, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPalette, QPixmap
from PySide6.QtWidgets import QMenu, QWidget

from sounder_ctl.base.errors import InputError, SounderError, StorageError
from sounder_ctl.base.tables import write_csv
from sounder_ctl.reports.staging import staged
from sounder_gui.theme import LIGHT, Theme
from sounder_gui.widgets import choose_path, column, label, row, yielding

Rows = tuple[Sequence[str], Iterable[Sequence[object]]]


def refuse_other_images(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"{path}: a picture's name must end in .png or .jpg.")


def save_picture(picture: QPixmap, path: Path) -> None:
    refuse_other_images(path)
    with staged(path) as partial:
        if not picture.save(str(partial)):
            raise StorageError(f"{path} cannot be written. Check the disk's space.")


class Plot(QWidget):
    failed = Signal(object)

    def __init__(self, name: str, canvas: QWidget) -> None:
        super().__init__()
        self.name, self.canvas, self.theme = name, canvas, LIGHT
        self.simulated = False
        self.key: QWidget | None = None
        """A legend that lies outside it, and belongs in its picture."""
        self.title = yielding(label(name, bold=True))
        self.heading = row(self.title, wide=self.title)
        self.body = column(self.heading, canvas, wide=canvas)
        self.body.setContentsMargins(4, 2, 4, 2)
        self.body.setSpacing(1)
        self.setLayout(self.body)
        self.setAutoFillBackground(True)
        self.setBackgroundRole(QPalette.ColorRole.Base)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.menu = QMenu(name, self)
        self.menu.addAction("Save as an image…", lambda: self._ask_where("png"))
        self.menu.addAction("Save as CSV…", lambda: self._ask_where("csv"))
        self.customContextMenuRequested.connect(lambda at: self.menu.popup(self.mapToGlobal(at)))

    def table(self) -> Rows:
        """The numbers behind the picture."""
        return (), ()

    def set_theme(self, theme: Theme) -> None:
        self.theme = theme

    def export(self, path: Path) -> None:
        if path.suffix.lower() != ".csv":
            save_picture(self._picture(), path)
            return
        headers, rows = self.table()
        if not headers:
            raise InputError(f"{self.name}: there is nothing to save yet.")
        with staged(path) as partial:
            write_csv(partial, [*headers, "simulated"], ([*each, self.simulated] for each in rows))

    def _picture(self) -> QPixmap:
        line = self.fontMetrics().height() + 4
        key_height = self.key.height() if self.key else 0
        width = max(self.width(), self.key.width() if self.key else 0)
        height = self.height() + key_height + line * self.simulated
        picture = QPixmap(2 * width, 2 * height)
        picture.setDevicePixelRatio(2)
        picture.fill(QColor(self.theme.paper))
        with QPainter(picture) as painter:
            self.render(painter, QPoint((width - self.width()) // 2, 0))
            if self.key:
                self.key.render(painter, QPoint((width - self.key.width()) // 2, self.height()))
            if self.simulated:
                painter.setPen(QColor(self.theme.traces[1]))
                painter.setFont(self.title.font())
                painter.drawText(4, height - 5, "SIMULATED")
        return picture

    def _ask_where(self, suffix: str) -> None:
        def save(path: Path) -> None:
            try:
                self.export(path)
            except (SounderError, OSError) as error:
                self.failed.emit(error)

        start = Path(f"{'-'.join(self.name.lower().split())}.{suffix}")
        choose_path(self, f"Save {self.name}", "new", save, start, f"*.{suffix}")


class Graph(Plot):
    """A plot with two straight axes."""

    def __init__(self, name: str, x_label: str = "", y_label: str = "") -> None:
        self.view: Any = pg.PlotWidget(enableMenu=False)
        super().__init__(name, self.view)
        self.view.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.view.setMinimumSize(120, 90)
        self.axes: Any = self.view.getPlotItem()
        self.box: Any = self.axes.getViewBox()
        self.axes.hideButtons()
        self.axes.layout.setContentsMargins(1, 8, 12, 1)
        self.box.disableAutoRange()
        self._labels = ("", "")
        for side in ("bottom", "left"):
            self.axes.getAxis(side).enableAutoSIPrefix(False)
            self.axes.getAxis(side).setStyle(maxTickLevel=1, maxTextLevel=1)
        self.label_axes(x_label, y_label)
        self._fitting = True
        """Until the operator drags or scrolls the view, and again after a double click."""
        self.box.sigRangeChangedManually.connect(lambda *_: setattr(self, "_fitting", False))
        self.view.scene().sigMouseClicked.connect(
            lambda c: self.fit_again() if c.double() else None
        )

    def fit_again(self) -> None:
        self._fitting = True

    def label_axes(self, x_label: str, y_label: str) -> None:
        if self._labels != (x_label, y_label):
            self._labels = x_label, y_label
            self.axes.setLabel("bottom", html.escape(x_label))
            self.axes.setLabel("left", html.escape(y_label))

    def set_theme(self, theme: Theme) -> None:
        super().set_theme(theme)
        self.view.setBackground(theme.paper)
        for side in ("bottom", "left"):
            self.axes.getAxis(side).setPen(theme.ink)
            self.axes.getAxis(side).setTextPen(theme.ink)

    def add(self, item: Any) -> Any:
        self.box.addItem(item, ignoreBounds=True)
        return item

    def pixel_of(self, x: float, y: float) -> QPoint:
        """Where a point is drawn on the canvas."""
        point: QPoint = self.view.mapFromScene(self.box.mapViewToScene(pg.Point(x, y)))
        return point

    @property
    def columns(self) -> int:
        """Of the screen's own pixels, between the axes."""
        return max(round(float(self.box.width()) * self.devicePixelRatioF()), 16)
