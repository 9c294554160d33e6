"""Warm-up and clock training. When each was done is remembered between programs."""

import hashlib
import json
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from sounder_ctl.base.errors import RigError, Stopped
from sounder_ctl.base.files import state_folder, write_atomically
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.instruments.connection import wait_for_all
from sounder_ctl.instruments.kinds import LockState
from sounder_ctl.schema.plan import Prompt

_POLL_S = 10.0
_TRAINING_LIFE_H = 24.0


def note_start(rig: ConnectedRig) -> None:
    """If starting the radio had to start a code or an oscillator, it may be cold."""
    if rig.signals.restarts and not rig.rig.simulated:
        _stamp(rig, "started")


def readiness_doubts(rig: ConnectedRig) -> list[str]:
    """A simulated rig starts warm and trained."""
    guards, doubts = rig.rig.guards, []
    if rig.rig.simulated:
        return []
    if (left_s := _warming_left_s(rig)) > 0:
        doubts.append(
            f"The radio has run for {(guards.warm_up_s - left_s) / 60:.0f} of the "
            f"{guards.warm_up_s / 60:g} minutes that it needs to warm up, so its gain may drift."
        )
    if guards.training_h and rig.rig.tx.clock and rig.rig.rx.clock:
        trained_s = _age_s(rig, "trained")
        if trained_s is None or trained_s > _TRAINING_LIFE_H * 3600:
            doubts.append("The clocks have no training on record today, so delays may drift fast.")
    return doubts


def warm_up(rig: ConnectedRig, tell: Callable[[str], None]) -> None:
    """Wait out what is left of the warm-up, with the transmitter off."""
    left_s = 0.0 if rig.rig.simulated else _warming_left_s(rig)
    if left_s > 0:
        tell(f"Warming up for another {left_s / 60:.0f} minutes.")
        _sleep(rig, left_s)


def train_clocks(rig: ConnectedRig, tell: Callable[[str], None]) -> None:
    """Watch one clock follow the other for the rig's training time, without a break."""
    hours, clock = rig.rig.guards.training_h, rig.clock
    rig.ask(Prompt("Cable the 1 pps output of one clock to the 1 pps input of the other."))
    since_s = good_s = clock.now()
    tell(f"Training for {hours:g} h.")
    while clock.now() - since_s < hours * 3600:
        states = rig.retrying(lambda: _states(rig), tell)
        followed = not states or rig.rig.simulated or any(state.training for state in states)
        if followed and all(state.locked for state in states):
            good_s = clock.now()
        elif clock.now() - good_s > rig.rig.guards.lock_patience_s:
            raise RigError("No clock is locked and following the other. Check the 1 pps cable.")
        else:
            since_s = clock.now()
        _sleep(rig, _POLL_S)
    _stamp(rig, "trained")
    rig.ask(Prompt("Take the 1 pps cable off. Keep both clocks powered, or the training is lost."))


def _states(rig: ConnectedRig) -> list[LockState]:
    futures = list(rig.lock_states().values())
    wait_for_all(rig.clock, futures)
    return [future.result() for future in futures]


def _sleep(rig: ConnectedRig, seconds: float) -> None:
    until_s = rig.clock.now() + seconds
    while (left_s := until_s - rig.clock.now()) > 0:
        rig.clock.sleep(min(left_s, rig.clock.speed), rig.stopping)
        if rig.stopping.is_set():
            raise Stopped("Stopped.")


def _warming_left_s(rig: ConnectedRig) -> float:
    age_s = _age_s(rig, "started")
    return 0.0 if age_s is None else rig.rig.guards.warm_up_s - max(age_s, 0.0)


def _path(rig: ConnectedRig, event: str) -> Path:
    key = json.dumps(sorted((name, str(each)) for name, each in rig.identities.items()))
    return state_folder() / f"{event}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.txt"


def _stamp(rig: ConnectedRig, event: str) -> None:
    write_atomically(_path(rig, event), datetime.now(UTC).isoformat())


def _age_s(rig: ConnectedRig, event: str) -> float | None:
    path = _path(rig, event)
    if not path.is_file():
        return None
    return (datetime.now(UTC) - datetime.fromisoformat(path.read_text("utf-8"))).total_seconds()
