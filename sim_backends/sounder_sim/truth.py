"""A scene's [truth] table: what only the simulator knows about the rig and its samples."""

from typing import Any

import numpy as np
from pydantic import Field

from sounder_ctl.schema.angles import End
from sounder_ctl.schema.radio import Horn
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.settings import Settings, normal_key

MAX_SPURS = 32

# Of a pair of horns: NYU WIRELESS TR 2022-001, table 2.5.
_XPD_HZ, _XPD_DB = (28e9, 73e9, 142e9), (19.30, 28.94, 44.18)
# From the linear limit to full scale. Compression takes a further decibel, so clipping starts
# about 6 dB up.
_HEADROOM_DB = 4.83
_ANALYSER_GAIN_DB = 6.37


class Sample(Settings):
    """A sheet of material. The defaults resemble drywall at 142 GHz."""

    loss_db: float = Field(8.5, ge=0, le=300, description="Through it, at normal incidence")
    xpr_db: float | None = Field(None, description="Co- over cross-polarized power that it leaves")
    permittivity: float = Field(6.4, gt=1, le=1e6)
    scattering: float = Field(0.2, ge=0, le=1)
    forward_share: float = Field(0.85, ge=0, le=1)
    exponent: float = Field(6.0, ge=0, le=1000)
    back_exponent: float = Field(3.0, ge=0, le=1000)


class EndTruth(Settings):
    horn: dict[str, Any] = Field({}, description="Keys that differ from the rig file's horn")
    heading_error_deg: float = Field(0.0, description="Of the mount at a site: true less stated")
    pitch_error_deg: float = Field(0.0, ge=-45, le=45)
    roll_error_deg: float = Field(0.0, ge=-45, le=45)
    backlash_deg: float = Field(0.0, ge=0, le=10)
    ringing_deg: float = Field(0.5, ge=0, le=10, description="Of the horn as a move ends")


class Truth(Settings):
    system_gain_db: float | None = Field(None, ge=-200, le=200)
    tx_power_error_db: float = Field(0.0, ge=-100, le=100)
    noise_floor_dbm: float | None = Field(None, ge=-300, le=0)
    compression_dbm: float | None = Field(None, ge=-200, le=100)
    attenuator_db: tuple[float, ...] = Field((), description="The true value of each step")
    dc_offset_db: float = Field(10.0, le=100, description="Above the noise")
    iq_gain_db: float = Field(0.05, ge=-200, le=40, description="Q over I")
    iq_phase_deg: float = Field(0.5, ge=-90, le=90)
    output_filter_hz: float | None = Field(None, ge=1)
    integrate_and_dump: bool = Field(True, description="Ahead of that filter; it adds self-noise")
    spurs: tuple[tuple[float, float], ...] | None = Field(None, max_length=MAX_SPURS)
    response_tilt_db: float = Field(0.0, ge=-60, le=60, description="Across an analyser's span")
    response_delay_ns: float = Field(0.0, ge=0, le=1e6, description="Of the sounder's own cables")
    drift_ns_per_h: float = Field(25.0, ge=-1e6, le=1e6)
    wander_ns: float = Field(0.5, ge=0, le=1e3)
    unlocked_ns_per_s: float = Field(1.0, ge=-1e3, le=1e3)
    synchronous_start: bool = Field(False, description="Codes start in step, so delay is absolute")
    xpd_db: float | None = Field(None, ge=0, le=200)
    twist_loss_db: float | None = Field(None, ge=0, le=100)
    operator_s: float = Field(0.0, ge=0, le=3600, description="To carry out one prompt")
    latitude_deg: float = Field(40.6942, ge=-90, le=90)
    longitude_deg: float = Field(-73.9856, ge=-180, le=180)
    altitude_m: float = 12.0
    tx: EndTruth = EndTruth()
    rx: EndTruth = EndTruth()
    sample: Sample = Field(Sample(), description="Any sample that `samples` does not name")
    samples: dict[str, Sample] = {}

    def of(self, end: End) -> EndTruth:
        return self.tx if end is End.TX else self.rx

    def horn(self, rig: Rig, end: End) -> Horn:
        changes = {normal_key(key): value for key, value in self.of(end).horn.items()}
        stated = rig.cart(end).horn.model_dump(exclude={"pattern"} if changes else None)
        return Horn.parse(stated | changes, f"[truth.{end}.horn]")

    def sample_named(self, name: str) -> Sample:
        named = {normal_key(key): sample for key, sample in self.samples.items()}
        return named.get(normal_key(name), self.sample)

    def gain_db(self, rig: Rig) -> float:
        """From dBm at the horn to a profile's peak: in dB of a square volt, or of S21."""
        radio = rig.radio
        if self.system_gain_db is not None:
            return self.system_gain_db
        if radio.mode == "sweep":
            return _ANALYSER_GAIN_DB - radio.tx_power_dbm
        return float(20 * np.log10(radio.full_scale_v / 2)) - radio.linear_limit_dbm - _HEADROOM_DB

    def horn_xpd_db(self, rig: Rig) -> float:
        if self.xpd_db is not None:
            return self.xpd_db
        return float(np.interp(rig.radio.frequency_hz, _XPD_HZ, _XPD_DB))
