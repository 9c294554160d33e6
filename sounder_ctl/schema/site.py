"""One TX-RX pair of a campaign."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.settings import Settings


def _polarization(text: Any) -> Any:
    letters = [letter for letter in str(text).upper() if letter.isalpha()]
    return "-".join(letters) if len(letters) == 2 else text


def _aim(value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return Aim.parse(value) if isinstance(value, str) else value


Polarization = Annotated[Literal["V-V", "V-H", "H-V", "H-H"], BeforeValidator(_polarization)]
AimSetting = Annotated[Aim, BeforeValidator(_aim)]
"""A direction in a settings table: `"30,-3"` or `[30, -3]`."""
_Metres = Annotated[float, Field(ge=-1e8, le=1e8)]


class Site(Settings):
    name: str = Field("", max_length=200)
    distance_m: float | None = Field(None, ge=1e-3, le=1e6, description="Antenna to antenna")
    line_of_sight: bool | None = None
    polarization: Polarization = "V-V"
    tx: AimSetting | None = Field(None, description="The best pointing; searched for if absent")
    rx: AimSetting | None = None
    tx_position_m: tuple[_Metres, _Metres] | None = Field(None, description="East, north")
    rx_position_m: tuple[_Metres, _Metres] | None = None
    tx_height_m: _Metres | None = None
    rx_height_m: _Metres | None = None
    tx_heading_deg: float | None = Field(None, description="True azimuth of the mount's zero")
    rx_heading_deg: float | None = None
    foliage_m: float | None = Field(None, ge=0, description="Length of the path through leaves")
    environment: str = ""
    weather: str = ""
    notes: str = ""

    @property
    def _offset_m(self) -> tuple[float, float, float] | None:
        if self.tx_position_m is None or self.rx_position_m is None:
            return None
        east_m, north_m = (
            r - t for t, r in zip(self.tx_position_m, self.rx_position_m, strict=True)
        )
        if self.tx_height_m is None or self.rx_height_m is None:
            return east_m, north_m, 0.0
        return east_m, north_m, self.rx_height_m - self.tx_height_m

    @property
    def separation_m(self) -> float | None:
        """The distance as given, or else from the positions."""
        offset_m = self._offset_m
        return self.distance_m or (math.hypot(*offset_m) or None if offset_m else None)

    @property
    def boresight(self) -> Pointing | None:
        """The straight line between the antennas, if both positions are known."""
        if (offset_m := self._offset_m) is None:
            return None
        east_m, north_m, up_m = offset_m
        elevation = math.atan2(up_m, math.hypot(east_m, north_m))
        tx = Aim(math.degrees(math.atan2(east_m, north_m)), math.degrees(elevation))
        return Pointing(tx, tx.opposite())
