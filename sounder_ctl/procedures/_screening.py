"""How deep a screen sees, and the quickest one that sees as deep as is wanted.

A path is missed only if every row that passes near it misses it. Each row's chance follows from
the horns' patterns and the noncentral chi-squared law of a sum of records. A limit is the weakest
path that is found 99 times in 100 from the worst direction.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from sounder_ctl.correlator.detection import threshold_over_floor_db
from sounder_ctl.propagation.antenna import pattern_db
from sounder_ctl.schema.angles import End, Pointing
from sounder_ctl.schema.pdp import PdpShape, from_db, to_db
from sounder_ctl.schema.radio import MAX_AVERAGES, Horn
from sounder_ctl.schema.rig import GimbalTable, Rig

_MISSES = 0.01
_ALLOWANCE_DB = 1.0
"""For a pulse between two samples, and for one that is not an ideal triangle."""
_STRETCH_BEAMS = 1.2
_SLOWDOWNS = (1, 1.5, 2, 3, 4, 6, 8)
_CLOSEST_BEAMS, _WIDEST_BEAMS = 0.6, 2.0
_BANDS_BEAMS = (2.0, 1.4, 1.0, 0.7, 0.5)
_SNRS_DB = np.arange(-20.0, 40.0, 0.1)
_NEAR_LAYERS, _NEAR_ROWS = 3, 7


@dataclass(frozen=True)
class Dwell:
    """One way to cover the RX's circle."""

    shape: PdpShape
    floor_dbm: float
    row_s: float
    off_deg: tuple[float, ...]
    """At worst, how far in azimuth the RX is from a path during the nearest reading."""
    speed_deg_per_s: float | None = None


@dataclass(frozen=True)
class Lattice:
    """Rows of a screen. Each pair of tilts is a layer, and neighbouring layers are staggered."""

    tx_tilts_deg: tuple[float, ...]
    rx_tilts_deg: tuple[float, ...]
    azimuths: int

    def __len__(self) -> int:
        return len(self.tx_tilts_deg) * len(self.rx_tilts_deg) * self.azimuths

    def layers(self) -> Iterator[tuple[float, float, float]]:
        """Both tilts, and the shift of the TX's azimuths."""
        for (a, tx_deg), (b, rx_deg) in product(*map(enumerate, self.tilts_deg)):
            yield tx_deg, rx_deg, (a + b) % 2 * 180 / self.azimuths

    @property
    def tilts_deg(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self.tx_tilts_deg, self.rx_tilts_deg

    def rows(self, centre: Pointing, first_az_deg: float) -> list[Pointing]:
        """In order of the TX's azimuth, clockwise from `first_az_deg`, so that it turns once."""
        rows = [
            centre.tilted(End.TX, tx_deg)
            .tilted(End.RX, rx_deg)
            .turned(End.TX, round(shift_deg + 360 * n / self.azimuths, 1))
            for tx_deg, rx_deg, shift_deg in self.layers()
            for n in range(self.azimuths)
        ]
        return sorted(dict.fromkeys(rows), key=lambda row: (row.tx.az_deg - first_az_deg) % 360)


class Screening:
    """For paths at any azimuths, and within the given tilts of some pair's elevations."""

    def __init__(
        self,
        rig: Rig,
        tx_tilts_deg: Sequence[float],
        rx_tilts_deg: Sequence[float],
        beyond_deg: float = 0.0,
    ) -> None:
        self._rig, self._tilts_deg = rig, (tx_tilts_deg, rx_tilts_deg)
        self._horns = rig.tx.horn, rig.rx.horn
        self._gimbal = rig.rx.gimbal or GimbalTable(driver="")
        self._spans_deg = [
            (min(tilts) - beyond_deg, max(tilts) + beyond_deg) for tilts in self._tilts_deg
        ]

    def stretch_records(self, slowdown: float = 1.0) -> int:
        record_deg = self._gimbal.speed_deg_per_s / slowdown * self._rig.radio.record_s
        halves = round(_STRETCH_BEAMS * _width_deg(self._rig.rx.horn) / record_deg / 2)
        return 2 * min(max(halves, 1), MAX_AVERAGES // 2)

    def turning(self, shape: PdpShape, floor_dbm: float, max_records: int) -> list[Dwell]:
        """From the gimbal's usual speed down, as long as a capture holds a useful turn."""
        gimbal, record_s = self._gimbal, self._rig.radio.record_s
        dwells: list[Dwell] = []
        width_deg = _width_deg(self._rig.rx.horn)
        for slowdown in _SLOWDOWNS:
            records, speed = self.stretch_records(slowdown), gimbal.speed_deg_per_s / slowdown
            held_s = (max_records - records / 2) * record_s
            if dwells and gimbal.move_s(3 * width_deg, speed) > held_s:
                break
            turns = math.ceil(gimbal.move_s(360, speed) / max(held_s, record_s))
            row_s = turns * (gimbal.move_s(360 / turns, speed) + self._step_s(width_deg))
            off_deg = (np.arange(records) + 0.5 - records / 4) * speed * record_s
            dwells.append(
                Dwell(
                    replace(shape, averages=records),
                    floor_dbm,
                    row_s,
                    tuple(off_deg.tolist()),
                    None if slowdown == 1 else round(speed, 2),
                )
            )
        return dwells

    def stepping(self, shape: PdpShape, floor_dbm: float, step_deg: float) -> Dwell:
        each_s = self._step_s(step_deg) + shape.averages * self._rig.radio.record_s
        return Dwell(shape, floor_dbm, 360 / step_deg * each_s, (step_deg / 2,))

    def quickest(self, dwells: Sequence[Dwell], wanted_dbm: float) -> tuple[Lattice, Dwell]:
        """If none sees a path of `wanted_dbm`, the one that comes nearest."""
        width_deg = _width_deg(self._rig.tx.horn)
        fewest, most = (math.ceil(360 / (b * width_deg)) for b in (_WIDEST_BEAMS, _CLOSEST_BEAMS))
        choices = []
        for dwell, tx_deg, rx_deg in product(dwells, self._layerings(0), self._layerings(1)):
            low, high = fewest, most
            densest = Lattice(tx_deg, rx_deg, most)
            if not self._finds(densest, dwell, wanted_dbm):
                choices.append((self.limit_dbm(densest, dwell), 0.0, densest, dwell))
                continue
            while low < high:
                middle = (low + high) // 2
                enough = self._finds(Lattice(tx_deg, rx_deg, middle), dwell, wanted_dbm)
                low, high = (low, middle) if enough else (middle + 1, high)
            lattice = Lattice(tx_deg, rx_deg, high)
            choices.append((-math.inf, len(lattice) * dwell.row_s, lattice, dwell))
        return min(choices, key=lambda choice: choice[:2])[2:]

    def limit_dbm(self, lattice: Lattice, dwell: Dwell) -> float:
        return dwell.floor_dbm + _needed_snr_db(self._gains_db(lattice, dwell), dwell.shape)

    def grid_limit_dbm(self, shape: PdpShape, floor_dbm: float, step_deg: float) -> float:
        """Of careful looks on the stepped grid, for a path midway between them on every axis."""
        gain_db, looks = 0.0, 4
        for horn, tilts in zip(self._horns, self._tilts_deg, strict=True):
            gap_deg = min(float(np.diff(sorted(tilts)).max(initial=0.0)), _width_deg(horn))
            gain_db += float(pattern_db(horn, step_deg / 2, gap_deg / 2))
            looks *= 2 if gap_deg else 1
        return floor_dbm + _needed_snr_db(np.full((1, looks), gain_db), shape)

    def _finds(self, lattice: Lattice, dwell: Dwell, level_dbm: float) -> bool:
        snrs_db = level_dbm - dwell.floor_dbm + self._gains_db(lattice, dwell)
        return _worst_miss(snrs_db, dwell.shape) <= _MISSES

    def _gains_db(self, lattice: Lattice, dwell: Dwell) -> Any:
        """Shaped (directions, rows). The lowest layers stand for the rest."""
        tx_tilts, rx_tilts = (tilts[:_NEAR_LAYERS] for tilts in lattice.tilts_deg)
        near = Lattice(tx_tilts, rx_tilts, lattice.azimuths)
        tx_deg, rx_deg, shift_deg = np.array(list(near.layers())).T
        tx_els, rx_els = (
            np.linspace(low, low + (high - low) * len(some) / len(tilts), 4 * len(some) + 1)
            for (low, high), some, tilts in zip(
                self._spans_deg, near.tilts_deg, lattice.tilts_deg, strict=True
            )
        )
        apart_deg, count = 360 / lattice.azimuths, min(lattice.azimuths, _NEAR_ROWS)
        rows_deg = shift_deg[:, None] + apart_deg * (np.arange(count) - count // 2)
        right_deg = np.linspace(0, apart_deg / 2, 5)[:, None, None, None] - rows_deg
        tx_db = pattern_db(self._horns[0], right_deg, (tx_els[:, None] - tx_deg)[..., None])
        up_deg = (rx_els[:, None] - rx_deg)[..., None]
        rx_db = to_db(from_db(pattern_db(self._horns[1], np.array(dwell.off_deg), up_deg)).mean(2))
        return (tx_db[:, :, None] + rx_db[..., None]).reshape(-1, rows_deg.size)

    def _layerings(self, end: int) -> list[tuple[float, ...]]:
        """Tilts at the middles of equal bands, from few bands to many."""
        low, high = self._spans_deg[end]
        beams = (high - low) / _width_deg(self._horns[end])
        counts = {max(math.ceil(beams / each), 1) for each in _BANDS_BEAMS}
        return [
            tuple(round(low + (high - low) * (n + 0.5) / count, 1) for n in range(count))
            for count in sorted(counts)
        ]

    def _step_s(self, step_deg: float) -> float:
        return self._gimbal.move_s(step_deg) + self._gimbal.settle_s


def _width_deg(horn: Horn) -> float:
    return min(horn.beamwidth_deg, 60.0)


def _needed_snr_db(gains_db: Any, shape: PdpShape) -> float:
    low_db, high_db = -30.0, 130.0
    while high_db - low_db > 0.02:
        middle_db = (low_db + high_db) / 2
        enough = _worst_miss(middle_db + gains_db, shape) <= _MISSES
        low_db, high_db = (low_db, middle_db) if enough else (middle_db, high_db)
    return high_db


def _worst_miss(snrs_db: Any, shape: PdpShape) -> float:
    logs = np.interp(snrs_db - _ALLOWANCE_DB, _SNRS_DB, _log_misses(shape), left=0.0)
    return math.exp(logs.sum(axis=1).max())


@lru_cache(maxsize=64)
def _log_misses(shape: PdpShape) -> Any:
    """The chance that a path stays under the threshold, against its SNR in one record."""
    from scipy.special import chndtr

    freedom = 2 * shape.averages
    threshold = freedom * from_db(threshold_over_floor_db(shape))
    # Far past the threshold the answer is zero, and slow to compute.
    energy = np.minimum(freedom * from_db(_SNRS_DB), 20 * threshold)
    return np.log(np.maximum(chndtr(threshold, freedom, energy), 1e-30))
