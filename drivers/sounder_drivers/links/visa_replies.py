"""Strict readers of IEEE 488.2 replies. Anything unexpected is a `ValueError`."""

import math
import re
from collections.abc import Callable

from sounder_ctl.instruments.base import Identity

MAX_LINE_BYTES = 64 << 10
_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,24}\.?[0-9]{0,24}|\.[0-9]{1,24})(?:[eE][-+]?[0-9]{1,3})?")
# SCPI sends 9.9e37 for infinity and 9.91e37 for "not a number".
_NOT_A_VALUE = 9e37

ReadInto = Callable[[memoryview, bool], tuple[int, bool]]
"""Fills part of a view, with text or not. Returns the count, and whether the reply ends there."""


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()) or not math.fabs(float(text)) < _NOT_A_VALUE:
        raise ValueError(f"{text[:40]!a} is not a number")
    return float(text)


def integer(text: str) -> int:
    value = number(text)
    if not value.is_integer():
        raise ValueError(f"{text[:40]!a} is not a whole number")
    return int(value)


def flag(text: str) -> bool:
    word = text.strip().upper().removeprefix("+")
    if word not in ("0", "1", "OFF", "ON"):
        raise ValueError(f"{text[:40]!a} is neither on nor off")
    return word in ("1", "ON")


def word(text: str) -> str:
    """A keyword, in capitals."""
    if not re.fullmatch(r"[A-Za-z0-9_]{1,32}", text.strip()):
        raise ValueError(f"{text[:40]!a} is not a keyword")
    return text.strip().upper()


def split(text: str, separator: str) -> list[str]:
    """The fields between separators that are not inside double quotes."""
    fields = [""]
    for index, part in enumerate(text.split('"')):
        first, *others = [f'"{part}"'] if index % 2 else part.split(separator)
        fields[-1] += first
        fields += others
    if text.count('"') % 2:
        raise ValueError("a quotation never ends")
    return [field.strip() for field in fields]


def error_entry(text: str) -> tuple[int, str]:
    """The number and text of an error queue's entry. Some models send only the number."""
    code, _, description = text.partition(",")
    return integer(code), description.strip().strip('"')


def identity(text: str) -> Identity:
    fields = [field.strip() for field in text.strip().strip('"').split(",", 3)]
    if len(fields) != 4 or not re.fullmatch(r"[A-Za-z][\w &.()/+-]+", fields[0], re.ASCII):
        raise ValueError(f"{text[:60]!a} is not an identity")
    return Identity(fields[0], fields[1], fields[2], fields[3])


def line_text(line: bytes) -> str:
    text = line.decode("latin-1").strip("\r\n\t ")
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError(f"{text[:60]!a} is not text")
    return text


class ReplyReader:
    """Cuts a stream into lines and blocks."""

    def __init__(self, read_into: ReadInto) -> None:
        self._read_into = read_into
        self._scratch = memoryview(bytearray(4096))
        self._unread = bytearray()
        self._ended = False

    def expect_reply(self) -> None:
        """Call before each question. What is left of an earlier reply would answer it."""
        if self._unread.strip():
            raise ValueError(f"{bytes(self._unread[:40])!a} came unasked")
        self._unread.clear()
        self._ended = False

    def line(self, *, skipping: bool = False) -> bytes:
        """The next line that is not blank. While `skipping` old replies, a long one is cut."""
        while True:
            self._unread = self._unread.lstrip(b"\r\n")
            # The protocol's end mark will not do for an LF: half a number is still a number.
            if length := self._unread.find(b"\n") + 1:
                return self._take(length)
            if len(self._unread) > MAX_LINE_BYTES:
                if not skipping:
                    raise ValueError("it has no end")
                del self._unread[:-1024]
            self._more(text=True)

    def block(self, size: int, *, terminated: bool) -> memoryview:
        """A block of exactly `size` bytes, whether it states its length or begins `#0`."""
        head = self._exactly(2)
        if not re.fullmatch(rb"#[0-9]", head):
            raise ValueError(f"it begins {head + self._unread[:20]!a}, and not as a block")
        if digits := self._exactly(int(head[1:])):
            if not digits.isdigit():
                raise ValueError(f"its length is {digits!a}")
            if int(digits) != size:
                raise ValueError(f"the block has {int(digits):,} bytes, not {size:,}")
        view = _uninitialised(size + terminated)
        early = self._take(len(view))
        view[: len(early)], filled = early, len(early)
        while filled < len(view):
            if self._ended:
                raise ValueError(f"the block ends after {filled:,} of {size:,} bytes")
            count, self._ended = self._read_into(view[filled:], False)
            filled += count
        # The only sign of a byte lost or gained, which would swap every later sample's halves.
        if terminated and view[size] not in b"\r\n":
            raise ValueError("the block does not end where it should")
        return view[:size]

    def _exactly(self, size: int) -> bytes:
        while len(self._unread) < size:
            self._more(text=False, size=size - len(self._unread))
        return self._take(size)

    def _more(self, *, text: bool, size: int | None = None) -> None:
        if self._ended:
            raise ValueError("it ends too soon")
        count, self._ended = self._read_into(self._scratch[:size], text)
        self._unread += self._scratch[:count]

    def _take(self, size: int) -> bytes:
        taken = bytes(self._unread[:size])
        del self._unread[:size]
        return taken


def _uninitialised(size: int) -> memoryview:
    # A bytearray would be zeroed first, and NumPy asks the system for large pages.
    import numpy as np

    return np.empty(size, np.uint8).data
