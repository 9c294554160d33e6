"""Two Zaber rotary stages on one daisy chain: device 1 pans and device 2 tilts."""

import math
import re
from dataclasses import dataclass
from typing import Any

from sounder_sim.gimbal import Axis
from sounder_sim.wire._model import LineModel
from sounder_sim.wire._mount import Mount

_STEPS_A_TURN = 1_536_000
_STEP_DEG = 360 / _STEPS_A_TURN
_SPEED_UNIT = _STEP_DEG / 1.6384
_HIGHEST = {"maxspeed": 16_384 * 64, "accel": 32_767}
_COMMAND = r"/ *(?:([0-9]{1,2})\b *(?:([0-9])\b *(?:([0-9]{1,2})\b *)?)?)?(.*?)(?::[0-9A-F]{2})?"


@dataclass
class _Stage:
    axis: Axis
    limits_deg: tuple[float, float]
    settings: dict[str, int]
    referenced: bool
    homing: bool = False
    has_stalled: bool = False
    zero_deg: float = 0.0

    def flags(self) -> list[str]:
        """The gravest first."""
        if self.homing and not self.axis.moving():
            self.homing, self.referenced, self.zero_deg = False, not self.axis.stalled(), 0.0
        if self.axis.stalled() and self.axis.target_deg != self.axis.position():
            self.has_stalled = True
        return ["FS"] * self.has_stalled + ["WR"] * (not self.referenced)

    def go(self, angle_deg: float) -> None:
        speed, acceleration = self.settings["maxspeed"], self.settings["accel"] or 1e6
        self.axis.move_to(angle_deg, speed * _SPEED_UNIT, acceleration * _SPEED_UNIT * 10_000)


class Zaber(Mount, LineModel):
    serial_port = True
    quirks = {
        "false-idle": "It says IDLE in the middle of a move.",
        "chatter": "Alerts and information lines come between the replies.",
        "checksums": "Each reply ends in a checksum.",
        "no-cycle-length": "Its firmware lacks limit.cycle.dist.",
    }
    _stages: dict[int, _Stage] = {}

    def power_cycle(self) -> None:
        """Settings are kept. The position starts again from wherever the stage stands."""
        axes = (self.gimbal.pan, self.pan_limits_deg), (self.gimbal.tilt, self.tilt_limits_deg)
        if not self._stages:
            self._stages = {
                number: _Stage(axis, limits_deg, {"maxspeed": 153_600, "accel": 205}, True)
                for number, (axis, limits_deg) in enumerate(axes, 1)
            }
            return
        for stage in self._stages.values():
            stage.referenced = stage.homing = stage.has_stalled = False
            stage.zero_deg = stage.axis.position()

    def table_keys(self) -> dict[str, Any]:
        keys = {"pan_device": 1, "pan_axis": 1, "tilt_device": 2, "tilt_axis": 1}
        given = [key for key in ("pan_step_deg", "tilt_step_deg") if key in self.table.options]
        return keys | dict.fromkeys(given, _STEP_DEG)

    def answer(self, line: str) -> bytes | None:
        parts = re.fullmatch(_COMMAND, line)
        if not parts:
            return None
        device, axis = int(parts[1] or 0), int(parts[2] or 0)
        number = "" if parts[3] is None else f"{int(parts[3]):02} "
        lines = []
        for address, stage in self._stages.items():
            if device not in (0, address):
                continue
            data = self._do(stage, parts[4].split()) if axis <= 1 else "BADAXIS"
            verdict = "RJ" if data.startswith("BAD") else "OK"
            status = "BUSY" if stage.axis.moving() and not self.quirk("false-idle") else "IDLE"
            flag = [*stage.flags(), "--"][0]
            if self.quirk("chatter"):
                lines += [f"!{address:02} 1 IDLE {flag}", f"#{address:02} 0 a line of help"]
            lines.append(f"@{address:02} {axis} {number}{verdict} {status} {flag} {data}")
        if self.quirk("checksums"):
            lines = [f"{each}:{-sum(each[1:].encode()) % 256:02X}" for each in lines]
        return "".join(f"{each}\r\n" for each in lines).encode()

    def _do(self, stage: _Stage, words: list[str]) -> str:
        flags, readings = stage.flags(), self._readings(stage)
        value = int(words[-1]) if words and re.fullmatch(r"-?[0-9]{1,12}", words[-1]) else None
        match words:
            case []:
                pass
            case ["get", setting] if setting in readings:
                return str(readings[setting])
            case ["set", "maxspeed" | "accel" as setting, _]:
                if value is None or not (setting == "maxspeed") <= value <= _HIGHEST[setting]:
                    return "BADDATA"
                stage.settings[setting] = value
            case ["move", "abs" | "rel" as how, _]:
                target = (value or 0) + (int(readings["pos"]) if how == "rel" else 0)
                within = int(readings["limit.min"]) <= target <= int(readings["limit.max"])
                if value is None or not (within and stage.referenced):
                    return "BADDATA"
                stage.go(target * _STEP_DEG)
            case ["home"]:
                stage.homing = True
                stage.go(0.0)
            case ["stop"]:
                stage.homing = False
                stage.axis.halt()
            case ["warnings"] | ["warnings", "clear"]:
                stage.has_stalled &= len(words) == 1
                return " ".join([f"{len(flags):02}", *flags])
            case _:
                return "BADCOMMAND"
        return "0"

    def _readings(self, stage: _Stage) -> dict[str, int | str]:
        readings: dict[str, int | str] = {
            "pos": round((stage.axis.position() - stage.zero_deg) / _STEP_DEG),
            "limit.min": math.floor(round(stage.limits_deg[0] / _STEP_DEG, 6)),
            "limit.max": math.ceil(round(stage.limits_deg[1] / _STEP_DEG, 6)),
            "deviceid": 50_000,
            "system.serial": self.serial,
            "version": "6.32",
            **stage.settings,
        }
        if not self.quirk("no-cycle-length"):
            readings["limit.cycle.dist"] = _STEPS_A_TURN
        return readings


MODEL = Zaber
