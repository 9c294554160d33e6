"""Opens the window, or saves a picture of it."""

import signal
from pathlib import Path

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import Qt, QTimer, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from sounder_ctl.base.files import refuse_existing
from sounder_gui.plots.frame import refuse_other_images, save_picture
from sounder_gui.preferences import Preferences
from sounder_gui.window import Window

_SCREENSHOT_SIZE = (1366, 768)


def open_console(folder: Path | None, rig: str | None, scene: str | None, out: Path | None) -> None:
    # Left to itself, Python may collect a Qt object on a worker's thread, which crashes.
    collector = GarbageCollector()
    preferences = Preferences()
    if out:
        preferences.runs_folder = out.resolve()
    # A handler may break into any line, so it only asks the event loop.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, lambda: window.shut_down()))
    window = Window(preferences)
    window.show()
    if rig:
        window.rig_page.connect_to(rig, scene)
    if folder:
        window.open_run(folder)
    else:
        window.offer_interrupted_run()
    QApplication.exec()
    collector.timer.stop()


def save_screenshot(folder: Path | None, path: Path) -> None:
    refuse_other_images(path)
    refuse_existing(path)
    # With no screen, Qt remarks on each thing that it cannot ask a window manager for.
    qInstallMessageHandler(lambda *_: None)
    window = Window(Preferences(remembered=False))
    window.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    window.resize(*_SCREENSHOT_SIZE)
    window.show()
    try:
        if folder:
            window.open_run(folder).wait()
        window.tick()
        QApplication.processEvents()
        save_picture(window.grab(), path)
    finally:
        window.close()
        qInstallMessageHandler(None)
