"""The code itself, sampled directly. Delays are band-limited, and Doppler steps once a record."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.angles import End
from sounder_sim.channel import Channel
from sounder_sim.waveforms.signal import Signal, record_times_s

_MOST_TEMPLATE_SAMPLES = 1 << 24
_MOST_TEMPLATES = 64
_LEAST_RECORD_SAMPLES = 1024
_DELAY_STEP = 64


def wideband(channel: Channel, trigger_s: Fraction, sample_rate_hz: float, samples: int) -> Signal:
    radio, source = channel.rig.radio, channel.carts[End.TX].source
    code = source.codes.at(float(trigger_s))
    mistuning_hz = channel.mistuning_hz(float(trigger_s), code.if_hz if code else 0.0)
    # Correlating one period divides the noise by its samples.
    usual = max(radio.record_s * sample_rate_hz, 1.0)
    period = float(code.period_s) * sample_rate_hz if code else usual
    if code is None or mistuning_hz is None or not 1 <= period <= _MOST_TEMPLATE_SAMPLES:
        record = max(usual, _LEAST_RECORD_SAMPLES)
        return Signal(record, record_times_s(trigger_s, record, sample_rate_hz, samples), usual)

    # A record is enough periods to hold a whole number of samples.
    most = max(1, min(64, int(_MOST_TEMPLATE_SAMPLES / 16 / period)))
    periods = Fraction(period).limit_denominator(most).denominator
    periods *= math.ceil(_LEAST_RECORD_SAMPLES / (periods * period))
    times_s = record_times_s(trigger_s, periods * period, sample_rate_hz, samples)
    signal, size = Signal(periods * period, times_s, usual), round(periods * period)
    if abs(mistuning_hz) > sample_rate_hz / 2:
        return signal
    # A carrier that turns within a period cancels its own correlation.
    kept = max(abs(np.sinc(mistuning_hz * float(code.period_s))), 1e-9)
    reception = channel.receive(
        times_s,
        level_db=code.level_db + 20 * math.log10(kept),
        mistuning_hz=mistuning_hz,
        switches=[source.outputs],
        most_paths=_MOST_TEMPLATE_SAMPLES // size,
    )
    origin = -code.phase_chips(trigger_s) / code.chip_rate_hz * sample_rate_hz
    delays = origin + (reception.delay_ns + channel.drift_ns(times_s[:1])) * 1e-9 * sample_rate_hz
    for group in reception.groups(slice(None), _MOST_TEMPLATES):
        response = _response(delays[group] / size, reception.ratios(group), size)
        waveform = np.fft.ifft(_spectrum(code.chips, periods, size) * response)
        signal.add_template(waveform.astype(np.complex64), reception.output[:, group[0]])
    return signal


def _response(turns: NDArray[np.float64], gains: NDArray[np.complex128], size: int) -> Any:
    """Σ gain exp(-j2π n turns) for each FFT bin n, from two short tables of exponentials."""
    coarse = np.arange(-(size // 2), size - size // 2, _DELAY_STEP)
    rows = gains * np.exp(-2j * np.pi * coarse[:, None] * turns)
    columns = np.exp(-2j * np.pi * turns[:, None] * np.arange(_DELAY_STEP))
    return np.fft.ifftshift((rows @ columns).ravel()[:size])


@lru_cache(maxsize=4)
def _spectrum(chips: bytes, periods: int, size: int) -> NDArray[np.complex128]:
    sent = np.arange(size) * (periods * len(chips)) // size % len(chips)
    return np.fft.fft(np.frombuffer(chips, np.int8)[sent].astype(np.float64))
