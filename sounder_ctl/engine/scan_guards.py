"""What can be wrong with a turn, and with the stretches in it."""

import math
from collections.abc import Sequence

import numpy as np

from sounder_ctl.engine.pipeline import Pipeline
from sounder_ctl.engine.scan_capture import Stretch, Turn
from sounder_ctl.schema.pdp import Detection, from_db, to_db
from sounder_ctl.schema.record import Flag, Record

_NEAR_CLIPPING_DB = 10.0
_LATE_RECORDS = 3
_UNRECORDED_BEAMS = 0.25
_SLOWEST = 4.0


class ScanGuards:
    def __init__(self, pipeline: Pipeline, earlier: Sequence[Record]) -> None:
        self._pipeline, self._rig = pipeline, pipeline.rig.rig
        self._floor_db = _quiet_db([record.detection for record in earlier])
        self._latency_s = 0.0
        self._last_overdue_s = -math.inf
        self.slowness = 1.0
        """How much longer a turn takes than the rig file's speed says."""

    def stands(self, turn: Turn) -> bool:
        """Whether its delays and angles can be trusted. If not, the row is scanned again."""
        pipeline = self._pipeline
        if pipeline.unlocked(turn.locks):
            pipeline.rig.signals.restarts += 1
            pipeline.await_lock()
        return pipeline.is_still(turn.epoch) and self._began_in_time(turn) and self._kept_up(turn)

    def flags(
        self, stretches: Sequence[Stretch], detections: Sequence[Detection]
    ) -> list[Flag | None]:
        calibration = self._pipeline.run.header.calibration
        top_db = calibration.linear_top_db if calibration else math.inf
        levels_db = [-math.inf if d.total_db is None else d.total_db for d in detections]
        clipping_db = max(levels_db) - _NEAR_CLIPPING_DB
        self._floor_db = min(self._floor_db, _quiet_db(detections))
        flags: list[Flag | None] = []
        for stretch, detection, level_db in zip(stretches, detections, levels_db, strict=True):
            # A strong path raises the floor by its own sidelobes.
            own = from_db(level_db + stretch.pdp.shape.sidelobe_db)
            rise_db = detection.noise_floor_db - to_db(from_db(self._floor_db) + own)
            if stretch.clipped and level_db >= clipping_db:
                flags.append(Flag.CLIPPED)
            elif level_db > top_db:
                flags.append(Flag.NOT_LINEAR)
            else:
                noisy = rise_db > self._rig.guards.interference_db
                flags.append(Flag.INTERFERENCE if noisy else None)
        return flags

    def _began_in_time(self, turn: Turn) -> bool:
        """A late trigger shifts every angle. Twice the same delay is the digitizer's own."""
        tolerance_s = _LATE_RECORDS * self._rig.radio.record_s
        before_s, self._last_overdue_s = self._last_overdue_s, turn.overdue_s
        if abs(turn.overdue_s - before_s) <= tolerance_s:
            self._latency_s = max(turn.overdue_s, self._latency_s)
        return turn.overdue_s <= self._latency_s + tolerance_s

    def _kept_up(self, turn: Turn) -> bool:
        short = turn.unrecorded_deg > _UNRECORDED_BEAMS * self._rig.rx.horn.beamwidth_deg
        if not short or self.slowness >= _SLOWEST:
            return True
        self.slowness = min(self.slowness * turn.moving_s / turn.length_s, _SLOWEST)
        self._pipeline.notify(
            f"The RX turns {self.slowness - 1:.0%} slower than its table says, so captures are "
            "made longer.",
            warning=False,
        )
        return False


def _quiet_db(detections: Sequence[Detection]) -> float:
    floors_db = [detection.noise_floor_db for detection in detections]
    return float(np.quantile(floors_db, 0.25)) if floors_db else math.inf
