"""`sounder scene trace` and `coverage`."""

from pathlib import Path

import numpy as np

from sounder_ctl.base.tables import write_csv
from sounder_ctl.cli.commands._scene_channels import save_paths
from sounder_ctl.cli.commands._scene_inputs import (
    FIGURES,
    check_output,
    open_scene,
    save_plot,
    saving,
)
from sounder_ctl.cli.output import print_json, print_table, say
from sounder_ctl.cli.progress import progress_bar
from sounder_ctl.exchange.channels import Channels
from sounder_ctl.propagation.scenes import floor_plan_of
from sounder_ctl.propagation.tracing.coverage import map_coverage
from sounder_ctl.propagation.tracing.tracer import Tracer

_LISTED_PATHS = 15


def trace(
    name: str,
    assignments: list[str] | None,
    frequency_hz: float | None,
    out: Path | None,
    plot: Path | None,
    json: bool,
) -> None:
    check_output(out, ".csv", ".toml")
    check_output(plot, *FIGURES)
    with open_scene(name, assignments, frequency_hz) as (scene, frequency_hz):
        plan = floor_plan_of(scene)
        traced = Tracer(plan, frequency_hz, scene.seed).trace(plan.rx_position_m)
    paths, ways = traced.paths, traced.interactions()
    distance_m = float(np.linalg.norm(np.subtract(plan.rx_position_m, plan.tx_position_m)))
    about = {"distance_m": distance_m, "line_of_sight": bool(traced.line_of_sight()[0])}
    if out is not None:
        channels = Channels(paths, frequency_hz, {key: [value] for key, value in about.items()})
        save_paths(channels, out, scene.seed, interactions=ways)
    if plot is not None:
        from sounder_ctl.plots.floor_plan import rays_figure

        save_plot(rays_figure(plan, traced, frequency_hz), plot)
    loss_db, spread_ns = paths.path_loss_db()[0], paths.delay_spread_ns()[0]
    rows = [
        ray.model_dump(exclude={"doppler_hz"}) | {"interactions": way}
        for ray, way in zip(paths.rays(), ways, strict=True)
    ]
    if json:
        totals = {"omni_path_loss_db": loss_db, "rms_delay_spread_ns": spread_ns}
        print_json({"frequency_hz": frequency_hz, **about, **totals, "paths": rows})
    elif not rows:
        say(f"No path loses under {plan.max_loss_db:g} dB.")
    else:
        print_table(
            ["Delay, ns", "Loss, dB", "AOD az", "AOD el", "AOA az", "AOA el", "By way of"],
            [(*list(r.values())[:6], r["interactions"] or "direct") for r in rows[:_LISTED_PATHS]],
            f"The strongest of {len(rows)} paths over {distance_m:.1f} m",
        )
        say("R reflection, T transmission, D diffraction, S scattering")
        say(f"Omnidirectional path loss {loss_db:.1f} dB, RMS delay spread {spread_ns:.1f} ns")


def coverage(
    name: str,
    assignments: list[str] | None,
    frequency_hz: float | None,
    receivers: int,
    out: Path | None,
    plot: Path | None,
    json: bool,
) -> None:
    check_output(out, ".csv")
    check_output(plot, *FIGURES)
    with open_scene(name, assignments, frequency_hz) as (scene, frequency_hz):
        plan = floor_plan_of(scene)
        with progress_bar("Tracing") as advance:
            found = map_coverage(plan, frequency_hz, receivers, scene.seed, advance)
    heard = found.path_counts > 0
    if out is not None:
        columns = {
            **dict(zip(("x_m", "y_m", "z_m"), found.positions_m.T, strict=True)),
            "distance_m": np.linalg.norm(found.positions_m - plan.tx_position_m, axis=1),
            "frequency_hz": np.full(len(heard), frequency_hz),
            "condition": np.where(found.line_of_sight, "LOS", "NLOS"),
            # An outage is written as `sounder fit` reads one: marked, with the limit as its loss.
            "path_loss_db": np.where(heard, found.path_loss_db, plan.max_loss_db),
            "outage": ~heard,
            "rms_delay_spread_ns": found.delay_spread_ns,
            "paths": found.path_counts,
        }
        with saving(out) as partial:
            cells = (column.tolist() for column in columns.values())
            write_csv(partial, list(columns), zip(*cells, strict=True))
    if plot is not None:
        from sounder_ctl.plots.floor_plan import coverage_figure

        save_plot(coverage_figure(plan, found, frequency_hz), plot)
    result = {
        "frequency_hz": frequency_hz,
        "receivers": len(heard),
        "paths": int(found.path_counts.sum()),
        "max_loss_db": plan.max_loss_db,
        "covered_share": float(heard.mean()),
        "line_of_sight_share": float(found.line_of_sight.mean()),
        "median_path_loss_db": float(np.median(found.path_loss_db)),
    }
    if json:
        print_json(result)
        return
    say(
        f"Of {len(heard):,} receivers, {heard.mean():.0%} have a path under "
        f"{plan.max_loss_db:g} dB and {found.line_of_sight.mean():.0%} are in line of sight."
    )
    if heard.mean() > 0.5:
        say(f"The median path loss is {result['median_path_loss_db']:.1f} dB.")
