"""`umi-fast` against the simulator's truth, at random sites of five paths off the grid."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sounder_ctl as sc
from benchmarks.harness import Row
from sounder_ctl.schema.scene import Scene

SITES = 50
EXHAUSTIVE_S = 6.1 * 3600
DEPTH_DB, ACCURATE_DB = 140.0, 134.0
ANGLES = ("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")


@dataclass(frozen=True)
class Verdict:
    duration_s: float
    limit_db: float
    false: int
    missed: int
    errors: tuple[float, float, float]
    """The worst in delay, loss and angle, among the paths down to `ACCURATE_DB`."""
    omni_error_db: float


def random_site(seed: int) -> tuple[sc.Site, list[dict[str, float]]]:
    """The aim is within 2° of the strongest path. Every site has one path right at the depth."""
    random = np.random.default_rng(seed)
    tx, rx = (sc.Aim(random.integers(360), random.integers(-5, 6)) for _ in range(2))
    strongest_db = random.uniform(108, 125)
    losses_db = [strongest_db, *random.uniform(strongest_db, DEPTH_DB, 2), ACCURATE_DB, DEPTH_DB]
    aimed = np.array([tx.az_deg, tx.el_deg, rx.az_deg, rx.el_deg])
    angles = aimed + random.uniform([0, -8, 0, -8], [360, 0, 360, 8], (5, 4))
    angles[0] = aimed + random.uniform(-2, [2, 0, 2, 2])
    angles[:, ::2] %= 360
    delays_ns = random.uniform(50, 300) + np.append(0, random.uniform(5, 500, 4))
    keys = ("delay_ns", "loss_db", *ANGLES)
    rows = np.column_stack([delays_ns, losses_db, angles]).tolist()
    return sc.Site(tx=tx, rx=rx), [dict(zip(keys, row, strict=True)) for row in rows]


def judge(folder: Path, paths: list[dict[str, float]], duration_s: float) -> Verdict:
    channel = sc.analyze(folder, cache=False).main
    keys = ("delay_ns", "loss_db", *ANGLES)
    true = np.array([[path[key] for key in keys] for path in paths])
    found = np.array([[getattr(path, key) for key in keys] for path in channel.paths])
    # Delays count from the strongest path, since nothing makes them absolute.
    for table in (true, found):
        table[:, 0] -= table[np.argmin(table[:, 1]), 0]
    apart = np.abs(found[None] - true[:, None])
    angle_deg = np.abs((apart[..., 2:] + 180) % 360 - 180).max(axis=2)
    errors = np.stack([apart[..., 0], apart[..., 1], angle_deg], axis=2)
    alike = (errors[..., 0] <= 2) & (angle_deg <= 8)
    nearest = errors[np.arange(len(true)), (errors[..., 0] + angle_deg).argmin(axis=1)]
    omni_db = -10 * math.log10(np.sum(10 ** (-true[:, 1] / 10)))
    return Verdict(
        duration_s,
        sc.Run.open(folder).facts["screened_to_loss_db"],
        len(found) - int(alike.any(axis=1).sum()),
        int((~alike.any(axis=1) & (true[:, 1] <= DEPTH_DB)).sum()),
        tuple(nearest[true[:, 1] <= ACCURATE_DB].max(axis=0).tolist()),
        abs(channel.omni_path_loss_db - omni_db),
    )


def measure_site(seed: int) -> Verdict:
    site, paths = random_site(seed)
    scene = Scene.parse({"seed": seed, "path": paths}, f"site {seed}")
    with tempfile.TemporaryDirectory() as parent, sc.Station("sim", scene=scene) as station:
        folder = Path(parent, "run")
        return judge(folder, paths, sc.run(station, sc.Job("umi-fast", site), folder).duration_s)


def measure() -> Iterator[Row]:
    verdicts = [measure_site(seed) for seed in range(SITES)]
    minutes = np.array([each.duration_s for each in verdicts]) / 60
    yield Row(
        f"`umi-fast` with its guards, the slowest of {SITES} sites",
        "`umi-exhaustive`, 6.1 h",
        EXHAUSTIVE_S / 60 / minutes.max(),
        at_least=8,
        detail=f"{minutes.min():.1f} to {minutes.max():.1f} min; "
        f"{EXHAUSTIVE_S / 60 / np.median(minutes):.1f} times at the median",
    )
    truth, limit_db = "the scene", min(each.limit_db for each in verdicts)
    yield Row("Its false paths", truth, sum(each.false for each in verdicts), "", at_most=0)
    missed = sum(each.missed for each in verdicts)
    detail = f"of {5 * SITES}; the least stored limit is {limit_db} dB"
    yield Row("Paths missed down to 140 dB", truth, missed, "", at_most=0, detail=detail)
    worst = np.max([each.errors for each in verdicts], axis=0)
    targets = ("delay", "ns", 1.0), ("loss", "dB", 1.0), ("angle", "°", 1.5)
    for error, (name, unit, most) in zip(worst, targets, strict=True):
        yield Row(f"Worst error of {name} down to 134 dB", truth, error, unit, at_most=most)
    omni_db = max(each.omni_error_db for each in verdicts)
    yield Row("Worst error of omnidirectional loss", truth, omni_db, "dB", at_most=0.5)
