"""Is this rig fit to measure? Every problem is listed at once, with its remedy."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sounder_ctl.base.errors import RigError
from sounder_ctl.correlator.sliding import measure_slide_factor
from sounder_ctl.engine.live import Look
from sounder_ctl.instruments.connection import Connection, wait_for_all
from sounder_ctl.instruments.emission import emission_problems
from sounder_ctl.instruments.positioner import Positioner
from sounder_ctl.schema.angles import Aim
from sounder_ctl.schema.pdp import IqCapture, to_db
from sounder_ctl.schema.rig import MANUAL
from sounder_ctl.station import preflight
from sounder_ctl.station.station import Station
from sounder_ctl.station.warm_up import readiness_doubts

_LOOKS = 3
_USABLE_SNR_DB = 15.0
_IMBALANCE_DB = 1.0
_SKEW_DEG = 7.0
_SLIDE_ERROR = 1e-4
_USUAL_RUN = 720


@dataclass(frozen=True)
class Finding:
    subject: str
    state: Literal["ok", "note", "problem"]
    text: str


def check(
    station: Station,
    *,
    transmit: bool = False,
    tx: Aim | None = None,
    rx: Aim | None = None,
    folder: Path = Path(),
) -> list[Finding]:
    """It moves only to `tx` and `rx`, and tests the signal only if told to `transmit`."""
    instruments, rig = station.instruments, station.rig
    station.lock()
    surveys = {name: c.submit(_survey) for name, c in instruments.connections.items()}
    findings = [Finding("radio", "problem", text) for text in emission_problems(rig)]
    if not (rig.rx.digitizer or rig.rx.analyser):
        findings.append(Finding("radio", "problem", "Add [rx.digitizer] or [rx.analyser]."))
    if not (rig.radio.licensed_bands_hz or rig.simulated):
        findings.append(Finding("radio", "note", "List licensed_bands_hz to have them enforced."))
    for name, connection in instruments.connections.items():
        try:
            problems = instruments.clock.wait(surveys[name])
        except RigError as error:
            findings.append(Finding(name, "problem", str(error)))
            continue
        findings.append(Finding(name, "ok", _identity(connection)))
        findings += [Finding(name, "problem", text) for text in dict.fromkeys(problems)]
    for positioner in instruments.positioners.values():
        if positioner.connection and positioner.connection.up:
            findings.append(_limits(positioner))
    findings += [Finding("radio", "note", text) for text in readiness_doubts(instruments)]
    reachable = all(connection.up for connection in instruments.connections.values())
    try:
        if reachable and not any(table.driver == MANUAL for _, table in rig.devices()):
            station.connect()
        if reachable and (tx or rx):
            station.point(tx, rx)
        if not transmit:
            findings.append(Finding("signal", "note", "Not tested. Aim, and add --transmit."))
        elif not reachable or any(f.state == "problem" and f.subject == "radio" for f in findings):
            findings.append(Finding("signal", "note", "Not tested until the above is put right."))
        else:
            findings += _signal(station)
    except RigError as error:
        findings.append(Finding("signal", "problem", str(error)))
    return [*findings, _disk(station, folder)]


def _survey(instrument: Any) -> list[str]:
    problems = list(instrument.problems())
    if instrument.kind == "clock" and not problems and not instrument.state().locked:
        problems.append("It is not locked. Give it ten minutes of power, and check again.")
    return problems


def _identity(connection: Connection[Any]) -> str:
    identity = connection.identity
    options = f", options {' '.join(identity.options)}" if identity and identity.options else ""
    return f"{identity}{options}{' (simulated)' if connection.slot.table.is_simulated else ''}"


def _limits(positioner: Positioner) -> Finding:
    (left, right), (down, up) = positioner.pan_limits_deg, positioner.tilt_limits_deg
    text = f"Pans {left:.0f}° to {right:.0f}°, tilts {down:.0f}° to {up:.0f}°."
    name, (pan_deg, tilt_deg) = f"{positioner.end}.gimbal", positioner.angles
    if not (left - 1 <= pan_deg <= right + 1 and down - 1 <= tilt_deg <= up + 1):
        where = f"It stands outside them, at {pan_deg:.0f}°, {tilt_deg:.0f}°: check the cables."
        return Finding(name, "problem", f"{text} {where}")
    if right - left < 359:
        return Finding(name, "note", f"{text} A full sweep needs the mount turned once.")
    return Finding(name, "ok", text)


def _signal(station: Station) -> Iterator[Finding]:
    instruments = station.instruments
    station.start_radio()
    clock, receiver = instruments.clock, instruments.receiver
    wait_for_all(clock, instruments.signals.make_safe())
    clock.wait(receiver.capture(station.rig.radio.averages))
    if (noise := clock.wait(receiver.result()).iq) is not None:
        yield iq_balance(noise)
    looks = [station.look() for _ in range(_LOOKS)]
    peaks = [peak for look in looks if (peak := look.detection.strongest)]
    last = looks[-1]
    if len(peaks) < _LOOKS:
        remedy = "Face the horns at each other, and check that both ends have the same code."
        yield Finding("signal", "problem", f"There is only noise. {remedy}")
        return
    snr_db = peaks[-1].power_db - last.detection.noise_floor_db
    level = f"{snr_db:.0f} dB above the floor, at {last.attenuation_db:g} dB of attenuation."
    if last.flag:
        yield Finding("signal", "problem", "It clips at the most attenuation. Add a pad.")
    elif snr_db < _USABLE_SNR_DB:
        yield Finding("signal", "problem", f"Only {level} Aim better, or move closer.")
    elif last.pdp.shape.samples > 1:
        yield Finding("signal", "ok", level)
    shape = last.pdp.shape
    apart_ns = np.array([peak.delay_ns - peaks[0].delay_ns for peak in peaks])
    spread_ns = np.ptp((apart_ns + shape.period_ns / 2) % shape.period_ns - shape.period_ns / 2)
    text = f"{_LOOKS} captures agree in delay within {spread_ns:.2f} ns."
    if spread_ns > shape.resolution_ns / 2:
        remedy = "Trigger once in a dilated period, and lock both ends to their references."
        yield Finding("trigger", "problem", f"Captures differ by {spread_ns:.1f} ns. {remedy}")
    else:
        yield Finding("trigger", "ok", text)
    yield from _slide_factor(station, last)


def _slide_factor(station: Station, look: Look) -> Iterator[Finding]:
    radio = station.rig.radio
    if radio.mode != "sliding" or look.iq is None:
        return
    factor = measure_slide_factor(
        look.iq,
        chip_rate_hz=radio.chip_rate_hz,
        slide_factor=radio.slide_factor,
        code_length=radio.code_length,
    )
    if factor is None:
        yield Finding("slide factor", "note", "It cannot be measured from a single record.")
    elif abs(factor / radio.slide_factor - 1) > _SLIDE_ERROR:
        text = f"It is {factor:.1f}, not {radio.slide_factor:g}. Check both chip rates."
        yield Finding("slide factor", "problem", text)
    else:
        yield Finding("slide factor", "ok", f"{factor:.1f}, measured from the signal.")


def iq_balance(noise: IqCapture) -> Finding:
    """Noise has no phase of its own, so it should fill I and Q alike."""
    (i_power, shared), (_, q_power) = np.cov(noise.i.volts(), noise.q.volts())
    if min(i_power, q_power) == 0:
        remedy = "Check both cables, and lower full_scale_v until the noise shows."
        return Finding("I/Q balance", "problem", f"A channel is flat. {remedy}")
    gain_db = float(to_db(i_power / q_power))
    skew_deg = float(np.degrees(np.arcsin(np.clip(shared / np.sqrt(i_power * q_power), -1, 1))))
    text = f"I is {gain_db:+.2f} dB against Q, and {skew_deg:+.1f}° from square."
    if abs(gain_db) > _IMBALANCE_DB or abs(skew_deg) > _SKEW_DEG:
        remedy = "Power will depend on phase. Check both cables, terminations and ranges."
        return Finding("I/Q balance", "problem", f"{text} {remedy}")
    return Finding("I/Q balance", "ok", text)


def _disk(station: Station, folder: Path) -> Finding:
    free = shutil.disk_usage(preflight.nearest_folder(folder)).free
    needed = preflight.bytes_needed(_USUAL_RUN, station.rig.radio, keep_iq=False)
    text = f"{free / 1e9:.1f} GB free; {_USUAL_RUN} pointings take {needed / 1e9:.2f} GB."
    if preflight.is_on_a_share(folder):
        return Finding("disk", "problem", f"{text} It is a network share: use a local disk.")
    if free < needed:
        return Finding("disk", "problem", f"{text} Make room.")
    return Finding("disk", "ok", text)
