"""What stays in view on every page: the bar with STOP above, and the log below."""

from collections.abc import Callable
from datetime import datetime

from PySide6.QtCore import Qt
from PySide6.QtGui import QFont, QKeySequence, QShortcut, QTextCharFormat
from PySide6.QtWidgets import QLineEdit, QPlainTextEdit, QProgressBar, QWidget

from sounder_ctl.cli.output import spoken_time
from sounder_ctl.schema.events import Notice
from sounder_gui.theme import ALARM, CAUTION, sign_style
from sounder_gui.widgets import button, column, label, row, sign, yielding
from sounder_gui.work.hand import Hand
from sounder_gui.work.session import Session
from sounder_gui.work.watcher import Snapshot

MAX_LOG_LINES = 2000


class TopBar(QWidget):
    def __init__(self, session: Session, hand: Hand, carry_on: Callable[[], object]) -> None:
        super().__init__()
        self._session, self._hand = session, hand
        self.simulated = sign(CAUTION, "SIMULATED")
        self.state = yielding(label(bold=True, scale=1.2))
        self.simulated.setFont(self.state.font())
        self.progress = QProgressBar()
        self.progress.setFixedWidth(24 * self.fontMetrics().height())
        self.pause = button("Pause", self._toggle_pause, "While it is paused you may aim by hand.")
        self.carry_on = button("Continue this run", carry_on)
        self.stop = button("STOP (Esc)", lambda: None, "Halts both gimbals. F12 does so too.")
        self.stop.pressed.connect(session.stop)
        self.stop.setStyleSheet(
            f"QPushButton:enabled {{ {sign_style(ALARM)} border: 2px solid black; }}"
        )
        self.stop.setFont(self.state.font())
        self.stop.setMinimumWidth(170)
        for each in (self.pause, self.carry_on, self.stop):
            each.setMinimumHeight(2 * self.fontMetrics().height() + 6)
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        QShortcut(QKeySequence("Esc"), self, session.stop)
        # In a file dialog Esc closes the dialog, so another key works everywhere.
        QShortcut(QKeySequence("F12"), self, session.stop).setContext(
            Qt.ShortcutContext.ApplicationShortcut
        )
        parts = (self.simulated, self.state, self.progress, self.carry_on, self.pause, self.stop)
        self.setLayout(row(*parts, wide=self.state))

    def refresh(self, shown: Snapshot | None) -> None:
        session, progress = self._session, self._session.progress
        station, running = session.station, session.running
        rig_is_simulated = bool(station and station.rig.simulated)
        self.simulated.setVisible(rig_is_simulated or bool(shown and shown.run.simulated))
        self.simulated.setText("SIMULATED RIG" if rig_is_simulated else "SIMULATED RUN")
        self.state.setText(self._words(shown))
        # Watching another program's run, it must not look as if it could stop that.
        self.stop.setEnabled(station is not None)
        self.progress.setVisible(bool(running and progress))
        if progress and station:
            left_s = progress.left_s / station.instruments.clock.speed
            self.progress.setRange(0, progress.total)
            self.progress.setValue(progress.done)
            self.progress.setFormat(
                f"%v of %m, {spoken_time(left_s)} left" if left_s else "%v of %m"
            )
        self.pause.setVisible(running is not None)
        self.pause.setText("Resume" if session.pausing else "Pause")
        unfinished = shown and not (shown.finished or shown.run.header.imported_from)
        self.carry_on.setVisible(bool(unfinished) and session.free)

    def _words(self, shown: Snapshot | None) -> str:
        session = self._session
        if session.task:
            if session.pausing:
                return f"{session.task}: {'paused' if session.paused else 'pausing…'}"
            stage = session.progress.label if session.progress else ""
            return f"{session.task}: {stage}" if stage else f"{session.task}…"
        if self._hand.live:
            return "Finding the peak…" if self._hand.seeking else "Aiming"
        if shown is None:
            return "Ready" if session.station else "No rig"
        run, header = shown.run, shown.run.header
        state = "DAMAGED" if run.damage else "finished" if shown.finished else "unfinished"
        name = header.site.name or (run.folder.name if run.folder else "")
        return f"{name} ({header.procedure}): {state}"

    def _toggle_pause(self) -> None:
        (self._hand.resume_run if self._session.pausing else self._session.pause)()


class LogBar(QWidget):
    def __init__(self, add_note: Callable[[str], object]) -> None:
        super().__init__()
        self.lines = QPlainTextEdit()
        self.lines.setReadOnly(True)
        self.lines.setMaximumBlockCount(MAX_LOG_LINES)
        self.lines.setMinimumHeight(2 * self.fontMetrics().height())
        self.note = QLineEdit()
        self.note.setPlaceholderText("A note for this run; press Enter")
        self._add_note = add_note
        self.note.returnPressed.connect(self._send)
        layout = column(self.lines, self.note, wide=self.lines)
        layout.setSpacing(2)
        self.setLayout(layout)

    def write(self, notice: Notice) -> None:
        style, is_warning = QTextCharFormat(), notice.level == "warning"
        style.setFontWeight(QFont.Weight.Bold if is_warning else QFont.Weight.Normal)
        self.lines.setCurrentCharFormat(style)
        now = f"{datetime.now().astimezone():%H:%M:%S}"
        self.lines.appendPlainText(f"{now}  {'Warning: ' * is_warning}{notice.text}")

    def _send(self) -> None:
        if text := self.note.text().strip():
            self._add_note(text)
            self.note.clear()
