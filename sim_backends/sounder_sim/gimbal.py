"""A two-axis gimbal: trapezoidal moves, a horn that rings as they end, backlash and stalls."""

import math
import threading
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from sounder_ctl.schema.angles import End
from sounder_ctl.schema.rig import GimbalTable
from sounder_sim.faults import Event
from sounder_sim.parts import Part, Shared

_KEPT_STRETCHES = 4096
_RINGING_CYCLES = 2.5
_RINGING_DECAYS = 4.0


class _Stretch(NamedTuple):
    """Constant acceleration, from `start_s` until the next stretch."""

    start_s: float
    angle_deg: float
    speed: float = 0.0
    acceleration: float = 0.0
    slack_deg: float = 0.0
    ringing_deg: float = 0.0


class Axis:
    """Angles are the gimbal's own, as its encoder reads. Limits are the protocol's concern."""

    def __init__(
        self, shared: Shared, table: GimbalTable, end: End, at_deg: float, direction: int
    ) -> None:
        self._shared, self._table, self._truth = shared, table, shared.truth.of(end)
        self._direction = direction
        self._lock = threading.RLock()
        self._stretches = [_Stretch(-1e9, at_deg)]
        self._acceleration = table.acceleration_deg_per_s2
        self._speed = table.speed_deg_per_s
        self._jam: Event | None = None
        self.target_deg = at_deg

    @property
    def arrival_s(self) -> float:
        """When the present move ends, on the rig's clock. Settling comes after it."""
        return self._stretches[-1].start_s

    def position(self) -> float:
        return self._state(self._shared.now()).angle_deg

    def speed(self) -> float:
        return self._state(self._shared.now()).speed

    def moving(self) -> bool:
        return self._shared.now() < self.arrival_s

    def stalled(self) -> bool:
        now_s = self._shared.now()
        return self._jam is not None and now_s < self._jam.end_s

    def move_to(
        self,
        angle_deg: float,
        speed_deg_per_s: float | None = None,
        acceleration_deg_per_s2: float | None = None,
    ) -> None:
        """Start, after braking if need be. Speed and acceleration default to the table's."""
        now_s, stalled = self._shared.now(), self.stalled()
        speed = speed_deg_per_s or self._table.speed_deg_per_s
        with self._lock:
            under_way = (angle_deg, speed) == (self._stretches[-1].angle_deg, self._speed)
            self.target_deg = angle_deg
            if stalled or under_way:
                return
            self._speed = speed
            self._acceleration = acceleration_deg_per_s2 or self._table.acceleration_deg_per_s2
            rest = self._brake(now_s)
            if angle_deg != rest.angle_deg:
                self._cut(rest.start_s)
                self._stretches += self._trapezoid(rest, angle_deg)

    def halt(self) -> None:
        now_s = self._shared.now()
        with self._lock:
            self.target_deg = self._brake(now_s).angle_deg

    def place(self, angle_deg: float) -> None:
        """Be there at once, as after a turn by hand."""
        now_s = self._shared.now()
        with self._lock:
            self._cut(now_s)
            self._stretches.append(_Stretch(now_s, angle_deg))
            self.target_deg = angle_deg

    def freeze(self, time_s: float, jam: Event | None = None) -> None:
        """Stop dead. While `jam` lasts, moves are accepted and nothing turns."""
        with self._lock:
            state = self._state(time_s)
            self._cut(time_s)
            self._stretches.append(_Stretch(time_s, state.angle_deg, slack_deg=state.slack_deg))
            self._jam = jam or self._jam

    def horn_deg(self, times_s: Any) -> Any:
        """Where the horn really is. One number comes back if it is still throughout."""
        from_s, to_s = float(np.min(times_s)), float(np.max(times_s))
        with self._lock:
            stretches = self._stretches[self._index(from_s) : self._index(to_s) + 1]
        first, settle_s = stretches[0], self._table.settle_s
        rings = first.ringing_deg and from_s < first.start_s + settle_s
        if len(stretches) == 1 and not (first.speed or first.acceleration or rings):
            return first.angle_deg + first.slack_deg
        columns = np.array(stretches).T
        which = np.maximum(np.searchsorted(columns[0], times_s, "right") - 1, 0)
        start_s, angle, speed, acceleration, slack, ringing = columns[:, which]
        since_s = times_s - start_s
        angle = angle + slack + since_s * (speed + acceleration * since_s / 2)
        if settle_s and columns[-1].any():
            share = np.clip(since_s / settle_s, 0, 1)
            wave = np.sin(2 * np.pi * _RINGING_CYCLES * share)
            angle = angle + ringing * np.exp(-_RINGING_DECAYS * share) * wave
        return angle

    def _index(self, time_s: float) -> int:
        return max(bisect_right(self._stretches, time_s, key=lambda s: s.start_s) - 1, 0)

    def _state(self, time_s: float) -> _Stretch:
        with self._lock:
            start_s, angle, speed, acceleration, slack, _ = self._stretches[self._index(time_s)]
        since_s = time_s - start_s
        angle += since_s * (speed + acceleration * since_s / 2)
        return _Stretch(time_s, angle, speed + acceleration * since_s, acceleration, slack)

    def _cut(self, time_s: float) -> None:
        del self._stretches[self._index(time_s) + 1 :]
        if len(self._stretches) > 2 * _KEPT_STRETCHES:
            del self._stretches[:_KEPT_STRETCHES]

    def _brake(self, now_s: float) -> _Stretch:
        """Come to rest as soon as possible, and return the moment and place."""
        state = self._state(now_s)
        if now_s >= self.arrival_s:
            return state
        braking = -math.copysign(self._acceleration, state.speed)
        takes_s = abs(state.speed) / self._acceleration
        angle_deg = state.angle_deg + state.speed * takes_s / 2
        rest = _Stretch(now_s + takes_s, angle_deg, slack_deg=state.slack_deg)
        self._cut(now_s)
        self._stretches += [state._replace(acceleration=braking), rest]
        return rest

    def _trapezoid(self, rest: _Stretch, to_deg: float) -> list[_Stretch]:
        sign, span_deg = math.copysign(1, to_deg - rest.angle_deg), abs(to_deg - rest.angle_deg)
        top = min(self._speed, math.sqrt(span_deg * self._acceleration))
        ramp_s = top / self._acceleration
        ramp_deg, push = sign * top * ramp_s / 2, sign * self._acceleration
        braking_s = rest.start_s + max(span_deg / top, ramp_s)
        # The horn lags after a move anticlockwise or downwards.
        slack_deg = -sign * self._truth.backlash_deg if sign != self._direction else 0.0
        ringing_deg = sign * min(self._truth.ringing_deg, span_deg)
        return [
            _Stretch(rest.start_s, rest.angle_deg, 0.0, push, slack_deg),
            _Stretch(rest.start_s + ramp_s, rest.angle_deg + ramp_deg, sign * top, 0.0, slack_deg),
            _Stretch(braking_s, to_deg - ramp_deg, sign * top, -push, slack_deg),
            _Stretch(braking_s + ramp_s, to_deg, 0.0, 0.0, slack_deg, ringing_deg),
        ]


class Gimbal(Part):
    """It starts with the horn at its mount's zero. A power cut stops it where it is."""

    def __init__(self, name: str, shared: Shared) -> None:
        super().__init__(name, shared)
        table = self.table = shared.rig.cart(self.end).gimbal or GimbalTable(driver="")
        self.pan = Axis(shared, table, self.end, table.pan_offset_deg, table.pan_direction)
        self.tilt = Axis(shared, table, self.end, table.tilt_offset_deg, table.tilt_direction)

    def position(self) -> tuple[float, float]:
        return self.pan.position(), self.tilt.position()

    def halt(self) -> None:
        self.pan.halt()
        self.tilt.halt()

    def horn_deg(self, times_s: Any) -> tuple[Any, Any]:
        """The horn's pan and tilt: clockwise and up from its mount's zero."""
        table = self.table
        return (
            (self.pan.horn_deg(times_s) - table.pan_offset_deg) * table.pan_direction,
            (self.tilt.horn_deg(times_s) - table.tilt_offset_deg) * table.tilt_direction,
        )

    def lose_power(self, time_s: float) -> None:
        super().lose_power(time_s)
        self.pan.freeze(time_s)
        self.tilt.freeze(time_s)
