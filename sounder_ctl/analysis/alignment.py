"""A delay axis for profiles that no visit tracks, as in imported runs: match overlapping beams."""

from collections.abc import Sequence

import numpy as np

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.analysis.looks import Mask
from sounder_ctl.analysis.response import Response
from sounder_ctl.analysis.timing import best_shift_ns, real_peaks
from sounder_ctl.schema.pdp import Peak
from sounder_ctl.schema.record import Record

_MAX_ANCHORS = 256


def shifts_by_overlap_ns(
    records: Sequence[Record], offset_db: Floats, shifts_ns: Floats, known: Mask, response: Response
) -> Floats:
    """Complete `shifts_ns` where it is not `known`, from the strongest profile down.

    A profile that may hold a stronger one's path, through the beams' overlap or a sidelobe, is
    moved to match it. Any other keeps the shift of the placed profile nearest in order.
    """
    peaks = [
        [Peak(peak.delay_ns, peak.power_db + offset) for peak in real_peaks(record)]
        for record, offset in zip(records, offset_db, strict=True)
    ]
    level_db = np.array([found[0].power_db if found else -np.inf for found in peaks])
    pointings = [record.read_back for record in records]
    aims = np.array([(p.tx.az_deg, p.tx.el_deg, p.rx.az_deg, p.rx.el_deg) for p in pointings])
    ids, epochs = np.array([(record.id, record.epoch) for record in records]).T
    shifts_ns, placed = shifts_ns.copy(), known.copy()
    anchors = np.empty(0, np.intp)
    for number in np.argsort(-level_db, kind="stable"):
        if not placed[number] and len(mates := np.flatnonzero(placed & (epochs == epochs[number]))):
            shifts_ns[number] = shifts_ns[mates[np.abs(ids[mates] - ids[number]).argmin()]]
        if not peaks[number]:
            continue
        if not placed[number] and len(anchors):
            leak_db = level_db[anchors] + sum(
                beam.envelope_db(beam.beams_away(aims[anchors, end], aims[number, end]) - 0.7)
                for beam, end in response.ends
            )
            parent = anchors[leak_db.argmax()]
            if level_db[number] <= leak_db.max():
                template = [Peak(p.delay_ns - shifts_ns[parent], p.power_db) for p in peaks[parent]]
                shifts_ns[number] = _matched_ns(
                    peaks[number], template, shifts_ns[number], records[number]
                )
        placed[number] = True
        if len(anchors) < _MAX_ANCHORS:
            anchors = np.append(anchors, number)
    return shifts_ns


def _matched_ns(peaks: list[Peak], template: list[Peak], usual_ns: float, like: Record) -> float:
    """A match near the usual shift counts before a better one far from it."""
    for peak in peaks:
        for other in template:
            change_ns = wrapped(peak.delay_ns - other.delay_ns - usual_ns, like.shape.period_ns)
            if abs(change_ns) <= like.shape.resolution_ns:
                return float(usual_ns + change_ns)
    drop_db = template[0].power_db - peaks[0].power_db
    return best_shift_ns([Peak(p.delay_ns, p.power_db + drop_db) for p in peaks], template, like)
