"""Visits to one strong pointing. They track the clocks' drift, and show a change of gain."""

from sounder_ctl.engine.levels import change_db, level_db, slip_ns, snr_db
from sounder_ctl.engine.pipeline import Pipeline
from sounder_ctl.engine.shot import Shot
from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.record import Flag, Record, Role

_SECOND_VISIT_S = 45.0
"""An early second visit gives the drift rate, in case a crash prevents the last."""
_USABLE_SNR_DB = 8.0
_BETTER_DB = 6.0
_LET_IT_PASS_S = 3.0
_FASTEST_DRIFT = 500 / 3600
"""In ns a second, for clocks whose drift has not been seen yet."""
_DRIFT_DOUBT = 0.25
_WATCHED = (Role.PROCEDURE, Role.SCREEN, Role.CHECK)


class ReferenceGuard:
    """Watches over the records of one planned set-up, whose index is `first_setup`."""

    def __init__(self, pipeline: Pipeline, first_setup: int) -> None:
        self._pipeline, self._run, self._first_setup = pipeline, pipeline.run, first_setup
        self._guards = pipeline.rig.rig.guards
        self._visits: list[Record] = []
        self._unjudged: list[Record] = []
        """Visits that were stored just before a crash."""
        verdicts = {entry["record"]: entry["retakes"] for entry in self._run.entries("visit")}
        for visit in self._records(Role.REFERENCE):
            is_first = all(visit.pointing != earlier.pointing for earlier in self._visits)
            (self._visits if visit.id in verdicts or is_first else self._unjudged).append(visit)
        self._owed = {number for retakes in verdicts.values() for number in retakes}
        """Records that an earlier sitting meant to take again."""
        self.pointing = self._visits[-1].pointing if self._visits else None
        self._named: Pointing | None = None
        self._epoch: int | None = None
        self._due_s = 0.0
        self._drift_ns_per_s: float | None = None
        self._jumps_in_a_row = 0
        self._covered = self._visits[-1].id if self._visits else 0

    def name(self, pointing: Pointing | None) -> None:
        """Take the plan's choice, at the next visit."""
        if pointing and pointing != self._named:
            self._named = pointing
            self._due_s = self._due_s if pointing == self.pointing else 0.0

    def due(self) -> bool:
        pipeline = self._pipeline
        return self._epoch != pipeline.epoch or pipeline.clock.now() >= self._due_s

    def hurry(self) -> None:
        self._due_s = 0.0

    def is_open(self) -> bool:
        """Whether any record still awaits a visit, or the retake that one called for."""
        return bool(self._span() or self._retakes(self._owed))

    def visit(self) -> list[Shot]:
        """Visit now. Returns what must be taken again because the level changed."""
        pipeline = self._pipeline
        spoilt = self._left_over() | (self._visit() if self._reaches(self.pointing) else set())
        if (better := self._better_pointing()) is not None:
            self.pointing = better
            self._visit()
        epoch = self._visits[-1].epoch if self._reaches(self.pointing) else pipeline.epoch
        repeated = sum(v.epoch == epoch and v.pointing == self.pointing for v in self._visits) > 1
        every_s = self._guards.visit_every_s
        self._due_s = pipeline.clock.now() + (
            every_s if repeated else min(every_s, _SECOND_VISIT_S)
        )
        self._epoch = epoch
        return self._retakes(spoilt)

    def _left_over(self) -> set[int]:
        """Finish judging the timing of an interrupted sitting, which no new visit can show."""
        for visit in self._unjudged:
            before = [v for v in self._visits if v.pointing == visit.pointing and v.id < visit.id]
            self._delay_jumped(before[-1], visit, [r for r in self._span() if r.id < visit.id])
        owed = self._owed | {r.id for r in self._span() if Flag.DELAY_JUMPED in self._run.flags(r)}
        self._unjudged, self._owed = [], set()
        return owed

    def _retakes(self, ids: set[int]) -> list[Shot]:
        records = [record for record in self._records(*_WATCHED) if record.id in ids] if ids else []
        return [Shot.again(record) for record in records if self._reaches(record.pointing)]

    def _better_pointing(self) -> Pointing | None:
        """The plan's choice if it has signal; otherwise one much stronger than the present one."""
        levels = {visit.pointing: visit for visit in self._visits}
        named = self._named
        if (
            self._reaches(named)
            and named
            and (named not in levels or snr_db(levels[named]) >= _USABLE_SNR_DB)
        ):
            return named if named != self.pointing else None
        usable = [
            record
            for record in self._records(Role.PROCEDURE, Role.SEARCH, Role.SCREEN)
            if snr_db(record) >= _USABLE_SNR_DB and self._reaches(record.pointing)
        ]
        best = max(usable, key=level_db, default=None)
        present = levels.get(self.pointing) if self.pointing else None
        if best is None or best.pointing == self.pointing:
            return None
        if present is None or not self._reaches(self.pointing):
            return best.pointing
        return best.pointing if level_db(best) > level_db(present) + _BETTER_DB else None

    def _visit(self) -> set[int]:
        pipeline, tolerance_db = self._pipeline, self._guards.reference_tolerance_db
        earlier = [visit for visit in self._visits if visit.pointing == self.pointing]
        visit = self._look(None)
        for _ in range(self._guards.retakes):
            if not (earlier and change_db(earlier[-1], visit, tolerance_db)):
                break
            pipeline.wait(_LET_IT_PASS_S, "guards")
            visit = self._look(visit)
        span = self._span()
        jumped = bool(earlier) and self._delay_jumped(earlier[-1], visit, span)
        if jumped:
            pipeline.rig.signals.restarts += 1
            visit = self._look(visit)
        self._covered = visit.id
        self._visits.append(visit)
        changed = bool(earlier) and self._power_changed(earlier, visit, span)
        spoilt = {r.id for r in span if jumped or changed}
        pipeline.writer.add("visit", {"record": visit.id, "retakes": sorted(spoilt)})
        return spoilt

    def _delay_jumped(self, before: Record, visit: Record, span: list[Record]) -> bool:
        """A code restarted, or a clock slipped, and no instrument said so."""
        gap_s, drift = visit.time_s - before.time_s, self._drift_ns_per_s
        expected_ns = (drift or 0.0) * gap_s
        moved_ns = slip_ns(before, visit, expected_ns)
        if before.epoch != visit.epoch or moved_ns is None:
            return False
        doubt_ns = _FASTEST_DRIFT * gap_s if drift is None else _DRIFT_DOUBT * abs(expected_ns)
        jumped = abs(moved_ns - expected_ns) > visit.shape.resolution_ns / 2 + doubt_ns
        self._jumps_in_a_row = self._jumps_in_a_row + 1 if jumped else 0
        if jumped:
            self._pipeline.writer.add_flag(Flag.DELAY_JUMPED, span)
            self._pipeline.notify(
                f"The reference path's delay jumped by {moved_ns - expected_ns:+.1f} ns, so "
                f"{len(span)} records are flagged. Check that both clocks are locked."
            )
        # Clocks that jump at every visit are only drifting fast, and retakes would never end.
        if jumped and self._jumps_in_a_row <= self._guards.retakes:
            return True
        if gap_s >= _SECOND_VISIT_S / 2:
            self._drift_ns_per_s = moved_ns / gap_s
        return False

    def _power_changed(self, earlier: list[Record], visit: Record, span: list[Record]) -> bool:
        """Records are flagged while the level is off, and retaken only when it steps."""
        pipeline, tolerance_db = self._pipeline, self._guards.reference_tolerance_db
        step_db = change_db(earlier[-1], visit, tolerance_db)
        if step_db > 0 and len(earlier) == 1:
            # Somebody stood in the beam at the first visit, or the gain rose just after it.
            text = (
                f"The reference pointing was {step_db:.1f} dB weaker at its first visit than at "
                "its second. If nobody stood in the beam, the gain rose, and every loss is that "
                "much too low. Calibrate again to tell."
            )
            pipeline.writer.add_dated("mark", text=text, passed=False)
            pipeline.writer.add_flag(Flag.BLOCKED, earlier)
        trusted = [v for v in earlier if Flag.BLOCKED not in self._run.flags(v)]
        if step_db or (trusted and change_db(trusted[0], visit, tolerance_db)):
            pipeline.writer.add_flag(Flag.REFERENCE_CHANGED, span)
        if step_db:
            pipeline.notify(
                f"The reference pointing's power changed by {step_db:+.1f} dB. {len(span)} records "
                "are flagged and taken again; nothing is rescaled. Check the mounts and cables, "
                "and calibrate again."
            )
        return bool(step_db)

    def _look(self, instead_of: Record | None) -> Record:
        assert self.pointing is not None
        averages = self._pipeline.rig.rig.radio.averages
        shot = Shot(self.pointing, Role.REFERENCE, averages, record=instead_of)
        return self._pipeline.take_one(shot)

    def _reaches(self, pointing: Pointing | None) -> bool:
        return pointing is not None and self._pipeline.rig.reaches(pointing)

    def _span(self) -> list[Record]:
        return [record for record in self._records(*_WATCHED) if record.id > self._covered]

    def _records(self, *roles: Role) -> list[Record]:
        run = self._run
        return [r for r in run.accepted(*roles) if run.planned[r.setup] == self._first_setup]
