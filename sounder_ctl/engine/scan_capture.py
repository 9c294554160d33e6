"""Records one turn of the RX. Its transfer overlaps the move to the start of the next."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np

from sounder_ctl.engine.pipeline import Pipeline
from sounder_ctl.engine.scan_turns import angles_at, records_for
from sounder_ctl.instruments.connection import wait_for_all
from sounder_ctl.instruments.kinds import LockState
from sounder_ctl.instruments.positioner import Angles, Arrival, Track
from sounder_ctl.instruments.receiver import CodeReceiver
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.pdp import Pdp
from sounder_ctl.schema.plan import Scan
from sounder_ctl.schema.record import Role


@dataclass(frozen=True)
class Stretch:
    pdp: Pdp
    read_back: Pointing
    middle_s: float
    clipped: bool
    """Somewhere in its capture."""


@dataclass(frozen=True)
class Approach:
    """The move to a turn's start."""

    others: Sequence[Future[None]]
    arrivals: Sequence[Future[Arrival]]

    @property
    def futures(self) -> list[Future[Any]]:
        return [*self.others, *self.arrivals]


@dataclass(frozen=True)
class Turn:
    """A finished turn, whose samples are on their way."""

    tx: Aim
    track: Track
    armed_s: float
    length_s: float
    overdue_s: float
    epoch: int
    result: Future[tuple[list[Pdp], bool]]
    checks: Sequence[Future[None]]
    locks: dict[str, Future[LockState]]

    @property
    def futures(self) -> list[Future[Any]]:
        return [self.result, *self.checks, *self.locks.values()]

    @property
    def unrecorded_deg(self) -> float:
        """How far the horn had still to go when the capture ended."""
        pan_deg, _ = angles_at(self.track, np.array([self.armed_s + self.length_s]))
        return abs(float(pan_deg[0]) - self.track[-1][2])

    @property
    def moving_s(self) -> float:
        return self.track[-1][0] - self.armed_s


class Turner:
    def __init__(self, pipeline: Pipeline, scan: Scan) -> None:
        self._pipeline, self._scan, self._rig = pipeline, scan, pipeline.rig
        receiver = self._rig.receiver
        assert isinstance(receiver, CodeReceiver)
        self._receiver, self._rx = receiver, self._rig.positioners[End.RX]
        self.step_db = self._rig.signals.steps_db[0]
        """The least attenuation: what overloads it is stepped afterwards."""

    def approach(self, tx: Aim, start: Angles) -> Approach:
        signals = self._rig.signals
        others = signals.attenuate(self.step_db) + signals.transmit(True)
        moves = self._rig.positioners[End.TX].go_to(tx), self._rx.go_to_angles(start)
        return Approach([*others, *(move[0] for move in moves)], [move[1] for move in moves])

    def turn(self, approach: Approach, end: Angles, slowness: float) -> Turn:
        pipeline, receiver, rig = self._pipeline, self._receiver, self._rig
        clock = rig.clock
        wait_for_all(clock, approach.futures)
        arrivals = [future.result() for future in approach.arrivals]
        self._book("motion", max(each.arrived_s for each in arrivals))
        self._book("settling", max(each.settled_s for each in arrivals))
        self._book("transfer")
        epoch, connection = pipeline.epoch, receiver.connection
        records = records_for(abs(end[0] - self._rx.angles[0]), self._scan, rig.rig, slowness)
        records = min(records, receiver.max_records)
        armed_s = connection.call(lambda digitizer: receiver.arm(digitizer, records))
        self._book("arming")
        track = self._rx.turn_to(end, self._scan.speed_deg_per_s)
        done = connection.submit(lambda digitizer: receiver.await_done(digitizer, armed_s))
        wait_for_all(clock, [track, done])
        self._book("scanning")
        return Turn(
            arrivals[0].read_back,
            track.result(),
            armed_s,
            records * self._record_s,
            receiver.overdue_s,
            epoch,
            receiver.stretches(self._scan.averages),
            rig.signals.verify(),
            rig.lock_states(),
        )

    def _book(self, cause: str, until_s: float | None = None) -> None:
        self._pipeline.ledger.book("search" if self._scan.role is Role.SEARCH else cause, until_s)

    def stretches(self, turn: Turn) -> list[Stretch]:
        pdps, clipped = turn.result.result()
        averages = self._scan.averages
        records = np.arange(len(pdps))[:, None] * (averages // 2) + np.arange(averages)
        # On average the trigger comes half a record after arming, and a pulse half way through.
        times_s = turn.armed_s + (records + 1) * self._record_s
        pans_deg, tilts_deg = (each.mean(axis=1) for each in angles_at(turn.track, times_s))
        return [
            Stretch(pdp, Pointing(turn.tx, self._rx.mount.aim(pan, tilt)), float(at_s), clipped)
            for pdp, pan, tilt, at_s in zip(
                pdps, pans_deg, tilts_deg, times_s.mean(axis=1), strict=True
            )
        ]

    @property
    def _record_s(self) -> float:
        radio = self._rig.rig.radio
        return radio.record_s * self._receiver.slide_factor / radio.slide_factor
