"""Choosing what to run: the procedure, the site and the settings, with the dry run's duration."""

from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QComboBox, QFrame, QScrollArea, QWidget

from sounder_ctl.base.errors import InputError, SounderError
from sounder_ctl.procedures._procedure import PROCEDURES, Procedure
from sounder_ctl.schema.campaign import Campaign
from sounder_ctl.schema.site import Site
from sounder_ctl.station import campaign as campaigns
from sounder_ctl.station.job import Job
from sounder_ctl.station.plans import find_procedure
from sounder_ctl.station.running import CALIBRATE
from sounder_gui.form import SettingsForm
from sounder_gui.preferences import Preferences
from sounder_gui.widgets import button, choose_path, column, holding, label, row, switch
from sounder_gui.work.estimate import Estimate
from sounder_gui.work.session import Session
from sounder_gui.work.tasks import Tasks, new_folder

_USUAL = ("name", "distance_m", "line_of_sight", "tx", "rx")
_SETTLING_MS = 800


def _combo() -> QComboBox:
    made = QComboBox()
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMaxVisibleItems(25)
    return made


class JobPanel(QWidget):
    def __init__(self, session: Session, tasks: Tasks, preferences: Preferences) -> None:
        super().__init__()
        self._session, self._tasks, self._preferences = session, tasks, preferences
        self.procedure: Procedure | None = None
        self._campaign: Campaign | None = None
        self._estimate: Estimate | None = None
        self._rig_timed: object = None
        self._problem = ""
        self._settling = QTimer(self, singleShot=True, interval=_SETTLING_MS)
        self._settling.timeout.connect(self._time_it)
        self.procedures, self.planned = _combo(), _combo()
        for name in PROCEDURES.names():
            self.procedures.addItem(name, name)
        self._summary, self.duration = label(wrap=True), label(wrap=True)
        self.site_form, self.more_form, self.settings_form = (SettingsForm() for _ in range(3))
        self.site_form.build(Site, _USUAL)
        self.more_form.build(Site, [key for key in Site.model_fields if key not in _USUAL])
        more = switch("More about the site", lambda: self.more_form.setVisible(more.isChecked()))
        self.keep_iq = switch("Keep raw I/Q", self._changed)
        self.start = button("Start", self._start)
        self.start.setMinimumHeight(2 * self.fontMetrics().height() + 4)
        self.start.setFont(label(bold=True).font())
        own = button(
            "File…", self._ask_for_plan, "Your own procedure. Choosing a .py file runs it."
        )
        listed = button("Campaign…", self._ask_for_campaign, "Take sites from a campaign or table.")
        heading = row(label("Site", bold=True), None, listed)
        self._site = holding(column(heading, self.planned, self.site_form, more, self.more_form))
        forms = column(
            self._summary,
            self._site,
            label("Settings", bold=True),
            self.settings_form,
            self.keep_iq,
            None,
        )
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(holding(forms, 2))
        top = row(label("Procedure", bold=True), self.procedures, own, wide=self.procedures)
        self.setLayout(column(top, scroll, self.duration, self.start, wide=scroll))
        self.setMinimumWidth(21 * self.fontMetrics().height())
        self.more_form.hide()
        self.planned.hide()
        for form in (self.site_form, self.more_form, self.settings_form):
            form.changed.connect(self._changed)
        self.planned.activated.connect(lambda index: session.attempt(lambda: self._plan(index)))
        self.procedures.currentIndexChanged.connect(lambda: session.attempt(self._load_procedure))
        self.choose(CALIBRATE)
        session.before_task.append(self.cancel_estimate)

    def choose(self, procedure: str) -> None:
        """By name, or a user's own file."""
        if self.procedures.findData(procedure) < 0:
            self.procedures.addItem(Path(procedure).name, procedure)
        self.procedures.setCurrentIndex(self.procedures.findData(procedure))

    def site(self) -> Site:
        return Site.parse(self.site_form.values() | self.more_form.values(), "The site")

    def set_site(self, site: Site) -> None:
        for form in (self.site_form, self.more_form):
            form.fill(dict(site))

    def job(self) -> Job:
        if self.procedure is None:
            raise InputError("Choose a procedure.")
        name, settings = self.procedures.currentData(), self.settings_form.values()
        self.procedure.settings.parse(settings, "The settings")
        # The form's site belongs to the sweeps: its distance must not become the bench's.
        site = Site() if name == CALIBRATE else self.site()
        calibration = None if name == CALIBRATE else self._session.calibration
        accept, keep_iq = self._tasks.accept_calibration, self.keep_iq.isChecked()
        return Job(name, site, settings, calibration, accept, keep_iq)

    def load_campaign(self, path: Path) -> None:
        self._campaign = Campaign.load(path)
        self.planned.clear()
        self.planned.show()
        states = self.list_campaign()
        self._plan(next((n for n, state in enumerate(states) if state != "done"), 0))

    def list_campaign(self) -> list[str]:
        if self._campaign is None:
            return []
        sites = campaigns.progress(self._campaign, self._preferences.runs_folder)
        for index, each in enumerate(sites):
            if index == self.planned.count():
                self.planned.addItem("")
            self.planned.setItemText(index, f"{each.site.name} ({each.state})")
        return [each.state for each in sites]

    def cancel_estimate(self) -> None:
        self._settling.stop()
        if self._estimate:
            self._estimate.cancel()

    def refresh(self) -> None:
        session = self._session
        if session.station is not self._rig_timed and session.free:
            self._rig_timed = session.station
            self._changed()
        needed = self.procedure and self.procedure.needs_calibration and not session.calibration
        lacking = needed and session.station and not session.station.rig.in_process
        lines = [self._problem or (self._estimate.text if self._estimate else "")]
        lines.append("Calibrate first, or load a calibration on the Rig page." if lacking else "")
        self.duration.setText("\n".join(filter(None, lines)))
        self.start.setEnabled(
            bool(session.station and session.free and not (self._problem or lacking))
        )

    def _load_procedure(self) -> None:
        self.procedure = None
        try:
            self.procedure = find_procedure(self.procedures.currentData()).procedure
            self.settings_form.build(self.procedure.settings)
        finally:
            self._summary.setText(self.procedure.summary if self.procedure else "")
            self._site.setVisible(self.procedures.currentData() != CALIBRATE)
            self._changed()

    def _changed(self) -> None:
        self.cancel_estimate()
        self._estimate, self._problem = None, ""
        try:
            self.job()
        except SounderError as error:
            self._problem = str(error)
        else:
            self._settling.start()

    def _time_it(self) -> None:
        """A dry run waits for the rig to be idle, so that it never slows a real one."""
        if self._session.task:
            self._settling.start()
        elif station := self._session.station:
            self._estimate = Estimate(station.rig, station.scene, self.job())

    def _start(self) -> None:
        def start() -> None:
            job, runs = self.job(), self._preferences.runs_folder
            folder, campaign = new_folder(runs, job), self._campaign
            if campaign and any(site.name == job.site.name for site in campaign.site):
                folder = campaigns.choose(campaign, runs, job.site.name, False)[0].next_folder
            self._tasks.run(job, folder)

        self._session.attempt(start)

    def _plan(self, index: int) -> None:
        assert self._campaign is not None
        job = campaigns.job_for(self._campaign, self._campaign.site[index])
        self.planned.setCurrentIndex(index)
        self.choose(str(job.procedure))
        self.set_site(job.site)
        if self.procedure:
            settings = self.procedure.settings.parse(job.settings, "The campaign's settings")
            given = {key: getattr(settings, key) for key in settings.model_fields_set}
            self.settings_form.fill(dict.fromkeys(self.settings_form.fields) | given)

    def _ask_for_plan(self) -> None:
        choose_path(self, "A procedure", "file", lambda p: self.choose(str(p)), None, "*.toml *.py")

    def _ask_for_campaign(self) -> None:
        def load(path: Path) -> None:
            self._session.attempt(lambda: self.load_campaign(path))

        choose_path(self, "A campaign, or a table of sites", "file", load)
