"""A delay axis for profiles that no visit tracks, as in imported runs: match overlapping beams."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.analysis.looks import Mask, aims_of
from sounder_ctl.analysis.response import Response
from sounder_ctl.analysis.timing import best_shift_ns, real_peaks
from sounder_ctl.schema.pdp import Peak
from sounder_ctl.schema.record import Record

_MAX_ANCHORS, _MAX_PARENTS = 256, 32
# How far a path may lie off the axis of the pointing that shows it best, in beamwidths.
_OFF_AXIS_BEAMS = 0.7
_MAIN_LOBES_DB = 10.0
_SAME_ANGLE_DEG = 1.0


def shifts_by_overlap_ns(
    records: Sequence[Record], offset_db: Floats, shifts_ns: Floats, known: Mask, response: Response
) -> Floats:
    """Correct `shifts_ns` where it is not `known`, from the strongest profile down.

    A profile that may hold a stronger one's path, through the beams' overlap or a sidelobe, is
    moved to match it. Any other takes the correction of the nearest placed profile of its sweep.
    """
    alignment = _Alignment(records, offset_db, shifts_ns, known.copy(), response)
    order = np.argsort(-alignment.level_db, kind="stable").tolist()
    # The strongest path goes first, since it ties the sweeps to each other.
    doubtful = [number for number in order if not alignment.place(number, only_if_sure=True)]
    for number in doubtful:
        alignment.place(number, only_if_sure=False)
    return alignment.shifts_ns


class _Alignment:
    def __init__(
        self,
        records: Sequence[Record],
        offset_db: Floats,
        shifts_ns: Floats,
        placed: Mask,
        response: Response,
    ) -> None:
        self.shifts_ns, self._given_ns, self._placed = shifts_ns.copy(), shifts_ns, placed
        self._records, self._response, self._aims = records, response, aims_of(records)
        self._peaks = [
            [Peak(peak.delay_ns, peak.power_db + offset) for peak in real_peaks(record)]
            for record, offset in zip(records, offset_db, strict=True)
        ]
        self.level_db = np.array([each[0].power_db if each else -np.inf for each in self._peaks])
        self._epochs = np.array([record.epoch for record in records])
        self._anchors = np.empty(0, np.intp)

    def place(self, number: int, only_if_sure: bool) -> bool:
        if not self._peaks[number]:
            if not (only_if_sure or self._placed[number]):
                self.shifts_ns[number] = self._usual_ns(number)
            return bool(self._placed[number])
        if not self._placed[number] and self._placed.any():
            usual_ns = self._usual_ns(number)
            matched_ns = self._matched_ns(number, usual_ns, only_if_sure)
            if matched_ns is None and only_if_sure:
                return False
            self.shifts_ns[number] = usual_ns if matched_ns is None else matched_ns
        self._placed[number] = True
        strongest = np.append(self._anchors, number)
        self._anchors = strongest[np.argsort(-self.level_db[strongest])[:_MAX_ANCHORS]]
        return True

    def _usual_ns(self, number: int) -> float:
        mates = np.flatnonzero(self._placed & (self._epochs == self._epochs[number]))
        if not len(mates):
            return float(self._given_ns[number])
        moved = np.abs(self._aims[mates] - self._aims[number]) > _SAME_ANGLE_DEG
        other_sweep = moved[:, 1] | moved[:, 3] | (moved[:, 0] & moved[:, 2])
        apart = np.abs(mates - number) + other_sweep * len(self._records)
        mate = mates[apart.argmin()]
        return float(self._given_ns[number] + self.shifts_ns[mate] - self._given_ns[mate])

    def _matched_ns(self, number: int, usual_ns: float, only_if_sure: bool) -> float | None:
        """Any match near the usual shift counts before the likeliest parent's, however far."""
        anchors, peaks, record = self._anchors, self._peaks[number], self._records[number]
        coupling_db = sum(
            beam.envelope_db(
                beam.beams_away(self._aims[anchors, end], self._aims[number, end]) - _OFF_AXIS_BEAMS
            )
            for beam, end in self._response.ends
        ) + np.zeros(len(anchors))
        leak_db = self.level_db[anchors] + coupling_db
        possible = np.count_nonzero(leak_db >= self.level_db[number])
        likeliest = np.argsort(-leak_db)[: min(possible, _MAX_PARENTS)]
        templates = [
            [Peak(p.delay_ns - self.shifts_ns[parent], p.power_db) for p in self._peaks[parent]]
            for parent in anchors[likeliest]
        ]
        for peak, template in product(peaks, templates):
            for other in template:
                change_ns = wrapped(
                    peak.delay_ns - other.delay_ns - usual_ns, record.shape.period_ns
                )
                if abs(change_ns) <= record.shape.resolution_ns:
                    return float(usual_ns + change_ns)
        if not templates or (only_if_sure and coupling_db[likeliest[0]] < -_MAIN_LOBES_DB):
            return None
        drop_db = templates[0][0].power_db - peaks[0].power_db
        raised = [Peak(peak.delay_ns, peak.power_db + drop_db) for peak in peaks]
        return best_shift_ns(raised, templates[0], record)
