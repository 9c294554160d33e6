"""`correlate --mode wideband` on 50,000 periods of `ci16`, at two samples a chip."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks._captures import WIDEBAND_OPTIONS, wideband_period, write_capture
from benchmarks.harness import Row, best_s
from sounder_ctl.captures.formats import open_recording
from sounder_ctl.captures.selection import select
from sounder_ctl.cli.app import main
from sounder_ctl.correlator.wideband import wideband_pdp

PERIODS = 50_000
SCIPY_PERIODS = 5_000


def _mean_power(
    path: Path, periods: int, correlate: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    total = np.zeros(4094)
    with path.open("rb") as file:
        for _ in range(periods // 50):
            block = np.fromfile(file, np.int16, 50 * 2 * 4094).astype(np.float64).view(complex)
            total += (np.abs(correlate(block.reshape(50, -1)) / 4094) ** 2).sum(axis=0)
    return total / periods


def _read_only(path: Path) -> None:
    block = bytearray(1 << 20)
    with path.open("rb", buffering=0) as file:
        while file.readinto(block):
            continue


def measure() -> Iterator[Row]:
    code = wideband_period()
    spectrum = np.fft.fft(code).conj()
    plain: list[np.ndarray] = []

    def by_numpy(block: np.ndarray) -> np.ndarray:
        return np.fft.ifft(np.fft.fft(block) * spectrum)

    def by_scipy(block: np.ndarray) -> np.ndarray:
        return np.array([signal.correlate(np.r_[r, r[:-1]], code, "valid", "fft") for r in block])

    with tempfile.TemporaryDirectory() as folder:
        path = write_capture(Path(folder) / "wideband.ci16", code, PERIODS)

        def command() -> None:
            with contextlib.redirect_stdout(io.StringIO()):
                if main(["correlate", str(path), *WIDEBAND_OPTIONS]):
                    raise RuntimeError("sounder correlate failed")

        command()  # Start-up: the imports and the compiled kernel.
        ours_s = best_s(command, 5)
        numpy_s = best_s(lambda: plain.append(_mean_power(path, PERIODS, by_numpy)), 1)
        scipy_s = best_s(lambda: _mean_power(path, SCIPY_PERIODS, by_scipy), 1)
        read_s = best_s(lambda: _read_only(path))
        capture = select(open_recording(path), sample_rate_hz=1e9)
        ours = wideband_pdp(capture, chip_rate_hz=500e6, code=(11, 9)).power

    name = f"Wideband correlation, {PERIODS:,} periods"
    detail = f"{ours_s / PERIODS * 1e6:.1f} µs a period against {numpy_s / PERIODS * 1e6:.0f}"
    yield Row(name, "plain NumPy FFTs", numpy_s / ours_s, at_least=15, detail=detail)
    yield Row(
        name,
        "`scipy.signal.correlate`",
        scipy_s / SCIPY_PERIODS * PERIODS / ours_s,
        at_least=1,
        detail=f"SciPy timed on {SCIPY_PERIODS:,} periods",
    )
    yield Row(
        name,
        "only copying the file from memory",
        read_s / ours_s,
        detail=f"{PERIODS * 4094 * 4 / read_s / 1e9:.1f} GB/s on one core",
    )
    error_db = float(np.abs(10 * np.log10(ours / plain[0])).max())
    yield Row(
        "Wideband profile, largest difference", "plain NumPy FFTs", error_db, "dB", at_most=0.01
    )
