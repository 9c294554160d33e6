"""Carries out a `Scan`: turns first, then steps for whatever they left.

A row's stretches share the row's number as their item, and are stored all at once or not at all.
Steps are numbered after the rows. So the journal alone says what is left after a crash.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from sounder_ctl.base.errors import RigError, Stopped
from sounder_ctl.engine.pipeline import LET_IT_PASS_S
from sounder_ctl.engine.scan_capture import Approach, Stretch, Turn, Turner
from sounder_ctl.engine.scan_guards import ScanGuards
from sounder_ctl.engine.scan_turns import can_turn, left_to_step, turns_of
from sounder_ctl.engine.shot import Shot
from sounder_ctl.engine.survey import Survey
from sounder_ctl.instruments.connection import failures, wait_for_all
from sounder_ctl.instruments.positioner import Angles
from sounder_ctl.schema.angles import Aim, End
from sounder_ctl.schema.plan import Scan
from sounder_ctl.schema.record import Flag, Record, Role
from sounder_ctl.storage.writer import Draft

_MOST_TRIES = 8
"""Of one row, before it is left to stepping."""
_LASTING = 2
"""After this many rows running stay disturbed, the rest are flagged without retakes."""


@dataclass(frozen=True)
class _Row:
    number: int
    turns: list[Turn]


class Scanner:
    def __init__(self, survey: Survey, index: int, scan: Scan) -> None:
        self._survey, self._index, self._scan = survey, index, scan
        self._pipeline = pipeline = survey.pipeline
        self._rig, self._run = pipeline.rig, pipeline.run
        self._rows, self._watched = list(scan.rows), scan.role is Role.SCREEN
        self._guards = ScanGuards(pipeline, [r for r in self._records() if self._is_stretch(r)])
        self._in_flight: _Row | None = None
        self._tries: Counter[int] = Counter()
        self._disturbed: Counter[int] = Counter()
        self._lasting = 0

    def carry_out(self) -> list[int]:
        """The ids of the records that stand."""
        if self._survey.reference and self._watched:
            self._survey.reference.name(self._scan.reference)
        if can_turn(self._scan, self._rig.rig, self._rig.abilities):
            self._turn_rows()
        self._step_the_rest()
        return [record.id for record in self._records()]

    def _turn_rows(self) -> None:
        survey, done = self._survey, {record.item for record in self._records()}
        turner = Turner(self._pipeline, self._scan)
        queue = deque(number for number in range(len(self._rows)) if number not in done)
        closings = 1 + self._rig.rig.guards.retakes
        while queue:
            self._attend(queue)
            while self._is_busy(queue):
                self._pipeline.patiently(partial(self._finish_another, turner, queue))
            # A closing visit vouches for the last rows before the plan relies on them.
            if not queue and closings and survey.reference and self._watched:
                closings -= 1
                survey.reference.hurry()
                self._attend(queue)

    def _attend(self, queue: deque[int]) -> None:
        """See to the operator and the reference. A stretch is retaken by scanning its row."""
        shots: deque[Shot] = deque()
        self._survey.attend(shots, self._watched)
        while shots:
            shot = shots.popleft()
            if not (shot.record and self._is_stretch(shot.record)):
                self._pipeline.take_one(shot)
            elif shot.item not in queue:
                queue.append(shot.item)

    def _is_busy(self, queue: deque[int]) -> bool:
        return bool(self._in_flight or (queue and not self._survey.wants_a_break(self._watched)))

    def _finish_another(self, turner: Turner, queue: deque[int]) -> None:
        """Only a finished row renews the patience with a bad link."""
        tries = self._tries.total()
        while self._is_busy(queue) and self._tries.total() == tries:
            self._advance(turner, queue)

    def _advance(self, turner: Turner, queue: deque[int]) -> None:
        """Store the row in flight while the gimbals move, and record the next."""
        clock, earlier, self._in_flight = self._rig.clock, self._in_flight, None
        approach: Approach | None = None
        turns: list[Turn] = []
        try:
            if self._rig.stopping.is_set():
                raise Stopped("Stopped.")
            legs = [] if self._survey.wants_a_break(self._watched) else self._next_legs(queue)
            if legs:
                approach = turner.approach(self._rows[queue[0]].tx, legs[0][0])
            if earlier:
                wait_for_all(clock, _futures(earlier.turns))
                row, earlier = earlier, None
                if self._store(turner, row):
                    queue.insert(1 if legs else 0, row.number)
            for start, end in legs:
                approach = approach or turner.approach(self._rows[queue[0]].tx, start)
                wait_for_all(clock, _futures(turns))
                turns.append(turner.turn(approach, end, self._guards.slowness))
                approach = None
            if legs:
                self._in_flight = _Row(queue.popleft(), turns)
            else:
                self._pipeline.ledger.book("transfer")
        except BaseException as error:
            failures(clock, _futures(turns) + (approach.futures if approach else []))
            if earlier:
                failures(clock, _futures(earlier.turns))
                queue.appendleft(earlier.number)
            self._pipeline.ledger.book("faults" if isinstance(error, RigError) else "software")
            raise

    def _next_legs(self, queue: deque[int]) -> list[tuple[Angles, Angles]]:
        """The turns of the first row that can be scanned. Those before it are left to stepping."""
        rig, (tx, rx) = self._rig, (self._rig.positioners[end] for end in End)
        while queue:
            row, most = self._rows[queue[0]], rig.abilities.max_records
            legs = turns_of(row, self._scan, rig.rig, rx, most, self._guards.slowness)
            if legs and tx.angles_for(row.tx) and self._tries[queue[0]] < _MOST_TRIES:
                return legs
            queue.popleft()
        return []

    def _store(self, turner: Turner, row: _Row) -> bool:
        """Commit the row, and say whether it must be scanned again."""
        pipeline = self._pipeline
        self._tries[row.number] += 1
        if not all(map(self._guards.stands, row.turns)):
            return True
        stretches = [stretch for turn in row.turns for stretch in turner.stretches(turn)]
        detections = [self._rig.receiver.detect(stretch.pdp) for stretch in stretches]
        flags = self._guards.flags(stretches, detections)
        again = self._waits_out(row.number, Flag.INTERFERENCE in flags)
        blank = Record(
            0,
            self._scan.role,
            self._rows[row.number],
            self._rows[row.number],
            stretches[0].pdp.shape,
            detections[0],
            self._rig.signals.true_db(turner.step_db),
            0.0,
            datetime.now(UTC).isoformat(timespec="milliseconds"),
            row.turns[0].epoch,
            pipeline.setup,
            self._index,
            row.number,
            self._scan.label,
        )
        older = iter([record.id for record in self._records() if record.item == row.number])
        drafts = []
        for stretch, detection, flag in zip(stretches, detections, flags, strict=True):
            rejected = again or flag in (Flag.CLIPPED, Flag.NOT_LINEAR)
            record = replace(
                blank,
                pointing=blank.pointing.aimed(End.RX, _rounded(stretch)),
                read_back=stretch.read_back,
                detection=detection,
                time_s=pipeline.ledger.run_time_s(stretch.middle_s),
                flags=(*([flag] if flag else []), *pipeline.standing_flags),
                rejected=rejected,
                supersedes=None if rejected else next(older, None),
            )
            drafts.append(Draft(record, stretch.pdp.power))
        pipeline.store(*drafts)
        if again:
            pipeline.wait(LET_IT_PASS_S, "retakes")
        return again

    def _waits_out(self, number: int, disturbed: bool) -> bool:
        if not disturbed:
            self._lasting = 0
        elif self._lasting < _LASTING:
            self._disturbed[number] += 1
            if self._disturbed[number] <= self._rig.rig.guards.retakes:
                return True
            self._lasting += 1
            self._pipeline.notify(
                f"TX {self._rows[number].tx}: still interference after scanning again, so the "
                "turn is kept and flagged."
            )
        return False

    def _step_the_rest(self) -> None:
        scan, rig, by_item = self._scan, self._rig.rig, defaultdict(list)
        for record in self._records():
            by_item[record.item].append(record)
        averages, shots = scan.step_averages or rig.radio.averages, []
        for number, row in enumerate(self._rows):
            steps = scan.steps(row)
            for place in left_to_step(row, steps, by_item[number], rig):
                item = len(self._rows) + number * len(steps) + place
                if item not in by_item:
                    shots.append(
                        Shot(steps[place], scan.role, averages, scan.label, self._index, item)
                    )
        if not shots:
            return
        self._survey.measure(shots, self._watched, confirm=False)
        self._note_unmeasured(shots)

    def _note_unmeasured(self, shots: Sequence[Shot]) -> None:
        noted = {e["item"] for e in self._run.entries("unmeasured") if e["request"] == self._index}
        missed = [shot for shot in shots if shot.record is None and shot.item not in noted]
        if missed:
            self._pipeline.notify(f"{len(missed)} pointings are out of reach, and unmeasured.")
        for shot in missed:
            where = {"request": self._index, "item": shot.item, "pointing": shot.pointing}
            self._pipeline.writer.add("unmeasured", where | {"role": shot.role})

    def _records(self) -> list[Record]:
        return [r for r in self._run.accepted(self._scan.role) if r.request == self._index]

    def _is_stretch(self, record: Record) -> bool:
        return record.request == self._index and record.item < len(self._rows)


def _futures(turns: Sequence[Turn]) -> list[Future[Any]]:
    return [future for turn in turns for future in turn.futures]


def _rounded(stretch: Stretch) -> Aim:
    aim = stretch.read_back.rx
    return Aim(round(aim.az_deg, 1), round(aim.el_deg, 1))
