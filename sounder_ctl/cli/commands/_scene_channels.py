"""`sounder scene draw` and `import-sionna`."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.tables import MAX_ROWS
from sounder_ctl.cli.commands._scene_inputs import check_output, saving
from sounder_ctl.cli.output import print_json, print_table, say, warn
from sounder_ctl.exchange.channels import Channels, read_route
from sounder_ctl.exchange.sionna import read_sionna_paths
from sounder_ctl.propagation.mimo import PlanarArray
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.propagation.scenes import floor_plan_of, model_of, rays_of, scene_toml
from sounder_ctl.schema.scene import MAX_PATHS, Scene


def arrays_for(mimo: Path | None, tx: str | None, rx: str | None) -> tuple[PlanarArray, ...]:
    if mimo is None and (tx or rx):
        raise InputError("--tx-array and --rx-array are for --mimo. Give it a file to write.")
    check_output(mimo, ".npz", ".mat")
    return _array(tx or "16x8", "--tx-array"), _array(rx or "4x2", "--rx-array")


def draw(scene: Scene, frequency_hz: float, count: int | None, route: Path | None) -> Channels:
    if count is not None and (route is not None or scene.model is None):
        raise InputError("--count is for a [model] scene with no --route. Leave it out.")
    if route is None and count is None:
        channels = Channels(PathSet.from_rays([rays_of(scene, frequency_hz)]), frequency_hz, {})
        if scene.model is None:
            return channels
    elif scene.path:
        raise InputError("Listed paths cannot be drawn again or moved. Remove each [[path]].")
    if route is not None and scene.model is None:
        return _traced_along(scene, frequency_hz, route)

    model = model_of(scene)
    about: dict[str, Any] = {"distance_m": np.full(1, model.link_m)}
    if route is not None:
        tx_m = model.tx_position_m or (0.0, 0.0, 0.0)
        positions_m = read_route(route, (model.rx_position_m or tx_m)[2])
        paths = model.draw_route(frequency_hz, positions_m, scene.seed)
        about = _about_places(positions_m, tx_m)
    elif count is not None:
        paths = model.draw(frequency_hz, count, scene.seed)
        about["distance_m"] = np.full(count, model.link_m)
    else:
        paths = channels.paths
    for caution in model.cautions(frequency_hz, about["distance_m"]):
        warn(caution)
    about["line_of_sight"] = np.full(paths.count, model.line_of_sight)
    return Channels(paths, frequency_hz, about)


def export(
    channels: Channels,
    seed: int,
    out: Path | None,
    mimo: Path | None,
    arrays: tuple[PlanarArray, ...],
    json: bool,
) -> None:
    check_output(out, ".csv", ".toml")
    with ExitStack() as both_or_neither:
        if mimo is not None:
            channels.save_matrices(both_or_neither.enter_context(saving(mimo)), *arrays)
        if out is not None:
            save_paths(channels, out, seed)
    paths = channels.paths
    heard = paths.path_counts() > 0
    figures = {
        "paths": paths.path_counts(),
        "omni_path_loss_db": paths.path_loss_db()[heard],
        "rms_delay_spread_ns": paths.delay_spread_ns()[heard],
        "aoa_spread_deg": paths.arrival_spread_deg()[heard],
    }
    summary = {name: _summary(values) for name, values in figures.items()}
    outages = int((~heard).sum())
    if json:
        sizes = {"channels": paths.count, "outages": outages}
        print_json({**sizes, "frequency_hz": channels.frequency_hz, "seed": seed, **summary})
        return
    print_table(
        ["", *summary["paths"]],
        [(name, *values.values()) for name, values in summary.items()],
        f"Channels at {channels.frequency_hz / 1e9:g} GHz: {paths.count}"
        + (f", {outages} of them with no path" if outages else ""),
    )


def save_paths(channels: Channels, out: Path, seed: int, **more: list[Any]) -> None:
    with saving(out) as partial:
        if out.suffix.lower() == ".csv":
            channels.save_table(partial, **more)
        elif channels.paths.count == 1 and len(channels.paths) <= MAX_PATHS:
            partial.write_text(scene_toml(channels.paths.rays(), seed), encoding="utf-8")
        else:
            raise InputError(
                f"{out}: a scene holds one channel of up to {MAX_PATHS:,} paths. Save a .csv table."
            )


def import_sionna(archive: Path, tx: int | None, rx: int | None, out: Path, json: bool) -> None:
    check_output(out, ".toml")
    paths = read_sionna_paths(archive, tx, rx)
    if not len(paths):
        raise InputError(f"{archive}: Sionna found no path for this link.")
    if len(paths) == MAX_PATHS:
        warn(f"only the strongest {MAX_PATHS:,} paths are kept.")
    with saving(out) as partial:
        partial.write_text(scene_toml(paths.rays()), encoding="utf-8")
    loss_db = paths.path_loss_db()[0]
    if json:
        print_json({"paths": len(paths), "omni_path_loss_db": loss_db})
    else:
        say(f"{len(paths)} paths, with an omnidirectional loss of {loss_db:.1f} dB")


def _traced_along(scene: Scene, frequency_hz: float, route: Path) -> Channels:
    from sounder_ctl.propagation.tracing.tracer import Tracer

    plan = floor_plan_of(scene)
    positions_m = read_route(route, plan.rx_position_m[2])
    blocks, in_sight, total = [], [], 0
    for traced in Tracer(plan, frequency_hz, scene.seed).trace_many(positions_m):
        blocks.append(traced.paths)
        in_sight.append(traced.line_of_sight())
        total += len(traced.paths)
        if total > MAX_ROWS:
            raise InputError(
                f"{route}: it has more than {MAX_ROWS:,} paths. Shorten it, or lower max_loss_db."
            )
    about = _about_places(positions_m, plan.tx_position_m)
    about["line_of_sight"] = np.concatenate(in_sight)
    return Channels(PathSet.joined(blocks), frequency_hz, about)


def _about_places(positions_m: Any, tx_m: tuple[float, float, float]) -> dict[str, Any]:
    coordinates = dict(zip(("x_m", "y_m", "z_m"), positions_m.T, strict=True))
    return {**coordinates, "distance_m": np.linalg.norm(positions_m - tx_m, axis=1)}


def _array(text: str, flag: str) -> PlanarArray:
    if size := re.fullmatch(r"\s*(\d{1,9})\s*[x×*,]\s*(\d{1,9})\s*", text, re.IGNORECASE):
        return PlanarArray.parse({"columns": int(size[1]), "rows": int(size[2])}, flag)
    if not Path(text).is_file():
        raise InputError(f"{flag} {text!r}: give columns and rows, as in 16x8, or a TOML file.")
    return PlanarArray.load(Path(text))


def _summary(values: Any) -> dict[str, float | None]:
    names = ("mean", "std", "min", "median", "max")
    return {name: float(getattr(np, name)(values)) if len(values) else None for name in names}
