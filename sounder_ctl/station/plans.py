"""Finds a procedure: a built-in or plug-in one by name, or a user's own file."""

import hashlib
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError, SounderError
from sounder_ctl.base.files import read_text
from sounder_ctl.procedures._grid import grid_procedure
from sounder_ctl.procedures._procedure import PROCEDURES, Procedure
from sounder_ctl.schema.plan import Context, Plan

IN_MEMORY = "(defined in a program)"


@dataclass(frozen=True)
class Found:
    name: str
    """As a run stores it: a name, or a file's absolute path."""
    procedure: Procedure
    sha256: str | None = None


def find_procedure(wanted: str | Path | Procedure, expected_sha256: str | None = None) -> Found:
    """With `expected_sha256`, a file that has changed is refused before any of it runs."""
    if isinstance(wanted, Procedure):
        return Found(IN_MEMORY, wanted)
    path = Path(wanted)
    if path.suffix.lower() not in (".py", ".toml"):
        name = str(wanted).strip().lower().replace("_", "-")
        return Found(name, PROCEDURES.load(name))
    text = read_text(path)
    sha256 = hashlib.sha256(text.encode()).hexdigest()
    if expected_sha256 not in (None, sha256):
        raise InputError(f"{path} has changed since the run began. Restore it to resume.")
    procedure = grid_procedure(path) if path.suffix.lower() == ".toml" else _imported(path, text)
    return Found(str(path.resolve()), procedure, sha256)


def _imported(path: Path, text: str) -> Procedure:
    # Running the very text that was hashed leaves no gap, and no cached bytecode, to differ.
    module = types.ModuleType(f"_sounder_plan_{hashlib.sha256(text.encode()).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with _blaming(path):
        exec(compile(text, str(path), "exec"), vars(module))
    procedure = getattr(module, "PROCEDURE", None)
    if not isinstance(procedure, Procedure):
        raise InputError(f"{path}: it must end with PROCEDURE = Procedure(your_plan).")

    def plan(settings: Any, context: Context) -> Plan[Any]:
        with _blaming(path):
            return (yield from procedure.plan(settings, context))

    plan.__doc__ = procedure.plan.__doc__
    return replace(procedure, plan=plan)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except SounderError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
