"""HiSLIP 1.0 (IVI-6.1) in synchronized mode: messages, status queries and device clear."""

import itertools
import socket
import struct
import threading
from collections.abc import Callable
from enum import IntEnum
from functools import partial

from sounder_sim.wire._link import Cut, Link, Session
from sounder_sim.wire._listeners import TcpListener
from sounder_sim.wire._scpi_vxi11 import WAIT_S, has_gone, receive

MAX_PAYLOAD_BYTES = 1 << 20
_HEADER = struct.Struct("!2sBBIQ")
_VERSION = 0x0100
_BAD_INITIALIZATION, _UNKNOWN_TYPE = 3, 1


class _Type(IntEnum):
    INITIALIZE = 0
    INITIALIZE_RESPONSE = 1
    FATAL_ERROR = 2
    ERROR = 3
    DATA = 6
    DATA_END = 7
    CLEAR_COMPLETE = 8
    CLEAR_ACKNOWLEDGE = 9
    MAXIMUM_SIZE = 15
    MAXIMUM_SIZE_RESPONSE = 16
    ASYNC_INITIALIZE = 17
    ASYNC_INITIALIZE_RESPONSE = 18
    ASYNC_CLEAR = 19
    STATUS_QUERY = 21
    STATUS_RESPONSE = 22
    ASYNC_CLEAR_ACKNOWLEDGE = 23


def listen_hislip(
    link: Link,
    session: Callable[[], Session],
    status_byte: Callable[[], int],
    interrupted: Callable[[], None],
) -> TcpListener:
    server = _Server(link, session, status_byte, interrupted)
    return TcpListener(server.serve, "TCPIP::{host}::hislip0,{port}::INSTR")


def _read(connection: socket.socket) -> tuple[int, int, int, bytes]:
    prologue, kind, control, parameter, size = _HEADER.unpack(receive(connection, _HEADER.size))
    if prologue != b"HS" or size > MAX_PAYLOAD_BYTES:
        raise Cut
    return kind, control, parameter, receive(connection, size)


def _send(
    connection: socket.socket,
    kind: _Type,
    control: int = 0,
    parameter: int = 0,
    payload: bytes = b"",
) -> None:
    connection.sendall(_HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)


def _send_reply(connection: socket.socket, message_id: int, reply: bytes) -> None:
    size = MAX_PAYLOAD_BYTES - _HEADER.size
    for start in range(0, len(reply), size):
        kind = _Type.DATA if start + size < len(reply) else _Type.DATA_END
        _send(connection, kind, 0, message_id, reply[start : start + size])


class _Server:
    def __init__(
        self,
        link: Link,
        session: Callable[[], Session],
        status_byte: Callable[[], int],
        interrupted: Callable[[], None],
    ) -> None:
        self._link, self._new_session = link, session
        self._status_byte, self._interrupted = status_byte, interrupted
        self._numbers = itertools.count()
        self._clearing: dict[int, threading.Event] = {}

    def serve(self, connection: socket.socket) -> None:
        power_cycles = self._link.power_cycles()
        self._link.admit(power_cycles)
        kind, _, parameter, payload = _read(connection)
        if kind == _Type.INITIALIZE and payload.lower() == b"hislip0":
            number = next(self._numbers) % 0xFFFF + 1
            self._clearing[number] = threading.Event()
            try:
                _send(connection, _Type.INITIALIZE_RESPONSE, 0, _VERSION << 16 | number)
                self._synchronous(connection, self._clearing[number], power_cycles)
            finally:
                del self._clearing[number]
        elif kind == _Type.ASYNC_INITIALIZE and (clearing := self._clearing.get(parameter)):
            _send(connection, _Type.ASYNC_INITIALIZE_RESPONSE)
            self._asynchronous(connection, clearing)
        else:
            _send(connection, _Type.FATAL_ERROR, _BAD_INITIALIZATION)

    def _synchronous(
        self, connection: socket.socket, clearing: threading.Event, power_cycles: int
    ) -> None:
        session, replied = self._new_session(), False
        while True:
            kind, delivered, message_id, payload = _read(connection)
            self._link.admit(power_cycles)
            if kind == _Type.CLEAR_COMPLETE:
                session, replied = self._new_session(), False
                clearing.clear()
                _send(connection, _Type.CLEAR_ACKNOWLEDGE)
            elif kind not in (_Type.DATA, _Type.DATA_END):
                _send(connection, _Type.ERROR, _UNKNOWN_TYPE)
            elif not clearing.is_set():
                if replied and not delivered:
                    self._interrupted()
                replied = False
                for reply in session.feed(payload + b"\n" * (kind == _Type.DATA_END)):
                    if reply:
                        self._link.deliver(reply, partial(_send_reply, connection, message_id))
                        replied = True
                    elif clearing.is_set():
                        break
                    elif self._link.closing.wait(WAIT_S) or has_gone(connection):
                        raise Cut

    def _asynchronous(self, connection: socket.socket, clearing: threading.Event) -> None:
        while True:
            kind, *_ = _read(connection)
            if kind == _Type.MAXIMUM_SIZE:
                size = struct.pack("!Q", MAX_PAYLOAD_BYTES)
                _send(connection, _Type.MAXIMUM_SIZE_RESPONSE, payload=size)
            elif kind == _Type.STATUS_QUERY:
                _send(connection, _Type.STATUS_RESPONSE, self._status_byte())
            elif kind == _Type.ASYNC_CLEAR:
                clearing.set()
                _send(connection, _Type.ASYNC_CLEAR_ACKNOWLEDGE)
            else:
                _send(connection, _Type.ERROR, _UNKNOWN_TYPE)
