"""Cells served from a circling high-altitude platform, by a base station or a repeater.

The defaults are those of Xing and Rappaport, NYU WIRELESS TR 2022-001, chapter 5.
"""

from functools import partial
from itertools import product
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sounder_ctl.propagation.free_space import free_space_loss_db
from sounder_ctl.studies._figures import panel, plot_distribution
from sounder_ctl.studies._frame import Result, Row, Study, Workplace
from sounder_ctl.studies._inputs import Bandwidth, Carrier, Level, Loss
from sounder_ctl.studies._platform import (
    LOWEST_ELEVATION_DEG,
    Element,
    Panel,
    draw_rural_loss,
    looking_down,
)
from sounder_ctl.studies._radio import (
    RateSettings,
    linear,
    noise_dbm,
    points_in_disc,
    uplink_sinr,
)
from sounder_ctl.studies._trials import Seeded, estimate, percent, run_batches

MAX_USERS_IN_ALL = 1_000_000

_POSITIONS = 12
_EDGE_SHARE = 0.05
_S_BAND_HZ = (1.5e9, 4e9)
_USERS_ON_A_MAP = 5000
_ARCHITECTURES, _LINKS = ("regenerative", "bent-pipe"), ("down", "up")

Length = Annotated[float, Field(ge=0, le=300)]
Beamwidth = Annotated[float, Field(ge=1, le=360)]
Users = Annotated[int, Field(ge=10, le=10_000)]
Elements = Annotated[int, Field(ge=1, le=32)]


class _Layout(NamedTuple):
    cells: int
    beam: str
    terminal: str


_LAYOUTS = (
    _Layout(1, "fixed", "omni"),
    *(_Layout(7, beam, end) for end in ("omni", "cpe") for beam in ("steering", "selection")),
)


class HapsSettings(Seeded, RateSettings):
    drops: int = Field(100, ge=2, le=10_000, description="Independent drops of users")
    altitude_km: float = Field(20.0, ge=8, le=50, description="Height of the platform")
    circle_diameter_km: Length = Field(6.0, description="Diameter of its flight")
    one_cell_radius_km: Length = Field(60.0, description="Radius served by one cell")
    seven_cell_radius_km: Length = Field(100.0, description="Radius served by seven")
    one_cell_users: Users = Field(20, description="Users in a drop for one cell")
    seven_cell_users: Users = Field(210, description="Users in a drop for seven")
    one_cell_gain_dbi: Level = Field(8.0, description="Gain of the single, downward antenna")
    one_cell_beamwidth_deg: Beamwidth = Field(65.0, description="Its beamwidth")
    element_gain_dbi: Level = Field(5.0, description="Gain of a panel's element")
    element_beamwidth_deg: Beamwidth = Field(90.0, description="Its beamwidth")
    side_rows: Elements = Field(4, description="Rows of each side panel")
    side_columns: Elements = Field(2, description="Its columns")
    side_tilt_deg: float = Field(23.0, ge=5, le=85, description="Its tilt below the horizon")
    cpe_gain_dbi: Level = Field(12.0, description="Gain of a fixed terminal (CPE)")
    cpe_beamwidth_deg: Beamwidth = Field(60.0, description="Its beamwidth")
    front_to_back_db: Loss = Field(30.0, description="Front-to-back ratio of every element")
    down_frequency_hz: Carrier = Field(2.1e9, description="Downlink carrier")
    down_bandwidth_hz: Bandwidth = Field(20e6, description="Downlink bandwidth")
    up_frequency_hz: Carrier = Field(1.8e9, description="Uplink carrier")
    up_bandwidth_hz: Bandwidth = Field(1e6, description="Uplink bandwidth of one user")
    station_power_dbm: Level = Field(43.0, description="Base station's power for each panel")
    station_noise_figure_db: Loss = Field(5.0, description="Its noise figure")
    user_power_dbm: Level = Field(23.0, description="User's power")
    user_noise_figure_db: Loss = Field(7.0, description="Its noise figure")
    feeder_frequency_hz: Carrier = Field(3.65e9, description="Carrier of the feeder link")
    feeder_gain_dbi: Level = Field(0.0, description="Platform's gain on the feeder (assumed)")
    gateway_distance_km: Length = Field(45.0, description="Gateway's distance from the centre")
    gateway_power_dbm: Level = Field(43.0, description="Its power for each cell")
    gateway_gain_dbi: Level = Field(32.3, description="Its antenna gain")
    gateway_noise_figure_db: Loss = Field(3.0, description="Its noise figure")
    repeater_gain_db: Loss = Field(105.0, description="Repeater's gain, both ways")
    repeater_noise_figure_db: Loss = Field(7.0, description="Its noise figure")
    repeater_limit_dbm: Level = Field(30.0, description="Its rated downlink output")
    enforce_repeater_limit: bool = Field(False, description="Lower its gain to keep that rating")

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.drops * (self.one_cell_users + self.seven_cell_users) > MAX_USERS_IN_ALL:
            raise ValueError(f"more than {MAX_USERS_IN_ALL:,} users in all. Use fewer drops")
        return self

    @property
    def flight_km(self) -> NDArray[np.complex128]:
        """The platform's positions, as a column."""
        turn = np.exp(2j * np.pi * np.arange(_POSITIONS) / _POSITIONS)
        return np.asarray(self.circle_diameter_km / 2 * turn[:, np.newaxis])

    def feeder_db(self, platform_km: Any) -> Any:
        """Gain from the gateway's transmitter to the repeater's input, and back."""
        length_m = 1e3 * np.hypot(abs(platform_km - self.gateway_distance_km), self.altitude_km)
        loss_db = free_space_loss_db(self.feeder_frequency_hz, length_m)
        return self.gateway_gain_dbi + self.feeder_gain_dbi - loss_db


class _Users(NamedTuple):
    """`rate[layout, link, architecture]` is each user's mean around the platform's circle."""

    place_km: NDArray[np.complex128]
    los: NDArray[np.bool_]
    rate: dict[Any, NDArray[np.float64]]


def _platform_gain(s: HapsSettings, beam: str, place_km: Any) -> Any:
    """The gain of each cell's beam as (positions, users, cells)."""
    towards = looking_down(place_km - s.flight_km, s.altitude_km)
    if beam == "fixed":
        single = Element(s.one_cell_gain_dbi, s.one_cell_beamwidth_deg, s.front_to_back_db)
        return Panel(single, 1, 1, 90).gain(0, towards, None)[..., np.newaxis]
    element = Element(s.element_gain_dbi, s.element_beamwidth_deg, s.front_to_back_db)
    side = Panel(element, s.side_rows, s.side_columns, s.side_tilt_deg)
    heading_rad = 2 * np.pi * np.arange(_POSITIONS)[:, np.newaxis] / _POSITIONS
    # Each outer cell is taken by the side panel that now faces it most nearly.
    swing_rad = 2 * np.pi / _POSITIONS * (np.arange(_POSITIONS)[:, np.newaxis] % (_POSITIONS // 6))
    ring_km = s.altitude_km / np.tan(np.radians(s.side_tilt_deg))
    beams = [(Panel(element, 2, 2, 90), heading_rad, 0j)] + [
        (side, bearing + swing_rad, ring_km * np.exp(1j * bearing))
        for bearing in np.pi / 3 * np.arange(6)
    ]
    gains = []
    for antenna, facing_rad, centre_km in beams:
        steered = looking_down(centre_km - s.flight_km, s.altitude_km)
        gains.append(antenna.gain(facing_rad, towards, steered if beam == "steering" else None))
    return np.stack(gains, axis=-1)


def _downlink_sinr(s: HapsSettings, architecture: str, gain: Any, serving: Any) -> Any:
    signal_mw, relayed_noise_mw = linear(s.station_power_dbm), 0.0
    if architecture == "bent-pipe":
        input_mw = linear(s.gateway_power_dbm + s.feeder_db(s.flight_km))
        own_noise_mw = linear(noise_dbm(s.down_bandwidth_hz, s.repeater_noise_figure_db))
        boost = linear(s.repeater_gain_db)
        if s.enforce_repeater_limit:
            boost = np.minimum(boost, linear(s.repeater_limit_dbm) / (input_mw + own_noise_mw))
        signal_mw, relayed_noise_mw = boost * input_mw, boost * own_noise_mw
    served = serving[..., np.newaxis] == np.arange(gain.shape[-1])
    own, others = gain.sum(axis=-1, where=served), gain.sum(axis=-1, where=~served)
    floor_mw = linear(noise_dbm(s.down_bandwidth_hz, s.user_noise_figure_db))
    return signal_mw * own / (signal_mw * others + relayed_noise_mw * (own + others) + floor_mw)


def _uplink_sinr(
    s: HapsSettings, architecture: str, gain: Any, serving: Any, rng: np.random.Generator
) -> Any:
    noise_figure = np.full((_POSITIONS, 1), linear(s.station_noise_figure_db))
    if architecture == "bent-pipe":
        # The gateway's noise, referred back through the feeder to the repeater's input.
        ahead_db = s.repeater_gain_db + s.feeder_db(s.flight_km)
        gateway = linear(s.gateway_noise_figure_db - ahead_db)
        noise_figure = linear(s.repeater_noise_figure_db) + gateway
    snr = gain * linear(s.user_power_dbm - noise_dbm(s.up_bandwidth_hz, 0))
    snr = snr / noise_figure[..., np.newaxis]
    return np.array([uplink_sinr(*now, rng) for now in zip(snr, serving, strict=True)])


def _drop(s: HapsSettings, cells: int, rng: np.random.Generator) -> _Users:
    radius_km = s.one_cell_radius_km if cells == 1 else s.seven_cell_radius_km
    place_km = points_in_disc(
        radius_km, s.one_cell_users if cells == 1 else s.seven_cell_users, rng
    )
    los, excess_db = draw_rural_loss(np.degrees(np.arctan2(s.altitude_km, abs(place_km))), rng)
    ground_km = abs(place_km - s.flight_km)
    distance_m = 1e3 * np.hypot(ground_km, s.altitude_km)
    cpe = Element(s.cpe_gain_dbi, s.cpe_beamwidth_deg, s.front_to_back_db)
    terminal = {"omni": 1.0, "cpe": cpe.gain(np.degrees(np.arctan2(s.altitude_km, ground_km)))}
    layouts = [layout for layout in _LAYOUTS if layout.cells == cells]
    beams = {beam: _platform_gain(s, beam, place_km) for beam in {one.beam for one in layouts}}
    users = _Users(place_km, los, {})
    for layout, link, architecture in product(layouts, _LINKS, _ARCHITECTURES):
        antenna = beams[layout.beam]
        # Steered cells stand still, so a user keeps the one that is best around the circle.
        choice = antenna.mean(axis=0) if layout.beam == "steering" else antenna
        serving = np.broadcast_to(choice.argmax(axis=-1), ground_km.shape)
        hz = s.down_frequency_hz if link == "down" else s.up_frequency_hz
        path = terminal[layout.terminal] / linear(free_space_loss_db(hz, distance_m) + excess_db)
        gain = antenna * path[..., np.newaxis]
        if link == "down":
            rate = s.bps_per_hz(_downlink_sinr(s, architecture, gain, serving))
        else:
            rate = s.bps_per_hz(_uplink_sinr(s, architecture, gain, serving, rng))
        users.rate[layout, link, architecture] = rate.mean(axis=0)
    return users


def _joined(parts: list[_Users]) -> _Users:
    return _Users(
        np.concatenate([part.place_km for part in parts]),
        np.concatenate([part.los for part in parts]),
        {case: np.concatenate([part.rate[case] for part in parts]) for case in parts[0].rate},
    )


def _batch(s: HapsSettings, drops: int, rng: np.random.Generator) -> dict[int, _Users]:
    return {cells: _joined([_drop(s, cells, rng) for _ in range(drops)]) for cells in (1, 7)}


def _mean_of_the_worst(rates: Any) -> Any:
    return np.sort(rates)[: max(1, round(_EDGE_SHARE * len(rates)))].mean()


def run(s: HapsSettings, where: Workplace) -> Result:
    batches = run_batches(_batch, s, s.drops, where)
    rows: list[Row] = []
    for layout, link, architecture in product(_LAYOUTS, _LINKS, _ARCHITECTURES):
        rates = [batch[layout.cells].rate[layout, link, architecture] for batch in batches]
        rows.append(
            {
                **layout._asdict(),
                "link": link,
                "architecture": architecture,
                "mean_bps_per_hz": estimate(rates),
                "edge_bps_per_hz": estimate(rates, _mean_of_the_worst),
            }
        )
    wanted_dbm = float(s.gateway_power_dbm + s.feeder_db(0) + s.repeater_gain_db)
    limit_dbm = s.repeater_limit_dbm if s.enforce_repeater_limit else np.inf
    summary = {
        "repeater_output_dbm": min(wanted_dbm, limit_dbm),
        "one_cell_los_percent": percent([batch[1].los for batch in batches]),
        "seven_cell_los_percent": percent([batch[7].los for batch in batches]),
    }
    warnings = _warnings(s, min(wanted_dbm, limit_dbm))
    return Result(summary, {"links": rows}, partial(_draw, batches), warnings)


def _warnings(s: HapsSettings, output_dbm: float) -> list[str]:
    warnings = []
    if output_dbm > s.repeater_limit_dbm:
        warnings.append(
            f"The repeater puts out {output_dbm:.1f} dBm, above its {s.repeater_limit_dbm:g} dBm "
            "rating. Set enforce_repeater_limit=true to keep it."
        )
    farthest_km = max(s.one_cell_radius_km, s.seven_cell_radius_km)
    if np.degrees(np.arctan2(s.altitude_km, farthest_km)) < LOWEST_ELEVATION_DEG:
        warnings.append("Some users see the platform below 10°, where the rural model ends.")
    low_hz, high_hz = _S_BAND_HZ
    if not all(low_hz <= hz <= high_hz for hz in (s.down_frequency_hz, s.up_frequency_hz)):
        warnings.append("The rural model's clutter and shadowing are for carriers near 2 GHz.")
    return warnings


def _draw(batches: list[dict[int, _Users]], figure: Any) -> None:
    figure.set_size_inches(12, 9)
    users = {cells: _joined([batch[cells] for batch in batches]) for cells in (1, 7)}
    for index, layout in enumerate(_LAYOUTS[:2]):
        title = f"{'One cell' if layout.cells == 1 else 'Seven steered cells'}, omni downlink"
        axes = panel(figure, (2, 2, index + 1), "x (km)", "y (km)", title)
        shown = users[layout.cells].place_km[:_USERS_ON_A_MAP]
        rate = users[layout.cells].rate[layout, "down", "regenerative"][: len(shown)]
        figure.colorbar(axes.scatter(shown.real, shown.imag, 8, rate), ax=axes, label="bit/s/Hz")
        axes.set_aspect("equal")
    for index, link in enumerate(_LINKS):
        title = f"{link.capitalize()}link: regenerative (solid), bent pipe (dashed)"
        axes = panel(figure, (2, 2, index + 3), "bit/s/Hz", "Share of users below", title)
        for layout in _LAYOUTS:
            label = f"{layout.cells}, {layout.beam}, {layout.terminal}"
            rates = users[layout.cells].rate
            line = plot_distribution(axes, rates[layout, link, "regenerative"], label=label)
            plot_distribution(axes, rates[layout, link, "bent-pipe"], ls="--", c=line.get_color())
        axes.legend(loc="lower right", title="Cells, beam, terminal")


STUDY = Study("One and seven cells from a high-altitude platform", HapsSettings, run)
