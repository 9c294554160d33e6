"""The sliding correlator's output: a pulse for each path, and the self-noise of the strong ones."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.angles import End
from sounder_sim.channel import Channel, Reception
from sounder_sim.waveforms.code_product import MAX_BASIS_SAMPLES, Product, code_product
from sounder_sim.waveforms.signal import Signal, output_filter, record_times_s

# 100 kHz at the reference rig's 62.5 kHz.
_CUTOFF_OVER_OUTPUT_RATE = 1.6
_MAX_PERIOD_SAMPLES = 1 << 25
_MOST_TEMPLATES = 8
_PULSES_WORTH_A_TEMPLATE = 32
_STEADY_CHIPS = 0.05
# Self-noise is left out below this share of the thermal noise, or of the strongest self-noise.
_NEGLIGIBLE = 0.02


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
    product = code_product(
        fast.chips,
        slow.chips,
        slide_factor,
        round(signal.period),
        cutoff,
        channel.truth.integrate_and_dump,
    )
    chips, chip_samples = in_chips(reception.delay_ns), signal.period / length
    if product.pulse.any():
        at_chips = chips + product.lag_chips + (drift_chips - drift_chips[0])[:, None]
        signal.pulse, signal.pulse_reach = product.pulse, product.reach_chips * chip_samples
        steady = (
            np.ptp(drift_chips) < _STEADY_CHIPS and abs(math.remainder(signal.period, 1)) < 1e-3
        )
        _add_pulses(signal, reception, at_chips % length * chip_samples, steady)
    _add_self_noise(signal, reception, product, chips / length, channel.floor)
    return signal


def _add_pulses(signal: Signal, reception: Reception, at: NDArray[np.float64], steady: Any) -> None:
    """Many pulses that are alike in every record are drawn once, as a template."""
    from sounder_sim.waveforms.kernels import add_pulses

    groups = reception.groups(slice(None), 2)
    if not steady or len(groups) > 1 or len(groups[0]) < _PULSES_WORTH_A_TEMPLATE:
        signal.pulse_at, signal.pulse_gains = at, reception.output
        return
    ratios, middle = reception.ratios(groups[0]), at[len(at) // 2]
    for weights, unit in ((ratios.real, 1), (ratios.imag, 1j)):
        wave, gains = np.zeros(round(signal.period), np.float32), weights.astype(np.float32)
        add_pulses(wave, signal.period, signal.pulse, signal.pulse_reach, middle, gains)
        signal.add_template(wave, unit * reception.output[:, 0])


def _add_self_noise(
    signal: Signal,
    reception: Reception,
    product: Product,
    turns: NDArray[np.float64],
    floor: float,
) -> None:
    """`turns` is each path's delay over the code's period."""
    from sounder_sim.waveforms.kernels import add_mixture

    power = np.abs(reception.output) ** 2 * product.basis_power
    heard = power > _NEGLIGIBLE * np.maximum(floor, power.max(axis=1, keepdims=True))
    loudest = np.argsort(-power.max(axis=0), kind="stable")
    size = product.basis.shape[1]
    most = max(1, min(_MOST_TEMPLATES, MAX_BASIS_SAMPLES // size))
    for group in reception.groups(loudest[heard.any(axis=0)[loudest]][:most], most):
        parts = np.zeros((2, size), np.float32)
        for path, ratio in zip(group, reception.ratios(group), strict=True):
            phases = np.exp(2j * np.pi * product.cycles * turns[path])
            weights = np.concatenate([[1.0], phases.view(np.float64)]).astype(np.float32)
            shift = round(turns[path] * size) % size
            add_mixture(parts, product.basis, weights, shift, ratio.real, ratio.imag)
        gains = reception.output[:, group[0]] * heard[:, group].any(axis=1)
        signal.add_template(parts[0], gains)
        if len(group) > 1:
            signal.add_template(parts[1], 1j * gains)
