"""Options that several commands share."""

from typing import Annotated, Any

import typer

from sounder_ctl.base.quantities import parse_quantity


def quantity_option(flag: str, unit: str, help: str) -> Any:
    """A float option that also takes a unit: `--frequency "142 GHz"`."""

    def parse(text: str) -> float:
        try:
            return parse_quantity(str(text), unit)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=parse, metavar=unit.upper(), help=help)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]
Workers = Annotated[int | None, typer.Option(min=1, max=256, help="Local processes to use.")]
