"""Keeps an idle rig's angles and locks fresh, and finds the calibration that suits it."""

from contextlib import suppress
from pathlib import Path

from sounder_ctl.base.errors import SounderError
from sounder_ctl.instruments.connection import failures
from sounder_ctl.instruments.kinds import LockState
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.station.preflight import calibration_doubts
from sounder_ctl.station.station import Station
from sounder_ctl.storage.calibration_file import CALIBRATION_FILE, load_calibration


def poll(station: Station) -> dict[str, bool]:
    """Whether each clock that answers is locked. A fault stays on its connection, unraised."""
    instruments = station.instruments
    connections = instruments.connections
    clocks = {
        name: connection.submit(lambda clock: clock.state())
        for name, connection in connections.items()
        if connection.slot.kind == "clock"
    }
    angles = [p.connection.submit(p.read) for p in instruments.positioners.values() if p.connection]
    lost = [connection.restore() for connection in connections.values() if not connection.up]
    failures(instruments.clock, [*clocks.values(), *angles, *lost])
    states: dict[str, LockState] = {n: f.result() for n, f in clocks.items() if not f.exception()}
    return {name: state.locked for name, state in states.items()}


def newest_calibration(station: Station, folder: Path) -> Calibration | None:
    """Of those in `folder` that are fresh, and this rig's."""
    suited = []
    for path in folder.glob(f"*/{CALIBRATION_FILE}"):
        with suppress(SounderError):
            calibration = load_calibration(path)
            if not calibration_doubts(calibration, station.instruments):
                suited.append(calibration)
    return max(suited, key=lambda calibration: calibration.utc, default=None)
