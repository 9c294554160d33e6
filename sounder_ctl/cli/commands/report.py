from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.commands._analysis_choices import (
    FalseAlarmRate,
    OtherCalibration,
    Rule,
    Within,
    analysis_choices,
)
from sounder_ctl.cli.options import Assignments, Json, Scheduler, Workers
from sounder_ctl.cli.output import console, print_json, print_table, say, warn

# The comparison's first columns, which fit a terminal.
_COLUMNS_SHOWN = 6


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Runs, or folders that hold runs.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to make.")],
    assets: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For figures as PDF and SVG, tables as CSV and LaTeX."),
    ] = None,
    title: Annotated[str, typer.Option(help="The report's heading.")] = "Campaign report",
    calibration: OtherCalibration = None,
    rule: Rule = "false-alarm",
    false_alarm_rate: FalseAlarmRate = None,
    within_db: Within = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Analyse a campaign's runs, fit them, and write one offline HTML file."""
    from sounder_ctl.base.files import refuse_existing
    from sounder_ctl.reports.campaign import analyze_campaign
    from sounder_ctl.reports.campaign_html import write_report
    from sounder_ctl.storage.calibration_file import load_calibration

    for output in filter(None, (out, assets)):
        refuse_existing(output)
    if out.is_dir() or (assets and out.resolve().is_relative_to(assets.resolve())):
        raise InputError(f"--out {out}: name a file, outside the folder of --assets.")
    if workers and scheduler:
        raise InputError("--workers is for local processes. Leave it out with --scheduler.")
    threshold, settings = analysis_choices(rule, false_alarm_rate, within_db, assignments)
    with console(stderr=True).status("Analysing") as status:
        campaign = analyze_campaign(
            folders,
            threshold,
            load_calibration(calibration) if calibration else None,
            settings=settings,
            scheduler=scheduler,
            workers=workers,
            progress=lambda done, total: status.update(f"Analysed {done} of {total} runs"),
        )
        write_report(campaign, out, assets, title)
    for warning in campaign.warnings:
        warn(warning)
    if json:
        print_json({"out": out, **campaign.as_json()})
        return
    if table := campaign.comparison:
        rows = [row[:_COLUMNS_SHOWN] for row in table.shown()]
        print_table(table.headers[:_COLUMNS_SHOWN], rows)
    say(f"Reported {len(campaign.runs)} {'SIMULATED ' if campaign.simulated else ''}runs in {out}")


COMMAND = report
