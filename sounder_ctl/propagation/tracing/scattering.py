"""One diffuse bounce, from patches of every surface whose material scatters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.materials import scattered_gain, scattering_lobe
from sounder_ctl.propagation.path_set import Floats, Integers
from sounder_ctl.propagation.tracing.routes import SCATTERING, Arrivals, Space, joined_at_turn
from sounder_ctl.propagation.tracing.vectors import cross, dot, polarization_axes

MAX_TILES = 200_000


class Tiles:
    """The patches that one transmitter lights. Each has its own phase, fixed by the seed."""

    def __init__(self, space: Space, tx_m: Floats, seed: int) -> None:
        self._space, self._tx_m = space, tx_m
        table = np.concatenate([np.empty((0, 5)), *_tiles(space)])
        phases = np.exp(2j * np.pi * np.random.default_rng([seed, 3]).random(len(table)))
        lit = space.routes(tx_m, table[:, :3]).pair
        self._centre_m, self._area_m2 = table[lit, :3], table[lit, 3]
        self._surface, self._phase = table[lit, 4].astype(np.int64), phases[lit]

    def __len__(self) -> int:
        return len(self._surface)

    def arrivals(self, receivers_m: Floats) -> Arrivals:
        space = self._space
        normal = space.surfaces.normal[:, self._surface]
        to_tx = (self._tx_m - self._centre_m).T
        to_rx = receivers_m.T[:, :, None] - self._centre_m.T[:, None]
        receiver, tile = np.nonzero(dot(to_tx, normal) * dot(to_rx, normal) > 0)
        first, second = space.by_way_of(self._tx_m, self._centre_m[tile], receivers_m[receiver])
        receiver, tile = receiver[first.pair], tile[first.pair]
        routes = joined_at_turn(first, second, SCATTERING, receiver)

        gain = self._gain(tile, first.departure, second.departure, first.length_m, second.length_m)
        over_free_space = np.sqrt(gain) * 4 * np.pi * routes.length_m / space.wavelength_m
        # A patch keeps the polarization: what reaches it co-polarized leaves co-polarized.
        incident, _ = polarization_axes(first.departure, space.plan.polarization)
        leaving, _ = polarization_axes(second.departure, space.plan.polarization)
        amplitude = dot(space.carry(first, incident).field, incident) * self._phase[tile]
        _, field, direction = space.carry(second, leaving * amplitude * over_free_space)
        return Arrivals(routes, field, direction)

    def _gain(self, tile: Integers, before: Any, after: Any, tx_m: Floats, rx_m: Floats) -> Any:
        """The geometric mean of the directive model run both ways; alone it is not reciprocal."""
        surfaces, surface, area_m2 = self._space.surfaces, self._surface[tile], self._area_m2[tile]
        normal = surfaces.normal[:, surface]
        from_specular = dot(before - 2 * dot(before, normal) * normal, after)
        from_source = -dot(before, after)
        # Close to a patch, the far-field law would have it catch more than half of what is sent.
        tx_m, rx_m = (np.maximum(m, np.sqrt(area_m2 / (2 * np.pi))) for m in (tx_m, rx_m))
        kinds = list(dict.fromkeys(surfaces.materials))
        kind_of = np.array([kinds.index(kind) for kind in surfaces.materials])[surface]
        product = np.ones(len(tile))
        for cosine in (abs(dot(before, normal)), abs(dot(after, normal))):
            lobe = np.empty(len(tile))
            for number, kind in enumerate(kinds):
                these = kind_of == number
                lobe[these] = scattering_lobe(
                    cosine[these],
                    from_specular[these],
                    from_source[these],
                    exponent=kind.lobe_exponent,
                    back_exponent=kind.back_lobe_exponent,
                    forward_share=kind.forward_share,
                )
            (te, tm), _ = surfaces.smooth(surface, cosine)
            diffuse = surfaces.scattering[surface] * np.sqrt((abs(te) ** 2 + abs(tm) ** 2) / 2)
            product *= scattered_gain(
                diffuse, area_m2, cosine, lobe, tx_m, rx_m, surfaces.frequency_hz
            )
        return np.sqrt(product)


def _tiles(space: Space) -> Iterator[Floats]:
    """Rows of centre (3), area and surface."""
    total = 0
    for surface in np.flatnonzero(space.surfaces.scattering):
        corner, *sides = (np.array(x, dtype=np.float64) for x in _rectangle(space, int(surface)))
        counts = [max(1, int(np.ceil(np.linalg.norm(side) / space.plan.tile_m))) for side in sides]
        count = counts[0] * counts[1]
        total += count
        if total > MAX_TILES:
            raise InputError(
                f"[floor_plan]: the surfaces that scatter make more than {MAX_TILES:,} patches. "
                "Raise tile_m, or give each wall that scatters in the open air a top_m."
            )
        across, up = np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts))
        centres_m = corner + np.outer(across, sides[0]) + np.outer(up, sides[1])
        area_m2 = np.linalg.norm(cross(*sides)) / count
        yield np.column_stack([centres_m, np.full((count, 2), (area_m2, surface))])


def _rectangle(space: Space, surface: int) -> tuple[Any, Any, Any]:
    """A surface's corner and two sides. The floor and ceiling scatter within the plan's bounds."""
    walls = space.surfaces.walls
    if surface < len(walls):
        bottom_m, top_m = walls.bottom_m[surface], walls.top_m[surface]
        span_m = walls.end[surface] - walls.start[surface]
        return (*walls.start[surface], bottom_m), (*span_m, 0), (0, 0, top_m - bottom_m)
    west, south, east, north = space.plan.bounds_m
    z = 0.0 if surface == len(walls) else space.plan.height_m
    return (west, south, z), (east - west, 0, 0), (0, north - south, 0)
