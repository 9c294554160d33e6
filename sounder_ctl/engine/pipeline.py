"""Takes shots. While the gimbals move to one, the last is transferred, judged and stored.

A capture is committed only after every instrument has answered since, still as it was set.
"""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from sounder_ctl.base.errors import RigError, Stopped
from sounder_ctl.engine.disturbances import disturbances
from sounder_ctl.engine.ledger import Ledger
from sounder_ctl.engine.ranging import Ranging
from sounder_ctl.engine.shot import Shot
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.instruments.connection import failures, wait_for_all
from sounder_ctl.instruments.kinds import LockState
from sounder_ctl.instruments.positioner import Arrival
from sounder_ctl.instruments.receiver import Acquisition
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.events import Listener, Measured, Notice
from sounder_ctl.schema.pdp import Detection, Pdp
from sounder_ctl.schema.record import Flag, Record, Role
from sounder_ctl.storage.writer import Draft, RunWriter

_CAUSES = {Role.SEARCH: "search", Role.REFERENCE: "guards", Role.CHECK: "guards"}
LET_IT_PASS_S = 2.0
_LASTING = 3
"""After this many pointings in a row stay disturbed, the rest are flagged without retakes."""


@dataclass(frozen=True)
class _Move:
    shot: Shot
    step_db: float
    starts: Sequence[Future[None]]
    arrivals: Sequence[Future[Arrival]]
    signals: Sequence[Future[None]]

    @property
    def futures(self) -> list[Future[Any]]:
        return [*self.starts, *self.arrivals, *self.signals]


@dataclass(frozen=True)
class _Capture:
    shot: Shot
    step_db: float
    read_back: Pointing
    middle_s: float
    epoch: int
    result: Future[Acquisition]
    checks: Sequence[Future[None]]
    locks: dict[str, Future[LockState]]

    @property
    def futures(self) -> list[Future[Any]]:
        return [self.result, *self.checks, *self.locks.values()]


class Pipeline:
    def __init__(self, rig: ConnectedRig, writer: RunWriter, emit: Listener) -> None:
        self.rig, self.writer, self._emit = rig, writer, emit
        self.run, self.clock = writer.run, rig.clock
        self.ledger = Ledger(rig.clock, self.run)
        self.ranging = Ranging(rig, self.run.header.calibration)
        self.setup = 0
        """The index of the set-up that is in place."""
        self.standing_flags: tuple[str, ...] = ()
        self._first_epoch = max((r.epoch + 1 for r in self.run.records.values()), default=0)
        self._first_epoch -= rig.signals.restarts
        self._capture: _Capture | None = None
        self._lock_lost, self._after_a_guard = True, False
        self._lasting: Counter[str] = Counter()
        self._warned: set[str] = set()

    @property
    def epoch(self) -> int:
        """Each sitting begins a new one, since nobody watched the codes in between."""
        return self._first_epoch + self.rig.signals.restarts

    def notify(self, text: str, warning: bool = True) -> None:
        notice = Notice(text, "warning" if warning else "info")
        self.writer.add_dated("log", level=notice.level, text=text)
        self._emit(notice)

    def take(self, queue: deque[Shot], until: Callable[[], bool] = lambda: False) -> None:
        """Work through `queue`. Once `until` holds, finish what is in flight and return."""

        def busy() -> bool:
            return bool(self._capture or (queue and not until()))

        def store_another(stored: int) -> None:
            while busy() and len(self.run.records) == stored:
                self._advance(queue, until)

        # Only a stored record renews the patience: captures that are never fetched do not.
        while busy():
            self.patiently(partial(store_another, len(self.run.records)))

    def take_one(self, shot: Shot) -> Record:
        self.take(deque([shot]))
        assert shot.record is not None
        return shot.record

    def patiently(self, work: Callable[[], object]) -> None:
        """Do `work`, reconnecting and starting it again after a lost link."""

        def restored() -> None:
            if not all(connection.up for connection in self.rig.connections.values()):
                try:
                    self.rig.restore()
                    # The one that complained may not be the one at fault, as with a trigger.
                    wait_for_all(self.clock, self.rig.signals.verify())
                finally:
                    self.ledger.book("faults")
            work()

        self.rig.retrying(restored, self.notify)

    def store(self, *drafts: Draft) -> list[Record]:
        records = self.writer.append(*drafts)
        for record, draft in zip(records, drafts, strict=True):
            self._emit(Measured(record, Pdp(draft.power, record.shape), self.run.offset_db(record)))
        return records

    def is_still(self, epoch: int) -> bool:
        """Whether the timing has held since `epoch` was current."""
        if self.clock.jumped():
            self.rig.signals.restarts += 1
            self.notify("The computer slept, or its date changed. Timing starts afresh.")
        return epoch == self.epoch

    def await_lock(self) -> None:
        """Wait until every reference clock is locked."""
        clock, since_s, waited = self.clock, self.clock.now(), False
        while unlocked := self.unlocked(self.rig.lock_states()):
            if not waited:
                self.notify(f"{unlocked}: not locked. Waiting for it.")
            if clock.now() - since_s > self.rig.rig.guards.lock_patience_s:
                raise RigError(f"{unlocked}: it stays unlocked. Check its power, and let it warm.")
            self.wait(LET_IT_PASS_S, "faults")
            waited = True
        self._lock_lost = False

    def _advance(self, queue: deque[Shot], until: Callable[[], bool]) -> None:
        """Store the capture in flight, and make the next."""
        earlier, self._capture = self._capture, None
        move = None
        try:
            if self.rig.stopping.is_set():
                raise Stopped("Stopped.")
            if queue and not until():
                move = self._start(queue[0])
            if earlier:
                wait_for_all(self.clock, [*earlier.futures, *(move.starts if move else ())])
                capture, earlier = earlier, None
                if self._store(capture):
                    queue.insert(1 if move else 0, capture.shot)
            if self._lock_lost:
                self.await_lock()
            if move:
                self._capture = self._capture_at(move)
                queue.popleft()
            else:
                self.ledger.book("software")
        except BaseException as error:
            for unfinished in (earlier, move):
                failures(self.clock, unfinished.futures if unfinished else ())
            if earlier:
                queue.appendleft(earlier.shot)
            self.ledger.book("faults" if isinstance(error, RigError) else "software")
            raise

    def _start(self, shot: Shot) -> _Move:
        rig, step_db = self.rig, self.ranging.step_db(shot)
        signals = rig.signals.attenuate(step_db) + rig.signals.transmit(shot.transmit)
        moves = [each.go_to(shot.pointing.of(end)) for end, each in rig.positioners.items()]
        starts, arrivals = zip(*moves, strict=True)
        return _Move(shot, step_db, starts, arrivals, signals)

    def _capture_at(self, move: _Move) -> _Capture:
        shot, receiver = move.shot, self.rig.receiver
        wait_for_all(self.clock, move.futures)
        arrivals = [future.result() for future in move.arrivals]
        whole = _CAUSES.get(shot.role) or ("retakes" if shot.record else None)
        # The way back from a guard's pointing is the guard's cost too.
        motion = whole or ("guards" if self._after_a_guard else "motion")
        self._after_a_guard = whole == "guards"
        self.ledger.book(motion, max(each.arrived_s for each in arrivals))
        self.ledger.book(whole or "settling", max(each.settled_s for each in arrivals))
        self.ledger.book(whole or "software")
        epoch = self.epoch
        armed_s, done_s = self.clock.wait(receiver.capture(shot.averages, shot.snapshots))
        self.ledger.book(whole or "arming", armed_s)
        self.ledger.book(whole or "acquisition", done_s)
        return _Capture(
            shot,
            move.step_db,
            Pointing(*(each.read_back for each in arrivals)),
            (armed_s + done_s) / 2,
            epoch,
            receiver.result(),
            self.rig.signals.verify(),
            self.rig.lock_states(),
        )

    def _store(self, capture: _Capture) -> bool:
        """Commit the capture, and say whether its shot must be taken again."""
        shot, acquisition = capture.shot, capture.result.result()
        pdp, header = acquisition.pdp, self.run.header
        if not self.is_still(capture.epoch):
            return True
        detection = self.rig.receiver.detect(pdp)
        flags, retake = self._judge(capture, acquisition, detection)
        for warning in pdp.warnings:
            flags.append(Flag.SLIDE_FACTOR)
            if Flag.SLIDE_FACTOR not in self._warned:
                self._warned.add(Flag.SLIDE_FACTOR)
                self.notify(warning)
        earlier = shot.record
        record = Record(
            0,
            shot.role,
            shot.pointing,
            capture.read_back,
            pdp.shape,
            detection,
            self.rig.signals.true_db(capture.step_db),
            self.ledger.run_time_s(capture.middle_s),
            datetime.now(UTC).isoformat(timespec="milliseconds"),
            capture.epoch,
            self.setup,
            shot.request,
            shot.item,
            shot.label,
            shot.transmit,
            (*flags, *self.standing_flags),
            rejected=retake,
            supersedes=_standing(earlier, self.run.records),
        )
        iq = acquisition.iq if header.keep_iq else None
        (shot.record,) = self.store(Draft(record, pdp.power, acquisition.arrays, iq))
        if Flag.UNLOCKED in flags:
            self.rig.signals.restarts += 1
            self._lock_lost = True
        return retake

    def _judge(
        self, capture: _Capture, acquisition: Acquisition, detection: Detection
    ) -> tuple[list[Flag], bool]:
        shot, guards = capture.shot, self.rig.rig.guards
        if self.unlocked(capture.locks):
            return [Flag.UNLOCKED], True
        flag, retake = self.ranging.judge(shot, capture.step_db, detection, acquisition.clipped)
        if flag:
            if not retake and shot.fixed_step_db is None:
                self.notify(f"{shot.pointing}: {flag}, and no attenuation helps. Add a pad.")
            return [flag], retake
        calibration = None if shot.snapshots else self.run.header.calibration
        flags = disturbances(acquisition, detection, calibration, guards)
        if not flags:
            self._lasting.clear()
        for flag in flags:
            if self._lasting[flag] >= _LASTING:
                continue
            if shot.retakes[flag] < guards.retakes:
                shot.retakes[flag] += 1
                self.wait(LET_IT_PASS_S, "retakes")
                return flags, True
            self._lasting[flag] += 1
            self.notify(f"{shot.pointing}: still {flag} after retakes, so it is kept and flagged.")
        return flags, False

    def unlocked(self, states: dict[str, Future[LockState]]) -> str:
        wait_for_all(self.clock, states.values())
        return ", ".join(name for name, state in states.items() if not state.result().locked)

    def wait(self, seconds: float, cause: str) -> None:
        self.clock.sleep(seconds, self.rig.stopping)
        self.ledger.book(cause)
        if self.rig.stopping.is_set():
            raise Stopped("Stopped.")


def _standing(earlier: Record | None, records: dict[int, Record]) -> int | None:
    """What a new try replaces: the record that stood before any rejected tries, or the last try."""
    if earlier is None:
        return None
    before = records.get(earlier.supersedes or 0)
    return before.id if earlier.rejected and before and not before.rejected else earlier.id
