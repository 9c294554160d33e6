"""Paths computed by Sionna RT, from a NumPy archive of the arrays of its `Paths`."""

import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.schema.scene import MAX_PATHS

MAX_ARCHIVE_BYTES = 512 << 20

_ANGLES = ("theta_t", "phi_t", "theta_r", "phi_r")
_REQUIRED = ("a", "tau", *_ANGLES, "frequency")
_DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, SyntaxError, EOFError, MemoryError)


def read_sionna_paths(path: Path, tx: int | None = None, rx: int | None = None) -> PathSet:
    """The paths from one transmitter to one receiver, strongest first.

    The scene's x is taken as east and y as north. Each end must be one isotropic antenna.
    """
    arrays = _load(path)
    a = arrays.pop("a")
    if a.ndim == 6 and len(a) == 2:
        a = a[0] + 1j * a[1]
    if a.ndim != 5 or not np.iscomplexobj(a):
        raise InputError(f"{path}: 'a' is not `paths.a`, whose shape is [rx, 1, tx, 1, paths].")
    if (a.shape[1], a.shape[3]) != (1, 1):
        raise InputError(
            f"{path}: it was traced with arrays or two polarizations. "
            "Trace again with one isotropic antenna at each end."
        )
    link = (_index(path, "rx", rx, a.shape[0]), _index(path, "tx", tx, a.shape[2]))
    frequency_hz = arrays.pop("frequency").ravel()
    if frequency_hz.shape != (1,) or not 1e6 <= frequency_hz[0].real <= 1e13:
        raise InputError(f"{path}: 'frequency' is not `scene.frequency`, one value in Hz.")
    a = a[:, 0, :, 0]
    column: dict[str, Any] = {"doppler": np.zeros(a.shape[2])}
    for name, values in arrays.items():
        per_link = (
            values[:, 0, :, 0] if values.shape[1:4:2] == (1, 1) and values.ndim == 5 else values
        )
        if per_link.shape != a.shape or np.iscomplexobj(values):
            raise InputError(f"{path}: {name!r} does not fit 'a'. Save all from the same `paths`.")
        column[name] = per_link[link].astype(np.float64)
    return _as_paths(path, a[link].astype(np.complex128), column, float(frequency_hz[0].real))


def _as_paths(path: Path, a: Any, column: dict[str, Any], frequency_hz: float) -> PathSet:
    # Sionna pads each link to the same length with paths of no amplitude and a delay of -1.
    real = np.flatnonzero((a != 0) & ~(column["tau"] < 0))
    if len(real) > MAX_PATHS:
        real = real[np.argsort(-abs(a[real]))[:MAX_PATHS]]
    real = real[np.argsort(-abs(a[real]), kind="stable")]
    a, column = a[real], {name: values[real] for name, values in column.items()}
    if not np.isfinite([abs(a), *column.values()]).all():
        raise InputError(f"{path}: it holds values that are not finite. Trace it again.")
    zeniths = np.array([column["theta_t"], column["theta_r"]])
    if (abs(a) > 1).any() or (column["tau"] > 1).any() or (abs(zeniths - np.pi / 2) > 1.571).any():
        raise InputError(
            f"{path}: its values are not as Sionna gives them: "
            "amplitudes up to 1, seconds and radians."
        )
    elevations_deg = np.clip(90 - np.degrees(zeniths), -90, 90)
    return PathSet.of(
        1,
        np.zeros(len(real)),
        delay_ns=column["tau"] * 1e9,
        loss_db=-20 * np.log10(abs(a)),
        aod_az_deg=(90 - np.degrees(column["phi_t"] % (2 * np.pi))) % 360,
        aod_el_deg=elevations_deg[0],
        aoa_az_deg=(90 - np.degrees(column["phi_r"] % (2 * np.pi))) % 360,
        aoa_el_deg=elevations_deg[1],
        phase_deg=(np.angle(a, deg=True) - 360 * frequency_hz * column["tau"]) % 360,
        doppler_hz=column["doppler"],
    )


def _index(path: Path, end: str, wanted: int | None, count: int) -> int:
    if wanted is None and count == 1:
        return 0
    if wanted is None or not 0 <= wanted < count:
        raise InputError(f"{path}: it has {count} {end.upper()}s. Choose one with --{end}, from 0.")
    return wanted


def _load(path: Path) -> dict[str, Any]:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
            if missing := [name for name in _REQUIRED if name not in members]:
                raise InputError(
                    f"{path}: it lacks {', '.join(missing)}. "
                    "`sounder scene import-sionna --help` shows how to save it."
                )
            wanted = {name: members[name] for name in (*_REQUIRED, "doppler") if name in members}
            if sum(info.file_size for info in wanted.values()) > MAX_ARCHIVE_BYTES:
                raise InputError(
                    f"{path}: its arrays pass the limit of {MAX_ARCHIVE_BYTES >> 20} MB. "
                    "Save fewer receivers."
                )
            for name, info in wanted.items():
                with archive.open(info) as file:
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    except (*_DAMAGE, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: not a whole .npz archive of plain arrays: {error}") from error
    if any(values.dtype.kind not in "fciu" for values in arrays.values()):
        raise InputError(f"{path}: it holds arrays that are not numbers.")
    return arrays
