"""Telling paths from noise and from the sounder's own sidelobes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.correlator.codes import ghost_lags_chips
from sounder_ctl.correlator.noise import noise_reach, quiet_floor
from sounder_ctl.schema.pdp import Detection, Pdp, PdpShape, Peak, to_db
from sounder_ctl.schema.settings import Settings

MAX_PEAKS = 4096

_PUBLISHED_MARGIN_DB = 5.0
# The last 5,000 samples of the published sounder's 81,880.
_PUBLISHED_NOISE_SHARE = 5000 / 81880
# A pulse's foot, which filters widen: -12 dB one resolution out, then 30 dB less in each octave.
_FOOT_AMPLITUDE, _FOOT_EXPONENT = 0.25, 5
# Below this share of the peak, a profile holds only float32 rounding.
_ROUNDING = 1e-12

Indices = NDArray[np.intp]


class Threshold(Settings):
    """The rule that separates paths from noise."""

    rule: Literal["false-alarm", "floor-5db"] = "false-alarm"
    """`floor-5db` is the published rule, which ignores the three settings that follow."""
    false_alarm_rate: float = Field(1e-6, ge=1e-15, le=0.5)
    """The chance that a whole profile of noise shows a path."""
    noise_margin_db: float = Field(0.0, ge=0, le=100)
    sidelobe_margin_db: float = Field(3.0, ge=0, le=100)
    within_db: float | None = Field(None, gt=0, le=300)
    """Keep only paths this close to the strongest."""
    ghost_below_db: float = Field(15.0, ge=0, le=300)
    """A peak at one of the code's product lags is a ghost if it is this much weaker, or more."""


_DEFAULT = Threshold()


def noise_floor(pdp: Pdp) -> float:
    """The mean of the quiet part of the delay axis, in linear power; 0 for a single sample."""
    return quiet_floor(pdp).mean


def threshold_over_floor_db(shape: PdpShape, threshold: Threshold = _DEFAULT) -> float:
    """How far the threshold lies above the mean floor when no strong path raises it."""
    if threshold.rule == "floor-5db":
        return _PUBLISHED_MARGIN_DB
    reach = noise_reach(shape, threshold.false_alarm_rate)
    return 10 * math.log10(reach) + threshold.noise_margin_db


def detect(
    pdp: Pdp,
    threshold: Threshold = _DEFAULT,
    *,
    code: Iterable[int] | None = None,
    spurs: Iterable[tuple[float, float]] = (),
) -> Detection:
    """Find the paths of a profile, with delays finer than its samples.

    A peak is flagged as a ghost if it lies at a product lag of `code` behind a much stronger
    one, or if one of `spurs`, as (lag_ns, level_db relative to the peak), explains it.
    """
    power, shape = pdp.power, pdp.shape
    if len(power) < 4:
        # Too short to show a floor, as for a single frequency: the highest sample is the path.
        top = int(power.argmax())
        peak = Peak(top * shape.step_ns, float(to_db(float(power[top]))))
        return Detection(float(to_db(0.0)), float(to_db(0.0)), (peak,) if power[top] > 0 else ())
    if threshold.rule == "floor-5db":
        floor = float(power[-math.ceil(len(power) * _PUBLISHED_NOISE_SHARE - 1e-6) :].mean())
        level = floor * 10 ** (_PUBLISHED_MARGIN_DB / 10)
        found = _summits(pdp, level)
    else:
        floor, level, found = _above_noise_and_sidelobes(pdp, threshold)
    if threshold.within_db is not None and len(found):
        level = max(level, float(power[found[0]]) * 10 ** (-threshold.within_db / 10))
        found = found[power[found] >= level]
    peaks = _refined(pdp, found, floor) if len(found) else []
    if len(peaks) > 1:
        peaks = _with_ghosts_flagged(peaks, shape, threshold, code, tuple(spurs), floor)
    peaks.sort(key=lambda peak: peak.delay_ns)
    return Detection(float(to_db(floor)), float(to_db(level)), tuple(peaks))


def rms_delay_spread_ns(detection: Detection, period_ns: float) -> float | None:
    """The spread of the real paths, with the circular axis cut at its widest empty stretch."""
    paths = [peak for peak in detection.peaks if not peak.ghost]
    if not paths:
        return None
    delays = np.array([peak.delay_ns for peak in paths])
    first = (np.diff(delays, append=delays[0] + period_ns).argmax() + 1) % len(paths)
    excess = (delays - delays[first]) % period_ns
    weights = 10 ** (np.array([peak.power_db for peak in paths]) / 10)
    mean = np.average(excess, weights=weights)
    return math.sqrt(np.average((excess - mean) ** 2, weights=weights))


def _above_noise_and_sidelobes(pdp: Pdp, threshold: Threshold) -> tuple[float, float, Indices]:
    """The floor, the threshold and the peaks. Noise and sidelobes may be in phase, so they add
    as amplitudes."""
    shape, floor = pdp.shape, quiet_floor(pdp)
    reach = noise_reach(shape, threshold.false_alarm_rate, floor.frozen_share)
    highest = float(pdp.power.max())
    noise = math.sqrt(floor.mean * reach) * 10 ** (threshold.noise_margin_db / 20)
    if highest <= noise**2:
        return floor.mean, noise**2, np.empty(0, np.intp)
    noise = max(noise, math.sqrt(highest * _ROUNDING))
    margin = 10 ** (threshold.sidelobe_margin_db / 20)
    sidelobe = min(10 ** (shape.sidelobe_db / 20) * margin, 1.0)
    # Nothing stronger can have caused the highest peak, so it need only clear the noise.
    level = min((noise + sidelobe * math.sqrt(highest)) ** 2, highest * (1 - 1e-6))
    candidates = _summits(pdp, level)
    amplitudes = np.sqrt(pdp.power[candidates], dtype=np.float64)
    ringing = 10 ** (shape.ringing_db / 20) * margin
    exponent = shape.ringing_db_per_octave / (20 * math.log10(2))
    skirts, total, kept = np.zeros(len(candidates)), 0.0, []
    for n, (index, amplitude) in enumerate(zip(candidates, amplitudes, strict=True)):
        if amplitude <= noise + sidelobe * math.sqrt(total) + skirts[n]:
            continue
        kept.append(index)
        total += amplitude**2
        apart_ns = _apart(candidates[n + 1 :] - index, len(pdp.power)) * shape.step_ns
        apart = apart_ns / shape.resolution_ns
        skirt = np.maximum(_FOOT_AMPLITUDE / apart**_FOOT_EXPONENT, ringing / apart**exponent)
        skirts[n + 1 :] += amplitude * skirt
    level = max(level, min((noise + sidelobe * math.sqrt(total)) ** 2, highest))
    return floor.mean, level, np.array(kept, np.intp)


def _apart(difference: NDArray[np.number], period: float) -> NDArray[np.float64]:
    """Distance the shorter way round the circle."""
    return np.abs((difference.astype(np.float64) + period / 2) % period - period / 2)


def _summits(pdp: Pdp, level: float) -> Indices:
    """Samples above `level` that are the highest within half a resolution, strongest first."""
    power, size = pdp.power, len(pdp.power)
    found = np.flatnonzero(power > level)
    reach = min(max(1, int(pdp.shape.resolution_ns / pdp.shape.step_ns / 2)), size // 2 - 1)
    # Neighbours first, which leaves few to compare over the whole reach.
    for offsets in (np.array([1]), np.arange(1, reach + 1)):
        before = power[found[:, None] - offsets].max(axis=1)
        after = power[(found[:, None] + offsets) % size].max(axis=1)
        found = found[(power[found] > before) & (power[found] >= after)]
        found = found[np.argsort(-power[found], kind="stable")[: 16 * MAX_PEAKS]]
    return found[:MAX_PEAKS]


def _refined(pdp: Pdp, found: Indices, floor: float) -> list[Peak]:
    """Fit parabolas to the fourth root of power, in which a band-limited pulse is nearly one."""
    shape = pdp.shape

    def vertices(reach: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        x = np.arange(-reach, reach + 1)
        y = pdp.power[(found[:, None] + x) % len(pdp.power)].astype(np.float64) ** 0.25
        bowl = x**2 - np.mean(x**2)
        slope, curve = y @ x / (x @ x), np.minimum(y @ bowl / (bowl @ bowl), -1e-300)
        offset = np.clip(-slope, 2 * reach * curve, -2 * reach * curve) / (2 * curve)
        return offset, (y[:, reach] + slope * offset + curve * offset**2) ** 4

    offsets, heights = vertices(1)
    # With many samples to a pulse, a wider fit averages the noise out of the delay.
    if (reach := int(shape.resolution_ns / shape.step_ns / 4)) > 1:
        offsets, _ = vertices(reach)
    elif shape.resolution_ns < 1.5 * shape.step_ns:
        heights = pdp.power[found].astype(np.float64)  # Too coarse to tell the shape of a pulse.
    positions = found + offsets
    # A path at delay zero is not reported a whole period late for a slight error.
    positions[(positions < 0) & (found == 0)] = 0
    delays = positions % len(pdp.power) * shape.step_ns
    return [
        Peak(*pair) for pair in zip(delays.tolist(), to_db(heights - floor).tolist(), strict=True)
    ]


def _with_ghosts_flagged(
    peaks: Sequence[Peak],
    shape: PdpShape,
    threshold: Threshold,
    code: Iterable[int] | None,
    spurs: Sequence[tuple[float, float]],
    floor: float,
) -> list[Peak]:
    # Each copy: its lag, its highest amplitude relative to its source, and the noise allowed.
    margin_db = threshold.sidelobe_margin_db
    copies = [(lag_ns, level_db + margin_db, math.sqrt(floor)) for lag_ns, level_db in spurs]
    if code is not None:
        taps = tuple(code)
        chip_ns = shape.period_ns / (2 ** max(taps) - 1)
        copies += [(lag * chip_ns, -threshold.ghost_below_db, 0) for lag in ghost_lags_chips(taps)]
    delays = np.array([peak.delay_ns for peak in peaks])
    amplitudes = 10 ** (np.array([peak.power_db for peak in peaks]) / 20)
    ghosts = np.zeros(len(peaks), bool)
    tolerance_ns = max(0.75 * shape.resolution_ns, shape.step_ns)
    for source in range(len(peaks) - 1):
        for lag_ns, level_db, noise in () if ghosts[source] else copies:
            there = _apart(delays - delays[source] - lag_ns, shape.period_ns) <= tolerance_ns
            weak = amplitudes <= amplitudes[source] * 10 ** (level_db / 20) + noise
            ghosts[source + 1 :] |= (there & weak)[source + 1 :]
    return [replace(p, ghost=True) if ghost else p for p, ghost in zip(peaks, ghosts, strict=True)]
