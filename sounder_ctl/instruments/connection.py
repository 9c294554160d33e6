"""One instrument behind its worker. After a lost link, the next job reconnects and sets up."""

import re
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from sounder_ctl.base.clock import Clock, Worker
from sounder_ctl.base.errors import LinkError, RigError, Stopped
from sounder_ctl.instruments.base import Identity, Instrument

_Kind = TypeVar("_Kind", bound=Instrument)
T = TypeVar("T")
# RFC 5737 keeps these networks for documentation.
_EXAMPLE_ADDRESS = re.compile(r"(?<![\d.])(192\.0\.2|198\.51\.100|203\.0\.113)\.\d")


class Connection(Generic[_Kind]):
    def __init__(self, instrument: _Kind) -> None:
        self.instrument, self.slot = instrument, instrument.slot
        self.identity: Identity | None = None
        self.up = False
        self.fault = ""
        self.set_up: Callable[[_Kind], object] = lambda _: None
        """Puts the instrument back as it was last set."""
        self._worker: Worker | None = None
        self._starting = threading.Lock()

    def submit(self, job: Callable[[_Kind], T]) -> Future[T]:
        with self._starting:
            worker = self._worker = self._worker or self.slot.clock.worker(self.slot.name)
        return worker.submit(lambda: self._run(job))

    def call(self, job: Callable[[_Kind], T]) -> T:
        return self.slot.clock.wait(self.submit(job))

    def restore(self) -> Future[None]:
        return self.submit(lambda _: None)

    def close(self) -> list[Future[None]]:
        """A later job opens it again."""
        worker, self._worker = self._worker, None
        if worker is None:
            return []
        closed = worker.submit(self._drop)
        worker.close()
        return [closed]

    def _drop(self) -> None:
        self.up = False
        self.instrument.close()

    def _run(self, job: Callable[[_Kind], T]) -> T:
        try:
            if not self.up:
                self._connect()
            return job(self.instrument)
        except LinkError as error:
            self.fault = str(error)
            self._drop()
            raise
        except RigError as error:
            self.fault = str(error)
            raise

    def _connect(self) -> None:
        if _EXAMPLE_ADDRESS.search(self.slot.table.address) and not self.slot.table.remote:
            raise RigError(f"{self.slot}: that address is only an example. Put in its own.")
        identity, before = self.instrument.connect(), self.identity
        if before and (identity.model, identity.serial) != (before.model, before.serial):
            # A garbled reply looks the same, so this is worth another try.
            raise LinkError(f"{self.slot}: it was {before}, and now {identity} answers.")
        self.identity = identity
        self.set_up(self.instrument)
        self.up, self.fault = True, ""


def failures(clock: Clock, futures: Iterable[Future[Any]]) -> list[Exception]:
    """Wait for every job, so that none is left running, and return what they raised."""
    errors = []
    for future in futures:
        try:
            clock.wait(future)
        except Exception as error:
            errors.append(error)
    return errors


def wait_for_all(clock: Clock, futures: Iterable[Future[Any]]) -> None:
    """Raise one error that names every instrument that failed."""
    errors = failures(clock, futures)
    for error in sorted(errors, key=lambda error: isinstance(error, Stopped)):
        if not isinstance(error, RigError):
            raise error
    if errors:
        kind = LinkError if all(isinstance(error, LinkError) for error in errors) else RigError
        raise kind("\n".join(dict.fromkeys(map(str, errors)))) from errors[0]
