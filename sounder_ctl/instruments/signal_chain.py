"""Oscillators, code sources and the attenuator: what they should be doing, and keeping them so."""

from collections.abc import Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

from sounder_ctl.base.clock import Clock
from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.connection import Connection, wait_for_all
from sounder_ctl.instruments.emission import emission_problems, tuning_problems
from sounder_ctl.instruments.kinds import (
    Attenuator,
    CodeRequest,
    CodeSource,
    CodeState,
    Oscillator,
)
from sounder_ctl.instruments.receiver import CodeReceiver, Receiver, SweepReceiver
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.rig import Rig

_SLIDE_TOLERANCE = 0.01


class SignalChain:
    def __init__(
        self,
        rig: Rig,
        clock: Clock,
        connections: Mapping[str, Connection[Any]],
        receiver: Receiver[Any] | None,
    ) -> None:
        self._rig, self._clock, self._receiver = rig, clock, receiver
        self._connections = connections
        self._codes: dict[End, CodeState] = {}
        self.running = False
        self.transmitting = False
        self.restarts = 0
        """Grows whenever delays may have lost their origin."""
        table = rig.rx.attenuator
        self.steps_db = table.steps_db if table else (0.0,)
        self.step_db = self.steps_db[-1]
        for end in End:
            if awg := connections.get(f"{end}.awg"):
                awg.set_up = partial(self._set_up_code, end)
            if oscillator := connections.get(f"{end}.oscillator"):
                oscillator.set_up = partial(self._set_up_oscillator, end)
        self._attenuator: Connection[Attenuator] | None = connections.get("rx.attenuator")
        # The first that the rig has is its transmitter's switch.
        switches = ("tx.awg", "rx.analyser", "tx.oscillator")
        self._switch = next((connections[name] for name in switches if name in connections), None)

    def refuse_forbidden(self) -> None:
        if problems := emission_problems(self._rig):
            raise InputError("\n".join(problems))

    def start(self) -> None:
        """Tune the oscillators and run the codes, leaving alone any that is right already."""
        self.refuse_forbidden()
        if self.running:
            return
        self.running = True
        try:
            signals = (
                c for c in self._connections.values() if c.slot.kind in ("awg", "oscillator")
            )
            wait_for_all(self._clock, [each.submit(each.set_up) for each in signals])
            self._compare_codes()
        except BaseException:
            self.running = False
            raise

    def transmit(self, on: bool) -> list[Future[None]]:
        if on and not self.running:
            raise RigError("The transmitter stays off until the radio has been started.")
        if on == self.transmitting:
            return []
        self.transmitting = on
        return self._switch_output()

    def attenuate(self, step_db: float) -> list[Future[None]]:
        if step_db not in self.steps_db:
            steps = ", ".join(f"{step:g}" for step in self.steps_db)
            raise InputError(f"The rig has no attenuation of {step_db:g} dB, only {steps}.")
        changed, self.step_db = step_db != self.step_db, step_db
        if self._attenuator is None or not changed:
            return []
        return [self._attenuator.submit(lambda attenuator: attenuator.set(step_db))]

    def true_db(self, step_db: float) -> float:
        table = self._rig.rx.attenuator
        return table.true_db(step_db) if table else step_db

    def make_safe(self) -> list[Future[None]]:
        """The transmitter off and the attenuator at its maximum."""
        self.transmitting, self.step_db = False, self.steps_db[-1]
        futures = self._switch_output()
        if self._attenuator:
            self._attenuator.set_up = lambda attenuator: attenuator.set(self.step_db)
            futures.append(self._attenuator.submit(self._attenuator.set_up))
        return futures

    def verify(self) -> list[Future[None]]:
        """Is each still as it was set? A restart in mid-capture shows only here."""
        return [
            connection.submit(lambda instrument: instrument.verify())
            for connection in self._connections.values()
            if connection.slot.kind in ("awg", "oscillator", "attenuator")
        ]

    def _switch_output(self) -> list[Future[None]]:
        on = self.transmitting
        if isinstance(self._receiver, SweepReceiver):
            self._receiver.transmitting = on
        return [self._switch.submit(lambda source: source.output(on))] if self._switch else []

    def _set_up_code(self, end: End, source: CodeSource) -> None:
        if not self.running:
            return
        radio = self._rig.radio
        if end is End.TX:
            request = CodeRequest(radio.code, radio.chip_rate_hz, radio.if_hz)
        elif radio.mode == "sliding":
            slower_hz = radio.chip_rate_hz - radio.chip_rate_hz / radio.slide_factor
            request = CodeRequest(radio.code, slower_hz, 0.0, round(radio.slide_factor) - 1)
        else:
            request = CodeRequest(radio.code, radio.chip_rate_hz, 0.0, 1)
        state = self._codes[end] = source.play(request)
        self.restarts += state.restarted
        if abs(state.if_hz - request.if_hz) > 10e3:
            raise RigError(
                f"{source.slot}: its IF is {state.if_hz / 1e9:.9g} GHz, not "
                f"{request.if_hz / 1e9:g} GHz. Choose an if_hz that it can make."
            )
        source.output(self.transmitting or end is End.RX)

    def _set_up_oscillator(self, end: End, oscillator: Oscillator) -> None:
        table = self._rig.cart(end).oscillator
        if not (self.running and table):
            return
        tone = oscillator.tune(table.frequency_hz, table.power_dbm)
        self.restarts += tone.restarted
        if_hz = self._rig.radio.if_hz
        if problems := tuning_problems(self._rig, end, tone.frequency_hz, tone.power_dbm, if_hz):
            oscillator.output(False)
            raise RigError(f"{oscillator.slot}: {' '.join(problems)}")
        if not tone.locked:
            raise LinkError(f"{oscillator.slot}: not locked. Check its reference cable.")
        is_switch = self._switch is not None and self._switch.instrument is oscillator
        oscillator.output(self.transmitting or not is_switch)

    def _compare_codes(self) -> None:
        receiver, radio, codes = self._receiver, self._rig.radio, self._codes
        if not isinstance(receiver, CodeReceiver):
            return
        receiver.rates_read_back = radio.mode != "sliding" or (
            len(codes) == 2 and all(state.read_back for state in codes.values())
        )
        if radio.mode == "sliding" and receiver.rates_read_back:
            fast_hz, slow_hz = codes[End.TX].chip_rate_hz, codes[End.RX].chip_rate_hz
            factor = fast_hz / (fast_hz - slow_hz) if fast_hz > slow_hz else float("inf")
            if abs(factor / radio.slide_factor - 1) > _SLIDE_TOLERANCE:
                raise RigError(
                    f"The AWGs' chip rates, {fast_hz:.9g} and {slow_hz:.9g} Hz, give a slide "
                    f"factor of {factor:.1f}, not {radio.slide_factor:g}. Correct slide_factor."
                )
            receiver.slide_factor = round(factor, 4)
