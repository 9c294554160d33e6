"""Choosing a file's reader. A new format is one reader and one line of `_READERS`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.captures.arrays import read_mat, read_npy
from sounder_ctl.captures.keysight import read_keysight_bin, read_keysight_h5
from sounder_ctl.captures.raw import is_sample_type, read_raw, read_sigmf
from sounder_ctl.captures.recording import Recording, parsing, read_bytes
from sounder_ctl.captures.rohde_schwarz import read_rohde_schwarz
from sounder_ctl.captures.tektronix import read_isf, read_wfm
from sounder_ctl.captures.text import read_columns

Reader = Callable[[Path], Recording]

# The format's name, how its files' names end, how their contents start, and its reader.
_READERS: tuple[tuple[str, tuple[str, ...], bytes, Reader], ...] = (
    ("SigMF", (".sigmf-meta", ".sigmf-data", ".sigmf"), b"", read_sigmf),
    ("Rohde & Schwarz", (".wfm.bin",), b"", read_rohde_schwarz),
    ("Rohde & Schwarz", (".bin",), b"<?xml", read_rohde_schwarz),
    ("Keysight", (".bin",), b"AG", read_keysight_bin),
    ("Keysight", (".h5", ".hdf5"), b"", read_keysight_h5),
    ("Tektronix", (".wfm",), b"", read_wfm),
    ("Tektronix", (".isf",), b"", read_isf),
    ("NumPy", (".npy",), b"", read_npy),
    ("MATLAB", (".mat",), b"", read_mat),
    ("table", (".csv", ".tsv", ".txt", ".xlsx"), b"", read_columns),
)


def open_recording(
    path: Path, sample_type: str | None = None, *, verify: bool = False
) -> Recording:
    """Read a capture's header. `sample_type`, such as `ci16`, says that it has none.

    With `verify`, a checksum that the file carries is checked, which reads all of it.
    """
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    if not path.is_file():
        raise InputError(f"{path}: {'not a file' if path.exists() else 'there is no such file'}.")
    try:
        start = read_bytes(path, 0, 16).removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path}: empty: it holds no samples.")
    if sample_type is not None:
        return read_raw(path, sample_type.strip().lower())
    for kind, endings, magic, reader in _READERS:
        if path.name.lower().endswith(endings) and start.startswith(magic):
            read = partial(read_sigmf, verify=verify) if reader is read_sigmf else reader
            with parsing(path, kind), np.errstate(all="ignore"):
                return read(path)
    if is_sample_type(extension := path.suffix.lower()[1:]):
        return read_raw(path, extension)
    raise InputError(
        f"{path}: its format cannot be told from its name or contents. If it is bare samples, "
        "give --format (cf32, ci16, ci8, i8...) or use that as its extension."
    )
