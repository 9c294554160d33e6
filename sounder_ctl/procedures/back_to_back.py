"""`back-to-back`: the sounder's own pulse and spurs, or a network analyser's through."""

from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray
from pydantic import Field

from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sweep import sweep_pdp
from sounder_ctl.procedures._bench import Averages, Pad, pad_for, steps_db
from sounder_ctl.procedures._losses import Repeats, judged
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.pdp import Pdp, Peak, from_db, to_db
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.schema.record import Record
from sounder_ctl.schema.settings import Settings
from sounder_ctl.storage.run import Run

RESPONSE_FILE = "response.toml"
MAX_SPURS = 32

_LEAST_SNR_DB = 30.0
_PULSE_REACH, _PULSE_POINTS = 3.0, 121
_CHART_POINTS = 4000

Floats = NDArray[np.float64]


class BackToBack(Settings):
    pad_db: Pad = None
    averages: Averages = None
    repeats: Repeats = 3
    spur_limit_db: float = Field(-20.0, lt=0, description="The strongest spur that passes")


def back_to_back(settings: BackToBack, context: Context) -> Plan[dict[str, Any]]:
    """Join the two ends through a pad, and record the sounder's own response and spurs."""
    rig, sent_dbm = context.rig, context.rig.radio.tx_power_dbm
    pad_db = pad_for(rig, sent_dbm, settings.pad_db)
    yield Setup("cable", pad_db=pad_db, advice="Never join them without the pad.")
    # The strongest linear level shows the weakest spurs. A calibration knows that level best.
    needed_db = sent_dbm - pad_db - rig.radio.linear_limit_dbm
    step_db = None if context.calibration else next(s for s in steps_db(rig) if s >= needed_db)
    yield Measure(
        [FACING] * settings.repeats, "through", averages=settings.averages, attenuation_db=step_db
    )
    return {}


def conclude(run: Run) -> Outcome:
    settings, records = BackToBack.parse(run.header.settings, "back-to-back"), run.accepted()
    profiles = [_profile(run, record) for record in records]
    found = [detect(profile) for profile in profiles]
    mains = [peak for each in found if (peak := each.strongest)]
    title, columns = "The sounder's own response", ("lag_ns", "level_db")
    snr_db = min(
        (m.power_db - f.noise_floor_db for m, f in zip(mains, found, strict=False)), default=0
    )
    if len(mains) < len(records) or snr_db < _LEAST_SNR_DB:
        problem = (
            f"The signal is not {_LEAST_SNR_DB:g} dB above the noise. Check the pad and joints."
        )
        return Outcome(title, *judged(run, "", [problem]), columns)
    shape, charts, problems = profiles[0].shape, [], []
    response: dict[str, Any] = {}
    values: dict[str, Any] = {"pulse_width_ns": None, "strongest_spur_db": None}
    finding, spurs = "One frequency shows no pulse.", []
    if shape.samples > 1:
        spurs = _spurs([each.peaks for each in found], mains, profiles[0])
        lags_ns = np.linspace(-_PULSE_REACH, _PULSE_REACH, _PULSE_POINTS) * shape.resolution_ns
        pulse_db = _around(profiles, mains, lags_ns)
        width_ns = _half_power_width_ns(lags_ns, pulse_db)
        worst_db = max((level_db for _, level_db in spurs), default=None)
        values = {"pulse_width_ns": width_ns, "strongest_spur_db": worst_db}
        response = {"spurs": spurs, "pulse_lag_ns": lags_ns.round(4).tolist()}
        response["pulse_db"] = pulse_db.round(2).tolist()
        unseen_db = max(f.threshold_db - m.power_db for m, f in zip(mains, found, strict=True))
        finding = (
            f"The pulse is {width_ns:.2f} ns wide; spurs above {unseen_db:.0f} dB: {len(spurs)}."
        )
        if width_ns > shape.resolution_ns:
            problems.append(f"It should be under {shape.resolution_ns:.3g} ns: check the filters.")
        if worst_db is not None and worst_db > settings.spur_limit_db:
            problems.append(f"One is at {worst_db:.1f} dB: look for a mismatch or a loose flange.")
        pulse = Series("Pulse", lags_ns.tolist(), pulse_db.tolist(), "line")
        charts = [_whole_axis(profiles[0], mains[0], spurs), _chart("pulse", [pulse])]
    if shape.mode == "sweep":
        # Dividing by the through takes out the spurs and the pulse's own shape.
        response = _through(run, records)
    files = {RESPONSE_FILE: tomli_w.dumps(response)} if run.finished else {}
    finding += f" Name {RESPONSE_FILE} as `response` in [radio], then calibrate."
    values["spurs"] = [dict(zip(columns, spur, strict=True)) for spur in spurs]
    return Outcome(title, *judged(run, finding, problems), columns, spurs, charts, values, files)


def _profile(run: Run, record: Record) -> Pdp:
    """An analyser's stored profile may have an older through divided out, so it is made anew."""
    if record.shape.mode != "sweep":
        return run.pdp(record)
    frequency_hz, s21 = run.array(record, "frequency_hz"), run.array(record, "s21")
    return sweep_pdp(frequency_hz, s21, window=run.header.rig.radio.window)


def _through(run: Run, records: Sequence[Record]) -> dict[str, Any]:
    sweeps = [
        np.atleast_2d(run.array(record, "s21")).astype(np.complex128).mean(axis=0)
        * 10 ** ((record.attenuation_db + run.setups[record.setup].pad_db) / 20)
        for record in records
    ]
    through = np.mean(sweeps, axis=0)
    return {
        "through_hz": run.array(records[0], "frequency_hz").tolist(),
        "through_real": through.real.tolist(),
        "through_imag": through.imag.tolist(),
    }


def _lag_ns(delay_ns: Any, main: Peak, pdp: Pdp) -> Any:
    half_ns = pdp.shape.period_ns / 2
    return (delay_ns - main.delay_ns + half_ns) % (2 * half_ns) - half_ns


def _spurs(
    peaks: Sequence[Sequence[Peak]], mains: Sequence[Peak], pdp: Pdp
) -> list[tuple[float, float]]:
    """The lesser peaks that most of the records share, as lag and level."""
    groups: list[list[tuple[float, float]]] = []
    for lag_ns, level_db in sorted(
        (float(_lag_ns(peak.delay_ns, main, pdp)), peak.power_db - main.power_db)
        for own, main in zip(peaks, mains, strict=True)
        for peak in own
        if peak is not main
    ):
        if not groups or lag_ns - groups[-1][-1][0] > pdp.shape.resolution_ns / 2:
            groups.append([])
        groups[-1].append((lag_ns, level_db))
    shared = [
        (round(median(lag for lag, _ in group), 2), round(median(db for _, db in group), 2))
        for group in groups
        if 2 * len(group) > len(mains)
    ]
    return sorted(sorted(shared, key=lambda spur: -spur[1])[:MAX_SPURS])


def _around(profiles: Sequence[Pdp], mains: Sequence[Peak], lags_ns: Floats) -> Floats:
    """The mean pulse, with each record lined up on its own peak, since the clocks drift."""
    powers = [
        np.interp(main.delay_ns + lags_ns, pdp.delay_ns, pdp.power, period=pdp.shape.period_ns)
        / from_db(main.power_db)
        for pdp, main in zip(profiles, mains, strict=True)
    ]
    levels_db = to_db(np.mean(powers, axis=0))
    return np.asarray(levels_db - levels_db.max())


def _half_power_width_ns(lags_ns: Floats, pulse_db: Floats) -> float:
    fine_ns = np.linspace(lags_ns[0], lags_ns[-1], 100 * len(lags_ns))
    return float(np.ptp(fine_ns[np.interp(fine_ns, lags_ns, pulse_db) >= to_db(0.5)]))


def _whole_axis(pdp: Pdp, main: Peak, spurs: Sequence[tuple[float, float]]) -> Chart:
    lags_ns = _lag_ns(pdp.delay_ns, main, pdp)
    order = np.argsort(lags_ns)
    starts = np.arange(0, len(order), max(1, len(order) // _CHART_POINTS))
    levels_db = to_db(np.maximum.reduceat(pdp.power[order], starts)) - main.power_db
    return _chart(
        "back-to-back",
        [
            Series("Profile", lags_ns[order][starts].tolist(), levels_db.tolist(), "line"),
            Series("Spurs", [lag for lag, _ in spurs], [level for _, level in spurs]),
        ],
    )


def _chart(name: str, series: Sequence[Series]) -> Chart:
    return Chart(name, "Lag behind the peak (ns)", "Level below the peak (dB)", series)


PROCEDURE = Procedure(back_to_back, BackToBack, conclude, needs_calibration=False)
