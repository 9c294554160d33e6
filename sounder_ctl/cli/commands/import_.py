from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Assignments, Json
from sounder_ctl.cli.output import print_json, say, warn


def import_(
    path: Annotated[Path, typer.Argument(help="A folder of NYU's files, or of NYUSIM's output.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to make.")],
    calibration: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use this in place of any found there.")
    ] = None,
    assignments: Assignments = None,
    json: Json = False,
) -> None:
    """Turn NYU's folders (an inferred layout) into runs, or NYUSIM's output into scenes."""
    from dataclasses import asdict

    from sounder_ctl.exchange.importing import import_folder
    from sounder_ctl.schema.settings import parse_assignments
    from sounder_ctl.storage.calibration_file import load_calibration

    done = import_folder(
        path,
        out,
        settings=parse_assignments(assignments or ()),
        calibration=load_calibration(calibration) if calibration else None,
    )
    for warning in done.warnings:
        warn(warning)
    if json:
        print_json({"out": out, **asdict(done)})
    elif done.runs:
        say(f"Imported {done.records} profiles into:")
        say("\n".join(f"  {run}" for run in done.runs))
    else:
        say(f"Saved {done.scenes} scenes and path_loss.csv in {out}")


COMMAND = import_
