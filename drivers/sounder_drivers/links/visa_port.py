"""Bytes to and from a VISA resource, under a deadline that a dripping reply cannot outlast."""

import contextlib
import logging
import re
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

from sounder_ctl.base.errors import InputError

_VISA_CHUNK_BYTES = 1 << 20
_PURE_PYTHON = "@py"
# pyvisa builds its resource manager without a lock, and every link has its own thread.
_OPENING = threading.Lock()


def resource_name(address: str, default_port: int) -> str:
    """A VISA name as given, or a raw socket for `HOST` and `HOST:PORT`."""
    from pyvisa import rname

    address = address.strip()
    pattern = r"(?i)(?!COM\d+$)([a-z0-9][\w.-]*)(?::([0-9]{1,5}))?"
    if plain := re.fullmatch(pattern, address, re.ASCII):
        address = f"TCPIP::{plain[1]}::{plain[2] or default_port}::SOCKET"
    address = re.sub(r"(?i)^[a-z]+|::(socket|instr)$", lambda word: word[0].upper(), address)
    try:
        port = getattr(rname.parse_resource_name(address), "port", "1")
        if address.isascii() and address.isprintable() and 0 < int(port) < 65536:
            return address
    except (ValueError, IndexError):
        port = ""
    raise InputError(
        f"address {address[:80]!r} is not understood. Write it as HOST, HOST:PORT, "
        f"TCPIP::HOST::{default_port}::SOCKET, TCPIP::HOST::inst0::INSTR or "
        "TCPIP::HOST::hislip0::INSTR."
    )


class _Deadline:
    def __init__(self, silence_s: float) -> None:
        self._silence_s = silence_s
        self.at_s = time.monotonic() + silence_s

    def left_s(self) -> float:
        """How long the next step may block."""
        left_s = self.at_s - time.monotonic()
        if left_s <= 0:
            raise TimeoutError("timed out")
        return min(left_s, self._silence_s)


class _BoundedSocket(socket.socket):
    """Stands in for pyvisa-py's sockets, whose timeout restarts with every byte received, is
    ignored by writes, and spins on a closed peer."""

    deadline: _Deadline

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        buffer = bytearray(min(size, _VISA_CHUNK_BYTES))
        return bytes(buffer[: self.recv_into(buffer)])

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        self.settimeout(self.deadline.left_s())
        count = super().recv_into(buffer, nbytes, flags)
        if not count:
            raise ConnectionError("it closed the connection")
        return count

    def sendall(self, data: Any, flags: int = 0, /) -> None:
        unsent = memoryview(data)
        while unsent:
            self.settimeout(self.deadline.left_s())
            unsent = unsent[self.send(unsent, flags) :]


class VisaPort:
    """Every failure is an `OSError`, and a missed deadline a `TimeoutError`."""

    def __init__(self, name: str, library: str | None, silence_s: float) -> None:
        """Without `library`, a LAN address uses pyvisa-py and any other a vendor's VISA."""
        import pyvisa

        # pyvisa-py logs a traceback for each failed attempt to connect.
        logging.getLogger("pyvisa").propagate = False
        if library is None:
            library = _PURE_PYTHON if name.startswith("TCPIP") else ""
        self._deadline = _Deadline(silence_s)
        self._sockets: list[_BoundedSocket] = []
        self._is_stream = name.endswith("SOCKET") or name.startswith("ASRL")
        self._stops_at_lf: bool | None = None
        with _as_os_error():
            with _OPENING:
                manager = pyvisa.ResourceManager(library)
            self._resource: Any = manager.open_resource(name, open_timeout=round(silence_s * 1e3))
            self._take_over_sockets()

    def allow(self, seconds: float) -> None:
        """Set the deadline of what follows."""
        self._deadline.at_s = time.monotonic() + seconds

    def write(self, data: bytes) -> None:
        if self._is_stream and self._sockets:
            self._sockets[0].sendall(data)
            return
        with _as_os_error():
            self._resource.timeout = self._deadline.left_s() * 1e3
            self._resource.write_raw(data)

    def read_into(self, view: memoryview, *, text: bool) -> tuple[int, bool]:
        """The number of bytes read, and whether the protocol marks them as the end of a reply."""
        if self._is_stream and self._sockets:
            return self._sockets[0].recv_into(view), False
        from pyvisa.constants import ResourceAttribute, StatusCode

        resource, size = self._resource, min(len(view), _VISA_CHUNK_BYTES)
        with _as_os_error(), resource.ignore_warning(StatusCode.success_max_count_read):
            # In a block, each LF would end a low-level read.
            if self._stops_at_lf != (stop := text and self._is_stream):
                resource.set_visa_attribute(ResourceAttribute.termchar_enabled, stop)
                self._stops_at_lf = stop
            resource.timeout = self._deadline.left_s() * 1e3
            data, _ = resource.visalib.read(resource.session, size)
            view[: len(data)] = data
        return len(data), not self._is_stream and len(data) < size

    def close(self) -> None:
        # With no time left, a goodbye to a dead peer fails at once.
        self.allow(0.0)
        with contextlib.suppress(Exception):
            self._resource.close()
        for link in self._sockets:
            link.close()

    def _take_over_sockets(self) -> None:
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        client = getattr(session, "interface", None)
        # Where pyvisa-py keeps them: for a raw socket, VXI-11 and HiSLIP.
        for owner, name in (session, "interface"), (client, "sock"), (client, "_sync"):
            plain = getattr(owner, name, None)
            if isinstance(plain, socket.socket):
                bounded = _BoundedSocket(plain.family, plain.type, plain.proto, plain.detach())
                bounded.deadline = self._deadline
                setattr(owner, name, bounded)
                self._sockets.append(bounded)
                # Otherwise a query that follows a write waits 40 ms for an acknowledgement.
                bounded.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """pyvisa-py raises anything from `RuntimeError` to a plain `Exception` for a lost link."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        # Over VXI-11 a timeout often comes as an I/O error.
        if getattr(error, "abbreviation", "") in ("VI_ERROR_TMO", "VI_ERROR_IO"):
            raise TimeoutError from None
        raise OSError(str(error).split("\n")[0] or type(error).__name__) from None
