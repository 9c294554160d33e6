"""A scene's [floor_plan] table: upright walls between a floor and a ceiling, and trees."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from sounder_ctl.base.plugins import suggestion
from sounder_ctl.propagation.materials import (
    building_materials,
    building_permittivity,
    complex_permittivity,
)
from sounder_ctl.propagation.places import MAX_COORDINATE_M, Point, Position
from sounder_ctl.schema.scene import MAX_PATHS
from sounder_ctl.schema.settings import Settings, normal_key

MAX_WALLS = 500
MAX_TREES = 500
MAX_REFLECTIONS = 3
MAX_TRANSMISSIONS = 3


def _as_a_name(typed: Any) -> Any:
    return normal_key(typed).replace("_", "-") if isinstance(typed, str) else typed


_Name = Annotated[str, BeforeValidator(_as_a_name)]
_Height = Annotated[float, Field(ge=0, le=MAX_COORDINATE_M)]
_Thickness = Annotated[float, Field(ge=1e-5, le=10)]


class Material(Settings):
    like: _Name | None = Field(None, description="Take the permittivity of this ITU material")
    permittivity: float | None = Field(None, ge=1, le=1e4)
    conductivity_s_per_m: float = Field(0.0, ge=0, le=1e9)
    thickness_m: _Thickness | None = None
    roughness_m: float = Field(0.0, ge=0, le=1, description="RMS height")
    scattering: float = Field(0.0, ge=0, le=1, description="S; S² of the reflection is diffuse")
    lobe_exponent: float = Field(4.0, ge=0, le=1000)
    back_lobe_exponent: float = Field(4.0, ge=0, le=1000)
    forward_share: float = Field(1.0, ge=0, le=1)

    @model_validator(mode="after")
    def _has_one_permittivity(self) -> Self:
        own = self.permittivity is not None or self.conductivity_s_per_m > 0
        if self.like is not None and own:
            raise ValueError("give `like`, or a permittivity and conductivity, but not both")
        if self.like is None and self.permittivity is None:
            raise ValueError("give a permittivity, or `like` and an ITU material")
        if self.like is not None and self.like not in building_materials():
            raise ValueError(
                f"no ITU material is {self.like!r}. {suggestion(self.like, building_materials())}"
            )
        return self

    def permittivity_at(self, frequency_hz: float) -> complex:
        if self.like is not None:
            return building_permittivity(self.like, frequency_hz)
        return complex(
            complex_permittivity(self.permittivity, self.conductivity_s_per_m, frequency_hz)
        )


class Wall(Settings):
    """A run of straight walls through `points_m`."""

    points_m: tuple[Point, ...] = Field(min_length=2, max_length=MAX_WALLS + 1)
    closed: bool = Field(False, description="Join the last point to the first")
    material: _Name
    thickness_m: _Thickness | None = Field(None, description="The material's if absent")
    bottom_m: _Height = 0.0
    top_m: _Height | None = Field(None, description="The ceiling, or no top at all, if absent")

    @property
    def segments(self) -> list[tuple[Point, Point]]:
        """A point that is repeated, as the first often is at the end, makes no segment."""
        points = (*self.points_m, self.points_m[0]) if self.closed else self.points_m
        return [(start, end) for start, end in pairwise(points) if start != end]


class Tree(Settings):
    """A canopy, as an upright cylinder."""

    centre_m: Point
    radius_m: float = Field(gt=0, le=1000)
    bottom_m: _Height = 0.0
    top_m: _Height
    loss_db_per_m: float = Field(0.9, ge=0, le=100, description="Birch at 142 GHz")

    @model_validator(mode="after")
    def _has_height(self) -> Self:
        if self.top_m <= self.bottom_m:
            raise ValueError("top_m must be above bottom_m")
        return self


class FloorPlan(Settings):
    tx_position_m: Position
    rx_position_m: Position
    floor: _Name | None = Field(None, description="The material at height 0; nothing if absent")
    ceiling: _Name | None = None
    ceiling_m: _Height | None = None
    wall: tuple[Wall, ...] = Field((), max_length=MAX_WALLS)
    tree: tuple[Tree, ...] = Field((), max_length=MAX_TREES)
    material: dict[_Name, Material] = Field({})
    polarization: Literal["V", "H"] = Field("V", description="Of both antennas")
    max_reflections: int = Field(MAX_REFLECTIONS, ge=0, le=MAX_REFLECTIONS)
    max_transmissions: int = Field(MAX_TRANSMISSIONS, ge=0, le=MAX_TRANSMISSIONS)
    diffraction: bool = True
    scattering: bool = True
    tile_m: float = Field(1.0, ge=0.01, le=100, description="The side of a scattering patch")
    air_db_per_km: float | None = Field(None, ge=0, le=1e5, description="Standard air if absent")
    max_loss_db: float = Field(160.0, gt=0, le=400, description="Weaker paths are dropped")
    max_rays: int = Field(200, ge=1, le=MAX_PATHS, description="The most a simulated rig sees")

    @field_validator("polarization", mode="before")
    @classmethod
    def _in_capitals(cls, typed: Any) -> Any:
        return typed.strip().upper() if isinstance(typed, str) else typed

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.ceiling is None) != (self.ceiling_m is None):
            raise ValueError("give both `ceiling`, its material, and ceiling_m, its height")
        count = sum(len(wall.segments) for wall in self.wall)
        if count > MAX_WALLS:
            raise ValueError(f"{count} walls pass the limit of {MAX_WALLS}")
        known = {*self.material, *building_materials()}
        for name in (self.floor, self.ceiling, *(wall.material for wall in self.wall)):
            if name is not None and name not in known:
                raise ValueError(f"there is no material {name!r}. {suggestion(name, known)}")
        for number, wall in enumerate(self.wall, 1):
            if not wall.segments:
                raise ValueError(f"wall {number} has no length")
            if wall.bottom_m >= self.top_of(wall):
                raise ValueError(f"wall {number}: bottom_m must be below its top and the ceiling")
            if wall.thickness_m is None and self.material_of(wall.material).thickness_m is None:
                raise ValueError(f"wall {number} needs a thickness_m, or a material that has one")
        return self

    @property
    def height_m(self) -> float:
        """The ceiling's height, or one that nothing reaches."""
        return 2 * MAX_COORDINATE_M if self.ceiling_m is None else self.ceiling_m

    @property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """West, south, east and north: round the walls, and the antennas if that is no area."""
        points = [point for wall in self.wall for point in wall.points_m]
        if min(len({point[axis] for point in points}) for axis in (0, 1)) < 2:
            ends = (self.tx_position_m, self.rx_position_m)
            points += [(x + margin, y + margin) for x, y, _ in ends for margin in (-5, 5)]
        east, north = zip(*points, strict=True)
        return min(east), min(north), max(east), max(north)

    def top_of(self, wall: Wall) -> float:
        return self.height_m if wall.top_m is None else min(wall.top_m, self.height_m)

    def material_of(self, name: str) -> Material:
        return self.material.get(name) or Material(like=name)
