"""From the transmitter's port to the receiver's output: each path's strength at each moment."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.propagation.antenna import relative_gain_db
from sounder_ctl.schema.angles import End, Mount
from sounder_ctl.schema.pdp import from_db
from sounder_ctl.schema.radio import Horn
from sounder_sim.gimbal import Gimbal
from sounder_sim.history import History
from sounder_sim.parts import Attenuator, CodeSource, Oscillator, Shared
from sounder_sim.surroundings import Arrangement

Floats = NDArray[np.float64]

MAX_PLAYED_PATHS = 1000
"""In one capture. The strongest are kept."""
_MAX_GAINS = 1 << 22
_INAUDIBLE_DB = -30.0
_WANDER_PERIODS_S = np.array([1900.0, 4700.0, 11_000.0])
_PASSER_BY_EDGE_S = 0.1
# Both stages follow Rapp's model. The front end (order 1) is 1 dB down at its compression level.
# The receiver (order 2) is 0.08 dB down at its linear limit, and 1 dB down 6 dB above it.
_FRONT_END_KNEE = 10**0.1 - 1
_RECEIVER_KNEE = 10**0.016 - 1
# A converter needs its oscillator within this of the rig's stated drive.
_LEAST_DRIVE_DB = -10.0


@dataclass(frozen=True)
class Cart:
    source: CodeSource
    oscillator: Oscillator
    gimbal: Gimbal
    horn: Horn


@dataclass(frozen=True)
class Reception:
    """The paths that matter in one capture, strongest first."""

    delay_ns: Floats
    doppler_hz: Floats
    output: NDArray[np.complex128]
    """Shaped (records, paths): each path's peak in the receiver's output."""
    moving: bool

    def groups(self, which: Any, most: int) -> list[NDArray[np.intp]]:
        """Those of `which` that keep their ratios throughout, so that one waveform serves them."""
        chosen = np.arange(len(self.delay_ns))[which]
        keys = chosen if self.moving else self.doppler_hz[chosen]
        return [chosen[keys == key] for key in list(dict.fromkeys(keys.tolist()))[:most]]

    def ratios(self, group: NDArray[np.intp]) -> NDArray[np.complex128]:
        """Each member's output over that of the group's first."""
        row = self.output[np.abs(self.output[:, group[0]]).argmax(), group]
        return np.asarray(row / row[0] if row[0] else np.zeros_like(row))


class Channel:
    def __init__(
        self, shared: Shared, carts: dict[End, Cart], attenuator: Attenuator, first: Arrangement
    ) -> None:
        self.carts, self.arrangements = carts, History(first)
        self.rig, self.truth = shared.rig, shared.truth
        self._schedule, self._now, self._attenuator = shared.schedule, shared.now, attenuator
        radio, truth = shared.rig.radio, shared.truth
        floor_dbm, knee_dbm = truth.noise_floor_dbm, truth.compression_dbm
        self._floor_mw = float(from_db(radio.noise_floor_dbm if floor_dbm is None else floor_dbm))
        self._knee_mw = float(from_db(radio.compression_dbm if knee_dbm is None else knee_dbm))
        self._gain = float(from_db(truth.gain_db(shared.rig)))
        self.floor = self._floor_mw * self._gain
        """The mean noise of a profile, in the output's units squared."""
        self._wander_phases = np.random.default_rng([shared.seed, 1]).uniform(0, 2 * np.pi, 3)

    def drift_ns(self, times_s: Floats) -> Floats:
        """How far the two clocks have parted. An analyser has only one."""
        truth = self.truth
        if self.rig.radio.mode == "sweep":
            return np.zeros_like(times_s)
        phases = 2 * np.pi * times_s[:, None] / _WANDER_PERIODS_S + self._wander_phases
        wander = (np.sin(phases) - np.sin(self._wander_phases)).sum(axis=1) / math.sqrt(3)
        drift_ns = truth.drift_ns_per_h / 3600 * times_s + truth.wander_ns * wander
        for event in self._schedule.during("unlock", -math.inf, times_s[-1]):
            unlocked_s = np.clip(times_s, event.start_s, event.end_s) - event.start_s
            drift_ns += truth.unlocked_ns_per_s * unlocked_s
        return np.asarray(drift_ns)

    def triggers_from(self, time_s: float) -> float:
        """The first moment, from `time_s` on, at which the trigger cable works."""
        while time_s < math.inf and (
            events := self._schedule.during("missing-trigger", time_s, time_s)
        ):
            time_s = max(event.end_s for event in events)
            # Faults that overlap for ever must not be followed for ever.
            if time_s > self._now() + 1:
                return math.inf
        return time_s

    def marker_after(self, armed_s: float, now_s: float) -> Fraction | None:
        """The first marker to reach a scope armed then, as far as is known now."""
        from_s = self.triggers_from(armed_s)
        if from_s == math.inf:
            return None
        codes = self.carts[End.RX].source.codes.during(from_s, max(from_s, now_s))
        ends_s = [since_s for since_s, _ in codes[1:]] + [math.inf]
        for (since_s, code), until_s in zip(codes, ends_s, strict=True):
            marker_s = code.marker_after(max(from_s, since_s)) if code else None
            if marker_s is not None and marker_s < until_s:
                return marker_s
        return None

    def mistuning_hz(self, time_s: float, tx_if_hz: float = 0.0) -> float | None:
        """The TX's carrier less the RX's. None if a converter lacks its oscillator."""
        radio, carriers_hz = self.rig.radio, []
        for end, if_hz in ((End.TX, tx_if_hz or radio.if_hz), (End.RX, radio.if_hz)):
            table, drive = (
                self.rig.cart(end).oscillator,
                self.carts[end].oscillator.drives.at(time_s),
            )
            if table is None:
                carriers_hz.append(radio.frequency_hz + if_hz - radio.if_hz)
            elif drive.on and drive.power_dbm >= table.power_dbm + _LEAST_DRIVE_DB:
                carriers_hz.append(table.radio_hz(drive.frequency_hz, if_hz))
            else:
                return None
        return carriers_hz[0] - carriers_hz[1]

    def noise(self, times_s: Floats, record_s: float) -> Floats:
        """Each record's noise, as a multiple of `floor`. The attenuator weakens an interferer."""
        noise = np.ones_like(times_s)
        for event in self._schedule.during("interferer", times_s[0], times_s[-1] + record_s):
            heard_s = np.minimum(times_s + record_s, event.end_s) - np.maximum(
                times_s, event.start_s
            )
            extra = max(from_db(event.fault.level_db) - 1, 0) * np.maximum(heard_s, 0) / record_s
            noise += extra * from_db(-_sampled(self._attenuator.true_db, times_s))
        return noise

    def receive(
        self,
        times_s: Floats,
        *,
        level_db: float,
        mistuning_hz: float,
        switches: list[History[bool]],
        lag_s: Callable[[Floats], Any] = np.zeros_like,
        most_paths: int = MAX_PLAYED_PATHS,
    ) -> Reception:
        """Each path in the records that start at `times_s`, while every switch is on.

        `level_db` is the transmitter's departure from the rig's power. `lag_s` gives, from a
        path's delay, when in a record it is seen: a turning horn has moved on by then.
        """
        radio, placed = self.rig.radio, self.arrangements.at(times_s[0])
        sent_dbm = radio.tx_power_dbm + self.truth.tx_power_error_db + level_db
        field = placed.field * 10 ** (sent_dbm / 20)
        span_s = np.array(
            [times_s[0], times_s[-1] + np.max(lag_s(placed.paths.delay_ns), initial=0)]
        )
        turning = []
        for end in End if placed.mounts else ():
            if any(np.ndim(angle) for angle in self.carts[end].gimbal.horn_deg(span_s)):
                turning.append(end)
            else:
                field = field * self._horn(placed, end, span_s[:1], slice(None))
        passed = from_db(-_sampled(self._attenuator.true_db, times_s))
        fading = self._fading(times_s) * math.prod(_sampled(on, times_s) for on in switches)
        strength = np.abs(field) ** 2 * np.max(fading * passed)
        audible = np.flatnonzero(strength > self._floor_mw * from_db(_INAUDIBLE_DB))
        most_paths = max(1, min(most_paths, MAX_PLAYED_PATHS, _MAX_GAINS // len(times_s)))
        which = audible[np.argsort(-strength[audible], kind="stable")[:most_paths]]
        delay_ns, doppler_hz = placed.paths.delay_ns[which], placed.paths.doppler_hz[which]
        if not len(which):
            return Reception(delay_ns, doppler_hz, np.zeros((len(times_s), 0), complex), False)

        seen_s = times_s[:, None] + lag_s(delay_ns)
        at_horn = field[which] * np.sqrt(fading)[:, None]
        for end in turning:
            at_horn = at_horn * self._horn(placed, end, seen_s, which)
        if doppler_hz.any():
            at_horn = at_horn * np.exp(2j * np.pi * doppler_hz * seen_s)
        total_mw = (np.abs(at_horn) ** 2).sum(axis=1)
        gain = passed / (1 + _FRONT_END_KNEE * total_mw / self._knee_mw)
        gain /= np.sqrt(
            1 + _RECEIVER_KNEE * (total_mw * gain / from_db(radio.linear_limit_dbm)) ** 2
        )
        turns = mistuning_hz * times_s - radio.frequency_hz * 1e-9 * self.drift_ns(times_s)
        common = np.sqrt(gain * self._gain) * np.exp(2j * np.pi * (turns % 1))
        return Reception(delay_ns, doppler_hz, at_horn * common[:, None], bool(turning))

    def _horn(self, placed: Arrangement, end: End, times_s: Floats, which: Any) -> Any:
        """The field that one horn passes of each path, relative to its peak."""
        cart, paths = self.carts[end], placed.paths
        mount = placed.mounts[end] if placed.mounts else Mount()
        az_deg, el_deg = _true_aim(mount, *cart.gimbal.horn_deg(times_s))
        if end is End.TX:
            ray_az, ray_el = paths.aod_az_deg[which], paths.aod_el_deg[which]
        else:
            ray_az, ray_el = paths.aoa_az_deg[which], paths.aoa_el_deg[which]
        return 10 ** (relative_gain_db(cart.horn, az_deg, el_deg, ray_az, ray_el) / 20)

    def _fading(self, times_s: Floats) -> Floats:
        change_db = np.zeros_like(times_s)
        for event in self._schedule.during("gain-step", times_s[0], times_s[-1]):
            change_db += event.fault.level_db * (
                (times_s >= event.start_s) & (times_s < event.end_s)
            )
        for event in self._schedule.during("passer-by", times_s[0], times_s[-1]):
            inside_s = np.minimum(times_s - event.start_s, event.end_s - times_s)
            change_db -= abs(event.fault.level_db) * np.clip(inside_s / _PASSER_BY_EDGE_S, 0, 1)
        return np.asarray(from_db(change_db))


def _sampled(history: History[Any], times_s: Floats) -> Any:
    since_s, values = zip(*history.during(times_s[0], times_s[-1]), strict=True)
    return np.array(values, float)[np.searchsorted(since_s, times_s, "right") - 1]


def _true_aim(mount: Mount, pan_deg: Any, tilt_deg: Any) -> tuple[Any, Any]:
    """`Mount.aim`, for arrays."""
    if not (mount.pitch_deg or mount.roll_deg):
        return pan_deg + mount.heading_deg, tilt_deg
    pan, tilt = np.radians(pan_deg), np.radians(tilt_deg)
    across = (np.cos(tilt) * np.sin(pan) + 1j * np.sin(tilt)) * np.exp(
        -1j * math.radians(mount.roll_deg)
    )
    along = (np.cos(tilt) * np.cos(pan) + 1j * across.imag) * np.exp(
        1j * math.radians(mount.pitch_deg)
    )
    az_deg = np.degrees(np.arctan2(across.real, along.real)) + mount.heading_deg
    return az_deg, np.degrees(np.arctan2(along.imag, np.hypot(along.real, across.real)))
