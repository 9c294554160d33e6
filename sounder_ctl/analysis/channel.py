"""From a channel's looks and paths to its statistics."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sounder_ctl.analysis.angle_statistics import angular_statistics
from sounder_ctl.analysis.circle import Floats, after_widest_gap, wrapped
from sounder_ctl.analysis.delay_statistics import delay_statistics, profile_of, rms_delay_spread_ns
from sounder_ctl.analysis.looks import Looks
from sounder_ctl.analysis.path_fit import PathFit
from sounder_ctl.analysis.response import Response, separation_deg
from sounder_ctl.analysis.results import ANGLES, Channel, Directional, FoundPath, Profile
from sounder_ctl.analysis.site_settings import AnalysisSettings
from sounder_ctl.analysis.timing import DIRECT_WITHIN_DB
from sounder_ctl.analysis.uncertainty import Uncertainty, noise_error_db
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.pdp import PdpShape, from_db, to_db

_ALIKE_DB = 4.0
_TOO_MANY = 6


@dataclass(frozen=True)
class Sounding:
    """One channel, read and fitted. Its delays are still on the circle."""

    looks: Looks
    response: Response
    paths: list[PathFit]
    tracked: bool
    """Whether visits timed every look that has signal."""

    @property
    def delay_ns(self) -> Floats:
        return np.array([path.delay_ns for path in self.paths])

    @property
    def gain(self) -> Floats:
        return np.array([path.gain for path in self.paths])

    @property
    def shortfall_db(self) -> float:
        """How much more the best pointing received than all paths together: rightly none."""
        best = self.looks.gain[~self.looks.coarse].max()
        return float(to_db(best) - to_db(self.gain.sum())) if self.paths else 0.0

    @property
    def leakage(self) -> Floats:
        """The gains of a set of alike paths at one delay, if they are too many to be real.

        A strong path outside the sweep comes in through the horn's floor, from every direction.
        """
        shape, delay_ns, gain = self.looks.shape, self.delay_ns, self.gain
        if shape.samples == 1 or not self.paths:
            return gain[:0]
        together = (
            abs(wrapped(delay_ns - delay_ns[:, None], shape.period_ns)) < shape.resolution_ns / 8
        )
        alike = together & (abs(to_db(gain / gain[:, None])) < _ALIKE_DB)
        largest = gain[alike[alike.sum(axis=1).argmax()]]
        return largest if len(largest) >= _TOO_MANY else gain[:0]

    @property
    def max_path_loss_db(self) -> float | None:
        """From the typical threshold; None if the profiles cannot show one."""
        looks = self.looks
        weakest = float(np.median((looks.limit - looks.noise * ~looks.already_cut)[~looks.coarse]))
        return float(-to_db(weakest)) if weakest > 1e-25 else None


@dataclass(frozen=True)
class Origin:
    """Where the circle is cut: `first_ns` on it is the delay `value_ns`."""

    first_ns: float
    value_ns: float


def distinct(pointing: Pointing) -> tuple[float, ...]:
    """Equal for pointings that count once."""
    tx, rx = pointing.tx, pointing.rx
    return tuple(round(a, 1) % 360 for a in (tx.az_deg, tx.el_deg, rx.az_deg, rx.el_deg))


def with_statistics(
    channel: Channel,
    sounding: Sounding,
    origin: Origin,
    uncertainty: Uncertainty,
    settings: AnalysisSettings,
    void_ns: float,
) -> Channel:
    """`channel`, with everything that follows from its paths. It must have one."""
    looks, response, shape = sounding.looks, sounding.response, sounding.looks.shape
    gain = sounding.gain
    delay_ns = origin.value_ns + (sounding.delay_ns - origin.first_ns + 1e-6) % shape.period_ns
    delay_ns = np.maximum(delay_ns - 1e-6, 0.0).round(6)
    angles = np.array([path.angles for path in sounding.paths])
    omni_db = float(-to_db(gain.sum()))
    omni_interval, budget = uncertainty.of_paths(omni_db, sounding.paths)
    paths = [_found(p, ns, uncertainty) for p, ns in zip(sounding.paths, delay_ns, strict=True)]

    summed = looks.gain * looks.share
    directional, errors_db = _directional(looks, uncertainty)
    beam_sum_db = float(-to_db(summed.sum())) if directional else None
    shares = from_db([-each.path_loss_db for each in directional]) / max(summed.sum(), 1e-300)
    beam_sum_error_db = float(np.linalg.norm(shares * errors_db))
    commanded = [look.record.pointing for look in looks.looks]
    own = ~looks.coarse
    aod, aoa = (
        angular_statistics(
            (np.array(azimuths)[own], summed[own]),
            (angles[:, axis], gain),
            beam.width_deg,
            settings,
        )
        for azimuths, axis, beam in (
            ([pointing.tx.az_deg for pointing in commanded], 0, response.tx),
            ([pointing.rx.az_deg for pointing in commanded], 2, response.rx),
        )
    )
    channel = replace(
        channel,
        omni_path_loss_db=omni_db,
        omni_interval_db=omni_interval,
        omni_budget=budget,
        beam_sum_path_loss_db=beam_sum_db,
        beam_sum_interval_db=(
            None if beam_sum_db is None else uncertainty.interval(beam_sum_db, beam_sum_error_db)
        ),
        best=min(directional, key=lambda each: each.path_loss_db, default=None),
        directional=tuple(directional),
        paths=tuple(sorted(paths, key=lambda path: path.delay_ns)),
        aoa=aoa,
        aod=aod,
    )
    if shape.samples == 1:
        return channel
    # Profiles are cut in the middle of the quiet stretch before the first path.
    lead_ns = (shape.period_ns - delay_ns.max() + origin.value_ns) / 2
    best = looks.thresholded(int((looks.gain * own).argmax()))
    return replace(
        channel,
        delay=delay_statistics(delay_ns, gain, void_ns, 1e9 / shape.resolution_ns),
        omni_pdp=_profile(looks.summed, shape, origin, lead_ns),
        best_pdp=_profile(best, shape, origin, lead_ns),
    )


def with_boresight(channel: Channel, paths: Sequence[FoundPath], response: Response) -> Channel:
    """For a line-of-sight site: the pointing nearest the direct one of `paths`, if in its beams."""
    if not (channel.directional and paths):
        return channel
    least_db = min(path.loss_db for path in paths)
    close = [path for path in paths if path.loss_db <= least_db + DIRECT_WITHIN_DB]
    direct = close[0] if channel.delay else min(close, key=lambda path: path.loss_db)
    tx, rx = Aim(direct.aod_az_deg, direct.aod_el_deg), Aim(direct.aoa_az_deg, direct.aoa_el_deg)

    def beams_off(each: Directional) -> float:
        return math.hypot(
            each.pointing.tx.separation_deg(tx) / response.tx.width_deg,
            each.pointing.rx.separation_deg(rx) / response.rx.width_deg,
        )

    nearest = min(channel.directional, key=beams_off)
    return replace(channel, boresight=nearest) if beams_off(nearest) <= 1 else channel


def with_cross_polarization(co: Channel, cross: Channel, response: Response) -> Channel:
    """The ratio for the whole channel, and for each path that both polarizations show."""
    if co.omni_path_loss_db is None:
        return co
    cross_db = cross.max_path_loss_db if cross.outage else cross.omni_path_loss_db

    def with_ratio(path: FoundPath) -> FoundPath:
        for other in sorted(cross.paths, key=lambda other: abs(other.delay_ns - path.delay_ns)):
            aod_deg, aoa_deg = (
                separation_deg(*(getattr(each, name) for each in (path, other) for name in names))
                for names in (ANGLES[:2], ANGLES[2:])
            )
            if (
                abs(other.delay_ns - path.delay_ns) <= response.shape.resolution_ns
                and aod_deg <= response.tx.width_deg
                and aoa_deg <= response.rx.width_deg
            ):
                return replace(path, xpr_db=other.loss_db - path.loss_db)
        return path

    return replace(
        co,
        xpr_db=None if cross_db is None else cross_db - co.omni_path_loss_db,
        xpr_is_lower_bound=cross.outage,
        paths=tuple(map(with_ratio, co.paths)),
    )


def _found(path: PathFit, delay_ns: float, uncertainty: Uncertainty) -> FoundPath:
    loss_db = float(-to_db(path.gain))
    aod_az, aod_el, aoa_az, aoa_el = path.angles.tolist()
    unknown = tuple(name for name, lost in zip(ANGLES, path.undetermined, strict=True) if lost)
    interval, _ = uncertainty.of_paths(loss_db, [path])
    return FoundPath(float(delay_ns), loss_db, aod_az, aod_el, aoa_az, aoa_el, unknown, interval)


def _directional(looks: Looks, uncertainty: Uncertainty) -> tuple[list[Directional], Floats]:
    """Each distinct pointing with signal, and the noise of its loss. Repeats are averaged."""
    period_ns = looks.shape.period_ns
    repeats = defaultdict(list)
    for number in np.flatnonzero(looks.gain * looks.share).tolist():
        repeats[distinct(looks.looks[number].record.pointing)].append(number)
    found, errors_db = [], []
    for numbers in repeats.values():
        gain = sum(looks.gain[number] * looks.share[number] for number in numbers)
        number = max(numbers, key=looks.gain.__getitem__)
        peaks = looks.peaks_of(number)
        delay_ns, spread_ns = looks.peak_delay_ns[peaks], 0.0
        if len(delay_ns) > 1:
            excess_ns = (delay_ns - after_widest_gap(delay_ns, period_ns)) % period_ns
            spread_ns = rms_delay_spread_ns(excess_ns, looks.peak_gain[peaks])
        snr = gain / max(looks.noise[number], 1e-12 * gain)
        error_db = noise_error_db(snr, int(looks.averages[number]) * len(numbers))
        loss_db, pointing = -10 * math.log10(gain), looks.looks[number].record.pointing
        interval = uncertainty.interval(loss_db, error_db)
        found.append(Directional(pointing, loss_db, spread_ns, len(delay_ns), interval))
        errors_db.append(error_db)
    return found, np.array(errors_db)


def _profile(power: Floats, shape: PdpShape, origin: Origin, lead_ns: float) -> Profile | None:
    start = round((origin.first_ns - lead_ns) / shape.step_ns)
    first_ns = origin.value_ns + start * shape.step_ns - origin.first_ns
    return profile_of(np.roll(power, -start), shape.step_ns, first_ns)
