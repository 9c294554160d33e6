"""What the console remembers from one start to the next."""

from pathlib import Path

from platformdirs import user_documents_path
from PySide6.QtCore import QByteArray, QSettings

from sounder_ctl.base.files import state_folder


class Preferences:
    """Values are kept as text, so a damaged file can only lose them."""

    def __init__(self, remembered: bool = True) -> None:
        path = state_folder() / "console.ini"
        self._file = QSettings(str(path), QSettings.Format.IniFormat) if remembered else None

    def text(self, key: str) -> str:
        value = self._file.value(key) if self._file else None
        return value if isinstance(value, str) else ""

    def remember(self, key: str, text: str) -> None:
        if self._file:
            self._file.setValue(key, text)
            self._file.sync()

    def layout(self, key: str) -> QByteArray:
        return QByteArray.fromHex(self.text(f"layout/{key}").encode())

    def remember_layout(self, key: str, state: QByteArray) -> None:
        self.remember(f"layout/{key}", bytes(state.data()).hex())

    @property
    def runs_folder(self) -> Path:
        return Path(self.text("runs") or user_documents_path() / "sounder-runs")

    @runs_folder.setter
    def runs_folder(self, folder: Path) -> None:
        self.remember("runs", str(folder))
