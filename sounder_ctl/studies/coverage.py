"""Coverage of one street microcell, and of one ringed by six, down and up.

The defaults are those of Xing, Kanhere, Ju and Rappaport, "Sub-Terahertz Wireless Coverage
Analysis at 142 GHz in Urban Microcell".
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sounder_ctl.studies._figures import panel, plot_distribution
from sounder_ctl.studies._frame import Result, Row, Study, Workplace
from sounder_ctl.studies._inputs import Bandwidth, Carrier, Exponent, Level, Loss, Shadowing
from sounder_ctl.studies._radio import (
    RateSettings,
    close_in_loss_db,
    decibels,
    linear,
    noise_dbm,
    points_in_disc,
    street_model_warnings,
    uplink_sinr,
)
from sounder_ctl.studies._trials import Seeded, estimate, percent, run_batches

MAX_USERS_IN_ALL = 10_000_000

_LAYOUTS, _LINKS = (1, 7), ("down", "up")
_UNCOVERED_DB, _OUTAGE_DB, _EDGE_SHARE = 0.0, -10.0, 0.05
_USERS_ON_A_MAP = 6000

Length = Annotated[float, Field(ge=1, le=10_000)]
Users = Annotated[int, Field(ge=20, le=100_000)]


class CoverageSettings(Seeded, RateSettings):
    drops: int = Field(100, ge=2, le=10_000, description="Independent drops of users")
    one_cell_users: Users = Field(250, description="Users in a drop around one station")
    seven_cell_users: Users = Field(1000, description="Users in a drop around seven")
    one_cell_radius_m: Length = Field(200.0, description="Radius of the drop around one station")
    seven_cell_radius_m: Length = Field(400.0, description="Radius of the drop around seven")
    ring_radius_m: Length = Field(267.0, description="Distance to the six outer stations (assumed)")
    interferer_rejection_db: Loss = Field(
        0.0, description="How far the beams put an interferer below full gain (assumed)"
    )
    station_height_m: Length = Field(4.0, description="Height of a station")
    station_power_dbm: Level = Field(15.0, description="Its power")
    station_gain_dbi: Level = Field(40.0, description="Its antenna gain")
    station_noise_figure_db: Loss = Field(5.0, description="Its noise figure")
    user_height_m: Length = Field(1.5, description="Height of a user")
    user_power_dbm: Level = Field(0.0, description="Its power")
    user_gain_dbi: Level = Field(15.0, description="Its antenna gain")
    user_noise_figure_db: Loss = Field(7.0, description="Its noise figure")
    down_frequency_hz: Carrier = Field(142e9, description="Downlink carrier")
    down_bandwidth_hz: Bandwidth = Field(1e9, description="Downlink bandwidth")
    up_frequency_hz: Carrier = Field(140e9, description="Uplink carrier")
    up_bandwidth_hz: Bandwidth = Field(100e6, description="Uplink bandwidth")
    los_exponent: Exponent = Field(2.1, description="Close-in path loss exponent in LOS")
    los_sigma_db: Shadowing = Field(2.8, description="Shadowing in LOS")
    nlos_exponent: Exponent = Field(3.1, description="Close-in path loss exponent in NLOS")
    nlos_sigma_db: Shadowing = Field(8.3, description="Shadowing in NLOS")
    los_certain_m: Length = Field(22.0, description="Distance within which every link is LOS")
    los_decay_m: Length = Field(100.0, description="Decay length of the LOS probability")

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.drops * (self.one_cell_users + self.seven_cell_users) > MAX_USERS_IN_ALL:
            raise ValueError(f"more than {MAX_USERS_IN_ALL:,} users in all. Use fewer drops")
        return self

    def stations(self, cells: int) -> NDArray[np.complex128]:
        return np.append(0j, self.ring_radius_m * np.exp(1j * np.pi / 3 * np.arange(cells - 1)))

    def snr_at_one_metre_db(self, link: str) -> float:
        if link == "down":
            hz, power_dbm = self.down_frequency_hz, self.station_power_dbm
            floor_dbm = noise_dbm(self.down_bandwidth_hz, self.user_noise_figure_db)
        else:
            hz, power_dbm = self.up_frequency_hz, self.user_power_dbm
            floor_dbm = noise_dbm(self.up_bandwidth_hz, self.station_noise_figure_db)
        gain_db = self.station_gain_dbi + self.user_gain_dbi
        return float(power_dbm + gain_db - close_in_loss_db(hz, 0, 1.0) - floor_dbm)


@dataclass(frozen=True)
class _Users:
    place_m: NDArray[np.complex128]
    los: NDArray[np.bool_]
    sinr: dict[str, NDArray[np.float64]]


def los_probability(s: CoverageSettings, ground_m: Any) -> Any:
    near = np.exp(-ground_m / s.los_decay_m)
    return (s.los_certain_m / np.maximum(ground_m, s.los_certain_m) * (1 - near) + near) ** 2


def _drop(s: CoverageSettings, cells: int, rng: np.random.Generator) -> _Users:
    radius_m = s.one_cell_radius_m if cells == 1 else s.seven_cell_radius_m
    place_m = points_in_disc(radius_m, s.one_cell_users if cells == 1 else s.seven_cell_users, rng)
    ground_m = abs(place_m[:, np.newaxis] - s.stations(cells))
    los = rng.random(ground_m.shape) < los_probability(s, ground_m)
    # The close-in model starts at 1 m.
    distance_m = np.maximum(np.hypot(ground_m, s.station_height_m - s.user_height_m), 1.0)
    shadowing_db = rng.normal(0, np.where(los, s.los_sigma_db, s.nlos_sigma_db))
    gain = distance_m ** -np.where(los, s.los_exponent, s.nlos_exponent) / linear(shadowing_db)
    serving = gain.argmax(axis=1)
    served = serving[:, np.newaxis] == np.arange(cells)
    gain = np.where(served, gain, gain / linear(s.interferer_rejection_db))
    down, up = (gain * linear(s.snr_at_one_metre_db(link)) for link in _LINKS)
    sinr = {
        "down": down[served] / (1 + down.sum(axis=1, where=~served)),
        "up": uplink_sinr(up, serving, rng),
    }
    return _Users(place_m, los[served], sinr)


def _joined(parts: list[_Users]) -> _Users:
    return _Users(
        np.concatenate([part.place_m for part in parts]),
        np.concatenate([part.los for part in parts]),
        {link: np.concatenate([part.sinr[link] for part in parts]) for link in _LINKS},
    )


def _batch(s: CoverageSettings, drops: int, rng: np.random.Generator) -> dict[int, _Users]:
    return {cells: _joined([_drop(s, cells, rng) for _ in range(drops)]) for cells in _LAYOUTS}


def run(s: CoverageSettings, where: Workplace) -> Result:
    batches = run_batches(_batch, s, s.drops, where)
    users = {cells: [batch[cells] for batch in batches] for cells in _LAYOUTS}
    summary: dict[str, Any] = {
        f"{link}_nlos_radius_m": float(linear(s.snr_at_one_metre_db(link) / s.nlos_exponent))
        for link in _LINKS
    }
    summary["one_cell_los_percent"] = percent([part.los for part in users[1]])
    summary["seven_cell_los_percent"] = percent([part.los for part in users[7]])
    rows = [_row(s, cells, link, users[cells]) for link in _LINKS for cells in _LAYOUTS]
    longest_m = max(s.one_cell_radius_m, s.seven_cell_radius_m + s.ring_radius_m)
    warnings = street_model_warnings([s.down_frequency_hz, s.up_frequency_hz], longest_m)
    return Result(summary, {"links": rows}, partial(_draw, s, users), warnings)


def _row(s: CoverageSettings, cells: int, link: str, batches: list[_Users]) -> Row:
    sinr = [batch.sinr[link] for batch in batches]
    rates = [s.bps_per_hz(part) for part in sinr]
    return {
        "cells": cells,
        "link": link,
        "mean_bps_per_hz": estimate(rates),
        "median_bps_per_hz": estimate(rates, np.median),
        "edge_bps_per_hz": estimate(rates, lambda part: np.quantile(part, _EDGE_SHARE)),
        "uncovered_percent": percent([part < linear(_UNCOVERED_DB) for part in sinr]),
        "outage_percent": percent([part < linear(_OUTAGE_DB) for part in sinr]),
    }


def _draw(s: CoverageSettings, batches: dict[int, list[_Users]], figure: Any) -> None:
    figure.set_size_inches(13, 8)
    maps = []
    for row, link in enumerate(_LINKS):
        curves = panel(figure, (2, 3, 3 * row + 3), "SINR (dB)", "Share of users below")
        for column, cells in enumerate(_LAYOUTS):
            users = _joined(batches[cells])
            sinr_db, shown = decibels(users.sinr[link]), users.place_m[:_USERS_ON_A_MAP]
            title = f"{'One cell' if cells == 1 else 'Seven cells'}, {link}link"
            axes = panel(figure, (2, 3, 3 * row + column + 1), "x (m)", "y (m)", title)
            dots = axes.scatter(shown.real, shown.imag, 5, sinr_db[: len(shown)], vmin=-10, vmax=30)
            axes.plot(s.stations(cells).real, s.stations(cells).imag, "w^", markeredgecolor="k")
            axes.set_aspect("equal")
            maps.append(axes)
            plot_distribution(curves, sinr_db, label=title)
        curves.legend(loc="lower right")
    figure.colorbar(dots, ax=maps, label="SINR (dB)", extend="both", shrink=0.6)


STUDY = Study("Coverage of one and seven street cells, down and up", CoverageSettings, run)
