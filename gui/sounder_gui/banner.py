"""One message across the window, with its buttons. It takes the place of modal dialogs, which
would put STOP out of reach."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from PySide6.QtWidgets import QFrame, QSizePolicy

from sounder_gui.theme import sign_style
from sounder_gui.widgets import button, label, row

_MOST_BUTTONS = 3
_MOST_CHARACTERS = 700
_MOST_LINES = 6


@dataclass(frozen=True)
class Message:
    text: str
    colour: str
    actions: Mapping[str, Callable[[], object]] = field(default_factory=dict)


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.message: Message | None = None
        self.words = label(wrap=True, scale=1.15)
        self.words.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.buttons = [button("", partial(self._press, n)) for n in range(_MOST_BUTTONS)]
        for each in self.buttons:
            each.setMinimumSize(110, 2 * self.fontMetrics().height() + 4)
        self.setLayout(row(self.words, *self.buttons, wide=self.words))
        self.hide()

    def present(self, message: Message | None) -> None:
        before, self.message = self.message, message
        self.setVisible(message is not None)
        if message is None:
            return
        if before is None or before.colour != message.colour:
            self.words.setStyleSheet(sign_style(message.colour))
        shown = "\n".join(message.text[:_MOST_CHARACTERS].split("\n")[:_MOST_LINES])
        self.words.setText(shown if shown == message.text else f"{shown}… The log has the rest.")
        names = list(message.actions)
        for number, each in enumerate(self.buttons):
            each.setVisible(number < len(names))
            each.setText(names[number] if number < len(names) else "")

    def _press(self, number: int) -> None:
        if self.message:
            list(self.message.actions.values())[number]()
