"""Statistics of power against delay. Delays are unwrapped, and powers linear."""

import numpy as np
from numpy.typing import ArrayLike

from sounder_ctl.analysis.circle import Floats
from sounder_ctl.analysis.results import DelayStatistics, Profile, TimeCluster
from sounder_ctl.schema.pdp import from_db, to_db

_MAX_FREQUENCIES = 1 << 16
_FREQUENCIES_AT_ONCE = 1024


def rms_delay_spread_ns(delay_ns: ArrayLike, power: ArrayLike) -> float:
    delays, weights = np.asarray(delay_ns, np.float64), np.asarray(power, np.float64)
    shares = weights / weights.sum()
    return float(np.sqrt(shares @ (delays - shares @ delays) ** 2))


def profile_of(
    power: Floats, step_ns: float, first_ns: float = 0.0, within_db: float | None = None
) -> Profile | None:
    """The samples that hold power, or only those this close to the highest."""
    lowest = power.max() * from_db(-within_db) if within_db else 0.0
    kept = np.flatnonzero((power > 0) & (power >= lowest))
    if not len(kept):
        return None
    delay_ns = first_ns + kept * step_ns
    return Profile(
        tuple(delay_ns.round(4).tolist()),
        tuple(to_db(power[kept]).round(2).tolist()),
        step_ns,
        rms_delay_spread_ns(delay_ns, power[kept]),
    )


def coherence_bandwidth_hz(
    delay_ns: Floats, power: Floats, correlation: float, band_hz: float
) -> float | None:
    """Where the magnitude of the frequency correlation first falls below `correlation`."""
    share = power / power.sum()
    if 2 * share.max() - 1 >= correlation or not np.ptp(delay_ns):
        return None
    count = int(min(64 * np.ptp(delay_ns) * 1e-9 * band_hz + 64, _MAX_FREQUENCIES))
    grid_hz = np.linspace(0.0, band_hz, count)
    for first in range(0, count, _FREQUENCIES_AT_ONCE):
        hz = grid_hz[first : first + _FREQUENCIES_AT_ONCE + 1]
        magnitude = np.abs(np.exp(-2e-9j * np.pi * np.outer(hz, delay_ns)) @ share)
        if below := int((magnitude < correlation).argmax()):
            pair = [below, below - 1]
            return float(np.interp(correlation, magnitude[pair], hz[pair]))
    return None


def time_clusters(delay_ns: Floats, power: Floats, void_ns: float) -> tuple[TimeCluster, ...]:
    order = np.argsort(delay_ns)
    excess_ns = delay_ns[order] - delay_ns.min()
    starts = np.flatnonzero(np.diff(excess_ns) > void_ns) + 1
    return tuple(
        TimeCluster(float(ns[0]), float(-to_db(gains.sum())), tuple((ns - ns[0]).tolist()))
        for ns, gains in zip(
            np.split(excess_ns, starts), np.split(power[order], starts), strict=True
        )
    )


def delay_statistics(
    delay_ns: Floats, power: Floats, void_ns: float, band_hz: float
) -> DelayStatistics:
    excess_ns = delay_ns - delay_ns.min()
    others = np.sort(power)[:-1].sum()
    return DelayStatistics(
        rms_delay_spread_ns=rms_delay_spread_ns(excess_ns, power),
        mean_excess_delay_ns=float(np.average(excess_ns, weights=power)),
        max_excess_delay_ns=float(excess_ns.max()),
        k_factor_db=float(to_db(power.max() / others)) if others else None,
        coherence_bandwidth_50_hz=coherence_bandwidth_hz(excess_ns, power, 0.5, band_hz),
        coherence_bandwidth_90_hz=coherence_bandwidth_hz(excess_ns, power, 0.9, band_hz),
        time_clusters=time_clusters(delay_ns, power, void_ns),
    )
