"""Small parts that every page uses. Labels never read their text as markup."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, TypeVar

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QFileDialog,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from sounder_gui.theme import sign_style

_Box = TypeVar("_Box", bound=QBoxLayout)
Part = QWidget | QLayout | None
"""None is a stretch."""


def label(text: str = "", *, wrap: bool = False, bold: bool = False, scale: float = 1) -> QLabel:
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setWordWrap(wrap)
    font = made.font()
    font.setBold(bold)
    font.setPointSizeF(font.pointSizeF() * scale)
    made.setFont(font)
    return made


def yielding(made: QLabel) -> QLabel:
    """However long its text, it is cut off rather than widen the window."""
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return made


def sign(background: str, text: str = "") -> QLabel:
    made = label(text)
    made.setStyleSheet(sign_style(background))
    made.hide()
    return made


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(lambda: action())
    return made


def switch(text: str, action: Callable[[], object], on: bool = False) -> QCheckBox:
    made = QCheckBox(text)
    made.setChecked(on)
    made.clicked.connect(lambda: action())
    return made


def row(*parts: Part, wide: QWidget | None = None) -> QHBoxLayout:
    """`wide` takes the spare room."""
    return _filled(QHBoxLayout(), parts, wide)


def column(*parts: Part, wide: QWidget | None = None) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, wide)


def holding(layout: QLayout, margin: int = 0) -> QWidget:
    made = QWidget()
    layout.setContentsMargins(margin, margin, margin, margin)
    made.setLayout(layout)
    return made


def _filled(box: _Box, parts: Sequence[Part], wide: QWidget | None) -> _Box:
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(5)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QLayout):
            box.addLayout(part)
        else:
            box.addWidget(part, int(part is wide))
    return box


class Table(QTableWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.rows: list[list[str]] = []

    def fill(self, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        texts = [[_cell(value) for value in each] for each in rows]
        if texts == self.rows:
            return
        self.rows = texts
        self.setColumnCount(len(headers))
        self.setHorizontalHeaderLabels(list(headers))
        self.setRowCount(len(texts))
        for down, each in enumerate(texts):
            for across, text in enumerate(each):
                self.setItem(down, across, QTableWidgetItem(text))
        self.horizontalHeader().resizeSections(QHeaderView.ResizeMode.ResizeToContents)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def choose_path(
    parent: QWidget,
    title: str,
    kind: Literal["file", "folder", "new"],
    then: Callable[[Path], object],
    start: Path | None = None,
    pattern: str = "",
) -> None:
    """The dialog is not modal, so that STOP stays within reach."""
    dialog = QFileDialog(parent.window(), title, str(start or ""), pattern)
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if kind == "new":
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
        dialog.setDefaultSuffix(start.suffix if start else "")
    else:
        modes = QFileDialog.FileMode
        dialog.setFileMode(modes.Directory if kind == "folder" else modes.ExistingFile)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.show()
