"""Runs whose every level and delay is written down by the test."""

from datetime import UTC, datetime

import numpy as np

from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Detection, Pdp, PdpShape, Peak
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.writer import Draft, RunWriter

GAIN_DB, FLOOR_DB = 40.0, -63.0
FULL = PdpShape("sliding", 81_880, 0.05, 2.0, 20, -48.0)
COARSE = PdpShape("sliding", 4094, 1.0, 2.0, 20, -48.0)


def profile(paths, shape=COARSE):
    """One sample for each of `paths`, which maps delay to raw level."""
    power = np.full(shape.samples, 10 ** (FLOOR_DB / 10), np.float32)
    for delay_ns, level_db in paths.items():
        power[round(delay_ns / shape.step_ns)] = 10 ** (level_db / 10)
    peaks = tuple(Peak(*path) for path in sorted(paths.items()))
    return Pdp(power, shape), Detection(FLOOR_DB, FLOOR_DB + 5, peaks)


def begin(folder, **header):
    calibration = Calibration(
        utc=datetime.now(UTC), system_gain_db=GAIN_DB, linear_top_db=0, noise_floor_db=FLOOR_DB
    )
    header = {"procedure": "umi", "rig": load_rig("sim"), "calibration": calibration} | header
    writer = RunWriter.create(folder, Header(**header))
    writer.add_setup(Setup(site=writer.run.header.site.name))
    return writer


def add(writer, rx, paths_dbm=(), tx=(30, 0), role=Role.PROCEDURE, time_s=0.0, **fields):
    attenuation_db = fields.pop("attenuation_db", 0.0)
    raw = {delay: dbm + GAIN_DB - attenuation_db for delay, dbm in dict(paths_dbm).items()}
    pdp, detection = profile(raw)
    at = Pointing(Aim(*tx), Aim(*rx))
    record = Record(0, role, at, at, pdp.shape, detection, attenuation_db, time_s, "", **fields)
    return writer.append(Draft(record, pdp.power))[0]
