"""A run's pointings and paths as arrays, kept up with the run cheaply while it grows."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.analysis.circle import Floats, after_widest_gap
from sounder_ctl.analysis.timing import DriftTrack
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.storage.rows import pointing_row
from sounder_ctl.storage.run import Run

_TIERS = {Role.PROCEDURE: 2, Role.SCREEN: 2, Role.SEARCH: 1}
_TIMEKEEPERS = (Role.REFERENCE, Role.CHECK, Role.TIMING)


@dataclass(frozen=True)
class Pointings:
    """The standing records of one channel. Levels are in dBm, and minus infinity for noise."""

    ids: NDArray[np.int64]
    angles_deg: Floats
    """A row for each: TX azimuth and elevation, then the RX's."""
    levels_dbm: Floats
    flagged: NDArray[np.bool_]
    timed: NDArray[np.bool_]
    """Which share the delay axis. Only their paths are listed."""
    path_rows: NDArray[np.intp]
    path_delays_ns: Floats
    """After the first arrival, with the clocks' drift taken off."""
    path_levels_dbm: Floats
    scanned: bool
    """Some were taken on the move, so their RX azimuths lie on no grid."""


class Overview:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.channels: list[str] = []
        """Each site, polarization or bench arrangement, in words."""
        self.latest_channel = 0
        self._records: list[Record] = []
        self._rows: dict[int, int] = {}
        self._table, self._paths = array("d"), array("d")
        self._flagged, self._standing = array("b"), array("b")
        self._shifts_ns, self._groups = array("d"), array("q")
        self._track = DriftTrack([], [])
        self._other_entries, self._scanned = 0, False

    def take_in(self, new: Sequence[Record]) -> None:
        """Call this with what each `Run.refresh` returns."""
        run = self._run
        for record in new:
            if (row := self._rows.get(record.supersedes or 0)) is not None:
                self._standing[row] = run.is_accepted(self._records[row])
            if record.role in _TIERS and run.is_accepted(record):
                self._add(record)
        if (others := run.last_entry - len(run.records)) != self._other_entries:
            self._other_entries = others
            self._flagged = array("b", [bool(run.flags(record)) for record in self._records])
        if any(record.role in _TIMEKEEPERS for record in new):
            self._track = DriftTrack(run.accepted(*Role), run.setups)
            self._shifts_ns, self._groups = array("d"), array("q")
        if unplaced := self._records[len(self._groups) :]:
            self._shifts_ns.extend(self._track.shifts_ns(unplaced).tolist())
            # An epoch with no visit has a delay axis of its own.
            self._groups.extend(self._track.group(r) or -1 - r.epoch for r in unplaced)

    def pointings(self, channel: int) -> Pointings:
        """The procedure's own and screened pointings; until there are any, the search's."""
        table = np.array(self._table).reshape(-1, 8)
        tiers = table[:, 2] * (table[:, 1] == channel) * np.array(self._standing)
        chosen = tiers == max(tiers.max(initial=0), 1)
        groups, timed = np.array(self._groups), chosen
        if chosen.any():
            names, counts = np.unique(groups[chosen], return_counts=True)
            timed = chosen & (groups == names[counts.argmax()])
        paths = np.array(self._paths).reshape(-1, 3)
        paths = paths[timed[paths[:, 0].astype(np.intp)]]
        rows = paths[:, 0].astype(np.intp)
        delays_ns = paths[:, 1] - np.array(self._shifts_ns)[rows]
        if len(rows):
            period_ns = self._records[rows[0]].shape.period_ns
            delays_ns %= period_ns
            delays_ns = (delays_ns - after_widest_gap(delays_ns, period_ns)) % period_ns
        return Pointings(
            table[chosen, 0].astype(np.int64),
            table[chosen, 4:],
            table[chosen, 3],
            np.array(self._flagged, bool)[chosen],
            timed[chosen],
            np.cumsum(chosen)[rows] - 1,
            delays_ns,
            paths[:, 2],
            self._scanned,
        )

    def _add(self, record: Record) -> None:
        run, row = self._run, len(self._records)
        name = _channel_name(run.setups[record.setup])
        if name not in self.channels:
            self.channels.append(name)
        self.latest_channel = self.channels.index(name)
        reading = run.reading(record)
        self._scanned |= record.role is Role.SCREEN
        self._rows[record.id] = row
        self._records.append(record)
        self._table.extend((record.id, self.latest_channel, _TIERS[record.role], reading.power_dbm))
        self._table.extend(pointing_row(record.pointing))
        self._flagged.append(bool(run.flags(record)))
        self._standing.append(True)
        for path in reading.paths:
            self._paths.extend((row, path.delay_ns, path.power_db))


def _channel_name(setup: Setup) -> str:
    words = [setup.site or setup.place, setup.polarization, setup.sample]
    if setup.place != "site" and setup.distance_m:
        words.append(f"{setup.distance_m:g} m")
    if setup.shift_mm:
        words.append(f"{setup.shift_mm:.2g} mm aside")
    if setup.place == "arc":
        words.append(f"{setup.incidence_deg or 0:g}° to {setup.observation_deg or 0:g}°")
    return ", ".join(filter(None, words))
