"""`sounder calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Assignments, Json, quantity_option


def calibrate(
    rig: options.RigName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    distance_m: Annotated[
        float | None, quantity_option("--distance", "m", "Between the horns; usually 4 m.")
    ] = None,
    morning: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Compare with this calibration, and mark the runs beside it that used it. "
            "By default, the day's last one beside --out.",
        ),
    ] = None,
    assignments: Assignments = None,
    scene: options.SceneName = None,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Find the linear range and the system gain."""
    from dataclasses import asdict

    from sounder_ctl.cli.output import print_json, say, warn
    from sounder_ctl.cli.summary import print_summary
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_ctl.schema.settings import parse_assignments
    from sounder_ctl.station import running
    from sounder_ctl.station.evening import close_the_day
    from sounder_ctl.station.job import Job
    from sounder_ctl.storage.calibration_file import load_calibration

    settings = parse_assignments(assignments or ())
    settings |= {} if distance_m is None else {"distance_m": distance_m}
    if morning:
        load_calibration(morning)
    with Terminal(yes).station(load_rig(rig), scene, transcripts) as station:
        summary = running.run(station, Job(running.CALIBRATE, settings=settings), out)
    running.calibration_of(summary)
    day = close_the_day(out, morning)
    if as_json:
        print_json(summary.as_json() | {"morning": day and asdict(day)})
    else:
        print_summary(summary, as_json=False)
    if day and not (as_json and day.passed):
        (say if day.passed else warn)(f"{day.text} Runs marked: {len(day.runs)}.")
    for trouble in day.unmarked if day else ():
        warn(trouble)


COMMAND = calibrate
