"""The largest loss that a rig can measure, and how far that reaches."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field
from scipy.optimize import brentq
from scipy.special import ndtri

from sounder_ctl.propagation.air import specific_attenuation_db_per_km
from sounder_ctl.propagation.free_space import LIGHT_M_PER_S, wavelength_m
from sounder_ctl.propagation.rain import rain_db_per_km
from sounder_ctl.schema.radio import Radio
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.studies._figures import panel
from sounder_ctl.studies._frame import Result, Row, Study, Workplace
from sounder_ctl.studies._inputs import AirSettings, Exponent, Level, Loss, RainRate, Shadowing
from sounder_ctl.studies._radio import close_in_loss_db, street_model_warnings

_FARTHEST_M = 1e9


class LinkBudgetSettings(AirSettings):
    rig: str = Field("sim", min_length=1, description="A rig file, or sim")
    required_snr_db: Level = Field(5.0, description="How far a path must rise above the floor")
    tx_power_dbm: Level | None = Field(None, description="Replaces the rig's power")
    noise_floor_dbm: Level | None = Field(None, description="Replaces the rig's floor")
    other_loss_db: Loss = Field(0.0, description="Twists, pointing error and the like")
    rate_mm_per_h: RainRate = Field(0.0, description="Rain rate")
    sites_percent: float = Field(
        90.0, ge=1, le=99.99, description="Share of sites measurable at the reliable range"
    )
    los_exponent: Exponent = Field(2.1, description="Close-in path loss exponent in LOS")
    los_sigma_db: Shadowing = Field(2.8, description="Shadowing in LOS")
    nlos_best_exponent: Exponent = Field(3.1, description="Exponent at the best NLOS pointing")
    nlos_best_sigma_db: Shadowing = Field(8.3, description="Shadowing there")
    nlos_exponent: Exponent = Field(3.6, description="Exponent at any NLOS pointing")
    nlos_sigma_db: Shadowing = Field(9.1, description="Shadowing there")

    @property
    def channels(self) -> dict[str, tuple[float, float]]:
        return {
            "free space": (2.0, 0.0),
            "LOS": (self.los_exponent, self.los_sigma_db),
            "NLOS best": (self.nlos_best_exponent, self.nlos_best_sigma_db),
            "NLOS": (self.nlos_exponent, self.nlos_sigma_db),
        }


def _loss_db(frequency_hz: float, db_per_km: float, exponent: float, distance_m: Any) -> Any:
    return close_in_loss_db(frequency_hz, exponent, distance_m) + db_per_km * distance_m / 1e3


def _range_m(loss_db: Any, allowed_db: float) -> float | None:
    """None where the loss is too much at 1 m, where the model starts, or is never reached."""
    if not loss_db(1.0) <= allowed_db <= loss_db(_FARTHEST_M):
        return None
    return float(brentq(lambda distance_m: loss_db(distance_m) - allowed_db, 1.0, _FARTHEST_M))


def _wrap_m(radio: Radio) -> float | None:
    """The path length at which delays start again from zero. One tone has no delays."""
    if radio.mode != "sweep":
        return LIGHT_M_PER_S * radio.code_length / radio.chip_rate_hz
    has_delays = radio.points > 1 and radio.span_hz > 0
    return LIGHT_M_PER_S * (radio.points - 1) / radio.span_hz if has_delays else None


def run(s: LinkBudgetSettings, _: Workplace) -> Result:
    rig = load_rig(s.rig)
    radio, hz = rig.radio, rig.radio.frequency_hz
    power_dbm = radio.tx_power_dbm if s.tx_power_dbm is None else s.tx_power_dbm
    floor_dbm = radio.noise_floor_dbm if s.noise_floor_dbm is None else s.noise_floor_dbm
    lossless_dbm = power_dbm + rig.antenna_gain_db - s.other_loss_db
    most_db = lossless_dbm - floor_dbm - s.required_snr_db
    db_per_km = float(specific_attenuation_db_per_km(hz, s.air))
    if s.rate_mm_per_h:
        db_per_km += float(rain_db_per_km(hz, s.rate_mm_per_h))
    aperture_m = max(rig.tx.horn.aperture_mm, rig.rx.horn.aperture_mm) / 1e3
    summary = {
        "frequency_hz": hz,
        "eirp_dbm": power_dbm + rig.tx.horn.gain_dbi,
        "sensitivity_dbm": floor_dbm + s.required_snr_db,
        "max_path_loss_db": most_db,
        "min_path_loss_db": lossless_dbm - radio.compression_dbm,
        "absorption_db_per_km": db_per_km,
        "far_field_m": 2 * aperture_m**2 / wavelength_m(hz),
        "unambiguous_range_m": _wrap_m(radio),
    }
    curves = {name: partial(_loss_db, hz, db_per_km, n) for name, (n, _) in s.channels.items()}
    sigmas = ndtri(s.sites_percent / 100)
    ranges: list[Row] = [
        {
            "channel": name,
            "exponent": exponent,
            "sigma_db": sigma_db,
            "median_range_m": _range_m(curves[name], most_db),
            "reliable_range_m": _range_m(curves[name], most_db - sigmas * sigma_db),
        }
        for name, (exponent, sigma_db) in s.channels.items()
    ]
    draw = partial(_draw, curves, ranges, most_db)
    return Result(summary, {"ranges": ranges}, draw, _warnings(s, rig, ranges))


def _warnings(s: LinkBudgetSettings, rig: Rig, ranges: list[Row]) -> list[str]:
    reach_m = [row["median_range_m"] or 0.0 for row in ranges]
    warnings = s.air_warnings() + street_model_warnings([rig.radio.frequency_hz], max(reach_m[1:]))
    if s.noise_floor_dbm is None and "noise_floor_dbm" not in rig.radio.model_fields_set:
        warnings.append(
            f"The floor of {rig.radio.noise_floor_dbm:g} dBm is the reference rig's. "
            "Give a measured one as noise_floor_dbm."
        )
    wrap_m = _wrap_m(rig.radio)
    if wrap_m is not None and max(reach_m) > wrap_m:
        warnings.append(f"Delays wrap on paths longer than {wrap_m:.0f} m.")
    return warnings


def _draw(curves: dict[str, Any], ranges: list[Row], most_db: float, figure: Any) -> None:
    figure.set_size_inches(8, 4.5)
    axes = panel(figure, (1, 1, 1), "Distance (m)", "Median path loss (dB)", "Range of the rig")
    reach_m = [row["median_range_m"] for row in ranges if row["median_range_m"]]
    distance_m = np.geomspace(1, 2 * max(reach_m, default=50), 300)
    for name, loss_db in curves.items():
        axes.semilogx(distance_m, loss_db(distance_m), label=name)
    axes.axhline(most_db, color="k", linestyle="--", label=f"Measurable: {most_db:.1f} dB")
    axes.plot(reach_m, [most_db] * len(reach_m), "ko")
    least_db = curves["free space"](1.0)
    axes.set_ylim(min(least_db, most_db) - 5, max(least_db, most_db) + 20)
    axes.legend(loc="lower right")


STUDY = Study("The largest measurable loss of a rig, and its range", LinkBudgetSettings, run)
