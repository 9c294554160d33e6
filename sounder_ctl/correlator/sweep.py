"""A frequency response, from a network analyser or a pulse and its reference, as a profile."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.pulse_shape import with_sidelobes_of
from sounder_ctl.correlator.samples import MAX_PERIOD_SAMPLES, finite_power
from sounder_ctl.schema.pdp import Pdp, PdpShape

# Cosine-sum coefficients (Harris, Proc. IEEE 66(1), 1978). The main lobe's half-width, in bins,
# is their number.
WINDOWS = {
    "none": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
}
_PULSE_BAND_DB = 20.0


def sweep_pdp(
    frequency_hz: ArrayLike, s21: ArrayLike, *, window: str = "hann", oversample: int = 8
) -> Pdp:
    """The profile of evenly spaced S21, shaped (points) or (sweeps, points).

    Sweeps are averaged in power. A lossless through peaks at 0 dB, under any window. The delay
    axis spans one over the frequency step. A single frequency gives a profile of one sample.
    """
    frequencies = np.atleast_1d(np.asarray(frequency_hz, np.float64))
    sweeps = np.atleast_2d(np.asarray(s21, np.complex128))
    points = len(frequencies)
    if window not in WINDOWS:
        raise InputError(f"Unknown window {window!r}. Choose from {', '.join(WINDOWS)}.")
    if sweeps.ndim != 2 or not sweeps.size or sweeps.shape[1] != points:
        raise InputError(f"A sweep shaped {sweeps.shape} does not fit {points} frequencies.")
    if points == 1:
        power = np.mean(np.abs(sweeps) ** 2, axis=0)
        return Pdp(finite_power(power), PdpShape("sweep", 1, 1.0, 1.0, len(sweeps), -300.0))
    if not 1 <= oversample <= MAX_PERIOD_SAMPLES // points:
        raise InputError(
            f"{points:,} points oversampled {oversample} times must give from 1 to "
            f"{MAX_PERIOD_SAMPLES:,} samples."
        )
    step_hz = (frequencies[-1] - frequencies[0]) / (points - 1)
    uneven_hz = np.abs(frequencies - frequencies[0] - step_hz * np.arange(points)).max()
    if not uneven_hz < 0.01 * abs(step_hz):
        raise InputError("The frequencies are not evenly spaced. Measure with a linear sweep.")
    if step_hz < 0:
        sweeps = sweeps[:, ::-1]
    weights, samples = _weights(window, points), points * oversample
    power = np.zeros(samples)
    for sweep in sweeps:
        power += np.abs(np.fft.ifft(sweep * weights, samples, norm="forward")) ** 2
    shape = _shape(window, points, oversample, float(abs(step_hz)))
    return Pdp(finite_power(power / len(sweeps)), replace(shape, averages=len(sweeps)))


def pulse_pdp(
    received: ArrayLike, reference: ArrayLike, sample_rate_hz: float, *, window: str = "hann"
) -> Pdp:
    """Divide a received pulse's spectrum by its reference's; the reference itself gives 0 dB.

    Only the band around the reference's peak, down to 20 dB below it, is used: outside it the
    division would amplify noise.
    """
    pulses = np.asarray(received), np.asarray(reference)
    size = max(map(len, pulses))
    if any(np.iscomplexobj(pulse) for pulse in pulses):
        through, sent = (np.fft.fftshift(np.fft.fft(pulse, size)) for pulse in pulses)
    else:
        # Without the bin at 0 Hz, which holds the digitizer's offset.
        through, sent = (np.fft.rfft(pulse - np.median(pulse), size)[1:] for pulse in pulses)
    strength = np.abs(sent)
    if not strength.any():
        raise InputError("The reference pulse is flat. Record it through a known path.")
    weak = np.flatnonzero(strength < strength.max() * 10 ** (-_PULSE_BAND_DB / 20))
    top = strength.argmax()
    band = slice(weak[weak < top].max(initial=-1) + 1, weak[weak > top].min(initial=len(sent)))
    if band.stop - band.start < 8:
        raise InputError(
            "The reference pulse's spectrum is too narrow to divide by. If it is a code or "
            "another long waveform, use the wideband mode."
        )
    frequency_hz = np.arange(band.start, band.stop) * sample_rate_hz / size
    return sweep_pdp(frequency_hz, through[band] / sent[band], window=window)


def _weights(window: str, points: int) -> NDArray[np.float64]:
    # Sampled at the middle of each step, so that neither end of the sweep is thrown away.
    angle = 2 * np.pi * ((np.arange(points) + 0.5) / points - 0.5)
    weights = np.sum([a * np.cos(k * angle) for k, a in enumerate(WINDOWS[window])], axis=0)
    return np.asarray(weights / weights.sum())


@lru_cache(maxsize=16)
def _shape(window: str, points: int, oversample: int, step_hz: float) -> PdpShape:
    bin_ns = 1e9 / (points * step_hz)
    # Finely sampled whatever the profile's own step, or the sidelobes fall between samples.
    fine = PdpShape("sweep", 4 * points, bin_ns / 4, len(WINDOWS[window]) * bin_ns, 1, -120.0)
    pulse = np.abs(np.fft.ifft(_weights(window, points), fine.samples)) ** 2
    fine = with_sidelobes_of(pulse, fine)
    return replace(fine, samples=points * oversample, step_ns=bin_ns / oversample)
