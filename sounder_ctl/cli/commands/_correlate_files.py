"""The files of `sounder correlate`: opening them for each mode, and saving the result."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError, naming
from sounder_ctl.captures.formats import open_recording
from sounder_ctl.captures.recording import Recording
from sounder_ctl.captures.selection import Selection, select
from sounder_ctl.captures.touchstone import is_touchstone, read_touchstone
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.job import (
    Correlated,
    Correlation,
    correlate_sliding,
    correlate_wideband,
)
from sounder_ctl.correlator.samples import MAX_PERIOD_SAMPLES
from sounder_ctl.correlator.sweep import pulse_pdp, sweep_pdp
from sounder_ctl.schema.pdp import to_db


@dataclass(frozen=True)
class Inputs:
    file: Path
    q_file: Path | None
    reference: Path | None
    sample_type: str | None
    channels: list[str]
    sample_rate_hz: float | None
    start: int
    count: int | None
    conjugate: bool
    frequency_step_hz: float | None
    window: str


def correlate_files(inputs: Inputs, mode: str, settings: Correlation) -> Correlated:
    # NaN in a capture is refused once, by name, and not warned about at every step.
    with np.errstate(all="ignore"):
        if mode == "sweep":
            return _sweep(inputs, settings)
        recording = open_recording(inputs.file, inputs.sample_type)
        capture = _select(recording, inputs)
        reference, waveform = (
            _reference(inputs.reference, capture) if inputs.reference else (None, None)
        )
        with naming(inputs.file):
            result = _in_time(capture, waveform, mode, settings, inputs.window)
    warnings = [*recording.warnings, *result.pdp.warnings]
    if mode == "pulse" and reference and None not in (capture.i.start_s, reference.i.start_s):
        late_s = (capture.i.start_s or 0) - (reference.i.start_s or 0)
        if abs(late_s) * capture.sample_rate_hz > 0.1:
            warnings.append(
                f"Its time axis starts {late_s * 1e9:.6g} ns after the reference's. Delays count "
                "from each file's first sample, so add that to them."
            )
    if capture.looks_clipped():
        warnings.append("Samples reach full scale. Clipping lowers paths and makes false ones.")
    if not result.pdp.power.any():
        warnings.append("The capture is flat: it holds neither signal nor noise.")
    return replace(result, pdp=replace(result.pdp, warnings=tuple(warnings)))


def save(result: Correlated, out: Path, title: str) -> None:
    """A figure, if `out` is named like one; otherwise a folder with the figure and two tables."""
    from sounder_ctl.base.tables import write_csv
    from sounder_ctl.plots.pdp import pdp_figure
    from sounder_ctl.plots.style import save_figure

    figure = pdp_figure(result.pdp, result.detection, title)
    if out.suffix.lower() in (".png", ".pdf", ".svg"):
        save_figure(figure, out)
        return
    save_figure(figure, out / "pdp.png")
    profile = zip(result.pdp.delay_ns, to_db(result.pdp.power), strict=True)
    write_csv(
        out / "pdp.csv",
        ["delay_ns", "power_db"],
        ((float(f"{delay:.10g}"), round(float(level), 4)) for delay, level in profile),
    )
    peaks = [(peak.delay_ns, peak.power_db, peak.ghost) for peak in result.detection.peaks]
    write_csv(out / "paths.csv", ["delay_ns", "power_db", "ghost"], peaks)


def _in_time(
    capture: Selection, waveform: NDArray[Any] | None, mode: str, settings: Correlation, window: str
) -> Correlated:
    if mode == "wideband":
        return correlate_wideband(capture, settings, waveform, is_real=capture.q is None)
    if mode == "pulse":
        if waveform is None:
            raise InputError("A pulse needs --reference, the same pulse through a known path.")
        pdp = pulse_pdp(_whole(capture), waveform, capture.sample_rate_hz, window=window)
        return Correlated(pdp, detect(pdp, settings.threshold))
    if capture.q is None:
        raise InputError(
            "Sliding mode needs I and Q, and this is one channel. Give the other with --q-file, "
            "or choose another --mode."
        )
    return correlate_sliding(capture, settings)


def _sweep(inputs: Inputs, settings: Correlation) -> Correlated:
    if is_touchstone(inputs.file):
        sweep = read_touchstone(inputs.file)
        frequency_hz, s21 = sweep.frequency_hz, sweep.parameter(",".join(inputs.channels))
    elif inputs.frequency_step_hz is None:
        raise InputError(f"{inputs.file}: a sweep that is not Touchstone needs --frequency-step.")
    else:
        recording = open_recording(inputs.file, inputs.sample_type)
        response = _select(recording, replace(inputs, sample_rate_hz=1.0))
        if response.q is None:
            raise InputError(f"{inputs.file}: a sweep needs real and imaginary parts.")
        frequency_hz = np.arange(min(response.samples, MAX_PERIOD_SAMPLES), dtype=np.float64)
        frequency_hz *= inputs.frequency_step_hz
        with naming(inputs.file):
            s21 = _whole(response)
    with naming(inputs.file):
        pdp = sweep_pdp(frequency_hz, s21, window=inputs.window)
    return Correlated(pdp, detect(pdp, settings.threshold))


def _select(recording: Recording, inputs: Inputs) -> Selection:
    return select(
        recording,
        q_recording=open_recording(inputs.q_file, inputs.sample_type) if inputs.q_file else None,
        channels=inputs.channels,
        sample_rate_hz=inputs.sample_rate_hz,
        start=inputs.start,
        count=inputs.count,
        conjugate=inputs.conjugate,
    )


def _reference(path: Path, capture: Selection) -> tuple[Selection, NDArray[Any]]:
    recording = open_recording(path)
    rate_hz = None if recording.traces[0].sample_rate_hz else capture.sample_rate_hz
    reference = select(recording, sample_rate_hz=rate_hz)
    if not math.isclose(reference.sample_rate_hz, capture.sample_rate_hz, rel_tol=1e-6):
        raise InputError(
            f"{path}: sampled at {reference.sample_rate_hz:g} Hz, and the capture at "
            f"{capture.sample_rate_hz:g} Hz. Resample the reference to the capture's rate."
        )
    with naming(path):
        waveform = _whole(reference)
        if not waveform.any():
            raise InputError("It is all zeros. Give one period of the waveform that was sent.")
    return reference, waveform


def _whole(selection: Selection) -> NDArray[Any]:
    if selection.samples > MAX_PERIOD_SAMPLES:
        raise InputError(
            f"{selection.samples:,} samples is over the limit of {MAX_PERIOD_SAMPLES:,}."
        )
    volts = selection.volts()
    if not np.abs(volts).max() < 1e15:
        raise InputError("It holds NaN, infinite or huge samples. Check its format.")
    return volts
