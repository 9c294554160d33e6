"""Describing the pulse that a reference waveform or a window leaves in a profile."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.pdp import PdpShape, to_db

_NEAR_RESOLUTIONS = 12


def main_lobe_samples(pulse: NDArray[np.float64]) -> int:
    """From the peak at sample 0 to where the power has all but gone, or first rises again."""
    half = pulse[: len(pulse) // 2 + 1] / pulse[0]
    ended = (half[:-1] < 0.003) | ((half[:-1] < 0.25) & (np.diff(half) >= 0))
    return max(1, int(ended.argmax())) if ended.any() else max(1, len(half) - 1)


def with_sidelobes_of(pulse: NDArray[np.float64], shape: PdpShape) -> PdpShape:
    """`shape` with the envelope that covers `pulse`, the profile of one ideal path at delay 0."""
    half = len(pulse) // 2
    level_db = to_db(np.maximum(pulse[1 : half + 1], pulse[: -half - 1 : -1]) / pulse[0])
    apart = np.arange(1, half + 1) * shape.step_ns / shape.resolution_ns
    far = apart > _NEAR_RESOLUTIONS
    sidelobe_db = max(shape.sidelobe_db, float(level_db.max(where=far, initial=-math.inf)))
    near = (apart >= 1) & ~far & (level_db > sidelobe_db)
    if not near.any():
        return replace(shape, sidelobe_db=sidelobe_db)
    octaves = np.log2(apart[near])
    starts = {slope: float((level_db[near] + slope * octaves).max()) for slope in (6, 12, 18)}
    slope = min(starts, key=lambda slope: starts[slope] - slope * octaves.mean())
    return replace(
        shape, sidelobe_db=sidelobe_db, ringing_db=starts[slope], ringing_db_per_octave=float(slope)
    )
