"""`calibrate`: the linear range and system gain, from a free-space path at each attenuation."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from statistics import median
from typing import Any

from pydantic import Field

from sounder_ctl.analysis.linear_range import (
    FEWEST_POINTS,
    LinearRange,
    fit_linear_range,
    level_noise_db,
)
from sounder_ctl.base.errors import InputError
from sounder_ctl.procedures._bench import (
    Bench,
    Distance,
    check_geometry,
    first_path,
    free_space_dbm,
    pad_for,
    steps_db,
)
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.schema.calibration import Calibration, binding_of
from sounder_ctl.schema.outcome import Chart, Outcome, Series
from sounder_ctl.schema.plan import FACING, Context, Measure, Plan, Setup
from sounder_ctl.schema.record import Flag, Record
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE, calibration_text
from sounder_ctl.storage.run import Run

_PUBLISHED_DISTANCE_M = 4.0
_SINGLE_POINT_SNR_DB = 15.0


class Calibrate(Bench):
    distance_m: Distance | None = Field(None, description="Absent, --distance or 4 m")
    points: int = Field(10, ge=FEWEST_POINTS, le=100, description="Attenuations, evenly spread")
    baseline: bool = Field(False, description="Also record with the transmitter off")
    second_distance_m: Distance | None = Field(None, description="Reveals front-end compression")
    tolerance_db: float = Field(0.5, gt=0, description="Between the gains at the two distances")


def calibrate(settings: Calibrate, context: Context) -> Plan[dict[str, Any]]:
    """Find the linear range and the system gain, from one PDP at each attenuation."""
    rig = context.rig
    distances_m = [settings.distance_m or context.site.distance_m or _PUBLISHED_DISTANCE_M]
    if settings.second_distance_m in distances_m:
        raise InputError("second_distance_m must differ from the first distance. Double it.")
    distances_m += filter(None, [settings.second_distance_m])
    warnings = check_geometry(rig, settings, distances_m)
    steps = _spread(steps_db(rig), settings.points)
    must_be_linear_db = steps[-FEWEST_POINTS:][0]
    pad_db = pad_for(rig, free_space_dbm(rig, min(distances_m)), settings.pad_db, must_be_linear_db)
    for distance_m in distances_m:
        yield Setup("bench", distance_m=distance_m, height_m=settings.height_m, pad_db=pad_db)
        # From the weakest signal up, which is the safe way to meet a surprise.
        for step_db in reversed(steps):
            label = f"{step_db:g} dB"
            yield Measure([FACING], label, averages=settings.averages, attenuation_db=step_db)
    # With few steps no record is quiet enough to show the floor, and one frequency has no floor.
    if settings.baseline or len(steps) < FEWEST_POINTS or rig.radio.record_samples == 1:
        yield Measure(
            [FACING],
            "transmitter off",
            averages=settings.averages,
            attenuation_db=steps[0],
            transmit=False,
        )
    return {"warnings": warnings}


def _spread(steps: Sequence[float], count: int) -> list[float]:
    wanted = [steps[0] + (steps[-1] - steps[0]) * n / (count - 1) for n in range(count)]
    nearest = {min(steps, key=lambda step: abs(step - each)) for each in wanted}
    return sorted(nearest) if len(steps) > count and len(nearest) >= FEWEST_POINTS else list(steps)


class _Sweep:
    """The records of one distance, and their fit."""

    def __init__(self, run: Run, setup: int) -> None:
        rig, self.distance_m = run.header.rig, run.setups[setup].distance_m or 0.0
        self.records = sorted(
            (record for record in run.accepted() if record.setup == setup and record.transmitting),
            key=lambda record: record.attenuation_db,
        )
        self.expected_dbm = free_space_dbm(rig, self.distance_m) - run.setups[setup].pad_db
        self.attenuations_db = [record.attenuation_db for record in self.records]
        paths = [first_path(record) for record in self.records]
        self.levels_db = [path.power_db if path else math.nan for path in paths]
        quiet = [record for record in run.accepted() if not record.transmitting]
        usable_db, snrs_db = [], []
        for record, level_db in zip(self.records, self.levels_db, strict=True):
            usable_db.append(math.nan if Flag.CLIPPED in record.flags else level_db)
            single = record.shape.samples == 1 and quiet
            snrs_db.append(
                level_db - (_floor_db(quiet[0]) if single else record.detection.noise_floor_db)
            )
        noise_db = level_noise_db(snrs_db, self.records[0].shape.averages)
        self.fit: LinearRange | None = None
        if len(steps_db(rig)) >= FEWEST_POINTS:
            self.fit = fit_linear_range(
                self.attenuations_db, usable_db, self.expected_dbm, noise_db
            )
        elif math.isfinite(usable_db[0]) and snrs_db[0] >= _SINGLE_POINT_SNR_DB:
            step_db = self.attenuations_db[0]
            gain_db = usable_db[0] + step_db - self.expected_dbm
            top_db = rig.radio.linear_limit_dbm + gain_db
            self.fit = LinearRange(gain_db, float(noise_db[0]), -1.0, (step_db, step_db), top_db)

    def is_linear(self, attenuation_db: float) -> bool:
        low_db, high_db = self.fit.linear_attenuations_db if self.fit else (math.inf, 0.0)
        return low_db <= attenuation_db <= high_db

    def line_db(self, attenuation_db: float) -> float:
        gain_db = self.fit.system_gain_db if self.fit else math.nan
        return self.expected_dbm + gain_db - attenuation_db

    def rows(self) -> list[list[object]]:
        return [
            [
                self.distance_m,
                step_db,
                _rounded(level_db),
                _rounded(level_db - self.line_db(step_db)),
                _rounded(_floor_db(record)),
                self.is_linear(step_db),
            ]
            for record, step_db, level_db in zip(
                self.records, self.attenuations_db, self.levels_db, strict=True
            )
        ]

    def series(self) -> list[Series]:
        name, steps = f"{self.distance_m:g} m", self.attenuations_db
        series = [Series(f"First path at {name}", steps, self.levels_db)]
        if self.fit:
            ends_db = self.fit.linear_attenuations_db
            line_db = [self.line_db(end_db) for end_db in ends_db]
            series.append(Series(f"Linear range at {name}", ends_db, line_db, "line"))
        return series


def _floor_db(record: Record) -> float:
    """One frequency shows its floor only with the transmitter off, and then as its level."""
    found = record.detection
    if record.shape.samples > 1:
        return found.noise_floor_db
    return math.nan if record.transmitting or found.total_db is None else found.total_db


def _rounded(value: float) -> float | None:
    return round(value, 2) if math.isfinite(value) else None


def conclude(run: Run) -> Outcome:
    records = run.accepted()
    sweeps = [_Sweep(run, n) for n in sorted({r.setup for r in records if r.transmitting})]
    series = [each for sweep in sweeps for each in sweep.series()]
    values: dict[str, Any] = {"system_gain_db": None, "linear_range_db": None}
    files: dict[str, str] = {}
    verdict, passed = "Measuring.", None
    if sweeps:
        floors_db = [_floor_db(record) for record in sweeps[0].records]
        series.append(Series("Noise floor", sweeps[0].attenuations_db, floors_db))
    if run.finished and sweeps:
        problem = _problem(run, sweeps)
        verdict, passed = problem, not problem
        if passed and (fit := sweeps[0].fit):
            calibration = _calibration(run, fit, records)
            files[CALIBRATION_FILE] = calibration_text(calibration)
            verified = len(steps_db(run.header.rig)) >= FEWEST_POINTS
            values = asdict(fit) | {
                "linear_range_db": calibration.linear_range_db,
                "linearity_verified": verified,
                "noise_floor_dbm": calibration.noise_floor_db - fit.system_gain_db,
            }
            verdict = _success(run, fit, verified)
    return Outcome(
        "Linear-range calibration",
        verdict,
        passed,
        ("distance_m", "attenuation_db", "level_db", "residual_db", "noise_floor_db", "linear"),
        [row for sweep in sweeps for row in sweep.rows()],
        [Chart("calibration", "Attenuation (dB)", "Raw level (dB)", series)],
        values,
        files,
    )


def _problem(run: Run, sweeps: Sequence[_Sweep]) -> str:
    gains_db = {}
    for sweep in sweeps:
        if not any(map(math.isfinite, sweep.levels_db)):
            return (
                f"No signal at {sweep.distance_m:g} m. Check the alignment, the polarization, "
                "the transmitter's power and that both ends run the same code."
            )
        if sweep.fit is None:
            return (
                f"No linear range at {sweep.distance_m:g} m: the level does not follow the "
                "attenuation. Check the attenuator, and that nothing moves or clips."
            )
        gains_db[sweep.distance_m] = sweep.fit.system_gain_db
    silent = (r for r in run.accepted() if not r.transmitting and r.shape.samples > 1)
    if any(map(first_path, silent)):
        return "A path shows with the transmitter off. Find the leak or the other transmitter."
    near_m, far_m = min(gains_db), max(gains_db)
    change_db = gains_db[far_m] - gains_db[near_m]
    if abs(change_db) <= Calibrate.parse(run.header.settings, "calibrate").tolerance_db:
        return ""
    cause = (
        "The front end compresses: use a larger pad_db."
        if change_db > 0
        else "Check both distances and the alignment."
    )
    return f"The gain differs by {change_db:+.2f} dB from {near_m:g} to {far_m:g} m. {cause}"


def _success(run: Run, fit: LinearRange, verified: bool) -> str:
    gain = f"System gain {fit.system_gain_db:.2f} ± {fit.uncertainty_db:.2f} dB"
    if verified:
        return "{}, linear from {:g} to {:g} dB of attenuation.".format(
            gain, *fit.linear_attenuations_db
        )
    return (
        f"{gain}. Without three attenuator steps linearity is unverified: its limit is the rig "
        f"file's linear_limit_dbm, {run.header.rig.radio.linear_limit_dbm:g} dBm."
    )


def _calibration(run: Run, fit: LinearRange, records: Sequence[Record]) -> Calibration:
    header = run.header
    serials = {name: str(each.get("serial") or "") for name, each in header.identities.items()}
    # A strong path's own sidelobes lift the floor, so it is read where the signal is weakest.
    quiet = [record for record in records if not record.transmitting]
    floors_db = sorted(map(_floor_db, quiet or records))
    return Calibration(
        utc=records[-1].utc,
        simulated=run.simulated,
        binding=binding_of(header.rig, serials),
        noise_floor_db=median(floors_db[:FEWEST_POINTS]),
        **asdict(fit),
    )


PROCEDURE = Procedure(calibrate, Calibrate, conclude, needs_calibration=False)
