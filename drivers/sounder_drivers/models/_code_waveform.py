"""A code as DAC samples that loop without a seam. Padding to the granularity would change the
code's period, so a segment holds as many whole periods as it takes."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.correlator.codes import m_sequence
from sounder_ctl.instruments.kinds import CodeRequest

MAX_TOTAL_SAMPLES = 2_000_000_000
MAX_SAMPLES_PER_CHIP = 1 << 17
_FULL_SCALE = 127


@dataclass(frozen=True)
class DacLimits:
    rate_hz: tuple[float, float]
    rate_step_hz: float
    granularity: int
    min_samples: int
    min_sequenced_samples: int


@dataclass(frozen=True)
class CodeWaveform:
    request: CodeRequest
    samples_per_chip: int
    cycles_per_sample: Fraction
    periods: int
    """Of the code, in one segment."""

    @property
    def rate_hz(self) -> float:
        return self.request.chip_rate_hz * self.samples_per_chip

    @property
    def period_samples(self) -> int:
        return ((1 << max(self.request.code)) - 1) * self.samples_per_chip

    @property
    def samples(self) -> int:
        return self.period_samples * self.periods

    @property
    def total_samples(self) -> int:
        """At most, in all its segments."""
        every = self.request.marker_every
        marked = self.periods // math.gcd(self.periods, every) if every else 0
        return self.samples * (1 + marked)

    def signal(self, start: int, count: int) -> NDArray[np.int8]:
        chips = m_sequence(self.request.code)
        first, skipped = divmod(start, self.samples_per_chip)
        numbers = np.arange(first, first + count // self.samples_per_chip + 2) % len(chips)
        held = np.repeat(chips[numbers], self.samples_per_chip)[skipped : skipped + count]
        cycles, length = self.cycles_per_sample.as_integer_ratio()
        turns = (start * cycles % length + np.arange(min(length, count)) * cycles) % length / length
        carrier = np.rint(_FULL_SCALE * np.cos(2 * np.pi * turns)).astype(np.int8)
        return np.asarray(held * np.tile(carrier, -(-count // len(carrier)))[:count], np.int8)

    def marker(self, marked: tuple[int, ...], start: int, count: int) -> NDArray[np.bool_]:
        """High for the first half of each of the `marked` periods of the segment."""
        high = np.zeros(count, np.bool_)
        for period in marked:
            rise = period * self.period_samples - start
            high[max(rise, 0) : max(rise + self.period_samples // 2, 0)] = True
        return high

    def sequence(self) -> list[tuple[tuple[int, ...], int]]:
        """One round of play, as segments: the periods each one marks, and its repeats.

        The marker's interval is rarely a whole number of segments. So a round holds several
        markers, each in its own copy of the segment, with the plain copy looped between them.
        """
        every = self.request.marker_every
        if not every:
            return [((), 1)]
        round_periods = math.lcm(every, self.periods)
        marks = defaultdict(list)
        for period in range(0, round_periods, every):
            marks[period // self.periods].append(period % self.periods)
        entries: list[tuple[tuple[int, ...], int]] = []
        for index, following in zip(
            marks, [*list(marks)[1:], round_periods // self.periods], strict=True
        ):
            entries.append((tuple(marks[index]), 1))
            if plain := following - index - 1:
                entries.append(((), plain))
        return entries


def plan_waveform(request: CodeRequest, limits: DacLimits) -> CodeWaveform:
    """The shortest exact loop, with the DAC rate on its grid if it can be. Else `ValueError`."""
    chips, chip_rate_hz = len(m_sequence(request.code)), request.chip_rate_hz
    low_hz, high_hz = limits.rate_hz
    if not chip_rate_hz >= high_hz / MAX_SAMPLES_PER_CHIP:
        raise ValueError(f"the chip rate must be at least {high_hz / MAX_SAMPLES_PER_CHIP:.0f} Hz")
    if not request.if_hz + chip_rate_hz <= low_hz / 2:
        raise ValueError(f"the IF and the chip rate must add up to {low_hz / 2e9:g} GHz at most")
    cycles_per_chip = Fraction(request.if_hz / chip_rate_hz).limit_denominator(100_000)
    if not math.isclose(cycles_per_chip * chip_rate_hz, request.if_hz, rel_tol=1e-13):
        raise ValueError("the IF must be a simple multiple of the chip rate, such as 14 or 3.5")
    least = limits.min_sequenced_samples if request.marker_every else limits.min_samples
    choices = []
    for per_chip in range(math.ceil(low_hz / chip_rate_hz), math.floor(high_hz / chip_rate_hz) + 1):
        periods = math.lcm(
            limits.granularity // math.gcd(limits.granularity, per_chip),
            (cycles_per_chip * chips).denominator,
        )
        periods *= math.ceil(least / (periods * chips * per_chip))
        choices.append(CodeWaveform(request, per_chip, cycles_per_chip / per_chip, periods))
    fitting = [choice for choice in choices if choice.total_samples <= MAX_TOTAL_SAMPLES]
    if not fitting:
        raise ValueError(f"no exact loop of this code fits in {MAX_TOTAL_SAMPLES:,} samples")

    def cost(choice: CodeWaveform) -> tuple[bool, int]:
        return abs(math.remainder(choice.rate_hz, limits.rate_step_hz)) > 0.01, choice.total_samples

    return min(fitting, key=cost)
