"""One sitting of a run in a process of its own, which can really be killed."""

import json
import os
import signal
import sys
import time
import traceback
import warnings
from dataclasses import dataclass, field

import pytest

import sounder_ctl as sc
from tests.faults.oracle import witness

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="Each sitting is a fork")


@dataclass
class Sitting:
    killed: bool = False
    error: str = ""
    """What the user was told, if it stopped."""
    witnessed: list = field(default_factory=list)
    notices: list = field(default_factory=list)

    @property
    def finished(self):
        return not (self.killed or self.error)


def sit(work, after_records=None, then_s=0.0, meanwhile=None):
    """Call `work(listener)` in a child. SIGKILL comes `then_s` after so many records are seen.

    With `meanwhile`, that is called with the child's id in place of the kill.
    """
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        os.close(reading)
        _be_the_child(work, writing)
    os.close(writing)
    sitting = Sitting()
    try:
        with os.fdopen(reading) as lines:
            for line in lines:
                kind, value = json.loads(line)
                assert kind != "bug", value
                if kind == "error":
                    sitting.error = value
                elif kind != "ready":
                    getattr(sitting, kind).append(value)
                if len(sitting.witnessed) == after_records:
                    after_records = None
                    time.sleep(then_s)
                    meanwhile(child) if meanwhile else os.kill(child, signal.SIGKILL)
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    sitting.killed = bool(status)
    return sitting


def die_at_call(number):
    """SIGKILL this process as its storage code enters or leaves its `number`th system call."""
    calls = iter(range(1, sys.maxsize))

    def watch(frame, event, function):
        counts = event in ("c_call", "c_return") and _touches_the_disk(frame, function)
        if counts and next(calls) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(watch)


_DISK_CALLS = {"write", "fsync", "execute", "executemany", "executescript", "close", "rename"}


def _touches_the_disk(frame, function):
    return function.__name__ in _DISK_CALLS and frame.f_globals.get("__name__") in (
        "sounder_ctl.storage.writer",
        "sounder_ctl.storage.repair",
        "sounder_ctl.base.files",
    )


def _be_the_child(work, pipe):
    def send(kind, value):
        os.write(pipe, json.dumps([kind, value]).encode() + b"\n")

    def listener(event):
        if isinstance(event, sc.Measured):
            send("witnessed", witness(event))
        elif isinstance(event, sc.Notice):
            send("notices", event.text)

    try:
        send("ready", None)
        work(listener)
    except sc.SounderError as error:
        send("error", str(error))
    except BaseException:
        send("bug", traceback.format_exc())
    finally:
        os._exit(0)


def limit_files(size_bytes):
    """From now on a write past this size fails, as on a disk that is full."""
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))
