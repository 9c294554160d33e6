"""What the software adds to a sweep that runs in real time through the drivers."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, sounder_command
from benchmarks.rehearsal import timed_run


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig, calibration = folder / "rig.toml", folder / "calibration"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(sounder_command("sim", "--write-rig", rig), **quiet) as simulator:
            try:
                while not rig.exists() and simulator.poll() is None:
                    time.sleep(0.1)
                calibrate = sounder_command("calibrate", "--rig", rig, "--out", calibration)
                subprocess.run(calibrate, check=True, **quiet)
                real, _ = timed_run(
                    "umi", "--rig", rig, "--calibration", calibration, "--out", folder / "run"
                )
                dry, _ = timed_run("umi", "--rig", rig, "--dry-run")
            finally:
                simulator.terminate()
    # On the virtual clock computing takes no time, which leaves the instruments' own.
    alone_s = dry["duration_s"] - dry["seconds_by_cause"].get("software", 0)
    yield Row(
        "`umi` in real time against `sounder sim`",
        "motion, settling, arming and acquisition alone",
        100 * (real["duration_s"] / alone_s - 1),
        "% longer",
        at_most=2,
        detail=f"{real['duration_s']:.1f} s against {alone_s:.1f} s, guards included in both",
    )
    error = 100 * abs(dry["duration_s"] / real["duration_s"] - 1)
    yield Row("Its dry run's duration", "that run", error, "% off", at_most=5)
