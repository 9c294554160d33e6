"""One profile, with all that is needed to draw and label it."""

from dataclasses import dataclass

from sounder_ctl.schema.angles import Aim
from sounder_ctl.schema.pdp import Detection, IqCapture, Pdp
from sounder_ctl.schema.record import Record
from sounder_ctl.storage.run import Run


def unit_of(calibrated: bool) -> str:
    return "dBm" if calibrated else "dB, uncalibrated"


def spoken_aim(aim: Aim) -> str:
    return f"{aim.az_deg:.1f}°, {aim.el_deg:+.1f}°"


@dataclass(frozen=True)
class Trace:
    pdp: Pdp
    detection: Detection
    offset_db: float
    unit: str
    simulated: bool
    caption: str
    flags: tuple[str, ...] = ()
    record: Record | None = None
    """None while aiming."""
    iq: IqCapture | None = None

    @property
    def level_db(self) -> float | None:
        """All paths together. None if there is only noise."""
        total_db = self.detection.total_db
        return None if total_db is None else total_db + self.offset_db


def caption_of(record: Record) -> str:
    role = "" if record.role == "procedure" else f" ({record.role})"
    return f"{record.pointing}{role}, attenuation {record.attenuation_db:g} dB"


def stored_trace(run: Run, record: Record) -> Trace:
    return Trace(
        run.pdp(record),
        record.detection,
        run.offset_db(record),
        unit_of(run.header.calibration is not None),
        run.simulated,
        caption_of(record),
        run.flags(record),
        record,
    )
