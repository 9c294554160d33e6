"""A form made from a settings model. It takes what `--set` takes; an empty field is the default."""

import html
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, Literal, get_args, get_origin

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QFormLayout, QLineEdit, QWidget

from sounder_ctl.schema.angles import Aim
from sounder_ctl.schema.settings import Settings, parse_assignments
from sounder_gui.widgets import label

MAX_FIELD_CHARACTERS = 10_000

_UNITS = {"m": "m", "mm": "mm", "db": "dB", "dbm": "dBm", "deg": "°", "s": "s", "hz": "Hz"}
_NAMES = {"tx": "TX az, el (°)", "rx": "RX az, el (°)"}


def _name(key: str) -> str:
    *words, last = key.split("_")
    unit = _UNITS.get(last) if words else None
    spelt = [
        w.upper() if w in ("tx", "rx", "xpd") else w for w in (*words, last)[: -1 if unit else None]
    ]
    name = " ".join(spelt) + (f" ({unit})" if unit else "")
    return _NAMES.get(key, name[:1].upper() + name[1:])


def _text(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, Aim):
        return f"{value.az_deg:g}, {value.el_deg:g}"
    if isinstance(value, list | tuple):
        quoted = (
            f'"{_text(v)}"' if isinstance(v, str | Aim | list | tuple) else _text(v) for v in value
        )
        return ", ".join(quoted)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _choices(kind: Any) -> list[Any]:
    if kind is bool or kind == bool | None:
        return [True, False]
    if isinstance(kind, type) and issubclass(kind, Enum):
        return [member.value for member in kind]
    return list(get_args(kind)) if get_origin(kind) is Literal else []


class SettingsForm(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(3)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._model: type[Settings] = Settings
        self.fields: dict[str, QLineEdit | QComboBox] = {}

    def build(self, model: type[Settings], keys: Sequence[str] | None = None) -> None:
        while self._layout.rowCount():
            self._layout.removeRow(0)
        self._model, self.fields = model, {}
        for key in model.model_fields if keys is None else keys:
            field = model.model_fields[key]
            default = None if field.is_required() or field.default_factory else field.default
            editor: QLineEdit | QComboBox
            if choices := _choices(field.annotation):
                editor = QComboBox()
                editor.addItem(_text(default) or "unknown", None)
                for choice in (each for each in choices if each != default):
                    editor.addItem(_text(choice), choice)
                editor.currentIndexChanged.connect(self.changed)
            else:
                editor = QLineEdit()
                editor.setMaxLength(MAX_FIELD_CHARACTERS)
                editor.setPlaceholderText(_text(default) or field.description or "")
                editor.textChanged.connect(self.changed)
            editor.setToolTip(f"<p>{html.escape(field.description or _name(key))}</p>")
            editor.setMinimumWidth(80)
            self.fields[key] = editor
            self._layout.addRow(label(_name(key)), editor)

    def values(self) -> dict[str, Any]:
        table = {}
        for key, editor in self.fields.items():
            if isinstance(editor, QComboBox):
                if editor.currentIndex():
                    table[key] = editor.currentData()
            elif text := editor.text().strip():
                is_text = self._model.model_fields[key].annotation in (str, str | None)
                (typed,) = [text] if is_text else parse_assignments([f"value={text}"]).values()
                table[key] = typed
        return table

    def fill(self, table: Mapping[str, Any]) -> None:
        """Only the fields that `table` names change."""
        for key in self.fields.keys() & table.keys():
            editor, text = self.fields[key], _text(table[key])
            if isinstance(editor, QComboBox):
                editor.setCurrentIndex(max(editor.findText(text), 0))
            else:
                editor.setText(text)
