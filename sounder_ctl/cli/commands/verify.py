"""`sounder verify`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Json
from sounder_ctl.cli.output import print_json, say


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    as_json: Json = False,
) -> None:
    """Check every stored byte of a run, and say what is damaged. Exits 1 if anything is."""
    from dataclasses import asdict

    from sounder_ctl.cli.progress import progress_bar
    from sounder_ctl.storage import verification

    with progress_bar("Verifying") as progress:
        found = verification.verify(folder, progress)
    run = found.run
    records = len(run.records.keys() - run.written_off) if run else 0
    pointings, repairs = (len(run.accepted()), len(run.entries("repair"))) if run else (0, 0)
    finished = bool(run and run.finished)
    if as_json:
        counts = {"records": records, "pointings": pointings, "repairs": repairs}
        state = {"folder": folder, "whole": found.whole, "finished": finished}
        print_json(state | counts | {"damage": [asdict(each) for each in found.damage]})
    else:
        say(f"{folder} is {'whole' if found.whole else 'damaged'}.")
        for each in found.damage:
            say(f"  {each.text}")
        say(f"{records} records are sound, and {pointings} of the procedure's pointings stand.")
        if repairs:
            say(f"It has been repaired {'once' if repairs == 1 else f'{repairs} times'}.")
        if run is None:
            say("Restore it from a copy.")
        elif not found.whole:
            say(
                "Restore it from a copy, or let `sounder resume` repair it and retake what is lost."
            )
        elif not finished:
            say("It is unfinished. `sounder resume` carries it on.")
    if not found.whole:
        raise typer.Exit(1)


COMMAND = verify
