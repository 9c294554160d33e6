"""Attenuation by uniform rain on level and slant paths (ITU-R P.838)."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from sounder_ctl.propagation import rain
from sounder_ctl.propagation.earth import slant_range_km
from sounder_ctl.schema.settings import Settings
from sounder_ctl.studies._figures import panel
from sounder_ctl.studies._frame import Result, Study, Workplace, rows_of
from sounder_ctl.studies._inputs import Carrier, Elevation, RainRate, Several

# Heavy rain falls in cells a few kilometres wide.
_UNIFORM_RAIN_KM = 5.0


class RainSettings(Settings):
    frequency_hz: Carrier = Field(142e9, description="Carrier")
    rate_mm_per_h: RainRate = Field(25.0, description="Rain rate")
    tilt_deg: Elevation = Field(
        rain.VERTICAL_DEG, description="Polarization: 0 horizontal, 45 circular, 90 vertical"
    )
    distance_m: float = Field(1000.0, ge=1, le=1e6, description="Length of the level path")
    elevation_deg: Several[Elevation] = Field(
        (40, 50, 60, 75, 90), description="Elevations of the slant paths"
    )
    top_km: float = Field(
        3.0, ge=0.001, le=10, description="Height where the rain or the path ends, if lower"
    )

    def slant_db(self, elevation_deg: Any) -> Any:
        per_km = rain.rain_db_per_km(
            self.frequency_hz, self.rate_mm_per_h, elevation_deg, self.tilt_deg
        )
        return per_km * slant_range_km(self.top_km, elevation_deg)


def run(s: RainSettings, _: Workplace) -> Result:
    k, alpha = rain.rain_coefficients(s.frequency_hz, 0, s.tilt_deg)
    db_per_km = float(rain.rain_db_per_km(s.frequency_hz, s.rate_mm_per_h, 0, s.tilt_deg))
    summary = {
        "frequency_hz": s.frequency_hz,
        "db_per_km": db_per_km,
        "k": float(k),
        "alpha": float(alpha),
        "level_loss_db": db_per_km * s.distance_m / 1e3,
    }
    path_km, loss_db = slant_range_km(s.top_km, s.elevation_deg), s.slant_db(s.elevation_deg)
    slant = rows_of(
        elevation_deg=s.elevation_deg, path_km=path_km, db_per_km=loss_db / path_km, loss_db=loss_db
    )
    longest_km = max(s.distance_m / 1e3, *path_km)
    uneven = (
        f"Rain is taken as uniform along {longest_km:.1f} km. Heavy rain seldom is beyond "
        f"{_UNIFORM_RAIN_KM:g} km, so expect less loss on the longer paths."
    )
    warnings = [uneven] if longest_km > _UNIFORM_RAIN_KM else []
    return Result(summary, {"slant_paths": slant}, partial(_draw, s), warnings)


def _draw(s: RainSettings, figure: Any) -> None:
    level = panel(figure, (1, 2, 1), "Frequency (GHz)", "Attenuation (dB/km)", "Level path")
    hz = np.geomspace(rain.MIN_FREQUENCY_HZ, rain.MAX_FREQUENCY_HZ, 300)
    for rate in sorted({1.0, 5.0, 25.0, 100.0, s.rate_mm_per_h}, reverse=True):
        level.loglog(hz / 1e9, rain.rain_db_per_km(hz, rate, 0, s.tilt_deg), label=f"{rate:g} mm/h")
    here = rain.rain_db_per_km(s.frequency_hz, s.rate_mm_per_h, 0, s.tilt_deg)
    carrier = f"{s.frequency_hz / 1e9:g} GHz"
    level.plot(s.frequency_hz / 1e9, here, "ko", label=f"{here:.3g} dB/km at {carrier}")
    level.legend()
    title = f"{s.rate_mm_per_h:g} mm/h up to {s.top_km:g} km at {carrier}"
    slant = panel(figure, (1, 2, 2), "Elevation (°)", "Attenuation (dB)", title)
    elevation_deg = np.linspace(min(*s.elevation_deg, 30), 90, 200)
    slant.plot(elevation_deg, s.slant_db(elevation_deg))
    slant.plot(s.elevation_deg, s.slant_db(s.elevation_deg), "k.")


STUDY = Study("Attenuation by rain on level and slant paths", RainSettings, run)
