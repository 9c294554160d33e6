"""A scene: the channel that the simulator sees, and what analysis recovers."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from sounder_ctl.schema.settings import Settings, read_toml

MAX_PATHS = 20_000


class Ray(Settings):
    """One propagation path. Azimuths run clockwise from north, towards where a horn must point."""

    delay_ns: float = Field(ge=0, le=1e9)
    loss_db: float = Field(ge=0, le=1000, description="Between isotropic, co-polarized antennas")
    aod_az_deg: float = 0.0
    aod_el_deg: float = Field(0.0, ge=-90, le=90)
    aoa_az_deg: float = 180.0
    aoa_el_deg: float = Field(0.0, ge=-90, le=90)
    phase_deg: float | None = Field(None, description="Drawn from the scene's seed if absent")
    doppler_hz: float = 0.0
    xpr_db: float | None = Field(None, description="Co- over cross-polarized power")


class Scene(Settings):
    """Listed paths, a statistical model or a floor plan; `propagation.scenes` makes rays of it."""

    seed: int = Field(0, ge=0)
    path: tuple[Ray, ...] = Field((), max_length=MAX_PATHS)
    model: dict[str, Any] | None = None
    floor_plan: dict[str, Any] | None = None
    truth: dict[str, Any] = Field({}, description="How the simulated rig departs from the ideal")
    fault: tuple[dict[str, Any], ...] = Field((), description="What goes wrong, and when")
    folder: Path | None = Field(None, description="Where relative file names start")

    @model_validator(mode="after")
    def _one_generator(self) -> Self:
        if self.model is not None and self.floor_plan is not None:
            raise ValueError("give [model] or [floor_plan], not both")
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        table = read_toml(path)
        return cls.parse({"folder": path.resolve().parent, **table}, path)
