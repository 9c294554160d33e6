"""The console's window. A timer draws the latest state, so a fast rig can never bury it."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QCheckBox, QMainWindow, QTabWidget

from sounder_ctl.schema.outcome import Outcome
from sounder_ctl.schema.record import Role
from sounder_ctl.storage.run import Run
from sounder_gui.banner import Banner, Message
from sounder_gui.bars import LogBar, TopBar
from sounder_gui.job_panel import JobPanel
from sounder_gui.pages.aim import AimPage
from sounder_gui.pages.results import ResultsPage
from sounder_gui.pages.rig import RigPage
from sounder_gui.pages.sweep import SweepPage, split
from sounder_gui.plots.frame import Plot
from sounder_gui.plots.waterfall import Waterfall
from sounder_gui.preferences import Preferences
from sounder_gui.theme import ALARM, CAUTION, DARK, LIGHT, NOTICE, Theme, apply_theme, switch_style
from sounder_gui.widgets import choose_path, column, holding, label, yielding
from sounder_gui.work.analysis import site_outcome
from sounder_gui.work.hand import Hand
from sounder_gui.work.session import Action, Fault, Session
from sounder_gui.work.tasks import Tasks, interrupted_run
from sounder_gui.work.watcher import Snapshot, Watcher

_FRAME_MS = 25
_STATUS_S = 0.25


class Window(QMainWindow):
    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self.session = session = Session()
        self.tasks, self.hand = Tasks(session), Hand(session)
        self.watcher: Watcher | None = None
        self._shown: Snapshot | None = None
        self._question: Message | None = None
        self._closing = self._closed = False
        self._status_s, self._was_busy = 0.0, False
        session.on_started = self._follow_own_run
        self.top, self.banner = TopBar(session, self.hand, self._continue_shown), Banner()
        self.job = JobPanel(session, self.tasks, preferences)
        self.rig_page = RigPage(session, self.tasks, preferences)
        self.aim = AimPage(session, self.hand, self.job)
        self.sweep = SweepPage(self._go_there, self._retake)
        self.results, self.waterfall = ResultsPage(self._analyse), Waterfall()
        self.log, self.status = LogBar(self._add_note), yielding(label(bold=True))
        self._lay_out()
        self._add_menus()
        self.set_theme(DARK if preferences.text("theme") == DARK.name else LIGHT)
        self._timer = QTimer(self, interval=_FRAME_MS)
        self._timer.timeout.connect(self.tick)
        self._timer.start()
        self.tick()

    def open_run(self, folder: Path, own: bool = False) -> Watcher:
        if self.watcher:
            self.watcher.close()
        is_chosen = own and self.session.task == self.job.procedures.currentText()
        self.watcher = Watcher(folder.resolve(), self.job.procedure if is_chosen else None)
        self._shown = None
        self.sweep.clear()
        self.results.draw(None)
        self.pages.setCurrentWidget(self.sweep)
        return self.watcher

    def offer_interrupted_run(self) -> None:
        def offer(run: Run | None) -> None:
            if run and run.folder and not self.session.running:
                text = (
                    f"The run in {run.folder} was interrupted after {len(run.accepted())} "
                    f"pointings. Its plan is {run.header.procedure}."
                )
                self._ask(
                    text, {"Continue it": partial(self._continue, run.folder), "Not now": None}
                )

        last, runs = self._preferences.text("last_run"), self._preferences.runs_folder
        self.session.chore(lambda: interrupted_run(runs, Path(last) if last else None), offer)

    def set_theme(self, theme: Theme) -> None:
        apply_theme(theme)
        for switch in self.findChildren(QCheckBox):
            switch.setStyleSheet(switch_style(theme))
        self.sweep.key.theme = theme
        for plot in self.findChildren(Plot):
            plot.set_theme(theme)
        self.dark.setChecked(theme is DARK)
        self._preferences.remember("theme", theme.name)

    def tick(self) -> None:
        session = self.session
        session.mailbox.deliver()
        self.hand.tick()
        self._take_in()
        if self._closing and self._leave():
            return
        self.top.refresh(self._shown)
        self.banner.present(self._message())
        self.job.refresh()
        self.aim.refresh()
        self.results.list_steps(session.steps, session.prompt is not None)
        self._offer_pointing()
        self.log.note.setEnabled(self.watcher is not None)
        if time.monotonic() - self._status_s > _STATUS_S or self._was_busy != bool(session.task):
            if self._was_busy and not session.task:
                session.attempt(self.job.list_campaign)
            self._status_s, self._was_busy = time.monotonic(), bool(session.task)
            self.rig_page.refresh()
            self.status.setText(self.rig_page.summary)
            self.job.setVisible(session.station is not None)
            self.pages.setTabEnabled(self.pages.indexOf(self.aim), session.station is not None)

    def shut_down(self) -> None:
        """Stop, make the rig safe, and then close. A run stays resumable."""
        self._closing, self._question = True, None
        if self.session.task or self.session.prompt or self.hand.live:
            self.session.stop()

    def closeEvent(self, event: QCloseEvent) -> None:
        session = self.session
        if not (self._closed or (session.station is None and session.at_rest)):
            event.ignore()
            if session.running and not self._closing:
                text = "A run is in progress. Closing stops it; you can continue it later."
                self._ask(text, {"Stop and close": self.shut_down, "Keep running": None})
            else:
                self.shut_down()
            return
        self._timer.stop()
        self.job.cancel_estimate()
        if self.watcher:
            self.watcher.close()
        session.close()
        self._preferences.remember_layout("window", self.saveGeometry())
        for number, splitter in enumerate(self._splitters):
            self._preferences.remember_layout(f"splitter-{number}", splitter.saveState())
        event.accept()

    def _lay_out(self) -> None:
        self.setWindowTitle("Sounder console")
        self.pages = QTabWidget()
        pages = (self.rig_page, self.aim, self.sweep, self.results, self.waterfall)
        for page, name in zip(pages, ("Rig", "Aim", "Sweep", "Results", "Waterfall"), strict=True):
            self.pages.addTab(page, name)
        self.pages.currentChanged.connect(lambda _: self.aim.isVisible() and self.aim.setFocus())
        right = split(Qt.Orientation.Vertical, {self.pages: 60, self.log: 1})
        right.setSizes([640, 80])
        body = split(Qt.Orientation.Horizontal, {self.job: 0, right: 1})
        body.setSizes([300, 1060])
        self._splitters = [body, right, *self.sweep.splitters, *self.results.splitters]
        whole = column(self.top, self.banner, body, self.status, wide=body)
        self.setCentralWidget(holding(whole, 4))
        self.resize(self.screen().availableSize().boundedTo(QSize(1600, 900)))
        self.restoreGeometry(self._preferences.layout("window"))
        for number, splitter in enumerate(self._splitters):
            splitter.restoreState(self._preferences.layout(f"splitter-{number}"))

    def _add_menus(self) -> None:
        def ask_for_run() -> None:
            choose_path(self, "A run", "folder", self.open_run, self._preferences.runs_folder)

        file = self.menuBar().addMenu("&File")
        file.addAction("&Open a run…", ask_for_run).setShortcut("Ctrl+O")
        export = file.addMenu("&Export a plot")
        for plot in self.findChildren(Plot):
            export.addMenu(plot.menu)
            plot.failed.connect(lambda error: self.session.fail(error))
        file.addAction("&Quit", self.close).setShortcut("Ctrl+Q")
        view = self.menuBar().addMenu("&View")
        self.dark = view.addAction("&Dark theme")
        self.dark.setCheckable(True)
        self.dark.triggered.connect(lambda on: self.set_theme(DARK if on else LIGHT))
        for index in range(self.pages.count()):
            turn = view.addAction(self.pages.tabText(index))
            turn.triggered.connect(lambda _=False, n=index: self.pages.setCurrentIndex(n))
            turn.setShortcut(f"Ctrl+{index + 1}")

    def _take_in(self) -> None:
        session, watcher = self.session, self.watcher
        while session.lines:
            self.log.write(session.lines.popleft())
        for _ in range(len(session.traces)):
            trace = session.traces.popleft()
            self.waterfall.note(trace)
            if trace.record is None:
                self.aim.note(trace)
            elif watcher and self.tasks.is_running(watcher.folder):
                self.sweep.note(trace)
        self.sweep.catch_up()
        if self.waterfall.isVisible():
            self.waterfall.catch_up()
        if watcher is None:
            return
        if watcher.fault:
            session.fault = Fault(watcher.fault, partial(self.open_run, watcher.folder))
            watcher.fault = ""
        if (snapshot := watcher.snapshot) and snapshot is not self._shown:
            if snapshot.outcome and not (self._shown and self._shown.outcome):
                self.pages.setCurrentWidget(self.results)
            self._shown = snapshot
            self.sweep.draw(snapshot)
            self.results.draw(snapshot)
        watcher.channel = self.sweep.wanted_channel

    def _message(self) -> Message | None:
        session = self.session
        if self._question:
            return self._question
        if prompt := session.prompt:
            return Message(prompt.text, NOTICE, {"Done": session.answer})
        if self._closing:
            text = "Closing, once the gimbals are halted and the transmitter is off…"
            return Message(text, CAUTION, {"Close now": self._close_now})
        if session.stopped:
            if not session.at_rest:
                return Message("STOPPED. Waiting for the instruments to come to rest…", ALARM)
            actions = {"Release": session.release}
            if folder := session.interrupted:
                actions["Release and continue"] = partial(self._continue, folder)
            return Message("STOPPED. Nothing moves until you release it.", ALARM, actions)
        if fault := session.fault:
            dismiss = {"Dismiss": partial(setattr, session, "fault", None)}
            retry = {"Retry": partial(self._retry, fault)} if fault.retry else {}
            return Message(fault.text, ALARM, retry | dismiss)
        if session.task and session.station:
            links = session.station.instruments.connections.values()
            if causes := [link.fault for link in links if link.fault and not link.up]:
                return Message(f"{' '.join(causes)} Trying again…", CAUTION)
        return None

    def _ask(self, text: str, answers: dict[str, Action | None]) -> None:
        def answer(action: Action | None) -> None:
            self._question = None
            if action:
                action()

        self._question = Message(text, NOTICE, {k: partial(answer, v) for k, v in answers.items()})

    def _retry(self, fault: Fault) -> None:
        self.session.fault = None
        if fault.retry:
            fault.retry()

    def _leave(self) -> bool:
        """One step towards closing. True once closed."""
        session = self.session
        if session.task:
            return False
        if session.station is None:
            self._close_now()
            return True

        def job() -> None:
            session.finish_chores()
            session.leave_rig()

        session.begin("Closing", job)
        return False

    def _close_now(self) -> None:
        self._closed = True
        self.close()

    def _follow_own_run(self, folder: Path) -> None:
        self._preferences.remember("last_run", str(folder.resolve()))
        self._question = None
        if self.session.task != "Retaking":
            self.open_run(folder, own=True)

    def _continue(self, folder: Path) -> None:
        self.session.release()
        if self.session.free:
            self.open_run(folder)
            self.tasks.resume(folder)

    def _continue_shown(self) -> None:
        if self.watcher:
            self._continue(self.watcher.folder)

    def _offer_pointing(self) -> None:
        session, watcher, record = self.session, self.watcher, self.sweep.record
        is_running = bool(watcher and self.tasks.is_running(watcher.folder))
        chosen = bool(record and self._shown and not self.sweep.follow.isChecked())
        self.sweep.go_there.setEnabled(
            chosen and self.hand.allowed and (is_running or session.free)
        )
        chosen = chosen and record is not None and record.role is Role.PROCEDURE
        self.sweep.retake.setEnabled(
            chosen and bool(session.station) and (is_running or session.free)
        )

    def _go_there(self) -> None:
        if self._shown and (record := self.sweep.record):
            run = self._shown.run
            self.hand.work_at(run.header.site, run.setups[record.setup])
            self.hand.go_to(record.pointing)
            self.pages.setCurrentWidget(self.aim)

    def _retake(self) -> None:
        if self.watcher and self.sweep.record:
            self.tasks.retake(self.watcher.folder, self.sweep.record)

    def _analyse(self) -> None:
        if (shown := self._shown) is None or (watcher := self.watcher) is None:
            return

        def show(outcome: Outcome) -> None:
            if watcher is self.watcher:
                self.results.draw(replace(shown, outcome=outcome))

        self.session.log(f"Analysing {watcher.folder}…")
        self.session.chore(partial(site_outcome, watcher.folder), show)

    def _add_note(self, text: str) -> None:
        if self.watcher:
            self.tasks.note(self.watcher.folder, text)
