"""Kinds of setting that several studies share, each with its limits."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from sounder_ctl.propagation.air import Air
from sounder_ctl.schema.settings import Settings

MAX_LIST_LENGTH = 64

T = TypeVar("T")


def _carrier(frequency_hz: float) -> float:
    if not 1e9 <= frequency_hz <= 1e12:
        raise ValueError(
            f"{frequency_hz:g} Hz is outside the models' range of 1 to 1000 GHz. "
            'Write it as 142e9 or "142 GHz"'
        )
    return frequency_hz


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Several = Annotated[
    tuple[T, ...], Field(min_length=1, max_length=MAX_LIST_LENGTH), BeforeValidator(_listed)
]
Carrier = Annotated[float, AfterValidator(_carrier)]
Bandwidth = Annotated[float, Field(ge=1e3, le=1e11)]
Level = Annotated[float, Field(ge=-200, le=200)]
Loss = Annotated[float, Field(ge=0, le=300)]
Elevation = Annotated[float, Field(ge=0, le=90)]
Exponent = Annotated[float, Field(ge=1, le=8)]
Shadowing = Annotated[float, Field(ge=0, le=30)]
RainRate = Annotated[float, Field(ge=0, le=300)]


class AirSettings(Settings):
    dry_pressure_hpa: float = Field(
        1013.25, ge=1, le=1100, description="Pressure at the ground, without the vapour's"
    )
    temperature_c: float = Field(15.0, ge=-80, le=60, description="Air temperature at the ground")
    vapour_g_per_m3: float = Field(7.5, ge=0, le=100, description="Water vapour at the ground")

    @property
    def air(self) -> Air:
        return Air(self.dry_pressure_hpa, self.temperature_c, self.vapour_g_per_m3)

    def air_warnings(self) -> list[str]:
        most = self.air.saturated_g_per_m3
        if self.vapour_g_per_m3 <= most:
            return []
        return [
            f"Air at {self.temperature_c:g} °C holds at most {most:.1f} g/m³ of vapour, not "
            f"{self.vapour_g_per_m3:g}. vapour_g_per_m3 is a density, not relative humidity."
        ]
