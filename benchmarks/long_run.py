"""A run of ten times the pointings: measuring, verifying, analysing and exporting it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, sounder_command, time_and_memory
from benchmarks.rehearsal import AIM

USUAL = 720
_TURNS = 3


def _costs(pointings: int) -> dict[str, tuple[float, float]]:
    step = f"step_deg={360 * _TURNS / pointings}"
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run")
        commands = {
            "run": ("umi", "--rig", "sim", *AIM, "--set", step, "--out", run),
            "verify": (run,),
            "analyze": (run, "--no-cache"),
            "export": (run, "--format", "netcdf", "--out", Path(folder, "run.nc")),
        }
        return {
            name: time_and_memory(sounder_command(name, *arguments, "--json"))
            for name, arguments in commands.items()
        }


def measure() -> Iterator[Row]:
    usual, longer = _costs(USUAL), _costs(10 * USUAL)
    for name in usual:
        for what, unit, few, many in zip(
            ("time", "memory"), ("s", "MB"), usual[name], longer[name], strict=True
        ):
            yield Row(
                f"`{name}` of {10 * USUAL:,} pointings, {what}",
                f"{USUAL} pointings",
                many / few,
                at_most=10,
                detail=f"{many:.1f} {unit} against {few:.1f}",
            )
