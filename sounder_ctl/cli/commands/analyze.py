from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.options import Assignments, Json, quantity_option
from sounder_ctl.cli.output import print_json, print_table, say, tell, warn

if TYPE_CHECKING:
    from sounder_ctl.analysis.results import SiteAnalysis

_PATHS_SHOWN = 20


def analyze(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    calibration: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Use this calibration, not the run's own.")
    ] = None,
    rule: Annotated[
        str, typer.Option("--threshold", metavar="RULE", help="false-alarm, or floor-5db.")
    ] = "false-alarm",
    false_alarm_rate: Annotated[
        float | None, typer.Option(metavar="P", help="For each profile. Default: 1e-6.")
    ] = None,
    within_db: Annotated[
        float | None, quantity_option("--within", "db", "Keep paths this close to the strongest.")
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the figures, the summary and the scene."),
    ] = None,
    cache: Annotated[bool, typer.Option(help="Reuse an earlier result if nothing changed.")] = True,
    json: Json = False,
) -> None:
    """Analyse one site: path loss, paths, delay and angular statistics, and figures."""
    from sounder_ctl.analysis.site_settings import AnalysisSettings
    from sounder_ctl.base.files import refuse_existing
    from sounder_ctl.correlator.detection import Threshold
    from sounder_ctl.reports import site, site_cache, site_summary
    from sounder_ctl.schema.settings import parse_assignments
    from sounder_ctl.storage.calibration_file import load_calibration

    if out is not None:
        refuse_existing(out)
    table = parse_assignments(assignments or ())
    flags = {"false_alarm_rate": false_alarm_rate, "within_db": within_db}
    limits = {"rule": rule.lower()} | {key: flag for key, flag in flags.items() if flag is not None}
    limits |= {key: table.pop(key) for key in Threshold.model_fields if key in table}
    threshold = Threshold.parse(limits, "The threshold")
    ignored = {"false_alarm_rate", "noise_margin_db"} & set(limits)
    if threshold.rule == "floor-5db" and ignored:
        raise InputError(f"{min(ignored)} does not apply to --threshold floor-5db. Leave it out.")
    settings = AnalysisSettings.parse(table, "--set")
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
