"""`sounder check`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.base.errors import RigError
from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Json


def check(
    rig: options.RigName,
    transmit: Annotated[
        bool,
        typer.Option("--transmit", help="Also test trigger, slide factor, level and I/Q balance."),
    ] = False,
    tx: options.TxAim = None,
    rx: options.RxAim = None,
    disk: Annotated[Path, typer.Option(metavar="DIR", help="Where runs will go.")] = Path(),
    scene: options.SceneName = None,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Is this rig fit to measure? It neither moves nor transmits unasked."""
    from dataclasses import asdict

    from sounder_ctl.base.files import refuse_unwritable
    from sounder_ctl.cli.output import print_json, print_table, say
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_ctl.schema.site import Site
    from sounder_ctl.station.check import check as check_rig

    if disk != Path():
        refuse_unwritable(disk / "run")
    aim = Site.parse({"tx": tx, "rx": rx}, "The pointing")
    with Terminal(yes).station(load_rig(rig), scene, transcripts) as station:
        findings = check_rig(station, transmit=transmit, tx=aim.tx, rx=aim.rx, folder=disk)
    problems = [f"{each.subject}: {each.text}" for each in findings if each.state == "problem"]
    if as_json:
        found = [asdict(finding) for finding in findings]
        print_json({"fit": not problems, "simulated": station.rig.simulated, "findings": found})
    else:
        print_table(("Part", "", "Finding"), [(f.subject, f.state, f.text) for f in findings])
    if problems:
        raise RigError("\n".join(["The rig is not fit to measure.", *problems]))
    if not as_json:
        say("No problem was found.")


COMMAND = check
