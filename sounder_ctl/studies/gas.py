"""Absorption by oxygen and water vapour on level and slant paths (ITU-R P.676)."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from sounder_ctl.propagation import air
from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.studies._figures import panel
from sounder_ctl.studies._frame import Result, Study, Workplace, rows_of
from sounder_ctl.studies._inputs import AirSettings, Carrier, Elevation, Several


class GasSettings(AirSettings):
    frequency_hz: Carrier = Field(142e9, description="Carrier")
    distance_m: float = Field(1000.0, ge=1, le=1e6, description="Length of the level path")
    elevation_deg: Several[Elevation] = Field(
        (5, 10, 20, 30, 45, 60, 90), description="Elevations of the slant paths at the ground"
    )
    top_km: float = Field(100.0, ge=0.001, le=1e6, description="Height where slant paths end")

    def slant_db(self, elevation_deg: Any) -> Any:
        return air.slant_attenuation_db(self.frequency_hz, elevation_deg, self.air, self.top_km)


def run(s: GasSettings, _: Workplace) -> Result:
    oxygen = float(air.oxygen_db_per_km(s.frequency_hz, s.air))
    water = float(air.water_db_per_km(s.frequency_hz, s.air))
    summary = {
        "frequency_hz": s.frequency_hz,
        "db_per_km": oxygen + water,
        "oxygen_db_per_km": oxygen,
        "water_db_per_km": water,
        "level_loss_db": (oxygen + water) * s.distance_m / 1e3,
        "free_space_loss_db": float(free_space_loss_db(s.frequency_hz, s.distance_m)),
    }
    slant = rows_of(elevation_deg=s.elevation_deg, loss_db=s.slant_db(s.elevation_deg))
    return Result(summary, {"slant_paths": slant}, partial(_draw, s), s.air_warnings())


def _draw(s: GasSettings, figure: Any) -> None:
    level = panel(figure, (1, 2, 1), "Frequency (GHz)", "Absorption (dB/km)", "Level path")
    hz = np.geomspace(1e9, air.MAX_FREQUENCY_HZ, 3000)
    level.loglog(hz / 1e9, air.specific_attenuation_db_per_km(hz, s.air), label="Total")
    level.loglog(hz / 1e9, air.oxygen_db_per_km(hz, s.air), "--", lw=1, label="Dry air")
    level.loglog(hz / 1e9, air.water_db_per_km(hz, s.air), "--", lw=1, label="Water vapour")
    here = air.specific_attenuation_db_per_km(s.frequency_hz, s.air)
    carrier = f"{s.frequency_hz / 1e9:g} GHz"
    level.plot(s.frequency_hz / 1e9, here, "ko", label=f"{here:.3g} dB/km at {carrier}")
    level.legend()
    title = f"From the ground to {s.top_km:g} km at {carrier}"
    slant = panel(figure, (1, 2, 2), "Elevation (°)", "Absorption (dB)", title)
    elevation_deg = np.linspace(min(*s.elevation_deg, 10), 90, 200)
    slant.plot(elevation_deg, s.slant_db(elevation_deg))
    slant.plot(s.elevation_deg, s.slant_db(s.elevation_deg), "k.")


STUDY = Study("Absorption by air on level and slant paths", GasSettings, run)
