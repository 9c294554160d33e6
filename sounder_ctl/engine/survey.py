"""Carries out set-ups and batches live, with the guards, pauses and remounts between shots."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from sounder_ctl.base.errors import InputError, Stopped
from sounder_ctl.engine.arranging import instructions
from sounder_ctl.engine.controls import Controls
from sounder_ctl.engine.pipeline import Pipeline
from sounder_ctl.engine.reference import ReferenceGuard
from sounder_ctl.engine.route import in_sweep_order, mounts_for, nearest_first
from sounder_ctl.engine.second_look import look_again
from sounder_ctl.engine.shot import Shot
from sounder_ctl.instruments.connection import wait_for_all
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.events import Listener, Paused
from sounder_ctl.schema.plan import Prompt, Setup
from sounder_ctl.schema.record import Flag, Record
from sounder_ctl.schema.rig import MANUAL

_PAUSE_POLL_S = 0.05


class Survey:
    def __init__(self, pipeline: Pipeline, controls: Controls, emit: Listener) -> None:
        self.pipeline, self._controls, self._emit = pipeline, controls, emit
        self._rig, self._run, self._writer = pipeline.rig, pipeline.run, pipeline.writer
        self._in_place: Setup | None = None
        self._first_setup = 0
        self.reference: ReferenceGuard | None = None
        """Only at a site."""

    def begin(self, first_setup: int, setup: int) -> None:
        """Have the set-up at index `setup` arranged; the plan's own is at `first_setup`."""
        self._first_setup = first_setup
        self._arrange(setup)
        self.pipeline.ranging.forget()
        at_site = self._run.setups[setup].place == "site"
        self.reference = ReferenceGuard(self.pipeline, first_setup) if at_site else None

    def end(self) -> None:
        """Close the set-up's records with a visit, so that their drift is interpolated."""
        for _ in range(1 + self._rig.rig.guards.retakes):
            if not (self.reference and self.reference.is_open()):
                return
            self.take(deque(self.reference.visit()))

    def measure(
        self, shots: Sequence[Shot], watched: bool, confirm: bool, any_order: bool = False
    ) -> None:
        """Take every shot that some stance of the mounts can reach."""
        rig, left = self._rig, list(shots)
        while True:
            reached = [rig.reaches(shot.pointing) for shot in left]
            now = [shot for shot, yes in zip(left, reached, strict=True) if yes]
            left = [shot for shot, yes in zip(left, reached, strict=True) if not yes]
            # A visit that is due moves the gimbals, and so decides which way a sweep runs.
            queue: deque[Shot] = deque()
            if now:
                self.attend(queue, watched)
            queue.extend((nearest_first if any_order else in_sweep_order)(now, rig.positioners))
            self.take(queue, watched)
            if confirm and self.reference:
                look_again(self.pipeline, self._first_setup, self.take)
            if not left or not self._remount(left):
                return

    def take(self, queue: deque[Shot], watched: bool = True) -> None:
        while queue:
            self.attend(queue, watched)
            self.pipeline.take(queue, lambda: self.wants_a_break(watched))

    def wants_a_break(self, watched: bool = True) -> bool:
        return self._controls.wanted or bool(watched and self.reference and self.reference.due())

    def attend(self, queue: deque[Shot], watched: bool = True) -> None:
        """Between shots: see to the operator, and visit the reference if it is time."""
        controls = self._controls
        if controls.pausing.is_set():
            self._pause()
        while controls.notes:
            self._writer.add_dated("note", text=controls.notes.popleft())
        while controls.retakes:
            queue.extendleft(self._retake_of(controls.retakes.popleft()))
        if watched and self.reference and self.reference.due():
            queue.extendleft(reversed(self.reference.visit()))

    def _retake_of(self, record: Record) -> list[Shot]:
        elsewhere = self._run.planned[record.setup] != self._first_setup
        if elsewhere or not self._rig.reaches(record.pointing):
            self.pipeline.notify(f"{record.pointing} belongs to another set-up. Retake it later.")
            return []
        return [Shot.again(record)] if self._run.is_accepted(record) else []

    def _pause(self) -> None:
        controls, pipeline = self._controls, self.pipeline
        self._emit(Paused(True))
        while controls.pausing.is_set() and not controls.stopping.wait(_PAUSE_POLL_S):
            continue
        pipeline.ledger.book("paused")
        self._emit(Paused(False))
        if controls.stopping.is_set():
            raise Stopped("Stopped.")
        if self.reference:
            self.reference.hurry()

    def _remount(self, left: Sequence[Shot]) -> bool:
        rig, setup = self._rig, self._run.setups[self.pipeline.setup]
        if rig.rig.guards.unreachable == "skip" or setup.place != "site":
            return False
        self.end()
        also = self.reference.pointing if self.reference else None
        mounts = mounts_for(rig.positioners, [shot.pointing for shot in left], also)
        if any(not rig.positioners[e].angles_for(left[0].pointing.of(e), mounts[e]) for e in End):
            raise InputError(f"No stance of the mounts reaches {left[0].pointing}.")
        moved = replace(setup, tx_mount=mounts[End.TX], rx_mount=mounts[End.RX])
        self._arrange(self._writer.add_setup(moved, self._first_setup))
        if self.reference:
            self.reference.hurry()
        return True

    def _arrange(self, index: int) -> None:
        rig, pipeline, setup = self._rig, self.pipeline, self._run.setups[index]
        before, self._in_place = self._in_place, setup
        moving = [
            positioner
            for end, positioner in rig.positioners.items()
            if (setup.place != "site" or (before and before.mount(end) != setup.mount(end)))
            and positioner.table.driver != MANUAL
        ]

        def stand_clear() -> None:
            """Hands go near the horns only with the transmitter off."""
            parked = [future for each in moving for future in each.go_to_angles((0.0, 0.0))]
            wait_for_all(rig.clock, [*rig.signals.transmit(False), *parked])

        self._step(stand_clear, "motion")
        site = setup.located(self._run.header.site) if setup.place == "site" else None
        prompt = Prompt(instructions(setup, before), setup, site)
        self._step(lambda: rig.ask(prompt), "operator")
        for end, positioner in rig.positioners.items():
            positioner.mount = setup.mount(end)
        pipeline.setup = index
        planned = self._run.setups[self._first_setup]
        turned = any(
            positioner.connection and setup.mount(end) != planned.mount(end)
            for end, positioner in rig.positioners.items()
        )
        pipeline.standing_flags = (Flag.MOUNT_MOVED,) if turned else ()

    def _step(self, work: Callable[[], object], cause: str) -> None:
        self.pipeline.patiently(work)
        self.pipeline.ledger.book(cause)
