"""`sounder study`: what the measurements mean for links, cells and other services."""

import math
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import refuse_existing
from sounder_ctl.cli import output
from sounder_ctl.cli.options import Assignments, Json, Scheduler, Workers, quantity_option
from sounder_ctl.cli.progress import progress_bar

if TYPE_CHECKING:
    from sounder_ctl.schema.settings import Settings
    from sounder_ctl.studies._frame import Result, Study

_FIGURE_INCHES = (11.0, 4.5)


def study(
    name: Annotated[str | None, typer.Argument(help="The study. Leave out to list them.")] = None,
    settings_file: Annotated[
        Path | None, typer.Option("--settings", metavar="FILE", help="Settings in a TOML file.")
    ] = None,
    assignments: Assignments = None,
    frequency_hz: Annotated[
        float | None, quantity_option("--frequency", "hz", "Short for --set frequency_hz=HZ.")
    ] = None,
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="A rig file or 'sim', for link-budget.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Short for --set seed=N.")] = None,
    describe: Annotated[
        bool, typer.Option("--describe", help="List the study's settings without running it.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plot as PNG, PDF or SVG.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the settings, tables and plot.")
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Run a system study, such as link-budget, gas, rain or coverage."""
    from sounder_ctl.studies._frame import Workplace, flattened, load_study

    if name is None:
        _list_studies(as_json)
        return
    chosen = load_study(name)
    flags = {"frequency_hz": frequency_hz, "rig": rig, "seed": seed}
    settings = _settings(name, chosen, settings_file, assignments or [], flags)
    if describe:
        _describe(settings, as_json)
        return
    _check_outputs(plot, out)
    with progress_bar(name) as progress:
        result = chosen.run(settings, Workplace(scheduler, workers or 1, progress))
    document = {
        **flattened(result.summary),
        **{title: [flattened(row) for row in rows] for title, rows in result.tables.items()},
        "settings": settings.model_dump(mode="json"),
        "warnings": result.warnings,
    }
    if as_json:
        output.print_json(document)
    else:
        _print(result)
    for warning in result.warnings:
        output.warn(warning)
    if out is not None:
        _save_folder(out, result, document)
    if plot is not None:
        _save_plot(plot, result)


def _list_studies(as_json: bool) -> None:
    from sounder_ctl.studies._frame import load_study, study_names

    about = {name: load_study(name).about for name in study_names()}
    if as_json:
        output.print_json({"studies": about})
    else:
        output.print_table(["Study", "Subject"], about.items())


def _settings(
    name: str, chosen: "Study", file: Path | None, assignments: list[str], flags: dict[str, Any]
) -> "Settings":
    """The defaults, then the file, then `--set`, then the short flags."""
    from sounder_ctl.schema.settings import normal_key, parse_assignments, read_toml

    typed = read_toml(file) if file else {}
    table = {normal_key(key): value for key, value in typed.items()}
    if len(table) < len(typed):
        raise InputError(f"{file}: a setting is given twice, in two spellings. Remove one.")
    table |= parse_assignments(assignments)
    table |= {key: value for key, value in flags.items() if value is not None}
    return chosen.settings.parse(table, f"Study {name}" + (f" with {file}" if file else ""))


def _describe(settings: "Settings", as_json: bool) -> None:
    values = settings.model_dump(mode="json")
    meanings = {key: field.description for key, field in type(settings).model_fields.items()}
    if as_json:
        output.print_json({"settings": values, "meanings": meanings})
        return

    def as_typed(value: Any) -> Any:
        if isinstance(value, list):
            return ", ".join(str(as_typed(item)) for item in value)
        return f"{value:.8g}" if isinstance(value, float) else value

    rows = [(key, as_typed(value), meanings[key]) for key, value in values.items()]
    output.print_table(["Setting", "Value", "Meaning"], rows)


def _check_outputs(plot: Path | None, out: Path | None) -> None:
    """Refuse before the work is done, not after."""
    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a figure's name must end in .png, .pdf or .svg.")
    for path in (plot, out):
        if path is not None:
            refuse_existing(path)


def _print(result: "Result") -> None:
    from sounder_ctl.studies._frame import Estimate

    def shown(cell: Any, gap: str = " ") -> Any:
        if isinstance(cell, float):
            return f"{cell:.5g}"
        if not isinstance(cell, Estimate):
            return cell
        if math.isnan(cell.value):
            return None
        return f"{cell.value:.3g}{gap}[{cell.low:.3g}, {cell.high:.3g}]"

    output.print_table(["Result", "Value"], [(k, shown(v)) for k, v in result.summary.items()])
    cells = list(result.summary.values())
    for title, rows in result.tables.items():
        headers = [key.replace("_per_", "/").replace("_", " ") for key in rows[0]]
        body = [[shown(cell, "\n") for cell in row.values()] for row in rows]
        output.print_table(headers, body, title.replace("_", " ").capitalize())
        cells += rows[0].values()
    if any(isinstance(cell, Estimate) for cell in cells):
        output.say("Brackets hold 95% confidence intervals.")


def _save_folder(out: Path, result: "Result", document: Mapping[str, Any]) -> None:
    import tomli_w

    from sounder_ctl.base.tables import write_csv

    out.mkdir(parents=True, exist_ok=True)
    given = {key: value for key, value in document["settings"].items() if value is not None}
    (out / "settings.toml").write_text(tomli_w.dumps(given), encoding="utf-8")
    with (out / "result.json").open("w", encoding="utf-8") as file, redirect_stdout(file):
        output.print_json(document)
    for title in result.tables:
        rows = document[title]
        write_csv(out / f"{title}.csv", list(rows[0]), [list(row.values()) for row in rows])
    _save_plot(out / "plot.png", result)


def _save_plot(path: Path, result: "Result") -> None:
    from sounder_ctl.plots.style import new_figure, save_figure

    figure = new_figure(*_FIGURE_INCHES)
    result.draw(figure)
    output.tell(f"Saved {save_figure(figure, path)}")


COMMAND = study
