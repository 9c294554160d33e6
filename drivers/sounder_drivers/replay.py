"""Replays a transcript as a test: the same calls, on today's driver, against the old replies."""

import contextlib
import tempfile
from itertools import takewhile, zip_longest
from pathlib import Path

from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.calls import typed_arguments
from sounder_ctl.instruments.registry import make_driver
from sounder_ctl.schema.rig import Rig
from sounder_drivers.links.tape import REPLAY, Entry, read_sessions

# Messages hold the address, and their wording is free to improve.
_NOT_COMPARED = ("t_s", "line", "message", "offset")


def replay_transcript(path: Path | str) -> int:
    """Raise `RigError` where the driver departs from the transcript. Return the calls made."""
    path = Path(path).resolve()
    return sum(
        _replay_session(path, number, session)
        for number, session in enumerate(read_sessions(path), 1)
    )


def _replay_session(path: Path, number: int, session: list[Entry]) -> int:
    start, *entries = session
    if start["event"] != "start" or not isinstance(start.get("rig"), dict):
        raise InputError(f"{path}, line {start['line']}: a transcript begins with its rig.")
    rig, name = Rig.parse(start["rig"], path), str(start.get("instrument"))
    table = dict(rig.devices()).get(name)
    if table is None:
        raise InputError(f"{path}: its rig has no instrument {name!r}.")
    entries = list(takewhile(lambda entry: not entry.get("dropped"), entries))
    while entries and entries[-1]["event"] not in ("returned", "raised"):
        entries.pop()
    if not any(entry["event"] in ("opened", "failed") for entry in entries):
        return 0  # No link was used: a manual instrument, or one that was never connected.
    calls = [entry for entry in entries if entry["event"] == "call"]
    table = table.model_copy(update={"address": f"{REPLAY}{path}#{number}", "simulated": True})
    with tempfile.TemporaryDirectory() as folder:
        slot = Slot(name, table, rig, VirtualClock(), lambda prompt: None, Path(folder))
        driver = make_driver(slot)
        for call in calls:
            try:
                arguments = typed_arguments(slot.kind, call["operation"], call["arguments"])
            except (KeyError, TypeError, ValueError):
                raise InputError(f"{path}, line {call['line']}: not a valid call.") from None
            # An error is recorded like a result, and compared below.
            with contextlib.suppress(RigError, InputError):
                getattr(driver, call["operation"])(**arguments)
        again = read_sessions(Path(folder) / f"{name}.jsonl")[0][1:]
    for old, new in zip_longest(entries, again, fillvalue=start):
        if old["event"] == new["event"] == "call":
            continue
        if _essence(old) != _essence(new):
            found = new.get("message") or _essence(new)
            raise RigError(f"{path}, line {old['line']}: recorded {_essence(old)}, now {found}")
    return len(calls)


def _essence(entry: Entry) -> str:
    return repr({key: value for key, value in entry.items() if key not in _NOT_COMPARED})
