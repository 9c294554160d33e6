"""`umi-fast`: the exhaustive procedure's paths, from a screen and the pointings that matter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.detection import threshold_over_floor_db
from sounder_ctl.procedures._follow_up import MAX_SOURCES, FollowUp
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._screening import Dwell, Lattice, Screening
from sounder_ctl.procedures._search import is_heard
from sounder_ctl.procedures._site import Facts, Visit, full_turn
from sounder_ctl.procedures.umi_exhaustive import UmiExhaustive
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.pdp import PdpShape
from sounder_ctl.schema.plan import Context, Measure, Plan, Reading, Scan, refuse_too_many
from sounder_ctl.schema.radio import MAX_AVERAGES

_USUAL_SNR_DB = 17.0
"""Of the weakest path sought, with both horns on it: 140 dB on the reference rig."""
_MOST_ROUNDS = 6
_MORE_AVERAGES = (1, 1.5, 2, 3, 4, 6, 8, 12, 16)
_FLOOR_SCATTER_DB = 0.15
_SHORTFALL_DB = 0.5
_FEWEST_SWEEP_POINTS = 16


class UmiFast(UmiExhaustive):
    depth_db: float | None = Field(
        None,
        ge=0,
        le=300,
        description="Miss no path of less loss; deeper takes longer. Usually 17 dB over the noise",
    )
    beyond_deg: float = Field(
        0.0, ge=0, le=45, description="Keep that depth this far past the outermost elevations"
    )
    within_db: float = Field(
        26.0, ge=0, le=300, description="Measure every pointing this close to the total power"
    )


def umi_fast(settings: UmiFast, context: Context) -> Plan[Facts]:
    """Screen all directions while the RX turns, then measure the pointings that hold paths."""
    _refuse_the_impossible(settings, context)
    visit = Visit(settings, context)
    yield from visit.arrive()
    best = yield from visit.find_best()
    (first,) = yield from visit.measure([best], "best pair")
    if first.record is None:
        raise InputError(f"The gimbals cannot reach {best}. Turn the mounts, or give another pair.")
    screen = _Screen(settings, context, visit, first.record.shape)
    seen = yield from screen.carry_out()
    follow_up = FollowUp(
        context.rig, screen.careful, *(_grid_aims(end, best, settings) for end in End)
    )
    follow_up.take_in(seen)
    looks = [first]
    for _ in range(_MOST_ROUNDS):
        wanted = follow_up.next_pointings(screen.careful_threshold_dbm, settings.within_db)
        if not wanted:
            break
        readings = yield Measure(
            wanted, "paths", averages=screen.careful.averages, any_order=True, timed=True
        )
        follow_up.take_in(readings)
        looks += readings
    if len(follow_up.sources) >= MAX_SOURCES:
        visit.warn(f"Only the strongest {MAX_SOURCES} paths are followed up. Use umi-exhaustive.")
    outage = not any(map(is_heard, looks))
    return (yield from visit.leave(outage=outage, **screen.facts(seen)))


class _Screen:
    """Chooses the rows, their speed and the careful looks' length for the depth that is wanted."""

    def __init__(self, settings: UmiFast, context: Context, visit: Visit, shape: PdpShape) -> None:
        self._settings, self._context, self._visit = settings, context, visit
        rig, calibration = context.rig, context.calibration
        self._screening = Screening(
            rig, settings.tx_tilts_deg, settings.rx_tilts_deg, settings.beyond_deg
        )
        lost_db = visit.arrangement().pad_db
        if attenuator := rig.rx.attenuator:
            lost_db += attenuator.true_db(attenuator.steps_db[0])
        self._floor_dbm = lost_db + (
            calibration.noise_floor_db - calibration.system_gain_db
            if calibration
            else rig.radio.noise_floor_dbm
        )
        self._wanted_dbm = rig.radio.noise_floor_dbm + lost_db + _USUAL_SNR_DB
        if settings.depth_db is not None:
            self._wanted_dbm = self._loss_db(0.0) - settings.depth_db
        most = max(min(context.abilities.max_records or MAX_AVERAGES, MAX_AVERAGES), shape.averages)
        self._shapes = [
            replace(shape, averages=min(round(shape.averages * times), most))
            for times in _MORE_AVERAGES
        ]
        self.careful = next(
            (each for each in self._shapes if self._grid_dbm(each) <= self._wanted_dbm),
            self._shapes[-1],
        )
        # What no careful look can confirm is not worth screening for.
        self._aim_dbm = max(self._wanted_dbm - _FLOOR_SCATTER_DB, self._grid_dbm(self.careful))
        self._lattice = Lattice((), (), 0)
        self._dwells: list[Dwell] = []

    @property
    def careful_threshold_dbm(self) -> float:
        return self._floor_dbm + threshold_over_floor_db(self.careful)

    def carry_out(self) -> Plan[list[Reading]]:
        screening, best, step_deg = self._screening, self._visit.best, self._step_deg
        steps = [screening.stepping(shape, self._floor_dbm, step_deg) for shape in self._shapes]
        # One turn shows how much noise this receiver leaves in a stretch.
        trial = yield Scan([best], screening.stretch_records(), label="trial turn")
        turns = []
        if trial and trial[0].record:
            floor_dbm = round(float(np.median([each.noise_floor_dbm or 0.0 for each in trial])), 1)
            most = self._context.abilities.max_records
            turns = screening.turning(trial[0].record.shape, floor_dbm, most)
        lattice, dwell = screening.quickest(turns or steps, self._aim_dbm)
        as_deep = (s for s in steps if screening.limit_dbm(lattice, s) <= self._aim_dbm)
        step = next(as_deep, steps[-1])
        self._lattice, self._dwells = lattice, [dwell, step]
        readings = yield Scan(
            lattice.rows(best, self._tx_seam_deg),
            dwell.shape.averages if turns else screening.stretch_records(),
            dwell.speed_deg_per_s,
            step_deg,
            step.shape.averages,
            "screen",
        )
        return trial + readings

    def facts(self, seen: Sequence[Reading]) -> dict[str, Any]:
        """The limit is from the worst noise in any reading that held nothing else."""
        limits_dbm = [self._grid_dbm(self.careful)]
        for dwell in self._dwells:
            own = [e for e in seen if e.record and _is_like(e.record.shape, dwell.shape)]
            quiet_dbm = [e.noise_floor_dbm or 0.0 for e in own if not is_heard(e)]
            if own:
                as_it_was = replace(dwell, floor_dbm=max(quiet_dbm, default=dwell.floor_dbm))
                limits_dbm.append(self._screening.limit_dbm(self._lattice, as_it_was))
        limit_db, wanted_db = self._loss_db(max(limits_dbm)), self._loss_db(self._wanted_dbm)
        if limit_db < wanted_db - _SHORTFALL_DB:
            self._visit.warn(
                f"The screen is safe only to a loss of {limit_db:.1f} dB, not {wanted_db:.1f} dB. "
                "Either the noise rose, or this rig cannot screen so deep."
            )
        return {
            "screened_to_loss_db": round(limit_db, 1),
            "largest_measurable_loss_db": round(self._loss_db(self.careful_threshold_dbm), 1),
            "screen_rows": len(self._lattice),
        }

    @property
    def _step_deg(self) -> float:
        return min(self._context.rig.rx.horn.beamwidth_deg, 60.0)

    @property
    def _tx_seam_deg(self) -> float:
        """Where the TX's cable wrap begins."""
        gimbal, heading_deg = self._context.rig.tx.gimbal, self._context.site.tx_heading_deg
        if gimbal is None:
            return 0.0
        return (gimbal.heading_deg if heading_deg is None else heading_deg) + gimbal.pan_limits_deg[
            0
        ]

    def _grid_dbm(self, shape: PdpShape) -> float:
        return self._screening.grid_limit_dbm(shape, self._floor_dbm, self._settings.step_deg)

    def _loss_db(self, level_dbm: float) -> float:
        return self._context.rig.path_loss_db(level_dbm, self._context.site.polarization)


def _is_like(one: PdpShape, other: PdpShape) -> bool:
    return (one.averages, one.resolution_ns) == (other.averages, other.resolution_ns)


def _grid_aims(end: End, best: Pointing, settings: UmiFast) -> list[Aim]:
    """One end's directions in the exhaustive procedure."""
    tilts_deg = settings.tx_tilts_deg if end is End.TX else settings.rx_tilts_deg
    turns = (full_turn(end, best.tilted(end, tilt), settings.step_deg) for tilt in tilts_deg)
    return list(dict.fromkeys(pointing.of(end) for turn in turns for pointing in turn))


def _refuse_the_impossible(settings: UmiFast, context: Context) -> None:
    refuse_too_many(settings.pointings)
    radio = context.rig.radio
    if radio.mode == "sweep" and radio.points < _FEWEST_SWEEP_POINTS:
        raise InputError(
            f"umi-fast tells paths from noise by their delays, which takes {_FEWEST_SWEEP_POINTS} "
            "or more points in a sweep. Use umi-exhaustive."
        )


PROCEDURE = Procedure(umi_fast, UmiFast)
