"""The order of a batch, and how to stand a mount so that it reaches the rest."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sounder_ctl.engine.shot import Shot
from sounder_ctl.instruments.positioner import Positioner
from sounder_ctl.schema.angles import Aim, End, Mount, Pointing

_SHORTEST_SWEEP = 3
_PITCH_STEP_DEG = 10.0
_SAMPLED = 400


def in_sweep_order(shots: Sequence[Shot], positioners: Mapping[End, Positioner]) -> list[Shot]:
    """Run each sweep from one end of the cable's wrap to the other, starting at the nearer.

    A sweep is a row of shots that differ in one azimuth alone, so sweeps alternate direction.
    """
    ordered: list[Shot] = []
    pans_deg = {end: positioner.angles[0] for end, positioner in positioners.items()}

    def pan_deg(shot: Shot, end: End, near_deg: float) -> float:
        angles = positioners[end].angles_for(shot.pointing.of(end), near_deg=near_deg)
        return angles[0] if angles else near_deg

    while (start := len(ordered)) < len(shots):
        end = max(End, key=lambda end: _sweep_length(shots, start, end))
        length = _sweep_length(shots, start, end)
        row = list(shots[start : start + (length if length >= _SHORTEST_SWEEP else 1)])
        middle_deg = sum(positioners[end].pan_limits_deg) / 2
        pans = {shot: pan_deg(shot, end, middle_deg) for shot in row}
        backwards = pans_deg[end] > (min(pans.values()) + max(pans.values())) / 2
        ordered += sorted(row, key=pans.__getitem__, reverse=backwards)
        pans_deg = {each: pan_deg(ordered[-1], each, pans_deg[each]) for each in End}
    return ordered


def nearest_first(shots: Sequence[Shot], positioners: Mapping[End, Positioner]) -> list[Shot]:
    """Scattered shots, all in reach, each followed by the quickest to get to."""

    def place(shot: Shot) -> list[float]:
        each = (p.require_reach(shot.pointing.of(end)) for end, p in positioners.items())
        return [angle for angles in each for angle in angles]

    places = np.array([place(shot) for shot in shots])
    here = np.array([angle for p in positioners.values() for angle in p.angles])
    left, ordered = list(range(len(shots))), []
    while left:
        # All four axes move at once, so the longest move sets the time.
        index = left.pop(int(np.abs(places[left] - here).max(axis=1).argmin()))
        ordered.append(shots[index])
        here = places[index]
    return ordered


def _sweep_length(shots: Sequence[Shot], start: int, end: End) -> int:
    first, seen = shots[start].pointing, set()
    other = End.RX if end is End.TX else End.TX
    for index in range(start, len(shots)):
        pointing = shots[index].pointing
        aim = pointing.of(end)
        if pointing.of(other) != first.of(other) or aim.el_deg != first.of(end).el_deg:
            break
        if aim in seen:
            break
        seen.add(aim)
    return len(seen)


def mount_for(positioner: Positioner, wanted: Sequence[Aim], also: Aim | None) -> Mount:
    """A stance that reaches the first of `wanted` and most of the rest, and `also` if it can."""
    first, (down_deg, up_deg) = wanted[0], positioner.tilt_limits_deg
    middle_deg = sum(positioner.pan_limits_deg) / 2
    beyond_deg = first.el_deg - min(max(first.el_deg, down_deg), up_deg)
    round_pitch_deg = math.copysign(
        math.ceil(abs(beyond_deg) / _PITCH_STEP_DEG) * _PITCH_STEP_DEG, beyond_deg
    )
    headings_deg = [positioner.mount.heading_deg + turn for turn in (0, 180, 90, 270)]
    candidates = [
        Mount(heading_deg % 360, pitch_deg + 0.0)
        for pitch_deg in (round_pitch_deg, 2 * round_pitch_deg)
        for heading_deg in (*headings_deg, round(first.az_deg))
    ]
    # These face it exactly, which is all that an end without a gimbal can do.
    exact = [Mount(first.az_deg, beyond_deg), Mount((first.az_deg - middle_deg) % 360, beyond_deg)]
    sample = list(dict.fromkeys(wanted))[:_SAMPLED]

    def merit(mount: Mount) -> tuple[bool, int, bool]:
        def reaches(aim: Aim) -> bool:
            return positioner.angles_for(aim, mount) is not None

        return reaches(first), sum(map(reaches, sample)), also is None or reaches(also)

    return max(candidates + exact, key=merit)


def mounts_for(
    positioners: Mapping[End, Positioner], wanted: Sequence[Pointing], also: Pointing | None
) -> dict[End, Mount]:
    """Move only an end that cannot reach the first of `wanted`."""
    return {
        end: positioner.mount
        if positioner.angles_for(wanted[0].of(end))
        else mount_for(
            positioner, [each.of(end) for each in wanted], also.of(end) if also else None
        )
        for end, positioner in positioners.items()
    }
