"""Notices, in one capture, an interferer or something moving through the beam."""

from sounder_ctl.instruments.receiver import Acquisition
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Detection, from_db, to_db
from sounder_ctl.schema.record import Flag
from sounder_ctl.schema.rig import Guards

_SWING_DB = 1.5
_FLOOR_SAMPLES = 64


def disturbances(
    acquisition: Acquisition, detection: Detection, calibration: Calibration | None, guards: Guards
) -> list[Flag]:
    flags, shape = [], acquisition.pdp.shape
    if acquisition.swing_db > _SWING_DB:
        flags.append(Flag.UNSTEADY)
    if calibration and shape.samples >= _FLOOR_SAMPLES:
        # A strong path raises the floor by its own sidelobes.
        own = 0.0 if detection.total_db is None else from_db(detection.total_db + shape.sidelobe_db)
        expected_db = to_db(from_db(calibration.noise_floor_db) + own)
        if detection.noise_floor_db > expected_db + guards.interference_db:
            flags.append(Flag.INTERFERENCE)
    return flags
