"""What the rig relies on in each kind of instrument, as checks that any driver can be put through.

    @pytest.mark.parametrize("check", checks_for("gimbal"), ids=str)
    def test_contract(check):
        check(MyGimbal(slot))

The checks move gimbals and switch outputs on. A digitizer needs a running trigger.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.instruments import kinds
from sounder_ctl.instruments.base import Identity, Instrument
from sounder_ctl.instruments.calls import KINDS
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig import AttenuatorTable, GimbalTable, OscillatorTable

_PATIENCE_S = 30.0
_POLL_S = 0.05
_Body = TypeVar("_Body", bound=Callable[[Any], None])


@dataclass(frozen=True)
class Check:
    kind: type[Instrument]
    body: Callable[[Any], None]

    def __str__(self) -> str:
        return self.body.__name__.lstrip("_")

    def __call__(self, instrument: Instrument) -> None:
        """Connect, check and close. A breach raises `AssertionError`."""
        try:
            instrument.connect()
            self.body(instrument)
        finally:
            instrument.close()


_CHECKS: list[Check] = []


def checks_for(kind: str) -> list[Check]:
    """`kind` is the last word of a table's name, such as `gimbal`."""
    if kind not in KINDS:
        raise InputError(f"There is no kind of instrument {kind!r}. {suggestion(kind, KINDS)}")
    return [check for check in _CHECKS if issubclass(KINDS[kind], check.kind)]


def _of(kind: type[Any]) -> Callable[[_Body], _Body]:
    def register(body: _Body) -> _Body:
        _CHECKS.append(Check(kind, body))
        return body

    return register


def _require(holds: object, promise: str) -> None:
    if not holds:
        raise AssertionError(f"The driver breaks its contract: {promise}.")


@contextmanager
def _refused(what: str) -> Iterator[None]:
    try:
        yield
    except LinkError as error:
        _require(False, f"{what} is not a fault of the link, and would be retried ({error})")
    except (RigError, InputError):
        return
    _require(False, f"{what} must be refused")


def _wait(instrument: Instrument, condition: Callable[[], bool], promise: str) -> None:
    clock = instrument.slot.clock
    deadline_s = clock.now() + _PATIENCE_S * clock.speed
    while not condition():
        _require(clock.now() < deadline_s, promise)
        clock.sleep(_POLL_S)


def _reconnect(instrument: Instrument) -> Identity:
    instrument.close()
    return instrument.connect()


@_of(Instrument)
def _keeps_its_identity(instrument: Instrument) -> None:
    identity = instrument.connect()
    _require(identity.maker and identity.model, "an identity has a maker and a model")
    instrument.close()
    _require(_reconnect(instrument) == identity, "it is the same after closing twice and reopening")


@_of(Instrument)
def _verifies_and_lists_problems_before_any_set_up(instrument: Instrument) -> None:
    instrument.verify()
    problems = instrument.problems()
    _require(all(isinstance(each, str) and each for each in problems), "problems are sentences")
    _require(instrument.problems() == problems, "asking for problems changes nothing")


def _middle(gimbal: kinds.Gimbal, pan_by_deg: float, tilt_by_deg: float) -> tuple[float, float]:
    """A target near the horn's zero, inside the gimbal's limits."""
    table, travel = gimbal.slot.table, gimbal.travel()
    assert isinstance(table, GimbalTable)
    return (
        float(np.clip(table.pan_offset_deg + pan_by_deg, *travel.pan_deg)),
        float(np.clip(table.tilt_offset_deg + tilt_by_deg, *travel.tilt_deg)),
    )


def _is_at(gimbal: kinds.Gimbal, target: tuple[float, float]) -> bool:
    reach_deg = max(gimbal.travel().resolution_deg, 0.02)
    pairs = zip(gimbal.position(), target, strict=True)
    return all(abs(math.remainder(here - there, 360)) <= reach_deg for here, there in pairs)


def _go(gimbal: kinds.Gimbal, target: tuple[float, float]) -> None:
    gimbal.move_to(*target)
    _wait(gimbal, lambda: _is_at(gimbal, target), f"it reaches {target}, to within one step")


def _comes_to_rest(gimbal: kinds.Gimbal) -> tuple[float, float]:
    readings = [gimbal.position()]

    def is_still() -> bool:
        gimbal.slot.clock.sleep(0.5)
        readings.append(gimbal.position())
        return readings[-1] == readings[-2]

    _wait(gimbal, is_still, "it comes to rest")
    return readings[-1]


@_of(kinds.Gimbal)
def _reaches_absolute_targets(gimbal: kinds.Gimbal) -> None:
    gimbal.prepare()
    for target in (_middle(gimbal, 3.3, -2.2), _middle(gimbal, -1.1, 1.7)):
        gimbal.move_to(*target)
        _go(gimbal, target)
        _comes_to_rest(gimbal)
        _require(_is_at(gimbal, target), "a move that is sent twice ends in the same place")
        gimbal.verify()
    _reconnect(gimbal)
    _require(_is_at(gimbal, target), "reconnecting moves nothing, and forgets no position")


@_of(kinds.Gimbal)
def _refuses_targets_outside_its_limits(gimbal: kinds.Gimbal) -> None:
    gimbal.prepare()
    travel, before = gimbal.travel(), _comes_to_rest(gimbal)
    pan_deg, tilt_deg = _middle(gimbal, 5.5, 4.4)
    for target in (
        (travel.pan_deg[1] + 1, tilt_deg),
        (pan_deg, travel.tilt_deg[0] - 1),
        (math.nan, tilt_deg),
        (pan_deg, math.inf),
    ):
        with _refused(f"a move to {target}"):
            gimbal.move_to(*target)
    _require(_comes_to_rest(gimbal) == before, "a refused move turns neither axis")


@_of(kinds.Gimbal)
def _halts_and_moves_again(gimbal: kinds.Gimbal) -> None:
    gimbal.halt()
    gimbal.prepare()
    if gimbal.travel().can_scan:
        far = _middle(gimbal, 150, 0)
        gimbal.move_to(*far, 1.0)
        gimbal.halt()
        _comes_to_rest(gimbal)
        _require(not _is_at(gimbal, far), "a halt ends a slow move short of its target")
    _go(gimbal, _middle(gimbal, 0, 0))


@_of(kinds.Gimbal)
def _scans_no_faster_than_asked(gimbal: kinds.Gimbal) -> None:
    gimbal.prepare()
    start, end, clock = _middle(gimbal, 0, 0), _middle(gimbal, 8, 0), gimbal.slot.clock
    _go(gimbal, start)
    if not gimbal.travel().can_scan:
        return
    started_s = clock.now()
    gimbal.move_to(*end, 2.0)
    _wait(gimbal, lambda: _is_at(gimbal, end), "a scan reaches its end")
    _require(clock.now() - started_s > 0.8 * (end[0] - start[0]) / 2.0, "a scan is no faster")


@_of(kinds.Attenuator)
def _takes_each_step_and_no_impossible_value(attenuator: kinds.Attenuator) -> None:
    table = attenuator.slot.table
    assert isinstance(table, AttenuatorTable)
    for step_db in (*table.steps_db[:20], table.steps_db[-1]):
        attenuator.set(step_db)
        attenuator.verify()
    for wrong_db in (-10.0, 1000.0, 0.0123, math.nan):
        with _refused(f"an attenuation of {wrong_db} dB"):
            attenuator.set(wrong_db)
    attenuator.set(table.steps_db[-1])


@_of(kinds.CodeSource)
def _leaves_a_running_code_alone(source: kinds.CodeSource) -> None:
    radio = source.slot.rig.radio
    request = kinds.CodeRequest(radio.code, radio.chip_rate_hz, radio.if_hz)
    if source.slot.name.startswith("rx."):
        slower_hz = radio.chip_rate_hz * (1 - 1 / radio.slide_factor)
        request = kinds.CodeRequest(radio.code, slower_hz, 0.0, round(radio.slide_factor) - 1)
    source.output(False)
    state = source.play(request)
    _require(
        math.isclose(state.chip_rate_hz, request.chip_rate_hz, rel_tol=1e-7),
        "the chip rate is the one asked for",
    )
    for on in (True, False):
        source.output(on)
        source.verify()
    _require(not source.play(request).restarted, "switching the output does not restart the code")
    _reconnect(source)
    _require(not source.play(request).restarted, "reconnecting does not restart the code")
    other = kinds.CodeRequest((9, 5) if max(radio.code) != 9 else (7, 6), radio.chip_rate_hz)
    _require(source.play(other).restarted, "another code is reported as a restart")


@_of(kinds.Oscillator)
def _tunes_and_leaves_a_right_setting_alone(oscillator: kinds.Oscillator) -> None:
    table = oscillator.slot.table
    assert isinstance(table, OscillatorTable)
    oscillator.output(False)
    oscillator.tune(table.frequency_hz - 1e6, table.power_dbm - 1)
    # Seven significant digits would lose the odd kilohertz.
    frequency_hz = table.frequency_hz + 1e3
    tone = oscillator.tune(frequency_hz, table.power_dbm)
    _require(tone.restarted, "a new frequency is reported as a restart")
    oscillator.output(True)
    oscillator.verify()
    _reconnect(oscillator)
    again = oscillator.tune(frequency_hz, table.power_dbm)
    _require(not again.restarted, "reconnecting leaves a right setting alone")
    for each in (tone, again, oscillator.tone()):
        _require(abs(each.frequency_hz - frequency_hz) < 1, "the frequency reads back in hertz")
        _require(abs(each.power_dbm - table.power_dbm) < 0.1, "the level reads back in dBm")
        _require(each.locked, "with its reference connected, it is locked")
    oscillator.output(False)


def _acquire(source: kinds.Acquirer) -> None:
    source.arm()
    _wait(source, source.is_done, "a capture finishes")


@_of(kinds.Digitizer)
def _delivers_what_was_configured(digitizer: kinds.Digitizer) -> None:
    radio = digitizer.slot.rig.radio
    for samples in (20_001, 5003):
        wanted = kinds.CaptureSettings(radio.sample_rate_hz, samples, radio.full_scale_v)
        actual = digitizer.configure(wanted)
        _require(
            actual.sample_rate_hz >= wanted.sample_rate_hz * (1 - 1e-9), "the rate is no lower"
        )
        _require(
            actual.samples / actual.sample_rate_hz >= samples / wanted.sample_rate_hz * (1 - 1e-9),
            "the capture is no shorter",
        )
        _acquire(digitizer)
        capture = digitizer.fetch()
        digitizer.verify()
        lengths = {len(capture.i.codes), len(capture.q.codes)}
        _require(lengths == {actual.samples}, "I and Q have exactly the configured samples")
        _require(
            math.isclose(capture.sample_rate_hz, actual.sample_rate_hz, rel_tol=1e-6),
            "a capture has the rate that was read back",
        )
        for channel in (capture.i, capture.q):
            _require(np.abs(channel.volts()).max() <= actual.full_scale_v, "volts are within range")
        _require(not np.array_equal(capture.i.codes, capture.q.codes), "Q is not I again")


@_of(kinds.Digitizer)
def _never_hands_over_an_earlier_capture(digitizer: kinds.Digitizer) -> None:
    radio = digitizer.slot.rig.radio
    digitizer.configure(kinds.CaptureSettings(radio.sample_rate_hz, 5000, radio.full_scale_v))
    seen = set()
    for _ in range(3):
        _acquire(digitizer)
        seen.add(digitizer.fetch().i.codes.tobytes())
    _require(len(seen) == 3, "each capture has its own noise")


@_of(kinds.Digitizer)
def _refuses_more_than_its_memory(digitizer: kinds.Digitizer) -> None:
    radio, samples = digitizer.slot.rig.radio, 2 * digitizer.max_samples
    with _refused("a capture longer than max_samples"):
        digitizer.configure(
            kinds.CaptureSettings(radio.sample_rate_hz, samples, radio.full_scale_v)
        )


@_of(kinds.Analyser)
def _sweeps_as_configured(analyser: kinds.Analyser) -> None:
    radio = analyser.slot.rig.radio
    low_hz, high_hz = radio.occupied_band_hz
    wanted = kinds.SweepSettings(low_hz, high_hz, 51, radio.if_bandwidth_hz, radio.tx_power_dbm, 2)
    analyser.output(False)
    actual = analyser.configure(wanted)
    _require((actual.points, actual.sweeps) == (51, 2), "points and sweeps are those asked for")
    analyser.output(True)
    seen = set()
    for _ in range(2):
        _acquire(analyser)
        sweeps = analyser.fetch()
        analyser.verify()
        _require(sweeps.s21.shape == (2, 51), "there is one row for each sweep")
        _require(np.isfinite(sweeps.s21).all(), "S21 is finite")
        grid_hz = np.linspace(low_hz, high_hz, 51)
        _require(np.abs(sweeps.frequency_hz - grid_hz).max() < 1e3, "frequencies are in hertz")
        seen |= {row.tobytes() for row in sweeps.s21}
    analyser.output(False)
    _require(len(seen) == 4, "each sweep has its own noise")


@_of(kinds.ReferenceClock)
def _reports_lock(clock: kinds.ReferenceClock) -> None:
    for state in (clock.state(), clock.state()):
        _require(state.locked, "a warm clock is locked, whatever it latched before")
        _require(abs(state.offset_ns or 0) <= 5e8, "an offset is signed, within half a second")


@_of(kinds.PositionSource)
def _reports_a_place_on_earth(source: kinds.PositionSource) -> None:
    _wait(source, lambda: source.fix() is not None, "under an open sky it has a fix")
    fix = source.fix()
    _require(
        fix and abs(fix.latitude_deg) <= 90 and abs(fix.longitude_deg) <= 180,
        "a fix is in decimal degrees",
    )
    _require(fix and (fix.latitude_deg, fix.longitude_deg) != (0, 0), "no fix is not 0°, 0°")


@_of(kinds.Operator)
def _acknowledges_a_prompt(operator: kinds.Operator) -> None:
    operator.carry_out(Prompt("Read this, and do nothing."))
    operator.verify()
