"""Choosing a rig, and then the state of each of its instruments."""

import shutil
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QFormLayout, QGroupBox, QLineEdit, QSpinBox, QWidget

from sounder_ctl.cli.output import spoken_time
from sounder_ctl.propagation.scenes import shipped_scenes
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.rig_file import PRESETS
from sounder_ctl.station.preflight import calibration_doubts, nearest_folder
from sounder_ctl.station.station import Station
from sounder_ctl.storage.calibration_file import load_calibration
from sounder_gui.preferences import Preferences
from sounder_gui.widgets import Table, button, choose_path, column, holding, label, row, switch
from sounder_gui.work.session import Session
from sounder_gui.work.tasks import Tasks
from sounder_gui.work.trace import spoken_aim

_HEADERS = ("Instrument", "Link", "State", "Identity, or what is wrong")


class RigPage(QWidget):
    def __init__(self, session: Session, tasks: Tasks, preferences: Preferences) -> None:
        super().__init__()
        self._session, self._tasks, self._preferences = session, tasks, preferences
        self._chooser = holding(row(None, holding(self._choices()), None))
        self._status = holding(column(*self._status_parts()))
        self._folder = label(wrap=True)
        change = button("Change…", self._ask_for_folder)
        folder = row(self._folder, change, wide=self._folder)
        layout = column(self._chooser, self._status, folder)
        layout.setContentsMargins(8, 8, 8, 8)
        layout.setStretch(0, 1)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self._status.hide()
        self.summary = ""

    def connect_to(self, rig: str, scene: str | None = None) -> None:
        self._tasks.connect(rig, scene, self._preferences.runs_folder)

    def refresh(self) -> None:
        session, station, runs = self._session, self._session.station, self._preferences.runs_folder
        self._chooser.setVisible(station is None)
        self._chooser.setEnabled(session.free)
        self._status.setVisible(station is not None)
        try:
            disk = f"{shutil.disk_usage(nearest_folder(runs)).free / 1e9:.1f} GB free"
        except (OSError, StopIteration):
            disk = "its disk is missing"
        self._folder.setText(f"New runs go in {runs}: {disk}.")
        if station is None:
            self.summary = "No rig is connected."
            return
        for each in self._idle_only:
            each.setEnabled(session.free)
        instruments = station.instruments
        radio, signals = instruments.rig.radio, instruments.signals
        name = station.rig.name or "The rig"
        self._name.setText(f"{name}: {radio.frequency_hz / 1e9:g} GHz, {radio.mode} mode")
        self.table.fill(_HEADERS, [self._row(station, name) for name in instruments.connections])
        age, details = self._calibration_words(station)
        self.calibration.setText(details)
        down = [name for name, each in instruments.connections.items() if not each.up]
        unlocked = [f"{name} UNLOCKED" for name, locked in session.locks.items() if not locked]
        self.summary = "   |   ".join(
            [
                f"LINK DOWN: {', '.join(down)}" if down else "All links up",
                *unlocked,
                "TRANSMITTING" if signals.transmitting else "Transmitter off",
                "; ".join(f"{e.upper()} {spoken_aim(instruments.pointing.of(e))}" for e in End),
                f"Attenuation {signals.step_db:g} dB",
                age,
                disk,
            ]
        )

    def _choices(self) -> QFormLayout:
        self.band, self.scene, self.speed = QComboBox(), QComboBox(), QSpinBox()
        for band in sorted(PRESETS, key=lambda band: -float(band)):
            self.band.addItem(f"{band} GHz", f"sim-{band}")
        self.scene.addItem("A clear path and four echoes", None)
        for name in shipped_scenes():
            self.scene.addItem(name, name)
        self.speed.setRange(1, 1000)
        self.speed.setSuffix(" times real time")
        self.speed.valueChanged.connect(lambda speed: setattr(self._tasks, "speed", speed))
        self.speed.setValue(5)
        self.simulate = button(
            "Use the simulator",
            lambda: self.connect_to(self.band.currentData(), self.scene.currentData()),
        )
        self.rig_file = QLineEdit(self._preferences.text("rig"))
        self.rig_file.setPlaceholderText("rig.toml")
        self.rig_file.setMinimumWidth(360)
        self.connect_button = button("Connect", self._connect_file)
        simulated, real = QGroupBox("No hardware needed"), QGroupBox("Your own rig")
        form = QFormLayout(simulated)
        form.addRow("Band", self.band)
        scene_file = button("File…", self._ask_for_scene)
        form.addRow("Scene", row(self.scene, scene_file, wide=self.scene))
        form.addRow("Speed", self.speed)
        form.addRow(self.simulate)
        form = QFormLayout(real)
        form.addRow("Rig file", row(self.rig_file, button("Browse…", self._ask_for_rig)))
        form.addRow(self.connect_button)
        for each in (self.simulate, self.connect_button):
            each.setMinimumHeight(2 * self.fontMetrics().height() + 4)
        layout = QFormLayout()
        layout.setVerticalSpacing(18)
        layout.addRow(label("\nChoose a rig", bold=True, scale=1.8))
        for group in (real, simulated) if self.rig_file.text() else (simulated, real):
            layout.addRow(group)
        layout.addRow(label("To review or watch a run, use File > Open a run."))
        return layout

    def _status_parts(self) -> list[QWidget]:
        tasks = self._tasks
        self._name, self.table = label(bold=True, scale=1.3, wrap=True), Table()
        self.calibration = label(wrap=True)
        self.check = button("Check the rig", lambda: tasks.check(self._preferences.runs_folder))
        warm = button("Warm up", lambda: tasks.warm_up(train=False))
        train = button("Train the clocks", lambda: tasks.warm_up(train=True))
        self.leave = button("Disconnect", tasks.disconnect)
        load = button("Load a calibration…", self._ask_for_calibration)
        accept = switch(
            "Run with a stale or foreign calibration, and mark the run",
            lambda: setattr(tasks, "accept_calibration", accept.isChecked()),
        )
        self._idle_only = [self.check, warm, train, self.leave, load]
        return [
            holding(row(self._name, self.check, warm, train, self.leave, wide=self._name)),
            self.table,
            holding(row(self.calibration, load, wide=self.calibration)),
            accept,
        ]

    def _row(self, station: Station, name: str) -> list[str]:
        instruments = station.instruments
        connection, signals, state = instruments.connections[name], instruments.signals, ""
        if connection.slot.kind == "gimbal":
            positioner = instruments.positioners[End(name.partition(".")[0])]
            pan_deg, tilt_deg = positioner.angles
            state = f"{spoken_aim(positioner.aim)} true (pan {pan_deg:.1f}°, tilt {tilt_deg:.1f}°)"
        elif connection.slot.kind == "attenuator":
            state = f"{signals.step_db:g} dB"
        elif name in self._session.locks and connection.up:
            state = "locked" if self._session.locks[name] else "UNLOCKED"
        elif name in ("tx.awg", "rx.analyser"):
            state = "transmitting" if signals.transmitting else "output off"
        identity = str(connection.identity or "")
        if connection.slot.table.is_simulated:
            identity = f"SIMULATED: {identity.removeprefix('Simulated ')}"
        if connection.up:
            return [name, "up", state, identity]
        return [name, "DOWN", "", connection.fault or identity]

    def _calibration_words(self, station: Station) -> tuple[str, str]:
        if (calibration := self._session.calibration) is None:
            return "No calibration", "No calibration yet. Run the procedure calibrate."
        age = f"Calibrated {spoken_time(max(calibration.age_h, 0) * 3600)} ago"
        is_usual = station.instruments.rig == station.rig and not self._session.task
        doubts = calibration_doubts(calibration, station.instruments) if is_usual else []
        gain = f"{age}: system gain {calibration.system_gain_db:.2f} dB."
        return "CALIBRATION IN DOUBT" if doubts else age, " ".join([gain, *doubts])

    def _connect_file(self) -> None:
        if name := self.rig_file.text().strip():
            self._preferences.remember("rig", name)
            self.connect_to(name)
        else:
            self._ask_for_rig()

    def _ask_for_rig(self) -> None:
        choose_path(self, "A rig", "file", lambda p: self.rig_file.setText(str(p)), None, "*.toml")

    def _ask_for_scene(self) -> None:
        def add(path: Path) -> None:
            self.scene.addItem(path.name, str(path))
            self.scene.setCurrentIndex(self.scene.count() - 1)

        choose_path(self, "A scene", "file", add, None, "*.toml")

    def _ask_for_folder(self) -> None:
        def use(folder: Path) -> None:
            self._preferences.runs_folder = folder

        choose_path(self, "Where new runs go", "folder", use, self._preferences.runs_folder)

    def _ask_for_calibration(self) -> None:
        session = self._session

        def load(folder: Path) -> None:
            session.attempt(lambda: setattr(session, "calibration", load_calibration(folder)))

        choose_path(self, "A calibration", "folder", load, self._preferences.runs_folder)
