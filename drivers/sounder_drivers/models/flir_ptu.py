"""FLIR (Directed Perception) pan-tilt units, in their ASCII command set."""

import re
from dataclasses import dataclass
from typing import Literal

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Travel
from sounder_drivers.links.line import DECIMAL, ending
from sounder_drivers.models._line import Angles, LineGimbal, SerialOptions

_HOMING_S = 90.0
_SLOW_SETTING_S = 10.0
_QUIET_S = 0.02
_GREETING = ending(rb"Initializing[^*]*\*")
_VERSION = rb"(?i)\* (pan.?tilt[^\r\n]*)[\r\n]"
_LIMIT_SENSOR = re.compile(r"![PT]")


class Options(SerialOptions):
    home: Literal["when-needed", "always", "never"] = "when-needed"


@dataclass
class _Axis:
    letter: str
    step_deg: float
    lowest: int
    highest: int
    slowest: float
    fastest: float
    speed: int | None = None

    def steps(self, angle_deg: float) -> int:
        return min(max(round(angle_deg / self.step_deg), self.lowest), self.highest)

    @property
    def limits_deg(self) -> Angles:
        return self.lowest * self.step_deg, self.highest * self.step_deg


class FlirPtu(LineGimbal):
    # With a space, unlike CR, no model puts a line feed before its reply.
    terminator = " "
    usual_baud = 9600
    usual_port = 4000

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, Options)
        super().__init__(slot, self._options)
        self._axes: list[_Axis] = []
        self._lost = False
        self._homed_once = False
        self._prepared = False

    def connect(self) -> Identity:
        self._prepared = False
        self._line.open()
        self._line.skip_greeting(_GREETING)
        # The first ED spoils any half-sent command, which a bare delimiter would carry out.
        self._line.send("ED", "ED", "FT", "V")
        heard = self._line.read(ending(_VERSION))
        self._line.drain(_QUIET_S)
        # Limit tokens are normal while it homes at power-up, and then they end in a star.
        self._lost |= bool(re.search(rb"![PT]", re.sub(rb"(![PT]){4}\*", b"", heard)))
        # Echo that is on again means a restart, and it may be set to wake without homing.
        self._lost |= bool(self._axes) and b"ED *" in heard.replace(b"\n", b"")
        version = re.findall(_VERSION, heard)[0].decode("latin-1")
        firmware = re.search(r"v[0-9][^\s,(]*", version)
        model, serial = (self._optional(query) for query in ("VM", "VS"))
        self._read_axes()
        return Identity("FLIR", model or "PTU", serial, firmware[0] if firmware else "")

    def travel(self) -> Travel:
        if not self._axes:
            raise self._line.fail("it is not connected", "")
        pan, tilt = self._axes
        resolution_deg = max(pan.step_deg, tilt.step_deg)
        if self._unhomed:
            # Homing finds the limits. Until then the widest of the range stand in for them.
            return Travel((-180.0, 180.0), (-90.0, 90.0), resolution_deg, can_scan=True)
        return Travel(pan.limits_deg, tilt.limits_deg, resolution_deg, can_scan=True)

    def prepare(self) -> None:
        # In velocity mode a speed starts a move, and in slaved mode a target does not.
        self._command("CI", "I")
        always = self._options.home == "always" and not self._homed_once
        if always or self._lost or self._unhomed:
            self._home()
        for axis in self._axes:
            wanted = max(round(self._table.acceleration_deg_per_s2 / axis.step_deg), 1)
            # Older units take seconds over this setting, and refuse it in mid-move.
            if self._numbers(f"{axis.letter}A") != [wanted]:
                self._command(f"{axis.letter}A{wanted}", timeout_s=_SLOW_SETTING_S)
        self._prepared = True

    def verify(self) -> None:
        if self._lost:
            raise self._lost_position()
        super().verify()

    def problems(self) -> list[str]:
        problems = []
        if "DISABLED" in self._command("L")[0].upper():
            problems.append("Its own limits are off, so it can hit its stops. Send it LE.")
        if (self._lost or self._unhomed) and self._options.home == "never":
            problems.append('It has not found its position. Send it R, or drop home = "never".')
        return problems

    def _start(self, target: Angles, pan_speed_deg_per_s: float | None) -> None:
        if not self._prepared:
            self.prepare()
            self.move_to(*target, pan_speed_deg_per_s)
            return
        for axis, scan in zip(self._axes, (pan_speed_deg_per_s, None), strict=True):
            speed = self._speed_setting(scan, axis.step_deg, axis.slowest, axis.fastest)
            if speed != axis.speed:
                self._command(f"{axis.letter}S{speed}")
                axis.speed = speed
        pan, tilt = self._axes
        # Absolute targets only: a relative move cannot be retried safely.
        self._command(f"PP{pan.steps(target[0])}", f"TP{tilt.steps(target[1])}")

    def _read(self) -> Angles:
        # Replies do not name their query. The bare star that FT earns shows them to be in step.
        replies = ",".join(self._command("PP", "TP", "FT"))
        if "position" in replies:
            raise self._restarted()
        pan, tilt = map(int, self._line.match(r"(-?[0-9]{1,9}),(-?[0-9]{1,9}),", replies).groups())
        return pan * self._axes[0].step_deg, tilt * self._axes[1].step_deg

    def _stop(self) -> None:
        # Nothing that is waiting to be read may hold up a stop.
        self._line.send("H")
        self._accepted("H", self._reply())

    @property
    def _unhomed(self) -> bool:
        return any(axis.lowest == axis.highest for axis in self._axes)

    def _home(self) -> None:
        if self._options.home == "never":
            raise self._refusal('it must be homed. Send it R, or drop home = "never".')
        self._line.send("R")
        reply = _LIMIT_SENSOR.sub("", self._line.read_line(_HOMING_S)).strip()
        self._accepted("R", reply)
        self._read_axes()
        if self._unhomed:
            raise self._refusal("homing found no limits. Check its load, and that it turns freely.")
        self._lost, self._homed_once = False, True

    def _read_axes(self) -> None:
        axes = []
        for letter in "PT":
            arc_s, low, high, slowest, fastest = self._numbers(*(letter + q for q in "RNXLU"))
            if not (0.1 < arc_s < 3600 and low <= 0 <= high and 0 <= slowest <= fastest):
                raise self._line.garbled(f"{arc_s} {low} {high} {slowest} {fastest}")
            axes.append(_Axis(letter, arc_s / 3600, int(low), int(high), slowest, fastest))
        self._axes = axes

    def _optional(self, query: str) -> str:
        """Older controllers lack some queries."""
        self._line.send(query)
        reply = self._reply()
        return "" if reply.startswith("! ") else self._accepted(query, reply)

    def _numbers(self, *queries: str) -> list[float]:
        """The first number of each reply: some settings answer in words even when terse."""
        pattern = rf"[A-Za-z ]*({DECIMAL})(?: [ -~]*)?"
        return [float(self._line.match(pattern, reply)[1]) for reply in self._command(*queries)]

    def _command(self, *commands: str, timeout_s: float | None = None) -> list[str]:
        if stray := self._line.drain().decode("latin-1").strip():
            self._notice(stray)
            raise self._line.fail(f"it sent {stray[:40]!a} unasked", "")
        self._line.send(*commands)
        replies = [self._reply(timeout_s) for _ in commands]
        return [self._accepted(*pair) for pair in zip(commands, replies, strict=True)]

    def _reply(self, timeout_s: float | None = None) -> str:
        reply = self._line.read_line(timeout_s)
        self._notice(reply)
        return reply

    def _notice(self, text: str) -> None:
        if "PAN-TILT" in text or re.match(r"[A-Z]{1,2}-?[0-9]* [*!]", text):
            raise self._restarted()
        if _LIMIT_SENSOR.search(text):
            self._lost = True
            raise self._lost_position()

    def _accepted(self, command: str, reply: str) -> str:
        if reply.startswith("! Illegal"):
            raise self._line.fail(f'"{command}" did not arrive intact')
        if reply.startswith("! "):
            raise self._refusal(f'it refused "{command}": {reply[2:100]!a}.')
        return self._line.match(r"\*(?: ([ -~]*))?", reply)[1] or ""

    def _restarted(self) -> Exception:
        return self._line.fail("it has restarted", "Check its power supply.")

    def _lost_position(self) -> Exception:
        return self._line.fail(
            "its position is lost, after a restart or a limit sensor",
            "Check its power, and that it turns freely.",
        )


DRIVER = FlirPtu
