"""`sounder campaign`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Json

if TYPE_CHECKING:
    from sounder_ctl.schema.campaign import Campaign

COMMAND = typer.Typer(help="Work through a list of sites.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(metavar="FILE", help="TOML, or a spreadsheet of sites.")]
Runs = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Holds a run for each site. Else FILE-runs."),
]


def _runs(file: Path, out: Path | None) -> Path:
    return out or file.with_name(f"{file.stem}-runs")


def _load(file: Path) -> "Campaign":
    from sounder_ctl.cli.output import warn
    from sounder_ctl.schema.campaign import Campaign

    campaign = Campaign.load(file)
    for warning in campaign.warnings:
        warn(warning)
    return campaign


@COMMAND.command()
def status(file: File, out: Runs = None, as_json: Json = False) -> None:
    """See what is done and what is left."""
    from sounder_ctl.cli.output import print_json, print_table, say
    from sounder_ctl.station.campaign import progress

    campaign = _load(file)
    sites = [
        {
            "name": each.site.name,
            "distance_m": campaign.site_for_a_run(each.site).separation_m,
            "line_of_sight": each.site.line_of_sight,
            "state": each.state,
            "pointings": each.pointings,
            "folder": each.folder,
        }
        for each in progress(campaign, _runs(file, out))
    ]
    left = sum(site["state"] != "done" for site in sites)
    if as_json:
        print_json({"sites": sites, "left": left})
        return
    headers = ("Site", "Distance (m)", "LOS", "State", "Pointings", "Folder")
    print_table(headers, [list(site.values()) for site in sites], campaign.name)
    say(f"{left} of {len(sites)} sites are left.")


@COMMAND.command()
def run(
    file: File,
    rig: options.RigName,
    out: Runs = None,
    calibration: options.CalibrationFolder = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="This site; again, if it is done.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every site that is left.")] = False,
    accept_calibration: options.AcceptCalibration = False,
    scene: options.SceneName = None,
    dry_run: options.DryRun = False,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Measure the next site, or finish an interrupted one. A dry run times all that are left."""
    from dataclasses import replace

    from sounder_ctl.cli.output import print_json, say, spoken_time
    from sounder_ctl.cli.summary import print_summary
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_ctl.station import rehearsal, running
    from sounder_ctl.station.campaign import choose, job_for

    if site and every:
        raise InputError("Give --site or --all, not both.")
    campaign, loaded, terminal = _load(file), load_rig(rig), Terminal(yes)
    results = []
    for each in choose(campaign, _runs(file, out), site, every or dry_run):
        job = job_for(campaign, each.site)
        job = replace(job, calibration=calibration, accept_calibration=accept_calibration)
        if dry_run:
            with terminal.attending(rehearsal.rehearsal_station(loaded, job.site, scene)) as twin:
                summary = rehearsal.rehearse(twin, job)
        elif each.state == "interrupted" and each.folder:
            with terminal.station(*running.rig_and_scene(each.folder, rig), transcripts) as station:
                summary = running.resume(
                    station, each.folder, accept_calibration=accept_calibration
                )
        else:
            with terminal.station(loaded, scene, transcripts) as station:
                summary = running.run(station, job, each.next_folder)
        results.append({"name": each.site.name, **summary.as_json()})
        if not as_json:
            say(f"Site {each.site.name}")
            print_summary(summary, as_json=False)
    totals = {
        key: sum(r[key] for r in results) for key in ("pointings", "duration_s", "disk_bytes")
    }
    if as_json:
        print_json({"sites": results, **totals})
    elif len(results) != 1:
        time, size_mb = spoken_time(totals["duration_s"]), totals["disk_bytes"] / 1e6
        summed = f"In all: {len(results)} sites, {time}, {size_mb:,.0f} MB."
        say(summed if results else "Every site is done.")
