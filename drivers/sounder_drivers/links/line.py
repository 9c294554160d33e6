"""The transport of every instrument that is not SCPI: framed replies under one deadline."""

import contextlib
import math
import re
import time
from collections.abc import Callable

from sounder_ctl.base.errors import InputError, LinkError
from sounder_ctl.instruments.base import Slot
from sounder_drivers.links.ports import (
    PORT_ERRORS,
    Endpoint,
    Port,
    SerialPort,
    SocketPort,
    parse_address,
)
from sounder_drivers.links.tape import Tape

MAX_REPLY_BYTES = 16 << 10
MAX_BACKLOG_BYTES = 1 << 20
DECIMAL = r"[-+]?(?:[0-9]{1,18}\.?[0-9]{0,18}|\.[0-9]{1,18})"

Framing = Callable[[bytes], int]
"""The length of the first whole reply in some bytes, or 0 if there is none yet."""


def ending(pattern: bytes) -> Framing:
    """A reply runs to the end of the first match."""
    search = re.compile(pattern).search
    return lambda data: found.end() if (found := search(data)) else 0


_BLANKS = b"\r\n\t \x11\x13"
LINE = ending(rb"[^\r\n\x11\x13][\x11\x13]*[\r\n]")
"""Up to CR or LF. The rest of a CR LF, like any blank line, joins the next reply."""


class Line:
    """After any failure it is closed, so a late reply can never answer a later question."""

    def __init__(
        self,
        slot: Slot,
        *,
        timeout_s: float,
        terminator: str,
        baud: int | None,
        default_port: int | None = None,
    ) -> None:
        """With no `baud`, only a network address will do."""
        self._slot, self._timeout_s, self._terminator = slot, timeout_s, terminator
        self._baud, self._tape = baud, Tape(slot)
        self._target: Endpoint | str = ""
        if not self._tape.replaying:
            try:
                self._target = parse_address(slot.table.address, default_port, baud is not None)
            except InputError as error:
                raise InputError(f"[{slot.name}]: {error}") from None
        self._port: Port | None = None
        self._is_open = False
        self._unread = b""
        self._asked = ""

    def open(self) -> None:
        self.close()
        self._tape.open(self._open_port)
        self._is_open = True

    def close(self) -> None:
        port, self._port, self._is_open = self._port, None, False
        self._unread, self._asked = b"", ""
        if port:
            with contextlib.suppress(*PORT_ERRORS):
                port.close()

    def fail(self, cause: str, remedy: str = "Check its power and cable.") -> LinkError:
        """Close the link, and make the error for the caller to raise."""
        self.close()
        return LinkError(f"{self._slot}: {cause}. {remedy}".rstrip())

    def garbled(self, reply: str | bytes) -> LinkError:
        return self.fail(
            f"the reply {reply[:80]!a}{self._to_what()} makes no sense",
            "Check the cable, the baud rate and the driver's name.",
        )

    def write(self, data: bytes, description: str) -> None:
        self._asked = description
        self._through(lambda: self._tape.send(data, lambda: self._write_port(data)))

    def send(self, *commands: str) -> None:
        """Several commands go in one write."""
        text = "".join(command + self._terminator for command in commands)
        self.write(text.encode("ascii"), " ".join(commands))

    def read(self, framing: Framing, timeout_s: float | None = None) -> bytes:
        patience_s = timeout_s or self._timeout_s
        return self._through(lambda: self._tape.receive(lambda: self._frame(framing, patience_s)))

    def read_line(self, timeout_s: float | None = None) -> str:
        return self.read(LINE, timeout_s).strip(_BLANKS).decode("latin-1")

    def listen(self, framing: Framing, timeout_s: float) -> bytes:
        """Like `read`, for a reply that need not come. Silence gives nothing, and is no fault."""
        return self._through(
            lambda: self._tape.receive(lambda: self._frame(framing, timeout_s, required=False))
        )

    def skip_greeting(self, framing: Framing) -> None:
        """A network interface may greet a new connection. A serial port does not."""
        self.listen(framing, self._timeout_s if isinstance(self._target, Endpoint) else 0.0)

    def ask(self, command: str) -> str:
        if stray := self.drain().strip(_BLANKS):
            raise self.fail(f"it sent {stray[:40]!a} unasked, so it may have restarted", "")
        self.send(command)
        return self.read_line()

    def match(self, pattern: str, reply: str) -> re.Match[str]:
        """The whole reply must fit."""
        found = re.fullmatch(pattern, reply, re.ASCII)
        if not found:
            raise self.garbled(reply)
        return found

    def number(self, reply: str) -> float:
        return float(self.match(DECIMAL, reply)[0])

    def drain(self, quiet_s: float = 0.0) -> bytes:
        """Whatever arrives until the line is quiet for that long, or the deadline passes."""
        return self._through(lambda: self._tape.receive(lambda: self._drain_port(quiet_s)))

    def _through(self, step: Callable[[], bytes | None]) -> bytes:
        if not self._is_open:
            raise self.fail("it is not connected", "")
        try:
            return step() or b""
        except BaseException:
            self.close()
            raise

    def _to_what(self) -> str:
        return f' to "{self._asked}"' if self._asked else ""

    def _open_port(self) -> None:
        try:
            if isinstance(self._target, Endpoint):
                self._port = SocketPort(self._target, self._timeout_s)
            else:
                self._port = SerialPort(self._target, self._baud or 0, self._timeout_s)
        except PORT_ERRORS as error:
            raise self.fail(
                f"cannot connect: {_cause(error)}", "Check its address, power and cable."
            ) from None

    def _write_port(self, data: bytes) -> None:
        assert self._port
        try:
            self._port.write(data)
        except PORT_ERRORS as error:
            raise self.fail(f"the link was lost: {_cause(error)}") from None

    def _read_port(self, timeout_s: float) -> bytes:
        assert self._port
        try:
            return self._port.read(timeout_s)
        except PORT_ERRORS as error:
            raise self.fail(f"the link was lost: {_cause(error)}") from None

    def _frame(self, framing: Framing, timeout_s: float, required: bool = True) -> bytes:
        deadline_s, left_s = time.monotonic() + timeout_s, math.inf
        while not (length := framing(self._unread)):
            if len(self._unread) > MAX_REPLY_BYTES:
                raise self.garbled(self._unread)
            if left_s <= 0 and not required:
                break
            if left_s <= 0:
                part = f" (only {self._unread[:40]!a})" if self._unread.strip() else ""
                raise self.fail(f"no reply{self._to_what()} in {timeout_s:g} s{part}")
            left_s = deadline_s - time.monotonic()
            self._unread += self._read_port(left_s)
        reply, self._unread = self._unread[:length], self._unread[length:]
        return reply

    def _drain_port(self, quiet_s: float) -> bytes:
        data, self._unread = bytearray(self._unread), b""
        started_s = heard_s = time.monotonic()
        while time.monotonic() - started_s < self._timeout_s + quiet_s:
            left_s = heard_s + quiet_s - time.monotonic()
            if more := self._read_port(left_s):
                data += more
                del data[:-MAX_BACKLOG_BYTES]
                heard_s = time.monotonic()
            elif left_s <= 0:
                break
        return bytes(data)


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).rstrip(".")
