"""Runs a plan. Resuming is replay: stored answers are fed back until the plan asks anew."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from typing import Any

from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.engine.arranging import with_mounts
from sounder_ctl.engine.controls import Controls
from sounder_ctl.engine.pipeline import Pipeline
from sounder_ctl.engine.reference import ReferenceGuard
from sounder_ctl.engine.requests import Requests, fingerprint
from sounder_ctl.engine.scan import Scanner
from sounder_ctl.engine.scan_timing import drifts_ns
from sounder_ctl.engine.shot import Shot
from sounder_ctl.engine.survey import Survey
from sounder_ctl.instruments.connected_rig import ConnectedRig
from sounder_ctl.schema.events import Event, Listener, Measured, Progress
from sounder_ctl.schema.plan import Measure, Plan, Reading, Request, Scan, Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.storage.writer import RunWriter

_PACE_RECORDS = 200


class Runner:
    """One sitting of a run, on a rig whose radio is started."""

    def __init__(
        self, rig: ConnectedRig, writer: RunWriter, controls: Controls, emit: Listener
    ) -> None:
        self._writer, self._run, self._listener = writer, writer.run, emit
        self._rig = rig
        self.pipeline = Pipeline(rig, writer, self._emit)
        self._survey = Survey(self.pipeline, controls, emit)
        self._planned: int | None = None
        self._begun: int | None = None
        self._expected = 0
        self._done = {(r.request, r.item) for r in self._run.accepted(*Role) if r.request >= 0}
        self._pace: deque[float] = deque(maxlen=_PACE_RECORDS)

    def run(self, plan: Plan[Any], expected: int = 0) -> None:
        """`expected` is the forecast number of pointings."""
        run, requests, answer = self._run, Requests(plan), list[Reading]()
        asked = {entry["index"]: entry for entry in run.entries("request")}
        answers = {entry["index"]: entry for entry in run.entries("answer")}
        self._expected = expected
        with self._timed():
            while (request := requests.next(answer)) is not None:
                index = requests.index
                if isinstance(request, Setup):
                    self._close_setup(is_latest=not asked)
                entry = asked.pop(index, None) or self._register(index, request)
                if entry["fingerprint"] != fingerprint(request):
                    raise self._changed(index)
                if isinstance(request, Setup):
                    self._planned = entry["setup"]
                if index not in answers:
                    answers[index] = self._answer(index, request)
                    self._writer.add("answer", answers[index])
                elif self._has_lost_records(answers[index]):
                    self._mend(answers[index], request)
                answer = self._readings(request, answers[index])
            if asked:
                raise self._changed(min(asked))
            self._close_setup(is_latest=True)
        self._writer.add("result", requests.facts)

    def retake(self, records: Sequence[Record]) -> None:
        """Take stored pointings again, under their own set-ups. The old records stay."""
        with self._timed():
            for setup in sorted({record.setup for record in records}):
                self._survey.begin(self._run.planned[setup], setup)
                shots = [Shot.again(record) for record in records if record.setup == setup]
                self._survey.measure(shots, watched=True, confirm=False)
                self._survey.end()

    def _register(self, index: int, request: Request) -> dict[str, Any]:
        entry: dict[str, Any] = {"index": index, "fingerprint": fingerprint(request)}
        if isinstance(request, Setup):
            entry["setup"] = self._stored(with_mounts(request, self._run.header.context))
        self._writer.add("request", entry)
        return entry

    def _stored(self, setup: Setup) -> int:
        """Its index. It is there already if only its request was lost, or never written."""
        run = self._run
        claimed = {entry.get("setup") for entry in run.entries("request")}
        for index in sorted(set(run.planned) - claimed):
            if run.setups[index] == setup:
                return index
        return self._writer.add_setup(setup)

    def _has_lost_records(self, answer: dict[str, Any]) -> bool:
        records = self._run.records
        return any(
            number not in records or (answer["index"], records[number].item) not in self._done
            for number in answer["records"]
            if number is not None
        )

    def _mend(self, answer: dict[str, Any], request: Request) -> None:
        """Measure what damage took. Where its old answer is known, the plan gets that."""
        fresh, known = self._answer(answer["index"], request), self._run.records
        gone = [n for n, each in enumerate(answer["records"]) if each and each not in known]
        if not gone:
            return
        if isinstance(request, Measure):
            for key, place in product(fresh.keys() - {"index"}, gone):
                answer[key][place] = fresh[key][place]
        else:
            answer.update(fresh)
        self._writer.add("answer", answer)

    def _answer(self, index: int, request: Request) -> dict[str, Any]:
        ids = self._carry_out(index, request)
        answer: dict[str, Any] = {"index": index, "records": ids}
        if isinstance(request, Scan) or (isinstance(request, Measure) and request.timed):
            # They are stored, since later visits would change them and with them a replay.
            answer["shifts_ns"] = drifts_ns(self._run, ids)
        return answer

    def _carry_out(self, index: int, request: Request) -> list[int | None]:
        self._be_in_place()
        if isinstance(request, Measure):
            return self._measure(index, request)
        if isinstance(request, Scan):
            return list(Scanner(self._survey, index, request).carry_out())
        return []

    def _be_in_place(self) -> None:
        """After a replay this is where the last set-up is confirmed, mounts and all."""
        if self._planned is not None and self._begun != self._planned:
            used = {record.setup for record in self._run.records.values()}
            own = [setup for setup in used if self._run.planned[setup] == self._planned]
            self._survey.begin(self._planned, max(own, default=self._planned))
            self._begun = self._planned

    def _close_setup(self, is_latest: bool) -> None:
        """A crash may have come before the closing visit, which still has the gain to check."""
        planned = self._planned
        if is_latest and planned is not None and self._begun != planned:
            guard = ReferenceGuard(self.pipeline, planned)
            if guard.pointing and guard.is_open():
                self._be_in_place()
        if self._begun == self._planned:
            self._survey.end()

    def _measure(self, index: int, request: Measure) -> list[int | None]:
        pointings, survey = list(request.pointings), self._survey
        averages = request.averages or self._rig.rig.radio.averages
        shots = [
            Shot(
                pointing,
                request.role,
                averages,
                request.label,
                index,
                item,
                request.attenuation_db,
                request.transmit,
                request.snapshots,
            )
            for item, pointing in enumerate(pointings)
            if (index, item) not in self._done
        ]
        self._expected = max(self._expected, len(self._done) + len(shots))
        watched = request.role is Role.PROCEDURE and request.transmit and not request.snapshots
        if survey.reference and watched:
            survey.reference.name(request.reference)
        ranged = request.attenuation_db is None
        survey.measure(shots, watched, watched and ranged and request.confirm, request.any_order)
        taken = {r.item: r.id for r in self._run.accepted(request.role) if r.request == index}
        noted = {e["item"] for e in self._run.entries("unmeasured") if e["request"] == index}
        if missed := sorted(set(range(len(pointings))) - set(taken) - noted):
            self.pipeline.notify(f"{len(missed)} pointings are out of reach, and unmeasured.")
        for item in missed:
            where = {"request": index, "item": item, "pointing": pointings[item]}
            self._writer.add("unmeasured", where | {"role": request.role})
        return [taken.get(item) for item in range(len(pointings))]

    def _readings(self, request: Request, answer: dict[str, Any]) -> list[Reading]:
        run, ids = self._run, answer["records"]
        if isinstance(request, Measure):
            readings = [
                Reading(pointing, None) if number is None else run.reading(run.records[number])
                for pointing, number in zip(request.pointings, ids, strict=True)
            ]
        else:
            readings = [run.reading(run.records[number]) for number in ids]
        if "shifts_ns" not in answer:
            return readings
        shifted = zip(readings, answer["shifts_ns"], strict=True)
        return [replace(reading, shift_ns=shift_ns) for reading, shift_ns in shifted]

    def _changed(self, index: int) -> InputError:
        if any(repair["entries"] for repair in self._run.entries("repair")):
            return InputError(
                "With what was lost to damage measured again, the plan takes another course at its "
                f"request {index + 1}, so the run cannot go on. Make a new run."
            )
        return InputError(
            f"The plan now asks for something else at its request {index + 1}, so the run cannot "
            f"go on. It was made by sounder-ctl {self._run.header.software}: resume it with that "
            "version. A plan must not depend on the time or on chance."
        )

    def _emit(self, event: Event) -> None:
        self._listener(event)
        if not isinstance(event, Measured) or event.record.rejected or event.record.request < 0:
            return
        record, pace = event.record, self._pace
        if record.role is not Role.PROCEDURE and (record.request, record.item) in self._done:
            return  # A scan's row counts once.
        self._done.add((record.request, record.item))
        pace.append(record.time_s)
        done, total = len(self._done), max(self._expected, len(self._done))
        each_s = (pace[-1] - pace[0]) / (len(pace) - 1) if len(pace) > 1 else 0.0
        self._listener(Progress(done, total, (total - done) * each_s, record.label))

    @contextmanager
    def _timed(self) -> Iterator[None]:
        ledger = self.pipeline.ledger
        try:
            yield
        except BaseException:
            # With the disk full, the first error is the one to report.
            with suppress(StorageError):
                self._writer.add("time", ledger.seconds)
            raise
        ledger.book("software")
        self._writer.add("time", ledger.seconds)
