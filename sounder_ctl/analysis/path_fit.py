"""One path's loss and four angles, from its power in the pointings round it.

The fit is to amplitudes, whose noise hardly depends on the signal. A reading counts for less the
deeper it lies in the pattern, where real horns differ most from any model. The beams' widths are
fitted too, since 5% too narrow on four axes would cost 0.85 dB.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sounder_ctl.analysis.circle import Floats, wrapped
from sounder_ctl.analysis.looks import Looks, Mask
from sounder_ctl.analysis.response import Response
from sounder_ctl.schema.pdp import SELF_NOISE_CREST_DB, from_db, to_db

_NEIGHBOUR_BEAMS = 1.95
_MAX_NEIGHBOURS = 160
# Pointings must differ by this much on an axis for it to count as swept.
_SWEPT_BEAMS = 0.2
# A path lies about half way to the next pointing at most, or that one would be the stronger.
# Beyond the outermost pointing, a main lobe is soon mistaken for a sidelobe.
_INSIDE_BEAMS, _PAST_HALF_WAY_BEAMS, _OUTSIDE_BEAMS = 0.65, 0.15, 0.45
_DETERMINED_BEAMS = 0.2
_NEPER_PER_DB = np.log(10) / 20
# The pattern's error in dB against depth in dB; and that of a reading taken on the move.
_PATTERN_DEPTH_DB, _PATTERN_ERROR_DB = (0.0, 16.0, 26.0), (0.1, 0.6, 4.0)
_COARSE_ERROR_DB = 3.0
_OUTLIER_DEVIATIONS = 3.0
_MAX_STEPS = 30
_STEP = 2e-3

# The parameters: offsets from the seed's aim in beamwidths, then logarithms of the amplitude and
# of each axis's beamwidth over the stated one.
_OFFSETS, _AMPLITUDE, _STRETCHES, _SIZE = slice(0, 4), 4, slice(5, 9), 9
_OTHER_BOUNDS = (20.0, 0.35, 0.35, 0.35, 0.35)
# What is expected before the readings. Horns are alike, so their widths' errors are partly shared.
_EXPECTED = np.diag([*[0.5**2] * 4, 10.0**2, *[0.02**2] * 4])
_EXPECTED[_STRETCHES, _STRETCHES] += 0.04**2
_PULL = np.linalg.inv(_EXPECTED)


class PathFit:
    """Starts at one peak. `angles` are AOD azimuth and elevation, then AOA's."""

    def __init__(self, looks: Looks, response: Response, peak: int) -> None:
        self._response = response
        seed = looks.peak_look[peak]
        self.delay_ns = float(looks.peak_delay_ns[peak])
        self.seed_look = int(seed)
        near = _neighbours(looks, response, self.seed_look)
        self._aims, self._start = looks.aims[near], looks.aims[seed]
        delay_ns, power, found = np.array([looks.reading(n, self.delay_ns) for n in near]).T
        self._delays_ns, self._found = delay_ns, found.astype(bool)
        # Powers are relative to the seed's, so that the numbers stay near 1.
        self._unit = float(looks.peak_gain[peak])
        self._noise = looks.noise[near] / self._unit
        self._censored = looks.already_cut[near] & (power < looks.limit[near])
        self._seen = np.sqrt(np.where(self._censored, looks.limit[near], power) / self._unit)
        self._rough = looks.coarse[near] | looks.suspect[near]
        signal = np.maximum(self._seen**2 - self._noise, 0.0)
        self._noise_variance = (
            self._noise * (2 * signal + self._noise) / (4 * looks.averages[near])
        ) / (signal + self._noise + 1e-30)
        other_paths = np.maximum(looks.gain[near] / self._unit - signal, 0.0)
        spurs = from_db(looks.shape.sidelobe_db - SELF_NOISE_CREST_DB)
        self._noise_variance += other_paths * spurs / 2

        widths = np.repeat([response.tx.width_deg, response.rx.width_deg], 2).clip(max=90.0)
        # A degree of azimuth is a smaller turn near the zenith, where one beam spans them all.
        widths[::2] /= np.maximum(np.cos(np.radians(self._start[1::2])), widths[::2] / 360)
        self._beam_deg: Floats = widths
        offsets = wrapped(self._aims - self._start, 360.0) / widths
        self._swept: Mask = np.ptp(offsets, axis=0) > _SWEPT_BEAMS
        self._low, self._high = -_bounds(-offsets), _bounds(offsets)
        self._point = np.zeros(_SIZE)
        self._others = np.zeros(len(near))
        self._fresh = True
        self.undetermined: Mask = ~self._swept
        self.error_beams = np.zeros(4)
        self.noise_db = self.pointing_db = 0.0

    @property
    def angles(self) -> Floats:
        return self._angles(self._point)

    @property
    def gain(self) -> float:
        return float(self._unit * np.exp(2 * self._point[_AMPLITUDE]))

    @property
    def stretch(self) -> Floats:
        """Each axis's fitted beamwidth over the stated one."""
        return np.exp(self._point[_STRETCHES])

    def power_at(self, aims: Floats, delays_ns: Floats) -> Any:
        lag_ns = wrapped(delays_ns - self.delay_ns, self._response.shape.period_ns)
        gain_db = self._response.gain_db(aims, self.angles, self.stretch)
        return self.gain * from_db(gain_db) * self._response.pulse(lag_ns)

    def solve(self, others: Sequence["PathFit"]) -> None:
        """Fit this path, with the others near it in delay held as they are."""
        self._others = np.zeros(len(self._aims))
        for other in others:
            self._others += other.power_at(self._aims, self._delays_ns) / self._unit
        if self._fresh:
            self._scan_each_axis()
            self._fresh = False
        for _ in range(2):
            errors = self._errors(self._own(self._point))
            self._descend(errors)
        self._refine_delay()
        self._assess(errors)

    def _angles(self, points: Floats) -> Floats:
        angles = self._start + points[..., _OFFSETS] * self._beam_deg
        angles[..., ::2] %= 360.0
        angles[..., 1::2] = angles[..., 1::2].clip(-90.0, 90.0)
        return np.asarray(angles)

    def _own(self, points: Floats) -> Any:
        stretch = np.exp(points[..., _STRETCHES])
        gain_db = self._response.gain_db(self._aims, self._angles(points), stretch)
        return np.exp(2 * points[..., _AMPLITUDE, None]) * from_db(gain_db)

    def _misses(self, own: Floats) -> Any:
        misses = np.sqrt(own + self._others + self._noise) - self._seen
        return np.where(self._censored, np.maximum(misses, 0.0), misses)

    def _interference(self, own: Floats) -> Any:
        """Paths at one delay add with a phase that is not known."""
        return self._others * (own / 2 + self._others / 8) / (own + self._others + 1e-30)

    def _shown(self) -> Floats:
        """What each reading holds of this path."""
        return np.asarray(
            np.maximum(self._seen**2 - self._noise - self._others, 0) * ~self._censored
        )

    def _errors(self, own: Floats) -> Floats:
        level = np.maximum(own, self._shown())
        # Depth counts from the best reading, or a fit could escape into the sidelobes.
        depth_db = np.maximum(-to_db(level), 0.0)
        error_db = np.interp(depth_db, _PATTERN_DEPTH_DB, _PATTERN_ERROR_DB)
        error_db = error_db + self._rough * (_COARSE_ERROR_DB + 0.2 * depth_db.clip(0, 30))
        pattern = (error_db * _NEPER_PER_DB) ** 2 * level
        return np.asarray(np.sqrt(self._noise_variance + pattern + self._interference(own) + 1e-12))

    def _cost(self, points: Floats, errors: Floats) -> Any:
        """Squares that turn linear for an outlier, and a weak pull to what was expected."""
        scaled = self._misses(self._own(points)) / errors / _OUTLIER_DEVIATIONS
        robust = 2 * _OUTLIER_DEVIATIONS**2 * (np.sqrt(1 + scaled**2) - 1)
        return robust.sum(axis=-1) + np.sum(points @ _PULL * points, axis=-1)

    def _scan_each_axis(self) -> None:
        """A first guess, since a sidelobe's slope would lead a descent the wrong way."""
        shown = self._shown()
        errors = 2 * self._errors(shown)
        weights = ~self._censored / errors**2
        for tilt in (1, 3):  # At the zenith itself, azimuth would make no difference.
            if self._swept[tilt] and 90 - abs(self._start[tilt]) < self._beam_deg[tilt] / 4:
                self._point[tilt] = -0.25 * np.sign(self._start[tilt])
        for axis in 2 * np.flatnonzero(self._swept).tolist():
            points = np.tile(self._point, (21, 1))
            points[:, axis] = np.linspace(self._low[axis], self._high[axis], 21)
            amplitudes = np.sqrt(self._own(points))
            scales = amplitudes @ (weights * np.sqrt(shown)) / (amplitudes**2 @ weights + 1e-30)
            points[:, _AMPLITUDE] += np.log(np.maximum(scales, 1e-3))
            self._point = points[self._cost(points, errors).argmin()]

    def _slopes(self) -> tuple[Floats, Floats]:
        """The misses, and their derivatives by the parameters."""
        steps = _STEP * np.vstack([np.zeros(_SIZE), np.eye(_SIZE), -np.eye(_SIZE)])
        misses = self._misses(self._own(self._point + steps))
        return misses[0], (misses[1 : 1 + _SIZE] - misses[1 + _SIZE :]).T / (2 * _STEP)

    def _normal_equations(self, errors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        misses, slopes = self._slopes()
        weights = 1 / (errors**2 * np.sqrt(1 + (misses / errors / _OUTLIER_DEVIATIONS) ** 2))
        free = slopes * np.concatenate([self._swept, [True], self._swept])
        covariance = np.linalg.inv(free.T @ (free * weights[:, None]) + _PULL)
        return misses, slopes, covariance, covariance @ (free.T * weights)

    def _descend(self, errors: Floats) -> None:
        """Gauss-Newton steps; a batch of lengths is tried at once."""
        lengths = np.array([0.0, 0.03, 0.1, 0.3, 0.6, 1.0, 1.6])[:, None]
        for _ in range(_MAX_STEPS):
            misses, _, covariance, influence = self._normal_equations(errors)
            step = -influence @ misses - covariance @ _PULL @ self._point
            points = (self._point + lengths * step.clip(-1.0, 1.0)).clip(self._low, self._high)
            best = points[self._cost(points, errors).argmin()]
            moved, self._point = np.abs(best - self._point).max(), best
            if moved < 2e-4:
                break

    def _refine_delay(self) -> None:
        own = self._own(self._point)
        weights = self._found * own * (own / (own + 10 * self._others + 1e-30)) ** 2
        weights = weights * np.where(self._rough, 0.05, 1.0)
        if weights.sum() > 0:
            period_ns = self._response.shape.period_ns
            lags_ns = wrapped(self._delays_ns - self.delay_ns, period_ns)
            self.delay_ns = float(self.delay_ns + np.average(lags_ns, weights=weights)) % period_ns

    def _assess(self, errors: Floats) -> None:
        """Carry noise and pointing errors to the loss. Misfit beyond them is the pattern's."""
        misses, slopes, covariance, influence = self._normal_equations(errors)
        self.error_beams = np.sqrt(np.diag(covariance)[_OFFSETS])
        at_edge = ((self._point < 0.98 * self._low) | (self._point > 0.98 * self._high))[_OFFSETS]
        self.undetermined = ~self._swept | at_edge | (self.error_beams > _DETERMINED_BEAMS)
        own = self._own(self._point)
        jitter = np.repeat([self._response.tx.jitter_deg, self._response.rx.jitter_deg], 2)
        pointing = slopes[:, _OFFSETS] ** 2 @ (jitter / self._beam_deg) ** 2
        pointing = pointing + self._interference(own)
        pointing = pointing + self._rough * own * (_COARSE_ERROR_DB * _NEPER_PER_DB) ** 2
        # Each reading is judged by its misfit where that is far beyond what was expected.
        excess = np.maximum(misses**2 - 6 * (self._noise_variance + pointing), 0.0)
        leverage = (influence[_AMPLITUDE] / _NEPER_PER_DB) ** 2
        self.noise_db = float(np.sqrt(leverage @ self._noise_variance))
        self.pointing_db = float(np.sqrt(leverage @ (pointing + excess)))


def _bounds(offsets: Floats) -> Floats:
    """The parameters' upper bounds, from the neighbours' offsets in beamwidths."""
    gaps = np.min(offsets, axis=0, where=offsets > _SWEPT_BEAMS, initial=np.inf)
    inside = np.maximum(gaps / 2 + _PAST_HALF_WAY_BEAMS, _INSIDE_BEAMS)
    return np.append(np.where(np.isfinite(gaps), inside, _OUTSIDE_BEAMS), _OTHER_BOUNDS)


def _neighbours(looks: Looks, response: Response, seed: int) -> Any:
    """The seed, then the looks whose main beams overlap its own, nearest first."""
    tx, rx = (b.beams_away(looks.aims[:, end], looks.aims[seed, end]) for b, end in response.ends)
    near = np.flatnonzero(np.maximum(tx, rx) <= _NEIGHBOUR_BEAMS)
    distance = np.where(near == seed, -1.0, np.hypot(tx[near], rx[near]) + 3 * looks.coarse[near])
    return near[np.argsort(distance, kind="stable")[:_MAX_NEIGHBOURS]]
