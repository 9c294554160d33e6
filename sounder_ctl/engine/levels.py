"""Comparing two looks at one pointing."""

import math

from sounder_ctl.schema.record import Record

_SIGMAS = 4.0
_RIVAL_DB = 3.0


def level_db(record: Record) -> float:
    """The strongest path before the attenuator; with only noise, the most that could hide."""
    found = record.detection
    peak = found.strongest
    return (peak.power_db if peak else found.threshold_db) + record.attenuation_db


def snr_db(record: Record) -> float:
    peak = record.detection.strongest
    return peak.power_db - record.detection.noise_floor_db if peak else -math.inf


def change_db(before: Record, after: Record, tolerance_db: float) -> float:
    """The rise in level, or zero if the tolerance and the noise of both looks explain it."""
    rise_db = level_db(after) - level_db(before)
    variance = sum(
        2 / each.shape.averages / 10 ** (max(snr_db(each), 5.0) / 10) for each in (before, after)
    )
    noise_db = _SIGMAS * 10 / math.log(10) * math.sqrt(variance)
    return rise_db if abs(rise_db) > tolerance_db + noise_db else 0.0


def slip_ns(before: Record, after: Record, expected_ns: float) -> float | None:
    """How far the strongest path has moved along the circular delay axis, if both show it."""
    first, top = before.detection.strongest, after.detection.strongest
    if first is None or top is None:
        return None
    period_ns = after.shape.period_ns
    surprises_ns = [
        (peak.delay_ns - first.delay_ns - expected_ns + period_ns / 2) % period_ns - period_ns / 2
        for peak in after.detection.peaks
        if peak.power_db > top.power_db - _RIVAL_DB
    ]
    return expected_ns + min(surprises_ns, key=abs)
