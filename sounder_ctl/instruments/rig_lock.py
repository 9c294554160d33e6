"""Keeps two programs on one computer from driving the same instrument."""

import hashlib
from contextlib import ExitStack

from filelock import FileLock, Timeout

from sounder_ctl.base.errors import RigError
from sounder_ctl.base.files import state_folder
from sounder_ctl.schema.rig import Rig


def lock_rig(rig: Rig) -> ExitStack:
    """Hold every address of the rig until the stack is closed, or the program dies."""
    owners = {
        t.address.strip().lower(): name for name, t in rig.devices() if t.address and not t.remote
    }
    if rig.agent and any(table.remote for _, table in rig.devices()):
        owners[f"agent {rig.agent.address}"] = "agent"
    with ExitStack() as held:
        for address, name in owners.items():
            path = state_folder() / f"rig-{hashlib.sha256(address.encode()).hexdigest()[:16]}.lock"
            try:
                held.enter_context(FileLock(path, timeout=0.2, thread_local=False))
            except Timeout:
                raise RigError(
                    f"Another program is driving this rig: it holds [{name}]. Close it first."
                ) from None
        return held.pop_all()
