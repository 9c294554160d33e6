"""Fits put into words, tables and figures, the same for `sounder fit` and for a report."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.analysis.foliage import foliage_loss
from sounder_ctl.analysis.material_fits import fit_fresnel, fit_linear_reflection, fit_scattering
from sounder_ctl.analysis.path_loss_fits import PathLosses, fit_models, fit_path_loss
from sounder_ctl.analysis.spatial_correlation import SpatialCorrelation
from sounder_ctl.base.errors import InputError
from sounder_ctl.reports.staging import staged
from sounder_ctl.reports.tables import ESTIMATE_HEADERS, Cell, ResultTable, estimate_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Finding:
    json: dict[str, Any]
    table: ResultTable
    draw: Callable[[], "Figure"]
    """Called only when the figure is wanted, since loading Matplotlib takes longer than a fit."""
    warnings: list[str] = field(default_factory=list)

    def save(self, out: Path) -> None:
        """The figure or the table, by the name's extension."""
        suffix = out.suffix.lower()
        if suffix not in (".png", ".pdf", ".svg", ".csv", ".tex"):
            raise InputError(f"{out}: the name must end in .png, .pdf, .svg, .csv or .tex.")
        with staged(out) as partial:
            if suffix in (".csv", ".tex"):
                self.table.save(partial)
            else:
                self.draw().savefig(partial)


def path_loss_finding(
    groups: Mapping[str, PathLosses],
    name: str = "path-loss",
    title: str = "Path loss models",
    sites: Mapping[str, ArrayLike] | None = None,
    pooled: str | None = None,
) -> Finding:
    """Every model for each group.

    `sites` labels the points of groups that share sites. `pooled` names a group that only
    repeats the others' points, and so is not drawn.
    """
    results: dict[str, Any] = {}
    rows: list[tuple[Cell, ...]] = []
    series = {}
    for group, data in groups.items():
        fits = fit_models(data, (sites or {}).get(group))
        outages = int(data.outage.sum())
        results[group] = {"points": len(data), "outages": outages, "outages_dropped": None}
        results[group] |= {model: fit and fit.as_json() for model, fit in fits.items()}
        shown = {model.upper(): fit for model, fit in fits.items()}
        if outages and (dropped := fit_path_loss(data.without_outages())):
            results[group]["outages_dropped"] = {"ci": dropped.as_json()}
            shown["CI dropped"] = dropped
        for label, fit in shown.items():
            if fit is not None:
                values = fit.values | ({"f0_ghz": fit.f0_hz / 1e9} if fit.model == "cif" else {})
                first = (group, label, fit.points, fit.outages)
                rows += [(*first, *row) for row in estimate_rows(values, fit.intervals)]
        if group != pooled:
            series[group] = (data, fits["ci"])

    def draw() -> "Figure":
        from sounder_ctl.plots.campaign import path_loss_figure

        return path_loss_figure(series)

    note = "Least squares; sigma is the RMS residual."
    if any(data.outage.any() for data in groups.values()):
        note += (
            " Outages count as lower bounds (censored maximum likelihood). 'CI dropped' leaves"
            " them out, as the published fits do, which makes n and sigma too small."
        )
    headers = ("Group", "Model", "N", "Outages", *ESTIMATE_HEADERS)
    return Finding(results, ResultTable(name, title, headers, rows, note), draw)


def route_finding(
    found: Mapping[str, SpatialCorrelation], where: str = "along the route"
) -> Finding:
    """`found` is keyed by names such as `shadow_fading`."""
    named = {key.replace("_", " ").capitalize(): value for key, value in found.items()}
    table = ResultTable(
        "spatial-correlation",
        f"Correlation distances {where}",
        ("Quantity", "Sites", "Read off (m)", "Fitted (m)", "D1 (m)", "D2 (m)"),
        [
            (name, int(c.pairs[0]), c.distance_m, c.fitted_distance_m, c.d1_m, c.d2_m)
            for name, c in named.items()
        ],
        "Where the correlation first falls below 1/e: read off the measured coefficients, and "
        "from the fit exp(-s/D1) (cos(s/D2) + (D2/D1) sin(s/D2)).",
    )

    def draw() -> "Figure":
        from sounder_ctl.plots.campaign import correlation_figure

        return correlation_figure(named)

    warnings = [
        f"{name} stays correlated along the route, so its fitted distance is an extrapolation."
        for name, c in named.items()
        if c.distance_m is None
    ]
    return Finding({key: asdict(value) for key, value in found.items()}, table, draw, warnings)


def foliage_finding(
    excess_loss_db: Floats, depth_m: Floats, title: str = "Foliage loss"
) -> Finding:
    found = foliage_loss(excess_loss_db, depth_m)
    table = ResultTable(
        "foliage",
        title,
        ESTIMATE_HEADERS,
        _estimates(found),
        "Loss beyond free space. The rate is the mean loss over the mean depth.",
    )

    def draw() -> "Figure":
        from sounder_ctl.plots.campaign_materials import foliage_figure

        return foliage_figure(depth_m, excess_loss_db, found)

    return Finding(asdict(found), table, draw)


def reflection_finding(incidence_deg: Floats, loss_db: Floats, magnetic: bool = False) -> Finding:
    fresnel = fit_fresnel(incidence_deg, loss_db, transverse_magnetic=magnetic)
    line = fit_linear_reflection(incidence_deg, loss_db) if np.ptp(incidence_deg) >= 1 else None
    fits = {"fresnel": fresnel, "linear": line}
    table = ResultTable(
        "reflection",
        "Reflection",
        ("Model", *ESTIMATE_HEADERS),
        [(name, *row) for name, fit in fits.items() if fit for row in _estimates(fit)],
        f"Fresnel: a smooth half-space, transverse {'magnetic' if magnetic else 'electric'}, with "
        "the least squared error in reflected power. Linear: loss against incidence.",
    )

    def draw() -> "Figure":
        from sounder_ctl.plots.campaign_materials import reflection_figure

        return reflection_figure(incidence_deg, loss_db, fresnel, line)

    return Finding({name: fit and asdict(fit) for name, fit in fits.items()}, table, draw)


def scattering_finding(
    incidence_deg: Floats, observation_deg: Floats, loss_db: Floats, beamwidth_deg: float
) -> Finding:
    readings = (incidence_deg, observation_deg, loss_db)
    fits = {
        name: fit_scattering(*readings, beamwidth_deg=beamwidth_deg, with_specular=specular)
        for name, specular in (("diffuse", False), ("with_specular", True))
    }
    table = ResultTable(
        "scattering",
        "Directive scattering",
        ("Readings", *ESTIMATE_HEADERS),
        [(name, *row) for name, fit in fits.items() for row in _estimates(fit)],
        "Two lobes, by least squares in dB. The diffuse fit leaves out readings that hold the "
        "mirror reflection. The published method keeps them, which inflates S and the exponent.",
    )

    def draw() -> "Figure":
        from sounder_ctl.plots.campaign_materials import scattering_figure

        return scattering_figure(*readings, fits["diffuse"])

    return Finding({name: asdict(fit) for name, fit in fits.items()}, table, draw)


def _estimates(fit: Any) -> list[tuple[Cell, ...]]:
    """The numbers of a fit's dataclass, each with its interval."""
    numbers = {name: v for name, v in asdict(fit).items() if not isinstance(v, bool | dict)}
    return estimate_rows(numbers, fit.intervals)
