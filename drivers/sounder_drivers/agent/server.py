"""The agent: serves the TX instruments to one program at a time, and stops them without it."""

import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from sounder_ctl.base.clock import RealClock
from sounder_ctl.base.errors import InputError, LinkError, RigError, SounderError
from sounder_ctl.instruments.base import Instrument, Slot
from sounder_ctl.instruments.calls import typed_arguments
from sounder_ctl.instruments.registry import SIMULATORS, make_driver
from sounder_ctl.instruments.rig_lock import lock_rig
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig import IN_PROCESS, MANUAL, Cart, Device, Rig
from sounder_drivers.agent.keys import Keyring
from sounder_drivers.agent.messages import VERSION, Reply, Request
from sounder_drivers.agent.served import Served, Stopwatch
from sounder_drivers.agent.sockets import Server
from sounder_drivers.links.ports import Endpoint

_TICK_S = 0.05
_BY_HAND = (MANUAL, "free-running")


def served_tables(rig: Rig) -> dict[str, Device]:
    """The tables marked `remote`, so that both carts can share a file; else all that are TX's."""
    marked = {name: table for name, table in rig.devices() if table.remote}
    chosen = marked or {name: table for name, table in rig.devices() if name.startswith("tx.")}
    tables = {
        name: table.model_copy(update={"remote": False})
        for name, table in chosen.items()
        if name.startswith("tx.") and table.driver.lower().replace("_", "-") not in _BY_HAND
    }
    if not tables:
        raise InputError("The rig has no TX instrument to serve. Add [tx.gimbal] or [tx.awg].")
    return tables


class Agent:
    def __init__(
        self,
        rig: Rig,
        keyring: Keyring,
        *,
        dead_man_s: float,
        tell: Callable[[str], None],
        transcripts: Path | None = None,
    ) -> None:
        """It checks every table, and touches nothing."""
        self._keyring, self._dead_man_s, self._tell = keyring, dead_man_s, tell
        self._now, self._boot = Stopwatch().now, uuid.uuid4().hex
        self._owner: tuple[bytes, str] | None = None
        self._heard_s = 0.0
        self._finished: SimpleQueue[tuple[bytes, Request, Future[Any]]] = SimpleQueue()
        self._turned_away: set[bytes] = set()
        self._clock = clock = RealClock(rig.clock.speed)
        tables = served_tables(rig)
        kinds: dict[str, Any] = {name.partition(".")[2]: table for name, table in tables.items()}
        self._own_rig = Rig(tx=Cart(**kinds))
        in_process = any(table.driver == IN_PROCESS for table in tables.values())
        simulator = SIMULATORS.load("reference")(rig, None, clock) if in_process else None

        def make(name: str, ask: Callable[[Prompt], None]) -> Instrument:
            slot = Slot(name, tables[name], rig, clock, ask, transcripts)
            if simulator and slot.table.driver == IN_PROCESS:
                instrument: Instrument = simulator.instrument(slot)
                return instrument
            return make_driver(slot)

        self.served = {name: Served(partial(make, name), self._now, tell) for name in tables}

    def serve(
        self, at: Endpoint, stopping: threading.Event, listening: Callable[[Endpoint], None]
    ) -> None:
        """Until `stopping` is set. It starts and ends with nothing moving or transmitting."""
        self._keyring.allowed.read()
        with ExitStack() as held:
            held.enter_context(lock_rig(self._own_rig))
            server = Server(at, self._keyring.own(), self._admits)
            held.callback(self._shut_down)
            held.callback(server.close)
            for each in self.served.values():
                each.secure()
            listening(server.endpoint)
            while not stopping.is_set():
                received = server.receive(_TICK_S)
                # Before the message is looked at: one that ends a long silence is too late.
                self._watch()
                if received:
                    self._handle(server, *received)
                while not self._finished.empty():
                    route, request, future = self._finished.get()
                    server.reply(route, self._outcome(request, future))

    def _shut_down(self) -> None:
        unsafe = list(self.served.values())
        # The first try may only find that the link has to be reopened.
        for _ in range(2):
            tries = [(each, each.secure()) for each in unsafe]
            unsafe = [each for each, future in tries if not self._clock.wait(future)]
        for closed in [each.close() for each in self.served.values()]:
            self._clock.wait(closed)
        if names := [str(e.slot) for e in unsafe if e.slot.kind in ("awg", "oscillator", "gimbal")]:
            raise RigError(f"{', '.join(names)} could not be made safe. Switch off by hand.")

    def _admits(self, key: bytes) -> bool:
        if self._keyring.allowed.name_of(key) is not None:
            return True
        if key not in self._turned_away and len(self._turned_away) < 100:
            self._turned_away.add(key)
            self._tell(f"Refused a computer that is not on the list (key {key.hex()[:8]}).")
        return False

    def _watch(self) -> None:
        if self._owner and self._now() - self._heard_s > self._dead_man_s:
            self._tell(
                f"Nothing from the RX cart for {self._dead_man_s:g} s: "
                "stopping motion and turning the transmitter off."
            )
            self._release()
        for each in self.served.values():
            each.retry_securing()

    def _release(self) -> None:
        self._owner = None
        for each in self.served.values():
            each.secure()

    def _handle(self, server: Server, route: bytes, key: bytes, message: bytes) -> None:
        try:
            request = Request.model_validate_json(message)
        except ValueError:
            request = None
        if request is None or request.version != VERSION:
            mismatch = "the carts run different versions. Install the same on both."
            server.reply(route, self._reply(status="refused", message=mismatch))
            return
        served, owns = self.served.get(request.instrument), self._owner == (key, request.program)
        if owns:
            self._heard_s = self._now()
        if request.action == "call":
            try:
                future = self._call(key, request, served)
            except SounderError as error:
                future = Future()
                future.set_exception(error)
            future.add_done_callback(partial(self._finish, server, route, request))
            return
        progress: dict[str, Any] = {}
        if served and owns and request.session == served.session:
            if request.action == "answer":
                served.answer(request.number)
            elif request.action == "leave":
                served.session = ""
            elif running := served.running:
                progress = {"status": "working", "number": running.number}
                progress["question"] = served.question
        if request.action == "ping":
            server.reply(route, self._reply(**progress))

    def _call(self, key: bytes, request: Request, served: Served | None) -> Future[Any]:
        if served is None:
            raise RigError(
                f"the agent serves only {', '.join(self.served)}. Add the table to its rig file."
            )
        try:
            arguments = typed_arguments(served.slot.kind, request.operation, request.arguments)
        except ValueError:
            raise RigError(f"the agent cannot make sense of {request.operation!r}.") from None
        if request.boot != self._boot:
            raise LinkError("the agent has restarted.")
        if self._now() > request.start_by_s:
            raise LinkError(f'"{request.operation}" arrived too late, and was not carried out.')
        if request.operation == "connect" and request.session:
            self._take_over(key, request, served)
        elif self._owner != (key, request.program) or request.session != (served.session or None):
            raise LinkError(
                "the agent lost the link, stopped motion and turned the transmitter off."
            )
        return served.call(request, arguments)

    def _take_over(self, key: bytes, request: Request, served: Served) -> None:
        if request.simulated != served.slot.table.is_simulated:
            raise RigError("only one cart's rig file says simulated = true. Make them agree.")
        if self._owner != (key, request.program):
            if self._owner and any(each.session for each in self.served.values()):
                raise LinkError("another program is driving the TX cart. Close it first.")
            if self._owner:
                self._release()
            self._tell(f"Serving {self._keyring.allowed.name_of(key)}.")
        self._owner, self._heard_s = (key, request.program), self._now()
        served.session = request.session

    def _finish(self, server: Server, route: bytes, request: Request, future: Future[Any]) -> None:
        self._finished.put((route, request, future))
        server.wake()

    def _outcome(self, request: Request, future: Future[Any]) -> bytes:
        if (error := future.exception()) is None:
            return self._reply(number=request.number, status="done", result=future.result())
        status = "lost" if isinstance(error, LinkError) else "refused"
        message = str(error) if isinstance(error, SounderError) else f"its driver failed: {error!r}"
        return self._reply(number=request.number, status=status, message=message[:2000])

    def _reply(self, **fields: Any) -> bytes:
        clock = {"boot": self._boot, "now_s": self._now(), "dead_man_s": self._dead_man_s}
        return Reply(**clock, **fields).encoded()
