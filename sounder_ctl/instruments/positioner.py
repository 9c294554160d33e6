"""One end's pointing: the mount, soft limits, cable wrap, backlash, arrival and stop."""

import hashlib
import math
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

from sounder_ctl.base.clock import Clock
from sounder_ctl.base.errors import InputError, LinkError, RigError, Stopped
from sounder_ctl.base.files import state_folder, write_atomically
from sounder_ctl.instruments.connection import Connection
from sounder_ctl.instruments.kinds import Gimbal, Travel
from sounder_ctl.schema.angles import Aim, End, Mount, wrapped_deg
from sounder_ctl.schema.rig import GimbalTable

Angles = tuple[float, float]
"""Pan and tilt of the horn from the mount's zero. Pan counts whole turns of the cable."""
Track = list[tuple[float, float, float, float]]
"""Read-backs on the move: when each was asked for, when it came, and its pan and tilt."""

_FIXED = GimbalTable(driver="none", pan_limits_deg=(0, 0), tilt_limits_deg=(0, 0), settle_s=0)
_SLACK_DEG = 1e-3
_STALL_S = 3.0
_HOP_DEG = 120.0
_POLL_S, _TRACKING_POLL_S = 0.3, 0.08


@dataclass(frozen=True)
class Arrival:
    read_back: Aim
    arrived_s: float
    settled_s: float


class Positioner:
    """Without a gimbal it reaches only the mount's zero, and the operator turns the mount."""

    def __init__(
        self,
        end: End,
        connection: Connection[Gimbal] | None,
        table: GimbalTable | None,
        clock: Clock,
        stopping: threading.Event,
    ) -> None:
        self.end, self.connection, self.table = end, connection, table or _FIXED
        self.clock, self._stopping = clock, stopping
        self.mount = self.table.mount
        self.pan_limits_deg = self.table.pan_limits_deg
        self.tilt_limits_deg = self.table.tilt_limits_deg
        self.travel = Travel(self.pan_limits_deg, self.tilt_limits_deg)
        self.angles: Angles = (0.0, 0.0)
        """As last read."""
        self.travelled_deg = 0.0
        self._prepared = False
        self._commanded: Angles | None = None
        self._settled: Angles | None = None
        if connection:
            connection.set_up = self._set_up

    @property
    def aim(self) -> Aim:
        return self.mount.aim(*self.angles)

    def angles_for(
        self, aim: Aim, mount: Mount | None = None, near_deg: float | None = None
    ) -> Angles | None:
        """Within the limits, by the shortest turn. None if it is out of reach."""
        pan_deg, tilt_deg = (mount or self.mount).pan_and_tilt(aim)
        (left, right), (down, up) = self.pan_limits_deg, self.tilt_limits_deg
        fewest = math.ceil((left - _SLACK_DEG - pan_deg) / 360)
        most = math.floor((right + _SLACK_DEG - pan_deg) / 360)
        if fewest > most or not down - _SLACK_DEG <= tilt_deg <= up + _SLACK_DEG:
            return None
        nearest = round(((self.angles[0] if near_deg is None else near_deg) - pan_deg) / 360)
        return self._limited((pan_deg + 360 * min(max(nearest, fewest), most), tilt_deg))

    def go_to(self, aim: Aim) -> tuple[Future[None], Future[Arrival]]:
        """Futures for the move's start, and for the read-back once it has settled."""
        return self.go_to_angles(self.require_reach(aim))

    def require_reach(self, aim: Aim) -> Angles:
        target = self.angles_for(aim)
        if target is None:
            (left, right), (down, up) = self.pan_limits_deg, self.tilt_limits_deg
            raise InputError(
                f"The {self.end.upper()} cannot reach {aim}: from a heading of "
                f"{self.mount.heading_deg:g}° it pans {left:g}° to {right:g}° and tilts "
                f"{down:g}° to {up:g}°."
            )
        return target

    def go_to_angles(self, target: Angles) -> tuple[Future[None], Future[Arrival]]:
        target = self._limited(target)
        if self.connection is None:
            now_s = self.clock.now()
            started: Future[None] = Future()
            arrived: Future[Arrival] = Future()
            started.set_result(None)
            arrived.set_result(Arrival(self.aim, now_s, now_s))
            return started, arrived
        started = self.connection.submit(lambda gimbal: self._begin(gimbal, target))
        return started, self.connection.submit(lambda g: self._finish(g, target, started))

    def turn_to(self, target: Angles, speed_deg_per_s: float | None) -> Future[Track]:
        """One unbroken move from rest, of at most `longest_turn_deg`, read back all the way."""

        def job(gimbal: Gimbal) -> Track:
            track: Track = [(self.clock.now(), self.clock.now(), *self.angles)]
            self.command(gimbal, target, speed_deg_per_s)
            self._await(gimbal, track)
            return track

        assert self.connection
        return self.connection.submit(job)

    @property
    def longest_turn_deg(self) -> float:
        return _HOP_DEG if self.travel.wraps else 360.0

    def halt(self) -> list[Future[None]]:
        return [self.connection.submit(self._halt)] if self.connection else []

    def read(self, gimbal: Gimbal) -> Angles:
        """On the gimbal's worker. Pan follows on from the last reading: 360° may read as 0°."""
        table = self.table
        own_pan_deg, own_tilt_deg = gimbal.position()
        pan_deg = (own_pan_deg - table.pan_offset_deg) * table.pan_direction
        tilt_deg = (own_tilt_deg - table.tilt_offset_deg) * table.tilt_direction
        if self.travel.wraps:
            pan_deg = self.angles[0] + wrapped_deg(pan_deg - self.angles[0])
        elif (goal := self._commanded) and abs(self.angles[0] - goal[0]) < 90:
            pan_deg = goal[0] + wrapped_deg(pan_deg - goal[0])
        self.travelled_deg += _distance_deg((pan_deg, tilt_deg), self.angles)
        self.angles = (pan_deg, tilt_deg)
        return self.angles

    def command(self, gimbal: Gimbal, target: Angles, speed_deg_per_s: float | None = None) -> None:
        """On the gimbal's worker. Every move goes through here, so none starts after a stop."""
        self.refuse_if_stopped(gimbal)
        table, (pan_deg, tilt_deg) = self.table, self._limited(target)
        if self.travel.wraps:
            # Either end of a hop is near enough to recover the turn count from.
            write_atomically(self._wrap_file(), repr(pan_deg))
        self._commanded, self._settled = (pan_deg, tilt_deg), None
        gimbal.move_to(
            pan_deg * table.pan_direction + table.pan_offset_deg,
            tilt_deg * table.tilt_direction + table.tilt_offset_deg,
            speed_deg_per_s,
        )

    def refuse_if_stopped(self, gimbal: Gimbal) -> None:
        if self._stopping.is_set():
            self._halt(gimbal)
            raise Stopped("Stopped.")

    def _set_up(self, gimbal: Gimbal) -> None:
        table, self.travel = self.table, gimbal.travel()
        self._prepared, self._commanded, self._settled = False, None, None
        self.pan_limits_deg = _overlap(
            table.pan_limits_deg, self.travel.pan_deg, table.pan_offset_deg, table.pan_direction
        )
        self.tilt_limits_deg = _overlap(
            table.tilt_limits_deg, self.travel.tilt_deg, table.tilt_offset_deg, table.tilt_direction
        )
        if any(low > high for low, high in (self.pan_limits_deg, self.tilt_limits_deg)):
            raise RigError(f"{gimbal.slot}: the rig file's limits lie outside its own.")
        if self.travel.wraps:
            self.pan_limits_deg = table.pan_limits_deg
            if (path := self._wrap_file()).is_file():
                self.angles = (float(path.read_text("utf-8")), 0.0)
        travelled_deg = self.travelled_deg
        self.read(gimbal)
        self.travelled_deg = travelled_deg

    def _wrap_file(self) -> Path:
        assert self.connection
        identity = self.connection.identity
        key = (
            f"{self.table.driver} {(identity and identity.serial) or self.table.address} {self.end}"
        )
        return state_folder() / f"wrap-{hashlib.sha256(key.encode()).hexdigest()[:16]}.txt"

    def _begin(self, gimbal: Gimbal, target: Angles) -> None:
        self.refuse_if_stopped(gimbal)
        if not self._prepared:
            gimbal.prepare()
            self._set_up(gimbal)
            self._prepared = True
        if self._settled != target:
            self.command(gimbal, self._next_stop(target))
        elif _distance_deg(self.read(gimbal), target) > self._tolerance_deg:
            raise LinkError(f"{gimbal.slot}: it moved unasked, to {self.aim}.")

    def _finish(self, gimbal: Gimbal, target: Angles, started: Future[None]) -> Arrival:
        started.result()
        if self._limited(target) != target:
            raise RigError(f"{gimbal.slot}: homing showed the target to be past its limits.")
        if self._settled:
            return Arrival(self.aim, self.clock.now(), self.clock.now())
        while True:
            arrived_s, reading_s = self._await(gimbal)
            if self._commanded != target:
                self.command(gimbal, self._next_stop(target))
                continue
            # The read-back overlaps the end of the settling time.
            settled_s = arrived_s + self.table.settle_s
            self.clock.sleep(settled_s - reading_s - self.clock.now(), self._stopping)
            self.refuse_if_stopped(gimbal)
            if _distance_deg(self.read(gimbal), target) <= self._tolerance_deg:
                self.clock.sleep(settled_s - self.clock.now())
                self._settled = target
                return Arrival(self.aim, arrived_s, self.clock.now())

    def _next_stop(self, target: Angles) -> Angles:
        """Backlash is taken up by always ending a move clockwise and upwards."""
        turn_deg = target[0] - self.angles[0]
        if self.travel.wraps and abs(turn_deg) > _HOP_DEG:
            return self.angles[0] + math.copysign(_HOP_DEG, turn_deg), target[1]
        pan_deg, tilt_deg = (
            wanted - self.table.backlash_deg if wanted < here - self._tolerance_deg else wanted
            for wanted, here in zip(target, self.angles, strict=True)
        )
        return self._limited((pan_deg, tilt_deg))

    def _await(self, gimbal: Gimbal, track: Track | None = None) -> tuple[float, float]:
        """When it arrives, and how long a reading takes. Only position counts: "idle" can lie."""
        clock, stop = self.clock, self._commanded
        assert stop is not None
        closest_deg, progress_s = math.inf, clock.now()
        while True:
            self.refuse_if_stopped(gimbal)
            asked_s = clock.now()
            left_deg = _distance_deg(self.read(gimbal), stop)
            if track is not None:
                track.append((asked_s, clock.now(), *self.angles))
            braking_s = math.sqrt(2 * left_deg / self.table.acceleration_deg_per_s2)
            if left_deg <= self._tolerance_deg:
                on_a_step = left_deg <= self.travel.resolution_deg / 2
                return asked_s + (0.0 if on_a_step else braking_s), clock.now() - asked_s
            if left_deg < closest_deg - 0.01:
                closest_deg, progress_s = left_deg, asked_s
            elif asked_s - progress_s > _STALL_S + clock.speed / 2:
                self._halt(gimbal)
                raise RigError(
                    f"{gimbal.slot}: stalled {left_deg:.2f}° short of pan {stop[0]:g}°, tilt "
                    f"{stop[1]:g}°. Check for a snagged cable or too heavy a load."
                )
            poll_s = _POLL_S if track is None else _TRACKING_POLL_S
            clock.sleep(min(asked_s + braking_s - clock.now(), poll_s), self._stopping)

    def _halt(self, gimbal: Gimbal) -> None:
        self._commanded = self._settled = None
        gimbal.halt()

    @property
    def _tolerance_deg(self) -> float:
        return max(self.table.tolerance_deg, self.travel.resolution_deg)

    def _limited(self, angles: Angles) -> Angles:
        (left, right), (down, up) = self.pan_limits_deg, self.tilt_limits_deg
        return min(max(angles[0], left), right), min(max(angles[1], down), up)


def _distance_deg(one: Angles, other: Angles) -> float:
    return max(abs(one[0] - other[0]), abs(one[1] - other[1]))


def _overlap(soft: Angles, own: Angles, offset_deg: float, direction: int) -> Angles:
    low, high = sorted((limit - offset_deg) * direction for limit in own)
    return max(soft[0], low), min(soft[1], high)
