"""Receivers all over a floor plan: a map of them, or one that suits a site."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator as Random
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.path_set import Floats, Integers
from sounder_ctl.propagation.tracing.plan import FloorPlan
from sounder_ctl.propagation.tracing.surfaces import Walls
from sounder_ctl.propagation.tracing.tracer import MAX_RECEIVERS, Tracer

_TRIES = 2000
_CLEARANCE_M = 0.2


@dataclass(frozen=True)
class Coverage:
    """One entry for each receiver, row by row from the south-west. No path is an infinite loss."""

    shape: tuple[int, int]
    positions_m: Floats
    path_loss_db: Floats
    delay_spread_ns: Floats
    path_counts: Integers
    line_of_sight: NDArray[np.bool_]


def map_coverage(
    plan: FloorPlan,
    frequency_hz: float,
    receivers: int,
    seed: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Coverage:
    """About `receivers` on a grid over the plan, at its receiver's height."""
    if not 1 <= receivers <= MAX_RECEIVERS:
        raise InputError(f"A map takes 1 to {MAX_RECEIVERS:,} receivers, not {receivers:,}.")
    west, south, east, north = plan.bounds_m
    columns = int(
        np.clip(round(np.sqrt(receivers * (east - west) / (north - south))), 1, receivers)
    )
    rows = receivers // columns
    x, y = np.meshgrid(
        west + (east - west) * (np.arange(columns) + 0.5) / columns,
        south + (north - south) * (np.arange(rows) + 0.5) / rows,
    )
    positions_m = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, plan.rx_position_m[2])])
    blocks, done = [], 0
    for traced in Tracer(plan, frequency_hz, seed).trace_many(positions_m):
        paths = traced.paths
        sums = (paths.path_loss_db(), paths.delay_spread_ns(), paths.path_counts())
        blocks.append((*sums, traced.line_of_sight()))
        done += paths.count
        progress(done, len(positions_m))
    return Coverage((rows, columns), positions_m, *map(np.concatenate, zip(*blocks, strict=True)))


def place_receiver(
    plan: FloorPlan, distance_m: float | None, line_of_sight: bool | None, random: Random
) -> tuple[float, float, float]:
    """The plan's receiver if it suits the site, or else a random place at its height that does."""
    tx_m, own_m = np.array(plan.tx_position_m), np.array(plan.rx_position_m)
    west, south, east, north = plan.bounds_m
    if distance_m is None:
        places_m = random.uniform((west, south), (east, north), (_TRIES, 2))
    else:
        level_m2 = distance_m**2 - (tx_m[2] - own_m[2]) ** 2
        bearing = random.uniform(0, 2 * np.pi, _TRIES if level_m2 >= 0 else 0)
        places_m = tx_m[:2] + np.sqrt(abs(level_m2)) * np.c_[np.sin(bearing), np.cos(bearing)]
    walls = Walls(plan)
    along_m, off_m = walls.locate(places_m)
    clear = np.hypot(along_m - along_m.clip(0, walls.length_m), off_m) > _CLEARANCE_M
    within = (places_m > (west, south)) & (places_m < (east, north))
    places_m = places_m[clear.all(axis=1) & (within.all(axis=1) | (not plan.wall))]
    # A closed run of walls is most often a building or a pillar, so its inside comes last.
    places_m = places_m[np.argsort(_shut_off(plan, walls, places_m), kind="stable")]
    candidates_m = np.column_stack([places_m, np.full(len(places_m), own_m[2])])
    if distance_m is None or abs(np.linalg.norm(own_m - tx_m) - distance_m) < 0.01:
        candidates_m = np.vstack([own_m, candidates_m])
    suits = np.ones(len(candidates_m), dtype=bool)
    if line_of_sight is not None:
        crosses, z = _crossings(walls, tx_m, candidates_m)
        suits = (crosses & (z >= walls.bottom_m) & (z <= walls.top_m)).any(axis=1) != line_of_sight
    if not suits.any():
        view = {None: "", True: " in sight of it", False: " out of sight of it"}[line_of_sight]
        away = "away" if distance_m is None else f"{distance_m:g} m"
        raise InputError(
            f"[floor_plan]: no place on the plan is {away} from the transmitter{view}. "
            "Change the site's distance, give its positions, or use a [model] scene."
        )
    x, y, z = candidates_m[suits.argmax()].tolist()
    return x, y, z


def _shut_off(plan: FloorPlan, walls: Walls, places_m: Floats) -> Any:
    """Whether a closed run of walls parts each place from the transmitter."""
    level_m = np.column_stack([places_m, np.zeros(len(places_m))])
    crosses, _ = _crossings(walls, np.array(plan.tx_position_m), level_m)
    closed = [number for number, wall in enumerate(plan.wall) if wall.closed]
    return (crosses.astype(int) @ np.equal.outer(walls.table, closed) % 2).any(axis=1)


def _crossings(walls: Walls, tx_m: Floats, places_m: Floats) -> tuple[Any, Any]:
    """[place, wall]: whether the line from the TX crosses the wall in plan, and at what height."""
    (tx_along_m,), (tx_off_m,) = walls.locate(tx_m[None])
    along_m, off_m = walls.locate(places_m)
    crosses = tx_off_m * off_m < 0
    share = tx_off_m / np.where(crosses, tx_off_m - off_m, 1)
    at_m = tx_along_m + share * (along_m - tx_along_m)
    z = tx_m[2] + share * (places_m[:, 2:] - tx_m[2])
    return crosses & (at_m >= 0) & (at_m <= walls.length_m), z
