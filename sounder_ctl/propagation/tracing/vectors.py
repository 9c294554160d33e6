"""Arithmetic on many vectors at once. The first axis is (x, y, z)."""

from typing import Any

import numpy as np


def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Any, b: Any) -> Any:
    return np.stack(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def unit(a: Any) -> Any:
    return a / np.sqrt(dot(a, a) + 1e-300)


def polarization_axes(direction: Any, polarization: str) -> tuple[Any, Any]:
    """The co- and cross-polarized unit fields of a wave that travels in `direction`."""
    # Straight up or down, any level vector will do; the tiny term picks one.
    east, north, up = direction
    level = unit(np.stack([1e-20 * up - north, east, np.zeros_like(up)]))
    upright = cross(direction, level)
    return (upright, level) if polarization == "V" else (level, upright)


def redirect(field: Any, before: Any, after: Any, te: Any = 1, tm: Any = 1) -> Any:
    """Turn a field from one ray to another, each given as its direction and its `across_plane`.

    The part across the plane is scaled by `te`, and the part within it by `tm`.
    """
    across = te * dot(field, before[1])
    within = tm * dot(field, cross(before[1], before[0]))
    return across * after[1] + within * cross(after[1], after[0])


def across_plane(direction: Any, axis: Any) -> Any:
    """The unit normal of the plane that holds a ray and a surface's normal, or an edge."""
    normal = cross(direction, axis)
    # At normal incidence there is no plane, and every choice gives the same result.
    head_on = np.flatnonzero(dot(normal, normal) < 1e-18)
    if len(head_on):
        normal[:, head_on] = cross(np.array([0.36, 0.48, 0.8]), axis[:, head_on])
    return unit(normal)
