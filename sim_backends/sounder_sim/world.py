"""One simulated rig in its surroundings: a physical part for each slot, and the faults."""

import threading
from typing import Any, TypeVar

from sounder_ctl.base.clock import Clock
from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.schema.angles import End
from sounder_ctl.schema.plan import Prompt, Setup
from sounder_ctl.schema.rig import MANUAL, Rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.schema.site import Site
from sounder_sim.acquirers import Analyser, Scope
from sounder_sim.channel import Cart, Channel
from sounder_sim.faults import MAX_FAULTS, Fault, Schedule
from sounder_sim.gimbal import Gimbal
from sounder_sim.parts import (
    Attenuator,
    CodeSource,
    Oscillator,
    Part,
    Position,
    ReferenceClock,
    Shared,
)
from sounder_sim.surroundings import Surroundings, default_scene
from sounder_sim.truth import Truth

_Part = TypeVar("_Part", bound=Part)
_BLOWS = ("power-cycle", "code-restart", "stalled-axis")


class World:
    """Safe to use from any thread. Every slot has a part, whether or not the rig has its table."""

    def __init__(self, rig: Rig, scene: Scene | None, clock: Clock) -> None:
        self.rig, self.clock = rig, clock
        self.scene = scene or default_scene(rig.radio.frequency_hz)
        self.truth = Truth.parse(self.scene.truth, "the scene's [truth]")
        steps = len(rig.rx.attenuator.steps_db) if rig.rx.attenuator else 1
        if len(self.truth.attenuator_db) not in (0, steps):
            raise InputError(
                f"the scene's [truth]: attenuator_db needs {steps}, one for each step."
            )
        self.schedule = Schedule()
        self.faults: list[Fault] = []
        self._striking = threading.Lock()
        shared = Shared(rig, self.truth, self.scene.seed, clock, self.schedule, self.now)
        self._surroundings = Surroundings(rig, self.scene, self.truth)
        self._parts: dict[str, Part] = {"operator": Part("operator", shared)}
        carts = {end: self._cart(end, shared) for end in End}
        attenuator = self._add(Attenuator("rx.attenuator", shared))
        self.channel = Channel(shared, carts, attenuator, self._surroundings.arranged(Setup()))
        self._add(Scope("rx.digitizer", shared, self.channel))
        self._add(Analyser("rx.analyser", shared, self.channel))
        self._place_receiver()
        if len(self.scene.fault) > MAX_FAULTS:
            raise InputError(f"The scene has more than the limit of {MAX_FAULTS} faults.")
        for number, table in enumerate(self.scene.fault, 1):
            self._plan(table, f"the scene's [[fault]] {number}")

    @property
    def system_gain_db(self) -> float:
        """What a calibration should find."""
        return self.truth.gain_db(self.rig)

    def part(self, name: str, kind: type[_Part]) -> _Part:
        """The part in a slot: `world.part("rx.gimbal", Gimbal)`."""
        part = self._parts.get(name)
        if not isinstance(part, kind):
            raise InputError(f"[{name}] is not a simulated {kind.__name__}.")
        return part

    def inject(self, kind: str, instrument: str = "", **keys: Any) -> None:
        """Add a fault, with the keys of a [[fault]] table. `at_s` counts from now."""
        self._plan({"kind": kind, "instrument": instrument, **keys}, "the fault")

    def now(self) -> float:
        """The rig's time. Faults that change a part strike here, dated when they were due."""
        now_s = self.clock.now()
        if self.faults:
            with self._striking:
                while event := self.schedule.take(_BLOWS, now_s):
                    fault, part = event.fault, self._parts[event.fault.instrument]
                    if fault.kind == "power-cycle":
                        part.lose_power(event.start_s)
                    elif isinstance(part, CodeSource):
                        part.restart(event.start_s)
                    elif isinstance(part, Gimbal):
                        (part.pan if fault.axis == "pan" else part.tilt).freeze(
                            event.start_s, event
                        )
        return now_s

    def arrange(self, setup: Setup, site: Site | None = None) -> None:
        self.channel.arrangements.set(self.now(), self._surroundings.arranged(setup, site))
        self._place_receiver()

    def carry_out(self, prompt: Prompt) -> None:
        """Be the operator. A prompt with neither a set-up nor an instrument is only read."""
        self.clock.sleep(self.truth.operator_s)
        if prompt.setup is not None:
            self.arrange(prompt.setup, prompt.site)
        if not (prompt.instrument and prompt.values):
            return
        match self._parts.get(prompt.instrument), prompt.values:
            case Gimbal() as gimbal, (pan_deg, tilt_deg):
                gimbal.pan.place(pan_deg)
                gimbal.tilt.place(tilt_deg)
            case Attenuator() as attenuator, (attenuation_db,):
                attenuator.set(attenuation_db)
                self.clock.sleep(attenuator.SWITCH_S)
            case CodeSource() | Oscillator() | Analyser() as source, (on,):
                source.output(bool(on))
            case _:
                raise RigError(
                    f"The simulated operator cannot set {prompt.instrument} to {prompt.values}."
                )

    def _add(self, part: _Part) -> _Part:
        self._parts[part.name] = part
        return part

    def _cart(self, end: End, shared: Shared) -> Cart:
        tables = self.rig.cart(end)
        source = self._add(CodeSource(f"{end}.awg", shared))
        if self.rig.radio.mode != "sweep" and (not tables.awg or tables.awg.driver == MANUAL):
            source.free_run()
        oscillator = self._add(Oscillator(f"{end}.oscillator", shared))
        if tables.oscillator and tables.oscillator.driver == MANUAL:
            oscillator.tune(tables.oscillator.frequency_hz, tables.oscillator.power_dbm)
        self._add(ReferenceClock(f"{end}.clock", shared))
        self._add(Position(f"{end}.position", shared))
        gimbal = self._add(Gimbal(f"{end}.gimbal", shared))
        return Cart(source, oscillator, gimbal, self._surroundings.horns[end])

    def _place_receiver(self) -> None:
        position = self.part("rx.position", Position)
        position.east_m, position.north_m = self.channel.arrangements.at(self.now()).rx_offset_m

    def _plan(self, table: dict[str, Any], source: str) -> None:
        fault = Fault.parse(table, source)
        victim = fault.victim("rx.analyser" if self.rig.rx.analyser else "rx.digitizer")
        if victim and victim not in self._parts:
            raise InputError(
                f"{source}: no instrument {victim!r}. {suggestion(victim, self._parts)}"
            )
        fault = fault.model_copy(update={"instrument": victim})
        self.schedule.add(fault, self.clock.now())
        self.faults.append(fault)
