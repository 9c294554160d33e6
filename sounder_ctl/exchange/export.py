"""Saving a run for other programs. Each module of `formats` offers one `FORMAT`."""

import pkgutil
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import xarray as xr

from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.exchange import formats
from sounder_ctl.reports.site_notes import about_calibration
from sounder_ctl.reports.staging import staged
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.record import Role
from sounder_ctl.storage.dataset import open_dataset
from sounder_ctl.storage.run import Run


@dataclass(frozen=True)
class Export:
    """What a format is given to write."""

    folder: Path
    run: Run
    dataset: xr.Dataset
    calibration: Calibration | None
    warnings: list[str]

    @property
    def power(self) -> xr.DataArray:
        """The profiles, not yet read. A run can be larger than memory: take a few at a time."""
        return self.dataset["power_dbm" if self.calibration else "power_db"]

    @property
    def large(self) -> list[str]:
        """The names of the variables that hold an array for each record."""
        return [str(name) for name, variable in self.dataset.items() if variable.ndim > 1]

    def require_space(self, out: Path, bytes_per_sample: int) -> None:
        needed, free = self.power.size * bytes_per_sample, shutil.disk_usage(out.parent).free
        if needed > free:
            raise StorageError(
                f"{out.name} needs about {needed / 1e9:.1f} GB, and its disk has "
                f"{free / 1e9:.1f} GB free. Choose another disk or format."
            )


@dataclass(frozen=True)
class Format:
    write: Callable[[Export, Path], None]
    """Makes a file or a folder at the path, which does not exist yet."""
    every_role: bool = False
    """Whether searches and reference visits always go with the procedure's own records."""


def format_names() -> list[str]:
    modules = pkgutil.iter_modules(formats.__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def export_run(
    folder: Path | str,
    format: str,
    out: Path | str,
    *,
    every_role: bool = False,
    calibration: Calibration | None = None,
) -> Export:
    """Write the run in `folder` to `out`, which appears whole or not at all."""
    name = format.strip().lower()
    if name not in format_names():
        raise InputError(f"There is no format {format!r}. {suggestion(name, format_names())}")
    chosen: Format = import_module(f"{formats.__name__}.{name}").FORMAT
    run = Run.open(folder)
    roles = list(Role) if every_role or chosen.every_role else [Role.PROCEDURE]
    warnings = [*run.damage, *(about_calibration(run, calibration) if calibration else ())]
    calibration = calibration or run.header.calibration
    if not run.finished:
        warnings.append("The run is unfinished, so pointings are missing.")
    if calibration is None:
        warnings.append("The run has no calibration, so levels are relative and not dBm.")
    export = Export(Path(folder), run, open_dataset(run, roles, calibration), calibration, warnings)
    with staged(Path(out)) as partial:
        chosen.write(export, partial)
    return export
