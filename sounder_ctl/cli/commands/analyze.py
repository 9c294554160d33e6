from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sounder_ctl.cli.commands._analysis_choices import (
    FalseAlarmRate,
    OtherCalibration,
    Rule,
    Within,
    analysis_choices,
)
from sounder_ctl.cli.options import Assignments, Json
from sounder_ctl.cli.output import print_json, print_table, say, tell, warn

if TYPE_CHECKING:
    from sounder_ctl.analysis.results import SiteAnalysis

_PATHS_SHOWN = 20


def analyze(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    calibration: OtherCalibration = None,
    rule: Rule = "false-alarm",
    false_alarm_rate: FalseAlarmRate = None,
    within_db: Within = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the figures, the summary and the scene."),
    ] = None,
    cache: Annotated[bool, typer.Option(help="Reuse an earlier result if nothing changed.")] = True,
    json: Json = False,
) -> None:
    """Analyse one site: path loss, paths, delay and angular statistics, and figures."""
    from sounder_ctl.base.files import refuse_existing
    from sounder_ctl.reports import site, site_cache, site_summary
    from sounder_ctl.storage.calibration_file import load_calibration

    if out is not None:
        refuse_existing(out)
    threshold, settings = analysis_choices(rule, false_alarm_rate, within_db, assignments)
    other = load_calibration(calibration) if calibration else None
    result = site.analyze(folder, threshold, other, settings=settings, cache=cache)
    if out is not None:
        site_summary.save_site(result, out)
    for warning in result.warnings:
        warn(warning)
    if json:
        print_json(site_summary.summary(result))
    else:
        print_site(result)
        if out is None:
            key = site_cache.key_of(folder, threshold, other, settings)
            out = _saved_beside(result, folder / f"analysis-{key[:6]}")
    if out is not None:
        tell(f"Figures, summary and scene: {out}")


def print_site(result: "SiteAnalysis") -> None:
    from sounder_ctl.reports.site_summary import PATH_HEADERS, figure_rows, path_row

    for channel in result.channels:
        words = [channel.site, result.procedure, f"{result.frequency_hz / 1e9:g} GHz"]
        words += [channel.polarization, "SIMULATED" if result.simulated else ""]
        say(", ".join(filter(None, words)))
        for name, text in figure_rows(channel):
            say(f"  {name:<25}{text}")
        strongest = set(sorted(channel.paths, key=lambda path: path.loss_db)[:_PATHS_SHOWN])
        if strongest:
            print_table(PATH_HEADERS, [path_row(p) for p in channel.paths if p in strongest])
        if len(channel.paths) > len(strongest):
            say(f"These are the strongest {len(strongest)} of {len(channel.paths)} paths.")
        if any(path.undetermined for path in strongest):
            say("The sweep does not determine the angles in brackets.")
    say(f"Threshold {result.method.threshold}.")
    say(f"Calibration: {result.method.calibration}.")


def _saved_beside(result: "SiteAnalysis", out: Path) -> Path | None:
    """The name follows from the run and the choices, so what is there already is the same."""
    from sounder_ctl.reports.site_summary import save_site

    try:
        if not out.exists():
            save_site(result, out)
    except OSError as error:
        warn(f"No figures are saved in {out.parent}: {error.strerror}. Give --out.")
        return None
    return out


COMMAND = analyze
