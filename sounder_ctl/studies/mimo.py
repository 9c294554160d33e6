"""Beamforming against two to four streams, on channels of the UMi spatial MIMO model.

The defaults are those of Ju and Rappaport, "Sub-Terahertz Spatial Statistical MIMO Channel Model
for Urban Microcells at 142 GHz".
"""

from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.optimize import brentq

from sounder_ctl.propagation.generators.model import Model
from sounder_ctl.propagation.mimo import PlanarArray, mimo_matrices
from sounder_ctl.studies._figures import panel, plot_band
from sounder_ctl.studies._frame import Estimate, Result, Row, Study, Workplace
from sounder_ctl.studies._inputs import Bandwidth, Carrier, Level, Loss, Several
from sounder_ctl.studies._radio import linear, noise_dbm
from sounder_ctl.studies._trials import Seeded, estimate, percent, run_batches

MAX_SITES = 100_000

_STREAMS = (1, 2, 3, 4)
_CONDITIONS = ("los", "nlos")
_SEARCH_DB = (-120.0, 100.0)
_MATRIX_ENTRIES_AT_ONCE = 2_000_000

Elements = Annotated[int, Field(ge=1, le=32)]
FewElements = Annotated[int, Field(ge=1, le=8)]


class MimoSettings(Seeded):
    sites: int = Field(2000, ge=40, le=MAX_SITES, description="Channels drawn for LOS and for NLOS")
    frequency_hz: Carrier = Field(142e9, description="Carrier")
    parameter_set: str = Field("142", description="The model's parameters: 142 or 142-pooled")
    los: dict[str, float] = Field({}, description="Model parameters to replace in LOS")
    nlos: dict[str, float] = Field({}, description="Model parameters to replace in NLOS")
    station_columns: Elements = Field(16, description="Columns of the station's array")
    station_rows: Elements = Field(8, description="Its rows")
    user_columns: FewElements = Field(4, description="Columns of the user's array")
    user_rows: FewElements = Field(2, description="Its rows")
    spacing_wavelengths: float = Field(0.5, gt=0, le=100, description="Element spacing (assumed)")
    element_gain_dbi: float = Field(10.4, ge=-30, le=60, description="Gain of an element")
    element_beamwidth_deg: float = Field(56.0, ge=1, le=360, description="Its beamwidth")
    front_to_back_db: Loss = Field(30.0, description="Its front-to-back ratio (assumed)")
    snr_sweep_db: Several[Annotated[float, Field(ge=-80, le=80)]] = Field(
        (-30, -20, -10, 0, 10, 20, 30), description="SNRs of the sweep"
    )
    snr_reference: Literal["isotropic", "beam"] = Field(
        "isotropic", description="SNR between isotropic antennas, or of one beam (assumed)"
    )
    distance_m: float = Field(50.0, ge=1, le=1e4, description="Length of the example link")
    power_dbm: Level = Field(0.0, description="Its total power")
    bandwidth_hz: Bandwidth = Field(1e9, description="Its bandwidth (assumed)")
    noise_figure_db: Loss = Field(7.0, description="Its noise figure (assumed)")

    def model(self, condition: str) -> Model:
        table = self.model_dump(include={"parameter_set", "los", "nlos", "distance_m"})
        return Model.parse(
            table | {"name": "umi-mimo", "line_of_sight": condition == "los"}, "mimo"
        )

    def array(self, columns: int, rows: int) -> PlanarArray:
        return PlanarArray(
            columns=columns,
            rows=rows,
            column_spacing_wavelengths=self.spacing_wavelengths,
            row_spacing_wavelengths=self.spacing_wavelengths,
            element_gain_dbi=self.element_gain_dbi,
            element_beamwidth_deg=self.element_beamwidth_deg,
            front_to_back_db=self.front_to_back_db,
            facing_az_deg=None,
        )


class _Sites(NamedTuple):
    """The four largest squared singular values of each site, and the same at an SNR of 0 dB."""

    gains: NDArray[np.float64]
    relative: NDArray[np.float64]


def bps_per_hz(gains: NDArray[Any], snr_db: float, streams: int) -> Any:
    """Σ log₂(1 + ρ s² / K): equal power on the K strongest eigenmodes."""
    return np.log2(1 + linear(snr_db) * gains[:, :streams] / streams).sum(axis=1)


def crossover_db(gains: NDArray[Any]) -> float:
    """The SNR above which two streams carry more than one on average; NaN if there is none."""

    def advantage(snr_db: float) -> float:
        return float(np.mean(bps_per_hz(gains, snr_db, 2) - bps_per_hz(gains, snr_db, 1)))

    low_db, high_db = _SEARCH_DB
    crosses = advantage(low_db) < 0 < advantage(high_db)
    return float(brentq(advantage, low_db, high_db, xtol=1e-4)) if crosses else np.nan


def _draw_sites(s: MimoSettings, condition: str, count: int, rng: np.random.Generator) -> _Sites:
    generator = s.model(condition).generator(s.frequency_hz)
    tx, rx = s.array(s.station_columns, s.station_rows), s.array(s.user_columns, s.user_rows)
    gains, path_gain = np.zeros((count, max(_STREAMS))), np.empty(count)
    step = _MATRIX_ENTRIES_AT_ONCE // (tx.size * rx.size)
    for start in range(0, count, step):
        part = slice(start, min(start + step, count))
        paths = generator.draw(np.full(part.stop - start, s.distance_m), s.frequency_hz, rng)
        singular = np.linalg.svd(mimo_matrices(paths, tx, rx), compute_uv=False)[:, : max(_STREAMS)]
        gains[part, : singular.shape[1]] = singular**2
        path_gain[part] = linear(-paths.path_loss_db())
    reference = gains[:, 0] if s.snr_reference == "beam" else path_gain
    return _Sites(gains, gains / reference[:, np.newaxis])


def _batch(s: MimoSettings, count: int, rng: np.random.Generator) -> dict[str, _Sites]:
    return {condition: _draw_sites(s, condition, count, rng) for condition in _CONDITIONS}


def _rates(gains: list[NDArray[Any]], snr_db: float) -> dict[str, Estimate]:
    return {
        f"k{streams}_bps_per_hz": estimate([bps_per_hz(part, snr_db, streams) for part in gains])
        for streams in _STREAMS
    }


def run(s: MimoSettings, where: Workplace) -> Result:
    for condition in _CONDITIONS:
        # Wrong model parameters are refused here, and not inside a worker.
        s.model(condition).generator(s.frequency_hz)
    batches = run_batches(_batch, s, s.sites, where)
    link_snr_db = s.power_dbm - noise_dbm(s.bandwidth_hz, s.noise_figure_db)
    summary: dict[str, Any] = {}
    sweep: list[Row] = []
    example: list[Row] = []
    for condition in _CONDITIONS:
        gains = [batch[condition].gains for batch in batches]
        relative = [batch[condition].relative for batch in batches]
        summary[f"{condition}_crossover_snr_db"] = estimate(relative, crossover_db, _SEARCH_DB)
        sweep += [
            {"condition": condition, "snr_db": snr_db, **_rates(relative, snr_db)}
            for snr_db in sorted(set(s.snr_sweep_db))
        ]
        rates = [np.array([bps_per_hz(part, link_snr_db, k) for k in _STREAMS]) for part in gains]
        example += [
            {
                "condition": condition,
                "streams": streams,
                "bps_per_hz": estimate([part[streams - 1] for part in rates]),
                "best_percent": percent([part.argmax(axis=0) == streams - 1 for part in rates]),
            }
            for streams in _STREAMS
        ]
    warnings = [text[0].upper() + text[1:] for text in s.model("los").cautions(s.frequency_hz)]
    if any(np.isnan(crossover.value) for crossover in summary.values()):
        warnings.append(f"Where no crossover is shown, one stream wins up to {_SEARCH_DB[1]:g} dB.")
    tables = {"streams_by_snr": sweep, "example_link": example}
    return Result(summary, tables, partial(_draw, s, sweep), warnings)


def _draw(s: MimoSettings, sweep: list[Row], figure: Any) -> None:
    label = "SNR of one beam (dB)" if s.snr_reference == "beam" else "Isotropic SNR (dB)"
    for index, condition in enumerate(_CONDITIONS):
        axes = panel(figure, (1, 2, index + 1), label, "Mean bit/s/Hz", condition.upper())
        rows = [row for row in sweep if row["condition"] == condition]
        for streams in _STREAMS:
            rates = [row[f"k{streams}_bps_per_hz"] for row in rows]
            name = "Beamforming" if streams == 1 else f"{streams} streams"
            plot_band(axes, [row["snr_db"] for row in rows], rates, name)
        axes.legend()


STUDY = Study("Beamforming against two to four streams", MimoSettings, run)
