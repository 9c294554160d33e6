"""The paths from one transmitter to any number of receivers in a floor plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.free_space import flight_time_ns
from sounder_ctl.propagation.path_set import Floats, PathSet
from sounder_ctl.propagation.places import MAX_COORDINATE_M, azimuth_and_elevation_deg
from sounder_ctl.propagation.tracing.beams import beams_from
from sounder_ctl.propagation.tracing.diffraction import Edges
from sounder_ctl.propagation.tracing.plan import FloorPlan
from sounder_ctl.propagation.tracing.routes import (
    SCATTERING,
    STEP_LETTERS,
    Arrivals,
    Routes,
    Space,
)
from sounder_ctl.propagation.tracing.scattering import Tiles
from sounder_ctl.propagation.tracing.surfaces import TOUCH_M
from sounder_ctl.propagation.tracing.vectors import dot, polarization_axes

MAX_RECEIVERS = 1_000_000
MAX_XPR_DB = 100.0

# Plans are drawn in round numbers, so rays run exactly through joints and corners, where they
# would count twice or not at all. Moving every antenna by under a micrometre settles each tie.
_NUDGE_M = np.array([np.sqrt(2) - 1, np.sqrt(3) - 1, np.sqrt(5) - 2]) * 4e-7
# Few enough routes at a time to stay in the processor's cache.
_BLOCK_ROUTES = 20_000


@dataclass(frozen=True)
class Traced:
    """Paths, with one channel for each receiver, and the way each one went."""

    paths: PathSet
    steps: NDArray[np.int8]
    vertices_m: Floats
    """[path, vertex, xyz]: the TX, each turn and the RX, which is repeated to fill."""

    def take(self, which: Any) -> "Traced":
        return Traced(self.paths.take(which), self.steps[which], self.vertices_m[which])

    def interactions(self) -> list[str]:
        """Each path's Reflections, Transmissions, Diffraction or Scattering from the TX on."""
        return ["".join(STEP_LETTERS[step] for step in steps) for steps in self.steps.tolist()]

    def line_of_sight(self) -> NDArray[np.bool_]:
        """For each receiver, whether a path reaches it without meeting a surface."""
        direct = self.paths.channel[self.steps[:, 0] == 0]
        return np.bincount(direct, minlength=self.paths.count) > 0


class Tracer:
    """Does the work that all receivers share, for the plan's transmitter."""

    def __init__(self, plan: FloorPlan, frequency_hz: float, seed: int = 0) -> None:
        self._space = space = Space(plan, frequency_hz)
        self._tx_m = _antennas(plan, plan.tx_position_m, "transmitter")[0]
        self._refuse_on_a_wall(plan.tx_position_m, "transmitter")
        self._beams = beams_from(self._tx_m, space.surfaces.walls, plan.max_reflections)
        self._edges = Edges(space) if plan.diffraction else None
        self._tiles = Tiles(space, self._tx_m, seed) if plan.scattering else None

    def trace(self, rx_position_m: ArrayLike) -> Traced:
        """Every path to one receiver, strongest first."""
        (traced,) = self.trace_many(np.reshape(rx_position_m, (1, 3)))
        self._refuse_on_a_wall(rx_position_m, "receiver")
        if np.linalg.norm(rx_position_m - self._tx_m) < self._space.wavelength_m:
            raise InputError("[floor_plan]: the receiver is where the transmitter is. Move one.")
        return traced.take(np.argsort(traced.paths.loss_db, kind="stable"))

    def trace_many(self, rx_positions_m: ArrayLike) -> Iterator[Traced]:
        """The paths to many receivers, a block at a time so that memory stays small.

        Each block numbers its channels from 0.
        """
        receivers_m = _antennas(self._space.plan, rx_positions_m, "receiver")
        each = 100 + len(self._beams.wall) // 100 + len(self._edges or ()) + len(self._tiles or ())
        block = max(1, _BLOCK_ROUTES // each)
        for start in range(0, len(receivers_m), block):
            yield self._trace_block(receivers_m[start : start + block])

    def _trace_block(self, receivers_m: Floats) -> Traced:
        space, polarization = self._space, self._space.plan.polarization
        specular = space.routes(self._tx_m, receivers_m, self._beams)
        parts = [space.carry(specular, polarization_axes(specular.departure, polarization)[0])]
        if self._edges:
            parts.append(self._edges.arrivals(self._tx_m, receivers_m))
        if self._tiles:
            parts.append(self._tiles.arrivals(receivers_m))
        routes, field, direction = _joined(parts)
        co, cross = (dot(field, axis) for axis in polarization_axes(direction, polarization))
        strong = abs(co) * space.reach_m >= routes.length_m
        kept = np.flatnonzero(strong & (routes.length_m >= space.wavelength_m))
        kept = kept[np.argsort(routes.pair[kept], kind="stable")]
        routes, co, cross = routes.take(kept), co[kept], cross[kept]

        turns = routes.length_m / space.wavelength_m
        xpr_db = -20 * np.log10(np.maximum(abs(cross) / abs(co), 10 ** (-MAX_XPR_DB / 20)))
        aod_az_deg, aod_el_deg = azimuth_and_elevation_deg(routes.departure.T)
        aoa_az_deg, aoa_el_deg = azimuth_and_elevation_deg(-direction.take(kept, axis=1).T)
        paths = PathSet.of(
            len(receivers_m),
            routes.pair,
            delay_ns=flight_time_ns(routes.length_m),
            loss_db=20 * np.log10(4 * np.pi * turns / abs(co)),
            aod_az_deg=aod_az_deg,
            aod_el_deg=aod_el_deg,
            aoa_az_deg=aoa_az_deg,
            aoa_el_deg=aoa_el_deg,
            phase_deg=(np.angle(co, deg=True) - 360 * turns) % 360,
            xpr_db=np.where((routes.steps == SCATTERING).any(axis=1), np.nan, xpr_db),
        )
        return Traced(paths, routes.steps, routes.vertices_m)

    def _refuse_on_a_wall(self, position_m: ArrayLike, what: str) -> None:
        walls, point = self._space.surfaces.walls, np.reshape(position_m, (1, 3))
        (along_m,), (off_m,) = walls.locate(point)
        beside = (abs(off_m) < TOUCH_M) & (along_m >= 0) & (along_m <= walls.length_m)
        inside = beside & (walls.bottom_m <= point[0, 2]) & (point[0, 2] <= walls.top_m)
        if inside.any():
            raise InputError(
                f"[floor_plan]: the {what} is inside wall {walls.table[inside.argmax()] + 1}. "
                "Move it to one side."
            )


def _antennas(plan: FloorPlan, positions_m: ArrayLike, what: str) -> Floats:
    points_m = np.asarray(positions_m, dtype=np.float64).reshape(-1, 3)
    if len(points_m) > MAX_RECEIVERS:
        raise InputError(f"{len(points_m):,} receivers pass the limit of {MAX_RECEIVERS:,}.")
    if not (abs(points_m) <= MAX_COORDINATE_M).all():
        raise InputError(f"[floor_plan]: a {what} is over {MAX_COORDINATE_M:g} m from the origin.")
    height_m = points_m[:, 2]
    outside = (height_m < TOUCH_M) | (height_m > plan.height_m - TOUCH_M)
    if outside.any():
        raise InputError(
            f"[floor_plan]: a {what} at a height of {height_m[outside][0]:g} m is not "
            + ("between the floor and the ceiling." if plan.ceiling else "above the ground.")
        )
    # Antennas that stand one above the other would otherwise still tie in every corner.
    return np.asarray(points_m + _NUDGE_M * (0.5 + np.sqrt(7) * height_m[:, None] % 1))


def _joined(parts: list[Arrivals]) -> Arrivals:
    if len(parts) == 1:
        return parts[0]
    routes, fields, directions = zip(*parts, strict=True)
    columns = (np.concatenate(column) for column in zip(*routes, strict=True))
    return Arrivals(Routes(*columns), np.hstack(fields), np.hstack(directions))
