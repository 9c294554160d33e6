"""Wideband mode: the waveform itself is sampled, and each period is correlated in software.

h = IFFT(FFT(r) conj(FFT(c))) / Σ|c|², so the reference c itself gives 0 dB at delay zero.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.codes import Taps, m_sequence
from sounder_ctl.correlator.hadamard import hadamard_power
from sounder_ctl.correlator.pulse_shape import main_lobe_samples, with_sidelobes_of
from sounder_ctl.correlator.samples import complex_volts, finite_power, whole_periods
from sounder_ctl.schema.pdp import IqSource, Pdp, PdpShape

MAX_THREADS = 8

_BLOCK_SAMPLES = 1 << 16
_SAMPLES_WORTH_A_THREAD = 1 << 22
# The Hadamard kernel's chip sums and work arrays grow with the samples in a chip.
_MAX_HADAMARD_CHIP_SAMPLES = 16
_MAX_HADAMARD_PERIOD = 1 << 21
_MAX_THREADED_PERIOD = 1 << 19


@dataclass(frozen=True)
class Reference:
    """One period of what was transmitted, at the capture's sample rate."""

    waveform: NDArray[Any]
    period: float
    """In samples. The waveform's length is this, rounded."""
    code: Taps | None = None

    @classmethod
    def of_code(cls, code: Iterable[int], chip_rate_hz: float, capture: IqSource) -> "Reference":
        """Rectangular chips: sample n takes the chip that is being sent at its instant."""
        taps = tuple(code)
        chips = m_sequence(taps)
        if not 0 < chip_rate_hz <= capture.sample_rate_hz * (1 + 1e-9):
            raise InputError(
                f"Wideband mode needs a sample or more for each chip, not "
                f"{capture.sample_rate_hz:g} a second for {chip_rate_hz:g} chips. "
                "Check the mode and both rates."
            )
        period = len(chips) * capture.sample_rate_hz / chip_rate_hz
        _, length = whole_periods(capture.samples, period, "code period")
        # A rate worked out from a rounded sample interval is not quite the whole number it means.
        if abs(period / length - 1) * capture.samples < 0.05:
            period = length
        sent = (np.arange(length) * len(chips) / period + 1e-9).astype(np.intp)
        return cls(chips[sent % len(chips)].astype(np.float32), period, taps)

    @classmethod
    def of_waveform(cls, waveform: ArrayLike) -> "Reference":
        samples = np.asarray(waveform, np.complex64)
        if samples.ndim != 1 or len(samples) < 8 or not np.isfinite(samples).all():
            raise InputError("A reference must be one row of 8 or more finite samples.")
        if not samples.any():
            raise InputError("The reference is all zeros. Give one period of the waveform sent.")
        return cls(samples, len(samples))

    @cached_property
    def matched_filter(self) -> NDArray[np.complex64]:
        spectrum = np.fft.fft(self.waveform.astype(np.complex128))
        return np.asarray(spectrum.conj() / np.mean(np.abs(spectrum) ** 2), np.complex64)

    @property
    def chip_samples(self) -> int | None:
        """The samples in a chip, if this is a code with a whole number of them."""
        if self.code is None or self.period % len(m_sequence(self.code)):
            return None
        return round(self.period) // len(m_sequence(self.code))

    def shape(self, sample_rate_hz: float, averages: int) -> PdpShape:
        step_ns = 1e9 / sample_rate_hz
        shape = PdpShape("wideband", len(self.waveform), step_ns, step_ns, averages, -120.0)
        if self.code is None:
            pulse = np.abs(_correlated(self.waveform.astype(np.complex128), self)) ** 2
            width = float(main_lobe_samples(pulse))
            shape = with_sidelobes_of(pulse, replace(shape, resolution_ns=width * step_ns))
        else:
            chips = len(m_sequence(self.code))
            width = self.period / chips
            ideal_db = -20 * math.log10(chips)
            shape = replace(shape, resolution_ns=width * step_ns, sidelobe_db=ideal_db)
            if not self.chip_samples:
                pulse = np.abs(_correlated(self.waveform.astype(np.complex128), self)) ** 2
                shape = with_sidelobes_of(pulse, shape)
        # A path between samples rings like a sinc if it has few of them, and with more it still
        # rings in the radio's filters, which the reference does not show.
        ringing_db, slope_db = (-10.0, 6.0) if width < 2 else (-12.0, 12.0)
        if shape.ringing_db > ringing_db:
            return shape
        if shape.ringing_db > ringing_db - 12:
            slope_db = min(slope_db, shape.ringing_db_per_octave)
        return replace(shape, ringing_db=ringing_db, ringing_db_per_octave=slope_db)

    def distortion_lag(self) -> int | None:
        """The samples by which third-order distortion delays a copy of this, if it makes one."""
        sent = self.waveform.astype(np.complex128) / np.abs(self.waveform).max()
        cubed = sent * np.abs(sent) ** 2
        added = cubed - sent * np.vdot(sent, cubed) / np.vdot(sent, sent)
        if np.abs(added).max() < 1e-3:
            return None
        copies = np.abs(_correlated(added, self)) ** 2
        return int(copies.argmax()) if copies.max() > 20 * copies.mean() else None


def wideband_pdp(
    capture: IqSource,
    *,
    chip_rate_hz: float,
    code: Iterable[int],
    coherent: bool = False,
    offset_hz: float = 0.0,
) -> Pdp:
    """The profile of an m-sequence over every whole period, in volts squared."""
    reference = Reference.of_code(code, chip_rate_hz, capture)
    return reference_pdp(capture, reference, coherent=coherent, offset_hz=offset_hz)


def reference_pdp(
    capture: IqSource, reference: Reference, *, coherent: bool = False, offset_hz: float = 0.0
) -> Pdp:
    """The profile of any waveform. `offset_hz` is mixed down to zero first.

    Periods are averaged in power, or with `coherent` in amplitude, which lowers the floor but
    needs a phase that holds still.
    """
    periods, length = whole_periods(capture.samples, reference.period, "period")
    code, chip_samples = reference.code, reference.chip_samples

    def amplitudes(part: range) -> NDArray[Any]:
        blocks = _period_blocks(capture, reference, part, offset_hz)
        return sum((block.sum(axis=0) for block in blocks), np.zeros(length, np.complex128))

    def powers(part: range) -> NDArray[Any]:
        fits = length <= _MAX_HADAMARD_PERIOD and not offset_hz
        if fits and code and chip_samples and chip_samples <= _MAX_HADAMARD_CHIP_SAMPLES:
            return hadamard_power(capture, part, code, chip_samples)
        total = np.zeros(length)
        for block in _period_blocks(capture, reference, part, offset_hz):
            parts = _correlated(block, reference).view(np.float32)
            squares = np.einsum("ij,ij->j", parts, parts)
            total += squares[::2] + squares[1::2]
        return total

    mean = _summed_in_threads(amplitudes if coherent else powers, periods, length) / periods
    power = np.abs(_correlated(mean, reference)) ** 2 if coherent else mean
    shape = reference.shape(capture.sample_rate_hz, 1 if coherent else periods)
    return Pdp(finite_power(power), shape)


def impulse_responses(
    capture: IqSource, *, chip_rate_hz: float, code: Iterable[int], offset_hz: float = 0.0
) -> NDArray[np.complex64]:
    """Each whole period's complex response in volts, shaped (periods, samples)."""
    reference = Reference.of_code(code, chip_rate_hz, capture)
    periods, _ = whole_periods(capture.samples, reference.period, "period")
    return responses_of(capture, reference, range(periods), offset_hz)


def responses_of(
    capture: IqSource, reference: Reference, periods: range, offset_hz: float
) -> NDArray[np.complex64]:
    """The complex responses of some periods, shaped (periods, samples)."""
    responses, done = np.empty((len(periods), len(reference.waveform)), np.complex64), 0
    for block in _period_blocks(capture, reference, periods, offset_hz):
        responses[done : done + len(block)] = _correlated(block, reference)
        done += len(block)
    return responses


def delay_doppler(
    responses: NDArray[np.complex64], interval_s: float
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Power shaped (Doppler, delay), and the ascending Doppler axis in hertz.

    Under the Hann window a steady path on a Doppler bin keeps its power. A path whose phase
    advances, because it is getting shorter, has positive Doppler.
    """
    from scipy import fft

    count = len(responses)
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    weights = (window / window.sum()).astype(np.float32)
    spectrum = fft.fft(responses * weights[:, None], axis=0, overwrite_x=True)
    power = fft.fftshift(spectrum.real**2 + spectrum.imag**2, axes=0)
    return power.astype(np.float32, copy=False), fft.fftshift(fft.fftfreq(count, interval_s))


def _correlated(periods: NDArray[Any], reference: Reference) -> NDArray[Any]:
    from scipy import fft

    spectrum = fft.fft(periods, overwrite_x=True)
    spectrum *= reference.matched_filter
    return np.asarray(fft.ifft(spectrum, overwrite_x=True))


def _period_blocks(
    capture: IqSource, reference: Reference, periods: range, offset_hz: float
) -> Iterator[NDArray[np.complex64]]:
    """Blocks shaped (periods, samples), mixed down, each period starting on the code's start."""
    from scipy import fft

    length = len(reference.waveform)
    turn = -2j * np.pi * offset_hz / capture.sample_rate_hz
    carrier = np.exp(turn * np.arange(length)).astype(np.complex64) if offset_hz else None
    in_block = max(1, _BLOCK_SAMPLES // length)
    for first in range(periods.start, periods.stop, in_block):
        exact = np.arange(first, min(first + in_block, periods.stop)) * reference.period
        starts = np.rint(exact).astype(np.int64)
        volts = complex_volts(capture.read(int(starts[0]), int(starts[-1] - starts[0]) + length))
        if reference.period == length:
            block = volts.reshape(-1, length)
        else:
            block = np.lib.stride_tricks.sliding_window_view(volts, length)[starts - starts[0]]
        if carrier is not None:
            block *= carrier
            block *= np.exp(turn * starts).astype(np.complex64)[:, None]
        if reference.period != length:
            # Each period was cut at the nearest sample; delay it by what that rounding took.
            late = np.outer(starts - exact, fft.fftfreq(length))
            block = fft.ifft(fft.fft(block) * np.exp(-2j * np.pi * late).astype(np.complex64))
        yield block


def _summed_in_threads(
    work: Callable[[range], NDArray[Any]], periods: int, length: int
) -> NDArray[Any]:
    worthwhile = periods * length // _SAMPLES_WORTH_A_THREAD
    threads = min(os.cpu_count() or 1, MAX_THREADS, worthwhile)
    if threads < 2 or length > _MAX_THREADED_PERIOD:
        return work(range(periods))
    edges = [periods * n // threads for n in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        return np.asarray(np.sum(list(pool.map(work, map(range, edges, edges[1:]))), axis=0))
