"""What the lab routines share: the rules of geometry, the pad, and the level of the first path."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.free_space import free_space_loss_db, wavelength_m
from sounder_ctl.schema.pdp import Peak
from sounder_ctl.schema.radio import MAX_AVERAGES
from sounder_ctl.schema.record import Record
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.settings import Settings
from sounder_ctl.schema.site import Polarization

MAX_LIST = 100

_FAR_FIELD_FACTOR = 5
_BACK_OFF_DB = 15.0
"""Third-order compression is 0.03 dB this far below the 1 dB point."""
_LINEAR_MARGIN_DB = 2.0
_PAD_STEP_DB = 10
_FIRST_PATH_WITHIN_DB = 25.0
_FIRST_PATH_WITHIN_NS = 100.0
_CROSSED: dict[Polarization, Polarization] = {
    "V-V": "V-H",
    "V-H": "V-V",
    "H-H": "H-V",
    "H-V": "H-H",
}


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return value if isinstance(value, list | tuple) else [value]


ONE_OR_MORE = BeforeValidator(_listed)
"""Lets `--set distances_m=4` stand for a list of one."""
Distance = Annotated[float, Field(ge=0.01, le=10_000)]
Distances = Annotated[tuple[Distance, ...], ONE_OR_MORE, Field(min_length=1, max_length=MAX_LIST)]
Averages = Annotated[
    int | None, Field(ge=1, le=MAX_AVERAGES, description="In each PDP; absent, the rig's")
]
Pad = Annotated[
    float | None, Field(ge=0, le=200, description="The pad's true loss; absent, one is chosen")
]


class Bench(Settings):
    height_m: float = Field(1.5, gt=0, le=1000, description="Of both horns")
    clearance_m: float | None = Field(None, gt=0, description="To the nearest wall or ceiling")
    pad_db: Pad = None
    averages: Averages = None


def far_field_m(rig: Rig) -> float:
    """2D²/λ of the larger horn."""
    aperture_m = max(rig.tx.horn.aperture_mm, rig.rx.horn.aperture_mm) / 1000
    return float(2 * aperture_m**2 / wavelength_m(rig.radio.frequency_hz))


def require_far_field(rig: Rig, distance_m: float, what: str = "The other horn") -> None:
    if distance_m < far_field_m(rig):
        raise InputError(
            f"{what} would be {distance_m:g} m away, in the near field, which reaches "
            f"{far_field_m(rig):.2f} m. Use a longer distance, or correct the horns' aperture_mm."
        )


def check_geometry(rig: Rig, bench: Bench, distances_m: Sequence[float]) -> list[str]:
    """Refuse what cannot work, and return warnings about what is marginal."""
    nearest_m, farthest_m = min(distances_m), max(distances_m)
    require_far_field(rig, nearest_m)
    half_widths = [math.radians(min(c.horn.beamwidth_deg, 179.0) / 2) for c in (rig.tx, rig.rx)]
    needed_m = 2 * farthest_m / sum(1 / math.tan(angle) for angle in half_widths)
    for key, room_m in (("height_m", bench.height_m), ("clearance_m", bench.clearance_m)):
        if room_m is not None and room_m < needed_m:
            raise InputError(
                f"At {farthest_m:g} m these horns need {needed_m:.2f} m clear all round, and {key} "
                f"is {room_m:g}. Make more room, or use a shorter distance."
            )
    if nearest_m >= (advised_m := _FAR_FIELD_FACTOR * far_field_m(rig)):
        return []
    return [
        f"{nearest_m:g} m is less than the advised five far-field distances, {advised_m:.1f} m, "
        "so the horns may fall slightly short of their gain."
    ]


def free_space_dbm(rig: Rig, distance_m: float) -> float:
    """What the RX horn delivers on a clear boresight path."""
    loss_db = float(free_space_loss_db(rig.radio.frequency_hz, distance_m))
    return rig.radio.tx_power_dbm + rig.antenna_gain_db - loss_db


def steps_db(rig: Rig) -> tuple[float, ...]:
    return rig.rx.attenuator.steps_db if rig.rx.attenuator else (0.0,)


def pad_for(
    rig: Rig, input_dbm: float, given_db: float | None = None, attenuation_db: float | None = None
) -> float:
    """The pad that keeps the front end linear, and the rest too at `attenuation_db` or the most.

    The attenuator comes after the front end, so it cannot protect it.
    """
    radio = rig.radio
    linear_dbm = radio.linear_limit_dbm + (
        steps_db(rig)[-1] if attenuation_db is None else attenuation_db
    )
    safe_dbm = min(radio.compression_dbm, radio.damage_dbm) - _BACK_OFF_DB
    excess_db = input_dbm - min(safe_dbm, linear_dbm - _LINEAR_MARGIN_DB)
    chosen_db = float(max(0, math.ceil(excess_db / _PAD_STEP_DB)) * _PAD_STEP_DB)
    if given_db is None:
        return chosen_db
    for limit_dbm, harm in (
        (radio.damage_dbm, "is damaged"),
        (radio.compression_dbm, "compresses"),
        (linear_dbm, "cannot be attenuated into its linear range"),
    ):
        if input_dbm - given_db >= limit_dbm:
            raise InputError(
                f"With pad_db = {given_db:g} the receiver would get {input_dbm - given_db:.1f} "
                f"dBm, and it {harm} from {limit_dbm:g} dBm. Use a pad of {chosen_db:g} dB."
            )
    return given_db


def first_path(record: Record) -> Peak | None:
    """The first arrival, in raw dB. On a circular axis, it is sought before the strongest."""
    paths = [peak for peak in record.detection.peaks if not peak.ghost]
    if not paths:
        return None
    strongest = max(paths, key=lambda peak: peak.power_db)
    period_ns = record.shape.period_ns

    def lead_ns(peak: Peak) -> float:
        lead = (strongest.delay_ns - peak.delay_ns) % period_ns if period_ns else 0.0
        return lead if lead <= min(_FIRST_PATH_WITHIN_NS, period_ns / 4) else -1.0

    strong = [p for p in paths if p.power_db >= strongest.power_db - _FIRST_PATH_WITHIN_DB]
    return max(strong, key=lead_ns)


def crossed(polarization: Polarization) -> Polarization:
    """The same, with the RX twisted."""
    return _CROSSED[polarization]
