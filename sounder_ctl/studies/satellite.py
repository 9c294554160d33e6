"""Interference from terminals on the ground to a passive sensor in orbit.

The defaults are the TEMPEST-D example of Xing and Rappaport, NYU WIRELESS TR 2022-001.
"""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sounder_ctl.propagation.air import slant_attenuation_db
from sounder_ctl.propagation.earth import slant_range_km
from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.studies._figures import panel
from sounder_ctl.studies._frame import Result, Study, Workplace, rows_of
from sounder_ctl.studies._inputs import AirSettings, Bandwidth, Carrier, Level, Loss, Several
from sounder_ctl.studies._radio import decibels, linear

_BOLTZMANN_MW_PER_HZ_K = 1.380649e-20
# Beyond this, opaque air would overflow the count of terminals.
_MAX_MARGIN_DB = 300.0

Upward = Annotated[float, Field(ge=1, le=90)]


class SatelliteSettings(AirSettings):
    frequency_hz: Carrier = Field(165e9, description="Centre of the sensor's channel")
    bandwidth_hz: Bandwidth = Field(200e6, description="Width of the sensor's channel")
    altitude_km: float = Field(400.0, ge=10, le=40_000, description="Height of the sensor")
    sensitivity_k: float = Field(0.1, ge=1e-4, le=100, description="Least ΔT that it resolves")
    protection_db: Loss = Field(7.0, description="How far interference must stay below k ΔT B")
    sensor_gain_dbi: Level = Field(0.0, description="Sensor's gain towards the terminals")
    power_dbm: Level = Field(23.0, description="One terminal's power inside the channel")
    gain_dbi: Level = Field(15.0, description="Its gain towards the sensor")
    elevation_deg: Upward = Field(10.0, description="Elevation of the sensor from the terminal")
    terminals: int = Field(1000, ge=1, le=10**12, description="Equal terminals sharing the limit")
    mask_elevation_deg: Several[Upward] = Field(
        (5, 10, 15, 20, 30, 45, 60, 90), description="Elevations of the emission limit"
    )
    clutter_db: Loss = Field(0.0, description="Loss in foliage and buildings")
    shadowing_db: Level = Field(0.0, description="Shadowing loss")
    scintillation_db: Level = Field(0.0, description="Scintillation loss")
    flat_earth: bool = Field(
        False, description="Take the range as h / sin(elevation), as published"
    )

    @property
    def permissible_dbm(self) -> float:
        noise_mw = _BOLTZMANN_MW_PER_HZ_K * self.sensitivity_k * self.bandwidth_hz
        return float(decibels(noise_mw)) - self.protection_db


def _budget(s: SatelliteSettings, elevation_deg: Any) -> dict[str, Any]:
    flat_km = s.altitude_km / np.sin(np.radians(elevation_deg))
    range_km = flat_km if s.flat_earth else slant_range_km(s.altitude_km, elevation_deg)
    spreading_db = free_space_loss_db(s.frequency_hz, range_km * 1e3)
    gas_db = slant_attenuation_db(s.frequency_hz, elevation_deg, s.air, s.altitude_km)
    loss_db = spreading_db + gas_db + s.clutter_db + s.shadowing_db + s.scintillation_db
    received_dbm = s.power_dbm + s.gain_dbi - loss_db + s.sensor_gain_dbi
    margin_db = s.permissible_dbm - received_dbm
    return {
        "range_km": range_km,
        "free_space_loss_db": spreading_db,
        "gas_loss_db": gas_db,
        "received_dbm": received_dbm,
        "terminals_tolerated": np.floor(linear(np.minimum(margin_db, _MAX_MARGIN_DB))),
        "eirp_limit_dbm": s.power_dbm + s.gain_dbi + margin_db - decibels(s.terminals),
    }


def run(s: SatelliteSettings, _: Workplace) -> Result:
    budget = {key: float(value) for key, value in _budget(s, s.elevation_deg).items()}
    margin_db = budget["eirp_limit_dbm"] - s.power_dbm - s.gain_dbi
    summary = {"permissible_dbm": s.permissible_dbm, **budget, "margin_db": margin_db}
    mask = rows_of(elevation_deg=s.mask_elevation_deg, **_budget(s, s.mask_elevation_deg))
    warnings = s.air_warnings()
    if s.sensor_gain_dbi <= 0:
        warnings.append(
            "The sensor's main beam is left out: each dB of sensor_gain_dbi lowers the limit by "
            "1 dB. This illustrates sharing and does not prove coexistence."
        )
    if s.flat_earth:
        warnings.append("A flat Earth overstates the range, and so the limit, at low elevations.")
    return Result(summary, {"emission_limit": mask}, partial(_draw, s), warnings)


def _draw(s: SatelliteSettings, figure: Any) -> None:
    elevation_deg = np.linspace(min(*s.mask_elevation_deg, s.elevation_deg, 10), 90, 200)
    budget = _budget(s, elevation_deg)
    title = f"At the sensor, {s.altitude_km:g} km up at {s.frequency_hz / 1e9:g} GHz"
    power = panel(figure, (1, 2, 1), "Elevation (°)", "Interference (dBm)", title)
    power.plot(elevation_deg, budget["received_dbm"], label="One terminal")
    crowd = f"{s.terminals:,} terminals"
    power.plot(elevation_deg, budget["received_dbm"] + decibels(s.terminals), label=crowd)
    power.axhline(s.permissible_dbm, color="k", linestyle="--", label="Permissible")
    power.legend()
    mask = panel(figure, (1, 2, 2), "Elevation (°)", "EIRP (dBm)", f"Limit for each of {crowd}")
    mask.plot(elevation_deg, budget["eirp_limit_dbm"], label="Emission limit")
    mask.axhline(s.power_dbm + s.gain_dbi, color="k", linestyle="--", label="The terminal's EIRP")
    mask.legend()


STUDY = Study("Interference to a passive satellite, and emission limits", SatelliteSettings, run)
