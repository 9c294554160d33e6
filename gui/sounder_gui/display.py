"""Starts Qt, or says what it lacks. Left to itself, Qt aborts the program."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

from sounder_ctl.base.errors import SounderError

_INSTALL = (
    "On Debian or Ubuntu: sudo apt install libgl1 libegl1 libglib2.0-0 libfontconfig1 libdbus-1-3 "
    "libxkbcommon0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0"
)
_PROBE = "from PySide6.QtGui import QGuiApplication; QGuiApplication([])"


def start_qt(needs_display: bool) -> None:
    os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
    try:
        from PySide6.QtWidgets import QApplication
    except ModuleNotFoundError:
        raise SounderError("The console needs Qt: pip install PySide6-Essentials") from None
    except ImportError as error:
        raise SounderError(f"Qt lacks a system library: {error}. {_INSTALL}") from None
    if QApplication.instance():
        return
    arguments = ["sounder"]
    if sys.platform == "linux":
        if needs_display:
            _require_display()
        else:
            arguments += ["-platform", "offscreen"]
    QApplication(arguments)


def _require_display() -> None:
    named = [key for key in ("QT_QPA_PLATFORM", "WAYLAND_DISPLAY", "DISPLAY") if os.getenv(key)]
    if not named:
        raise SounderError(
            "There is no display: neither DISPLAY nor WAYLAND_DISPLAY is set. Use a desktop or "
            "`ssh -X`; or save a picture with `sounder gui DIR --screenshot FILE`."
        )
    if subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True).returncode == 0:
        return
    from PySide6.QtCore import QLibraryInfo

    plugins = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath))
    try:
        ctypes.CDLL(str(plugins / "platforms" / "libqxcb.so"))
    except OSError as error:
        raise SounderError(f"Qt lacks a system library: {error}. {_INSTALL}") from None
    settings = ", ".join(f"{key}={os.environ[key]}" for key in named)
    raise SounderError(f"Qt cannot open a window with {settings}. Check that the display runs.")
