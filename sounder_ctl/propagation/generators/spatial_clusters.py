"""The urban microcell spatial MIMO model of Ju and Rappaport, at 142 GHz."""

import numpy as np
from numpy.random import Generator as Random
from pydantic import Field

from sounder_ctl.propagation.generators.generator import DB_PER_NEPER, Generator, Groups
from sounder_ctl.propagation.path_set import PathSet


class SpatialClusters(Generator):
    """N = 1 + Poisson(λ) level paths, of powers e^(−i/b) 10^(c/10) for i from 0."""

    extra_clusters: float = Field(ge=0, le=50, description="λ")
    max_clusters: int = Field(6, ge=1, le=100)
    cluster_decay: float = Field(ge=0.01, le=1000, description="b, in clusters")
    cluster_shadowing_db: float = Field(3.0, ge=0, le=40, description="σ of c; not published")
    excess_delay_ns: float = Field(
        50.0, ge=0, le=1e5, description="Mean lag behind cluster 0; the model itself has no delays"
    )

    @property
    def typical_paths(self) -> float:
        return min(1 + self.extra_clusters, self.max_clusters)

    def multipath(self, count: int, random: Random) -> PathSet:
        clusters = Groups(
            np.minimum(1 + random.poisson(self.extra_clusters, count), self.max_clusters)
        )
        size = clusters.members
        power_db = random.normal(
            -DB_PER_NEPER * clusters.rank / self.cluster_decay, self.cluster_shadowing_db
        )
        departure_deg, arrival_deg = (
            clusters.sector_azimuths_deg(random)[clusters.order(random.random(size))]
            for _ in range(2)
        )
        return PathSet.of(
            count,
            clusters.owner,
            delay_ns=random.exponential(self.excess_delay_ns, size) * (clusters.rank > 0),
            loss_db=-clusters.shares_db(power_db),
            aod_az_deg=departure_deg,
            aod_el_deg=0.0,
            aoa_az_deg=arrival_deg,
            aoa_el_deg=0.0,
            phase_deg=random.uniform(0, 360, size),
        )
