"""A station at a terminal: prompts, a progress bar, and a clean stop on Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue

from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as ProgressBar

from sounder_ctl.base.errors import InputError, Stopped
from sounder_ctl.base.files import refuse_unwritable
from sounder_ctl.cli.output import console, spoken_time, tell, warn
from sounder_ctl.schema.events import Event, Notice, Progress, Started
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.station.station import Station


class Terminal:
    def __init__(self, yes: bool = False) -> None:
        self._yes = yes
        self._stopping = threading.Event()
        self._bar = ProgressBar(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}", markup=False),
            console=console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not console(stderr=True).is_terminal,
        )
        self._task = self._bar.add_task("", total=None, left="")
        self._procedure = ""

    @contextmanager
    def station(
        self, rig: Rig, scene: Scene | str | None = None, transcripts: Path | None = None
    ) -> Iterator[Station]:
        if transcripts:
            refuse_unwritable(transcripts / "transcript")
        with self.attending(Station(rig, ask=self.ask, scene=scene, transcripts=transcripts)) as it:
            yield it

    @contextmanager
    def attending(self, station: Station) -> Iterator[Station]:
        self._stopping = station.controls.stopping
        station.listen(self._show)
        with _stopping_on_signals(station), station:
            try:
                yield station
            finally:
                self._bar.stop()

    def ask(self, prompt: Prompt) -> None:
        self._bar.stop()
        tell(prompt.text)
        if self._yes:
            return
        tell("Press Enter when that is done.")
        lines: SimpleQueue[str] = SimpleQueue()
        # A blocked read cannot be interrupted, so another thread does it.
        threading.Thread(target=lambda: lines.put(_line()), daemon=True).start()
        while not self._stopping.is_set():
            try:
                if lines.get(timeout=0.1):
                    return
            except Empty:
                continue
            raise InputError("Nobody is here to answer prompts. Use a terminal, or --yes.")
        raise Stopped("Stopped.")

    def _show(self, event: Event) -> None:
        match event:
            case Started(procedure):
                self._procedure = Path(procedure).name
            case Notice(text, level):
                (warn if level == "warning" else tell)(text)
            case Progress(done, total, left_s, label):
                self._bar.start()
                title = f"{self._procedure} {label}".strip()
                left = f"{spoken_time(left_s)} left on the rig" if left_s else ""
                self._bar.update(
                    self._task, description=title, completed=done, total=total, left=left
                )


def _line() -> str:
    try:
        return sys.stdin.readline()
    except (OSError, ValueError, AttributeError):
        return ""


@contextmanager
def _stopping_on_signals(station: Station) -> Iterator[None]:
    """The first Ctrl-C stops the rig without breaking into a commit; the second ends it all."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # The interrupted code may hold a lock that stopping needs.
        threading.Thread(target=station.stop).start()

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
