"""A rig's instruments, joined up and owned by one program."""

import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from sounder_ctl.base.clock import Clock, VirtualClock
from sounder_ctl.base.errors import InputError, LinkError, RigError, Stopped
from sounder_ctl.correlator.codes import m_sequence
from sounder_ctl.instruments.base import Identity, Simulator, Slot
from sounder_ctl.instruments.connection import Connection, failures, wait_for_all
from sounder_ctl.instruments.kinds import LockState
from sounder_ctl.instruments.positioner import Positioner
from sounder_ctl.instruments.receiver import CodeReceiver, Receiver, SweepReceiver
from sounder_ctl.instruments.registry import SIMULATORS, make_driver
from sounder_ctl.instruments.rig_lock import lock_rig
from sounder_ctl.instruments.signal_chain import SignalChain
from sounder_ctl.schema.angles import End, Pointing
from sounder_ctl.schema.plan import Abilities, Prompt
from sounder_ctl.schema.rig import IN_PROCESS, Rig
from sounder_ctl.schema.scene import Scene

T = TypeVar("T")
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.1, 3.0


class ConnectedRig:
    """Making one checks every table and touches nothing."""

    def __init__(
        self,
        rig: Rig,
        clock: Clock,
        ask: Callable[[Prompt], None],
        stopping: threading.Event,
        *,
        scene: Scene | None = None,
        transcripts: Path | None = None,
    ) -> None:
        m_sequence(rig.radio.code)
        self.rig, self.clock, self.stopping, self._ask = rig, clock, stopping, ask
        self.prompts: list[str] = []
        self._asking = threading.Lock()
        self._held = ExitStack()
        self.simulator: Simulator | None = None
        if any(table.driver == IN_PROCESS for _, table in rig.devices()):
            self.simulator = SIMULATORS.load("reference")(rig, scene, clock)
        elif scene is not None:
            raise InputError("A scene is for a rig simulated in process, or for `sounder sim`.")
        instruments = [
            self.simulator.instrument(slot)
            if self.simulator and slot.table.driver == IN_PROCESS
            else make_driver(slot)
            for slot in (Slot(*each, rig, clock, self.ask, transcripts) for each in rig.devices())
        ]
        self.connections: dict[str, Connection[Any]] = {
            instrument.slot.name: Connection(instrument) for instrument in instruments
        }
        self.positioners = {
            end: Positioner(
                end, self.connections.get(f"{end}.gimbal"), rig.cart(end).gimbal, clock, stopping
            )
            for end in End
        }
        self._receiver: Receiver[Any] | None = None
        if digitizer := self.connections.get("rx.digitizer"):
            self._receiver = CodeReceiver(digitizer, rig.radio, stopping)
        elif analyser := self.connections.get("rx.analyser"):
            self._receiver = SweepReceiver(analyser, rig.radio, stopping)
        self.signals = SignalChain(rig, clock, self.connections, self._receiver)

    @property
    def receiver(self) -> Receiver[Any]:
        if self._receiver is None:
            raise InputError("The rig has no receiver. Add [rx.digitizer] or [rx.analyser].")
        return self._receiver

    @property
    def identities(self) -> dict[str, Identity]:
        return {name: each.identity for name, each in self.connections.items() if each.identity}

    @property
    def abilities(self) -> Abilities:
        receiver = self._receiver
        if not isinstance(receiver, CodeReceiver):
            return Abilities()
        sliding = self.rig.radio.mode == "sliding"
        return Abilities(sliding and self.positioners[End.RX].travel.can_scan, receiver.max_records)

    @property
    def pointing(self) -> Pointing:
        """As last read back."""
        return Pointing(self.positioners[End.TX].aim, self.positioners[End.RX].aim)

    def reaches(self, pointing: Pointing) -> bool:
        return all(p.angles_for(pointing.of(end)) for end, p in self.positioners.items())

    def lock(self) -> None:
        self._held.close()
        self._held = lock_rig(self.rig)

    def restore(self, names: Collection[str] | None = None) -> None:
        """Connect whatever is not connected, all at once."""
        chosen = (c for c in self.connections.values() if not names or c.slot.name in names)
        wait_for_all(self.clock, [connection.restore() for connection in chosen])

    def retrying(
        self, work: Callable[[], T], tell: Callable[[str], None], patience_s: float | None = None
    ) -> T:
        """Do `work`, again after each lost link, until the rig's patience runs out."""
        clock, wait_s, tries = self.clock, _FIRST_WAIT_S, 0
        patience_s = self.rig.guards.patience_s if patience_s is None else patience_s
        first_failure_s, told = None, ""
        while True:
            try:
                return work()
            except LinkError as error:
                tries += 1
                first_failure_s = clock.now() if first_failure_s is None else first_failure_s
                if (clock.now() - first_failure_s) / clock.speed >= patience_s:
                    raise RigError(f"{error} Gave up after {tries} tries.") from error
                if str(error) != told and patience_s == self.rig.guards.patience_s:
                    tell(f"{error} Trying again.")
                told = str(error)
            clock.sleep(wait_s * clock.speed, self.stopping)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
            if self.stopping.is_set():
                raise Stopped("Stopped.")

    def ask(self, prompt: Prompt) -> None:
        """One prompt at a time, whichever worker has it."""
        with self._asking:
            self.prompts.append(prompt.text)
            if operator := self.connections.get("operator"):
                operator.call(lambda simulated: simulated.carry_out(prompt))
            else:
                self._ask(prompt)

    def lock_states(self) -> dict[str, Future[LockState]]:
        return {
            str(connection.slot): connection.submit(lambda clock: clock.state())
            for connection in self.connections.values()
            if connection.slot.kind == "clock"
        }

    def stop(self) -> None:
        """From any thread. It latches: nothing moves until `stopping` is cleared."""
        self.stopping.set()
        # A virtual clock runs jobs in their caller, so there the running move halts itself.
        if not isinstance(self.clock, VirtualClock):
            for positioner in self.positioners.values():
                if positioner.connection and positioner.connection.identity:
                    positioner.halt()

    def come_to_rest(self) -> list[str]:
        """Halt, switch the transmitter off and attenuate. Returns what could not be done."""
        halts = [future for each in self.positioners.values() for future in each.halt()]
        errors = failures(self.clock, halts + self.signals.make_safe())
        if any(isinstance(error, LinkError) for error in errors):
            errors = failures(self.clock, self.signals.make_safe())
        return [str(error) for error in errors]

    def close(self) -> None:
        failures(self.clock, [done for each in self.connections.values() for done in each.close()])
        self.signals.running = False
        self._held.close()
