"""Hamlib's `rotctld`, in front of the simulated gimbal."""

import math
from typing import Any

from sounder_sim.wire._model import LineModel
from sounder_sim.wire._mount import Mount

_LONG_NAMES = {
    "p": "get_pos",
    "P": "set_pos",
    "S": "stop",
    "K": "park",
    "_": "get_info",
    "s": "get_status",
}


class Rotctld(Mount, LineModel):
    quirks = {
        "positive-azimuth": "Azimuth reads from 0° to 360°, so a move to 360° reads back as 0°.",
        "short-way": "It forgets whole turns and takes the short way round, winding the cables.",
        "no-downtilt": "Its lowest elevation is 0°, as Hamlib's usually is.",
        "rotator-silent": "The rotator does not answer rotctld, once.",
        "newer-codes": "A target out of range gives RPRT -21, as from Hamlib 4.6.",
    }

    def table_keys(self) -> dict[str, Any]:
        return {"wraps": True} if self.quirk("short-way") else {}

    def answer(self, line: str) -> bytes | None:
        extended = line.startswith("+")
        word, *arguments = line.removeprefix("+").split() or [""]
        name = word[1:] if word.startswith("\\") else _LONG_NAMES.get(word, "")
        if name == "dump_state":
            return self._state().encode()
        if name not in _LONG_NAMES.values():
            return None
        code, values = (-5, {}) if self.quirk_once("rotator-silent") else self._do(name, arguments)
        if extended:
            lines = [" ".join([f"{name}:", *arguments])]
            lines += [*(f"{label}: {value}" for label, value in values.items()), f"RPRT {code}"]
        else:
            lines = list(values.values()) or [f"RPRT {code}"]
        return "".join(f"{each}\n" for each in lines).encode("latin-1")

    def _do(self, name: str, arguments: list[str]) -> tuple[int, dict[str, str]]:
        gimbal = self.gimbal
        match name:
            case "get_pos":
                pan_deg, tilt_deg = (round(angle, 2) for angle in gimbal.position())
                if self.quirk("positive-azimuth") or self.quirk("short-way"):
                    pan_deg %= 360
                return 0, {"Azimuth": f"{pan_deg:.2f}", "Elevation": f"{tilt_deg:.2f}"}
            case "get_info":
                return 0, {"Info": "Simulated rotator"}
            case "get_status":
                moving = gimbal.pan.moving() or gimbal.tilt.moving()
                return 0, {"Status flags": "MOVING " if moving else ""}
            case "stop":
                gimbal.halt()
                return 0, {}
        return self._move(["0", "0"] if name == "park" else arguments), {}

    def _move(self, arguments: list[str]) -> int:
        try:
            pan_deg, tilt_deg = map(float, arguments)
        except ValueError:
            return -1
        (left, right), (down, up) = self.pan_limits_deg, self._tilt_limits_deg()
        if not (left <= pan_deg <= right and down <= tilt_deg <= up):
            return -21 if self.quirk("newer-codes") else -1
        if self.quirk("short-way"):
            here_deg = self.gimbal.pan.position()
            pan_deg = here_deg + math.remainder(pan_deg - here_deg, 360)
        self.gimbal.pan.move_to(pan_deg)
        self.gimbal.tilt.move_to(tilt_deg)
        return 0

    def _tilt_limits_deg(self) -> tuple[float, float]:
        down_deg, up_deg = self.tilt_limits_deg
        return 0.0 if self.quirk("no-downtilt") else down_deg, up_deg

    def _state(self) -> str:
        keys = "min_az", "max_az", "min_el", "max_el"
        limits = zip(keys, (*self.pan_limits_deg, *self._tilt_limits_deg()), strict=True)
        lines = "".join(f"{key}={value:f}\n" for key, value in limits)
        return f"1\n1\n{lines}south_zero=0\nrot_type=AzEl\ndone\n"


MODEL = Rotctld
