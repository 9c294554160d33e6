"""`doppler`: a series of impulse responses in the wideband mode, and their delay-Doppler map."""

import math
from dataclasses import astuple, dataclass, fields

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.wideband import delay_doppler
from sounder_ctl.procedures._losses import judged
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Facts, Sweep, Visit
from sounder_ctl.propagation.free_space import wavelength_m
from sounder_ctl.schema.outcome import Chart, Image, Outcome, Series
from sounder_ctl.schema.pdp import to_db
from sounder_ctl.schema.plan import Context, Plan
from sounder_ctl.schema.radio import MAX_AVERAGES
from sounder_ctl.schema.record import Record
from sounder_ctl.storage.run import Run

MAX_RESPONSE_SAMPLES = 1 << 25

_FALSE_ALARM_RATE = 1e-3
_WITHIN_DB = 25.0
_ALIASING_SHARE = 0.8
_MARGIN_CHIPS = 15
_MOST_COLUMNS = 1000


class Doppler(Sweep):
    snapshots: int = Field(256, ge=8, le=65_536, description="Impulse responses in each capture")
    periods: int = Field(8, ge=1, le=MAX_AVERAGES, description="Of the code, summed into each")
    captures: int = Field(1, ge=1, le=1000)


@dataclass(frozen=True)
class _Echo:
    capture: int
    delay_ns: float
    """After the first arrival."""
    doppler_hz: float
    speed_m_per_s: float
    """At which the path shortens."""
    power_db: float


def doppler(settings: Doppler, context: Context) -> Plan[Facts]:
    """Record a series of impulse responses at one pointing, and map delay against Doppler."""
    wanted, most = settings.snapshots * settings.periods, context.abilities.max_records
    if most and wanted > most:
        raise InputError(f"snapshots times periods is {wanted}, and the digitizer holds {most}.")
    if settings.snapshots * context.rig.radio.record_samples > MAX_RESPONSE_SAMPLES:
        raise InputError(f"So many snapshots pass the limit of {MAX_RESPONSE_SAMPLES} samples.")
    visit = Visit(settings, context)
    yield from visit.arrive()
    best = yield from visit.find_best()
    yield from visit.measure(
        [best] * settings.captures, "series", settings.periods, settings.snapshots
    )
    return (yield from visit.leave())


class _Map:
    """One capture. Its delay axis is turned so that the first arrival is at zero."""

    def __init__(self, run: Run, record: Record, interval_s: float) -> None:
        self._record, self._interval_s = record, interval_s
        self._offset_db = run.offset_db(record)
        self._wavelength_m = wavelength_m(run.header.rig.radio.frequency_hz)
        self._responses = run.array(record, "responses")
        self._power, self._doppler_hz = delay_doppler(self._responses, interval_s)
        period_ns = record.shape.period_ns
        delays_ns = np.array([peak.delay_ns for peak in run.reading(record).paths] or [0.0])
        widest_gap = np.diff(delays_ns, append=delays_ns[0] + period_ns).argmax()
        self._first_ns = float(delays_ns[(widest_gap + 1) % len(delays_ns)])
        self._excess_ns = np.sort((delays_ns - self._first_ns) % period_ns)

    def echoes(self, capture: int) -> list[_Echo]:
        """At each path's delay, the Doppler peaks that neither noise nor leakage explains."""
        power, echoes = self._power, []
        mean_noise = float(np.median(power[:, ::7])) / math.log(2)
        noise = mean_noise * math.log(power.size / _FALSE_ALARM_RATE)
        within = 10 ** (-_WITHIN_DB / 10)
        leakage = within * power.max(axis=1)
        for excess_ns in self._excess_ns.tolist():
            column = power[:, self._columns(np.array(excess_ns))]
            before, after = np.roll(column, 1), np.roll(column, -1)
            floor = np.maximum(max(noise, within * column.max()), leakage)
            for row in np.flatnonzero((column > floor) & (column > before) & (column >= after)):
                low, top, high = to_db(np.array([before[row], column[row], after[row]])).tolist()
                shift = (high - low) / (2 * (2 * top - low - high))
                doppler_hz = float(self._doppler_hz[row]) + shift / len(column) / self._interval_s
                # Summing periods is a filter, which droops towards the edge of the band.
                droop_db = 2 * float(to_db(np.sinc(doppler_hz * self._interval_s)))
                power_db = top + (high - low) * shift / 4 - droop_db + self._offset_db
                speed = doppler_hz * self._wavelength_m
                echoes.append(_Echo(capture, excess_ns, doppler_hz, speed, power_db))
        return echoes

    def charts(self, echoes: list[_Echo], unit: str) -> list[Chart]:
        shape = self._record.shape
        margin_ns = _MARGIN_CHIPS * shape.resolution_ns
        excess_ns = np.arange(-margin_ns, self._excess_ns[-1] + margin_ns, shape.step_ns)
        starts = np.arange(0, len(excess_ns), math.ceil(len(excess_ns) / _MOST_COLUMNS))

        def image(power: NDArray[np.float32], y: NDArray[np.float64]) -> Image:
            pooled = np.maximum.reduceat(power[:, self._columns(excess_ns)], starts, axis=1)
            levels_db = to_db(pooled) + self._offset_db
            return Image(excess_ns[starts].tolist(), y.tolist(), levels_db, f"Power ({unit})")

        found = Series("Found", [e.delay_ns for e in echoes], [e.doppler_hz for e in echoes])
        times_ms = np.arange(len(self._power)) * self._interval_s * 1e3
        series = image(np.abs(self._responses) ** 2, times_ms)
        spectrum = image(self._power, self._doppler_hz)
        return [
            Chart("delay-doppler", "Excess delay (ns)", "Doppler (Hz)", [found], spectrum),
            Chart("impulse-responses", "Excess delay (ns)", "Time (ms)", image=series),
        ]

    def _columns(self, excess_ns: NDArray[np.float64]) -> NDArray[np.intp]:
        samples = np.rint((excess_ns + self._first_ns) / self._record.shape.step_ns)
        return np.asarray(samples % self._power.shape[1], np.intp)


def conclude(run: Run) -> Outcome:
    settings = Doppler.parse(run.header.settings, "doppler")
    interval_s = settings.periods * run.header.rig.radio.record_s
    edge_hz, bin_hz = 1 / (2 * interval_s), 1 / (settings.snapshots * interval_s)
    unit = "dBm" if run.header.calibration else "dB, uncalibrated"
    echoes: list[_Echo] = []
    charts: list[Chart] = []
    records = run.accepted()
    for number, record in enumerate(records, 1):
        capture = _Map(run, record, interval_s)
        own = capture.echoes(number)
        echoes += own
        charts = capture.charts(own, unit) if number == len(records) else charts
    top = max(echoes, key=lambda echo: echo.power_db, default=None)
    finding, problems = "", ["No path stands above the noise. Check the pointing."]
    if top:
        finding = (
            f"The strongest path has {top.doppler_hz:+.0f} Hz ({top.speed_m_per_s:+.2f} m/s), in "
            f"bins of {bin_hz:.3g} Hz up to ±{edge_hz:.0f} Hz."
        )
        near_edge = any(abs(echo.doppler_hz) > _ALIASING_SHARE * edge_hz for echo in echoes)
        problems = ["A path near that limit may be aliased: use fewer periods."] * near_edge
    return Outcome(
        "Delay and Doppler",
        *judged(run, finding, problems),
        [field.name for field in fields(_Echo)],
        [astuple(echo) for echo in echoes],
        charts,
        {
            "doppler_hz": top.doppler_hz if top else None,
            "doppler_bin_hz": bin_hz,
            "max_doppler_hz": edge_hz,
            "calibrated": run.header.calibration is not None,
        },
    )


PROCEDURE = Procedure(
    doppler, Doppler, conclude, needs_calibration=False, radio={"mode": "wideband"}
)
