"""One diffraction, at a free edge or an outside corner, taken as an absorbing knife edge."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import wofz

from sounder_ctl.propagation.path_set import Floats
from sounder_ctl.propagation.tracing.routes import DIFFRACTION, Arrivals, Space, joined_at_turn
from sounder_ctl.propagation.tracing.surfaces import TOUCH_M, Walls
from sounder_ctl.propagation.tracing.vectors import (
    across_plane,
    cross,
    dot,
    polarization_axes,
    redirect,
)

# Start (3), direction (3), the direction of the first face (3), length and open angle.
_Edge = tuple[float, ...]


class Edges:
    """Each edge has open air from its first face, anticlockwise about it, through `opening`."""

    def __init__(self, space: Space) -> None:
        self._space = space
        walls = space.surfaces.walls
        rows = [*_upright_edges(walls), *_level_edges(walls, space.plan.height_m)]
        table = np.array(rows).reshape(-1, 11).T
        self._start, self._along, self._face = table[:3], table[3:6], table[6:9]
        self._length_m, self._opening = table[9], table[10]

    def __len__(self) -> int:
        return len(self._length_m)

    def arrivals(self, tx_m: Floats, receivers_m: Floats) -> Arrivals:
        space = self._space
        tx_along, tx_off, tx_angle = (x[0] for x in self._about_edges(tx_m[None]))
        rx_along, rx_off, rx_angle = self._about_edges(receivers_m)
        # Keller's cone: the shortest way from the TX to the RX that touches the edge.
        along_m = tx_along + (rx_along - tx_along) * tx_off / (tx_off + rx_off)
        in_the_open = (tx_angle < self._opening) & (rx_angle < self._opening)
        receiver, edge = np.nonzero(in_the_open & (along_m >= 0) & (along_m < self._length_m))
        turns_m = (self._start[:, edge] + along_m[receiver, edge] * self._along[:, edge]).T
        first, second = space.by_way_of(tx_m, turns_m, receivers_m[receiver])
        receiver, edge = receiver[first.pair], edge[first.pair]

        into_shadow = abs(rx_angle[receiver, edge] - tx_angle[edge]) - np.pi
        off_m2 = tx_off[edge] * rx_off[receiver, edge] / (first.length_m + second.length_m)
        nu = np.sqrt(8 * off_m2 / space.wavelength_m) * np.sin(into_shadow / 2)
        sent, _ = polarization_axes(first.departure, space.plan.polarization)
        _, field, direction = space.carry(first, sent * edge_wave(nu))
        rays = [(k, across_plane(k, self._along[:, edge])) for k in (direction, second.departure)]
        field = redirect(field, *rays)
        _, field, direction = space.carry(second, field)
        return Arrivals(joined_at_turn(first, second, DIFFRACTION, receiver), field, direction)

    def _about_edges(self, points_m: Floats) -> tuple[Any, Any, Any]:
        """[point, edge]: cylindrical coordinates, with the angle from the first face."""
        offset = points_m.T[:, :, None] - self._start[:, None]
        x, y = dot(offset, self._face), dot(offset, cross(self._along, self._face))
        return dot(offset, self._along), np.hypot(x, y), np.arctan2(y, x) % (2 * np.pi)


def edge_wave(nu: Any) -> Any:
    """The knife edge's own wave, relative to free space along the bent route.

    In shadow (nu > 0) its size is the Fresnel integral of ITU-R P.526. In light it has the other
    sign, and with the direct ray it makes up that same integral.
    """
    return np.where(nu > 0, 0.5, -0.5) * wofz((1j - 1) * np.sqrt(np.pi) / 2 * abs(nu))


def _upright_edges(walls: Walls) -> Iterator[_Edge]:
    points_m = np.unique(np.concatenate([walls.start, walls.end]), axis=0)
    repeats = np.linalg.norm(points_m[:, None] - points_m, axis=2) < TOUCH_M
    points_m = points_m[~np.tril(repeats, -1).any(axis=1)]
    headings = np.arctan2(walls.along[:, 1], walls.along[:, 0])
    for point, along_m, off_m in zip(points_m, *walls.locate(points_m), strict=True):
        on = (abs(off_m) < TOUCH_M) & (along_m > -TOUCH_M) & (along_m < walls.length_m + TOUCH_M)
        ahead, behind = on & (along_m < walls.length_m - TOUCH_M), on & (along_m > TOUCH_M)
        for bottom_m, top_m in pairwise(np.unique([walls.bottom_m[on], walls.top_m[on]])):
            here = (walls.bottom_m <= bottom_m) & (walls.top_m >= top_m)
            faces = np.concatenate([headings[ahead & here], headings[behind & here] + np.pi])
            faces = np.sort(faces % (2 * np.pi))
            gaps = np.diff(faces, append=faces[:1] + 2 * np.pi)
            for face, gap in zip(faces, gaps, strict=True):
                if gap > np.pi + 1e-6:
                    side = (np.cos(face), np.sin(face), 0)
                    yield (*point, bottom_m, 0, 0, 1, *side, top_m - bottom_m, gap)


def _level_edges(walls: Walls, height_m: float) -> Iterator[_Edge]:
    """The tops and bottoms of walls, where no floor, ceiling or other wall carries on."""
    low_m, high_m = walls.shared_spans()
    for wall in range(len(walls)):
        for z, into_wall, others_z in (
            (walls.top_m[wall], -1, walls.bottom_m),
            (walls.bottom_m[wall], 1, walls.top_m),
        ):
            if not 0 < z < height_m:
                continue
            meets = (abs(others_z - z) < TOUCH_M) & (high_m[:, wall] > low_m[:, wall])
            covered = sorted(zip(low_m[meets, wall], high_m[meets, wall], strict=True))
            stops = [0.0, *(stop for span in covered for stop in span), walls.length_m[wall]]
            for from_m, to_m in zip(stops[::2], stops[1::2], strict=True):
                if to_m - from_m > TOUCH_M:
                    start = (*(walls.start[wall] + from_m * walls.along[wall]), z)
                    yield (*start, *walls.along[wall], 0, 0, 0, into_wall, to_m - from_m, 2 * np.pi)
