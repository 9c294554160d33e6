"""Byte streams: a serial port, a USB adapter named by its serial number, or a TCP socket."""

import errno
import re
import socket
import sys
from dataclasses import dataclass
from typing import Protocol

from sounder_ctl.base.errors import InputError

USB = "usb:"
_CHUNK_BYTES = 4096
# Changing a serial port's timeout reprograms it, so reads come in fixed slices instead.
_SERIAL_SLICE_S = 0.02
_KEEPALIVE_S = 10

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    # pyserial lets this one through when an adapter is unplugged.
    PORT_ERRORS = (OSError, termios.error)


class Port(Protocol):
    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """What has arrived. It may return nothing before the time is up."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(address: str, default_port: int | None, serial: bool = True) -> Endpoint | str:
    """A network endpoint, or the name of a serial port."""
    address = address.strip()
    if visa := re.fullmatch(r"(?i)TCPIP\d*::(.+)::(\d+)::SOCKET", address):
        address = f"{visa[1]}:{visa[2]}"
    elif visa := re.fullmatch(r"(?i)ASRL(.+)::INSTR", address):
        address = f"COM{visa[1]}" if visa[1].isdecimal() else visa[1]
    if serial and re.fullmatch(r"(?i)COM[0-9]+|[/\\.][^\0]+|usb:.+|rfc2217://.+", address):
        return address
    pattern = r"(?i)(?:(?:tcp|socket)://)?(?:\[([0-9a-f:.]+)\]|([a-z0-9][\w.-]*))(?::([0-9]{1,5}))?"
    network = re.fullmatch(pattern, address, re.ASCII)
    port = int(network[3] or default_port or 0) if network else 0
    if not network or not 0 < port < 65536 or re.fullmatch(r"(?i)COM\d+", address):
        forms = "COM7, /dev/ttyUSB0, usb:SERIAL-NUMBER or HOST:PORT" if serial else "HOST:PORT"
        raise InputError(f"address {address!r} is not understood. Write it as {forms}.")
    return Endpoint(network[1] or network[2], port)


class SocketPort:
    def __init__(self, endpoint: Endpoint, timeout_s: float) -> None:
        try:
            self._socket = socket.create_connection((endpoint.host, endpoint.port), timeout_s)
        except UnicodeError:
            raise OSError("not a valid host name") from None
        self._write_timeout_s = timeout_s
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEPALIVE_S)

    def write(self, data: bytes) -> None:
        self._socket.settimeout(self._write_timeout_s)
        self._socket.sendall(data)

    def read(self, timeout_s: float) -> bytes:
        self._socket.settimeout(max(timeout_s, 0.0))
        try:
            data = self._socket.recv(_CHUNK_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionError("it closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    """8N1 and no flow control: with XON/XOFF, one stray byte blocks all writing."""

    def __init__(self, name: str, baud: int, timeout_s: float) -> None:
        import serial

        if name.lower().startswith(USB):
            name = adapter_named(name[len(USB) :].strip())
        # pyserial's RFC 2217 client has no write timeout.
        limits = {} if "://" in name else {"write_timeout": timeout_s, "exclusive": True}
        try:
            self._serial = serial.serial_for_url(name, baud, timeout=_SERIAL_SLICE_S, **limits)
        except ValueError as error:
            raise OSError(str(error)) from None
        except OSError as error:
            raise OSError(_why_not(error)) from None

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def read(self, timeout_s: float) -> bytes:
        waiting = min(self._serial.in_waiting, _CHUNK_BYTES)
        return bytes(self._serial.read(waiting or 1)) if waiting or timeout_s > 0 else b""

    def close(self) -> None:
        self._serial.close()


def adapter_named(serial_number: str) -> str:
    """Looked up at every opening, since an adapter may come back under another name."""
    from serial.tools import list_ports

    adapters = [port for port in list_ports.comports() if port.serial_number]
    # FTDI's Windows driver appends the channel's letter.
    for spelling in (serial_number.upper(), f"{serial_number.upper()}A"):
        found = [str(port.device) for port in adapters if port.serial_number.upper() == spelling]
        if len(found) > 1:
            raise OSError(f"{' and '.join(found)} share that serial number; name the port itself")
        if found:
            return found[0]
    present = ", ".join(f"{USB}{port.serial_number} ({port.device})" for port in adapters)
    raise OSError(f"no USB adapter has that serial number (plugged in: {present or 'none'})")


def _why_not(error: OSError) -> str:
    if error.errno in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return "another program has the port open"
    if error.errno == errno.EACCES:
        return "permission denied; on Linux, join the group dialout"
    if error.errno == errno.ENOENT or "FileNotFoundError" in str(error):
        return "there is no such port"
    return str(error)
