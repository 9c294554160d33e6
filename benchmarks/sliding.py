"""A sliding-mode profile from 20 records of a digitizer's integers."""

from collections.abc import Iterator

import numpy as np

from benchmarks._captures import noisy_codes, sliding_record
from benchmarks.harness import Row, best_s
from sounder_ctl.correlator.sliding import sliding_pdp
from sounder_ctl.schema.pdp import Channel, IqCapture

RECORDS = 20


def measure() -> Iterator[Row]:
    i, q = (Channel(c.copy(), 1e-4, 0.01) for c in noisy_codes(sliding_record(), RECORDS).T)
    capture = IqCapture(i, q, 2.5e6)

    def ours() -> np.ndarray:
        return sliding_pdp(capture, chip_rate_hz=500e6, slide_factor=8000, code_length=2047).power

    def plain() -> np.ndarray:
        parts = [channel.volts().reshape(RECORDS, -1) for channel in (i, q)]
        return sum((p - p.mean(axis=1, keepdims=True)) ** 2 for p in parts).mean(axis=0)

    error_db = float(np.abs(10 * np.log10(ours() / plain())).max())
    ours_s, plain_s = best_s(ours, 50), best_s(plain, 50)
    detail = f"{ours_s * 1e3:.2f} ms against {plain_s * 1e3:.1f}"
    beside = "plain float64 NumPy"
    yield Row(
        f"Sliding profile, {RECORDS} records", beside, plain_s / ours_s, at_least=10, detail=detail
    )
    yield Row("Sliding profile, largest difference", beside, error_db, "dB", at_most=0.01)
