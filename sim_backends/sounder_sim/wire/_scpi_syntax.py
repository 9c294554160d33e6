"""Program messages as IEEE 488.2 and SCPI define them: headers, parameters and blocks."""

import math
import re
from dataclasses import dataclass

MAX_MESSAGE_BYTES = 64 << 20
MAX_TEXT_BYTES = 1 << 16

_TEXTS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
}
_MULTIPLIERS = {"": 1.0, "G": 1e9, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)", re.ASCII)
_SPECIAL = re.compile(rb"\"[^\"\n]*\"|'[^'\n]*'|#[1-9]|[;,\n]")
_OPEN_QUOTE = re.compile(rb"[\"']")


class ScpiError(Exception):
    def __init__(self, code: int, detail: str = "") -> None:
        super().__init__(f"{_TEXTS[code]};{detail}" if detail else _TEXTS[code])
        self.code = code


@dataclass(frozen=True)
class Unit:
    header: str
    parameters: tuple[str | bytes, ...]


class Tokenizer:
    """Takes a stream in any pieces, and gives whole messages."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._needed = 0

    def feed(self, data: bytes) -> list[list[Unit]]:
        """`ValueError` if a message passes the size limit."""
        self._pending += data
        messages = []
        while len(self._pending) > self._needed and (message := self._message()) is not None:
            if message:
                messages.append(message)
        return messages

    def _message(self) -> list[Unit] | None:
        data, position = self._pending, 0
        units: list[list[str | bytes]] = [[]]
        text, after_block, block_bytes = "", False, 0
        while (line_end := data.find(b"\n", position)) >= 0:
            found = _SPECIAL.search(data, position, line_end + 1)
            assert found
            if found.end() - block_bytes > MAX_TEXT_BYTES:
                raise ValueError("the message is too long")
            mark, (start, end) = bytes(found[0]), found.span()
            text += data[position:start].decode("latin-1")
            position = end
            if mark[:1] == b"#" and (digits := data[end : end + int(mark[1:])]).isdigit():
                first = end + len(digits)
                position = self._needed = first + int(digits)
                if position > MAX_MESSAGE_BYTES:
                    raise ValueError("the block is too long")
                units[-1] += [text] * bool(text.strip())
                units[-1].append(bytes(data[first:position]))
                text, after_block, block_bytes = "", True, block_bytes + int(digits)
            elif mark in b";,\n":
                units[-1] += [text] * (not after_block)
                text, after_block = "", False
                if mark == b";":
                    units.append([])
                elif mark == b"\n":
                    del data[:position]
                    self._needed = 0
                    return [unit for unit in map(_unit, units) if unit]
            else:
                text += mark.decode("latin-1")
        if len(data) > MAX_MESSAGE_BYTES:
            raise ValueError("the message is too long")
        return None


def _unit(fields: list[str | bytes]) -> Unit | None:
    first, *others = fields
    if isinstance(first, bytes):
        return Unit("#", ())
    header, *rest = first.split(None, 1) or [""]
    parameters = (p.strip() if isinstance(p, str) else p for p in (*rest, *others))
    return Unit(header, tuple(parameters)) if header or others else None


def short_form(mnemonic: str) -> str:
    return re.sub(r"[a-z]", "", mnemonic)


def mnemonic_pattern(mnemonic: str) -> str:
    """Matches the short or the long form, and nothing between."""
    return f"(?:{re.escape(short_form(mnemonic))}|{re.escape(mnemonic.upper())})"


def header_pattern(spec: str) -> re.Pattern[str]:
    """From a header as manuals print it, with `#` for a suffix: `[SOURce#]:FREQuency[:CW]?`."""
    pattern = ""
    for bracket, name, suffix in re.findall(r"(\[?):?([*\w]+)(#?)\]?", spec):
        node = f":{mnemonic_pattern(name)}" + r"(\d{1,4})?" * bool(suffix)
        pattern += f"(?:{node})?" if bracket else node
    return re.compile(pattern + r"\?" * spec.endswith("?"), re.ASCII)


@dataclass(frozen=True)
class Call:
    """One command as its handler sees it."""

    suffixes: tuple[int, ...]
    parameters: tuple[str | bytes, ...]

    @property
    def suffix(self) -> int:
        return self.suffixes[0] if self.suffixes else 1

    def text(self, index: int = 0) -> str:
        if index >= len(self.parameters):
            raise ScpiError(-109)
        if not isinstance(parameter := self.parameters[index], str):
            raise ScpiError(-104)
        return parameter

    def string(self, index: int = 0) -> str:
        text = self.text(index)
        if len(text) < 2 or not _OPEN_QUOTE.match(text.encode()) or text[0] != text[-1]:
            raise ScpiError(-104)
        return text[1:-1]

    def block(self, index: int) -> bytes:
        if index >= len(self.parameters):
            raise ScpiError(-109)
        if not isinstance(parameter := self.parameters[index], bytes):
            raise ScpiError(-104)
        return parameter

    def number(self, index: int = 0, unit: str = "") -> float:
        text = self.text(index).upper()
        if re.fullmatch(r"#H[0-9A-F]{1,16}", text):
            return int(text[2:], 16)
        if not (found := _NUMBER.fullmatch(text)):
            raise ScpiError(-104)
        prefix = "MA" if found[2] == "MHZ" else found[2].removesuffix(unit)
        if prefix not in _MULTIPLIERS or not (found[2].endswith(unit) or not found[2]):
            raise ScpiError(-131)
        if not math.isfinite(value := float(found[1]) * _MULTIPLIERS[prefix]):
            raise ScpiError(-222)
        return value

    def integer(self, index: int = 0, low: int = 0, high: int = 2**32 - 1) -> int:
        if not low <= (value := round(self.number(index))) <= high:
            raise ScpiError(-222)
        return value

    def flag(self, index: int = 0) -> bool:
        word = self.text(index).upper()
        return word == "ON" if word in ("ON", "OFF") else bool(round(self.number(index)))

    def choice(self, *choices: str, index: int = 0) -> str:
        """The short form of the one that was named. `CHANnel#` gives `CHAN1` to `CHAN4`."""
        word = self.text(index).upper()
        for choice in choices:
            name, numbered = choice.removesuffix("#"), choice.endswith("#")
            if found := re.fullmatch(mnemonic_pattern(name) + "([1-4])" * numbered, word):
                return short_form(name) + (found[1] if numbered else "")
        raise ScpiError(-224)


def block(data: bytes | memoryview, digits: int = 0) -> bytes:
    """Definite length, with at least so many digits."""
    length = str(memoryview(data).nbytes).zfill(digits)
    return b"".join((f"#{len(length)}{length}".encode(), data))
