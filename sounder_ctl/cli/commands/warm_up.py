"""`sounder warm-up`."""

from typing import Annotated

import typer

from sounder_ctl.cli import rig_options as options


def warm_up(
    rig: options.RigName,
    train: Annotated[bool, typer.Option("--train", help="Also train the clocks.")] = False,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
) -> None:
    """Start the radio with the transmitter off, and wait until it is warm."""
    from sounder_ctl.cli.output import say, tell
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_ctl.station import warm_up as waiting

    with Terminal(yes).station(load_rig(rig), transcripts=transcripts) as station:
        station.start_radio()
        if train:
            waiting.train_clocks(station.instruments, tell)
        waiting.warm_up(station.instruments, tell)
    say("The rig is warm, and its clocks trained." if train else "The rig is warm.")


COMMAND = warm_up
