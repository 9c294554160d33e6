"""Horn patterns, modelled or measured, as power gain relative to the peak."""

from typing import Any

import numpy as np

from sounder_ctl.schema.radio import Horn

GAUSSIAN_DB = 40 * np.log10(2)
"""A Gaussian beam is this far down one beamwidth off its axis."""
_FIRST_SIDELOBE = 2.0
_SIDELOBE_WIDTH = 0.6


def offsets_deg(aim_az: Any, aim_el: Any, ray_az: Any, ray_el: Any) -> tuple[Any, Any]:
    """A ray's direction in the frame of a level horn: to its right, and above it."""
    turn, tilt, rise = np.radians(ray_az - aim_az), np.radians(aim_el), np.radians(ray_el)
    level, right = np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn)
    ahead = level * np.cos(tilt) + np.sin(rise) * np.sin(tilt)
    up = np.sin(rise) * np.cos(tilt) - level * np.sin(tilt)
    return np.degrees(np.arctan2(right, ahead)), np.degrees(np.arcsin(np.clip(up, -1, 1)))


def pattern_db(horn: Horn, right_deg: Any, up_deg: Any) -> Any:
    """The model is a Gaussian main lobe, a ring of sidelobes two beamwidths out, and a floor.

    Measured cuts are added in decibels, down to the lowest level that either shows.
    """
    if (cuts := horn.pattern) is not None:
        angles, levels = cuts.azimuth_deg, cuts.azimuth_db
        lowest_db = min(levels + cuts.elevation_db)
        across_db = np.interp(right_deg, angles, levels, lowest_db, lowest_db)
        if cuts.elevation_deg:
            angles, levels = cuts.elevation_deg, cuts.elevation_db
        along_db = np.interp(up_deg, angles, levels, lowest_db, lowest_db)
        return np.maximum(across_db + along_db, lowest_db)
    cosine = np.cos(np.radians(right_deg)) * np.cos(np.radians(up_deg))
    beams = np.degrees(np.arccos(np.clip(cosine, -1, 1))) / horn.beamwidth_deg
    ring_db = horn.sidelobe_db - GAUSSIAN_DB * ((beams - _FIRST_SIDELOBE) / _SIDELOBE_WIDTH) ** 2
    return np.maximum(np.maximum(-GAUSSIAN_DB * beams**2, ring_db), horn.floor_db)


def relative_gain_db(horn: Horn, aim_az: Any, aim_el: Any, ray_az: Any, ray_el: Any) -> Any:
    """The pattern towards a ray, for a horn aimed so. Arguments are degrees, and broadcast."""
    return pattern_db(horn, *offsets_deg(aim_az, aim_el, ray_az, ray_el))
