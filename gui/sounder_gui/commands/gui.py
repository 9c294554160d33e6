"""`sounder gui`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.rig_options import SceneName


def gui(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A run to review, or to watch.")
    ] = None,
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="Connect to this rig file, or to sim.")
    ] = None,
    scene: SceneName = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where new runs go. It is remembered.")
    ] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the window as PNG or JPEG, and exit.")
    ] = None,
) -> None:
    """Open the operator's console."""
    from sounder_gui.display import start_qt

    if scene and not rig:
        raise InputError("--scene goes with --rig sim.")
    if screenshot and rig:
        raise InputError("--screenshot shows a stored run, so it takes no --rig.")
    if folder:
        from sounder_ctl.storage.run import stored_header

        stored_header(folder)
    start_qt(needs_display=screenshot is None)
    from sounder_gui import launch

    if screenshot:
        launch.save_screenshot(folder, screenshot)
    else:
        launch.open_console(folder, rig, scene, out)


COMMAND = gui
