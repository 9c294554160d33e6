"""`sounder sim`: simulated instruments on their real protocols, until stopped."""

import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import refuse_existing, write_atomically
from sounder_ctl.cli.output import print_table, tell

if TYPE_CHECKING:
    from sounder_ctl.schema.rig import Rig


def sim(
    write_rig: Annotated[
        Path, typer.Option(metavar="FILE", help="The rig file to write once all are listening.")
    ],
    scene: Annotated[
        str | None, typer.Option(metavar="FILE", help="A scene file, or a shipped scene's name.")
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0.01, max=10_000, help="Rig seconds in one real second.")
    ] = 1.0,
    rig: Annotated[
        str, typer.Option(metavar="FILE", help="Take the models and settings of this rig.")
    ] = "sim",
) -> None:
    """Serve simulated instruments on loopback until stopped."""
    from sounder_ctl.propagation.scenes import load_scene
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_sim.serving import serve

    refuse_existing(write_rig)
    stops: list[int] = []
    before = {
        number: signal.signal(number, lambda caught, _: stops.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with serve(load_rig(rig), load_scene(scene) if scene else None, speed) as served:
            _write(write_rig, served.rig)
            rows = [(name, table.driver, table.address) for name, table in served.rig.devices()]
            print_table(("Instrument", "Model", "Address"), rows)
            tell(f"Use it with --rig {write_rig}. Ctrl-C stops it.")
            while not stops:
                time.sleep(0.1)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _write(path: Path, rig: "Rig") -> None:
    from sounder_sim.serving import rig_text

    try:
        refuse_existing(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, rig_text(rig))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


COMMAND = sim
