"""One instrument behind the agent. Its driver is touched only on its own worker."""

import itertools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from sounder_ctl.base.errors import LinkError, SounderError
from sounder_ctl.instruments.base import Instrument, Slot
from sounder_ctl.instruments.calls import plain
from sounder_ctl.instruments.kinds import CodeSource, Gimbal, Oscillator
from sounder_ctl.schema.plan import Prompt
from sounder_drivers.agent.messages import Question, Request

_RETRY_S = 1.0
_SLICE_S = 0.05


class Stopwatch:
    """Seconds that also pass while the computer sleeps, when a monotonic clock may stand still.

    The date is used only for that. Setting it forward expires commands early, which is safe.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._steady_s, self._date_s, self._elapsed_s = time.monotonic(), time.time(), 0.0

    def now(self) -> float:
        with self._lock:
            steady_s, date_s = time.monotonic(), time.time()
            passed_s, dated_s = steady_s - self._steady_s, date_s - self._date_s
            self._elapsed_s += dated_s if dated_s > passed_s + 0.5 else passed_s
            self._steady_s, self._date_s = steady_s, date_s
            return self._elapsed_s


class Served:
    def __init__(
        self,
        make: Callable[[Callable[[Prompt], None]], Instrument],
        now: Callable[[], float],
        tell: Callable[[str], None],
    ) -> None:
        self._instrument, self._now, self._tell = make(self._ask), now, tell
        self.slot: Slot = self._instrument.slot
        self.session = ""
        """The one whose calls are carried out."""
        self.running: Request | None = None
        self.question: Question | None = None
        self._questions = itertools.count(1)
        self._worker = self.slot.clock.worker(self.slot.name)
        self._connected = False
        self._retry_at_s: float | None = None
        self._complaint = ""

    def call(self, request: Request, arguments: dict[str, Any]) -> Future[Any]:
        return self._worker.submit(lambda: self._carry_out(request, arguments))

    def answer(self, number: int) -> None:
        if self.question and self.question.number == number:
            self.question = None

    def secure(self) -> Future[bool]:
        """End the session, so that its owner must set up again, and stop motion or emission."""
        self.session = ""
        return self._worker.submit(self._make_safe)

    def retry_securing(self) -> None:
        if self._retry_at_s is not None and self._now() > self._retry_at_s:
            self._retry_at_s = None
            self._worker.submit(lambda: bool(self.session) or self._make_safe())

    def close(self) -> Future[None]:
        closed = self._worker.submit(self._instrument.close)
        self._worker.close()
        return closed

    def _carry_out(self, request: Request, arguments: dict[str, Any]) -> Any:
        # Judged here, at the last moment, since it may have waited behind another job.
        if request.session != self.session or self._now() > request.start_by_s:
            raise LinkError(f'"{request.operation}" arrived too late, and was not carried out.')
        self.running, is_move = request, request.operation == "move_to"
        try:
            result = getattr(self._instrument, request.operation)(**arguments)
        except LinkError:
            self._connected = False
            if is_move:
                # Its bytes may yet reach the gimbal, with nobody watching.
                self._worker.submit(self._make_safe)
            raise
        finally:
            self.running = None
        if request.operation == "connect":
            self._connected = True
            if self._complaint:
                self._make_safe()
        if is_move and self._now() > request.given_up_s:
            self._make_safe()
            raise LinkError("the gimbal took a move too late, and was halted.")
        return plain(result)

    def _make_safe(self) -> bool:
        instrument = self._instrument
        try:
            if not self._connected:
                instrument.connect()
                self._connected = True
            if isinstance(instrument, Gimbal):
                instrument.halt()
            elif isinstance(instrument, CodeSource | Oscillator):
                instrument.output(False)
        except SounderError as error:
            self._connected, self._retry_at_s = False, self._now() + _RETRY_S
            if str(error) != self._complaint:
                self._tell(f"Not yet made safe. {error}")
            self._complaint = str(error)
            return False
        if self._complaint:
            self._tell(f"{self.slot} is safe.")
        self._complaint, self._retry_at_s = "", None
        return True

    def _ask(self, prompt: Prompt) -> None:
        """The operator is at the RX cart, which collects the question with its next ping."""
        asker = self.running
        self.question = Question(
            number=next(self._questions), text=prompt.text, values=prompt.values
        )
        while self.question:
            if asker is None or asker.session != self.session:
                self.question = None
                raise LinkError(f"{self.slot}: nobody answered: {prompt.text}")
            time.sleep(_SLICE_S)
