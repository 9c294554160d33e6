"""Statistics of power against azimuth. Powers are linear."""

import numpy as np

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.analysis.results import AngularStatistics, Arrival
from sounder_ctl.analysis.site_settings import AnalysisSettings
from sounder_ctl.schema.pdp import from_db, to_db

# Directions closer than this are one bin of the spectrum; further than that, not adjacent.
_SAME_BEAMS, _ADJACENT_BEAMS = 0.5, 2.0


def spread_3gpp_deg(az_deg: Floats, power: Floats) -> float:
    """3GPP TR 38.901's circular form, √(-2 ln |Σ P exp(jφ) / Σ P|)."""
    length = abs(np.average(np.exp(1j * np.radians(az_deg - az_deg[0])), weights=power))
    return float(np.degrees(np.sqrt(abs(2 * np.log(np.clip(length, 1e-12, 1.0))))))


def spread_wrapped_deg(az_deg: Floats, power: Floats) -> float:
    """The weighted standard deviation, least over all positions of the 360° cut."""
    unrolled = (az_deg[None, :] - az_deg[:, None]) % 360.0
    deviations = unrolled - np.average(unrolled, axis=1, weights=power)[:, None]
    return float(np.sqrt(np.average(deviations**2, axis=1, weights=power).min()))


def spectrum(az_deg: Floats, power: Floats, beamwidth_deg: float) -> tuple[Floats, Floats]:
    """Power summed by azimuth. Sweeps on grids that interleave share bins one beam wide."""
    directions, which = np.unique(az_deg.round(1) % 360.0, return_inverse=True)
    if np.diff(directions, append=directions[0] + 360).min() < _SAME_BEAMS * beamwidth_deg:
        bins, anchor_deg = max(1, round(360 / beamwidth_deg)), az_deg[power.argmax()]
        steps = np.round((az_deg - anchor_deg) * bins / 360) % bins
        directions, which = np.unique((anchor_deg + steps * 360 / bins) % 360, return_inverse=True)
    return directions, np.bincount(which, power).astype(np.float64)


def lobes(
    az_deg: Floats, power: Floats, beamwidth_deg: float, within_db: float
) -> tuple[Arrival, ...]:
    """Runs of adjacent strong directions of a spectrum, joined across north; strongest first."""
    strong = _strong(power, within_db)
    close = (az_deg - np.roll(az_deg, 1)) % 360.0 <= _ADJACENT_BEAMS * beamwidth_deg
    labels = np.cumsum(strong & ~(np.roll(strong, 1) & close))
    labels[labels == 0] = labels[-1]
    runs = (strong & (labels == label) for label in np.unique(labels[strong]))
    found = (_arrival(az_deg[run], power[run]) for run in runs)
    return tuple(sorted(found, key=lambda lobe: lobe.loss_db))


def spatial_clusters(
    az_deg: Floats, power: Floats, beamwidth_deg: float, within_db: float
) -> tuple[Arrival, ...]:
    """Paths, each joined to the strongest within a beamwidth of it; strongest first."""
    left, found = np.ones(len(power), bool), []
    while left.any():
        members = left & (
            np.abs(wrapped(az_deg - az_deg[(power * left).argmax()], 360.0)) <= beamwidth_deg
        )
        found.append(_arrival(az_deg[members], power[members]))
        left &= ~members
    found.sort(key=lambda cluster: cluster.loss_db)
    return tuple(cluster for cluster in found if cluster.loss_db <= found[0].loss_db + within_db)


def angular_statistics(
    pointings: tuple[Floats, Floats],
    paths: tuple[Floats, Floats],
    beamwidth_deg: float,
    settings: AnalysisSettings,
) -> AngularStatistics:
    """From the azimuths and powers of the pointings, and of the paths."""
    az_deg, power = spectrum(*pointings, beamwidth_deg)

    def spreads(angles: Floats, powers: Floats) -> tuple[float | None, float | None]:
        strong = _strong(powers, settings.spreads_within_db)
        if len(az_deg) == 1 or not strong.any():
            return None, None
        angles, powers = angles[strong], powers[strong]
        return spread_3gpp_deg(angles, powers), spread_wrapped_deg(angles, powers)

    return AngularStatistics(
        tuple(az_deg.tolist()),
        tuple(float(-to_db(gain)) if gain else None for gain in power),
        *spreads(*paths),
        *spreads(az_deg, power),
        lobes(az_deg, power, beamwidth_deg, settings.lobes_within_db),
        spatial_clusters(*paths, beamwidth_deg, settings.lobes_within_db),
    )


def _strong(power: Floats, within_db: float) -> np.ndarray:
    return np.asarray((power > 0) & (power >= power.max() * from_db(-within_db)))


def _arrival(az_deg: Floats, power: Floats) -> Arrival:
    mean_deg = np.angle(np.exp(1j * np.radians(az_deg)) @ power, deg=True)
    return Arrival(float(mean_deg.round(6) % 360), float(-to_db(power.sum())), len(power))
