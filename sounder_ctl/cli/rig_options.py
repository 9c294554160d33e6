"""Options of the commands that hold a rig."""

from pathlib import Path
from typing import Annotated

import typer

RigName = Annotated[
    str,
    typer.Option("--rig", metavar="FILE", help="A rig file, or sim (also sim-28, sim-38, sim-73)."),
]
OtherRig = Annotated[
    str | None,
    typer.Option("--rig", metavar="FILE", help="The same rig at new addresses. Else as stored."),
]
SceneName = Annotated[
    str | None,
    typer.Option("--scene", metavar="FILE", help="The channel that a simulated rig sees."),
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Take every prompt as carried out.")]
Transcripts = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Record the talk with each instrument here.")
]
CalibrationFolder = Annotated[
    Path | None, typer.Option("--calibration", metavar="DIR", help="A folder that calibrate made.")
]
AcceptCalibration = Annotated[
    bool,
    typer.Option("--accept-calibration", help="Use a stale or foreign calibration, and mark it."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Simulate and time it; connect to and store nothing.")
]
TxAim = Annotated[str | None, typer.Option("--tx", metavar="AZ,EL", help="In true degrees.")]
RxAim = Annotated[str | None, typer.Option("--rx", metavar="AZ,EL", help="In true degrees.")]
