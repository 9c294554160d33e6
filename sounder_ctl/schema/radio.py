"""The radio's settings: what a calibration is bound to. Defaults are the reference rig's."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from sounder_ctl.schema.pdp import Mode
from sounder_ctl.schema.settings import Settings

MAX_AVERAGES = 1000
MAX_RECORD_SAMPLES = 1 << 23
MAX_SPURS = 1000

_Level = Annotated[float, Field(ge=-200, le=100)]


class Pattern(Settings):
    """A horn's measured cuts, in dB below its peak. Without elevation, azimuth serves for both."""

    azimuth_deg: tuple[float, ...] = Field(min_length=3, max_length=36_001)
    azimuth_db: tuple[float, ...]
    elevation_deg: tuple[float, ...] = Field((), max_length=36_001)
    elevation_db: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _paired_and_ascending(self) -> Self:
        cuts = (self.azimuth_deg, self.azimuth_db), (self.elevation_deg, self.elevation_db)
        for angles, levels in cuts:
            if len(angles) != len(levels) or sorted(set(angles)) != list(angles):
                raise ValueError("a cut needs ascending angles, and one level for each")
        return self


class Horn(Settings):
    gain_dbi: float = Field(27.0, ge=-20, le=70)
    beamwidth_deg: float = Field(8.0, ge=0.2, le=360, description="Between half-power points")
    aperture_mm: float = Field(
        20.0, ge=0.01, le=1e5, description="Largest dimension, for the far field"
    )
    sidelobe_db: float = Field(-28.0, ge=-200, lt=0)
    floor_db: float = Field(-40.0, ge=-200, lt=0)
    pattern: Pattern | None = Field(None, description="In a rig file, the name of a table")


class Response(Settings):
    """The sounder's own response, measured back to back."""

    spurs: tuple[tuple[Annotated[float, Field(ge=-1e9, le=1e9)], _Level], ...] = Field(
        (), max_length=MAX_SPURS, description="Lag in ns, level in dB"
    )
    pulse_lag_ns: tuple[float, ...] = ()
    pulse_db: tuple[float, ...] = ()
    through_hz: tuple[float, ...] = Field((), description="A network analyser's through sweep")
    through_real: tuple[float, ...] = ()
    through_imag: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _paired(self) -> Self:
        through = {len(self.through_hz), len(self.through_real), len(self.through_imag)}
        if len(self.pulse_lag_ns) != len(self.pulse_db) or len(through) > 1:
            raise ValueError("the lists of a pulse or a through must be equally long")
        return self


def _usual_sample_rate_hz(radio: dict[str, Any]) -> float:
    """Two samples a chip in wideband mode, and 40 to a dilated chip otherwise."""
    chip_rate_hz: float = radio.get("chip_rate_hz", 1.0)
    if radio.get("mode") == "wideband":
        return 2 * chip_rate_hz
    return 40 * chip_rate_hz / float(radio.get("slide_factor", 1.0))


class Radio(Settings):
    frequency_hz: float = Field(142e9, ge=1e8, le=1e13)
    mode: Mode = "sliding"
    chip_rate_hz: float = Field(500e6, ge=1e3, le=1e11)
    code: tuple[int, ...] = (11, 9)
    slide_factor: float = Field(8000, ge=10, le=1e7)
    if_hz: float = Field(7e9, ge=0)
    sample_rate_hz: float = Field(default_factory=_usual_sample_rate_hz, gt=0)
    full_scale_v: float = Field(
        1.0, ge=1e-4, le=1e3, description="The digitizer's range, peak to peak"
    )
    averages: int = Field(20, ge=1, le=MAX_AVERAGES)
    tx_power_dbm: float = Field(0.0, ge=-100, le=70, description="At the horn's input")
    max_tx_power_dbm: float = 10.0
    licensed_bands_hz: tuple[tuple[float, float], ...] = Field((), description="Low, high")
    # Levels at the RX horn's output, with no attenuation.
    noise_floor_dbm: _Level = -103.0
    linear_limit_dbm: _Level = -50.0
    compression_dbm: _Level = Field(-15.0, description="Of the front end, before the attenuator")
    damage_dbm: _Level = 0.0
    twist_loss_db: float = Field(0.0, ge=0, le=100, description="Of one polarization twist")
    response: Response | None = Field(None, description="In a rig file, a file's name")
    # A network analyser's sweep. One point is CW sounding.
    span_hz: float = Field(1e9, ge=0)
    points: int = Field(1001, ge=1, le=100_001)
    if_bandwidth_hz: float = Field(10e3, ge=0.1, le=1e9)
    window: str = "hann"

    @field_validator("mode", "window", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        return word.strip().lower() if isinstance(word, str) else word

    @field_validator("code", mode="before")
    @classmethod
    def _taps(cls, code: Any) -> Any:
        return code.replace(",", " ").split() if isinstance(code, str) else code

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not self.code or not 5 <= max(self.code) <= 20:
            raise ValueError("code: its order, the largest tap, must be from 5 to 20")
        if self.mode != "sweep":
            if self.record_samples > MAX_RECORD_SAMPLES:
                raise ValueError(f"a record would pass the limit of {MAX_RECORD_SAMPLES} samples")
            if self.record_samples < self.code_length:
                raise ValueError("sample_rate_hz gives less than one sample a chip")
        return self

    @property
    def code_length(self) -> int:
        return (1 << max(self.code)) - 1

    @property
    def front_end_limit_dbm(self) -> float:
        """Nine decibels under its 1 dB point, a front end is linear within about 0.1 dB."""
        return self.compression_dbm - 9.0

    @property
    def record_s(self) -> float:
        """How long one unaveraged profile takes."""
        if self.mode == "sweep":
            return self.points / self.if_bandwidth_hz
        period_s = self.code_length / self.chip_rate_hz
        return period_s * self.slide_factor if self.mode == "sliding" else period_s

    @property
    def record_samples(self) -> float:
        return self.points if self.mode == "sweep" else self.record_s * self.sample_rate_hz

    @property
    def occupied_band_hz(self) -> tuple[float, float]:
        """Null to null, or the sweep's span."""
        half_hz = self.chip_rate_hz
        if self.mode == "sweep":
            half_hz = self.span_hz / 2 if self.points > 1 else 0.0
        return self.frequency_hz - half_hz, self.frequency_hz + half_hz
