"""Positions and directions: x is east, y is north and z is up, in metres."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

MAX_COORDINATE_M = 100_000.0

Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Point = tuple[Coordinate, Coordinate]
Position = tuple[Coordinate, Coordinate, Coordinate]


def azimuth_and_elevation_deg(direction: Any) -> tuple[Any, Any]:
    """The angles of vectors whose last axis is (x, y, z). Azimuth runs clockwise from north."""
    east, north, up = np.moveaxis(np.asarray(direction, dtype=np.float64), -1, 0)
    azimuth_deg = np.degrees(np.arctan2(east, north)) % 360
    return azimuth_deg, np.degrees(np.arctan2(up, np.hypot(east, north)))


def unit_vector(azimuth_deg: Any, elevation_deg: Any) -> Any:
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)
