"""`sounder inspect`: what a capture holds."""

from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Json, quantity_option
from sounder_ctl.cli.output import print_json, print_table, say, warn


def inspect(
    file: Annotated[Path, typer.Argument(help="A capture or a Touchstone sweep.")],
    sample_type: Annotated[
        str | None,
        typer.Option("--format", metavar="TYPE", help="Bare samples: cf32, ci16, ci8, i8..."),
    ] = None,
    sample_rate_hz: Annotated[
        float | None, quantity_option("--sample-rate", "hz", "If the file does not record it.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what a capture holds."""
    from sounder_ctl.captures.summary import summarize

    summary = summarize(file, sample_type, sample_rate_hz)
    for warning in summary["warnings"]:
        warn(f"{file}: {warning}")
    if as_json:
        print_json(summary)
        return
    for key, value in summary.items():
        if key not in ("channels", "warnings") and value is not None:
            say(f"{key}: {_shown(value, 10)}")
    channels = summary["channels"]
    print_table(list(channels[0]), [[_shown(v, 6) for v in c.values()] for c in channels])


def _shown(value: object, digits: int) -> object:
    return f"{value:.{digits}g}" if isinstance(value, float) else value


COMMAND = inspect
