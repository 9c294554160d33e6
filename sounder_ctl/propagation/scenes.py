"""From a scene file to the rays that the simulator plays."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import tomli_w

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.propagation.generators.model import Model, site_random
from sounder_ctl.propagation.tracing.plan import FloorPlan
from sounder_ctl.schema.scene import Ray, Scene

SHIPPED_FOLDER = Path(__file__).with_name("shipped")


def shipped_scenes() -> list[str]:
    return sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))


def shipped_text(name: str) -> str:
    wanted = name.lower().replace("_", "-")
    if wanted not in shipped_scenes():
        raise InputError(f"No shipped scene is {name!r}. {suggestion(wanted, shipped_scenes())}")
    return (SHIPPED_FOLDER / f"{wanted}.toml").read_text(encoding="utf-8")


def load_scene(name_or_path: str | Path) -> Scene:
    """A scene file, or a shipped scene such as `office`. A file of that name comes first."""
    path = Path(name_or_path)
    name = str(name_or_path).lower().replace("_", "-")
    if not path.is_file() and name in shipped_scenes():
        return Scene.load(SHIPPED_FOLDER / f"{name}.toml")
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(
            f"{path}: neither a file nor a shipped scene. {suggestion(name, shipped_scenes())}"
        )
    return Scene.load(path)


def rays_of(scene: Scene, frequency_hz: float) -> tuple[Ray, ...]:
    """The listed paths, then those of the model or floor plan. Every ray has a phase."""
    phases_deg = np.random.default_rng(scene.seed).uniform(0, 360, len(scene.path))
    listed = tuple(
        ray if ray.phase_deg is not None else ray.model_copy(update={"phase_deg": float(phase)})
        for ray, phase in zip(scene.path, phases_deg, strict=True)
    )
    if scene.model is not None:
        return listed + model_of(scene).draw_site(frequency_hz, scene.seed).rays()
    if scene.floor_plan is not None:
        # Importing the compiler takes time that other scenes need not spend.
        from sounder_ctl.propagation.tracing.tracer import Tracer

        plan = floor_plan_of(scene)
        traced = Tracer(plan, frequency_hz, scene.seed).trace(plan.rx_position_m)
        return listed + traced.paths.take(slice(plan.max_rays)).rays()
    return listed


def model_of(scene: Scene) -> Model:
    if scene.model is None:
        raise InputError("This scene has no [model] table. Try the scene 'indoor' or 'umi-mimo'.")
    return Model.parse(scene.model, "[model]")


def floor_plan_of(scene: Scene) -> FloorPlan:
    if scene.floor_plan is None:
        raise InputError("This scene has no [floor_plan] table. Try 'office' or 'street-square'.")
    return FloorPlan.parse(scene.floor_plan, "[floor_plan]")


def for_site(
    scene: Scene,
    *,
    name: str | None,
    distance_m: float | None,
    line_of_sight: bool | None,
    tx_position_m: Sequence[float] | None = None,
    rx_position_m: Sequence[float] | None = None,
) -> Scene:
    """Move a model or floor plan to one site of a campaign. What is None stays as it was.

    The same site always gives the same channel. On a floor plan, a site with no RX position gets
    one that suits its distance and view. Listed paths cannot move, so they are unchanged.
    """
    if scene.model is None and scene.floor_plan is None:
        return scene
    before = model_of(scene) if scene.model is not None else floor_plan_of(scene)
    table = before.model_dump(exclude_unset=True, exclude_none=True)
    for key, given in (("tx_position_m", tx_position_m), ("rx_position_m", rx_position_m)):
        if given is not None:
            # A position with no height keeps the one it had.
            height_m = table.get(key, (0.0, 0.0, 0.0))[2:] if len(given) == 2 else ()
            table[key] = (*given, *height_m)
    if scene.model is not None:
        if tx_position_m is not None and rx_position_m is not None:
            table.pop("distance_m", None)
        site = {"site": name, "line_of_sight": line_of_sight, "distance_m": distance_m}
        table |= {key: value for key, value in site.items() if value is not None}
        return scene.model_copy(update={"model": table})
    if rx_position_m is None:
        from sounder_ctl.propagation.tracing.coverage import place_receiver

        plan, random = FloorPlan.parse(table, "[floor_plan]"), site_random(scene.seed, name or "")
        table["rx_position_m"] = place_receiver(plan, distance_m, line_of_sight, random)
    return scene.model_copy(update={"floor_plan": table})


def scene_toml(rays: Iterable[Ray], seed: int = 0) -> str:
    """The text of a scene file that lists `rays`."""
    tables = [f"\n[[path]]\n{tomli_w.dumps(ray.model_dump(exclude_none=True))}" for ray in rays]
    return f"seed = {seed}\n{''.join(tables)}"
