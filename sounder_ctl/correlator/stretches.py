"""A long sliding capture as short profiles of overlapping stretches, for a horn that turns.

A receiver's output filter is wide, to keep the pulse's shape, so it passes more noise than the
pulse needs. Here I and Q go through the pulse's matched filter before they are squared. That
gives up some resolution for about 3 dB of depth, and three samples a chip then hold it all.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.correlator.samples import finite_power, kernel_codes, whole_periods
from sounder_ctl.correlator.sliding import sliding_shape
from sounder_ctl.schema.pdp import IqCapture, Pdp, PdpShape

_CELLS_PER_CHIP = 3
_WIDENING = 1.25


def stretch_shape(whole: PdpShape) -> PdpShape:
    """The shape of a stretch, from that of an ordinary profile of as many records."""
    cells = min(whole.samples, _CELLS_PER_CHIP * round(whole.period_ns / whole.resolution_ns))
    return replace(
        whole,
        samples=cells,
        step_ns=whole.period_ns / cells,
        resolution_ns=_WIDENING * whole.resolution_ns,
    )


def stretch_pdps(
    capture: IqCapture, *, chip_rate_hz: float, slide_factor: float, code_length: int, averages: int
) -> list[Pdp]:
    """Stretch n is the mean of `averages` records, an even number, from n * averages / 2 on."""
    from sounder_ctl.correlator.stretches_kernel import add_filtered_power

    whole = sliding_shape(
        sample_rate_hz=capture.sample_rate_hz,
        chip_rate_hz=chip_rate_hz,
        slide_factor=slide_factor,
        code_length=code_length,
        averages=averages,
    )
    shape, hop = stretch_shape(whole), averages // 2
    period = code_length * slide_factor * capture.sample_rate_hz / chip_rate_hz
    records, length = whole_periods(min(capture.samples, len(capture.q.codes)), period, "record")
    starts = np.rint(np.arange(records) * period).astype(np.int64)
    ends = np.floor((np.arange(shape.samples) + 0.5) * length / shape.samples).astype(np.int64) + 1
    edges = np.append(ends, length)
    halves = np.zeros((records // hop, shape.samples), np.float32)
    taps = _matched_taps(shape.samples / code_length, length / shape.samples)
    for channel in (capture.i, capture.q):
        scaled = taps * np.float32(channel.scale_v)
        add_filtered_power(
            kernel_codes(channel.codes), starts[: len(halves) * hop], edges, scaled, halves
        )
    return [Pdp(power, shape) for power in finite_power((halves[:-1] + halves[1:]) / averages)]


def _matched_taps(cells_per_chip: float, samples_per_cell: float) -> NDArray[np.float32]:
    """The code's triangle, scaled so that an ideal pulse keeps its height."""
    reach = int(np.ceil(cells_per_chip)) - 1
    taps = 1 - np.abs(np.arange(-reach, reach + 1)) / cells_per_chip
    seen = taps.copy()
    # The cell at the apex is a mean, and so lower.
    seen[reach] -= (1 - 1 / samples_per_cell) / (4 * cells_per_chip)
    return np.asarray(taps / (taps @ seen), np.float32)
