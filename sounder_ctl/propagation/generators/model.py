"""A scene's [model] table: which generator, with which parameters, at what kind of site."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.propagation.generators.generator import Generator
from sounder_ctl.propagation.generators.route import (
    CANDIDATES,
    Correlation,
    correlated_multipath,
    normal_field,
)
from sounder_ctl.propagation.generators.spatial_clusters import SpatialClusters
from sounder_ctl.propagation.generators.time_clusters import IndoorClusters, OutdoorClusters
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.propagation.places import Position, azimuth_and_elevation_deg
from sounder_ctl.schema.settings import Settings, normal_key

MAX_ROUTE_CANDIDATE_PATHS = 50_000_000


@dataclass(frozen=True)
class _Family:
    generator: type[Generator]
    usual_distance_m: float
    distances_m: tuple[float, float]


_FAMILIES = {
    "indoor": _Family(IndoorClusters, 10.0, (1, 50)),
    "outdoor": _Family(OutdoorClusters, 50.0, (1, np.inf)),
    "umi-mimo": _Family(SpatialClusters, 50.0, (10, 100)),
}
# Published parameters are taken to hold this near the frequency that names their set.
_BAND_SHARE = 0.1


class Model(Settings):
    name: Literal["indoor", "outdoor", "umi-mimo"]
    parameter_set: str | None = Field(None, description="The one for the frequency if absent")
    los: dict[str, Any] = Field({}, description="Parameters that replace the published ones")
    nlos: dict[str, Any] = Field({})
    line_of_sight: bool = True
    distance_m: float | None = Field(None, ge=1, le=1e6, description="Else from the positions")
    tx_position_m: Position | None = None
    rx_position_m: Position | None = Field(None, description="Nearby places are correlated")
    correlation: Correlation = Correlation()
    site: str = Field("", description="Each name has its own draw")

    @field_validator("name", "parameter_set", mode="before")
    @classmethod
    def _as_a_name(cls, typed: Any) -> Any:
        return typed if typed is None else normal_key(str(typed)).replace("_", "-")

    @model_validator(mode="after")
    def _known_set(self) -> Self:
        sets = _published().get(self.name, {})
        if self.parameter_set is not None and self.parameter_set not in sets:
            advice = suggestion(self.parameter_set, sets) if sets else "It has none."
            raise ValueError(f"{self.name} has no parameter set {self.parameter_set!r}. {advice}")
        return self

    @property
    def condition(self) -> str:
        return "los" if self.line_of_sight else "nlos"

    @property
    def link_m(self) -> float:
        if self.distance_m is not None:
            return self.distance_m
        if self.tx_position_m is None or self.rx_position_m is None:
            return _FAMILIES[self.name].usual_distance_m
        return float(np.linalg.norm(np.subtract(self.rx_position_m, self.tx_position_m)))

    def generator(self, frequency_hz: float) -> Generator:
        """The published parameters for this site's condition, with the scene's changes."""
        kind = _FAMILIES[self.name].generator
        changes = {normal_key(key): value for key, value in getattr(self, self.condition).items()}
        chosen = self.parameter_set or self._set_for(frequency_hz)
        published = dict(_published()[self.name][chosen][self.condition]) if chosen else {}
        if "cluster_gap_log_mean" in changes:
            published.pop("cluster_gap_ns", None)
        if not published and not changes:
            sets = ", ".join(_published().get(self.name, {}))
            raise InputError(
                f"The {self.name} model has no published parameters at {frequency_hz / 1e9:g} GHz. "
                f"Give yours in [model.{self.condition}]"
                + (f", or borrow a parameter_set: {sets}." if sets else ".")
            )
        return kind.parse(published | changes, f"[model.{self.condition}]")

    def cautions(self, frequency_hz: float, distance_m: ArrayLike | None = None) -> list[str]:
        """Where this use goes beyond what the model was made for."""
        found = []
        nearest_m, farthest_m = _FAMILIES[self.name].distances_m
        distances_m = np.asarray(self.link_m if distance_m is None else distance_m)
        if distances_m.min() < nearest_m or distances_m.max() > farthest_m:
            found.append(f"the {self.name} model is meant for {nearest_m} to {farthest_m} m.")
        if self.parameter_set and not _is_for(self.parameter_set, frequency_hz):
            found.append(
                f"parameter set {self.parameter_set} was not measured near "
                f"{frequency_hz / 1e9:g} GHz. Only its free-space loss is scaled."
            )
        return found

    def draw(self, frequency_hz: float, count: int = 1, seed: int = 0) -> PathSet:
        """Independent channels for this kind of site."""
        generator = self.generator(frequency_hz)
        generator.refuse_too_many(count)
        return generator.draw(np.full(count, self.link_m), frequency_hz, self._random(seed))

    def draw_route(self, frequency_hz: float, rx_positions_m: ArrayLike, seed: int = 0) -> PathSet:
        """One channel at each (x, y, z), with shadowing and spreads correlated between them."""
        rx_m = np.asarray(rx_positions_m, dtype=np.float64).reshape(-1, 3)
        distances_m = np.linalg.norm(rx_m - self._tx_m, axis=1)
        return self._at_places(frequency_hz, rx_m, distances_m, seed)

    def draw_site(self, frequency_hz: float, seed: int = 0) -> PathSet:
        """The one channel that a simulated rig sees here."""
        if self.rx_position_m is None:
            return self._aligned(self.draw(frequency_hz, 1, seed), np.zeros(1))
        return self._at_places(frequency_hz, np.array([self.rx_position_m]), [self.link_m], seed)

    @property
    def _tx_m(self) -> Any:
        return np.array(self.tx_position_m or (0.0, 0.0, 0.0))

    def _at_places(self, frequency_hz: float, rx_m: Any, distances_m: Any, seed: int) -> PathSet:
        generator = self.generator(frequency_hz)
        most = int(MAX_ROUTE_CANDIDATE_PATHS / (CANDIDATES * generator.typical_paths))
        if not 0 < len(rx_m) <= most:
            raise InputError(
                f"A route of this model holds 1 to {most:,} places, not {len(rx_m):,}."
            )
        # The fields belong to the scene and not to the site, so that neighbouring sites agree.
        fields = np.random.default_rng([seed, 1])
        places_m = np.hstack([rx_m[:, :2], np.tile(self._tx_m[:2], (len(rx_m), 1))])
        lengths = self.correlation
        shadowing, delay, angle = (
            normal_field(lengths_m, places_m, fields)
            for lengths_m in (lengths.shadowing_m, lengths.delay_spread_m, lengths.angular_spread_m)
        )
        multipath = correlated_multipath(generator, delay, angle, self._random(seed))
        paths = generator.at_distance(multipath, distances_m, frequency_hz, shadowing)
        return self._aligned(paths, azimuth_and_elevation_deg(rx_m - self._tx_m)[0])

    def _aligned(self, paths: PathSet, bearing_deg: Any) -> PathSet:
        """In line of sight, turn each channel so that its first path runs between the ends."""
        if not self.line_of_sight:
            return paths
        first = np.searchsorted(paths.channel, paths.channel)
        bearing_deg = bearing_deg[paths.channel]
        return replace(
            paths,
            aod_az_deg=(paths.aod_az_deg - paths.aod_az_deg[first] + bearing_deg) % 360,
            aoa_az_deg=(paths.aoa_az_deg - paths.aoa_az_deg[first] + bearing_deg + 180) % 360,
        )

    def _set_for(self, frequency_hz: float) -> str | None:
        sets = _published().get(self.name, {})
        return next((str(name) for name in sets if _is_for(name, frequency_hz)), None)

    def _random(self, seed: int) -> np.random.Generator:
        return site_random(seed, self.site)


def site_random(seed: int, site: str) -> np.random.Generator:
    """Random numbers that depend on a scene's seed and a site's name, and on nothing else."""
    return np.random.default_rng([seed, 2, len(site), *map(ord, site)])


def _is_for(parameter_set: str, frequency_hz: float) -> bool:
    return abs(frequency_hz / 1e9 / float(parameter_set.partition("-")[0]) - 1) <= _BAND_SHARE


@cache
def _published() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("published.toml").read_text("utf-8"))
