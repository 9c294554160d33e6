"""The I/Q demodulator and the converter: imbalance, DC offset, noise, clipping and codes."""

import cmath
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sounder_ctl.schema import pdp
from sounder_sim.channel import Channel
from sounder_sim.waveforms import noise
from sounder_sim.waveforms.sliding import sliding
from sounder_sim.waveforms.wideband import wideband

# A scope's own noise, in codes. Without it a coarse converter would show no noise at all.
_CONVERTER_NOISE = 0.5
_DC_PHASE = -0.6
# A pulse this far under one record's noise is left out of that record.
_INAUDIBLE = 0.03


@dataclass(frozen=True)
class Converter:
    sample_rate_hz: float
    samples: int
    range_v: float
    bits: int
    steps: float
    offset_v: float


def digitize(
    channel: Channel, trigger_s: Fraction, converter: Converter, random: np.random.Generator
) -> pdp.IqCapture:
    from sounder_sim.waveforms.kernels import render

    truth, rate_hz, samples = channel.truth, converter.sample_rate_hz, converter.samples
    mode = wideband if channel.rig.radio.mode == "wideband" else sliding
    signal = mode(channel, trigger_s, rate_hz, samples)
    records, step_v = len(signal.times_s), converter.range_v / converter.steps
    power = channel.floor * signal.noise * channel.noise(signal.times_s, signal.period / rate_hz)
    dc_v = cmath.rect(math.sqrt(channel.floor * pdp.from_db(truth.dc_offset_db)), _DC_PHASE)
    templates = np.array(signal.templates or np.zeros((0, 1)), np.float32)
    template_gains = np.reshape(signal.template_gains, (len(templates), records)).T
    audible = np.abs(signal.pulse_gains) > _INAUDIBLE * math.sqrt(channel.floor)
    pool = noise.pool(signal.noise_cutoff and float(f"{signal.noise_cutoff:.4g}"))
    # Each channel is the real part of the signal times its own factor.
    q_factor = cmath.rect(10 ** (truth.iq_gain_db / 20), math.radians(truth.iq_phase_deg - 90))
    half = min(converter.steps, 2**converter.bits) / 2
    both = np.empty((2, samples), np.int8 if converter.bits <= 8 else np.int16)
    clipped = False
    for codes, factor, starts in zip(
        both, (1 / step_v, q_factor / step_v), noise.slice_starts(samples, random), strict=True
    ):
        deviations = np.sqrt(power / 2 * abs(factor) ** 2 + _CONVERTER_NOISE**2)
        clipped |= render(
            codes,
            float(signal.period),
            pool,
            starts,
            (deviations / noise.UNIT).astype(np.float32),
            (dc_v * factor).real - converter.offset_v / step_v,
            templates,
            np.ascontiguousarray((template_gains * factor).real, np.float32),
            signal.pulse,
            float(signal.pulse_reach),
            np.ascontiguousarray(signal.pulse_at),
            np.ascontiguousarray((signal.pulse_gains * factor).real * audible, np.float32),
            float(math.ceil(-half)),
            float(math.ceil(half) - 1),
        )
    both.flags.writeable = False
    i, q = (pdp.Channel(codes, step_v, converter.offset_v) for codes in both)
    return pdp.IqCapture(i, q, rate_hz, clipped)
