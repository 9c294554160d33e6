"""The sliding correlator's output, with the exact self-noise of its finite slide factor γ.

With C and C′ the Fourier coefficients of the two codes, T the fast code's period and H the output
filter, harmonic n of a record is

    Y[n] = H[n] Σ_d C[m + d] C′*[m] exp(-j2π (m + d) τ / T),  where m = n − dγ.

The term d = 0 is the pulse. Each other term is a fixed waveform, shifted with the pulse and turned
in phase by 2π d (γ − 1) τ / T, so a few cached waveforms serve every delay.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.angles import End
from sounder_sim.channel import Channel, Reception
from sounder_sim.waveforms.signal import Signal, output_filter, record_times_s

# 100 kHz at the reference rig's 62.5 kHz.
_CUTOFF_OVER_OUTPUT_RATE = 1.6
# The filter is 60 dB down this far beyond its cutoff.
_PASSED_CUTOFFS = 2.4
_TABLE_STEPS = 2048
_MAX_TERMS = 24
_MAX_BASIS_SAMPLES = 1 << 25
_MAX_PERIOD_SAMPLES = 1 << 25
_MOST_TEMPLATES = 12
# Self-noise is left out below this share of the thermal noise, or of the strongest self-noise.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class _Product:
    """What two codes make of one path of unit strength."""

    pulse: NDArray[np.float32]
    reach_chips: float
    lag_chips: int
    """Of the pulse, if one code is the other begun at a different chip."""
    basis: NDArray[np.float32]
    """The term d = 0 less its pulse; then the cosine and sine parts of d = 1, 2, ..."""
    basis_power: float


def sliding(channel: Channel, trigger_s: Fraction, sample_rate_hz: float, samples: int) -> Signal:
    radio, sources = channel.rig.radio, [channel.carts[end].source for end in End]
    usual_hz = radio.chip_rate_hz / radio.slide_factor
    cutoff_hz = channel.truth.output_filter_hz or _CUTOFF_OVER_OUTPUT_RATE * usual_hz

    def noise_only(period: float) -> Signal:
        times_s = record_times_s(trigger_s, period, sample_rate_hz, samples)
        return Signal(period, times_s, 1.0, cutoff_hz / sample_rate_hz)

    fast, slow = (source.codes.at(float(trigger_s)) for source in sources)
    mistuning_hz = channel.mistuning_hz(float(trigger_s), fast.if_hz if fast else 0.0)
    if fast is None or slow is None or mistuning_hz is None or len(fast.chips) != len(slow.chips):
        return noise_only(radio.record_samples)
    length, output_hz = len(fast.chips), fast.chip_rate_hz - slow.chip_rate_hz
    # Outside this, the pulse would be too slow to hold or too fast to pass the filter.
    if (
        not max(length * sample_rate_hz / _MAX_PERIOD_SAMPLES, cutoff_hz / 20)
        < output_hz
        < min(20 * cutoff_hz, length * sample_rate_hz / 8)
    ):
        return noise_only(radio.record_samples)

    signal = noise_only(length * sample_rate_hz / output_hz)
    drift_chips = channel.drift_ns(signal.times_s) * 1e-9 * fast.chip_rate_hz
    origin_chips = slow.phase_chips(trigger_s) - fast.phase_chips(trigger_s) + drift_chips[0]

    def in_chips(delay_ns: Any) -> Any:
        return (origin_chips + delay_ns * 1e-9 * fast.chip_rate_hz) % length

    reception = channel.receive(
        signal.times_s,
        level_db=fast.level_db + 20 * math.log10(output_filter(mistuning_hz, cutoff_hz)),
        mistuning_hz=mistuning_hz,
        switches=[source.outputs for source in sources],
        lag_s=lambda delay_ns: in_chips(delay_ns) / output_hz,
    )
    if not len(reception.delay_ns):
        return signal
    slide_factor, cutoff = round(fast.chip_rate_hz / output_hz), round(cutoff_hz / output_hz, 4)
    product = _product(fast.chips, slow.chips, slide_factor, round(signal.period), cutoff)
    chips, chip_samples = in_chips(reception.delay_ns), signal.period / length
    if product.pulse.any():
        at_chips = chips + product.lag_chips + (drift_chips - drift_chips[0])[:, None]
        signal.pulse, signal.pulse_reach = product.pulse, product.reach_chips * chip_samples
        signal.pulse_at, signal.pulse_gains = at_chips % length * chip_samples, reception.output
    _add_self_noise(signal, reception, product, chips / length, slide_factor, channel.floor)
    return signal


def _add_self_noise(
    signal: Signal,
    reception: Reception,
    product: _Product,
    turns: NDArray[np.float64],
    slide_factor: int,
    floor: float,
) -> None:
    """`turns` is each path's delay over the code's period."""
    from sounder_sim.waveforms.kernels import add_mixture

    power = np.abs(reception.output) ** 2 * product.basis_power
    heard = power > _NEGLIGIBLE * np.maximum(floor, power.max(axis=1, keepdims=True))
    loudest = np.argsort(-power.max(axis=0), kind="stable")
    rows, size = product.basis.shape
    most = max(1, min(_MOST_TEMPLATES, _MAX_BASIS_SAMPLES // size))
    for group in reception.groups(loudest[heard.any(axis=0)[loudest]][:most], most):
        parts = np.zeros((2, size), np.float32)
        for path, ratio in zip(group, reception.ratios(group), strict=True):
            phases = np.exp(
                2j * np.pi * np.arange(1, rows // 2 + 1) * (slide_factor - 1) * turns[path]
            )
            weights = np.concatenate([[1.0], phases.view(np.float64)]).astype(np.float32)
            shift = round(turns[path] * size) % size
            add_mixture(parts, product.basis, weights, shift, ratio.real, ratio.imag)
        gains = reception.output[:, group[0]] * heard[:, group].any(axis=1)
        signal.add_template(parts[0], gains)
        if len(group) > 1:
            signal.add_template(parts[1], 1j * gains)


@lru_cache(maxsize=4)
def _product(fast: bytes, slow: bytes, slide_factor: int, size: int, cutoff: float) -> _Product:
    """`cutoff` is over the output rate. A record has `size` samples."""
    length = len(fast)
    sent, local = (np.fft.fft(np.frombuffer(code, np.int8)) / length for code in (fast, slow))
    likeness = np.fft.ifft(sent * local.conj(), norm="forward").real
    lag = int(np.abs(likeness).argmax())
    # An m-sequence's triangle stands on a pedestal of -1/L.
    height = likeness[lag] * (1 + 1 / length) if abs(likeness[lag]) > 0.5 else 0.0

    reach_chips = min(1 + 5 / cutoff, length / 2)
    rates = np.linspace(0, _PASSED_CUTOFFS * cutoff, 600)
    spectrum = np.sinc(rates) ** 2 * output_filter(rates, cutoff)
    lags = np.linspace(-reach_chips, reach_chips, _TABLE_STEPS + 1)
    pulse = 2 * np.trapezoid(spectrum * np.cos(2 * np.pi * lags[:, None] * rates), rates)
    peak = pulse[_TABLE_STEPS // 2] * (1 + 1 / length) - 1 / length

    top = math.ceil(_PASSED_CUTOFFS * cutoff * length)
    n = np.arange(-top, top + 1)
    passed = output_filter(n / length, cutoff) / peak
    terms = min(math.ceil(10 * length / slide_factor), _MAX_TERMS, _MAX_BASIS_SAMPLES // size // 2)
    rows = []
    for d in range(max(terms, 1) + 1):
        m = n - d * slide_factor
        # A chip is held for its whole length, which gives the sinc and half a chip of delay.
        held = np.sinc((m + d) / length) * np.sinc(m / length) * np.exp(-1j * np.pi * d / length)
        term = sent[(m + d) % length] * local[m % length].conj() * held
        if d == 0:
            term -= height / length * held * np.exp(-2j * np.pi * n * lag / length)
        folded = np.zeros(size, np.complex128)
        np.add.at(folded, n % size, term * passed)
        wave = np.fft.ifft(folded, norm="forward").astype(np.complex64)
        rows += [2 * wave.real, -2 * wave.imag] if d else [wave.real]
    basis = np.array(rows, np.float32)
    power = float(np.mean(basis[0] ** 2) + np.sum(basis[1:] ** 2) / size / 2)
    return _Product((pulse * height / peak).astype(np.float32), reach_chips, lag, basis, power)
