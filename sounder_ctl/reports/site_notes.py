"""What a site's analysis says in words: its methods, and every reason to doubt it."""

from collections import Counter

from sounder_ctl.analysis.channel import Sounding
from sounder_ctl.analysis.circle import wrapped
from sounder_ctl.analysis.looks import MAX_PEAKS_PER_LOOK
from sounder_ctl.analysis.paths import MAX_PATHS
from sounder_ctl.analysis.results import Channel
from sounder_ctl.analysis.site_settings import AnalysisSettings
from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.detection import Threshold
from sounder_ctl.schema.calibration import Calibration, binding_of
from sounder_ctl.schema.pdp import to_db
from sounder_ctl.schema.record import Flag, Record
from sounder_ctl.schema.rig import Rig
from sounder_ctl.storage.run import Run

SHORTFALL_DB = 1.0
"""The paths together may fall this far short of the best pointing, through noise and fading."""

_ODD_WIDTH = 0.08
_LIKE_A_SIDELOBE = 0.2
_HARMLESS = {Flag.SLIDE_FACTOR, Flag.MOUNT_MOVED}
_AXES = {
    "aod_az_deg": "TX azimuth",
    "aod_el_deg": "TX elevation",
    "aoa_az_deg": "RX azimuth",
    "aoa_el_deg": "RX elevation",
}


def is_suspect(run: Run, record: Record) -> bool:
    """Whether a flag says that its power may be wrong."""
    return not _HARMLESS.issuperset(run.flags(record))


def is_complete(run: Run, sounding: Sounding) -> bool:
    lacking = any((run.unmeasured, run.damage, sounding.looks.suspect.any(), len(sounding.leakage)))
    return run.finished and not lacking and sounding.shortfall_db <= SHORTFALL_DB


def about_calibration(run: Run, other: Calibration | None) -> list[str]:
    """Refuses another calibration that belongs to another rig."""
    header = run.header
    if other is None:
        return (
            []
            if header.calibration
            else [
                "The run has no calibration, so every loss is off by the unknown system gain. "
                "Delays, angles and ratios hold. Give one with --calibration."
            ]
        )
    if other.simulated and not run.simulated:
        raise InputError(f"{run.folder} is a real measurement, and the calibration is simulated.")
    serials = {name: identity.get("serial", "") for name, identity in header.identities.items()}
    same = header.calibration is not None and other.binding == header.calibration.binding
    if same or not (differences := other.differences(binding_of(header.rig, serials))):
        return []
    text = f"The calibration is of another rig: in this run {'; '.join(differences[:3])}."
    if header.imported_from is None:
        raise InputError(f"{run.folder}: {text} Give one made with the same rig and settings.")
    return [text]


def about_run(run: Run) -> list[str]:
    notes = list(run.damage)
    if run.damage:
        notes.append(
            "The run is damaged, so paths may be missing and losses too high. `sounder verify` "
            "says more, and `sounder resume` measures again what is lost."
        )
    if not run.finished:
        notes.append("The run is unfinished, so paths may be missing. Finish it: sounder resume")
    if count := len(run.unmeasured):
        notes.append(
            f"{count} pointings were out of the gimbals' reach, so the omnidirectional loss may "
            "be too high."
        )
    notes += [str(mark.get("text")) for mark in run.entries("mark") if mark.get("passed") is False]
    return notes


def about_channel(run: Run, channel: Channel, sounding: Sounding) -> list[str]:
    looks, notes = sounding.looks, []
    flags = Counter(flag for look in looks.looks if look.suspect for flag in run.flags(look.record))
    if flags:
        counts = ", ".join(f"{count} {flag}" for flag, count in flags.most_common())
        notes.append(f"Some pointings stand with a flag, and may be wrong: {counts}.")
    if not sounding.tracked and len(looks.looks) > 1:
        notes.append(
            "No reference visits time some profiles, so they are aligned where their beams "
            "overlap. Delays between different directions may be wrong."
        )
    if sounding.shortfall_db > SHORTFALL_DB:
        notes.append(
            f"The best pointing holds {sounding.shortfall_db:.1f} dB more than all fitted paths, "
            "so the omnidirectional loss is too high. Paths may be too close to separate, or the "
            "clocks slipped. Compare the beam sum."
        )
    notes += _about_beams(sounding) + _about_one_delay(sounding)
    if len(leakage := sounding.leakage):
        loss_db = -to_db(leakage.mean())
        notes.append(
            f"{len(leakage)} paths of about {loss_db:.0f} dB share one delay. They are probably "
            f"one path of roughly {loss_db + run.header.rig.rx.horn.floor_db:.0f} dB from outside "
            "the swept elevations, seen through the horn's floor. If so they are not real, and "
            "the omnidirectional loss is too high: sweep more elevations."
        )
    timed_ns = looks.timing_error_ns[looks.gain > 0].max(initial=0.0)
    if timed_ns > looks.shape.resolution_ns / 4:
        notes.append(
            "Some profiles lie far from any reference visit, so their delays may be off by "
            f"{2 * timed_ns:.1f} ns or more."
        )
    if looks.already_cut.any():
        notes.append("Profiles were thresholded before storage; nothing weaker can be recovered.")
    if looks.shape.samples == 1:
        notes.append("One frequency shows no delay, and paths in one beam add as one.")
    if len(sounding.paths) >= MAX_PATHS or looks.crowded:
        notes.append(
            f"Only the strongest {MAX_PATHS} paths, and {MAX_PEAKS_PER_LOOK} peaks of a profile, "
            "are kept. Raise the threshold."
        )
    if coarse := sum(
        bool(looks.coarse[path.seed_look]) and path.pointing_db > 1 for path in sounding.paths
    ):
        notes.append(f"{coarse} paths were seen only in screening, so their losses are rough.")
    strongest = min(channel.paths, key=lambda path: path.loss_db, default=None)
    if strongest is not None and strongest.undetermined:
        axes = " and ".join(_AXES[name] for name in strongest.undetermined)
        notes.append(
            f"The sweep does not determine the strongest path's {axes}. If it lies further off "
            "the beam than assumed, its loss is lower than shown."
        )
    return notes


def _about_beams(sounding: Sounding) -> list[str]:
    notes = []
    for name, (beam, end) in zip(("TX", "RX"), sounding.response.ends, strict=True):
        for path in sounding.paths[:1]:
            stretch = path.stretch[end][~path.undetermined[end]]
            if len(stretch) and abs(stretch.mean() - 1) > _ODD_WIDTH:
                notes.append(
                    f"The strongest path shows the {name} beam "
                    f"{stretch.mean() * beam.width_deg:.1f}° wide, not {beam.width_deg:.1f}°. "
                    "Either it is several paths, or the horn differs: run antenna-pattern."
                )
    return notes


def _about_one_delay(sounding: Sounding) -> list[str]:
    """Real paths seldom arrive together; one path's unexplained sidelobes always do."""
    shape = sounding.looks.shape
    if shape.samples == 1 or not sounding.paths:
        return []
    lag_ns = wrapped(sounding.delay_ns - sounding.delay_ns[0], shape.period_ns)
    weak = sounding.gain < sounding.gain[0] * _LIKE_A_SIDELOBE
    count = int((weak & (abs(lag_ns) < shape.resolution_ns / 8)).sum())
    if count < 2:
        return []
    return [
        f"{count} weak paths share the strongest one's delay. They may be sidelobes: of a much "
        "stronger path outside the swept elevations, or of a horn that differs from its pattern."
    ]


def threshold_text(threshold: Threshold) -> str:
    text = "floor-5db: 5 dB above the mean noise, as published"
    if threshold.rule == "false-alarm":
        text = (
            f"false-alarm: noise crosses it in {threshold.false_alarm_rate:g} of profiles, and it "
            f"lies {threshold.sidelobe_margin_db:g} dB above the sounder's own sidelobes"
        )
        if threshold.noise_margin_db:
            text += f"; raised {threshold.noise_margin_db:g} dB"
    if threshold.within_db is not None:
        text += f"; within {threshold.within_db:g} dB of the strongest"
    return text


def calibration_text(calibration: Calibration | None) -> str:
    if calibration is None:
        return "none: the system gain counts as 0 dB"
    return (
        f"system gain {calibration.system_gain_db:.2f} ± {calibration.uncertainty_db:.2f} dB, "
        f"of {calibration.utc:%Y-%m-%d %H:%M %Z}{', simulated' if calibration.simulated else ''}"
    )


def paths_text(rig: Rig) -> str:
    tx, rx = (
        "measured" if horn.pattern else f"modelled, {horn.beamwidth_deg:g}°"
        for horn in (rig.tx.horn, rig.rx.horn)
    )
    return f"horn patterns (TX {tx}; RX {rx}) fitted at each delay; the omni loss is their sum"


def statistics_text(settings: AnalysisSettings, void_ns: float) -> str:
    return (
        f"over discrete paths; time clusters {void_ns:g} ns apart; lobes and spatial clusters "
        f"within {settings.lobes_within_db:g} dB; angular spreads within "
        f"{settings.spreads_within_db:g} dB"
    )
