"""What the operator can have a rig do, each as one call to the station on the task's thread."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from sounder_ctl.base.errors import InputError, SounderError
from sounder_ctl.cli.output import spoken_time
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.record import Record
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.station import health, running, warm_up
from sounder_ctl.station.campaign import folder_name
from sounder_ctl.station.check import check
from sounder_ctl.station.evening import close_the_day
from sounder_ctl.station.job import Job, Summary
from sounder_ctl.station.station import Station
from sounder_ctl.storage.header import HEADER_FILE
from sounder_ctl.storage.notes import add_note
from sounder_ctl.storage.run import Run
from sounder_gui.work.session import Fault, Session


class Tasks:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.speed = 1.0
        """Of the next rig that is simulated in process."""
        self.accept_calibration = False

    def connect(self, rig: str, scene: str | None, runs: Path) -> None:
        session = self._session

        def job() -> None:
            station = session.take_rig(load_rig(rig), scene, self.speed)
            session.calibration = health.newest_calibration(station, runs)
            session.log(f"Connected to {rig}. The transmitter is off.")

        session.begin("Connecting", job)

    def disconnect(self) -> None:
        self._session.begin("Disconnecting", self._session.leave_rig)

    def run(self, job: Job, folder: Path) -> None:
        def failed(error: BaseException) -> None:
            if (folder / HEADER_FILE).is_file():
                self._interrupt(folder, error)
            else:
                self._session.fail(error, lambda: self.run(job, folder))

        self._sit(
            Path(str(job.procedure)).name,
            folder,
            lambda station: running.run(station, job, folder),
            failed,
        )

    def resume(self, folder: Path) -> None:
        self._sit(
            f"Continuing {folder.name}",
            folder,
            lambda s: running.resume(s, folder, accept_calibration=self.accept_calibration),
            lambda error: self._interrupt(folder, error),
        )

    def retake(self, folder: Path, record: Record) -> None:
        session = self._session
        if session.station and self.is_running(folder):
            session.station.controls.retakes.append(record)
            session.log(f"{record.pointing} will be retaken next.")
            return

        def job(station: Station) -> Summary:
            def choose(run: Run) -> list[Record]:
                return [record] if run.is_accepted(record) else []

            accept = self.accept_calibration
            return running.retake(station, folder, choose, accept_calibration=accept)

        session.begin(
            "Retaking",
            lambda: job(self._station_for(folder)),
            lambda _: session.log(f"{record.pointing} is retaken."),
        )

    def note(self, folder: Path, text: str) -> None:
        session = self._session
        if session.station and self.is_running(folder):
            session.station.controls.notes.append(text)
        else:
            session.chore(lambda: add_note(folder, text), lambda _: None)
        session.log(f"Note: {text}")

    def check(self, runs: Path) -> None:
        """The signal is tested too, once the operator has confirmed a set-up."""
        session = self._session

        def job() -> None:
            station = self._station()
            try:
                findings = check(station, transmit=session.setup is not None, folder=runs)
            finally:
                station.rest()
            for each in findings:
                text = each.text.replace("Aim, and add --transmit.", "Aim, and check again.")
                session.log(f"{each.subject}: {text}", warning=each.state == "problem")
            problems = [f"{f.subject}: {f.text}" for f in findings if f.state == "problem"]
            if problems:
                session.fault = Fault("\n".join(problems), lambda: self.check(runs))
            else:
                session.log("The check found no problem.")

        session.begin("Checking the rig", job)

    def warm_up(self, train: bool) -> None:
        session = self._session

        def job() -> None:
            station = self._station()
            station.start_radio()
            if train:
                warm_up.train_clocks(station.instruments, session.log)
            warm_up.warm_up(station.instruments, session.log)
            session.log("The rig is warm, and its clocks trained." if train else "The rig is warm.")

        session.begin("Training the clocks" if train else "Warming up", job)

    def is_running(self, folder: Path) -> bool:
        return self._session.running is not None and self._session.running[0] == folder

    def _station(self) -> Station:
        if self._session.station is None:
            raise InputError("Connect a rig first.")
        return self._session.station

    def _station_for(self, folder: Path) -> Station:
        """The connected rig, or else the one that the run names."""
        session = self._session
        if session.station:
            return session.station
        station = session.take_rig(*running.rig_and_scene(folder), self.speed)
        session.calibration = health.newest_calibration(station, folder.parent)
        return station

    def _sit(
        self,
        task: str,
        folder: Path,
        work: Callable[[Station], Summary],
        failed: Callable[[BaseException], object],
    ) -> None:
        session = self._session
        session.interrupted = None

        def job() -> Summary:
            station = self._station_for(folder)
            try:
                summary = work(station)
            finally:
                self._clear_requests(station, folder)
            if running.is_calibration(summary) and summary.outcome and summary.outcome.passed:
                self._adopt(running.calibration_of(summary), folder)
            if station.instruments.rig != station.rig:
                # The procedure had a mode of its own.
                station.use(station.rig)
                station.connect()
            return summary

        session.begin(task, job, self._report, failed)

    def _clear_requests(self, station: Station, folder: Path) -> None:
        """What the engine never came to must not land in the next run."""
        session, controls = self._session, station.controls
        session.running = None
        while controls.retakes:
            session.log(f"{controls.retakes.popleft().pointing} was not retaken.", warning=True)
        while controls.notes:
            text = controls.notes.popleft()
            try:
                add_note(folder, text)
            except SounderError as error:
                session.log(f"The note {text!r} is not stored: {error}", warning=True)

    def _adopt(self, calibration: Calibration, folder: Path) -> None:
        session = self._session
        session.calibration = calibration
        if day := close_the_day(folder):
            session.log(f"{day.text} Runs marked: {len(day.runs)}.", warning=not day.passed)
            for trouble in day.unmarked:
                session.log(trouble, warning=True)
            if not day.passed:
                session.fault = Fault(day.text)

    def _report(self, summary: Summary) -> None:
        session, took = self._session, spoken_time(summary.duration_s)
        for warning in summary.warnings:
            session.log(warning, warning=True)
        session.log(f"Finished: {summary.pointings} pointings in {took}, in {summary.run.folder}.")
        if outcome := summary.outcome:
            session.log(outcome.verdict, warning=outcome.passed is False)

    def _interrupt(self, folder: Path, error: BaseException) -> None:
        self._session.interrupted = folder
        self._session.fail(error, lambda: self.resume(folder))


def new_folder(runs: Path, job: Job) -> Path:
    """Named for the time, the site and the procedure."""
    words = [f"{datetime.now().astimezone():%Y%m%d-%H%M}", job.site.name.lower()]
    stem = folder_name("-".join(filter(None, [*words, Path(str(job.procedure)).stem.lower()])))
    names = (runs / (stem if number == 1 else f"{stem}.{number}") for number in count(1))
    return next(folder for folder in names if not folder.exists())


def interrupted_run(runs: Path, last: Path | None) -> Run | None:
    """The console's last run or the newest in `runs`, if it is unfinished."""
    newest = max(runs.glob(f"*/{HEADER_FILE}"), key=lambda p: p.stat().st_mtime, default=None)
    for folder in dict.fromkeys(filter(None, (last, newest and newest.parent))):
        with suppress(SounderError):
            run = Run.open(folder)
            if not (run.finished or run.header.imported_from):
                return run
    return None
