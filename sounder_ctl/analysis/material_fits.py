"""Fits to readings of a flat sample: permittivity, reflection loss and scattering lobes.

Incidence is from the sample's normal. Losses are in excess of free space over the unfolded path.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from sounder_ctl.analysis.bootstrap import MAX_READINGS, Floats, Interval, linearized_intervals
from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.materials import fresnel_reflection, scattering_lobe
from sounder_ctl.schema.pdp import from_db, to_db

MAX_PERMITTIVITY = 1e4
MAX_LOBE_EXPONENT = 2_000.0
# Two Gaussian horns pass a mirror's ray 30 dB down when the RX is this many beamwidths off it.
_SPECULAR_BEAMWIDTHS = 2.25


@dataclass(frozen=True)
class FresnelFit:
    permittivity: float
    rms_error: float
    """Of the magnitude of the reflection coefficient."""
    transverse_magnetic: bool
    intervals: dict[str, Interval]

    def loss_db(self, incidence_deg: ArrayLike) -> Floats:
        return _fresnel_loss_db(self.permittivity, incidence_deg, self.transverse_magnetic)


@dataclass(frozen=True)
class LinearReflectionFit:
    normal_loss_db: float
    db_per_deg: float
    rms_error_db: float
    intervals: dict[str, Interval]

    def loss_db(self, incidence_deg: ArrayLike) -> Floats:
        return np.asarray(self.normal_loss_db + self.db_per_deg * np.asarray(incidence_deg, float))


@dataclass(frozen=True)
class ScatteringFit:
    scattering: float
    """S: its square is the share of the incident power that the lobes carry."""
    forward_share: float
    exponent: float
    back_exponent: float
    rms_error_db: float
    readings: int
    beamwidth_deg: float
    intervals: dict[str, Interval]

    def loss_db(self, incidence_deg: ArrayLike, observation_deg: ArrayLike) -> Floats:
        lobes = (self.scattering, self.forward_share, self.exponent, self.back_exponent)
        return _scattering_loss_db(lobes, incidence_deg, observation_deg, self.beamwidth_deg)


def fit_fresnel(
    incidence_deg: ArrayLike, loss_db: ArrayLike, *, transverse_magnetic: bool = False
) -> FresnelFit:
    """The real permittivity with the least squared error in reflected power, as published.

    V-V on an upright sample is transverse electric, the default; H-H is transverse magnetic.
    """
    incidence, loss = _readings(incidence_deg, loss_db, least=1)

    def model_db(log_excess: float) -> Floats:
        return _fresnel_loss_db(1 + math.exp(log_excess), incidence, transverse_magnetic)

    def misfit(p: Floats) -> Floats:
        return np.asarray(from_db(-model_db(p[0])) - from_db(-loss))

    # Near the Brewster angle there is more than one minimum, so look everywhere first.
    grid = np.linspace(math.log(1e-3), math.log(MAX_PERMITTIVITY), 200)[:, None]
    start = min(grid[1:-1], key=lambda p: float(np.sum(misfit(p) ** 2)))
    best = least_squares(misfit, start, bounds=(grid[0], grid[-1]), gtol=1e-14).x
    fitted_db = model_db(best[0])
    slopes_db = (model_db(best[0] + 1e-5) - fitted_db)[:, None] / 1e-5
    found = linearized_intervals(best, slopes_db, loss - fitted_db, from_db(-fitted_db))
    limits = [1 + np.exp(np.minimum(interval, grid[-1])) for interval in found]
    return FresnelFit(
        1 + math.exp(best[0]),
        _rms(from_db(-fitted_db / 2) - from_db(-loss / 2)),
        transverse_magnetic,
        {"permittivity": (float(limits[0][0]), float(limits[0][1]))} if limits else {},
    )


def fit_linear_reflection(incidence_deg: ArrayLike, loss_db: ArrayLike) -> LinearReflectionFit:
    """Loss as a straight line in the angle of incidence."""
    incidence, loss = _readings(incidence_deg, loss_db, least=2)
    if np.ptp(incidence) < 1e-3:
        raise InputError("A line of reflection loss needs two angles of incidence or more.")
    design = np.column_stack([np.ones_like(incidence), incidence])
    line = np.linalg.lstsq(design, loss)[0].astype(float)
    residuals_db = loss - design @ line
    found = linearized_intervals(line, design, residuals_db)
    intervals = dict(zip(("normal_loss_db", "db_per_deg"), found, strict=False))
    return LinearReflectionFit(float(line[0]), float(line[1]), _rms(residuals_db), intervals)


def fit_scattering(
    incidence_deg: ArrayLike,
    observation_deg: ArrayLike,
    loss_db: ArrayLike,
    *,
    beamwidth_deg: float = 8.0,
    with_specular: bool = False,
) -> ScatteringFit:
    """The dual-lobe directive model, by least squares in dB, for like horns on one arc.

    `observation_deg` is from the surface, with the specular ray at 90° less the incidence.
    Readings that hold the mirror reflection are left out, since it is not scattering;
    `with_specular` keeps them, as the published fit does, and S may then exceed 1.
    """
    incidence, loss = _readings(incidence_deg, loss_db, least=5)
    observation = np.broadcast_to(np.asarray(observation_deg, float), loss.shape)
    if not ((observation > 0) & (observation < 180)).all():
        raise InputError("The angle of observation is from the surface: between 0° and 180°.")
    if not 0.1 <= beamwidth_deg <= 90:
        raise InputError("The beamwidth must be between 0.1° and 90°.")
    if not with_specular:
        clear_deg = _SPECULAR_BEAMWIDTHS * beamwidth_deg
        diffuse = np.abs(observation + incidence - 90) >= clear_deg
        incidence, observation, loss = incidence[diffuse], observation[diffuse], loss[diffuse]
        if len(loss) < 5:
            raise InputError(f"Scattering needs 5 readings {clear_deg:g}° or more off specular.")

    def misfit(p: Floats) -> Floats:
        return _scattering_loss_db(_lobes(p), incidence, observation, beamwidth_deg) - loss

    top = math.log(MAX_LOBE_EXPONENT)
    low, high = np.array([-20, -15, -2, -2]), np.array([10, 15, top, top])
    starts = [np.array([-1, 1.5, forward, back]) for forward, back in ((1, 1), (3, 1), (5, 0))]
    tries = (least_squares(misfit, p, bounds=(low, high), ftol=1e-5, max_nfev=60) for p in starts)
    best = min(tries, key=lambda result: result.cost)
    found = np.array(linearized_intervals(best.x, best.jac, best.fun))
    ends = zip(*(_lobes(np.clip(end, low, high)) for end in found.T), strict=True)
    names = ("scattering", "forward_share", "exponent", "back_exponent")
    intervals = dict(zip(names, ends, strict=True))
    return ScatteringFit(*_lobes(best.x), _rms(best.fun), len(loss), beamwidth_deg, intervals)


def _lobes(p: Floats) -> tuple[float, float, float, float]:
    """From the unbounded numbers that are fitted to S, the forward share and both exponents."""
    return math.exp(p[0]), 1 / (1 + math.exp(-p[1])), math.exp(p[2]), math.exp(p[3])


def _scattering_loss_db(
    lobes: tuple[float, float, float, float],
    incidence_deg: ArrayLike,
    observation_deg: ArrayLike,
    beamwidth_deg: float,
) -> Floats:
    scattering, share, exponent, back_exponent = lobes
    incoming, outgoing = np.radians(incidence_deg), np.pi / 2 - np.radians(observation_deg)
    per_sr = scattering_lobe(
        np.cos(incoming),
        np.cos(outgoing - incoming),
        np.cos(outgoing + incoming),
        exponent=exponent,
        back_exponent=back_exponent,
        forward_share=share,
    )
    # The patch that scatters is where the two Gaussian beams overlap on the sample.
    beam_sr = np.pi / (4 * np.log(2)) * np.radians(beamwidth_deg) ** 2
    overlap = np.cos(incoming) / np.hypot(np.cos(incoming), np.cos(outgoing)) / np.sqrt(2)
    return np.asarray(-to_db(4 * scattering**2 * beam_sr * overlap * per_sr))


def _fresnel_loss_db(permittivity: float, incidence_deg: ArrayLike, magnetic: bool) -> Floats:
    both = fresnel_reflection(permittivity, np.cos(np.radians(incidence_deg)))
    return np.asarray(-to_db(np.abs(both.tm if magnetic else both.te) ** 2))


def _readings(incidence_deg: ArrayLike, loss_db: ArrayLike, least: int) -> tuple[Floats, Floats]:
    loss = np.atleast_1d(np.asarray(loss_db, float))
    incidence = np.broadcast_to(np.asarray(incidence_deg, float), loss.shape)
    if not least <= len(loss) <= MAX_READINGS:
        raise InputError(f"This fit takes from {least} to {MAX_READINGS:,} readings.")
    if not ((incidence >= 0) & (incidence < 90)).all():
        raise InputError("The angle of incidence is from the normal: from 0° up to 90°.")
    # A metal plate can read a little under 0 dB.
    if not ((loss >= -3) & (loss <= 200)).all():
        raise InputError("A loss must be from -3 to 200 dB beyond free space. Is its sign right?")
    return incidence, loss


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
