"""From a capture to its profile and paths, as `sounder correlate` does it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.carrier import find_offset_hz
from sounder_ctl.correlator.codes import Taps, m_sequence, reversed_code
from sounder_ctl.correlator.detection import Threshold, detect, rms_delay_spread_ns
from sounder_ctl.correlator.sliding import sliding_pdp
from sounder_ctl.correlator.wideband import Reference, reference_pdp
from sounder_ctl.schema.pdp import Detection, IqSource, Pdp
from sounder_ctl.schema.settings import Settings

DEFAULT_CODE = (11, 9)


class Correlation(Settings):
    """What was transmitted, and how to process it."""

    chip_rate_hz: float = Field(500e6, ge=1e-3, le=1e15)
    slide_factor: float = Field(8000, gt=1, le=1e12)
    code: Taps | None = None
    """11,9 unless given. Beside a reference waveform it serves only to flag ghosts."""
    measure_period: bool = True
    coherent: bool = False
    if_hz: float = 0.0
    max_offset_hz: float = Field(0.0, ge=0)
    threshold: Threshold = Threshold()


@dataclass(frozen=True)
class Correlated:
    pdp: Pdp
    detection: Detection
    slide_factor: float | None = None
    offset_hz: float | None = None

    def summary(self) -> dict[str, Any]:
        shape, peaks = self.pdp.shape, self.detection.peaks
        paths, ghosts = (
            [{"delay_ns": p.delay_ns, "power_db": p.power_db} for p in peaks if p.ghost == ghost]
            for ghost in (False, True)
        )
        return {
            "paths": paths,
            "ghosts": ghosts,
            "noise_floor_db": self.detection.noise_floor_db,
            "threshold_db": self.detection.threshold_db,
            "total_power_db": self.detection.total_db,
            "rms_delay_spread_ns": rms_delay_spread_ns(self.detection, shape.period_ns),
            "averages": shape.averages,
            "period_ns": shape.period_ns,
            "resolution_ns": shape.resolution_ns,
            "slide_factor": self.slide_factor,
            "offset_hz": self.offset_hz,
        }


def correlate_sliding(capture: IqSource, settings: Correlation) -> Correlated:
    code = settings.code or DEFAULT_CODE
    pdp = sliding_pdp(
        capture,
        chip_rate_hz=settings.chip_rate_hz,
        slide_factor=settings.slide_factor,
        code_length=len(m_sequence(code)),
        measure_period=settings.measure_period,
    )
    used = float(f"{1e9 / (pdp.shape.step_ns * capture.sample_rate_hz):.12g}")
    return Correlated(pdp, detect(pdp, settings.threshold, code=code), slide_factor=used)


def correlate_wideband(
    capture: IqSource,
    settings: Correlation,
    waveform: NDArray[Any] | None = None,
    *,
    is_real: bool = False,
) -> Correlated:
    """Correlate with `waveform`, or else with the code. `is_real` says that there is no Q."""
    if abs(settings.if_hz) > 100 * capture.sample_rate_hz:
        raise InputError("--if is over 100 times the sample rate. Give it in hertz.")
    if waveform is None:
        reference = Reference.of_code(settings.code or DEFAULT_CODE, settings.chip_rate_hz, capture)
    else:
        reference = Reference.of_waveform(waveform)
    threshold, offset_hz = settings.threshold, None
    if settings.max_offset_hz:
        offset_hz = find_offset_hz(capture, reference, settings.if_hz, settings.max_offset_hz)
        # The search picks the best of many profiles, and each is a chance for noise.
        tries = 1 + 4 * settings.max_offset_hz * reference.period / capture.sample_rate_hz
        rate = threshold.false_alarm_rate / tries
        threshold = threshold.model_copy(update={"false_alarm_rate": rate})
    mix_hz = settings.if_hz + (offset_hz or 0.0)
    pdp = reference_pdp(capture, reference, coherent=settings.coherent, offset_hz=mix_hz)
    if is_real and settings.if_hz:
        # Half of a real signal's amplitude is at the negative frequency, which mixing discards.
        pdp = replace(pdp, power=pdp.power * np.float32(4))
    elif is_real:
        warning = "With one channel and no --if, a path's power depends on its carrier phase."
        pdp = replace(pdp, warnings=(warning,))
        # Noise in one dimension reaches twice as far above its mean as in two.
        margin_db = threshold.noise_margin_db + (3.0 if pdp.shape.averages == 1 else 0.0)
        threshold = threshold.model_copy(update={"noise_margin_db": margin_db})
    code = reference.code or settings.code
    level_db = -threshold.ghost_below_db - threshold.sidelobe_margin_db
    lag = None if code else reference.distortion_lag()
    spurs = [] if lag is None else [(lag * pdp.shape.step_ns, level_db)]
    detection = detect(pdp, threshold, code=code, spurs=spurs)
    if reference.code and not detection.peaks:
        hint = _reversed_code_hint(capture, reference.code, settings, mix_hz)
        pdp = replace(pdp, warnings=pdp.warnings + hint)
    return Correlated(pdp, detection, offset_hz=offset_hz)


def _reversed_code_hint(
    capture: IqSource, code: Taps, settings: Correlation, mix_hz: float
) -> tuple[str, ...]:
    """Libraries disagree on which way a register runs, and the wrong way gives only noise."""
    other = Reference.of_code(reversed_code(code), settings.chip_rate_hz, capture)
    start = capture.read(0, max(len(other.waveform), 1 << 18))
    if not detect(reference_pdp(start, other, offset_hz=mix_hz)).peaks:
        return ()
    taps = ",".join(map(str, reversed_code(code)))
    return (f"Only the reversed code correlates. Use --code {taps}.",)
