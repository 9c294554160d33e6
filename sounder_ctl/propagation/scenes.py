"""From a scene file to the rays that the simulator plays."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tomli_w

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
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
    return tuple(
        ray if ray.phase_deg is not None else ray.model_copy(update={"phase_deg": float(phase)})
        for ray, phase in zip(scene.path, phases_deg, strict=True)
    )


def scene_toml(rays: Iterable[Ray], seed: int = 0) -> str:
    """The text of a scene file that lists `rays`."""
    tables = [f"\n[[path]]\n{tomli_w.dumps(ray.model_dump(exclude_none=True))}" for ray in rays]
    return f"seed = {seed}\n{''.join(tables)}"
