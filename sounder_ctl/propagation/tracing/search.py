"""The hot loop: which beams reach each receiver, by way of which surfaces.

A route is found in the plane, then lifted once for each image of the receiver in the floor and
ceiling. A place on it is the fraction of its length, which is the same in both views.
"""

# mypy: disable-error-code="untyped-decorator"

import math
from typing import Any

import numpy as np
from numba import njit

from sounder_ctl.base.compiled import compiled
from sounder_ctl.propagation.tracing.plan import MAX_REFLECTIONS, MAX_TRANSMISSIONS

MAX_STEPS = MAX_REFLECTIONS + MAX_TRANSMISSIONS
REFLECTION, TRANSMISSION = 1, 2
# The columns of the table of walls.
X, Y, ALONG_X, ALONG_Y, LENGTH, BOTTOM, TOP, BEST_GAIN = range(8)

# A leg that ends this near a wall's plane does not cross it.
_ON_PLANE_M = 1e-9


@compiled(error_model="numpy")
def search(
    starts: Any,
    ends: Any,
    beams: Any,
    walls: Any,
    room: Any,
    max_reflections: int,
    max_transmissions: int,
    reach_m: float,
    out: Any,
) -> int:
    """Fill `out` with the routes from each start to its end, and return how many there are.

    If that is more than `out` holds, call again. `room` is the ceiling's height and the lowest
    and highest image. `reach_m` is the free-space distance at which a path is too weak.
    """
    height_m, lowest_image, highest_image = room
    limits = beams[3]
    corners = np.empty((MAX_REFLECTIONS + 2, 3))
    marks = np.empty(((MAX_REFLECTIONS + 1) * (len(walls) + 1), 3))
    steps = np.empty((MAX_STEPS, 3))
    found = 0
    for pair in range(len(ends)):
        x, y, end_z, start_z = ends[pair, 0], ends[pair, 1], ends[pair, 2], starts[pair, 2]
        for beam in range(len(limits)):
            if (
                (limits[beam, 0, 0] * x + limits[beam, 0, 1] * y + limits[beam, 0, 2] < 0)
                | (limits[beam, 1, 0] * x + limits[beam, 1, 1] * y + limits[beam, 1, 2] < 0)
                | (limits[beam, 2, 0] * x + limits[beam, 2, 1] * y + limits[beam, 2, 2] < 0)
            ):
                continue
            order, level_m = _back_trace(
                starts[pair, 0], starts[pair, 1], x, y, beam, beams, walls, corners, marks
            )
            least_gain = (level_m / reach_m) ** 2
            count = _add_crossings(
                corners, order, walls, height_m, max_transmissions, least_gain, marks
            )
            if count < 0:
                continue
            spare = max_reflections - order
            for image in range(max(-spare, lowest_image), min(spare, highest_image) + 1):
                image_z = (image + image % 2) * height_m + (-end_z if image % 2 else end_z)
                rise_m = image_z - start_z
                taken = _lift(
                    marks, count, walls, start_z, rise_m, image, height_m, max_transmissions, steps
                )
                if taken < 0:
                    continue
                if found < len(out[0]):
                    out[0][found] = pair
                    out[1][found] = math.hypot(level_m, rise_m)
                    _store(corners, order, start_z, rise_m, height_m, steps, taken, out, found)
                found += 1
    return found


@njit(inline="always")
def _in_front_m(walls: Any, wall: int, x: float, y: float) -> Any:
    return (y - walls[wall, Y]) * walls[wall, ALONG_X] - (x - walls[wall, X]) * walls[wall, ALONG_Y]


@njit(error_model="numpy")
def _back_trace(
    start_x: float,
    start_y: float,
    x: float,
    y: float,
    beam: int,
    beams: Any,
    walls: Any,
    corners: Any,
    marks: Any,
) -> tuple[int, float]:
    """Set `corners` to (x, y, place) and `marks` to (place, wall, REFLECTION).

    Returns the number of reflections and the length in the plane.
    """
    parents, mirrors, images, _ = beams
    order, ancestor = 0, beam
    while ancestor > 0:
        order, ancestor = order + 1, parents[ancestor]
    from_x, from_y = (images[beam, 0], images[beam, 1]) if order else (start_x, start_y)
    level_m = math.sqrt((x - from_x) ** 2 + (y - from_y) ** 2)
    corners[0, 0], corners[0, 1], corners[0, 2] = start_x, start_y, 0.0
    place = 1.0
    for corner in range(order + 1, 0, -1):
        corners[corner, 0], corners[corner, 1], corners[corner, 2] = x, y, place
        if corner > 1:
            wall, from_x, from_y = mirrors[beam], images[beam, 0], images[beam, 1]
            behind_m = _in_front_m(walls, wall, from_x, from_y)
            share = behind_m / (behind_m - _in_front_m(walls, wall, x, y))
            x, y, place = (
                from_x + share * (x - from_x),
                from_y + share * (y - from_y),
                place * share,
            )
            marks[corner - 2, 0], marks[corner - 2, 1] = place, wall
            marks[corner - 2, 2] = REFLECTION
            beam = parents[beam]
    return order, level_m


@njit(error_model="numpy")
def _add_crossings(
    corners: Any,
    order: int,
    walls: Any,
    height_m: float,
    max_transmissions: int,
    least_gain: float,
    marks: Any,
) -> int:
    """Mark each wall crossed in the plane. Returns the number of marks, or -1 if it is blocked."""
    count, certain, gain = order, 0, 1.0
    for leg in range(order + 1):
        x, y, place = corners[leg, 0], corners[leg, 1], corners[leg, 2]
        next_x, next_y, next_place = corners[leg + 1, 0], corners[leg + 1, 1], corners[leg + 1, 2]
        for wall in range(len(walls)):
            before_m = _in_front_m(walls, wall, x, y)
            after_m = _in_front_m(walls, wall, next_x, next_y)
            if before_m * after_m >= 0 or min(abs(before_m), abs(after_m)) < _ON_PLANE_M:
                continue
            share = before_m / (before_m - after_m)
            along_m = (x + share * (next_x - x) - walls[wall, X]) * walls[wall, ALONG_X]
            along_m += (y + share * (next_y - y) - walls[wall, Y]) * walls[wall, ALONG_Y]
            if not 0 <= along_m <= walls[wall, LENGTH]:
                continue
            if walls[wall, BOTTOM] == 0 and walls[wall, TOP] == height_m:
                certain, gain = certain + 1, gain * walls[wall, BEST_GAIN]
                if certain > max_transmissions or gain < least_gain:
                    return -1
            marks[count, 0], marks[count, 1] = place + share * (next_place - place), wall
            marks[count, 2] = TRANSMISSION
            count += 1
    return count


@njit(inline="always")
def _folded_m(unfolded_m: float, height_m: float) -> float:
    z = abs(unfolded_m)
    while z > height_m:
        z = abs(z - 2 * height_m)
    return z


@njit(error_model="numpy")
def _lift(
    marks: Any,
    count: int,
    walls: Any,
    start_z: float,
    rise_m: float,
    image: int,
    height_m: float,
    max_transmissions: int,
    steps: Any,
) -> int:
    """Set `steps` to the marks met at this slope and the bounces. Returns how many, or -1."""
    taken, transmissions = 0, 0
    for mark in range(count):
        place, wall, kind = marks[mark, 0], int(marks[mark, 1]), marks[mark, 2]
        if walls[wall, BOTTOM] <= _folded_m(start_z + place * rise_m, height_m) <= walls[wall, TOP]:
            transmissions += kind == TRANSMISSION
            if transmissions > max_transmissions:
                return -1
            taken = _insert(steps, taken, place, float(wall), kind)
        elif kind == REFLECTION:
            return -1
    for plane in range(min(image, 0) + 1, max(image, 0) + 1):
        place = (plane * height_m - start_z) / rise_m
        taken = _insert(steps, taken, place, float(len(walls) + plane % 2), float(REFLECTION))
    return taken


@njit
def _insert(steps: Any, count: int, place: float, surface: float, kind: float) -> int:
    at = count
    while at > 0 and steps[at - 1, 0] > place:
        for column in range(3):
            steps[at, column] = steps[at - 1, column]
        at -= 1
    steps[at, 0], steps[at, 1], steps[at, 2] = place, surface, kind
    return count + 1


@njit(error_model="numpy")
def _store(
    corners: Any,
    order: int,
    start_z: float,
    rise_m: float,
    height_m: float,
    steps: Any,
    taken: int,
    out: Any,
    row: int,
) -> None:
    _, _, kinds, surfaces, vertices = out
    vertex, leg = 0, 0
    for step in range(MAX_STEPS):
        kinds[row, step] = steps[step, 2] if step < taken else 0
        surfaces[row, step] = steps[step, 1] if step < taken else 0
    for step in range(-1, taken + MAX_REFLECTIONS + 1):
        if vertex > MAX_REFLECTIONS + 1 or (0 <= step < taken and steps[step, 2] != REFLECTION):
            continue
        place = 0.0 if step < 0 else steps[step, 0] if step < taken else 1.0
        while leg < order and place > corners[leg + 1, 2]:
            leg += 1
        share = (place - corners[leg, 2]) / (corners[leg + 1, 2] - corners[leg, 2])
        for axis in range(2):
            span_m = corners[leg + 1, axis] - corners[leg, axis]
            vertices[row, vertex, axis] = corners[leg, axis] + share * span_m
        vertices[row, vertex, 2] = _folded_m(start_z + place * rise_m, height_m)
        vertex += 1
