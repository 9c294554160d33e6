"""From a scene file to the rays that the simulator plays."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.propagation.generators.model import Model
from sounder_ctl.schema.scene import Ray, Scene

SHIPPED_FOLDER = Path(__file__).with_name("shipped")


def shipped_scenes() -> list[str]:
    return sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))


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
    return listed


def model_of(scene: Scene) -> Model:
    if scene.model is None:
        raise InputError("This scene has no [model] table. Try the scene 'indoor' or 'umi-mimo'.")
    return Model.parse(scene.model, "[model]")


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

    The same name always gives the same channel. Listed paths cannot move, so they are unchanged.
    """
    if scene.model is None:
        return scene
    model = model_of(scene)
    changes: dict[str, Any] = {
        "site": name,
        "line_of_sight": line_of_sight,
        "tx_position_m": _position(tx_position_m, model.tx_position_m),
        "rx_position_m": _position(rx_position_m, model.rx_position_m),
        "distance_m": distance_m,
    }
    table = model.model_dump(exclude_unset=True, exclude_none=True)
    if tx_position_m is not None and rx_position_m is not None:
        table.pop("distance_m", None)
    table |= {key: value for key, value in changes.items() if value is not None}
    return scene.model_copy(update={"model": table})


def _position(given: Sequence[float] | None, before: Sequence[float] | None) -> Any:
    """A position with no height keeps the one it had."""
    if given is None:
        return before
    return (*given, before[2] if before else 0.0) if len(given) == 2 else tuple(given)


def scene_toml(rays: Iterable[Ray], seed: int = 0) -> str:
    """The text of a scene file that lists `rays`."""
    tables = [f"\n[[path]]\n{tomli_w.dumps(ray.model_dump(exclude_none=True))}" for ray in rays]
    return f"seed = {seed}\n{''.join(tables)}"
