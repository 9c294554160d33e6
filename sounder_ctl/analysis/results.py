"""What the analysis of one site returns: plain frozen values, which pickle and turn into JSON.

Losses are between isotropic antennas. None stands for what the run could not determine.
"""

from dataclasses import dataclass
from typing import Any

from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.scene import Ray, Scene
from sounder_ctl.schema.site import Site

ANGLES = ("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")

Interval = tuple[float, float]
"""Low and high; it covers the truth 95% of the time."""


@dataclass(frozen=True)
class FoundPath:
    """One propagation path, with the horns' patterns and the sounder's pulse removed."""

    delay_ns: float
    loss_db: float
    aod_az_deg: float
    aod_el_deg: float
    aoa_az_deg: float
    aoa_el_deg: float
    undetermined: tuple[str, ...] = ()
    """Those of `ANGLES` that the sweep could not give. They hold the horn's aim, or a guess."""
    interval_db: Interval | None = None
    xpr_db: float | None = None

    def as_in_a_scene(self) -> dict[str, Any]:
        keys = ("delay_ns", "loss_db", *ANGLES, *(() if self.xpr_db is None else ("xpr_db",)))
        return {key: round(getattr(self, key), 3) for key in keys}


@dataclass(frozen=True)
class Directional:
    """One distinct pointing that received something."""

    pointing: Pointing
    path_loss_db: float
    rms_delay_spread_ns: float
    """Over its discrete paths, so a single one gives 0."""
    paths: int
    interval_db: Interval | None = None


@dataclass(frozen=True)
class Profile:
    """A thresholded PDP on the site's delay axis. Samples under the threshold are left out."""

    delay_ns: tuple[float, ...]
    gain_db: tuple[float, ...]
    """The negative of a loss."""
    step_ns: float
    rms_delay_spread_ns: float
    """Over the samples, as published, so the pulse's own width counts."""


@dataclass(frozen=True)
class TimeCluster:
    delay_ns: float
    """Of its first path, after the site's first."""
    loss_db: float
    path_delays_ns: tuple[float, ...]
    """After the cluster's first."""


@dataclass(frozen=True)
class DelayStatistics:
    """Over discrete paths."""

    rms_delay_spread_ns: float
    mean_excess_delay_ns: float
    max_excess_delay_ns: float
    k_factor_db: float | None
    """The strongest path over all others; None for a single path."""
    coherence_bandwidth_50_hz: float | None
    """None if the correlation stays above 0.5 across the sounder's band."""
    coherence_bandwidth_90_hz: float | None
    time_clusters: tuple[TimeCluster, ...]


@dataclass(frozen=True)
class Arrival:
    """A lobe of the angular spectrum, or a spatial cluster of paths."""

    az_deg: float
    loss_db: float
    members: int
    """Directions in a lobe; paths in a cluster."""


@dataclass(frozen=True)
class AngularStatistics:
    """Azimuth at one end. `spread_*` are over paths, and `spectrum_spread_*` include the horn."""

    az_deg: tuple[float, ...]
    spectrum_loss_db: tuple[float | None, ...]
    """Summed over the other three angles; None where there was only noise."""
    spread_3gpp_deg: float | None
    spread_wrapped_deg: float | None
    spectrum_spread_3gpp_deg: float | None
    spectrum_spread_wrapped_deg: float | None
    lobes: tuple[Arrival, ...]
    spatial_clusters: tuple[Arrival, ...]


@dataclass(frozen=True)
class Budget:
    """Standard uncertainties of the omnidirectional loss, by cause."""

    calibration_db: float
    drift_db: float
    noise_db: float
    pointing_db: float


@dataclass(frozen=True)
class DelayAxis:
    absolute: bool
    """Otherwise delays are relative, and the first path is at 0."""
    basis: str
    uncertainty_ns: float | None = None
    """Of the origin, if absolute: one standard deviation."""
    drift_ns_per_h: float | None = None


@dataclass(frozen=True)
class Channel:
    """One placing of the antennas, in one polarization. In an outage only the first fields hold."""

    site: str
    distance_m: float | None
    line_of_sight: bool | None
    polarization: str
    pointings: int
    """The procedure's own, as `sounder run` counts them."""
    distinct_pointings: int
    unmeasured_pointings: int
    max_path_loss_db: float | None
    """The largest loss that a path on the beams' axes could have had, and still shown."""
    delay_axis: DelayAxis
    complete: bool = True
    """False if pointings are missing or flagged, so that the omnidirectional result may be off."""
    omni_path_loss_db: float | None = None
    omni_interval_db: Interval | None = None
    omni_budget: Budget | None = None
    beam_sum_path_loss_db: float | None = None
    beam_sum_interval_db: Interval | None = None
    best: Directional | None = None
    """The strongest pointing: NLOS-best at a blocked site."""
    boresight: Directional | None = None
    """At a line-of-sight site, the pointing along the direct path."""
    directional: tuple[Directional, ...] = ()
    paths: tuple[FoundPath, ...] = ()
    delay: DelayStatistics | None = None
    aoa: AngularStatistics | None = None
    aod: AngularStatistics | None = None
    omni_pdp: Profile | None = None
    best_pdp: Profile | None = None
    xpr_db: float | None = None
    """On a co-polarized channel whose crossed one was measured too."""
    xpr_is_lower_bound: bool = False

    @property
    def outage(self) -> bool:
        return self.omni_path_loss_db is None

    def scene(self) -> Scene:
        """The paths, ready to be replayed in the simulator."""
        return Scene(path=tuple(Ray(**path.as_in_a_scene()) for path in self.paths))


@dataclass(frozen=True)
class Method:
    """How the result was made, in words."""

    threshold: str
    calibration: str
    paths: str
    statistics: str
    software: str


@dataclass(frozen=True)
class SiteAnalysis:
    """One run. Uncalibrated, its losses are offset by the unknown system gain."""

    site: Site
    procedure: str
    frequency_hz: float
    simulated: bool
    calibrated: bool
    finished: bool
    method: Method
    channels: tuple[Channel, ...]
    """One for each polarization, and for each placing if the run has several. Never empty."""
    warnings: tuple[str, ...] = ()

    @property
    def main(self) -> Channel:
        """The first placing, in the site's own polarization if that was measured."""
        return self.channels[0]
