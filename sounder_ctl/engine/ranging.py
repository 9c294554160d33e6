"""Chooses the least attenuation that keeps the receiver linear."""

import math
from collections import deque

from sounder_ctl.engine.shot import Shot
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Detection
from sounder_ctl.schema.record import Flag

_TOLERANCE_DB = 0.3
"""Lets the calibration's own top level pass, whatever its noise."""
_HYSTERESIS_DB = 1.0
_CLIPPED_JUMP_DB = 20.0


class Ranging:
    def __init__(self, rig: ConnectedRig, calibration: Calibration | None) -> None:
        self._steps_db = rig.signals.steps_db
        self._front_end_db = math.inf
        if calibration:
            self._front_end_db = rig.rig.radio.front_end_limit_dbm + calibration.system_gain_db
        self._top_db = calibration.linear_top_db + _TOLERANCE_DB if calibration else None
        self._known: dict[Pointing, float] = {}
        self._recent: deque[float] = deque(maxlen=3)

    def forget(self) -> None:
        """Things have been moved."""
        self._known.clear()
        self._recent.clear()

    def step_db(self, shot: Shot) -> float:
        """A new pointing is usually weak, so it gets the least that any of the last few needed."""
        if shot.fixed_step_db is not None:
            return shot.fixed_step_db
        usual_db = min(self._recent, default=self._steps_db[0])
        return max(self._known.get(shot.pointing, usual_db), shot.lowest_step_db)

    def judge(
        self, shot: Shot, step_db: float, detection: Detection, clipped: bool
    ) -> tuple[Flag | None, bool]:
        """What is wrong with this level, and whether another step would put it right."""
        level_db, top_db = detection.total_db, self._top_db
        excess_db = None if level_db is None or top_db is None else level_db - top_db
        flag = Flag.CLIPPED if clipped else Flag.NOT_LINEAR if (excess_db or 0) > 0 else None
        if shot.fixed_step_db is not None:
            return flag, False
        if flag:
            wanted_db = self._at_least(step_db + (_CLIPPED_JUMP_DB if clipped else excess_db or 0))
            shot.lowest_step_db = self._at_least(step_db + 1e-6)
        elif level_db is None:
            wanted_db = self._at_least(shot.lowest_step_db)
        elif excess_db is None:
            wanted_db = step_db
        else:
            spare_db = min(excess_db + _HYSTERESIS_DB, 0.0)
            wanted_db = self._at_least(max(step_db + spare_db, shot.lowest_step_db))
        self._known[shot.pointing] = wanted_db
        if wanted_db == step_db:
            self._recent.append(step_db)
            # The attenuator comes after the front end, so no step helps there.
            if level_db is not None and level_db + step_db > self._front_end_db:
                return flag or Flag.NOT_LINEAR, False
            return flag, False
        return flag or Flag.OVER_ATTENUATED, True

    def _at_least(self, wanted_db: float) -> float:
        return next((step for step in self._steps_db if step >= wanted_db), self._steps_db[-1])
