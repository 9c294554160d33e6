"""Outputs that appear whole or not at all."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import move, refuse_existing


@contextmanager
def staged(out: Path, *, folder: bool = False) -> Iterator[Path]:
    """Yield a hidden path of the same name to write, and move it to `out` on success."""
    refuse_existing(out)
    out = out.resolve()
    stage = out.parent / f".{uuid.uuid4().hex[:8]}.partial"
    stage.mkdir(parents=True)
    try:
        partial = stage / out.name
        if folder:
            partial.mkdir()
        yield partial
        refuse_existing(out)
        if out.is_dir() and not partial.is_dir():
            raise InputError(f"{out} is a folder. Give the name of a file.")
        if out.is_dir():  # empty, and perhaps a shell's working folder, so it stays
            for entry in partial.iterdir():
                move(entry, out / entry.name)
        else:
            move(partial, out)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
