"""How much faster than the rig a dry run and a simulated run are."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, sounder_command

AIM = ("--tx", "30,-3", "--rx", "210,3")


def timed_run(*arguments: object) -> tuple[dict, float]:
    """The JSON of a `sounder run`, and its wall seconds with start-up."""
    started = time.perf_counter()
    printed = subprocess.check_output(
        sounder_command("run", *arguments, *AIM, "--json"), stderr=subprocess.DEVNULL
    )
    return json.loads(printed), time.perf_counter() - started


def measure() -> Iterator[Row]:
    dry, wall_s = timed_run("umi-exhaustive", "--rig", "sim", "--dry-run")
    rig_s = dry["duration_s"]
    guards_s = sum(dry["seconds_by_cause"].get(cause, 0) for cause in ("guards", "retakes"))
    yield Row(
        "Exhaustive procedure with its guards",
        "the rig's clock",
        rig_s / 3600,
        "h",
        at_least=6.1,
        at_most=7,
        detail=f"{(rig_s - guards_s) / 3600:.2f} h without them",
    )
    yield Row("Its dry run", "real time", rig_s / wall_s, at_least=100, detail=f"{wall_s:.0f} s")
    with tempfile.TemporaryDirectory() as folder:
        stored, wall_s = timed_run("umi-exhaustive", "--rig", "sim", "--out", Path(folder, "run"))
    detail = f"{wall_s:.0f} s, {stored['disk_bytes'] / 1e9:.1f} GB"
    speed = stored["duration_s"] / wall_s
    yield Row("The same, stored, on `--rig sim`", "real time", speed, at_least=70, detail=detail)
