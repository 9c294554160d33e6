from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.options import Json, quantity_option
from sounder_ctl.cli.output import print_json, print_table, say, tell, warn


class Kind(StrEnum):
    PATH_LOSS = "path-loss"
    ROUTE = "route"
    FOLIAGE = "foliage"
    REFLECTION = "reflection"
    SCATTERING = "scattering"


_FLAGS = {
    "frequency_hz": "--frequency",
    "max_loss_db": "--max-loss",
    "by": "--by",
    "canopy_m": "--canopy",
    "beamwidth_deg": "--beamwidth",
}


def fit(
    table: Annotated[Path, typer.Argument(help="A CSV, text or Excel table.")],
    kind: Annotated[Kind, typer.Option(case_sensitive=False, help="What to fit.")] = Kind.PATH_LOSS,
    frequency_hz: Annotated[
        float | None, quantity_option("--frequency", "hz", "Carrier, if no column gives it.")
    ] = None,
    max_loss_db: Annotated[
        float | None,
        quantity_option("--max-loss", "db", "Largest measurable loss; from it on is an outage."),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Also fit each value of this column.")
    ] = None,
    canopy_m: Annotated[
        float | None, quantity_option("--canopy", "m", "Foliage: the canopy's vertical thickness.")
    ] = None,
    beamwidth_deg: Annotated[
        float | None,
        quantity_option("--beamwidth", "deg", "Scattering: of the horns; 8 if absent."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save the figure (.png, .pdf, .svg) or table (.csv, .tex).")
    ] = None,
    json: Json = False,
) -> None:
    """Fit path loss models to a table of distance_m and path_loss_db, or fit another --kind."""
    from inspect import signature

    from sounder_ctl.reports.table_fits import TABLE_FITS

    fitter = TABLE_FITS[kind]
    options = zip(_FLAGS, (frequency_hz, max_loss_db, by, canopy_m, beamwidth_deg), strict=True)
    given = {name: value for name, value in options if value is not None}
    if unused := [_FLAGS[name] for name in given if name not in signature(fitter).parameters]:
        raise InputError(f"{unused[0]} does not apply to --kind {kind}. Leave it out.")
    finding = fitter(table, sheet, **given)
    if out is not None:
        finding.save(out)
        tell(f"Saved {out}")
    for warning in finding.warnings:
        warn(warning)
    if json:
        print_json({**finding.json, "warnings": finding.warnings})
        return
    print_table(finding.table.headers, finding.table.shown(), finding.table.title)
    say(finding.table.note)


COMMAND = fit
