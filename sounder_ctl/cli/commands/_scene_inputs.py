"""What the `sounder scene` commands share: opening a scene, and saving outputs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import refuse_existing
from sounder_ctl.cli.output import tell
from sounder_ctl.propagation.scenes import load_scene
from sounder_ctl.reports.staging import staged
from sounder_ctl.schema.scene import Scene
from sounder_ctl.schema.settings import normal_key, parse_assignments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = (".png", ".pdf", ".svg")

_USUAL_FREQUENCY_HZ = 142e9


@contextmanager
def open_scene(
    name: str, assignments: list[str] | None, frequency_hz: float | None, seed: int | None = None
) -> Iterator[tuple[Scene, float]]:
    """The scene with `--set` applied, and the carrier. An error in its tables names the file."""
    frequency_hz = _USUAL_FREQUENCY_HZ if frequency_hz is None else frequency_hz
    if not 1e8 <= frequency_hz <= 1e12:
        raise InputError(
            f'{frequency_hz:g} Hz is not between 100 MHz and 1 THz. Write 142e9 or "142 GHz".'
        )
    scene = load_scene(name)
    if not scene.path and scene.model is None and scene.floor_plan is None:
        raise InputError(f"{name}: it has no [[path]], [model] or [floor_plan].")
    changes: dict[str, Any] = {} if seed is None else {"seed": seed}
    if assignments:
        table = "model" if scene.model is not None else "floor_plan"
        if getattr(scene, table) is None:
            raise InputError(
                f"{name}: --set changes a [model] or [floor_plan], and it has neither."
            )
        changes[table] = getattr(scene, table)
        for key, value in parse_assignments(assignments).items():
            changes[table] = _changed(changes[table], key.split(".", 2), value)
    try:
        yield scene.model_copy(update=changes), frequency_hz
    except InputError as error:
        if str(error).startswith("["):
            raise InputError(f"{name}, {error}") from None
        raise


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse a bad name before the work, not after it."""
    if path is not None:
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
        refuse_existing(path)


@contextmanager
def saving(path: Path) -> Iterator[Path]:
    with staged(path) as partial:
        yield partial
    tell(f"Saved {path}")


def save_plot(figure: "Figure", path: Path, simulated: bool = True) -> None:
    from sounder_ctl.plots.style import save_figure

    with saving(path) as partial:
        save_figure(figure, partial, simulated)


def _changed(table: Any, keys: list[str], value: Any) -> Any:
    """A copy of `table` with the value at a dotted key replaced."""
    if not keys:
        return value
    kept = {normal_key(k): v for k, v in table.items()} if isinstance(table, Mapping) else {}
    return kept | {keys[0]: _changed(kept.get(keys[0]), keys[1:], value)}
