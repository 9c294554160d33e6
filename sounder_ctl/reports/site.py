"""From a run folder to its site's analysis."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from sounder_ctl.analysis.alignment import shifts_by_overlap_ns
from sounder_ctl.analysis.channel import (
    Origin,
    Sounding,
    distinct,
    with_boresight,
    with_cross_polarization,
    with_statistics,
)
from sounder_ctl.analysis.circle import after_widest_gap
from sounder_ctl.analysis.looks import Look, Looks
from sounder_ctl.analysis.paths import find_paths
from sounder_ctl.analysis.response import Response
from sounder_ctl.analysis.results import Channel, DelayAxis, Method, SiteAnalysis
from sounder_ctl.analysis.site_settings import INDOOR_VOID_NS, OUTDOOR_VOID_NS, AnalysisSettings
from sounder_ctl.analysis.timing import DriftTrack, direct_delay_ns, real_peaks, target_of
from sounder_ctl.analysis.uncertainty import Uncertainty, gain_drift_db, noise_error_db
from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.correlator.detection import Threshold, detect
from sounder_ctl.propagation.free_space import flight_time_ns
from sounder_ctl.reports import site_cache, site_notes
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Detection, Pdp, from_db, to_db
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.storage.run import Run
from sounder_ctl.storage.verification import set_aside_damaged

_CROSSED = {"V-V": "V-H", "H-H": "H-V"}

Placing = tuple[str, float | None]
"""A site's name and distance."""


def analyze(
    folder: Path | str,
    threshold: Threshold | None = None,
    calibration: Calibration | None = None,
    *,
    settings: AnalysisSettings | None = None,
    cache: bool = True,
    skip_damaged: bool = True,
) -> SiteAnalysis:
    """Analyse one run, under its own calibration unless another is given.

    The result is cached until the run, the arguments or the software change. A record with
    damaged samples is left out with a warning; without `skip_damaged`, it raises StorageError.
    """
    folder = Path(folder)
    threshold, settings = threshold or Threshold(), settings or AnalysisSettings()
    key = site_cache.key_of(folder, threshold, calibration, settings)
    if cache and (result := site_cache.load(key)) is not None:
        return result
    run = Run.open(folder)
    try:
        result = _Analysis(run, threshold, calibration, settings).result()
    except StorageError:
        if not (skip_damaged and set_aside_damaged(run) and run.accepted()):
            raise
        result = _Analysis(run, threshold, calibration, settings).result()
    # A sample file that is restored with its old date would leave the key as it is.
    if cache and not run.damage:
        site_cache.store(key, result)
    return result


class _Analysis:
    def __init__(
        self,
        run: Run,
        threshold: Threshold,
        calibration: Calibration | None,
        settings: AnalysisSettings,
    ) -> None:
        self.run, self.threshold, self.settings = run, threshold, settings
        self.rig, self.site = run.header.rig, run.header.site
        self.placings = _by_placing(run)
        # The engine has applied the default threshold already, which is most of the work.
        self.detected_alike = (
            threshold == Threshold()
            and run.header.software == version("sounder-ctl")
            and run.header.imported_from is None
        )
        self.warnings = site_notes.about_calibration(run, calibration) + site_notes.about_run(run)
        self.calibration = calibration or run.header.calibration
        self.track = DriftTrack(run.accepted(*Role), run.setups)
        if self.track.strays:
            self.warnings.append(
                f"{self.track.strays} timing visits fit no drift and are left out. "
                "Delays measured near them may be wrong."
            )
        self.uncertainty = self._uncertainty()
        indoors = any(
            word in f"{run.header.procedure} {self.site.environment}".lower()
            for word in ("indoor", "office")
        )
        self.void_ns = settings.void_interval_ns or (INDOOR_VOID_NS if indoors else OUTDOOR_VOID_NS)

    def result(self) -> SiteAnalysis:
        channels = [channel for placing in self.placings for channel in self._channels(placing)]
        header = self.run.header
        method = Method(
            threshold=site_notes.threshold_text(self.threshold),
            calibration=site_notes.calibration_text(self.calibration),
            paths=site_notes.paths_text(self.rig),
            statistics=site_notes.statistics_text(self.settings, self.void_ns),
            software=version("sounder-ctl"),
        )
        return SiteAnalysis(
            site=self.site,
            procedure=header.procedure,
            frequency_hz=self.rig.radio.frequency_hz,
            simulated=self.run.simulated,
            calibrated=self.calibration is not None,
            finished=self.run.finished,
            method=method,
            channels=tuple(channels),
            warnings=tuple(dict.fromkeys(self.warnings)),
        )

    def _channels(self, placing: Placing) -> list[Channel]:
        """Its polarizations share one origin of delay, if visits tie them together."""
        by_polarization = self.placings[placing]
        anchors = {name: self._anchor(records) for name, records in by_polarization.items()}
        soundings = {name: self._sounding(by_polarization[name], anchors[name]) for name in anchors}
        site = self.run.setups[next(iter(anchors.values())).setup].located(self.site)
        distance_m, clear = placing[1] or site.separation_m, bool(site.line_of_sight)
        channels: dict[str, Channel] = {}
        for name, sounding in soundings.items():
            group = self.track.group(anchors[name])
            tied = [
                soundings[other]
                for other, anchor in anchors.items()
                if other == name or (group is not None and self.track.group(anchor) == group)
            ]
            origin, axis = self._origin(tied, anchors[name], distance_m, clear)
            stored = (self.run.records[record.id] for record in by_polarization[name])
            own = [record for record in stored if record.role is Role.PROCEDURE]
            channel = Channel(
                site=placing[0] or self.site.name,
                distance_m=distance_m,
                line_of_sight=site.line_of_sight,
                polarization=name,
                pointings=len(own),
                distinct_pointings=len({distinct(record.pointing) for record in own}),
                unmeasured_pointings=len(self.run.unmeasured),
                max_path_loss_db=sounding.max_path_loss_db,
                delay_axis=axis,
                complete=site_notes.is_complete(self.run, sounding),
            )
            if sounding.paths:
                channel = with_statistics(
                    channel, sounding, origin, self.uncertainty, self.settings, self.void_ns
                )
                if clear:
                    first = next(iter(channels.values()), channel)
                    channel = with_boresight(channel, first.paths, sounding.response)
            notes = site_notes.about_channel(self.run, channel, sounding)
            label = f"{placing[0]} {name}: " if len(self.placings) > 1 else f"{name}: "
            several = len(self.placings) > 1 or len(soundings) > 1
            self.warnings += [label + note if several else note for note in notes]
            channels[name] = channel
        for co, cross in _CROSSED.items():
            if co in channels and cross in channels:
                response = soundings[co].response
                channels[co] = with_cross_polarization(channels[co], channels[cross], response)
        return list(channels.values())

    def _anchor(self, records: Sequence[Record]) -> Record:
        """The strongest record, whose group of epochs sets the channel's axis."""

        def rank(record: Record) -> tuple[bool, float]:
            level_db = max((peak.power_db for peak in record.detection.peaks), default=-math.inf)
            return self.track.group(record) is not None, level_db + record.attenuation_db

        return max(records, key=rank)

    def _sounding(self, records: Sequence[Record], anchor: Record) -> Sounding:
        """On the visits' axis, unless the clocks slipped and the beams' overlap does better."""
        sounding = self._fitted(records, anchor, trust_visits=True)
        doubtful = self.track.strays or sounding.shortfall_db > site_notes.SHORTFALL_DB
        if doubtful and sounding.paths:
            other = self._fitted(records, anchor, trust_visits=False)
            gains_db = sounding.shortfall_db - other.shortfall_db
            if len(other.paths) < len(sounding.paths) or gains_db > site_notes.SHORTFALL_DB:
                return other
        return sounding

    def _fitted(self, records: Sequence[Record], anchor: Record, trust_visits: bool) -> Sounding:
        records, shares = self._counted_once(records)
        response = Response(self.rig, anchor.shape, self.settings.pattern_margin_db)
        polarization = self.run.setups[anchor.setup].polarization
        offset_db = np.array([self.run.offset_db(record, self.calibration) for record in records])
        group = self.track.group(anchor)
        known = np.array([group is not None and self.track.group(r) == group for r in records])
        shifts_ns = self.track.shifts_ns(records) * known
        errors_ns = self.track.errors_ns(records, anchor) * known
        if self.rig.radio.mode == "sweep" and group is None:
            known[:] = True  # Both ends of a network analyser run from one clock.
        known &= trust_visits
        tracked = all(
            timed or not r.detection.peaks for timed, r in zip(known, records, strict=True)
        )
        if not tracked:
            shifts_ns = shifts_by_overlap_ns(records, offset_db, shifts_ns, known, response)
        scales = from_db(offset_db - self.rig.path_loss_db(0.0, polarization))
        errors_ns = np.minimum(errors_ns, anchor.shape.resolution_ns / 3)
        columns = zip(records, scales, shifts_ns, errors_ns, shares, strict=True)
        looks = Looks(
            [Look(*row, suspect=site_notes.is_suspect(self.run, row[0])) for row in columns],
            self.run.pdp,
            self._detect,
            self.threshold.false_alarm_rate,
        )
        response.shape = looks.shape
        paths = find_paths(looks, response, self.threshold.within_db)
        return Sounding(looks, response, paths, tracked)

    def _counted_once(self, records: Sequence[Record]) -> tuple[list[Record], list[float]]:
        """Repeats share one pointing's weight, and a flagged one yields to a clean one."""
        own = [record for record in records if record.role is Role.PROCEDURE]
        keys = {record.id: distinct(record.pointing) for record in own}
        suspect = partial(site_notes.is_suspect, self.run)
        clean = {keys[record.id] for record in own if not suspect(record)}
        own = [record for record in own if not (suspect(record) and keys[record.id] in clean)]
        repeats = Counter(keys[record.id] for record in own)
        screening = [record for record in records if record.role is Role.SCREEN]
        return own + screening, [1 / repeats[keys[r.id]] for r in own] + [0.0] * len(screening)

    def _detect(self, record: Record, pdp: Pdp) -> Detection:
        if self.detected_alike:
            return record.detection
        radio = self.rig.radio
        code_ns = 1e9 * radio.code_length / radio.chip_rate_hz
        whole = radio.mode != "sweep" and math.isclose(pdp.shape.period_ns, code_ns, rel_tol=1e-3)
        spurs = radio.response.spurs if radio.response else ()
        return detect(pdp, self.threshold, code=radio.code if whole else None, spurs=spurs)

    def _origin(
        self, soundings: Sequence[Sounding], anchor: Record, distance_m: float | None, clear: bool
    ) -> tuple[Origin, DelayAxis]:
        soundings = [sounding for sounding in soundings if sounding.paths]
        drift = self.track.drift_ns_per_h
        if not soundings or anchor.shape.samples == 1:
            return Origin(0.0, 0.0), DelayAxis(False, "no delay was measured", None, drift)
        shape = soundings[0].looks.shape
        delay_ns = np.concatenate([sounding.delay_ns for sounding in soundings])
        first_ns = after_widest_gap(delay_ns, shape.period_ns)
        distance_error_ns = flight_time_ns(self.settings.distance_error_m)
        if clear and distance_m is not None:
            main = soundings[0]
            direct_ns = direct_delay_ns(main.delay_ns, to_db(main.gain), shape.period_ns)
            flight_ns = flight_time_ns(distance_m)
            early_ns = (direct_ns - first_ns) % shape.period_ns
            origin = Origin(first_ns, flight_ns - early_ns)
            if early_ns > flight_ns:  # It would precede the transmission, so it has wrapped.
                origin = Origin(direct_ns, flight_ns)
            elif early_ns > shape.resolution_ns:
                self.warnings.append(
                    f"A weak path comes {early_ns:.1f} ns before the one taken as direct. If it is "
                    "the direct path, obstructed, absolute delays are that much too short."
                )
            basis = f"the line-of-sight path, {distance_m:g} m long"
            return origin, DelayAxis(True, basis, distance_error_ns, drift)
        if (zero := self.track.zero(anchor)) is not None:
            earliest_ns = max(flight_time_ns(distance_m or 0.0) - shape.period_ns / 4, 0)
            value_ns = earliest_ns + (first_ns - zero[0] - earliest_ns) % shape.period_ns
            error_ns = math.hypot(zero[1], distance_error_ns)
            basis = "timing checks on a clear path"
            return Origin(first_ns, value_ns), DelayAxis(True, basis, error_ns, drift)
        return Origin(first_ns, 0.0), DelayAxis(False, "the first path is at 0", None, drift)

    def _uncertainty(self) -> Uncertainty:
        visits = []
        for record in self.run.accepted(Role.REFERENCE):
            if (peaks := real_peaks(record)) and not site_notes.is_suspect(self.run, record):
                level_db = peaks[0].power_db
                snr = float(from_db(level_db - record.detection.noise_floor_db))
                noise_db = noise_error_db(snr, record.shape.averages)
                level_db += record.attenuation_db
                visits.append((target_of(record, self.run.setups), level_db, noise_db))
        changes_db = [abs(mark.get("gain_change_db") or 0.0) for mark in self.run.entries("mark")]
        calibration_db = None
        if self.calibration is not None:
            calibration_db = math.hypot(
                self.calibration.uncertainty_db, self.settings.bench_error_db
            )
        drift_db = gain_drift_db(visits, max(changes_db, default=0.0))
        return Uncertainty(calibration_db, drift_db, self.settings.aim_error_beams)


def _by_placing(run: Run) -> dict[Placing, dict[str, list[Record]]]:
    """The sweep's records for each placing and polarization; the site's own polarization first."""
    found: dict[Placing, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    own, screening = run.accepted(), run.accepted(Role.SCREEN)
    if not own and run.finished:
        # Screening that found nothing to refine is the whole measurement.
        own, screening = [replace(record, role=Role.PROCEDURE) for record in screening], []
    for record in own + screening:
        setup = run.setups[record.setup]
        placing = setup.site, setup.distance_m
        measured = record.role is Role.PROCEDURE or setup.polarization in found.get(placing, ())
        if setup.place == "site" and record.transmitting and measured:
            found[placing][setup.polarization].append(record)
    if not found:
        raise InputError(
            f"{run.folder}: this {run.header.procedure} run holds no pointings measured at a site. "
            + ("Give the folder of a sweep." if run.finished else "Finish it: sounder resume")
        )
    usual = run.header.site.polarization
    return {
        placing: dict(sorted(channels.items(), key=lambda item: item[0] != usual))
        for placing, channels in found.items()
    }
