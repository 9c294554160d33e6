"""`sounder procedures`."""

from typing import Annotated

import typer

from sounder_ctl.cli.options import Json


def procedures(
    name: Annotated[str | None, typer.Argument(help="Show this one's settings.")] = None,
    as_json: Json = False,
) -> None:
    """List the procedures, or the settings of one."""
    from sounder_ctl.cli.output import print_json, print_table
    from sounder_ctl.procedures._procedure import PROCEDURES
    from sounder_ctl.station.plans import find_procedure

    if name is None:
        summaries = {each: PROCEDURES.load(each).summary for each in PROCEDURES.names()}
        if as_json:
            print_json({"procedures": summaries})
        else:
            print_table(("Procedure", "What it does"), summaries.items())
        return
    procedure = find_procedure(name).procedure
    settings = {
        key: {
            "default": None
            if field.is_required()
            else field.get_default(call_default_factory=True),
            "description": field.description or "",
        }
        for key, field in procedure.settings.model_fields.items()
    }
    if as_json:
        print_json({"summary": procedure.summary, "settings": settings})
        return
    rows = [(key, str(each["default"]), each["description"]) for key, each in settings.items()]
    print_table(("--set", "Default", "Meaning"), rows, procedure.summary)


COMMAND = procedures
