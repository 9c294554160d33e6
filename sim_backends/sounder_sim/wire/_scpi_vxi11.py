"""The core channel of VXI-11, over ONC RPC (RFC 5531). It has no port mapper: clients are given
the port."""

import select
import socket
import struct
import time
from collections.abc import Callable, Iterator
from itertools import chain

from sounder_sim.wire._link import Cut, Link, Session
from sounder_sim.wire._listeners import TcpListener

MAX_TRANSFER_BYTES = 1 << 20
_CORE_PROGRAM = 0x0607AF
_CREATE_LINK, _WRITE, _READ, _READ_STATUS, _CLEAR = 10, 11, 12, 13, 15
# Remote, local, lock, unlock and destroy_link, which need only an acknowledgement.
_ACKNOWLEDGED = (16, 17, 18, 19, 23)
_NOT_ACCESSIBLE, _TIMED_OUT = 3, 15
_END_FLAG, _TERMINATOR_FLAG = 0x08, 0x80
_BY_COUNT, _BY_TERMINATOR, _BY_END = 1, 2, 4
_LAST_FRAGMENT = 1 << 31
_UNAVAILABLE_PROGRAM, _UNAVAILABLE_PROCEDURE, _GARBAGE = 1, 3, 4
WAIT_S = 0.001


def receive(connection: socket.socket, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        if not (more := connection.recv(size - len(data))):
            raise Cut
        data += more
    return bytes(data)


def has_gone(connection: socket.socket) -> bool:
    readable = select.select([connection], [], [], 0)[0]
    return bool(readable) and not connection.recv(1, socket.MSG_PEEK)


def listen_vxi11(
    link: Link,
    session: Callable[[], Session],
    status_byte: Callable[[], int],
    interrupted: Callable[[], None],
) -> TcpListener:
    def serve(connection: socket.socket) -> None:
        _Channel(connection, link, session, status_byte, interrupted).serve()

    return TcpListener(serve, "TCPIP::{host},{port}::inst0::INSTR")


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _opaque(data: bytes) -> bytes:
    return _words(len(data)) + data + bytes(-len(data) % 4)


class _Channel:
    def __init__(
        self,
        connection: socket.socket,
        link: Link,
        session: Callable[[], Session],
        status_byte: Callable[[], int],
        interrupted: Callable[[], None],
    ) -> None:
        self._connection, self._link, self._new_session = connection, link, session
        self._status_byte, self._interrupted = status_byte, interrupted
        self._power_cycles = link.power_cycles()
        self._session = session()
        self._work: Iterator[bytes] = iter(())
        self._output = bytearray()
        self._cut_after_output = False

    def serve(self) -> None:
        while True:
            call = self._record()
            self._link.admit(self._power_cycles)
            try:
                ticket, _, _, program, _, procedure = struct.unpack_from(">6I", call)
                start = 24
                for _ in ("credentials", "verifier"):
                    start += 8 + (struct.unpack_from(">2I", call, start)[1] + 3) // 4 * 4
            except struct.error:
                return
            try:
                known = program == _CORE_PROGRAM
                result = self._call(procedure, call[start:]) if known else None
                status = _UNAVAILABLE_PROCEDURE if known else _UNAVAILABLE_PROGRAM
            except struct.error:
                result, status = None, _GARBAGE
            reply = _words(ticket, 1, 0, 0, 0, status if result is None else 0) + (result or b"")
            self._connection.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)

    def _record(self) -> bytes:
        record, mark = b"", 0
        while not mark & _LAST_FRAGMENT:
            (mark,) = struct.unpack(">I", receive(self._connection, 4))
            if len(record) + (size := mark & ~_LAST_FRAGMENT) > 2 * MAX_TRANSFER_BYTES:
                raise Cut
            record += receive(self._connection, size)
        return record

    def _call(self, procedure: int, arguments: bytes) -> bytes | None:
        if procedure == _CREATE_LINK:
            size = struct.unpack_from(">4I", arguments)[3]
            error = 0 if arguments[16 : 16 + size].lower() == b"inst0" else _NOT_ACCESSIBLE
            return _words(error, 1, 0, MAX_TRANSFER_BYTES)
        if procedure == _WRITE:
            *_, flags, size = struct.unpack_from(">5I", arguments)
            self._write(arguments[20 : 20 + size] + b"\n" * bool(flags & _END_FLAG))
            return _words(0, size)
        if procedure == _READ:
            _, size, timeout_ms, _, flags, terminator = struct.unpack_from(">6I", arguments)
            stop = terminator & 0xFF if flags & _TERMINATOR_FLAG else None
            return self._read(min(size, MAX_TRANSFER_BYTES), timeout_ms / 1e3, stop)
        if procedure == _READ_STATUS:
            self._advance()
            return _words(0, self._status_byte() | 0x10 * bool(self._output))
        if procedure == _CLEAR:
            self._session, self._work, self._output = self._new_session(), iter(()), bytearray()
            return _words(0)
        return _words(0) if procedure in _ACKNOWLEDGED else None

    def _write(self, data: bytes) -> None:
        if self._output:
            self._output.clear()
            self._interrupted()
        self._work = chain(self._work, self._session.feed(data))
        self._advance()

    def _advance(self) -> None:
        """Carry out commands until one has to wait."""
        for reply in self._work:
            if not reply:
                return
            try:
                self._link.deliver(reply, self._output.extend)
            except Cut:
                if not self._output:
                    raise
                self._cut_after_output = True
        self._work = iter(())

    def _read(self, size: int, timeout_s: float, stop: int | None) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        while not self._output:
            if self._cut_after_output:
                raise Cut
            self._advance()
            if self._output:
                break
            if time.monotonic() >= deadline_s:
                return _words(_TIMED_OUT, 0) + _opaque(b"")
            if self._link.closing.wait(WAIT_S) or has_gone(self._connection):
                raise Cut
        found = 0 if stop is None else self._output.find(stop, 0, size) + 1
        data = bytes(self._output[: found or size])
        del self._output[: len(data)]
        reason = _BY_TERMINATOR * bool(found) | _BY_COUNT * (len(data) == size)
        reason |= _BY_END * (not self._output and not self._cut_after_output)
        return _words(0, reason) + _opaque(data)
