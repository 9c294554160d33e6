"""Pools pointings into the cells of the spectra. Each cell stands for its strongest pointing."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.analysis.circle import Floats
from sounder_ctl.schema.rig import Rig
from sounder_ctl.station.overview import Pointings

_WIDEST_REACH_DEG = 8
_DELAY_ROWS = 100
_LEAST_DELAY_SPAN_NS = 50.0
_LEAST_SPAN_DB = 20.0

_Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Cells:
    x: Floats
    """An azimuth."""
    y: Floats
    levels_db: Floats
    """Minus infinity where there is only noise."""
    flagged: NDArray[np.bool_]
    ids: NDArray[np.int64]
    owners: _Rows
    """A raster, one column a degree: the nearest cell within half a beam, or -1."""
    y_span: tuple[float, float]

    def at(self, x: float, y: float) -> int | None:
        """The id of the record that is drawn at a point."""
        low, high = self.y_span
        if not low <= y < high:
            return None
        owner = self.owners[int((y - low) / (high - low) * len(self.owners)), math.floor(x) % 360]
        return None if owner < 0 else int(self.ids[owner])


@dataclass(frozen=True)
class Spectra:
    arrival: Cells
    departure: Cells
    delay: Cells
    pairs: Cells
    elevation: Cells
    span_db: tuple[float, float]
    untimed: int
    """Pointings that are left off the delay axis."""


def spectra_of(pointings: Pointings, rig: Rig) -> Spectra:
    tx_az, _, rx_az, rx_el = pointings.angles_deg.T
    tx_reach, rx_reach = (
        min(math.ceil(cart.horn.beamwidth_deg / 2), _WIDEST_REACH_DEG) for cart in (rig.tx, rig.rx)
    )
    # Weakest first, so that the last to land in a cell is its strongest.
    order = np.lexsort((pointings.flagged, pointings.levels_dbm))
    level = np.zeros(len(order))
    lowest = math.floor(rx_el.min(initial=90)) if len(order) else 0
    highest = math.ceil(rx_el.max(initial=lowest))
    elevations = (lowest - 2 * rx_reach, highest + 2 * rx_reach)
    heard = np.concatenate([pointings.levels_dbm, pointings.path_levels_dbm])
    heard = heard[np.isfinite(heard)]
    top_db = 5 * math.ceil(heard.max() / 5) if len(heard) else -60.0
    bottom_db = 5 * math.floor(heard.min(initial=top_db - _LEAST_SPAN_DB) / 5)
    timed = _pooled(pointings, order[pointings.timed[order]], rx_az, level, (0, 1), (rx_reach, 1))
    return Spectra(
        _pooled(pointings, order, rx_az, level, (0, 1), (rx_reach, 1)),
        _pooled(pointings, order, tx_az, level, (0, 1), (tx_reach, 1)),
        _by_delay(pointings, timed),
        _pooled(pointings, order, rx_az, tx_az, (0, 360), (rx_reach, tx_reach)),
        _pooled(pointings, order, rx_az, rx_el, elevations, (rx_reach, rx_reach)),
        (bottom_db, top_db),
        int((~pointings.timed).sum()),
    )


def _last_of_each(keys: _Rows) -> _Rows:
    """Where each key last occurs, in order of the keys."""
    last = np.full(keys.max(initial=-1) + 1, -1, np.intp)
    np.maximum.at(last, keys, np.arange(len(keys)))
    return last[last >= 0]


def _degrees(angles_deg: Floats, count: int = 360) -> _Rows:
    return np.asarray(np.rint(angles_deg).astype(np.intp) % count)


def _pooled(
    pointings: Pointings,
    order: _Rows,
    x: Floats,
    y: Floats,
    y_span: tuple[int, int],
    reach_deg: tuple[int, int],
) -> Cells:
    height = y_span[1] - y_span[0]
    across, up = _degrees(x[order]), _degrees(y[order] - y_span[0], height)
    # Finer than this, a scan's strong and weak rows would alternate as stripes.
    pool_deg = reach_deg[0] if pointings.scanned else 1
    kept = _last_of_each(up * 360 + across // pool_deg)
    rows, across, up, numbers = order[kept], across[kept], up[kept], np.arange(len(kept))
    owners = np.full((height, 360), -1, np.intp)
    steps = [range(-reach, reach) for reach in reach_deg]
    columns = {step: (across + step) % 360 for step in steps[0]}
    lines = {step: (up + step) % height * 360 for step in steps[1]}
    flat = owners.reshape(-1)
    for right, higher in sorted(product(*steps), key=lambda s: -math.hypot(s[0] + 0.5, s[1] + 0.5)):
        flat[lines[higher] + columns[right]] = numbers
    facts = (pointings.levels_dbm[rows], pointings.flagged[rows], pointings.ids[rows])
    return Cells(x[rows], y[rows], *facts, owners, y_span)


def _by_delay(pointings: Pointings, columns: Cells) -> Cells:
    """Each measured azimuth is noise from end to end, with its paths laid over it."""
    delays_ns, count = pointings.path_delays_ns, len(columns.x)
    span_ns = max(delays_ns.max(initial=0), _LEAST_DELAY_SPAN_NS)
    low_ns, high_ns = -0.06 * span_ns, 1.06 * span_ns
    order = np.argsort(pointings.path_levels_dbm)
    rows = pointings.path_rows[order]
    up = ((delays_ns[order] - low_ns) / (high_ns - low_ns) * _DELAY_ROWS).astype(np.intp)
    across = columns.owners[0, _degrees(pointings.angles_deg[rows, 2])]
    kept = np.sort(_last_of_each(up * count + across))
    # The spare column is for azimuths that no cell owns.
    grid = np.tile(np.append(np.arange(count), -1), (_DELAY_ROWS, 1))
    # Three rows thick, so that a path still shows in a small plot. The stronger wins.
    for step in (-1, 0, 1):
        np.maximum.at(grid, (up[kept] + step, across[kept]), count + np.arange(len(kept)))
    rows, paths = rows[kept], order[kept]
    return Cells(
        np.append(columns.x, pointings.angles_deg[rows, 2]),
        np.append(np.full(count, np.nan), delays_ns[paths]),
        np.append(np.full(count, -np.inf), pointings.path_levels_dbm[paths]),
        np.append(columns.flagged, pointings.flagged[rows]),
        np.append(columns.ids, pointings.ids[rows]),
        grid[:, columns.owners[0]],
        (low_ns, high_ns),
    )
