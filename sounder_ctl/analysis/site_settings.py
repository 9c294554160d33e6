"""The choices in a site's analysis, beside the threshold and the calibration."""

from pydantic import Field

from sounder_ctl.schema.settings import Settings

INDOOR_VOID_NS = 6.0
OUTDOOR_VOID_NS = 25.0


class AnalysisSettings(Settings):
    void_interval_ns: float | None = Field(
        None, gt=0, description="A longer gap starts a time cluster; 6 indoors, else 25"
    )
    lobes_within_db: float = Field(20.0, gt=0, le=300, description="Lobes and spatial clusters")
    spreads_within_db: float = Field(30.0, gt=0, le=300, description="Angular spreads")
    pattern_margin_db: float = Field(
        5.0, ge=0, le=40, description="How far a horn's sidelobes may exceed its pattern"
    )
    aim_error_beams: float = Field(
        0.125, ge=0, le=1, description="Standard error of aim on an axis that was not swept"
    )
    distance_error_m: float = Field(0.1, ge=0, le=1e3, description="Standard error of a distance")
    bench_error_db: float = Field(
        0.1, ge=0, le=30, description="Standard error of the calibration's free-space reference"
    )
