"""From run folders to the sections of a report."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sounder_ctl.analysis.site_settings import AnalysisSettings
from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.correlator.detection import Threshold
from sounder_ctl.plots.campaign import MapLink, map_figure
from sounder_ctl.plots.outcome import outcome_figure
from sounder_ctl.reports import campaign_fits as fits
from sounder_ctl.reports.campaign_links import Link, groups_of, links_of
from sounder_ctl.reports.campaign_runs import (
    Choices,
    Failure,
    RunSummary,
    find_runs,
    summarize_runs,
)
from sounder_ctl.reports.findings import Finding
from sounder_ctl.reports.tables import Cell, ResultTable
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.outcome import Outcome


@dataclass
class Section:
    title: str
    figures: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    """By file name."""
    tables: list[ResultTable] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    folded: bool = False
    """Whether its tables start closed."""


@dataclass(frozen=True)
class CampaignReport:
    runs: list[RunSummary]
    failures: list[Failure]
    links: list[Link]
    fits: dict[str, Any]
    sections: list[Section]

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.runs)

    @property
    def comparison(self) -> ResultTable | None:
        """The close-in fits beside the published ones, if any link could be fitted."""
        return self.sections[0].tables[0] if self.fits["omni"] else None

    @property
    def warnings(self) -> list[str]:
        """What is missing from the fits, and what the day's checks cast doubt on."""
        found = [f"Left out: {failure.cause}" for failure in self.failures]
        for link in self.links:
            if link.left_out:
                found.append(f"{link.name} ({link.run.folder}) is not fitted: {link.left_out}.")
            elif not link.channel.complete:
                found.append(f"{link.name} is fitted, but has missing or flagged pointings.")
        found += [f"{run.folder}: {doubt}" for run in self.runs for doubt in run.doubts]
        return list(dict.fromkeys(found))

    def as_json(self) -> dict[str, Any]:
        return {
            "simulated": self.simulated,
            "sites": [_site_facts(link) for link in self.links],
            **self.fits,
            "failed": [{"folder": each.folder, "cause": each.cause} for each in self.failures],
            "warnings": self.warnings,
        }


def analyze_campaign(
    paths: Iterable[Path | str],
    threshold: Threshold | None = None,
    calibration: Calibration | None = None,
    *,
    settings: AnalysisSettings | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> CampaignReport:
    """Analyse the runs in or at `paths`, and fit them. It fails only if none can be read."""
    choices = Choices(threshold, calibration, settings)
    runs, failures = summarize_runs(find_runs(paths), choices, scheduler, workers, progress)
    if not runs:
        causes = "\n".join(failure.cause for failure in failures[:10]) or "No runs were given."
        raise (InputError if all(f.exit_code == 2 for f in failures) else StorageError)(causes)
    links = links_of(runs)
    results, sections = _fitted(links)
    if links:
        sections.insert(1 if sections else 0, _sites(links))
    sections += [_routine(r.folder, r.outcome, n) for n, r in enumerate(runs, 1) if r.outcome]
    return CampaignReport(runs, failures, links, results, [*sections, _quality(runs, links)])


def _fitted(links: Sequence[Link]) -> tuple[dict[str, Any], list[Section]]:
    results: dict[str, Any] = {key: {} for key in ("omni", "beam_sum", "directional")}
    results |= {"multi_band": {}, "statistics": {}, "routes": [], "foliage": []}
    if not (groups := groups_of(links)):
        return results, []
    banded = [
        group
        for group in groups_of(links, across_bands=True)
        if len({link.analysis.frequency_hz for link in group.links}) > 1
    ]
    title = "Omnidirectional path loss, across bands"
    findings = {
        "omni": fits.omni_finding(groups),
        "multi_band": fits.omni_finding(banded, "multi-band", title) if banded else None,
        "beam_sum": fits.beam_sum_finding(groups),
        "directional": fits.directional_finding(groups),
        "statistics": fits.statistics_finding(groups),
    }
    sections = []
    for key, finding in findings.items():
        if finding is not None:
            results[key] = finding.json
            sections.append(_section(finding, folded=key in ("beam_sum", "directional")))
    for key, find in (("routes", fits.route_findings), ("foliage", fits.foliage_findings)):
        for number, finding in enumerate(find(groups), 1):
            results[key].append({"title": finding.table.title, **finding.json})
            table = replace(finding.table, name=f"{finding.table.name}-{number}")
            sections.append(_section(replace(finding, table=table)))
    return results, [Section("Results", tables=[fits.comparison_table(groups, results)]), *sections]


def _section(finding: Finding, folded: bool = False) -> Section:
    table = finding.table
    return Section(table.title, {table.name: finding.draw}, [table], finding.warnings, folded)


def _site_facts(link: Link) -> dict[str, Any]:
    channel = link.channel
    return {
        "name": link.name,
        "folder": link.run.folder,
        "condition": link.condition,
        "polarization": channel.polarization,
        "frequency_hz": link.analysis.frequency_hz,
        "distance_m": channel.distance_m,
        "outage": channel.outage,
        "omni_path_loss_db": channel.omni_path_loss_db,
        "omni_interval_db": channel.omni_interval_db,
        "beam_sum_path_loss_db": channel.beam_sum_path_loss_db,
        "max_path_loss_db": channel.max_path_loss_db,
        "rms_delay_spread_ns": channel.delay.rms_delay_spread_ns if channel.delay else None,
        "simulated": link.run.simulated,
        "left_out": link.left_out,
    }


def _sites(links: Sequence[Link]) -> Section:
    def row(link: Link) -> tuple[Cell, ...]:
        channel = link.channel
        # Without a calibration these are no path losses, and are not shown as such.
        losses: tuple[Cell, ...] = (
            channel.max_path_loss_db if channel.outage else channel.omni_path_loss_db,
            *(channel.omni_interval_db or (None, None)),
            channel.beam_sum_path_loss_db,
            channel.best.path_loss_db if channel.best else None,
        )
        return (
            link.name, link.condition, channel.polarization, link.analysis.frequency_hz / 1e9,
            channel.distance_m, *(losses if link.analysis.calibrated else [None] * len(losses)),
            channel.delay.rms_delay_spread_ns if channel.delay else None, len(channel.paths),
            "yes" if channel.outage else "", link.left_out or "",
        )  # fmt: skip

    headers = (
        "Site", "Condition", "Polarization", "Frequency (GHz)", "Distance (m)", "Path loss (dB)",
        "95% from", "95% to", "Beam sum (dB)", "Best beam (dB)", "Delay spread (ns)", "Paths",
        "Outage", "Not fitted",
    )  # fmt: skip
    note = "Path loss is omnidirectional. For an outage it is the most that could be measured."
    section = Section(
        "Sites", tables=[ResultTable("sites", "Sites", headers, [*map(row, links)], note)]
    )
    placed = [
        MapLink(link.name, link.tx_m, link.rx_m, link.condition, link.channel.outage)
        for link in links
        if link.tx_m and link.rx_m
    ]
    if placed:
        section.figures["map"] = partial(map_figure, placed)
    if unplaced := len(links) - len(placed):
        section.remarks.append(f"{unplaced} of {len(links)} sites have no positions for the map.")
    return section


def _routine(folder: Path, outcome: Outcome, number: int) -> Section:
    title = f"{outcome.title} ({folder.resolve().name})"
    rows = [[_cell(value) for value in row] for row in outcome.rows]
    table = ResultTable(f"run-{number}", title, outcome.columns, rows)
    verdict = {True: "Passed. ", False: "FAILED. ", None: ""}[outcome.passed] + outcome.verdict
    figures: dict[str, Callable[[], Figure]] = {
        f"run-{number}-{place}": partial(outcome_figure, outcome, chart)
        for place, chart in enumerate(outcome.charts, 1)
    }
    return Section(title, figures, [table] if rows else [], [verdict], folded=True)


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if value is None or isinstance(value, int | float) else str(value)


def _quality(runs: Sequence[RunSummary], links: Sequence[Link]) -> Section:
    def row(run: RunSummary) -> tuple[Cell, ...]:
        channels = run.analysis.channels if run.analysis else ()
        delays = {"absolute" if c.delay_axis.absolute else "relative" for c in channels}
        return (
            str(run.folder), run.procedure, f"{run.created_utc:%Y-%m-%d %H:%M}",
            "simulated" if run.simulated else "measured", run.records, run.retakes,
            sum(channel.unmeasured_pointings for channel in channels),
            ", ".join(f"{count} {flag}" for flag, count in sorted(run.flags.items())),
            run.calibration_age_h, channels[0].max_path_loss_db if channels else None,
            ", ".join(sorted(delays)),
        )  # fmt: skip

    headers = (
        "Run", "Procedure", "Started (UTC)", "Rig", "Pointings", "Retakes", "Unmeasured", "Flags",
        "Calibration age (h)", "Loss limit (dB)", "Delays",
    )  # fmt: skip
    tables = [ResultTable("quality", "Runs", headers, [*map(row, runs)])]
    remarks: dict[str, list[str]] = {}
    for run in runs:
        for remark in run.remarks:
            remarks.setdefault(remark, []).append(run.folder.resolve().name)
    methods: dict[tuple[str, str], list[str]] = {}
    for link in links:
        for topic, words in vars(link.analysis.method).items():
            methods.setdefault((topic.capitalize(), words), []).append(link.name)
    if remarks:
        notes = [(remark, _which(names, len(runs))) for remark, names in remarks.items()]
        tables.append(ResultTable("remarks", "Warnings and notes", ("Remark", "Runs"), notes))
    if methods:
        rows = [(*key, _which(names, len(links))) for key, names in sorted(methods.items())]
        tables.append(ResultTable("methods", "Methods", ("Topic", "Method", "Sites"), rows))
    return Section("Data quality", tables=tables)


def _which(names: Sequence[str], total: int) -> str:
    return "all" if len(names) == total else ", ".join(dict.fromkeys(names))
