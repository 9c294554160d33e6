"""The geometry of a scan: how a row is cut into turns, and where the horn was in each stretch."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sounder_ctl.instruments.positioner import Angles, Positioner, Track
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.plan import Abilities, Scan
from sounder_ctl.schema.record import Record
from sounder_ctl.schema.rig import Rig

_SHORTEST_TURN_BEAMS = 3.0
"""With less to a capture, starting and stopping costs as much as stepping."""
_OFF_ROW_BEAMS = 0.125
_SLOW_REPLY = 4.0


def can_turn(scan: Scan, rig: Rig, abilities: Abilities) -> bool:
    shortest_deg = min(_SHORTEST_TURN_BEAMS * rig.rx.horn.beamwidth_deg, 360.0)
    return abilities.can_scan and records_for(shortest_deg, scan, rig) <= abilities.max_records


def records_for(turn_deg: float, scan: Scan, rig: Rig, slowness: float = 1.0) -> int:
    """Enough for a turn from rest to rest, in whole half stretches."""
    assert rig.rx.gimbal
    hop = scan.averages // 2
    turn_s = slowness * rig.rx.gimbal.move_s(turn_deg, scan.speed_deg_per_s)
    return hop * max(math.ceil(turn_s / rig.radio.record_s / hop), 2)


def turns_of(
    row: Pointing, scan: Scan, rig: Rig, rx: Positioner, max_records: int, slowness: float
) -> list[tuple[Angles, Angles]]:
    """From the nearer end of the pan's range to the other, each short enough for one capture."""
    tilt_deg, (down_deg, up_deg) = row.rx.el_deg, rx.tilt_limits_deg
    left_deg, right_deg = rx.pan_limits_deg
    span_deg, middle_deg = min(right_deg - left_deg, 360.0), (left_deg + right_deg) / 2
    if not (down_deg <= tilt_deg <= up_deg and span_deg >= rig.rx.horn.beamwidth_deg):
        return []
    count = math.ceil(span_deg / rx.longest_turn_deg)
    while records_for(span_deg / count, scan, rig, slowness) > max_records:
        count += 1
        if span_deg / count < rig.rx.horn.beamwidth_deg:
            return []
    pans_deg = np.linspace(middle_deg - span_deg / 2, middle_deg + span_deg / 2, count + 1)
    ordered = pans_deg[::-1] if rx.angles[0] > middle_deg else pans_deg
    return list(pairwise((pan_deg, tilt_deg) for pan_deg in ordered.tolist()))


def angles_at(track: Track, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pan and tilt between the read-backs. A slow reply says too little of when it was true."""
    asked_s, came_s, pan_deg, tilt_deg = np.array(track).T
    took_s = came_s - asked_s
    prompt = took_s <= _SLOW_REPLY * np.median(took_s)
    prompt[-1] = True
    at_s = ((asked_s + came_s) / 2)[prompt]
    return np.interp(times_s, at_s, pan_deg[prompt]), np.interp(times_s, at_s, tilt_deg[prompt])


def left_to_step(
    row: Pointing, steps: Sequence[Pointing], stretches: Sequence[Record], rig: Rig
) -> list[int]:
    """Those of a row's steps that do not have a stretch near them on both sides."""
    width_deg = rig.rx.horn.beamwidth_deg
    aims: list[Aim] = [record.read_back.rx for record in stretches]
    seen_deg = np.array(
        [a.az_deg for a in aims if abs(a.el_deg - row.rx.el_deg) <= _OFF_ROW_BEAMS * width_deg]
    )
    if not (steps and len(seen_deg)):
        return list(range(len(steps)))
    half_deg = 180 / len(steps)
    sides_deg = np.array([step.rx.az_deg for step in steps])[:, None] + [-half_deg, half_deg]
    apart_deg = np.abs((sides_deg[..., None] - seen_deg + 180) % 360 - 180).min(axis=2)
    return np.flatnonzero((apart_deg > width_deg / 2).any(axis=1)).tolist()
