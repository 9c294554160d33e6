"""The two themes. Traces use Okabe and Ito's palette and levels use viridis; both suit
colour-blind eyes, and no state is told by colour alone."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

ALARM, CAUTION, NOTICE = "#A83200", "#F0E442", "#56B4E9"
LEVELS: NDArray[np.uint8] = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=True)


@dataclass(frozen=True)
class Theme:
    name: str
    ink: str
    paper: str
    panel: str
    faint: str
    """Hints, and what is disabled."""
    noise: str
    traces: tuple[str, ...]


LIGHT = Theme(
    "light", "#000000", "#FFFFFF", "#ECECEC", "#666666", "#C4C4C4",
    ("#0060A0", "#C24E00", "#007A59", "#A8487F", "#8A6000", "#000000"),
)  # fmt: skip
DARK = Theme(
    "dark", "#FFFFFF", "#101214", "#26292D", "#A0A0A0", "#585858",
    ("#56B4E9", "#E69F00", "#2FC79C", "#CC79A7", "#F0E442", "#FFFFFF"),
)  # fmt: skip


def apply_theme(theme: Theme) -> None:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.panel), QColor(theme.panel))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(each, QColor(theme.ink))
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor("#8C8C8C"))
    palette.setColor(role.Base, QColor(theme.paper))
    palette.setColor(role.PlaceholderText, QColor(theme.faint))
    palette.setColor(role.Highlight, QColor(theme.traces[0]))
    palette.setColor(role.HighlightedText, QColor(theme.paper))
    if QApplication.style().name() != "fusion":
        QApplication.setStyle("Fusion")
    QApplication.setPalette(palette)


def sign_style(background: str) -> str:
    """A style sheet for a label or button that must catch the eye in either theme."""
    ink = "#FFFFFF" if background == ALARM else "#000000"
    return f"background: {background}; color: {ink}; font-weight: bold; padding: 2px 8px;"


def switch_style(theme: Theme, ink: str | None = None) -> str:
    """Qt's own empty box cannot be seen on a dark ground."""
    box = f"border: 1px solid {theme.faint}; background: {theme.paper}; width: 12px; height: 12px;"
    return f"QCheckBox {{ color: {ink or theme.ink}; }} QCheckBox::indicator:unchecked {{ {box} }}"


def coloured(levels_db: NDArray[np.floating], span_db: tuple[float, float]) -> NDArray[np.uint8]:
    """RGBA for each level."""
    low_db, high_db = span_db
    share = np.clip((levels_db - low_db) / (high_db - low_db), 0, 1)
    return np.asarray(LEVELS[(share * 255).astype(np.uint8)])
