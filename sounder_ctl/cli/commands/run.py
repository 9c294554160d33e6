"""`sounder run`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli import rig_options as options
from sounder_ctl.cli.options import Assignments, Json, quantity_option


class Unreachable(StrEnum):
    PROMPT = "prompt"
    SKIP = "skip"


def run(
    name: Annotated[str, typer.Argument(help="See `sounder procedures`; or a .toml or .py file.")],
    rig: options.RigName,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder.")] = None,
    calibration: options.CalibrationFolder = None,
    tx: options.TxAim = None,
    rx: options.RxAim = None,
    distance_m: Annotated[float | None, quantity_option("--distance", "m", "TX to RX.")] = None,
    line_of_sight: Annotated[
        bool | None, typer.Option("--los/--nlos", help="Whether the direct path is clear.")
    ] = None,
    site: Annotated[str, typer.Option(metavar="NAME", help="The site's name.")] = "",
    polarization: Annotated[str, typer.Option(metavar="V-V", help="TX first.")] = "V-V",
    note: Annotated[str, typer.Option(metavar="TEXT", help="Kept with the run.")] = "",
    assignments: Assignments = None,
    unreachable: Annotated[
        Unreachable | None, typer.Option(help="Turn the mount for such pointings, or skip them.")
    ] = None,
    keep_iq: Annotated[bool, typer.Option("--keep-iq", help="Also keep raw I/Q.")] = False,
    accept_calibration: options.AcceptCalibration = False,
    scene: options.SceneName = None,
    dry_run: options.DryRun = False,
    route: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Save a picture of the gimbals' route.")
    ] = None,
    transcripts: options.Transcripts = None,
    yes: options.Yes = False,
    as_json: Json = False,
) -> None:
    """Run a procedure or lab routine, or time it in a dry run."""
    from sounder_ctl.base.files import refuse_existing
    from sounder_ctl.cli.summary import print_summary
    from sounder_ctl.cli.terminal import Terminal
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_ctl.schema.settings import parse_assignments
    from sounder_ctl.schema.site import Site
    from sounder_ctl.station import rehearsal, running
    from sounder_ctl.station.job import Job

    if out is None and not dry_run:
        raise InputError("Name a new folder with --out, or use --dry-run.")
    if route:
        from sounder_ctl.plots.style import refuse_other_formats

        refuse_other_formats(route)
        refuse_existing(route)
    where: dict[str, Any] = {"name": site, "tx": tx, "rx": rx, "polarization": polarization}
    where |= {"distance_m": distance_m, "line_of_sight": line_of_sight, "notes": note}
    settings = parse_assignments(assignments or ())
    job = Job(
        name, Site.parse(where, "The site"), settings, calibration, accept_calibration, keep_iq
    )
    loaded = load_rig(rig, {"guards": {"unreachable": unreachable.value}} if unreachable else None)
    terminal = Terminal(yes)
    if dry_run:
        with terminal.attending(rehearsal.rehearsal_station(loaded, job.site, scene)) as station:
            summary = rehearsal.rehearse(station, job)
    else:
        with terminal.station(loaded, scene, transcripts) as station:
            summary = running.run(station, job, out)
    if route:
        from sounder_ctl.plots.route import route_figure
        from sounder_ctl.plots.style import save_figure

        save_figure(route_figure(summary.run), route, summary.run.simulated)
    if running.is_calibration(summary):
        running.calibration_of(summary)
    print_summary(summary, as_json)


COMMAND = run
