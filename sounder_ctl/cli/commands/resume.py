"""`sounder resume`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Json


def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The interrupted run.")],
    rig: options.OtherRig = None,
    accept_calibration: options.AcceptCalibration = False,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Carry on an interrupted run."""
    from sounder_ctl.cli.summary import print_summary
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.station import running

    with Terminal(yes).station(*running.rig_and_scene(folder, rig), transcripts) as station:
        summary = running.resume(station, folder, accept_calibration=accept_calibration)
    if running.is_calibration(summary):
        running.calibration_of(summary)
    print_summary(summary, as_json)


COMMAND = resume
