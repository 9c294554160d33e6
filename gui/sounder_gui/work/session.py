"""The console's hold on a station: one task at a time, its events, prompts and faults.

Call it from the window's thread. Workers only set plain attributes, or post to the mailbox.
"""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sounder_ctl.base.errors import InputError, Stopped
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.events import Event, Measured, Notice, Paused, Progress, Started
from sounder_ctl.schema.plan import Prompt, Setup
from sounder_ctl.schema.record import Flag
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station.station import Station
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.run import stored_header
from sounder_gui.work.lane import Lane, Mailbox, explained
from sounder_gui.work.trace import Trace, caption_of, unit_of

T = TypeVar("T")
Action = Callable[[], object]
_UNDRAWN_TRACES = 128
_UNSHOWN_LINES = 1000


@dataclass(frozen=True)
class Fault:
    text: str
    retry: Action | None = None


class Session:
    def __init__(self) -> None:
        self.mailbox = Mailbox()
        self.hand_lane = Lane("hand", self.mailbox)
        self._lane, self._chores = Lane("task", self.mailbox), Lane("chores", self.mailbox)
        self.station: Station | None = None
        self.calibration: Calibration | None = None
        self.task = ""
        """What the rig is doing, in words."""
        self.running: tuple[Path, Header] | None = None
        self.interrupted: Path | None = None
        self.progress: Progress | None = None
        self.paused = False
        self.prompt: Prompt | None = None
        self.steps: list[str] = []
        """The prompts of the latest task."""
        self.fault: Fault | None = None
        self.locks: dict[str, bool] = {}
        self.traces: deque[Trace] = deque(maxlen=_UNDRAWN_TRACES)
        self.lines: deque[Notice] = deque(maxlen=_UNSHOWN_LINES)
        self.on_started: Callable[[Path], object] = lambda _: None
        self.before_task: list[Action] = []
        self._answered = threading.Event()
        self._arranged: tuple[ConnectedRig, Setup] | None = None

    @property
    def stopped(self) -> bool:
        return self.station is not None and self.station.controls.stopping.is_set()

    @property
    def pausing(self) -> bool:
        return self.station is not None and self.station.controls.pausing.is_set()

    @property
    def at_rest(self) -> bool:
        return not (self.task or self.hand_lane.pending)

    @property
    def free(self) -> bool:
        """May a task start?"""
        return not (self.task or self.stopped or self.prompt)

    @property
    def setup(self) -> Setup | None:
        """The last that the operator confirmed to the present instruments."""
        arranged, station = self._arranged, self.station
        return arranged[1] if arranged and station and arranged[0] is station.instruments else None

    def log(self, text: str, warning: bool = False) -> None:
        self.lines.append(Notice(text, "warning" if warning else "info"))

    def fail(self, error: BaseException, retry: Action | None = None) -> None:
        text = explained(error)
        self.log(text, warning=not isinstance(error, Stopped))
        if not isinstance(error, Stopped):
            self.fault = Fault(text, None if isinstance(error, InputError) else retry)

    def attempt(self, action: Action) -> None:
        """Do something quick on this thread, and show what goes wrong."""
        try:
            action()
        except Exception as error:
            self.fail(error)

    def chore(self, job: Callable[[], T], done: Callable[[T], object]) -> None:
        """Slow work that needs no rig."""
        self._chores.submit(job, done, self.fail)

    def begin(
        self,
        task: str,
        job: Callable[[], T],
        done: Callable[[T], object] = lambda _: None,
        failed: Callable[[BaseException], object] | None = None,
    ) -> None:
        """Give the rig to `job`, once any aiming has ended."""
        for action in self.before_task:
            action()
        self.task, self.fault, self.progress, self.steps = task, None, None, []

        def work() -> T:
            self.hand_lane.drain()
            return job()

        def ending(then: Callable[[Any], object]) -> Callable[[Any], None]:
            def end(result: Any) -> None:
                self.task, self.running, self.paused = "", None, False
                if self.station:
                    self.station.controls.pausing.clear()
                then(result)

            return end

        def offer_again(error: BaseException) -> None:
            self.fail(error, lambda: self.begin(task, job, done))

        self._lane.submit(work, ending(done), ending(failed or offer_again))

    def take_rig(self, rig: Rig, scene: Scene | str | None, speed: float) -> Station:
        """On the task's thread: let go of any other rig, and connect this one."""
        self.leave_rig()
        station = Station(
            rig, ask=self._ask, scene=scene, speed=speed if rig.in_process else None, attended=True
        )
        station.listen(self._hear)
        station.lock()
        self.station = station
        station.connect()
        return station

    def leave_rig(self) -> None:
        """On the task's thread."""
        try:
            if self.station:
                self.station.close()
        finally:
            self.station, self.calibration, self.locks = None, None, {}

    def answer(self) -> None:
        self.prompt = None
        self._answered.set()

    def pause(self) -> None:
        if self.station and self.running:
            self.station.controls.pausing.set()

    def stop(self) -> None:
        if self.station:
            self.station.stop()
            self.log("STOP: both gimbals are told to halt.")

    def release(self) -> None:
        """Not before every worker has seen the stop, or one might carry on."""
        if self.station and self.at_rest:
            self.station.release()

    def close(self) -> None:
        for lane in (self._lane, self.hand_lane, self._chores):
            lane.close()

    def finish_chores(self) -> None:
        """On the task's thread."""
        self._chores.drain()

    def _ask(self, prompt: Prompt) -> None:
        station = self.station
        assert station is not None
        self._answered.clear()
        self.steps.append(prompt.text)
        self.prompt = prompt
        try:
            while not self._answered.wait(0.05):
                if station.controls.stopping.is_set():
                    raise Stopped("Stopped.")
        finally:
            self.prompt = None
        if prompt.setup:
            self._arranged = station.instruments, prompt.setup

    def _hear(self, event: Event) -> None:
        match event:
            case Started(_, Path() as folder):
                self.running = folder.resolve(), stored_header(folder)
                self.mailbox.post(lambda: self.on_started(folder))
            case Measured(record, pdp, offset_db) if self.running:
                header = self.running[1]
                labels = unit_of(bool(header.calibration)), header.rig.simulated, caption_of(record)
                trace = Trace(pdp, record.detection, offset_db, *labels, record.flags, record)
                self.traces.append(trace)
                # The engine asks the clocks at every capture, so nobody else needs to.
                self.locks = dict.fromkeys(self.locks, Flag.UNLOCKED not in record.flags)
            case Progress():
                self.progress = event
            case Notice():
                self.lines.append(event)
            case Paused(paused):
                self.paused = paused
