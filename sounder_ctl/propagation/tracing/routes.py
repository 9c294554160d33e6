"""Routes through a floor plan, and what they do to a field."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.propagation.air import specific_attenuation_db_per_km
from sounder_ctl.propagation.free_space import wavelength_m
from sounder_ctl.propagation.path_set import Floats, Integers
from sounder_ctl.propagation.tracing.beams import Beams, direct_beam
from sounder_ctl.propagation.tracing.plan import MAX_REFLECTIONS, FloorPlan, Tree
from sounder_ctl.propagation.tracing.search import MAX_STEPS, REFLECTION, search
from sounder_ctl.propagation.tracing.surfaces import Surfaces
from sounder_ctl.propagation.tracing.vectors import across_plane, dot, redirect, unit

VERTICES = MAX_REFLECTIONS + 2
DIFFRACTION, SCATTERING = 3, 4
STEP_LETTERS = ("", "R", "T", "D", "S")


class Routes(NamedTuple):
    pair: Integers
    """Which of the pairs of ends that were asked for."""
    length_m: Floats
    steps: NDArray[np.int8]
    """[route, step]: an index into STEP_LETTERS."""
    surfaces: NDArray[np.int16]
    vertices_m: Floats
    """[route, vertex, xyz]: the start, each turn and the end, which is repeated to fill."""

    def take(self, which: Any) -> Self:
        """Some of the routes, by mask or index."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        columns: tuple[Any, ...] = self
        return type(self)(*(column.take(rows, axis=0) for column in columns))

    @property
    def departure(self) -> Any:
        return unit((self.vertices_m[:, 1] - self.vertices_m[:, 0]).T.copy())


class Arrivals(NamedTuple):
    """Routes with the field at their ends, relative to free space over the same length."""

    routes: Routes
    field: NDArray[np.complex128]
    direction: Floats


class Space:
    """A floor plan at one frequency."""

    def __init__(self, plan: FloorPlan, frequency_hz: float) -> None:
        self.plan, self.surfaces = plan, Surfaces(plan, frequency_hz)
        self.wavelength_m = float(wavelength_m(frequency_hz))
        air_db_per_km = plan.air_db_per_km
        if air_db_per_km is None:
            air_db_per_km = float(specific_attenuation_db_per_km(frequency_hz))
        self._air_db_per_m = air_db_per_km / 1000
        self.reach_m = self.wavelength_m / (4 * np.pi) * 10 ** (plan.max_loss_db / 20)
        """The free-space distance at which a path becomes too weak to keep."""
        walls = self.surfaces.walls
        columns = (walls.start, walls.along, walls.length_m, walls.bottom_m, walls.top_m)
        self._walls = np.ascontiguousarray(
            np.column_stack([*columns, self.surfaces.best_transmission()])
        )
        most = MAX_REFLECTIONS if plan.floor and plan.ceiling else 1
        self._room = (plan.height_m, -most if plan.floor else 0, most if plan.ceiling else 0)

    def routes(self, starts_m: Floats, ends_m: Floats, beams: Beams | None = None) -> Routes:
        """Every specular route in `beams`, or without them just the straight ones."""
        starts_m = np.array(np.broadcast_to(starts_m, ends_m.shape), order="C")
        ends_m = np.array(ends_m, order="C")
        reflections = self.plan.max_reflections if beams else 0
        limits = (reflections, self.plan.max_transmissions, self.reach_m)
        capacity = len(ends_m) * (256 if beams else 1)
        while True:
            out = Routes(
                np.empty(capacity, np.int64),
                np.empty(capacity),
                np.empty((capacity, MAX_STEPS), np.int8),
                np.empty((capacity, MAX_STEPS), np.int16),
                np.empty((capacity, VERTICES, 3)),
            )
            tables = (tuple(beams or direct_beam()), self._walls, self._room)
            found = search(starts_m, ends_m, *tables, *limits, tuple(out))
            if found <= capacity:
                columns: tuple[Any, ...] = out
                return Routes(*(column[:found] for column in columns))
            capacity = found

    def by_way_of(self, tx_m: Floats, turns_m: Floats, rx_m: Floats) -> tuple[Routes, Routes]:
        """The two straight legs of each open route from the TX through a turn to its receiver."""
        first = self.routes(tx_m, turns_m)
        second = self.routes(turns_m[first.pair], rx_m[first.pair])
        first = first.take(second.pair)
        crossed = np.count_nonzero(first.steps, axis=1) + np.count_nonzero(second.steps, axis=1)
        allowed = crossed <= self.plan.max_transmissions
        return first.take(allowed), second.take(allowed)

    def carry(self, routes: Routes, field: Any) -> Arrivals:
        """Take a field along each route, through its surfaces, trees and air."""
        # With the longest routes first, those still going at each step are one slice.
        order = np.argsort(-np.count_nonzero(routes.steps, axis=1).astype(np.int8), kind="stable")
        direction = routes.departure.take(order, axis=1)
        field = field.take(order, axis=1).astype(np.complex128)
        for steps, surfaces in zip(routes.steps.T, routes.surfaces.T, strict=True):
            going = np.count_nonzero(steps)
            if not going:
                break
            surface = surfaces[order[:going]].astype(np.int64)
            reflects = steps[order[:going]] == REFLECTION
            before, normal = direction[:, :going], self.surfaces.normal.take(surface, axis=1)
            cosine = dot(before, normal)
            after = before - 2 * reflects * cosine * normal
            te, tm = self.surfaces.coefficients(surface, abs(cosine), reflects)
            across = across_plane(before, normal)
            field[:, :going] = redirect(field[:, :going], (before, across), (after, across), te, tm)
            direction[:, :going] = after
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        field, direction = field.take(back, axis=1), direction.take(back, axis=1)
        loss_db = self._air_db_per_m * routes.length_m
        for tree in self.plan.tree:
            loss_db += tree.loss_db_per_m * _inside_m(tree, routes.vertices_m)
        return Arrivals(routes, field * 10 ** (-loss_db / 20), direction)


def joined_at_turn(first: Routes, second: Routes, step: int, receiver: Integers) -> Routes:
    """Straight legs, put end to end with a diffraction or a scattering between them."""
    before = np.count_nonzero(first.steps, axis=1)[:, None]
    after = np.count_nonzero(second.steps, axis=1)[:, None]
    place = np.arange(MAX_STEPS)
    crossing = first.steps[:, :1] | second.steps[:, :1]
    steps = np.where(place == before, step, crossing * (place <= before + after)).astype(np.int8)
    vertices_m = np.concatenate([first.vertices_m[:, :1], second.vertices_m[:, :-1]], axis=1)
    length_m = first.length_m + second.length_m
    return Routes(receiver, length_m, steps, np.zeros_like(first.surfaces), vertices_m)


def _inside_m(tree: Tree, vertices_m: Floats) -> Any:
    """How much of each route lies in a canopy."""
    start = np.moveaxis(vertices_m[:, :-1] - (*tree.centre_m, 0), 2, 0)
    span = np.moveaxis(np.diff(vertices_m, axis=1), 2, 0)
    # The tiny terms let level, upright and empty legs go through the same sums.
    level = span[0] ** 2 + span[1] ** 2 + 1e-30
    rise = np.where(span[2] == 0, 1e-30, span[2])
    nearest = -(start[0] * span[0] + start[1] * span[1]) / level
    miss = (start[0] + nearest * span[0]) ** 2 + (start[1] + nearest * span[1]) ** 2
    half = np.sqrt(np.maximum(tree.radius_m**2 - miss, 0) / level)
    bottom, top = (tree.bottom_m - start[2]) / rise, (tree.top_m - start[2]) / rise
    enter = np.maximum(np.maximum(nearest - half, np.minimum(bottom, top)), 0)
    leave = np.minimum(np.minimum(nearest + half, np.maximum(bottom, top)), 1)
    return (np.maximum(leave - enter, 0) * np.sqrt(dot(span, span))).sum(axis=1)
