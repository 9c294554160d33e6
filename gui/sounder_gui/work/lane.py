"""A thread that does one job at a time, and hands each ending back to the window's thread."""

import traceback
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

from sounder_ctl.base.clock import RealClock
from sounder_ctl.base.errors import SounderError

T = TypeVar("T")


class Mailbox:
    """Any thread posts; the window delivers on its timer."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[Callable[[], object]] = SimpleQueue()

    def post(self, call: Callable[[], object]) -> None:
        self._calls.put(call)

    def deliver(self) -> None:
        with suppress(Empty):
            while True:
                self._calls.get_nowait()()


class Lane:
    def __init__(self, name: str, mailbox: Mailbox) -> None:
        self._worker, self._mailbox = RealClock().worker(name), mailbox
        self.pending = 0

    def submit(
        self,
        job: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[BaseException], object],
    ) -> None:
        """From the window's thread, on which `done` or `failed` is then called."""
        self.pending += 1
        future = self._worker.submit(job)

        def finish() -> None:
            self.pending -= 1
            if (error := future.exception()) is None:
                done(future.result())
            else:
                failed(error)

        future.add_done_callback(lambda _: self._mailbox.post(finish))

    def drain(self) -> None:
        """From another worker: wait for all that has been submitted."""
        self._worker.submit(lambda: None).result()

    def close(self) -> None:
        self._worker.close()


def explained(error: BaseException) -> str:
    if isinstance(error, SounderError):
        # The console has buttons in place of these commands and flags.
        text = str(error).partition(" Continue with: sounder resume")[0]
        return text.replace("use --accept-calibration", "accept it on the Rig page")
    if isinstance(error, OSError):
        return f"{error.filename or 'System error'}: {error.strerror or error}."
    traceback.print_exception(error)
    return f"The program is at fault: {type(error).__name__}: {error}."
