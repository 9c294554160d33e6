"""A report of ten times the sites, beside the smaller one. Nothing is cached for either."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from benchmarks.harness import Row, sounder_command, time_and_memory
from sounder_ctl.schema.scene import Ray, Scene
from sounder_ctl.schema.site import Site
from sounder_ctl.station import running
from sounder_ctl.station.job import Job
from sounder_ctl.station.station import Station

FEW = 4


def _measure_sites(folder: Path, count: int) -> list[Path]:
    with Station("sim") as station:
        calibration = running.calibrate(station, None)
    runs = []
    for number in range(count):
        # Every group of FEW holds the same channels, so the larger job is ten times the work.
        distance_m, loss_db = 30.0 + 20 * (number % FEW), 108.0 + 5 * (number % FEW)
        direct = Ray(delay_ns=distance_m / 0.3, loss_db=loss_db)
        echo = Ray(delay_ns=direct.delay_ns + 40, loss_db=loss_db + 9, aoa_az_deg=230)
        site = Site(
            name=f"RX{number}",
            distance_m=distance_m,
            line_of_sight=number % 2,
            tx="0,0",
            rx="180,0",
        )
        runs.append(folder / site.name)
        with Station("sim", scene=Scene(seed=number, path=(direct, echo))) as station:
            running.run(station, Job("umi", site, calibration=calibration), runs[-1])
    return runs


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = _measure_sites(folder, 10 * FEW)

        def report(sites: int, cache: str, out: str) -> tuple[float, float]:
            options = ("--out", folder / out, "--workers", 1)
            with mock.patch.dict(os.environ, SOUNDER_STATE_DIR=str(folder / cache)):
                return time_and_memory(sounder_command("report", *runs[:sites], *options))

        few_s, few_mb = report(FEW, "few", "few.html")
        many_s, many_mb = report(10 * FEW, "many", "many.html")
        cached_s, _ = report(10 * FEW, "many", "again.html")
    name, beside = f"Report of {10 * FEW} sites", f"one of {FEW} sites"
    detail = f"{many_s:.1f} s and {few_s:.1f} s in one process; {cached_s:.1f} s when cached"
    yield Row(f"{name}, time", beside, many_s / few_s, at_most=10, detail=detail)
    detail = f"{many_mb:.0f} MB and {few_mb:.0f} MB"
    yield Row(f"{name}, memory", beside, many_mb / few_mb, at_most=10, detail=detail)
