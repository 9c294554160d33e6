"""`sounder retake`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Json

_SAME_DEG = 0.5


def retake(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run.")],
    tx: options.TxAim = None,
    rx: options.RxAim = None,
    tx_elevation: Annotated[float | None, typer.Option(metavar="DEG", help="A TX sweep.")] = None,
    rx_elevation: Annotated[float | None, typer.Option(metavar="DEG", help="An RX sweep.")] = None,
    label: Annotated[str | None, typer.Option(help="The sweep of this name.")] = None,
    flagged: Annotated[bool, typer.Option("--flagged", help="Pointings with a flag.")] = False,
    rig: options.OtherRig = None,
    accept_calibration: options.AcceptCalibration = False,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Repeat the pointings that match every option given. The old records are kept."""
    from sounder_ctl.cli.summary import print_summary
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.angles import Aim
    from sounder_ctl.schema.record import Record
    from sounder_ctl.schema.site import Site
    from sounder_ctl.station import running
    from sounder_ctl.storage.run import Run

    if not flagged and {tx, rx, tx_elevation, rx_elevation, label} == {None}:
        raise InputError("Say what to retake: --tx, --rx, an elevation, --label or --flagged.")
    wanted = Site.parse({"tx": tx, "rx": rx}, "The pointing")

    def fits(aim: Aim, direction: Aim | None, elevation_deg: float | None) -> bool:
        return (direction is None or aim.separation_deg(direction) < _SAME_DEG) and (
            elevation_deg is None or abs(aim.el_deg - elevation_deg) < _SAME_DEG
        )

    def choose(run: Run) -> list[Record]:
        return [
            record
            for record in run.accepted()
            if fits(record.pointing.tx, wanted.tx, tx_elevation)
            and fits(record.pointing.rx, wanted.rx, rx_elevation)
            and label in (None, record.label)
            and (not flagged or run.flags(record))
        ]

    with Terminal(yes).station(*running.rig_and_scene(folder, rig), transcripts) as station:
        summary = running.retake(station, folder, choose, accept_calibration=accept_calibration)
    print_summary(summary, as_json)


COMMAND = retake
