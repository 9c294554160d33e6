"""The transport of every SCPI instrument: raw socket, VXI-11, HiSLIP or any other VISA bus."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeVar

from pydantic import Field

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.base import Identity, Slot
from sounder_ctl.schema.settings import Settings
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.tape import Tape
from sounder_drivers.links.visa_port import VisaPort, resource_name

MAX_BLOCK_BYTES = 512 << 20
MAX_QUEUED_ERRORS = 100
# A block's deadline allows for a link as slow as this.
_SLOWEST_BYTES_PER_S = 500e3
_CHECK_CABLE = "Check its power and network cable."

T = TypeVar("T")


class VisaOptions(Settings):
    timeout_s: float = Field(5.0, ge=0.01, le=600, description="For a reply, or a silence in one")
    # Never a path: a rig file, or a run that holds one, must not be able to load a program.
    visa_library: Literal["@ivi", "@py"] | None = None
    confirm_writes: bool = Field(False, description="For a LAN port that back-to-back messages jam")


@dataclass(frozen=True)
class ErrorQueue:
    query: str
    parse: Callable[[str], tuple[int, str]] = replies.error_entry
    """Gives a number, which is zero once the queue is empty, and a text."""


USUAL_ERROR_QUEUE = ErrorQueue(":SYST:ERR?")


class VisaLink:
    """After any failure it is closed, so a late reply can never answer a later question.

    Commands that share a message are joined with `;`, so each must begin with `:` or `*`.
    """

    def __init__(
        self,
        slot: Slot,
        options: VisaOptions,
        *,
        default_port: int = 5025,
        error_queue: ErrorQueue = USUAL_ERROR_QUEUE,
    ) -> None:
        self._slot, self._options, self._error_queue = slot, options, error_queue
        self._tape = Tape(slot)
        try:
            replaying = self._tape.replaying
            self._name = "" if replaying else resource_name(slot.table.address, default_port)
        except InputError as error:
            raise InputError(f"[{slot.name}]: {error}") from None
        self._owner = threading.RLock()
        self._port: VisaPort | None = None
        self._reader = replies.ReplyReader(self._read_into)
        self._is_open = False
        self._asked, self._after_backlog = "", False

    def open(self, models: str, family: str) -> Identity:
        """Connect, and skip what an earlier connection left unread. `models` is a pattern."""
        with self._owner:
            self.close()
            self._tape.open(self._open_port)
            self._is_open = True
            with self._exchange("*IDN?"):
                self._write(b"*IDN?\n")
                found = replies.identity(replies.line_text(self._receive(self._skip_to_identity)))
        if not re.fullmatch(models, found.model, re.IGNORECASE):
            self.close()
            raise RigError(
                f"{self._slot}: this is a {found}, not {family}. Check its address and driver."
            )
        return found

    def skip_repeated_identities(self, query: str) -> None:
        """For a model that keeps unread replies: earlier attempts to connect left some too."""

        def first_other() -> bytes:
            while _is_identity(line := self._reader.line()):
                continue
            return line

        with self._exchange(query, after_backlog=True):
            self._write(f"{query}\n".encode())
            self._receive(first_other)

    def close(self) -> None:
        port, self._port, self._is_open = self._port, None, False
        if port:
            port.close()

    def fail(self, cause: str, remedy: str = _CHECK_CABLE) -> LinkError:
        """Close the link, and make the error for the caller to raise."""
        self.close()
        return LinkError(f"{self._slot}: {cause}. {remedy}".rstrip())

    def send(self, *commands: str) -> None:
        """One message, with no check that it was accepted."""
        with self._exchange(";".join(commands)):
            self._write_command(self._asked.encode("ascii"))

    def command(self, *commands: str) -> None:
        """One message, which the instrument must accept."""
        with self._owner:
            self.send(*commands)
            self.check_errors(";".join(commands))

    def ask(self, query: str, parse: Callable[[str], T]) -> T:
        with self._exchange(query):
            self._write(f"{query}\n".encode("ascii"))
            return parse(replies.line_text(self._receive(self._reader.line)))

    def ask_all(self, *units: str) -> list[str]:
        """One round trip, and one reply for each of the units that is a query."""
        count = sum("?" in unit for unit in units)

        def fields(text: str) -> list[str]:
            if len(found := replies.split(text, ";")) != count:
                raise ValueError(f"{text[:60]!a} has {len(found)} parts, not {count}")
            return found

        return self.ask(";".join(units), fields)

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Inside it, a `ValueError` means that the last reply was garbled."""
        try:
            yield
        except ValueError as error:
            raise self.fail(f'the reply to "{self._asked[:60]}" is garbled: {error}') from None

    def ask_block(self, query: str, size: int, *, terminated: bool = True) -> memoryview:
        """A binary block that must have `size` bytes."""
        if not 0 < size <= MAX_BLOCK_BYTES:
            raise self.fail(f"it offers {size:,} bytes, and the limit is {MAX_BLOCK_BYTES:,}", "")
        with self._exchange(query, size):
            self._write(f"{query}\n".encode("ascii"))
            read = self._guarded(lambda: self._reader.block(size, terminated=terminated))
            block = memoryview(self._tape.receive(read))
            if len(block) != size:
                raise ValueError(f"the block has {len(block):,} bytes, not {size:,}")
            return block

    def send_block(self, command: str, data: bytes) -> None:
        """The command must end with the comma or blank that precedes its block."""
        length = str(len(data))
        with self._exchange(command, len(data)):
            self._write_command(f"{command}#{len(length)}{length}".encode() + data)
            self.check_errors(command)

    def check_errors(self, doing: str) -> None:
        """Empty the error queue. Anything in it is a refusal."""
        found = []
        for _ in range(MAX_QUEUED_ERRORS):
            code, text = self.ask(self._error_queue.query, self._error_queue.parse)
            if not code:
                break
            found.append(f"{code} {text}".strip())
        if found:
            raise self.refused(doing, "; ".join(found[:3]))

    def refused(self, doing: str, reason: str) -> RigError:
        return RigError(
            f'{self._slot}: it refused "{doing[:120]}": {reason}. '
            "Check the rig file against this model's limits and options."
        )

    @contextmanager
    def _exchange(self, asked: str, size: int = 0, after_backlog: bool = False) -> Iterator[None]:
        """Holds the link from the first byte written to the last one read."""
        with self._owner, self.parsing():
            if not self._is_open:
                raise self.fail("it is not connected", "")
            self._asked, self._after_backlog = asked, after_backlog
            if self._port:
                self._port.allow(self._options.timeout_s + size / _SLOWEST_BYTES_PER_S)
            yield

    def _guarded(self, step: Callable[[], T]) -> Callable[[], T]:
        """The tape takes only our own errors, so that a replay can raise them again."""

        def run() -> T:
            try:
                with self.parsing():
                    return step()
            except TimeoutError:
                waited_s = self._options.timeout_s
                raise self.fail(
                    f'no complete reply to "{self._asked[:60]}" in {waited_s:g} s'
                ) from None
            except OSError as error:
                raise self.fail(f"the link was lost: {_cause(error)}") from None
            except BaseException:
                self.close()
                raise

        return run

    def _write(self, data: bytes) -> None:
        def write() -> None:
            if not self._after_backlog:
                self._reader.expect_reply()
            self._live_port().write(data)

        self._tape.send(data, self._guarded(write))

    def _write_command(self, message: bytes) -> None:
        if not self._options.confirm_writes:
            self._write(message + b"\n")
            return
        self._write(message + b";*OPC?\n")
        replies.flag(replies.line_text(self._receive(self._reader.line)))

    def _receive(self, read: Callable[[], bytes]) -> bytes:
        return self._tape.receive(self._guarded(read))

    def _read_into(self, view: memoryview, text: bool) -> tuple[int, bool]:
        return self._live_port().read_into(view, text=text)

    def _live_port(self) -> VisaPort:
        if self._port is None:
            raise ConnectionError("it was closed")
        return self._port

    def _skip_to_identity(self) -> bytes:
        while not _is_identity(line := self._reader.line(skipping=True)):
            continue
        return line

    def _open_port(self) -> None:
        self._reader = replies.ReplyReader(self._read_into)
        try:
            self._port = VisaPort(self._name, self._options.visa_library, self._options.timeout_s)
        except OSError as error:
            raise self.fail(
                f"cannot connect: {_cause(error)}", "Check its address, power and network cable."
            ) from None


def _is_identity(line: bytes) -> bool:
    try:
        replies.identity(replies.line_text(line))
    except ValueError:
        return False
    return True


def _cause(error: OSError) -> str:
    return str(error.strerror or error).rstrip(".") or "no answer"
