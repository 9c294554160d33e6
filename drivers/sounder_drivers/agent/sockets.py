"""ZeroMQ sockets under CURVE: a server that admits only listed keys, and its client."""

import re
import socket
import time
from collections.abc import Callable

import zmq
from zmq.utils.monitor import recv_monitor_message

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_drivers.agent.keys import KeyPair
from sounder_drivers.links.ports import Endpoint, parse_address

USUAL_PORT = 5770
MAX_MESSAGE_BYTES = 64 << 10
_SLICE_S = 0.05
_REAP_MS = 20_000


def endpoint_of(address: str, any_port: bool = False) -> Endpoint:
    """With `any_port`, port 0 lets the system choose."""
    if any_port and re.search(r":0$", address):
        return Endpoint(endpoint_of(address[:-2]).host, 0)
    endpoint = parse_address(address, USUAL_PORT, serial=False)
    assert isinstance(endpoint, Endpoint)
    return endpoint


def _socket(context: "zmq.Context[zmq.Socket[bytes]]", kind: int, host: str) -> "zmq.Socket[bytes]":
    made = context.socket(kind)
    made.linger, made.maxmsgsize, made.ipv6 = 0, MAX_MESSAGE_BYTES, ":" in host
    return made


class Server:
    """CURVE alone would serve anyone who knows the public key, so each client is looked up."""

    def __init__(self, at: Endpoint, own: KeyPair, admits: Callable[[bytes], bool]) -> None:
        self._admits = admits
        self._context = zmq.Context()
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self._socket = _socket(self._context, zmq.ROUTER, at.host)
        self._socket.curve_server, self._socket.curve_secretkey = True, own.secret
        self._socket.zap_domain = b"sounder"
        self._socket.heartbeat_ivl = _REAP_MS
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        try:
            host = at.host if ":" in at.host else socket.gethostbyname(at.host)
            self._socket.bind(f"tcp://{Endpoint(host, at.port)}")
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            self.close()
            raise InputError(
                f"Cannot listen on {at}: {getattr(error, 'strerror', error)}. "
                "Give --listen an address of this computer, and a free port."
            ) from None
        bound = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.endpoint = Endpoint(at.host, int(bound.rpartition(":")[2]))
        self._poller = zmq.Poller()
        for each in (self._gate, self._socket, self._woken.fileno()):
            self._poller.register(each, zmq.POLLIN)

    def receive(self, timeout_s: float) -> tuple[bytes, bytes, bytes] | None:
        """A route for the reply, the sender's public key, and the message."""
        ready = dict(self._poller.poll(round(timeout_s * 1000)))
        if self._woken.fileno() in ready:
            self._woken.recv(4096)
        if self._gate in ready:
            self._judge()
        if self._socket not in ready:
            return None
        route, *frames = self._socket.recv_multipart(copy=False)
        key = bytes.fromhex(str(frames[0].get("User-Id")))
        # Asked again, so that a key taken off the list is cut off in mid-connection.
        if len(frames) != 1 or not self._admits(key):
            return None
        return route.bytes, key, frames[0].bytes

    def reply(self, route: bytes, message: bytes) -> None:
        """One for a client that has gone is dropped."""
        self._socket.send_multipart([route, message])

    def wake(self) -> None:
        """From any thread: make `receive` return."""
        try:
            self._waker.send(b"\0")
        except OSError:
            return  # It is closed, or has been woken many times over already.

    def close(self) -> None:
        self._context.destroy(0)
        self._woken.close()
        self._waker.close()

    def _judge(self) -> None:
        """One request of ZeroMQ's authentication protocol (RFC 27)."""
        version, number, _, _, _, mechanism, *credentials = self._gate.recv_multipart()
        admitted = mechanism == b"CURVE" and self._admits(credentials[0])
        user = credentials[0].hex().encode() if admitted else b""
        self._gate.send_multipart([version, number, b"200" if admitted else b"400", b"", user, b""])


class Client:
    """It queues nothing: a message goes out on a live connection, or not at all."""

    def __init__(self, to: Endpoint, own: KeyPair, server_key: bytes) -> None:
        self._to = to
        self._socket = _socket(zmq.Context.instance(), zmq.DEALER, to.host)
        self._socket.curve_serverkey = server_key
        self._socket.curve_publickey, self._socket.curve_secretkey = own.public, own.secret
        self._socket.immediate = True
        self._refusals = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        self._socket.connect(f"tcp://{to}")

    def send(self, message: bytes) -> bool:
        try:
            self._socket.send(message, zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout_s: float) -> bytes | None:
        return self._socket.recv() if self._socket.poll(max(round(timeout_s * 1000), 0)) else None

    def greet(self, message: bytes, timeout_s: float) -> bytes:
        """The first exchange, which also waits for the connection."""
        deadline_s, sent = time.monotonic() + timeout_s, False
        while time.monotonic() < deadline_s:
            if self._refusals.poll(0) and recv_monitor_message(self._refusals):
                raise RigError(
                    f"this computer is not on the list of the agent at {self._to}. Pair them: "
                    "start it with --pair."
                )
            if not sent:
                sent = bool(self._socket.poll(round(_SLICE_S * 1000), zmq.POLLOUT))
                sent = sent and self.send(message)
            elif reply := self.receive(_SLICE_S):
                return reply
        raise LinkError(f"no answer from {self._to} in {timeout_s:g} s.")

    def close(self, linger_s: float = 0.0) -> None:
        self._socket.disable_monitor()
        self._refusals.close(0)
        self._socket.close(round(linger_s * 1000))
