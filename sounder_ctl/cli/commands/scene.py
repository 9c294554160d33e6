from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sounder_ctl.cli.options import Assignments, Json, quantity_option

COMMAND = typer.Typer(
    no_args_is_help=True, help="Draw channels from models, trace floor plans, and fit and compare."
)

_Scene = Annotated[
    str,
    typer.Argument(help="A scene file, or indoor, umi-mimo, office or street-square."),
]
_Frequency = Annotated[float | None, quantity_option("--frequency", "hz", "142 GHz if absent.")]
_Seed = Annotated[int | None, typer.Option(min=0, help="In place of the scene's.")]
_Plot = Annotated[Path | None, typer.Option(help="Save the figure (.png, .pdf, .svg).")]
_Paths = Annotated[
    Path | None, typer.Option(help="Save the paths as a table (.csv) or a scene (.toml).")
]


class Fitted(StrEnum):
    INDOOR = "indoor"
    UMI_MIMO = "umi-mimo"


@COMMAND.command()
def template(name: Annotated[str, typer.Argument(help="A shipped scene.")]) -> None:
    """Print a shipped scene, to save and change."""
    from sounder_ctl.cli.output import say
    from sounder_ctl.propagation.scenes import shipped_text

    say(shipped_text(name).rstrip())


@COMMAND.command()
def draw(
    scene: _Scene,
    count: Annotated[
        int | None, typer.Option(min=1, help="Independent channels of a model; 1 if absent.")
    ] = None,
    route: Annotated[
        Path | None, typer.Option(help="A table of x_m, y_m and z_m: a channel at each place.")
    ] = None,
    frequency_hz: _Frequency = None,
    seed: _Seed = None,
    assignments: Assignments = None,
    out: _Paths = None,
    mimo: Annotated[Path | None, typer.Option(help="Save MIMO matrices (.npz, .mat).")] = None,
    tx_array: Annotated[
        str | None, typer.Option(metavar="COLUMNSxROWS|FILE", help="For --mimo; 16x8 if absent.")
    ] = None,
    rx_array: Annotated[
        str | None, typer.Option(metavar="COLUMNSxROWS|FILE", help="For --mimo; 4x2 if absent.")
    ] = None,
    json: Json = False,
) -> None:
    """Draw channels from a scene, and export them as paths or MIMO matrices."""
    from sounder_ctl.cli.commands import _scene_channels as work
    from sounder_ctl.cli.commands._scene_inputs import open_scene

    arrays = work.arrays_for(mimo, tx_array, rx_array)
    with open_scene(scene, assignments, frequency_hz, seed) as (opened, carrier_hz):
        channels = work.draw(opened, carrier_hz, count, route)
    work.export(channels, opened.seed, out, mimo, arrays, json)


@COMMAND.command()
def trace(
    scene: _Scene,
    frequency_hz: _Frequency = None,
    assignments: Assignments = None,
    out: _Paths = None,
    plot: _Plot = None,
    json: Json = False,
) -> None:
    """Trace the rays between a floor plan's two antennas."""
    from sounder_ctl.cli.commands import _scene_plans as work

    work.trace(scene, assignments, frequency_hz, out, plot, json)


@COMMAND.command()
def coverage(
    scene: _Scene,
    receivers: Annotated[int, typer.Option(help="About how many, on a grid.")] = 2500,
    frequency_hz: _Frequency = None,
    assignments: Assignments = None,
    out: Annotated[Path | None, typer.Option(help="Save a row for each receiver (.csv).")] = None,
    plot: _Plot = None,
    json: Json = False,
) -> None:
    """Map the path loss all over a floor plan."""
    from sounder_ctl.cli.commands import _scene_plans as work

    work.coverage(scene, assignments, frequency_hz, receivers, out, plot, json)


@COMMAND.command()
def compare(
    scene: _Scene,
    measured: Annotated[Path, typer.Argument(help="A run folder, scene file or table of paths.")],
    frequency_hz: Annotated[
        float | None, quantity_option("--frequency", "hz", "The run's, or 142 GHz, if absent.")
    ] = None,
    assignments: Assignments = None,
    delay_tolerance_ns: Annotated[
        float, quantity_option("--delay-tolerance", "ns", "For two paths to be the same.")
    ] = 2.0,
    angle_tolerance_deg: Annotated[
        float, quantity_option("--angle-tolerance", "deg", "At each end.")
    ] = 8.0,
    within_db: Annotated[
        float, quantity_option("--within", "db", "Compare paths this far below the strongest.")
    ] = 30.0,
    align: Annotated[
        bool, typer.Option("--align", help="The measured delays have an unknown origin.")
    ] = False,
    plot: _Plot = None,
    json: Json = False,
) -> None:
    """Pair a scene's predicted paths with measured ones."""
    from sounder_ctl.cli.commands import _scene_measured as work

    limits = (delay_tolerance_ns, angle_tolerance_deg, within_db)
    work.compare(scene, assignments, frequency_hz, measured, limits, align, plot, json)


@COMMAND.command()
def fit(
    sources: Annotated[
        list[Path], typer.Argument(help="Runs, folders of runs, or one table of paths.")
    ],
    model: Annotated[Fitted, typer.Option(case_sensitive=False, help="The generator to fit.")],
    frequency_hz: Annotated[
        float | None, quantity_option("--frequency", "hz", "Of a table with no such column.")
    ] = None,
    within_db: Annotated[
        float, quantity_option("--within", "db", "Use paths this far below a site's strongest.")
    ] = 25.0,
    delay_resolution_ns: Annotated[
        float, quantity_option("--delay-resolution", "ns", "The sounder's.")
    ] = 2.0,
    angle_resolution_deg: Annotated[
        float, quantity_option("--angle-resolution", "deg", "The horns' beamwidth.")
    ] = 8.0,
    out: Annotated[Path | None, typer.Option(help="Save the model as a scene (.toml).")] = None,
    json: Json = False,
) -> None:
    """Fit a generator's parameters to a campaign, to draw new channels from."""
    from sounder_ctl.analysis.generator_moments import Sight
    from sounder_ctl.cli.commands import _scene_measured as work

    sight = Sight(within_db, delay_resolution_ns, angle_resolution_deg)
    work.fit(sources, model.value, frequency_hz, sight, out, json)


@COMMAND.command("import-sionna")
def import_sionna(
    archive: Annotated[Path, typer.Argument(help="The .npz file.")],
    out: Annotated[Path, typer.Option(help="The scene to write (.toml).")],
    tx: Annotated[int | None, typer.Option(help="Which transmitter, from 0.")] = None,
    rx: Annotated[int | None, typer.Option(help="Which receiver, from 0.")] = None,
    json: Json = False,
) -> None:
    """Make a scene of paths that Sionna RT computed.

    Trace with one isotropic antenna at each end, then save:

    \b
    names = "a tau theta_t phi_t theta_r phi_r doppler".split()
    arrays = {name: np.array(getattr(paths, name)) for name in names}
    np.savez("paths.npz", frequency=scene.frequency, **arrays)
    """
    from sounder_ctl.cli.commands import _scene_channels as work

    work.import_sionna(archive, tx, rx, out, json)
