"""Straight lines over a spherical Earth."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def slant_range_km(height_km: float, elevation_deg: ArrayLike) -> Any:
    """Distance from the ground to a height: √(R² sin²α + h² + 2hR) − R sin α."""
    rise_km = EARTH_RADIUS_KM * np.sin(np.radians(elevation_deg))
    return np.sqrt(rise_km**2 + height_km**2 + 2 * height_km * EARTH_RADIUS_KM) - rise_km
