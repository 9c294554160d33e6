"""What a sounder would keep of many channels' paths, and averages that tell of each parameter.

Measured and drawn channels go through this same code, thousands at a time.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.path_set import Floats, Integers, PathSet

# Two paths this close in azimuth are counted as sharing a lobe.
_SAME_LOBE_DEG = 45.0


@dataclass(frozen=True)
class Sight:
    """What the sounder can tell apart. The defaults are those of the 142 GHz sounder."""

    within_db: float = 25.0
    """Paths further below a site's strongest are left out."""
    delay_resolution_ns: float = 2.0
    angle_resolution_deg: float = 8.0

    def __post_init__(self) -> None:
        if self.within_db <= 0 or min(self.delay_resolution_ns, self.angle_resolution_deg) < 0:
            raise InputError("A fit needs a power range above zero, and resolutions from zero up.")


class Moment(NamedTuple):
    """Each channel's part in an average: the sum of its values, and how many they are."""

    sums: Floats
    counts: Floats

    @property
    def mean(self) -> float:
        return float(self.sums.sum() / max(self.counts.sum(), 1))

    @property
    def influence(self) -> Floats:
        """How each channel moves the mean. The mean's variance is theirs over their number."""
        return (self.sums - self.mean * self.counts) / max(float(self.counts.mean()), 1e-9)


def as_seen(paths: PathSet, sight: Sight, floor_db: Floats, narrowband: bool) -> PathSet:
    """Merge paths that cannot be told apart and drop weak ones. The rest are in order of delay.

    `floor_db` is how far below its total power each channel's paths still show. A narrowband
    view merges paths from one direction whatever their delays.
    """
    paths = paths.take(np.lexsort((paths.delay_ns, paths.channel)))
    into, first = np.arange(len(paths)), np.arange(len(paths))
    for lag in range(1, len(paths)):
        first = first[first + lag < len(paths)]
        near = paths.channel[first] == paths.channel[first + lag]
        if not narrowband:
            near &= paths.delay_ns[first + lag] - paths.delay_ns[first] < sight.delay_resolution_ns
        first = first[near]
        if not len(first):
            break
        a = first[_apart_deg(paths, first, first + lag) < sight.angle_resolution_deg]
        first_is_stronger = paths.loss_db[a] <= paths.loss_db[a + lag]
        into[a + lag * first_is_stronger] = a + lag * ~first_is_stronger
    while (into[into] != into).any():
        into = into[into]
    share = 10 ** ((paths.path_loss_db()[paths.channel] - paths.loss_db) / 10)
    merged = np.bincount(into, share, len(paths))
    kept = merged > 0
    paths = replace(paths.take(kept), loss_db=-10 * np.log10(merged[kept]))
    best_db = np.zeros(paths.count)
    best_db[paths.channel[paths.strongest()]] = paths.loss_db[paths.strongest()]
    limit_db = np.clip(floor_db, best_db, best_db + sight.within_db)
    return paths.take(paths.loss_db <= limit_db[paths.channel])


def spatial_cluster_moments(paths: PathSet) -> dict[str, Moment]:
    """By the name of the parameter that each tells most about."""
    later = _followers(paths.channel)
    first_ns = paths.delay_ns[np.searchsorted(paths.channel, paths.channel[later])]
    step_db = np.diff(paths.loss_db[np.lexsort((paths.loss_db, paths.channel))])[later - 1]
    return {
        "extra_clusters": _each_channel(paths, paths.channel[later]),
        "cluster_decay": _moment(paths, paths.channel[later], step_db),
        "cluster_shadowing_db": _moment(paths, paths.channel[later], step_db**2),
        "excess_delay_ns": _moment(paths, paths.channel[later], paths.delay_ns[later] - first_ns),
    }


def time_cluster_moments(paths: PathSet, void_ns: float) -> dict[str, Moment]:
    """By the name of the parameter that each tells most about."""
    gap_ns = np.diff(paths.delay_ns, prepend=0)
    opens = (np.diff(paths.channel, prepend=-1) > 0) | (gap_ns > void_ns)
    cluster, first = np.cumsum(opens) - 1, np.flatnonzero(opens)
    owner, members = paths.channel[first], np.bincount(cluster)
    later, inner = _followers(owner), np.flatnonzero(~opens)
    cluster_step_db = np.diff(-10 * np.log10(np.bincount(cluster, paths.gain)))[later - 1]
    subpath_step_db = paths.loss_db[inner] - paths.loss_db[first[cluster[inner]]]
    within_ns = paths.delay_ns[inner] - paths.delay_ns[first[cluster[inner]]]
    moments = {
        "extra_clusters": _each_channel(paths, owner[later]),
        "subpath_probability": _moment(paths, owner, members > 1),
        "subpath_scale": _moment(paths, owner[members > 1], members[members > 1]),
        "cluster_gap_ns": _moment(paths, owner[later], gap_ns[first[later]]),
        "cluster_decay_ns": _moment(paths, owner[later], cluster_step_db),
        "cluster_shadowing_db": _moment(paths, owner[later], cluster_step_db**2),
        "subpath_delay_ns": _moment(paths, paths.channel[inner], within_ns),
        "subpath_decay_ns": _moment(paths, paths.channel[inner], subpath_step_db),
        "subpath_shadowing_db": _moment(paths, paths.channel[inner], subpath_step_db**2),
    }
    return moments | _angle_moments(paths, "aod") | _angle_moments(paths, "aoa")


def _angle_moments(paths: PathSet, end: str) -> dict[str, Moment]:
    azimuth_deg, elevation_deg = (getattr(paths, f"{end}_{axis}_deg") for axis in ("az", "el"))
    later = _followers(paths.channel)
    turn_deg = abs(_turn_deg(azimuth_deg[later], azimuth_deg[later - 1]))
    near = turn_deg < _SAME_LOBE_DEG
    tilt_deg = (elevation_deg[later] - elevation_deg[later - 1])[near]
    pairs, near_pairs = paths.channel[later], paths.channel[later[near]]
    mean = _moment(paths, paths.channel, elevation_deg)
    return {
        f"{end}_max_lobes": _moment(paths, pairs, np.where(np.isnan(turn_deg), np.nan, near)),
        f"{end}_az_offset_deg": _moment(paths, near_pairs, turn_deg[near] ** 2),
        f"{end}_el_offset_deg": _moment(paths, near_pairs, tilt_deg**2),
        f"{end}_el_mean_deg": mean,
        f"{end}_el_std_deg": _moment(paths, paths.channel, (elevation_deg - mean.mean) ** 2),
    }


def _followers(owner: Integers) -> Integers:
    """The entries that come after another of the same owner."""
    return np.flatnonzero(np.diff(owner) == 0) + 1


def _moment(paths: PathSet, channel: Integers, values: Any) -> Moment:
    """An angle that was not determined is NaN, and does not count."""
    known = ~np.isnan(values)
    sums = np.bincount(channel[known], values[known], paths.count)
    return Moment(sums.astype(float), np.bincount(channel[known], None, paths.count).astype(float))


def _each_channel(paths: PathSet, channel: Integers) -> Moment:
    return Moment(np.bincount(channel, None, paths.count).astype(float), np.ones(paths.count))


def _turn_deg(a_deg: Floats, b_deg: Floats) -> Any:
    return (a_deg - b_deg + 180) % 360 - 180


def _apart_deg(paths: PathSet, a: Integers, b: Integers) -> Any:
    angles = (paths.aod_az_deg, paths.aod_el_deg, paths.aoa_az_deg, paths.aoa_el_deg)
    return np.nan_to_num([abs(_turn_deg(angle[a], angle[b])) for angle in angles]).max(axis=0)
