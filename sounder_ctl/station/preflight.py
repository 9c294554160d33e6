"""What is settled before anything moves: the calibration, the disk and the gimbals' reach."""

import os
import shutil
from pathlib import Path

from sounder_ctl.base.errors import StorageError
from sounder_ctl.engine.forecast import Forecast
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.schema.calibration import Calibration, binding_of
from sounder_ctl.schema.radio import Radio

_GUARDS_SHARE = 1.05
_SPARE_RECORDS = 20
_JOURNAL_BYTES = 3000
_SWEEP_BYTES = 48
_FUTURE_H = 0.5
_SHARES = ("nfs", "cifs", "smb", "fuse.sshfs")


def present_binding(rig: ConnectedRig) -> dict[str, object]:
    return binding_of(rig.rig, {name: each.serial for name, each in rig.identities.items()})


def calibration_doubts(calibration: Calibration, rig: ConnectedRig) -> list[str]:
    doubts, life_h = [], rig.rig.guards.calibration_life_h
    if differences := calibration.differences(present_binding(rig)):
        doubts.append(f"The calibration is another rig's: {'; '.join(differences[:4])}.")
    elif calibration.simulated and not rig.rig.simulated:
        doubts.append("The calibration was made with simulated instruments, and these are real.")
    if calibration.age_h > life_h:
        doubts.append(f"The calibration is stale: {calibration.age_h:.0f} h old, past {life_h:g}.")
    elif calibration.age_h < -_FUTURE_H:
        doubts.append("The calibration is dated in the future: check this computer's date.")
    return doubts


def bytes_needed(pointings: int, radio: Radio, keep_iq: bool) -> int:
    each = radio.record_samples * (
        _SWEEP_BYTES + 8 * radio.averages if radio.mode == "sweep" else 4
    )
    if keep_iq and radio.mode != "sweep":
        each += 4 * radio.record_samples * radio.averages
    return round((pointings * _GUARDS_SHARE + _SPARE_RECORDS) * (each + _JOURNAL_BYTES))


def nearest_folder(path: Path) -> Path:
    return next(folder for folder in (path.resolve(), *path.resolve().parents) if folder.exists())


def require_space(out: Path, needed_bytes: int) -> None:
    free_bytes = shutil.disk_usage(nearest_folder(out)).free
    if free_bytes < needed_bytes:
        raise StorageError(
            f"{out}: the run needs about {needed_bytes / 1e9:.2f} GB, and the disk has "
            f"{free_bytes / 1e9:.2f} GB free. Make room, or choose another disk."
        )


def is_on_a_share(out: Path) -> bool:
    """Network shares break the journal's locking."""
    folder, mounts = nearest_folder(out), Path("/proc/mounts")
    if os.name == "nt" or not mounts.is_file():
        return str(folder).startswith("\\\\")
    kinds = {
        Path(place): kind
        for _, place, kind, *_ in map(str.split, os.fsdecode(mounts.read_bytes()).splitlines())
    }
    kind = next((kinds[each] for each in (folder, *folder.parents) if each in kinds), "")
    return kind.startswith(_SHARES)


def reach_notice(expected: Forecast, rig: ConnectedRig) -> str | None:
    ends = {end: p for end, p in rig.positioners.items() if p.connection}
    beyond = sum(
        any(p.angles_for(pointing.of(end), setup.mount(end)) is None for end, p in ends.items())
        for setup, measure in expected.batches
        for pointing in measure.pointings
    )
    if not beyond:
        return None
    remedy = (
        "You will be asked to turn or tilt a mount."
        if rig.rig.guards.unreachable == "prompt"
        else "They will be recorded as unmeasured."
    )
    return f"About {beyond} pointings lie beyond the gimbals' limits. {remedy}"
