"""Single profiles for aiming, which are shown and not stored."""

from dataclasses import dataclass

from sounder_ctl.engine.ranging import Ranging
from sounder_ctl.engine.shot import Shot
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.instruments.connection import wait_for_all
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Detection, IqCapture, Pdp
from sounder_ctl.schema.record import Flag, Role


@dataclass(frozen=True)
class Look:
    pointing: Pointing
    pdp: Pdp
    detection: Detection
    attenuation_db: float
    offset_db: float
    """From raw levels to dBm. Uncalibrated, the gain counts as 0 dB."""
    flag: Flag | None
    iq: IqCapture | None

    @property
    def power_dbm(self) -> float | None:
        total_db = self.detection.total_db
        return None if total_db is None else total_db + self.offset_db


def look(rig: ConnectedRig, calibration: Calibration | None, averages: int) -> Look:
    """Transmit, and range from the present attenuation. The transmitter stays on."""
    signals, clock = rig.signals, rig.clock
    shot = Shot(rig.pointing, Role.SEARCH, averages)
    ranging, step_db = Ranging(rig, calibration), signals.step_db
    while True:
        wait_for_all(clock, signals.attenuate(step_db) + signals.transmit(True))
        clock.wait(rig.receiver.capture(averages))
        acquisition = clock.wait(rig.receiver.result())
        detection = rig.receiver.detect(acquisition.pdp)
        flag, retake = ranging.judge(shot, step_db, detection, acquisition.clipped)
        if not retake:
            true_db = signals.true_db(step_db)
            offset_db = true_db - (calibration.system_gain_db if calibration else 0.0)
            pdp, iq = acquisition.pdp, acquisition.iq
            return Look(shot.pointing, pdp, detection, true_db, offset_db, flag, iq)
        step_db = ranging.step_db(shot)
