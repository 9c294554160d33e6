"""`sounder init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    file: Annotated[Path, typer.Argument(help="The new rig file.")] = Path("rig.toml"),
    preset: Annotated[str, typer.Option(metavar="GHZ", help="28, 38, 73 or 142.")] = "142",
) -> None:
    """Write a commented rig file to fill in."""
    from sounder_ctl.base.files import refuse_existing
    from sounder_ctl.cli.output import say
    from sounder_ctl.schema.rig_file import rig_template

    text = rig_template(preset)
    refuse_existing(file)
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("x", encoding="utf-8") as new:
        new.write(text)
    say(f"Wrote {file}. Put in your addresses, then run: sounder check --rig {file}")


COMMAND = init
