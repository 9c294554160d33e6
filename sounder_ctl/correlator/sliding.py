"""Sliding-correlator mode: I and Q are already the impulse response, stretched in time.

A record's mean is its DC offset. Paths do not bias it: an m-sequence is balanced, so a path's
triangle and its pedestal of -1/L cancel to 1/L² of the peak.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.record_period import measure_record_period
from sounder_ctl.correlator.samples import BLOCK_SAMPLES, finite_power, kernel_codes, whole_periods
from sounder_ctl.schema.pdp import SELF_NOISE_CREST_DB, IqSource, Pdp, PdpShape

# The output filter assumed for the self-noise: fourth order, 100 kHz for a 62.5 kHz output.
_CUTOFF_OVER_OUTPUT_RATE = 1.6


def sliding_pdp(
    capture: IqSource,
    *,
    chip_rate_hz: float,
    slide_factor: float,
    code_length: int,
    measure_period: bool = False,
) -> Pdp:
    """The mean of I² + Q² over every whole record, in volts squared, against true delay.

    With `measure_period`, a slide factor that the signal shows to be slightly off is corrected,
    and the profile carries a warning.
    """
    warnings = []
    if measure_period:
        measured = measure_slide_factor(
            capture, chip_rate_hz=chip_rate_hz, slide_factor=slide_factor, code_length=code_length
        )
        if measured is not None and measured != slide_factor:
            warnings.append(
                f"The signal repeats at a slide factor of {measured:.2f}, not {slide_factor:g}; "
                "the measured one is used. Check both chip rates and the sample rate."
            )
            slide_factor = measured
    period = _record_period(capture.sample_rate_hz, chip_rate_hz, slide_factor, code_length)
    records, length = whole_periods(capture.samples, period, "record")
    total = np.zeros(length)
    in_block = max(1, BLOCK_SAMPLES // length)
    for first in range(0, records, in_block):
        block = range(first, min(first + in_block, records))
        total += _power(capture, period, block, rows=1)[0]
    total /= records
    shape = sliding_shape(
        sample_rate_hz=capture.sample_rate_hz,
        chip_rate_hz=chip_rate_hz,
        slide_factor=slide_factor,
        code_length=code_length,
        averages=records,
    )
    return Pdp(finite_power(total), shape, tuple(warnings))


def sliding_records(
    capture: IqSource, *, chip_rate_hz: float, slide_factor: float, code_length: int
) -> NDArray[np.float32]:
    """Each whole record's own profile, in volts squared, shaped (records, samples)."""
    period = _record_period(capture.sample_rate_hz, chip_rate_hz, slide_factor, code_length)
    records, _ = whole_periods(capture.samples, period, "record")
    return finite_power(_power(capture, period, range(records), rows=records))


def sliding_shape(
    *,
    sample_rate_hz: float,
    chip_rate_hz: float,
    slide_factor: float,
    code_length: int,
    averages: int,
) -> PdpShape:
    """The shape of the profile that these settings give."""
    return PdpShape(
        mode="sliding",
        samples=round(_record_period(sample_rate_hz, chip_rate_hz, slide_factor, code_length)),
        step_ns=1e9 / (sample_rate_hz * slide_factor),
        resolution_ns=1e9 / chip_rate_hz,
        averages=averages,
        sidelobe_db=self_noise_peak_db(slide_factor, code_length),
    )


def measure_slide_factor(
    capture: IqSource, *, chip_rate_hz: float, slide_factor: float, code_length: int
) -> float | None:
    """The slide factor at which the signal repeats, sought within 1% of the one given.

    It is the given one, exactly, unless another fits significantly better. None means that the
    capture cannot tell: it has one record, or only noise.
    """
    nominal = _record_period(capture.sample_rate_hz, chip_rate_hz, slide_factor, code_length)
    whole_periods(capture.samples, nominal, "record")
    period = measure_record_period(capture, nominal, nominal / code_length)
    return None if period is None else slide_factor * (period / nominal)


@lru_cache(maxsize=64)
def self_noise_peak_db(slide_factor: float, code_length: int) -> float:
    """The highest spur of a finite slide factor γ, relative to the path that causes it.

    The product of the two codes has unwanted bands at multiples of γ/L times the output rate,
    each shaped sinc⁴ and of power 1/L. What the output filter passes of them is the self-noise.
    """
    offset = np.linspace(-8, 8, 1601)
    bands = np.arange(1, 257)[:, None] * slide_factor / code_length
    passed = 1 / (1 + ((offset + bands) / _CUTOFF_OVER_OUTPUT_RATE) ** 8)
    mean = 2 / code_length * float((np.sinc(offset) ** 4 * passed).sum()) * 0.01
    # The crest and the 3/γ, for in-band tails that add in phase, are fitted to the exact series.
    peak = math.sqrt(mean) * 10 ** (SELF_NOISE_CREST_DB / 20) + 3 / slide_factor
    return 20 * math.log10(peak + 1 / code_length)


def _record_period(
    sample_rate_hz: float, chip_rate_hz: float, slide_factor: float, code_length: int
) -> float:
    if not (slide_factor > 1 and chip_rate_hz > 0):
        raise InputError("The slide factor must be above 1 and the chip rate above 0.")
    chip_samples = sample_rate_hz * slide_factor / chip_rate_hz
    if not chip_samples >= 1:
        raise InputError(
            f"{sample_rate_hz:g} samples a second is less than one for each dilated chip. "
            "Check the sample rate, the chip rate and the slide factor."
        )
    return chip_samples * code_length


def _power(capture: IqSource, period: float, records: range, rows: int) -> NDArray[np.float32]:
    from sounder_ctl.correlator.sliding_kernel import add_power

    starts = np.rint(np.array(records) * period).astype(np.int64)
    length = round(period)
    block = capture.read(int(starts[0]), int(starts[-1] - starts[0]) + length)
    i, q = kernel_codes(block.i.codes), kernel_codes(block.q.codes)
    if min(len(i), len(q)) < starts[-1] - starts[0] + length:
        raise InputError("I and Q differ in length. Both must come from the same trigger.")
    power = np.zeros((rows, length), np.float32)
    scales = np.array([block.i.scale_v, block.q.scale_v], np.float32)
    add_power(i, q, scales, starts - starts[0], power)
    return power
