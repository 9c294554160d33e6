"""Directions. Azimuth runs clockwise from true north, and elevation up from the horizon."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

from sounder_ctl.base.quantities import parse_quantity

MAX_AZIMUTH_DEG = 3600


def wrapped_deg(angle_deg: float) -> float:
    """The same direction, from -180 up to 180."""
    return (angle_deg + 180.0) % 360.0 - 180.0


class End(StrEnum):
    TX = "tx"
    RX = "rx"


@dataclass(frozen=True, slots=True)
class Aim:
    """Where one horn points. Angles are rounded, so equal directions compare equal."""

    az_deg: float
    el_deg: float = 0.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.az_deg) and -90 <= self.el_deg <= 90):
            raise ValueError(
                f"{self.az_deg:g},{self.el_deg:g} is no direction: elevation is from -90° to 90°"
            )
        object.__setattr__(self, "az_deg", round(float(self.az_deg) % 360.0, 4) % 360.0)
        object.__setattr__(self, "el_deg", round(float(self.el_deg), 4) + 0.0)

    @classmethod
    def parse(cls, text: str) -> Self:
        parts = text.replace(";", ",").split(",")
        if len(parts) != 2:
            raise ValueError(f"{text!r} is not AZ,EL in degrees, such as 210,3.5")
        az_deg, el_deg = (parse_quantity(part, "deg") for part in parts)
        if abs(az_deg) > MAX_AZIMUTH_DEG:
            raise ValueError(f"{text!r} has an azimuth past the limit of ±{MAX_AZIMUTH_DEG}°")
        return cls(az_deg, el_deg)

    def __str__(self) -> str:
        return f"{self.az_deg:g}°, {self.el_deg:+g}°"

    def opposite(self) -> "Aim":
        """Where the other end points on a boresight pair."""
        return Aim(self.az_deg + 180.0, -self.el_deg)

    def separation_deg(self, other: "Aim") -> float:
        cosine = sum(a * b for a, b in zip(_vector(self), _vector(other), strict=True))
        return math.degrees(math.acos(max(-1.0, min(1.0, cosine))))


@dataclass(frozen=True, slots=True)
class Pointing:
    """Where both horns point."""

    tx: Aim
    rx: Aim

    def __str__(self) -> str:
        return f"TX {self.tx}; RX {self.rx}"

    def of(self, end: End) -> Aim:
        return self.tx if end is End.TX else self.rx

    def aimed(self, end: End, aim: Aim) -> "Pointing":
        return replace(self, tx=aim) if end is End.TX else replace(self, rx=aim)

    def turned(self, end: End, by_deg: float) -> "Pointing":
        aim = self.of(end)
        return self.aimed(end, Aim(aim.az_deg + by_deg, aim.el_deg))

    def tilted(self, end: End, by_deg: float) -> "Pointing":
        """Tilts stop at the zenith and the nadir."""
        aim = self.of(end)
        return self.aimed(end, Aim(aim.az_deg, max(-90.0, min(90.0, aim.el_deg + by_deg))))


@dataclass(frozen=True, slots=True)
class Mount:
    """How a gimbal stands: where its zero points, and how far its right side is down."""

    heading_deg: float = 0.0
    pitch_deg: float = 0.0
    roll_deg: float = 0.0

    def pan_and_tilt(self, aim: Aim) -> tuple[float, float]:
        """The gimbal's own angles for a true direction. Pan is from -180 up to 180."""
        if not (self.pitch_deg or self.roll_deg):
            return wrapped_deg(aim.az_deg - self.heading_deg), aim.el_deg
        ahead, right, up = _vector(Aim(aim.az_deg - self.heading_deg, aim.el_deg))
        ahead, up = _rotated(ahead, up, -self.pitch_deg)
        right, up = _rotated(right, up, self.roll_deg)
        return _angles(ahead, right, up)

    def aim(self, pan_deg: float, tilt_deg: float) -> Aim:
        """The true direction of the gimbal's own angles."""
        if not (self.pitch_deg or self.roll_deg) and abs(tilt_deg) <= 90:
            return Aim(pan_deg + self.heading_deg, tilt_deg)
        ahead, right, up = _unit(pan_deg, tilt_deg)
        right, up = _rotated(right, up, -self.roll_deg)
        ahead, up = _rotated(ahead, up, self.pitch_deg)
        azimuth_deg, elevation_deg = _angles(ahead, right, up)
        return Aim(azimuth_deg + self.heading_deg, elevation_deg)


def _vector(aim: Aim) -> tuple[float, float, float]:
    return _unit(aim.az_deg, aim.el_deg)


def _unit(az_deg: float, el_deg: float) -> tuple[float, float, float]:
    az, el = math.radians(az_deg), math.radians(el_deg)
    return math.cos(el) * math.cos(az), math.cos(el) * math.sin(az), math.sin(el)


def _angles(ahead: float, right: float, up: float) -> tuple[float, float]:
    level = math.hypot(ahead, right)
    return math.degrees(math.atan2(right, ahead)), math.degrees(math.atan2(up, level))


def _rotated(x: float, y: float, by_deg: float) -> tuple[float, float]:
    cosine, sine = math.cos(math.radians(by_deg)), math.sin(math.radians(by_deg))
    return x * cosine - y * sine, x * sine + y * cosine
