"""Small run folders of made-up records, whose every value the tests know."""

import numpy as np

from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.pdp import Detection, PdpShape, Peak
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig import Rig
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.writer import Draft, RunWriter

SAMPLES = 64
RECORD_BYTES = 4 * SAMPLES


def power(number, samples=SAMPLES):
    return np.arange(samples, dtype=np.float32) + 1000 * number


def draft(number, samples=SAMPLES, iq=None, **fields):
    pointing = Pointing(Aim(0, 0), Aim(number, 0))
    shape = PdpShape("sliding", samples, 0.05, 2.0, 20, -48.0)
    detection = Detection(-60.0, -55.0, (Peak(1.5, -20.0 - number),))
    record = Record(
        0, Role.PROCEDURE, pointing, pointing, shape, detection, 10.0, 1.0, "", **fields
    )
    return Draft(record, power(number, samples), iq=iq)


def begin(folder, records=0):
    writer = RunWriter.create(folder, Header(procedure="umi", rig=Rig()))
    writer.add_setup(Setup())
    for number in range(1, records + 1):
        writer.append(draft(number))
    return writer


def finished(folder, records=12):
    with begin(folder, records) as writer:
        writer.add("answer", {"index": 1, "records": list(range(2000))})
        writer.add_flag("blocked", [writer.run.records[2]])
        writer.add("result", {"best": 3})
    return folder


def assert_true_records(run):
    """Whatever stands is exactly what was written."""
    for record in run.accepted():
        wanted = draft(record.id)
        assert (record.pointing, record.detection) == (
            wanted.record.pointing,
            wanted.record.detection,
        )
        assert np.array_equal(run.pdp(record).power, wanted.power)
