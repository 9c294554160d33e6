"""Finding a channel's paths: fit the strongest peak that those found so far cannot explain."""

import numpy as np

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.analysis.looks import Looks
from sounder_ctl.analysis.path_fit import PathFit
from sounder_ctl.analysis.response import Response
from sounder_ctl.schema.pdp import from_db

MAX_PATHS = 300

# Paths this many resolutions apart no longer disturb each other's peaks.
_OVERLAP_RESOLUTIONS = 2.0
# How far a path may lie from its fitted direction, in beamwidths.
_SLACK_BEAMS, _UNDETERMINED_SLACK_BEAMS, _COARSE_SLACK_BEAMS = 0.05, 0.5, 0.8
_MAX_REFITTED = 12
# A screening peak starts a path only if no careful look comes near its amplitude.
_COARSE_RANK = 0.3
_SAME_DIRECTION_BEAMS = 0.75


def find_paths(looks: Looks, response: Response, within_db: float | None = None) -> list[PathFit]:
    """Up to `MAX_PATHS`, strongest first. Sidelobes and leakage through the floor are no paths."""
    owner = looks.peak_look
    amplitude = np.sqrt(looks.peak_gain)
    # What is left of a peak once every path's leakage is off must itself clear the threshold.
    needed = 0.9 * np.sqrt(np.clip((looks.limit - looks.noise)[owner], 0.0, looks.peak_gain))
    weakest = amplitude.max(initial=0.0) * 10 ** (-((within_db or 300.0) + 12.0) / 20)
    rank = amplitude * np.where(looks.coarse[owner], _COARSE_RANK, 1.0)
    untried = amplitude > weakest
    leaked = np.zeros(len(amplitude))
    leaks: dict[PathFit, tuple[np.ndarray, Floats]] = {}
    while len(leaks) < MAX_PATHS:
        unexplained = untried & (amplitude - leaked > needed)
        if not unexplained.any():
            break
        peak = int(np.argmax(rank * unexplained))
        untried[peak] = False
        if looks.coarse[owner[peak]] and _is_overruled(owner[peak], looks, response):
            continue
        path = PathFit(looks, response, peak)
        rivals = _rivals(path, list(leaks), response)
        path.solve(rivals)
        group = [path, *rivals[:_MAX_REFITTED]]
        for member in 2 * [*group[1:], path] if rivals else ():
            member.solve(_rivals(member, [path, *leaks], response))
        for member in group:
            if member in leaks:
                leaked[leaks[member][0]] -= leaks[member][1]
            peaks, amounts = leaks[member] = _leakage(member, looks, response)
            leaked[peaks] += amounts
    paths = sorted(leaks, key=lambda path: -path.gain)
    return [path for path in paths if path.gain >= paths[0].gain * from_db(-(within_db or 300.0))]


def _is_overruled(look: int, looks: Looks, response: Response) -> bool:
    """A screening record yields to a flag, and to a careful look in the same direction."""
    careful, aim = looks.aims[~looks.coarse], looks.aims[look]
    tx, rx = (beam.beams_away(careful[:, end], aim[end]) for beam, end in response.ends)
    return bool(looks.suspect[look] or (np.maximum(tx, rx) <= _SAME_DIRECTION_BEAMS).any())


def _rivals(path: PathFit, paths: list[PathFit], response: Response) -> list[PathFit]:
    """The others whose pulses overlap its own, nearest in direction first."""
    shape = response.shape
    reach_ns = _OVERLAP_RESOLUTIONS * shape.resolution_ns
    near = [
        other
        for other in paths
        if other is not path
        and abs(wrapped(other.delay_ns - path.delay_ns, shape.period_ns)) < reach_ns
    ]
    return sorted(near, key=lambda other: np.abs(wrapped(other.angles - path.angles, 360.0)).sum())


def _leakage(path: PathFit, looks: Looks, response: Response) -> tuple[np.ndarray, Floats]:
    """The peaks that the path can reach, and the most amplitude that it can give each."""
    shape = response.shape
    lag_ns = wrapped(looks.peak_delay_ns - path.delay_ns, shape.period_ns)
    owner = looks.peak_look
    slack_ns = shape.resolution_ns * (0.4 + looks.coarse[owner]) + 3 * looks.timing_error_ns[owner]
    pulse = response.pulse(np.sign(lag_ns) * np.maximum(np.abs(lag_ns) - slack_ns, 0.0))
    peaks = np.flatnonzero(pulse > 1e-8)
    owner, gain_db = owner[peaks], np.zeros(len(peaks))
    for beam, end in response.ends:
        errors = np.minimum(3 * path.error_beams[end], _UNDETERMINED_SLACK_BEAMS)
        slack = _SLACK_BEAMS + errors.max() + _COARSE_SLACK_BEAMS * looks.coarse[owner]
        away = beam.beams_away(looks.aims[owner, end], path.angles[end])
        gain_db += beam.envelope_db(away / max(path.stretch[end].max(), 1.0) - slack)
    return peaks, np.sqrt(path.gain * from_db(gain_db) * pulse[peaks])
