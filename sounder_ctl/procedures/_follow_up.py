"""From what a screen saw to the pointings of the stepped grid that are worth a careful look."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.analysis.looks import aims_of
from sounder_ctl.analysis.response import Response
from sounder_ctl.propagation.antenna import GAUSSIAN_DB, relative_gain_db
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.pdp import PdpShape, from_db, to_db
from sounder_ctl.schema.plan import Reading
from sounder_ctl.schema.record import Role
from sounder_ctl.schema.rig import Rig

MAX_SOURCES = 300

_PATTERN_MARGIN_DB = 4.0
# In beamwidths: the readings that place a source; and how far one may be misplaced.
_FIT_BEAMS, _REACH_BEAMS, _SLACK_BEAMS, _COARSE_SLACK_BEAMS = 1.6, 1.0, 0.15, 0.6
_FIT_DB = 20.0
_AROUND_DB = 13.0
"""A source is looked at wherever it is this close to its best pointing."""
_UNDER_THRESHOLD_DB = 6.0
_MOST_ON_A_RIDGE = 4
"""A path outside the swept elevations shows through one horn's floor at every azimuth."""


@dataclass(frozen=True)
class Source:
    """A path, roughly. `angles` are the TX's azimuth and elevation, then the RX's."""

    delay_ns: float
    level_dbm: float
    angles: Floats


class FollowUp:
    """The grid is every pair of one of `tx_aims` and one of `rx_aims`."""

    def __init__(
        self, rig: Rig, shape: PdpShape, tx_aims: Sequence[Aim], rx_aims: Sequence[Aim]
    ) -> None:
        self._response = Response(rig, shape, _PATTERN_MARGIN_DB)
        self._aims = tx_aims, rx_aims
        self._grids = [np.array([(a.az_deg, a.el_deg) for a in aims]) for aims in self._aims]
        self._sightings = np.zeros((0, 9))
        self._asked: set[Pointing] = set()
        self.sources: list[Source] = []

    def take_in(self, readings: Sequence[Reading]) -> None:
        rows = []
        for reading in readings:
            if (record := reading.record) and (paths := reading.paths):
                aims, coarse = aims_of([record])[0], record.role is Role.SCREEN
                limit_dbm = record.detection.threshold_db + reading.offset_db
                rows += [
                    (*aims, p.delay_ns - reading.shift_ns, p.power_db, limit_dbm, coarse, record.id)
                    for p in paths
                ]
        self._sightings = np.vstack([self._sightings, np.reshape(rows, (-1, 9))])

    def next_pointings(self, threshold_dbm: float, within_db: float) -> list[Pointing]:
        """Those not yet asked for: round each source, and all within `within_db` of the total."""
        self.sources = self._sources()
        total_dbm = float(to_db(sum(from_db(source.level_dbm) for source in self.sources)))
        wanted = dict.fromkeys(
            pointing
            for source in self.sources
            for pointing in self._around(source, threshold_dbm, total_dbm - within_db)
        )
        fresh = [pointing for pointing in wanted if pointing not in self._asked]
        self._asked.update(fresh)
        return fresh

    def _sources(self) -> list[Source]:
        """Place the strongest sighting that those placed so far cannot have caused, and repeat."""
        _, level_dbm, limit_dbm, coarse, _ = self._sightings[:, 4:].T
        amplitude = 10 ** (level_dbm / 20)
        # Noise rides on the leakage, and can lift it over the threshold.
        spare = 0.7 * np.minimum(10 ** (limit_dbm / 20), amplitude)
        rank, leaked = level_dbm - 3 * coarse, np.zeros(len(amplitude))
        untried, sources = np.ones(len(amplitude), bool), list[Source]()
        while len(sources) < MAX_SOURCES and (left := untried & (amplitude - leaked > spare)).any():
            seed = int(np.where(left, rank, -np.inf).argmax())
            untried[seed] = False
            if not self._is_on_a_ridge(seed, sources):
                sources.append(self._placed(seed, left))
                leaked += self._leakage(sources[-1])
        return sources

    def _placed(self, seed: int, unexplained: Any) -> Source:
        """A Gaussian beam is a parabola in decibels, so with its width known the fit is linear."""
        aims, (delay_ns, level_dbm, limit_dbm, coarse, look) = np.split(self._sightings.T, [4])
        start, lags = aims[:, seed], self._lags(delay_ns, delay_ns[seed])
        widths_deg = np.repeat([beam.width_deg for beam, _ in self._response.ends], 2)
        widths_deg[::2] /= np.maximum(np.cos(np.radians(start[1::2])), 0.1)
        beams = wrapped(aims.T - start, 360.0) / widths_deg
        near = unexplained & (lags <= 1) & (np.abs(beams).max(axis=1) <= _FIT_BEAMS)
        near = np.flatnonzero(near & (level_dbm > level_dbm[seed] - _FIT_DB))
        near = near[np.argsort(lags[near], kind="stable")]
        near = near[np.unique(look[near], return_index=True)[1]]
        depth_db = np.maximum(level_dbm[seed] - level_dbm[near], 0.0)
        error_db = 0.5 + 0.05 * depth_db + coarse[near] * (1.5 + 0.3 * depth_db)
        error_db += from_db((limit_dbm - level_dbm)[near] / 2)
        terms = np.column_stack([np.ones(len(near)), 2 * GAUSSIAN_DB * beams[near]])
        heights_db = level_dbm[near] + GAUSSIAN_DB * (beams[near] ** 2).sum(axis=1)
        weighted = terms.T / error_db**2
        pull = np.diag([0.0, *[1 / 0.5**2] * 4])
        offsets = np.linalg.solve(weighted @ terms + pull, weighted @ heights_db)[1:]
        offsets = offsets.clip(-_REACH_BEAMS, _REACH_BEAMS)
        peaks_dbm = level_dbm[near] + GAUSSIAN_DB * ((beams[near] - offsets) ** 2).sum(axis=1)
        peak_dbm = max(np.average(peaks_dbm, weights=error_db**-2), level_dbm[seed])
        return Source(float(delay_ns[seed]), float(peak_dbm), start + offsets * widths_deg)

    def _leakage(self, source: Source) -> Floats:
        """The most amplitude that the source can give each sighting."""
        amounts = np.zeros(len(self._sightings))
        same = self._lags(self._sightings[:, 4], source.delay_ns) <= 1
        rows = self._sightings[same]
        slack = _SLACK_BEAMS + _COARSE_SLACK_BEAMS * rows[:, 7]
        gain_db = sum(
            beam.envelope_db(beam.beams_away(rows[:, end], source.angles[end]) - slack)
            for beam, end in self._response.ends
        )
        amounts[same] = 10 ** ((source.level_dbm + gain_db) / 20)
        return amounts

    def _is_on_a_ridge(self, seed: int, sources: Sequence[Source]) -> bool:
        row = self._sightings[seed]
        alike = [each.angles for each in sources if self._lags(each.delay_ns, row[4]) <= 1]
        return len(alike) >= _MOST_ON_A_RIDGE and any(
            (beam.beams_away(np.array(alike)[:, end], row[end]) <= 1.5).sum() >= _MOST_ON_A_RIDGE
            for beam, end in self._response.ends
        )

    def _around(self, source: Source, threshold_dbm: float, enough_dbm: float) -> list[Pointing]:
        tx_db, rx_db = (
            relative_gain_db(beam.horn, *grid.T, *source.angles[end]).round(2)
            for (beam, end), grid in zip(self._response.ends, self._grids, strict=True)
        )
        tx, rx = int(tx_db.argmax()), int(rx_db.argmax())
        best_dbm = source.level_dbm + tx_db[tx] + rx_db[rx]
        least_dbm = max(min(best_dbm - _AROUND_DB, enough_dbm), threshold_dbm - _UNDER_THRESHOLD_DB)
        pairs = np.argwhere(source.level_dbm + tx_db[:, None] + rx_db >= least_dbm).tolist()
        pairs += [[each, rx] for each in _with_neighbours(self._grids[0], tx_db)]
        pairs += [[tx, each] for each in _with_neighbours(self._grids[1], rx_db)]
        return [Pointing(self._aims[0][a], self._aims[1][b]) for a, b in pairs]

    def _lags(self, delay_ns: Any, from_ns: float) -> Any:
        """In resolutions, the shorter way round."""
        shape = self._response.shape
        return np.abs(wrapped(delay_ns - from_ns, shape.period_ns)) / shape.resolution_ns


def _with_neighbours(grid: Floats, gain_db: Floats) -> list[int]:
    """One end's best aim, and the next best along each axis, without which no angle is known."""
    best = int(gain_db.argmax())
    lines = (np.flatnonzero(grid[:, axis] == grid[best, axis]) for axis in (0, 1))
    return [int(n) for line in lines for n in line[np.argsort(-gain_db[line], kind="stable")[:2]]]
