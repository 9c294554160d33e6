"""The numeric arrays of a MATLAB file, of any version.

Versions 5 to 7 are parsed here because `scipy.io.loadmat` crashes the interpreter on one damaged
type field. The layout is that of MathWorks' "MAT-File Format".
"""

import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.captures.keysight import own_members
from sounder_ctl.captures.recording import MAX_LOADED_BYTES, limit_loaded, parsing, read_bytes

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_DOUBLE, _NUMERIC_CLASSES = 6, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200

Variables = dict[str, NDArray[Any]]


def numeric_variables(path: Path) -> Variables:
    """By name. Text, structs, cells and objects are left out."""
    with parsing(path, "MATLAB"):
        header = read_bytes(path, 0, 128)
        if header.startswith(b"MATLAB 7.3"):
            return _version_7_3(path)
        limit_loaded(path, path.stat().st_size)
        if 0 in header[:4]:
            return _version_4(path)
        if header[126:] not in (b"IM", b"MI"):
            raise ValueError("no MATLAB header")
        return _version_5(path, "<" if header[126:] == b"IM" else ">")


def _version_4(path: Path) -> Variables:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        numeric = {name: shape for name, shape, kind in whosmat(file) if kind == "double"}
        limit_loaded(path, sum(rows * columns for rows, columns in numeric.values()))
        loaded = loadmat(file, variable_names=list(numeric))
    return {name: loaded[name] for name in numeric}


def _version_5(path: Path, order: str) -> Variables:
    variables, loaded_bytes = {}, 0
    for kind, body in _elements(memoryview(path.read_bytes())[128:], order):
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, MAX_LOADED_BYTES + 1 - loaded_bytes)
            limit_loaded(path, loaded_bytes + len(inflated))
            kind, body = next(_elements(memoryview(inflated), order))
        if kind != _MATRIX or not body:
            continue
        parts = _elements(body, order)
        (flags,) = struct.unpack_from(order + "I", next(parts)[1])
        if flags & 0xFF not in _NUMERIC_CLASSES or flags & _LOGICAL:
            continue
        shape = np.frombuffer(next(parts)[1], order + "i4")
        name = bytes(next(parts)[1]).decode("latin-1")
        # MATLAB stores doubles that are whole numbers in the smallest type that holds them.
        real, *imaginary = (np.frombuffer(data, order + _TYPES[code]) for code, data in parts)
        is_double = flags & 0xFF == _DOUBLE
        loaded_bytes += real.size * (16 if flags & _COMPLEX else 8 if is_double else real.itemsize)
        limit_loaded(path, loaded_bytes)
        if flags & _COMPLEX:
            real = real + 1j * imaginary[0].reshape(real.shape)
        elif is_double:
            real = real.astype(np.float64, copy=False)
        if name:  # The nameless one holds the workings of objects.
            variables[name] = real.reshape(shape, order="F")
    return variables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "2I", data)
        if kind >> 16:  # Up to four bytes share the eight of their tag.
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            data = data[8:]
            continue
        if kind == 0 or 8 + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _version_7_3(path: Path) -> Variables:
    import h5py

    with h5py.File(path, "r") as file:
        numeric = {
            name: data
            for name, data in own_members(file)
            if isinstance(data, h5py.Dataset)
            and re.fullmatch(
                rb"double|single|u?int\d+", np.bytes_(data.attrs.get("MATLAB_class", b""))
            )
            and not (data.external or data.is_virtual or "MATLAB_empty" in data.attrs)
        }
        limit_loaded(path, sum(data.nbytes for data in numeric.values()))
        arrays = {name: np.asarray(data).T for name, data in numeric.items()}
    return {n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in arrays.items()}
