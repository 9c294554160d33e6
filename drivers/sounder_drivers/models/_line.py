"""What the drivers on a serial port or a plain socket share."""

import math
from abc import abstractmethod
from typing import ClassVar

from pydantic import Field

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Instrument, Slot
from sounder_ctl.instruments.kinds import Gimbal
from sounder_ctl.schema.rig import GimbalTable
from sounder_ctl.schema.settings import Settings
from sounder_drivers.links.line import Line

Angles = tuple[float, float]


class NetworkOptions(Settings):
    timeout_s: float = Field(2.0, gt=0, le=600, description="For one whole reply")


class SerialOptions(NetworkOptions):
    baud: int | None = Field(None, ge=300, le=4_500_000)


class LineInstrument(Instrument):
    terminator: ClassVar[str] = ""
    usual_baud: ClassVar[int | None] = None
    usual_port: ClassVar[int | None] = None

    def __init__(self, slot: Slot, options: NetworkOptions) -> None:
        super().__init__(slot)
        self._line = Line(
            slot,
            timeout_s=options.timeout_s,
            terminator=self.terminator,
            baud=(options.baud or self.usual_baud) if isinstance(options, SerialOptions) else None,
            default_port=self.usual_port,
        )

    def close(self) -> None:
        self._line.close()

    def _refusal(self, reason: str) -> RigError:
        return RigError(f"{self.slot}: {reason}")


def refuse_outside(gimbal: Gimbal, pan_deg: float, tilt_deg: float) -> None:
    """Both axes are checked before either moves."""
    travel = gimbal.travel()
    slack_deg = travel.resolution_deg / 2 + 1e-9
    axes = ("pan", pan_deg, travel.pan_deg), ("tilt", tilt_deg, travel.tilt_deg)
    for axis, angle_deg, (low_deg, high_deg) in axes:
        if not (
            math.isfinite(angle_deg) and low_deg - slack_deg <= angle_deg <= high_deg + slack_deg
        ):
            raise RigError(
                f"{gimbal.slot}: {axis} {angle_deg:g}° is outside its limits, {low_deg:g}° to "
                f"{high_deg:g}°. Check {axis}_limits_deg and {axis}_offset_deg."
            )


class LineGimbal(LineInstrument, Gimbal):
    """Checks targets, and notices a gimbal that leaves the place it had reached."""

    def __init__(self, slot: Slot, options: NetworkOptions) -> None:
        super().__init__(slot, options)
        assert isinstance(slot.table, GimbalTable)
        self._table = slot.table
        self._target: Angles | None = None
        self._arrived = False

    @abstractmethod
    def _start(self, target: Angles, pan_speed_deg_per_s: float | None) -> None: ...

    @abstractmethod
    def _read(self) -> Angles: ...

    @abstractmethod
    def _stop(self) -> None: ...

    def move_to(
        self, pan_deg: float, tilt_deg: float, speed_deg_per_s: float | None = None
    ) -> None:
        refuse_outside(self, pan_deg, tilt_deg)
        if speed_deg_per_s is not None and not 0 < speed_deg_per_s < math.inf:
            raise self._refusal(f"{speed_deg_per_s:g}°/s is not a speed.")
        self._target, self._arrived = None, False
        self._start((pan_deg, tilt_deg), speed_deg_per_s)
        self._target = pan_deg, tilt_deg

    def position(self) -> Angles:
        angles = self._read()
        self._arrived = self._arrived or self._near_target(angles, 1)
        return angles

    def halt(self) -> None:
        self._target, self._arrived = None, False
        self._stop()

    def verify(self) -> None:
        angles = self._read()
        if self._arrived and not self._near_target(angles, 2):
            self._arrived = False
            raise self._line.fail(
                f"it has moved by itself to pan {angles[0]:.2f}°, tilt {angles[1]:.2f}°",
                "Check its power, and that no other program drives it.",
            )

    def _near_target(self, angles: Angles, tolerances: int) -> bool:
        if self._target is None:
            return False
        reach_deg = tolerances * max(self._table.tolerance_deg, self.travel().resolution_deg)
        return all(
            abs(math.remainder(angle - target, 360)) <= reach_deg
            for angle, target in zip(angles, self._target, strict=True)
        )

    def _speed_setting(
        self, scan_deg_per_s: float | None, unit_deg_per_s: float, lowest: float, highest: float
    ) -> int:
        """The table's speed is held to what the axis can do. A scan needs its own exactly."""
        wanted = (scan_deg_per_s or self._table.speed_deg_per_s) / unit_deg_per_s
        setting = round(min(max(wanted, lowest, 1), highest))
        if scan_deg_per_s and abs(setting - wanted) > 0.1 * wanted:
            raise self._refusal(
                f"it cannot pan at {scan_deg_per_s:g}°/s. "
                f"The nearest is {setting * unit_deg_per_s:.3g}°/s."
            )
        return setting
