"""`sounder note`."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Json


def note(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run.")],
    text: Annotated[str, typer.Argument(help="What to note.")] = "",
    weather: Annotated[str, typer.Option(metavar="TEXT", help="The weather.")] = "",
    photo: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Copied in. May be repeated.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Attach a note, the weather or photos to a run, and list its notes."""
    from sounder_ctl.cli.output import print_json, print_table
    from sounder_ctl.storage.notes import add_note
    from sounder_ctl.storage.run import Run

    if text or weather or photo:
        add_note(folder, text, weather=weather, photos=photo or ())
    empty = {"text": "", "weather": "", "photos": []}
    notes = [empty | entry for entry in Run.open(folder).entries("note")]
    if as_json:
        print_json({"notes": notes})
        return
    rows = [(n["utc"], n["text"], n["weather"], ", ".join(n["photos"])) for n in notes]
    print_table(("When", "Note", "Weather", "Photos"), rows)


COMMAND = note
