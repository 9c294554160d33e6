"""`sounder analyze` on an exhaustive run of full size: 12,150 profiles, 4 GB."""

import tempfile
import zlib
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_s, sounder_command, time_and_memory
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import sliding_shape
from sounder_ctl.propagation.antenna import relative_gain_db
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.pdp import Pdp
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig import Rig
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.writer import Draft, RunWriter

_SHAPE = sliding_shape(
    sample_rate_hz=2.5e6, chip_rate_hz=500e6, slide_factor=8000, code_length=2047, averages=20
)
# Delay in samples, level over the noise in dB, and the four angles. The strongest leaks into
# every pointing, which is the most work.
_PATHS = np.array(
    [
        (2000, 90, 31, -2, 212, 3),
        (2900, 84, 75, -6, 140, -4),
        (3700, 80, 170, -1, 305, 6),
        (5100, 77, 260, -5, 20, 0),
        (8000, 74, 333, -3, 99, -7),
    ]
)
_PULSE = (1 - np.abs(np.arange(-40, 41)) / 40) ** 2
_VISIT_EVERY = 133


def _write_run(folder: Path) -> None:
    rig, rng = Rig(), np.random.default_rng(1)
    noise = rng.gamma(20, 1 / 20, 20 * _SHAPE.samples).astype(np.float32)

    def draft(pointing: Pointing, role: Role, number: int) -> Draft:
        tx, rx = pointing.tx, pointing.rx
        level_db = _PATHS[:, 1] + relative_gain_db(
            rig.tx.horn, tx.az_deg, tx.el_deg, *_PATHS.T[2:4]
        )
        level_db += relative_gain_db(rig.rx.horn, rx.az_deg, rx.el_deg, *_PATHS.T[4:])
        attenuation_db = max(0.0, 10 * np.ceil(level_db.max() / 10 - 5))
        start = rng.integers(len(noise) - _SHAPE.samples)
        power = noise[start : start + _SHAPE.samples].copy()
        for place, db in zip(_PATHS[:, 0], level_db - attenuation_db, strict=True):
            power[place - 40 : place + 41] += _PULSE * 10 ** (db / 10)
        found = detect(Pdp(power, _SHAPE))
        record = Record(0, role, pointing, pointing, _SHAPE, found, attenuation_db, 0.0, "")
        return Draft(replace(record, time_s=1.8 * number), power)

    turn = range(0, 360, 8)
    pointings = [
        Pointing(Aim(30 + tx_az, tx_el), Aim(210 + rx_az, rx_el))
        for tx_el, rx_el, tx_az, rx_az in product((0, -8), (0, 8, -8), turn, turn)
    ]
    with RunWriter.create(folder, Header(procedure="umi-exhaustive", rig=rig)) as writer:
        writer.add_setup(Setup())
        for first in range(0, len(pointings), _VISIT_EVERY):
            batch = enumerate(pointings[first : first + _VISIT_EVERY], first)
            visit = draft(pointings[0], Role.REFERENCE, first - 1)
            writer.append(visit, *(draft(each, Role.PROCEDURE, n) for n, each in batch))
        writer.append(draft(pointings[0], Role.REFERENCE, len(pointings)))
        writer.add("result", {})


def _one_pass(folder: Path) -> None:
    """Read, checksum and threshold every profile, and nothing else."""
    power = np.empty(_SHAPE.samples, np.float32)
    for path in sorted(folder.glob("samples-*.bin")):
        with path.open("rb", buffering=0) as file:
            while file.readinto(power.data.cast("B")):
                zlib.crc32(power.data)
                np.flatnonzero(power > 10**0.5 * power[-5000:].mean())


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        _write_run(folder)
        pass_s = best_s(lambda: _one_pass(folder), repeats=2)
        command = sounder_command("analyze", folder, "--json", "--no-cache")
        seconds, megabytes = min(time_and_memory(command) for _ in range(2))
    yield Row(
        "Analysis of an exhaustive run",
        "one pass that reads, checksums and thresholds it",
        seconds / pass_s,
        at_most=5,
        detail=f"{seconds:.1f} s with start-up, against {pass_s:.1f} s",
    )
    yield Row("Memory for that analysis", "4 GB of samples", megabytes, "MB", at_most=1000)
