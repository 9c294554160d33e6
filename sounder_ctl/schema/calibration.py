"""The result of a linear-range calibration, and what it is bound to."""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pydantic import AwareDatetime, Field

from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.settings import Settings

_BOUND_RADIO = {"frequency_hz", "mode", "tx_power_dbm"}
_BOUND_CODE = {"chip_rate_hz", "code", "slide_factor", "if_hz", "sample_rate_hz", "full_scale_v"}
_BOUND_SWEEP = {"span_hz", "points", "if_bandwidth_hz", "window"}
_BOUND_KINDS = ("awg", "oscillator", "digitizer", "analyser", "attenuator")


class Calibration(Settings):
    """Received power = raw level + attenuation - `system_gain_db`."""

    utc: AwareDatetime
    simulated: bool = False
    binding: dict[str, Any] = Field({}, description="Radio settings and serial numbers")
    system_gain_db: float
    uncertainty_db: float = Field(0.0, description="Standard error of the fitted gain")
    slope: float = -1.0
    linear_attenuations_db: tuple[float, float] = (0.0, 0.0)
    linear_top_db: float = Field(description="The highest raw level seen to be linear")
    noise_floor_db: float = Field(description="Raw")

    @property
    def linear_range_db(self) -> float:
        return self.linear_attenuations_db[1] - self.linear_attenuations_db[0]

    @property
    def age_h(self) -> float:
        return (datetime.now(UTC) - self.utc).total_seconds() / 3600

    def differences(self, binding: Mapping[str, Any]) -> list[str]:
        """In words, how a rig departs from the one that was calibrated."""
        return [
            f"{key} is {binding.get(key, 'absent')}, and was {self.binding.get(key, 'absent')}"
            for key in sorted({*binding, *self.binding})
            if binding.get(key) != self.binding.get(key)
        ]


def binding_of(rig: Rig, serials: Mapping[str, str]) -> dict[str, Any]:
    """Everything that sets the gain. Drivers and addresses do not."""
    keys = _BOUND_RADIO | (_BOUND_SWEEP if rig.radio.mode == "sweep" else _BOUND_CODE)
    binding = rig.radio.model_dump(mode="json", include=keys)
    for end, cart in (("tx", rig.tx), ("rx", rig.rx)):
        binding[f"{end}.horn"] = [cart.horn.gain_dbi, cart.horn.beamwidth_deg]
        if cart.oscillator:
            binding[f"{end}.oscillator power_dbm"] = cart.oscillator.power_dbm
    if rig.rx.attenuator and rig.rx.attenuator.measured_db:
        binding["measured_db"] = list(rig.rx.attenuator.measured_db)
    if (response := rig.radio.response) and response.through_hz:
        through = repr((response.through_real, response.through_imag))
        binding["through"] = hashlib.sha256(through.encode()).hexdigest()[:12]
    for name, serial in serials.items():
        if serial and name.endswith(_BOUND_KINDS):
            binding[f"{name} serial"] = serial
    return binding
