"""Recognises another program's folder, and converts it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.exchange.nyu import NyuImport
from sounder_ctl.exchange.nyu_files import Facts
from sounder_ctl.exchange.nyu_folders import find_groups
from sounder_ctl.exchange.nyusim import is_nyusim, read_nyusim, save_nyusim
from sounder_ctl.reports.staging import staged
from sounder_ctl.schema.calibration import Calibration


@dataclass(frozen=True)
class Imported:
    format: str
    runs: list[Path]
    records: int
    scenes: int
    warnings: list[str]


def import_folder(
    source: Path | str,
    out: Path | str,
    *,
    settings: Mapping[str, Any] | None = None,
    calibration: Calibration | None = None,
) -> Imported:
    """NYU's folders become runs; NYUSIM's output becomes scenes and a table of path losses.

    `settings` give what NYU's logs leave out. `out` appears whole or not at all.
    """
    source, out = Path(source), Path(out)
    if not source.exists():
        raise InputError(f"{source}: there is no such folder.")
    if not source.is_dir():
        raise InputError(f"{source} is a file. Give the folder that holds it and its logs.")
    if is_nyusim(source):
        if settings or calibration:
            raise InputError("--set and --calibration do not apply to NYUSIM's output.")
        output = read_nyusim(source)
        with staged(out, folder=True) as partial:
            save_nyusim(output, partial)
        scenes = sum(bool(len(run.paths["loss_db"])) for run in output.runs)
        return Imported("nyusim", [], 0, scenes, output.warnings)
    fallback = Facts.parse(settings or {}, "--set").model_dump(exclude_unset=True)
    groups = find_groups(source, fallback)
    if not groups:
        raise InputError(f"{source}: holds neither NYU's IQsquared files nor NYUSIM's text output.")
    with staged(out, folder=True) as partial:
        done = NyuImport(partial, calibration)
        done.write(groups)
    runs = [out / place for place in done.runs]
    return Imported("nyu", runs, sum(done.runs.values()), 0, list(done.warnings))
