"""Narrowband MIMO matrices of planar arrays, from paths."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.path_set import Floats, PathSet
from sounder_ctl.schema.settings import Settings

MAX_MATRIX_ENTRIES = 50_000_000

_BLOCK_ENTRIES = 1 << 20


class PlanarArray(Settings):
    """An upright grid of elements. Seen from behind, element `column * rows + row` counts
    columns from the left and rows from the bottom."""

    columns: int = Field(1, ge=1, le=256)
    rows: int = Field(1, ge=1, le=256)
    column_spacing_wavelengths: float = Field(0.5, gt=0, le=100)
    row_spacing_wavelengths: float = Field(0.5, gt=0, le=100)
    facing_az_deg: float | None = Field(None, description="Faces the strongest path if absent")
    element_gain_dbi: float = Field(0.0, ge=-30, le=60)
    element_beamwidth_deg: float | None = Field(None, gt=0, description="Isotropic if absent")
    front_to_back_db: float = Field(30.0, ge=0)

    @property
    def size(self) -> int:
        return self.columns * self.rows

    def response(self, off_axis_deg: Floats, elevation_deg: Floats) -> NDArray[np.complex128]:
        """[direction, element]: exp(j2π(p d_h sin φ cos el + q d_v sin el)) times the element's
        field, whose pattern is the parabola of 3GPP TR 38.901."""
        off_axis_deg = (off_axis_deg + 180) % 360 - 180
        gain_db = np.full(len(off_axis_deg), self.element_gain_dbi)
        if self.element_beamwidth_deg is not None:
            fall_db = 12 * (off_axis_deg**2 + elevation_deg**2) / self.element_beamwidth_deg**2
            gain_db -= np.minimum(fall_db, self.front_to_back_db)
        azimuth, elevation = np.radians(off_axis_deg), np.radians(elevation_deg)
        across = self.column_spacing_wavelengths * np.sin(azimuth) * np.cos(elevation)
        up = self.row_spacing_wavelengths * np.sin(elevation)
        by_column = np.exp(2j * np.pi * np.outer(across, np.arange(self.columns)))
        by_row = np.exp(2j * np.pi * np.outer(up, np.arange(self.rows)))
        grid = by_column[:, :, None] * (by_row * 10 ** (gain_db[:, None] / 20))[:, None, :]
        return np.asarray(grid.reshape(-1, self.size))


def mimo_matrices(paths: PathSet, tx: PlanarArray, rx: PlanarArray) -> NDArray[np.complex128]:
    """H[channel, RX element, TX element] = Σ α e^(jψ) a_r a_tᴴ.

    Path loss, element gains and array gain are all in it: with one path, the squared singular
    value is the power gain between the two steered arrays.
    """
    if paths.count * rx.size * tx.size > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{paths.count} matrices of {rx.size} by {tx.size} pass the limit of "
            f"{MAX_MATRIX_ENTRIES:,} entries. Ask for fewer channels or smaller arrays."
        )
    departure_deg = _off_axis_deg(paths, paths.aod_az_deg, tx)
    arrival_deg = _off_axis_deg(paths, paths.aoa_az_deg, rx)
    amplitude = np.sqrt(paths.gain) * np.exp(1j * np.radians(paths.phase_deg))
    matrices = np.zeros((paths.count, rx.size, tx.size), dtype=np.complex128)
    # The n-th paths of all channels go together, since no two of them add to the same matrix.
    rank = np.arange(len(paths)) - np.searchsorted(paths.channel, paths.channel)
    block = max(1, _BLOCK_ENTRIES // (rx.size * tx.size))
    for together in np.split(np.argsort(rank), np.cumsum(np.bincount(rank))[:-1]):
        for start in range(0, len(together), block):
            some = together[start : start + block]
            at_rx = rx.response(arrival_deg[some], paths.aoa_el_deg[some]) * amplitude[some, None]
            at_tx = tx.response(departure_deg[some], paths.aod_el_deg[some])
            matrices[paths.channel[some]] += at_rx[:, :, None] * at_tx.conj()[:, None, :]
    return matrices


def _off_axis_deg(paths: PathSet, azimuth_deg: Floats, array: PlanarArray) -> Any:
    if array.facing_az_deg is not None:
        return azimuth_deg - array.facing_az_deg
    strongest, facing_deg = paths.strongest(), np.zeros(paths.count)
    facing_deg[paths.channel[strongest]] = azimuth_deg[strongest]
    return azimuth_deg - facing_deg[paths.channel]
