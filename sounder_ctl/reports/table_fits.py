"""What `sounder fit` does with each kind of table. A function's keywords are its options."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sounder_ctl.analysis.foliage import slant_depth_m
from sounder_ctl.analysis.spatial_correlation import spatial_correlation
from sounder_ctl.base.errors import InputError, naming
from sounder_ctl.base.table_cells import plain
from sounder_ctl.base.tables import Column, Table, read_table
from sounder_ctl.reports import findings
from sounder_ctl.reports.findings import Finding
from sounder_ctl.reports.path_loss_table import read_path_losses

MAX_MAGNITUDE = 1e8

_EXCESS = Column("excess_loss_db", ("loss", "foliage loss", "reflection loss"))
_INCIDENCE = Column("incidence_deg", ("incident angle", "incidence angle", "angle of incidence"))
_ALONG_ROUTE = {
    "shadow_fading": Column("shadow_fading_db", ("shadowing", "SF"), required=False, blanks=True),
    "delay_spread": Column(
        "delay_spread_ns", ("RMS delay spread", "DS"), required=False, blanks=True
    ),
    "angular_spread": Column("angular_spread_deg", ("ASA", "AS"), required=False, blanks=True),
}


def fit_path_loss_table(
    path: Path,
    sheet: str | None = None,
    frequency_hz: float | None = None,
    max_loss_db: float | None = None,
    by: str | None = None,
) -> Finding:
    table = read_path_losses(path, frequency_hz, max_loss_db, by, sheet)
    whole = "All"
    while whole in table.groups:
        whole += " rows"
    if len(table.groups) > 1:
        finding = findings.path_loss_finding({whole: table.losses, **table.groups}, pooled=whole)
    else:
        finding = findings.path_loss_finding({whole: table.losses})
    results = finding.json[whole]
    if results["ci"] is None:
        raise InputError(f"{path}: every measured distance is 1 m, which gives no exponent.")
    groups = {name: finding.json.get(name, results) for name in table.groups}
    return replace(finding, json={**results, "groups": groups}, warnings=table.warnings)


def fit_route_table(path: Path, sheet: str | None = None) -> Finding:
    places = (
        Column("position_m", ("route position", "track position"), required=False),
        Column("x_m", ("east", "easting"), required=False),
        Column("y_m", ("north", "northing"), required=False),
    )
    table = _read(path, sheet, *places, *_ALONG_ROUTE.values())
    axes = ("x_m", "y_m") if "x_m" in table and "y_m" in table else ("position_m",)
    quantities = {key: column.name for key, column in _ALONG_ROUTE.items() if column.name in table}
    if axes[0] not in table or not quantities:
        raise InputError(
            f"{table.source}: a route needs position_m (or x_m and y_m), and one of "
            f"{', '.join(column.name for column in _ALONG_ROUTE.values())}."
        )
    position_m = np.column_stack([table.numbers(axis) for axis in axes])
    found = {}
    for key, name in quantities.items():
        known = ~np.isnan(table.numbers(name))
        with naming(f"{table.source}, {name}"):
            found[key] = spatial_correlation(position_m[known], table.numbers(name)[known])
    return findings.route_finding(found)


def fit_foliage_table(
    path: Path, sheet: str | None = None, canopy_m: float | None = None
) -> Finding:
    geometry = (
        Column("elevation_deg") if canopy_m is not None else Column("depth_m", ("foliage depth",))
    )
    link = Column("link", text=True, required=False)
    table = _read(path, sheet, _EXCESS, geometry, link)
    blocked = np.ones(len(table), bool)
    if link.name in table:
        blocked = np.array([plain(text) != "clear" for text in table.texts(link.name)])
    depth_m = table.numbers(geometry.name)
    if canopy_m is None:
        table.require(depth_m >= 0, "the depth cannot be negative.")
        blocked &= depth_m > 0
    else:
        steep = (np.abs(depth_m) >= 0.1) & (np.abs(depth_m) <= 90)
        table.require(steep | ~blocked, "the elevation must be between 0.1° and 90°.")
        depth_m = slant_depth_m(canopy_m, np.where(blocked, depth_m, 90))
    with naming(table.source):
        return findings.foliage_finding(table.numbers(_EXCESS.name)[blocked], depth_m[blocked])


def fit_reflection_table(path: Path, sheet: str | None = None) -> Finding:
    polarization = Column("polarization", ("polarisation", "pol"), text=True, required=False)
    table = _read(path, sheet, _INCIDENCE, _EXCESS, polarization)
    typed = table.texts(polarization.name) if polarization.name in table else ["V-V"]
    kinds = {plain(text).replace("-", "") for text in typed}
    if not (kinds <= {"vv", "v", "te"} or kinds <= {"hh", "h", "tm"}):
        raise InputError(f"{table.source}: the polarization must be all V-V (TE) or all H-H (TM).")
    readings = table.numbers(_INCIDENCE.name), table.numbers(_EXCESS.name)
    with naming(table.source):
        return findings.reflection_finding(*readings, magnetic=kinds <= {"hh", "h", "tm"})


def fit_scattering_table(
    path: Path, sheet: str | None = None, beamwidth_deg: float = 8.0
) -> Finding:
    columns = (_INCIDENCE, Column("observation_deg", ("observation angle",)), _EXCESS)
    table = _read(path, sheet, *columns)
    incidence_deg, observation_deg, loss_db = (table.numbers(column.name) for column in columns)
    with naming(table.source):
        return findings.scattering_finding(incidence_deg, observation_deg, loss_db, beamwidth_deg)


def _read(path: Path, sheet: str | None, *columns: Column) -> Table:
    table = read_table(path, columns, sheet=sheet)
    for name in (column.name for column in columns if column.name in table and not column.text):
        table.require(~(np.abs(table.numbers(name)) > MAX_MAGNITUDE), f"{name} is too large.")
    return table


TABLE_FITS: dict[str, Callable[..., Finding]] = {
    "path-loss": fit_path_loss_table,
    "route": fit_route_table,
    "foliage": fit_foliage_table,
    "reflection": fit_reflection_table,
    "scattering": fit_scattering_table,
}
