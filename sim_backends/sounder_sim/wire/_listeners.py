"""Servers on loopback and on pseudo-terminals. They outlive any client."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol, Self

from sounder_sim.wire._link import Cut, Link, Session

HOST = "127.0.0.1"
_IDLE_S = 0.02
_WAIT_S = 0.001
_READ_BYTES = 1 << 20


class Listener(Protocol):
    address: str
    """As the driver's table must give it."""

    def close(self) -> None: ...


class TcpListener:
    """Calls `handle` with each connection, in a thread of its own, and closes it afterwards."""

    def __init__(self, handle: Callable[[socket.socket], None], address_format: str) -> None:
        self._handle = handle
        self._server = socket.create_server((HOST, 0))
        self._connections: set[socket.socket] = set()
        self._closed = False
        self.port: int = self._server.getsockname()[1]
        self.address = address_format.format(host=HOST, port=self.port)
        threading.Thread(target=self._accept, name=self.address, daemon=True).start()

    @classmethod
    def plain(cls, link: Link, session: Callable[[], Session], address_format: str) -> Self:
        """The model's bytes, with no framing around them."""
        return cls(lambda connection: _converse(connection, link, session), address_format)

    def close(self) -> None:
        self._closed = True
        for each in (self._server, *self._connections.copy()):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self) -> None:
        while not self._closed:
            # A client may be gone before it is accepted.
            with suppress(OSError):
                connection, _ = self._server.accept()
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        self._connections.add(connection)
        try:
            with connection, suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if not self._closed:
                    self._handle(connection)
        finally:
            self._connections.discard(connection)


def _converse(connection: socket.socket, link: Link, new_session: Callable[[], Session]) -> None:
    def readable(wait_s: float) -> bool:
        return bool(select.select([connection], [], [], wait_s)[0])

    def has_gone() -> bool:
        return readable(0) and not connection.recv(1, socket.MSG_PEEK)

    def send(replies: Iterable[bytes]) -> None:
        for reply in replies:
            if reply:
                link.deliver(reply, connection.sendall)
            elif link.closing.wait(_WAIT_S) or has_gone() or link.power_cycles() != power_cycles:
                raise Cut

    power_cycles = link.power_cycles()
    link.admit(power_cycles)
    session = new_session()
    while not link.closing.is_set():
        send(session.idle())
        if readable(_IDLE_S):
            if not (data := connection.recv(_READ_BYTES)):
                return
            link.admit(power_cycles)
            send(session.feed(data))


class SerialListener:
    """A pseudo-terminal. Windows has none, so there it is a port that pyserial opens by URL."""

    def __init__(self, link: Link, session: Callable[[], Session]) -> None:
        self._inner: Listener
        if sys.platform == "win32":
            self._inner = TcpListener.plain(link, session, "socket://{host}:{port}")
        else:
            self._inner = _Terminal(link, session)
        self.address = self._inner.address

    def close(self) -> None:
        self._inner.close()


class _Terminal:
    """As on a real line, clients come and go unseen, and a cut only loses bytes."""

    def __init__(self, link: Link, session: Callable[[], Session]) -> None:
        import tty

        self._link, self._new_session = link, session
        # Holding the client's end open keeps the terminal alive between clients.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.address = os.ttyname(self._theirs)
        self._closed = threading.Event()
        threading.Thread(target=self._serve, name=self.address, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _serve(self) -> None:
        try:
            while not self._closed.is_set():
                with suppress(Cut):
                    self._converse()
        finally:
            os.close(self._ours)
            os.close(self._theirs)

    def _converse(self) -> None:
        power_cycles = self._link.power_cycles()
        session = self._new_session()
        while not self._closed.is_set():
            heard = select.select([self._ours], [], [], _IDLE_S)[0]
            if self._link.power_cycles() != power_cycles:
                return
            data = os.read(self._ours, _READ_BYTES) if heard else b""
            self._link.admit(power_cycles)
            for reply in session.feed(data) if data else session.idle():
                if reply:
                    self._link.deliver(reply, self._write)
                elif self._closed.wait(_WAIT_S) or self._link.power_cycles() != power_cycles:
                    return

    def _write(self, data: bytes) -> None:
        # What nobody reads is lost once the buffer is full.
        with suppress(BlockingIOError):
            while data and select.select([], [self._ours], [], _IDLE_S)[1]:
                data = data[os.write(self._ours, data) :]
