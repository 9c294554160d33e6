import gc

import pytest
from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

from sounder_gui.preferences import Preferences
from sounder_gui.window import Window
from tests.gui.operator import Operator


@pytest.fixture(autouse=True)
def _collected_on_this_thread(qapp, tmp_path, monkeypatch):
    """As the console does; and nothing of Qt's is left for a later test's thread to collect."""
    monkeypatch.setenv("SOUNDER_STATE_DIR", str(tmp_path / "state"))
    collector = GarbageCollector()
    yield
    collector.timer.stop()
    for widget in QApplication.topLevelWidgets():
        if isinstance(widget, Window):
            widget.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    gc.enable()


@pytest.fixture
def console(qtbot, tmp_path):
    """Opens a window, and gives an operator for it."""
    operators = []

    def open_window():
        preferences = Preferences()
        preferences.runs_folder = tmp_path / "runs"
        window = Window(preferences)
        window.resize(1366, 700)
        with qtbot.waitActive(window):
            window.show()
            window.activateWindow()
        operators.append(Operator(qtbot, window, tmp_path / "runs"))
        return operators[-1]

    yield open_window
    for operator in operators:
        operator.window.shut_down()
        operator.wait(lambda window=operator.window: not window.isVisible())
