from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Json
from sounder_ctl.cli.output import print_json, say, warn


def export(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    format: Annotated[str, typer.Option(metavar="NAME", help="netcdf, mat, csv, sigmf or nyu.")],
    out: Annotated[Path, typer.Option(help="The file or folder to make.")],
    every_role: Annotated[
        bool, typer.Option("--all", help="Add searches, checks and reference visits.")
    ] = False,
    calibration: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use this in place of the run's own.")
    ] = None,
    json: Json = False,
) -> None:
    """Save a run's profiles and pointings for another program."""
    from sounder_ctl.exchange.export import export_run
    from sounder_ctl.storage.calibration_file import load_calibration

    other = load_calibration(calibration) if calibration else None
    done = export_run(run, format, out, every_role=every_role, calibration=other)
    for warning in done.warnings:
        warn(warning)
    records, simulated = len(done.power), done.run.simulated
    if json:
        print_json(
            {"out": out, "records": records, "simulated": simulated, "warnings": done.warnings}
        )
    else:
        say(f"Saved {records} {'SIMULATED ' if simulated else ''}records in {out}")


COMMAND = export
