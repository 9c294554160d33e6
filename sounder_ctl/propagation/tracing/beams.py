"""The transmitter's images in the walls, each with the beam in which it can be seen.

Walls are upright, so this is a problem in the plane. It is solved once for all receivers.
"""

from typing import Any, NamedTuple

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.path_set import Floats, Integers
from sounder_ctl.propagation.tracing.surfaces import Walls

MAX_IMAGES = 3_000_000

_BLOCK_PAIRS = 200_000
_OFF_PLANE_M = 1e-9


class Beams(NamedTuple):
    """Beam 0 is the source itself. Every other is its parent mirrored in a wall."""

    parent: Integers
    wall: Integers
    image: Floats
    limits: Floats
    """[beam, 3, (a, b, c)]: the beam is where a x + b y + c > 0 for all three lines."""


def direct_beam(source_m: Any = (0.0, 0.0)) -> Beams:
    none = np.array([-1], dtype=np.int64)
    image = np.array([source_m[:2]], dtype=np.float64)
    return Beams(none, none.copy(), image, np.tile([0.0, 0.0, 1.0], (1, 3, 1)))


def beams_from(source_m: Floats, walls: Walls, reflections: int) -> Beams:
    found = [direct_beam(source_m)]
    newest, first, total = found[0], 0, 1
    block = _BLOCK_PAIRS // max(1, len(walls))
    for _ in range(reflections):
        children, next_first = [], total
        for start in range(0, len(newest.wall), block):
            some = slice(start, start + block)
            children.append(_mirror(newest.image[some], newest.limits[some], first + start, walls))
            total += len(children[-1].wall)
            if total > MAX_IMAGES:
                raise InputError(
                    f"[floor_plan]: these walls make more than {MAX_IMAGES:,} images of the "
                    "transmitter. Lower max_reflections, or leave out distant walls."
                )
        if total == next_first:
            break
        newest, first = _joined(children), next_first
        found.append(newest)
    return _joined(found)


def _joined(parts: list[Beams]) -> Beams:
    return Beams(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _mirror(image: Floats, limits: Floats, first: int, walls: Walls) -> Beams:
    """The beams that leave the parts of the walls which these beams light."""
    at_start, at_end = (
        limits[:, :, :2] @ ends.T + limits[:, :, 2:] - _OFF_PLANE_M
        for ends in (walls.start, walls.end)
    )
    parent, wall = np.nonzero(((at_start > 0) | (at_end > 0)).all(axis=1))
    at_start, at_end = at_start[parent, :, wall], at_end[parent, :, wall]
    with np.errstate(divide="ignore", invalid="ignore"):
        cut = at_start / (at_start - at_end)
    low = np.where(at_start > 0, 0, cut).max(axis=1, initial=0)
    high = np.where(at_end > 0, 1, cut).min(axis=1, initial=1)
    in_front_m = ((image[parent] - walls.start[wall]) * walls.normal[wall]).sum(axis=1)
    lit = (low < high) & (abs(in_front_m) > _OFF_PLANE_M)
    parent, wall, low, high, in_front_m = (x[lit] for x in (parent, wall, low, high, in_front_m))

    start, span = walls.start[wall], (walls.end - walls.start)[wall]
    side = np.sign(in_front_m)[:, None]
    mirrored = image[parent] - 2 * in_front_m[:, None] * walls.normal[wall]
    # The beam lies in front of the wall, between the rays through the ends of the lit part.
    normals = [side * walls.normal[wall]]
    for fraction, turn in ((low, side), (high, -side)):
        ray = start + fraction[:, None] * span - mirrored
        normals.append(turn * np.stack([ray[:, 1], -ray[:, 0]], 1) / np.hypot(*ray.T)[:, None])
    normal, through = np.stack(normals, axis=1), np.stack([start, mirrored, mirrored], axis=1)
    lines = np.concatenate([normal, -(normal * through).sum(axis=2, keepdims=True)], axis=2)
    return Beams(parent + first, wall, mirrored, lines)
