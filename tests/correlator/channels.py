"""Captures of known channels, computed from formulas that share nothing with the correlator."""

from functools import cache

import numpy as np
from scipy import fft

from sounder_ctl.schema.pdp import Channel, IqCapture

CHIP_RATE_HZ = 500e6
SLIDING_RATE_HZ = 2.5e6
PERIOD_NS = 4094.0
SLIDING = {"chip_rate_hz": CHIP_RATE_HZ, "slide_factor": 8000, "code_length": 2047}


@cache
def chips(taps=(11, 9)):
    bits = [1] * taps[0]
    while len(bits) < 2 ** taps[0] - 1:
        bits.append(sum(bits[-tap] for tap in taps) % 2)
    return 1.0 - 2 * np.array(bits)


def harmonic(n, code):
    """The Fourier series of rectangular chips."""
    size = len(code)
    return fft.fft(code)[n % size] / size * np.sinc(n / size) * np.exp(-1j * np.pi * n / size)


def low_pass(frequency_hz):
    return 1 / np.sqrt(1 + (frequency_hz / 100e3) ** 8)


def sliding_record(paths, slide_factor=8000, samples=81880, response=low_pass):
    """The product of the two codes, line by line, so the self-noise is exact. One path peaks at
    its amplitude."""
    code, lines = chips(), np.arange(-12000, 12001)
    gain = response(lines * CHIP_RATE_HZ / (slide_factor * len(code)))
    spectrum = np.zeros(samples, complex)
    for band in range(-3, 4):
        slow = lines - band * slide_factor
        turns = -2j * np.pi * (slow + band) / PERIOD_NS
        channel = sum(amplitude * np.exp(turns * delay_ns) for delay_ns, amplitude in paths)
        spectrum[lines] += (
            channel * harmonic(slow + band, code) * harmonic(slow, code).conj() * gain
        )
    peak = np.sum(np.abs(harmonic(lines, code)) ** 2 * np.abs(gain))
    return fft.ifft(spectrum, norm="forward") / peak


def white_noise(rng, samples):
    return rng.standard_normal(2 * samples, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def sliding_noise(rng, samples):
    """Of power 1, through the output filter."""
    size = fft.next_fast_len(samples)
    gain = low_pass(fft.fftfreq(size, 1 / SLIDING_RATE_HZ)).astype(np.float32)
    gain /= np.sqrt(np.sum(gain**2))
    return fft.ifft(white_noise(rng, size) * gain, norm="forward")[:samples]


def sliding_volts(rng, paths, records, slide_factor=8000, dc=0.0):
    """Paths over noise of power 1. The carrier's phase wanders from record to record."""
    period = 81880 * slide_factor / 8000
    record, place = np.divmod(np.arange(round(records * period)) / period, 1)
    volts = sliding_noise(rng, len(place)) + dc
    if paths:
        dense = sliding_record(paths, slide_factor, 1 << 19)
        phase = 0.3 * (record + place) + rng.uniform(0, 7)
        volts = volts + dense[(place * len(dense)).astype(int)] * np.exp(1j * phase)
    return volts


def wideband_volts(paths, chip_samples, periods, taps=(11, 9)):
    """The code through an ideal anti-alias filter. A period must be a whole number of samples."""
    code = chips(taps)
    samples = round(len(code) * chip_samples)
    n = np.rint(fft.fftfreq(samples) * samples).astype(int)
    # Delay zero is the sampled code, whose samples sit half a step early in whole-sample chips.
    early = 0.5 / chip_samples if chip_samples % 1 == 0 else 0
    turns = -2j * np.pi * n / len(code)
    channel = sum(a * np.exp(turns * (ns / 2 - early)) for ns, a in paths)
    return np.tile(fft.ifft(harmonic(n, code) * channel, norm="forward"), periods)


def as_capture(volts, sample_rate_hz=SLIDING_RATE_HZ, dtype=np.float32):
    if np.dtype(dtype).kind == "f":
        parts = [Channel(part.astype(dtype)) for part in (volts.real, volts.imag)]
    else:
        step = np.abs(volts).max() / np.iinfo(dtype).max
        parts = [Channel(np.rint(p / step).astype(dtype), step) for p in (volts.real, volts.imag)]
    return IqCapture(*parts, sample_rate_hz)


def random_paths(rng, strongest_db, weakest_db):
    """One to six (delay_ns, amplitude), three chips or more apart, anywhere on the circle."""
    count = rng.integers(1, 7)
    delays_ns = (rng.uniform(0, PERIOD_NS) + np.cumsum(rng.uniform(6, 90, count))) % PERIOD_NS
    levels_db = rng.permutation([strongest_db, *rng.uniform(weakest_db, strongest_db, count - 1)])
    amplitudes = 10 ** (levels_db / 20) * np.exp(2j * np.pi * rng.random(count))
    return sorted(zip(delays_ns, amplitudes, strict=True))


def errors(detection, paths):
    """The largest errors of delay and power, given exactly one peak for each path."""
    assert len(detection.peaks) == len(paths), (detection, paths)
    found = np.array([(peak.delay_ns, peak.power_db) for peak in detection.peaks])
    truth = np.array([(delay_ns, 20 * np.log10(abs(a))) for delay_ns, a in paths])
    apart = np.abs((found[:, :1] - truth[:, 0] + PERIOD_NS / 2) % PERIOD_NS - PERIOD_NS / 2)
    return apart.min(axis=0).max(), np.abs(found[apart.argmin(axis=0), 1] - truth[:, 1]).max()
