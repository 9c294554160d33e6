"""A FLIR E-series pan-tilt unit, on a serial port, or on TCP if its table has a network address."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from sounder_sim.gimbal import Axis
from sounder_sim.wire._link import Session
from sounder_sim.wire._listeners import Listener, TcpListener
from sounder_sim.wire._model import MAX_LINE_BYTES
from sounder_sim.wire._mount import Mount

_GREETING = b"\r\n\r\n### PAN-TILT CONTROLLER\r\n### v3.3.0, simulated\r\nInitializing...*\r\n"
_ILLEGAL = "! Illegal Command Entered"
_ARC_SECONDS = 27.0
_STEP_DEG = _ARC_SECONDS / 3600
_SLIP_STEPS = 700
_SETTING_WORDS = {
    "S": "Target {} speed is {} positions/sec",
    "A": "{} acceleration is {} positions/sec^2",
    "B": "Current {} base speed is {} positions/sec",
    "U": "Maximum {} speed is {} positions/sec",
    "L": "Minimum {} speed is {} positions/sec",
}


@dataclass
class _Drive:
    name: str
    axis: Axis
    limits_deg: tuple[float, float]
    settings: dict[str, int]
    homed: bool = True
    slipped: int = 0
    """How far the step count is from the truth."""

    @property
    def steps(self) -> int:
        return round(self.axis.position() / _STEP_DEG) + self.slipped

    def go(self, steps: int) -> None:
        speed, acceleration = (max(self.settings[key], 1) * _STEP_DEG for key in "SA")
        self.axis.move_to((steps - self.slipped) * _STEP_DEG, speed, acceleration)


class FlirPtu(Mount):
    serial_port = True
    quirks = {
        "leading-lf": "Each reply starts with a line feed.",
        "old-firmware": "It lacks VM and VS, and gives its acceleration in words.",
        "no-slip-ring": "Pan stops at ±168°.",
        "unhomed": "It has woken without a reset, so it has no limits and a wrong zero.",
        "velocity-mode": "It was left in velocity mode, where a speed starts a move.",
        "limits-off": "It was left with its limits disabled.",
        "limit-hit": "Pan hits its sensor, sends !P, and miscounts by 5° until it is reset.",
        "wordy-reply": "A sentence about its mode comes where a position is due.",
        "out-of-step": "One position is sent twice, so each later reply is one behind.",
    }
    _on_network = False

    def power_cycle(self) -> None:
        def drive(name: str, axis: Axis, limits_deg: tuple[float, float]) -> _Drive:
            fastest = max(16_000, math.ceil(self.gimbal.table.speed_deg_per_s / _STEP_DEG))
            settings = {"S": 1000, "A": 2000, "B": 0, "U": fastest, "L": 0}
            return _Drive(name, axis, limits_deg, settings)

        self.drives = {
            "P": drive("Pan", self.gimbal.pan, self.pan_limits_deg),
            "T": drive("Tilt", self.gimbal.tilt, self.tilt_limits_deg),
        }
        self.modes = {"E": "E", "F": "V", "C": "I", "L": "E"}
        self.homing = self.just_woke = self.gimbal.power_cycles > 0
        if self.homing:
            self._reset("PT")

    def listen(self) -> Listener:
        self._on_network = bool(re.search(r"^[0-9.]+$|:[0-9]+", self.table.address))
        if self._on_network:
            return TcpListener.plain(self.link, self.session, self.address_format)
        return super().listen()

    def session(self) -> Session:
        greets, self.just_woke = self._on_network or self.just_woke, False
        return _Conversation(self, greets)

    def busy(self) -> bool:
        return any(drive.axis.moving() for drive in self.drives.values())

    def answer(self, command: str) -> str:
        self._take_on_quirks()
        parts = re.fullmatch(r"([A-Z]+)(-?[0-9]{1,9})?", command.upper())
        if not parts:
            return _ILLEGAL
        word, value = parts[1], None if parts[2] is None else int(parts[2])
        if len(word) == 2 and word[0] in self.drives:
            return self._axis_command(self.drives[word[0]], word[1], value)
        return self._unit_command(word) if value is None else _ILLEGAL

    def _take_on_quirks(self) -> None:
        if self.quirk_once("velocity-mode"):
            self.modes["C"] = "V"
        if self.quirk_once("limits-off"):
            self.modes["L"] = "D"
        if self.quirk_once("unhomed"):
            for drive in self.drives.values():
                drive.homed, drive.slipped = False, _SLIP_STEPS

    def _unit_command(self, word: str) -> str:
        old = self.quirk("old-firmware")
        match word:
            case "ED" | "EE" | "FT" | "FV" | "CI" | "CV" | "LE" | "LD":
                self.modes[word[0]] = word[1]
            case "H" | "HP" | "HT":
                for letter in word[1:] or "PT":
                    self.drives[letter].axis.halt()
            case "R" | "RP" | "RT":
                letters = word[1:] or "TP"
                self._reset(letters)
                return "".join(f"!{letter}" * 2 for letter in letters) + "*"
            case "E":
                return f"* Echoing {'ON' if self.modes['E'] == 'E' else 'OFF'}"
            case "F":
                return f"* ASCII {'terse' if self.modes['F'] == 'T' else 'verbose'} mode"
            case "C":
                kind = "Independent speed" if self.modes["C"] == "I" else "Pure velocity"
                return f"* {kind} control mode"
            case "L":
                return f"* Limit bounds are {'DISABLED' if self.modes['L'] == 'D' else 'ENABLED'}"
            case "V":
                return f"* Pan-Tilt Controller v{'2.12.1' if old else '3.3.0'}, simulated"
            case "VM" | "VS" if not old:
                return "* PTU-D100E" if word == "VM" else f"* {self.serial}"
            case "O":
                return "* 24.0,86,84,85"
            case _ if word not in ("A", "I"):
                return _ILLEGAL
        return "*"

    def _reset(self, letters: str) -> None:
        for letter in letters:
            drive = self.drives[letter]
            drive.homed, drive.slipped = True, 0
            drive.axis.move_to(0.0)

    def _limits(self, drive: _Drive) -> tuple[int, int]:
        low_deg, high_deg = drive.limits_deg if drive.homed else (0.0, 0.0)
        if drive.name == "Pan" and self.quirk("no-slip-ring"):
            low_deg, high_deg = max(low_deg, -168.0), min(high_deg, 168.0)
        return math.floor(round(low_deg / _STEP_DEG, 6)), math.ceil(round(high_deg / _STEP_DEG, 6))

    def _axis_command(self, drive: _Drive, letter: str, value: int | None) -> str:
        if value is None:
            return self._query(drive, letter)
        lowest, highest = self._limits(drive)
        if letter in "PO":
            target = value + (drive.steps if letter == "O" else 0)
            if self.modes["L"] != "D" and not lowest <= target <= highest:
                end, limit = ("Maximum", highest) if target > highest else ("Minimum", lowest)
                return f"! {end} allowable {drive.name} position is {limit}"
            drive.go(target)
        elif letter == "S" and abs(value) > drive.settings["U"]:
            return f"! {drive.name} speed cannot exceed {drive.settings['U']} positions/sec"
        elif letter == "S" and self.modes["C"] == "V":
            drive.settings["S"] = abs(value)
            drive.go(highest if value > 0 else lowest if value else drive.steps)
        elif letter == "S" and value < drive.settings["L"]:
            return f"! Motor speed cannot be less than {drive.settings['L']} pos/sec"
        elif letter in _SETTING_WORDS and value >= 0:
            drive.settings[letter] = value
        else:
            return _ILLEGAL
        return "*"

    def _query(self, drive: _Drive, letter: str) -> str:
        lowest, highest = self._limits(drive)
        target = round(drive.axis.target_deg / _STEP_DEG) + drive.slipped
        facts: dict[str, tuple[str, object]] = {
            "P": ("Current {} position is {}", drive.steps),
            "O": ("Target {} position is {}", target),
            "N": ("Minimum {} position is {}", lowest),
            "X": ("Maximum {} position is {}", highest),
            "D": ("Current {} speed is {} positions/sec", round(drive.axis.speed() / _STEP_DEG)),
            "R": ("{1} seconds arc per position", f"{_ARC_SECONDS:.6f}"),
            **{key: (words, drive.settings[key]) for key, words in _SETTING_WORDS.items()},
        }
        if letter not in facts:
            return _ILLEGAL
        words, value = facts[letter]
        wordy = self.modes["F"] == "V" or (letter == "A" and self.quirk("old-firmware"))
        reply = f"* {words.format(drive.name, value) if wordy else value}"
        if (drive.name, letter) == ("Pan", "P"):
            if self.quirk_once("limit-hit"):
                drive.slipped = _SLIP_STEPS
                return f"!P{reply}"
            if self.quirk_once("wordy-reply"):
                return "* ASCII terse mode"
            if self.quirk_once("out-of-step"):
                return f"{reply}\r\n{reply}"
        return reply


class _Conversation(Session):
    def __init__(self, unit: FlirPtu, greets: bool) -> None:
        self._unit, self._greets, self._pending = unit, greets, b""

    def idle(self) -> Iterator[bytes]:
        greets, self._greets = self._greets, False
        if greets:
            yield _GREETING

    def feed(self, data: bytes) -> Iterator[bytes]:
        unit = self._unit
        *commands, pending = re.split(rb"[ \r\n]", self._pending + data)
        self._pending = pending[-MAX_LINE_BYTES:]
        yield from self.idle()
        while unit.homing and unit.busy():
            yield b""
        unit.homing = False
        for command in filter(None, commands):
            with unit.lock:
                echo = command + b" " if unit.modes["E"] == "E" else b""
                reply = unit.answer(command.decode("latin-1"))
            while command.upper() in (b"A", b"R", b"RP", b"RT") and unit.busy():
                yield b""
            yield echo + (b"\n" if unit.quirk("leading-lf") else b"") + f"{reply}\r\n".encode()


MODEL = FlirPtu
