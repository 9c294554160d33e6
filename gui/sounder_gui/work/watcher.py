"""Follows a run's folder, whichever program writes it, and prepares what the plots draw."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path

from sounder_ctl.base.errors import SounderError, StorageError
from sounder_ctl.procedures._procedure import PROCEDURES, Procedure
from sounder_ctl.schema.outcome import Outcome
from sounder_ctl.station.overview import Overview, Pointings
from sounder_ctl.storage.run import Run
from sounder_gui.work.cells import Spectra, spectra_of
from sounder_gui.work.lane import explained

_POLL_S = 0.2
_LONGEST_REST_S = 3.0
_REST_FOR_WORK = 9
"""It rests this many times as long as it worked, which leaves the processor to the engine."""


@dataclass(frozen=True)
class Snapshot:
    run: Run
    """It goes on growing, so look records up in it and never iterate over it."""
    channels: tuple[str, ...]
    channel: int
    pointings: Pointings
    spectra: Spectra
    outcome: Outcome | None
    finished: bool
    lines: tuple[str, ...]
    """Its notes, marks, warnings and damage."""


class Watcher:
    """Only an installed procedure, or the one given, concludes: opening runs no user's file."""

    def __init__(self, folder: Path, procedure: Procedure | None = None) -> None:
        self.folder, self._procedure = folder, procedure
        self.snapshot: Snapshot | None = None
        self.fault = ""
        self.channel: int | None = None
        """None follows the latest."""
        self._opened, self._closing = threading.Event(), threading.Event()
        threading.Thread(target=self._follow, name="watcher", daemon=True).start()

    def wait(self) -> Snapshot:
        self._opened.wait()
        if self.snapshot is None:
            raise StorageError(self.fault)
        return self.snapshot

    def close(self) -> None:
        self._closing.set()

    def _follow(self) -> None:
        try:
            run = Run.open(self.folder)
            if self._procedure is None and run.header.procedure in PROCEDURES.names():
                self._procedure = PROCEDURES.load(run.header.procedure)
            overview, new, drawn = Overview(run), list(run.records.values()), None
            while True:
                started_s = time.thread_time()
                if drawn != (state := (run.last_entry, len(run.damage), self.channel)):
                    overview.take_in(new)
                    self.snapshot, drawn = self._snapshot(run, overview), state
                    self._opened.set()
                rest_s = _REST_FOR_WORK * (time.thread_time() - started_s)
                if self._closing.wait(min(max(rest_s, _POLL_S), _LONGEST_REST_S)):
                    return
                new = run.refresh()
        except Exception as error:
            self.fault = explained(error)
        finally:
            self._opened.set()

    def _snapshot(self, run: Run, overview: Overview) -> Snapshot:
        channel = overview.latest_channel if self.channel is None else self.channel
        pointings, outcome = overview.pointings(channel), None
        if self._procedure and self._procedure.conclude and run.records:
            try:
                outcome = self._procedure.conclude(run)
            except SounderError as error:
                outcome = Outcome(run.header.procedure, str(error), False if run.finished else None)
        spectra = spectra_of(pointings, run.header.rig)
        channels = tuple(overview.channels)
        return Snapshot(
            run, channels, channel, pointings, spectra, outcome, run.finished, _lines(run)
        )


def _lines(run: Run) -> tuple[str, ...]:
    dated = [
        f"{entry.get('utc', '')[:19].replace('T', ' ')} UTC  {kind}: {entry.get('text', '')}"
        for kind in ("note", "mark", "log")
        for entry in run.entries(kind)
    ]
    warnings = [f"Warning: {text}" for text in run.facts.get("warnings", ())]
    return (*(f"Damaged: {text}" for text in run.damage), *warnings, *sorted(dated))
