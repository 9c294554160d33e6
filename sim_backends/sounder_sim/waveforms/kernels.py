"""The loops over every sample, compiled once and cached."""

import math
from typing import Any

import numpy as np

from sounder_ctl.base.compiled import compiled
from sounder_sim.waveforms.noise import SLICE

_compiled = compiled(fastmath=True)


@_compiled
def _add_scaled(total: Any, wave: Any, gain: Any) -> None:
    for n in range(len(total)):
        total[n] += gain * wave[n]


@_compiled
def add_mixture(parts: Any, basis: Any, weights: Any, shift: int, real: float, imag: float) -> None:
    """Add (real + j imag) Σ weight × row, rolled by `shift`, to the two rows of `parts`."""
    size = basis.shape[1]
    mixed = np.zeros(size, np.float32)
    for row in range(len(weights)):
        _add_scaled(mixed, basis[row], weights[row])
    for part, gain in enumerate((np.float32(real), np.float32(imag))):
        _add_scaled(parts[part, shift:], mixed[: size - shift], gain)
        _add_scaled(parts[part, :shift], mixed[size - shift :], gain)


@_compiled
def _add_pulse(total: Any, pulse: Any, reach: float, at: float, gain: Any) -> None:
    steps = (len(pulse) - 1) / (2 * reach)
    first, stop = max(0, math.ceil(at - reach)), min(len(total), math.ceil(at + reach))
    # The table is fine enough that its nearest entry is within -70 dB.
    origin = (first - at + reach) * steps + 0.5
    for n in range(stop - first):
        total[np.uint32(first + n)] += gain * pulse[np.uint32(origin + n * steps)]


@_compiled
def add_pulses(total: Any, period: float, pulse: Any, reach: float, at: Any, gains: Any) -> None:
    """The delay axis is a circle, so a pulse at one end of a record shows at the other too."""
    for path in range(len(at)):
        if gains[path] != 0:
            for turn in (-period, 0.0, period):
                _add_pulse(total, pulse, reach, at[path] + turn, gains[path])


@_compiled
def _fill(total: Any, noise: Any, scale: Any, offset: Any) -> None:
    for n in range(len(total)):
        total[n] = np.float32(noise[n]) * scale + offset


@_compiled
def _quantise(codes: Any, total: Any, low: Any, high: Any) -> bool:
    beyond = False
    for n in range(len(total)):
        beyond |= (total[n] <= low) | (total[n] >= high)
        codes[n] = np.int32(np.rint(min(max(total[n], low), high)))
    return beyond


@_compiled
def render(
    codes: Any,
    period: float,
    pool: Any,
    slice_starts: Any,
    noise_scales: Any,
    offset: float,
    templates: Any,
    template_gains: Any,
    pulse: Any,
    reach: float,
    pulse_at: Any,
    pulse_gains: Any,
    low: float,
    high: float,
) -> bool:
    """Fill one channel, with every gain given in codes. True if it clips."""
    clipped, records = False, len(noise_scales)
    work = np.empty(min(int(period) + 2, len(codes)), np.float32)
    for record in range(records):
        start = round(record * period)
        stop = len(codes) if record == records - 1 else round((record + 1) * period)
        total, first = work[: stop - start], start
        while first < stop:
            piece, within = divmod(first, SLICE)
            count = min(SLICE - within, stop - first)
            noise = pool[slice_starts[piece] + within :][:count]
            _fill(total[first - start :][:count], noise, noise_scales[record], np.float32(offset))
            first += count
        for index in range(len(templates)):
            gain = template_gains[record, index]
            if gain != 0:
                size = min(templates.shape[1], len(total))
                _add_scaled(total[:size], templates[index], gain)
                _add_scaled(total[size:], templates[index], gain)
        if len(pulse_at):
            at = pulse_at[record] + (record * period - start)
            add_pulses(total, period, pulse, reach, at, pulse_gains[record])
        clipped |= _quantise(codes[start:stop], total, np.float32(low), np.float32(high))
    return clipped
