"""Instruments that a person sets. The operator is asked only when a value changes."""

import math

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Attenuator, Gimbal, Travel
from sounder_ctl.schema.rig import AttenuatorTable, GimbalTable
from sounder_drivers.models._by_hand import ByHand, HandOptions
from sounder_drivers.models._line import refuse_outside
from sounder_drivers.models.free_running import FreeRunning


class ManualGimbal(ByHand, Gimbal):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._options = read_options(slot, HandOptions)
        assert isinstance(slot.table, GimbalTable)
        self._table = slot.table

    def connect(self) -> Identity:
        return Identity("Manual", "gimbal", self._options.serial)

    def travel(self) -> Travel:
        """A person can reach whatever the table allows."""
        table = self._table
        return Travel(
            _on_dial(table.pan_limits_deg, table.pan_direction, table.pan_offset_deg),
            _on_dial(table.tilt_limits_deg, table.tilt_direction, table.tilt_offset_deg),
        )

    def move_to(
        self, pan_deg: float, tilt_deg: float, speed_deg_per_s: float | None = None
    ) -> None:
        if speed_deg_per_s is not None:
            raise RigError(f"{self.slot}: a gimbal turned by hand cannot scan at a set speed.")
        refuse_outside(self, pan_deg, tilt_deg)
        pan_deg, tilt_deg = round(pan_deg, 3) + 0.0, round(tilt_deg, 3) + 0.0
        text = f"Turn the {self._end} gimbal to read pan {pan_deg:g}°, tilt {tilt_deg:g}°."
        self._have_set(text, pan_deg, tilt_deg)

    def position(self) -> tuple[float, float]:
        """What the operator last confirmed, and the horn's zero before that."""
        pan_deg, tilt_deg = self._values or (
            self._table.pan_offset_deg,
            self._table.tilt_offset_deg,
        )
        return pan_deg, tilt_deg

    def halt(self) -> None:
        """Nothing moves by itself."""


class ManualAttenuator(ByHand, Attenuator):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._options = read_options(slot, HandOptions)
        assert isinstance(slot.table, AttenuatorTable)
        self._steps_db = slot.table.steps_db

    def connect(self) -> Identity:
        return Identity("Manual", "attenuator", self._options.serial)

    def set(self, attenuation_db: float) -> None:
        if not any(math.isclose(attenuation_db, step, abs_tol=1e-6) for step in self._steps_db):
            raise RigError(f"{self.slot}: {attenuation_db:g} dB is not among its steps_db.")
        self._have_set(f"Set the {self._end} attenuator to {attenuation_db:g} dB.", attenuation_db)


def _on_dial(
    limits_deg: tuple[float, float], direction: int, offset_deg: float
) -> tuple[float, float]:
    low_deg, high_deg = sorted(limit * direction + offset_deg for limit in limits_deg)
    return low_deg, high_deg


DRIVER = (ManualGimbal, ManualAttenuator, FreeRunning)
