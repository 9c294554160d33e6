"""Time, injected. The same engine runs on the wall clock or, for a dry run, on a virtual one."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")

_JUMP_S = 5.0


class Worker(Protocol):
    """Does one job at a time, in order. Each link has one, so it has one owner."""

    def submit(self, job: Callable[[], T]) -> Future[T]: ...

    def close(self) -> None: ...


class Clock(ABC):
    speed = 1.0
    """Rig seconds in one second of a link's time. Link deadlines do not scale with it."""

    @abstractmethod
    def now(self) -> float:
        """Seconds on the rig's clock, which never goes back."""

    @abstractmethod
    def sleep(self, seconds: float, wake: threading.Event | None = None) -> None:
        """Let `seconds` pass for the caller, or less once `wake` is set."""

    @abstractmethod
    def worker(self, name: str) -> Worker: ...

    @abstractmethod
    def wait(self, future: Future[T]) -> T:
        """The result of a worker's job, once its time has come."""

    def jumped(self) -> bool:
        """Has the computer slept, or its date been set, since this was last asked?"""
        return False


class RealClock(Clock):
    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._origin = time.perf_counter()
        self._date_offset_s = time.time() - self._origin

    def now(self) -> float:
        return (time.perf_counter() - self._origin) * self.speed

    def sleep(self, seconds: float, wake: threading.Event | None = None) -> None:
        if seconds > 0:
            (wake.wait if wake else time.sleep)(seconds / self.speed)

    def worker(self, name: str) -> Worker:
        return _ThreadWorker(name)

    def wait(self, future: Future[T]) -> T:
        # Windows delivers Ctrl-C only between waits.
        while not future.done():
            try:
                future.exception(timeout=0.2)
            except TimeoutError:
                continue
        return future.result()

    def jumped(self) -> bool:
        before, self._date_offset_s = self._date_offset_s, time.time() - time.perf_counter()
        return abs(self._date_offset_s - before) > _JUMP_S


class VirtualClock(Clock):
    """Jobs run at once, each on its worker's own timeline, and computing takes no time.

    A job sees `now()` start where both its caller and its worker are free. So simulated
    instruments must keep their state as a history in time, not as a present value.
    """

    def __init__(self) -> None:
        self._now_s = 0.0
        self._finished_s: WeakKeyDictionary[Future[Any], float] = WeakKeyDictionary()

    def now(self) -> float:
        return self._now_s

    def sleep(self, seconds: float, wake: threading.Event | None = None) -> None:
        if not (wake and wake.is_set()):
            self._now_s += max(seconds, 0.0)

    def worker(self, name: str) -> Worker:
        return _TimelineWorker(self)

    def wait(self, future: Future[T]) -> T:
        self._now_s = max(self._now_s, self._finished_s.get(future, 0.0))
        return future.result()

    def run_from(self, free_at_s: float, job: Callable[[], T]) -> tuple[Future[T], float]:
        caller_s, self._now_s = self._now_s, max(self._now_s, free_at_s)
        future: Future[T] = Future()
        _fulfil(future, job)
        finished_s, self._now_s = self._now_s, caller_s
        self._finished_s[future] = finished_s
        return future, finished_s


class _TimelineWorker:
    def __init__(self, clock: VirtualClock) -> None:
        self._clock, self._free_at_s = clock, 0.0

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future, self._free_at_s = self._clock.run_from(self._free_at_s, job)
        return future

    def close(self) -> None:
        """There is no thread to end."""


class _ThreadWorker:
    """A daemon thread, unlike an executor's, so an unanswered prompt cannot hold up an exit."""

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def _serve(self) -> None:
        while (entry := self._jobs.get()) is not None:
            _fulfil(*entry)

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((future, job))
        return future

    def close(self) -> None:
        self._jobs.put(None)


def _fulfil(future: Future[T], job: Callable[[], T]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
