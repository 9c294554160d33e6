"""The time-cluster, spatial-lobe models of NYU WIRELESS, indoor and outdoor."""

from abc import abstractmethod
from typing import Annotated, Any, Self

import numpy as np
from numpy.random import Generator as Random
from pydantic import Field, model_validator

from sounder_ctl.propagation.generators.generator import DB_PER_NEPER, Generator, Groups
from sounder_ctl.propagation.path_set import Floats, Integers, PathSet

_Delay = Annotated[float, Field(ge=0.01, le=1e5)]
_Shadowing = Annotated[float, Field(ge=0, le=40)]
_Lobes = Annotated[int, Field(ge=1, le=36)]
_Elevation = Annotated[float, Field(ge=-90, le=90)]
_Deviation = Annotated[float, Field(ge=0, le=180)]


class TimeClusters(Generator):
    """Clusters in time, parted by a void, whose subpaths each belong to a lobe at either end."""

    void_ns: float = Field(ge=0, le=1e4)
    cluster_gap_ns: _Delay | None = Field(None, description="μ_τ, for exponential gaps")
    cluster_gap_log_mean: float | None = Field(None, ge=-5, le=8, description="Of ln(gap / 1 ns)")
    cluster_gap_log_std: float | None = Field(None, ge=0, le=2.5)
    cluster_decay_ns: _Delay = Field(description="Γ")
    cluster_shadowing_db: _Shadowing = Field(description="σ_Z")
    subpath_decay_ns: _Delay = Field(description="γ")
    subpath_shadowing_db: _Shadowing = Field(description="σ_U")
    aod_max_lobes: _Lobes
    aoa_max_lobes: _Lobes
    aod_el_mean_deg: _Elevation
    aod_el_std_deg: _Deviation
    aoa_el_mean_deg: _Elevation
    aoa_el_std_deg: _Deviation
    aod_az_offset_deg: _Deviation
    aod_el_offset_deg: _Deviation
    aoa_az_offset_deg: _Deviation
    aoa_el_offset_deg: _Deviation

    @model_validator(mode="after")
    def _has_a_gap_law(self) -> Self:
        lognormal = (self.cluster_gap_log_mean, self.cluster_gap_log_std)
        if self.cluster_gap_ns is None and None in lognormal:
            raise ValueError("give cluster_gap_ns, or cluster_gap_log_mean and cluster_gap_log_std")
        return self

    @abstractmethod
    def _cluster_counts(self, count: int, random: Random) -> Integers: ...

    @abstractmethod
    def _subpath_counts(self, count: int, random: Random) -> Integers: ...

    @abstractmethod
    def _subpath_delays_ns(self, subpaths: Groups, random: Random) -> Floats: ...

    @abstractmethod
    def _lobe_counts(self, end: str, count: int, random: Random) -> Integers: ...

    def multipath(self, count: int, random: Random) -> PathSet:
        clusters = Groups(self._cluster_counts(count, random))
        subpaths = Groups(self._subpath_counts(clusters.members, random))
        within_ns = self._subpath_delays_ns(subpaths, random)
        gap_ns = clusters.sorted_from_zero(self._gaps_ns(clusters.members, random))
        start_ns = (
            clusters.sum_of_earlier(within_ns[subpaths.last] + self.void_ns + gap_ns) + gap_ns
        )
        cluster_db = random.normal(
            -DB_PER_NEPER * start_ns / self.cluster_decay_ns, self.cluster_shadowing_db
        )
        subpath_db = random.normal(
            -DB_PER_NEPER * within_ns / self.subpath_decay_ns, self.subpath_shadowing_db
        )
        share_db = clusters.shares_db(cluster_db)[subpaths.owner] + subpaths.shares_db(subpath_db)
        channel = clusters.owner[subpaths.owner]
        return PathSet.of(
            count,
            channel,
            delay_ns=start_ns[subpaths.owner] + within_ns,
            loss_db=-share_db,
            phase_deg=random.uniform(0, 360, len(channel)),
            **self._angles("aod", count, channel, random),
            **self._angles("aoa", count, channel, random),
        )

    def _gaps_ns(self, count: int, random: Random) -> Floats:
        if self.cluster_gap_ns is not None:
            return random.exponential(self.cluster_gap_ns, count)
        assert self.cluster_gap_log_mean is not None and self.cluster_gap_log_std is not None
        return random.lognormal(self.cluster_gap_log_mean, self.cluster_gap_log_std, count)

    def _angles(self, end: str, count: int, channel: Integers, random: Random) -> dict[str, Any]:
        def setting(name: str) -> float:
            return float(getattr(self, f"{end}_{name}_deg"))

        lobes = Groups(self._lobe_counts(end, count, random))
        lobe_az_deg = lobes.sector_azimuths_deg(random)
        lobe_el_deg = random.normal(setting("el_mean"), setting("el_std"), lobes.members)
        lobe = lobes.first[channel] + random.integers(lobes.sizes[channel])
        return {
            f"{end}_az_deg": random.normal(lobe_az_deg[lobe], setting("az_offset")) % 360,
            f"{end}_el_deg": random.normal(lobe_el_deg[lobe], setting("el_offset")).clip(-90, 90),
        }


class IndoorClusters(TimeClusters):
    """Ju, Xing, Kanhere and Rappaport's office model."""

    void_ns: float = Field(6.0, ge=0, le=1e4)
    extra_clusters: float = Field(ge=0, le=50, description="λ_c")
    subpath_probability: float = Field(ge=0, le=1, description="β")
    subpath_scale: float = Field(ge=0, le=50, description="μ_s")
    subpath_delay_ns: _Delay = Field(description="μ_ρ")

    @property
    def typical_paths(self) -> float:
        return (1 + self.extra_clusters) * (1 + self.subpath_probability * self.subpath_scale)

    def _cluster_counts(self, count: int, random: Random) -> Integers:
        return 1 + random.poisson(self.extra_clusters, count)

    def _subpath_counts(self, count: int, random: Random) -> Integers:
        extra = np.rint(random.exponential(self.subpath_scale, count)).astype(np.int64)
        return 1 + extra * (random.random(count) < self.subpath_probability)

    def _subpath_delays_ns(self, subpaths: Groups, random: Random) -> Any:
        drawn_ns = random.exponential(self.subpath_delay_ns, subpaths.members)
        return subpaths.sorted_from_zero(drawn_ns)

    def _lobe_counts(self, end: str, count: int, random: Random) -> Integers:
        return 1 + random.integers(getattr(self, f"{end}_max_lobes"), size=count)


class OutdoorClusters(TimeClusters):
    """The 28-73 GHz outdoor variant. No values are shipped for it."""

    void_ns: float = Field(25.0, ge=0, le=1e4)
    max_clusters: int = Field(ge=1, le=100, description="N_c")
    max_subpaths: int = Field(ge=1, le=100, description="M_s")
    bandwidth_hz: float = Field(ge=1e8, le=1e11, description="B, at baseband")
    max_delay_exponent: float = Field(ge=0, le=1, description="X is uniform from 0 to this")
    aod_mean_lobes: float = Field(ge=0, le=36)
    aoa_mean_lobes: float = Field(ge=0, le=36)

    @property
    def typical_paths(self) -> float:
        return (1 + self.max_clusters) * (1 + self.max_subpaths) / 4

    def _cluster_counts(self, count: int, random: Random) -> Integers:
        return 1 + random.integers(self.max_clusters, size=count)

    def _subpath_counts(self, count: int, random: Random) -> Integers:
        return 1 + random.integers(self.max_subpaths, size=count)

    def _subpath_delays_ns(self, subpaths: Groups, random: Random) -> Any:
        exponent = 1 + random.uniform(0, self.max_delay_exponent, len(subpaths.sizes))
        return (subpaths.rank * 1e9 / self.bandwidth_hz) ** exponent[subpaths.owner]

    def _lobe_counts(self, end: str, count: int, random: Random) -> Any:
        drawn = random.poisson(getattr(self, f"{end}_mean_lobes"), count)
        return drawn.clip(1, getattr(self, f"{end}_max_lobes"))
