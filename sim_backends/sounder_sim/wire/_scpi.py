"""The base of every SCPI model: dispatch, the error queue and the IEEE 488.2 status model."""

import re
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeVar

from sounder_ctl.schema.rig import Device
from sounder_sim.wire._link import Cut, Session
from sounder_sim.wire._listeners import Listener
from sounder_sim.wire._model import Model
from sounder_sim.wire._scpi_hislip import listen_hislip
from sounder_sim.wire._scpi_settings import Number, Setting
from sounder_sim.wire._scpi_syntax import Call, ScpiError, Tokenizer, Unit, header_pattern
from sounder_sim.wire._scpi_vxi11 import listen_vxi11
from sounder_sim.world import World

MAX_QUEUED_ERRORS = 30
_MAX_KNOWN_HEADERS = 4096
_DRIP_S = 0.02
# Bits of the event status register: by the hundreds of an error's number, and two others.
_ERROR_BITS = {1: 0x20, 2: 0x10, 3: 0x08, 4: 0x04}
_OPERATION_COMPLETE, _POWER_ON = 0x01, 0x80


@dataclass(frozen=True)
class Wait:
    """Holds up the connection until `until` is true, and goes on with `then`."""

    until: Callable[[], bool]
    then: Callable[[], "Reply"] = lambda: None


Reply = str | bytes | Wait | None
_Handler = TypeVar("_Handler", bound=Callable[[Any, Call], Reply])


def handles(*headers: str) -> Callable[[_Handler], _Handler]:
    """Marks a method as the handler of these headers. It outranks a setting's own."""

    def mark(method: _Handler) -> _Handler:
        method.__dict__["handled_headers"] = headers
        return method

    return mark


class ScpiModel(Model):
    identity: ClassVar[str]
    """With `{serial}` in it."""
    options: ClassVar[str] = "0"
    no_error: ClassVar[str] = '0,"No error"'
    suffixes: ClassVar[int] = 4
    """The largest numeric suffix."""
    quirks: ClassVar[dict[str, str]] = {
        "dripping-reply": "One reply comes a byte at a time, and never ends.",
        "endless-reply": "One reply comes at full speed, and never ends.",
        "merged-writes": "Two messages that arrive together wedge the connection.",
        "odd-state": "The next client finds settings that another user left behind.",
    }

    event_enable = Number("*ESE", 0, 0, 255, snap=round)
    service_enable = Number("*SRE", 0, 0, 255, snap=round)

    def __init__(self, name: str, table: Device, world: World) -> None:
        super().__init__(name, table, world)
        self.errors: deque[ScpiError] = deque()
        self._events, self._awaits_completion = _POWER_ON, False
        self._settings: list[Setting[Any]] = []
        self._routes: list[tuple[re.Pattern[str], str, Callable[[Call], Reply]]] = []
        self._known: dict[str, tuple[str, Callable[[Call], Reply], tuple[int, ...]]] = {}
        self._collect_routes()
        self.reset()

    def reset(self) -> None:
        """`*RST`. It is also called once on creation."""
        for setting in self._settings:
            if not setting.header.startswith("*"):
                setting.reset()

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        """Called after a command has set it."""

    def message_ended(self) -> None:
        """The place to judge coupled settings."""

    def is_busy(self) -> bool:
        """Is an overlapped operation unfinished, as `*OPC` and `*WAI` see it?"""
        return False

    def labels_replies(self) -> bool:
        """Does a reply begin with its query's header?"""
        return False

    def terminator(self, reply: bytes) -> bytes:
        return b"\n"

    def backlog(self) -> list[bytes]:
        """What a new connection is sent unasked."""
        return []

    def leave_odd_state(self) -> None:
        """For the quirk `odd-state`."""
        self.report(ScpiError(-113))

    def power_cycle(self) -> None:
        self.errors.clear()
        self._events, self._awaits_completion = _POWER_ON, False
        for setting in self._settings:
            setting.reset()
        self.reset()

    def session(self) -> Session:
        with self.lock:
            if self.quirk_once("odd-state"):
                self.leave_odd_state()
            return _ScpiSession(self, self.backlog())

    def listen(self) -> Listener:
        """On the protocol that the table's address names, though never at that address."""
        address = self.table.address.upper()
        if address.startswith("TCPIP") and not address.endswith("SOCKET"):
            front_end = listen_hislip if "::HISLIP" in address else listen_vxi11
            return front_end(self.link, self.session, self.status_byte, self._interrupted)
        return super().listen()

    def report(self, error: ScpiError) -> None:
        self._events |= _ERROR_BITS[-error.code // 100]
        if len(self.errors) >= MAX_QUEUED_ERRORS:
            self.errors[-1] = ScpiError(-350)
        else:
            self.errors.append(error)

    def status_byte(self) -> int:
        with self.lock:
            self._note_completion()
            summary = bool(self._events & int(self.event_enable.value))
            status = 0x04 * bool(self.errors) | 0x20 * summary
            return status | 0x40 * bool(status & int(self.service_enable.value))

    def execute(self, header: str, unit: Unit) -> tuple[str, Reply]:
        """`header` is absolute and in capitals. Returns it as the manual prints it, too."""
        spec, handler, suffixes = self._known.get(header) or self._route(header)
        self._note_completion()
        return spec, handler(Call(suffixes, unit.parameters))

    @handles("*IDN?")
    def _identify(self, call: Call) -> Reply:
        return self.identity.format(serial=self.serial)

    @handles("*OPT?")
    def list_options(self, call: Call) -> Reply:
        return self.options

    @handles("*RST")
    def _reset(self, call: Call) -> None:
        self._awaits_completion = False
        self.reset()

    @handles("*CLS")
    def clear_status(self, call: Call) -> None:
        self.errors.clear()
        self._events, self._awaits_completion = 0, False

    @handles("*OPC")
    def _flag_completion(self, call: Call) -> None:
        self._awaits_completion = True

    @handles("*OPC?")
    def _answer_completion(self, call: Call) -> Reply:
        return Wait(lambda: not self.is_busy(), lambda: "1")

    @handles("*WAI")
    def _await_completion(self, call: Call) -> Reply:
        return Wait(lambda: not self.is_busy())

    @handles("*ESR?")
    def read_events(self, call: Call) -> Reply:
        events, self._events = self._events, 0
        return str(events)

    @handles("*STB?")
    def _read_status(self, call: Call) -> Reply:
        return str(self.status_byte())

    @handles("SYSTem:ERRor[:NEXT]?")
    def next_error(self, call: Call) -> Reply:
        if not self.errors:
            return self.no_error
        error = self.errors.popleft()
        return f'{error.code},"{error}"'

    def all_errors(self, call: Call) -> str:
        """Rohde & Schwarz's `SYST:ERR:ALL?`."""
        return ",".join(str(self.next_error(call)) for _ in range(len(self.errors) or 1))

    def _interrupted(self) -> None:
        with self.lock:
            self.report(ScpiError(-410))

    def _note_completion(self) -> None:
        if self._awaits_completion and not self.is_busy():
            self._events |= _OPERATION_COMPLETE
            self._awaits_completion = False

    def _collect_routes(self) -> None:
        specs: dict[str, Callable[[Call], Reply]] = {}
        members = {k: v for cls in reversed(type(self).__mro__) for k, v in vars(cls).items()}
        for name, member in members.items():
            if isinstance(member, Setting):
                setattr(self, name, own := member.fresh())
                self._settings.append(own)
                specs[own.header] = partial(self._set, own)
                specs[f"{own.header}?"] = partial(self._get, own)
        for name, member in members.items():
            for spec in getattr(member, "handled_headers", ()):
                specs[spec] = getattr(self, name)
        self._routes = [(header_pattern(spec), spec, handler) for spec, handler in specs.items()]

    def _route(self, header: str) -> tuple[str, Callable[[Call], Reply], tuple[int, ...]]:
        for pattern, spec, handler in self._routes:
            if found := pattern.fullmatch(header):
                suffixes = tuple(int(suffix or 1) for suffix in found.groups())
                if not all(1 <= suffix <= self.suffixes for suffix in suffixes):
                    raise ScpiError(-114)
                if len(self._known) < _MAX_KNOWN_HEADERS:
                    self._known[header] = spec, handler, suffixes
                return spec, handler, suffixes
        raise ScpiError(-113)

    def _set(self, setting: Setting[Any], call: Call) -> None:
        if len(call.parameters) > 1:
            raise ScpiError(-108)
        setting[call.suffix] = setting.parse(call)
        self.changed(setting, call.suffix)

    def _get(self, setting: Setting[Any], call: Call) -> str:
        return setting.format(setting[call.suffix])


class _ScpiSession(Session):
    def __init__(self, model: ScpiModel, backlog: list[bytes]) -> None:
        self._model, self._backlog = model, backlog
        self._tokenizer = Tokenizer()
        self._wedged = False

    def idle(self) -> Iterable[bytes]:
        backlog, self._backlog = self._backlog, []
        return backlog

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            messages = self._tokenizer.feed(data)
        except ValueError:
            raise Cut from None
        self._wedged |= len(messages) > 1 and self._model.quirk("merged-writes")
        for message in () if self._wedged else messages:
            replies = yield from self._carry_out(message)
            if replies:
                yield from self._spoil()
                reply = b";".join(replies)
                yield reply + self._model.terminator(reply)

    def _carry_out(self, message: list[Unit]) -> Generator[bytes, None, list[bytes]]:
        model, replies, path = self._model, [], ""
        for unit in message:
            header = unit.header.upper()
            if common := header.startswith("*"):
                header = f":{header}"
            else:
                # Without a leading colon, a header goes on from the one before.
                header = header if header.startswith(":") else f"{path}:{header}"
                path = header.rpartition(":")[0]
            try:
                with model.lock:
                    spec, reply = model.execute(header, unit)
                reply = yield from self._outwait(reply)
            except ScpiError as error:
                with model.lock:
                    model.report(error)
                if error.code > -200:
                    break
                continue
            if reply is not None:
                labelled = model.labels_replies() and not common
                label = f":{re.sub(r'[][#?]', '', spec).upper()} ".encode() if labelled else b""
                body = reply.encode("latin-1") if isinstance(reply, str) else reply
                replies.append(label + body)
        with model.lock:
            model.message_ended()
        return replies

    def _outwait(self, reply: Reply) -> Generator[bytes, None, str | bytes | None]:
        while isinstance(reply, Wait):
            with self._model.lock:
                if over := reply.until():
                    reply = reply.then()
            if not over:
                yield b""
        return reply

    def _spoil(self) -> Iterator[bytes]:
        """Either quirk goes on until the client gives up."""
        if not self._model.world.faults:
            return
        if self._model.quirk_once("endless-reply"):
            while True:
                yield from (b"1," * 8192, b"")
        if self._model.quirk_once("dripping-reply"):
            while True:
                yield b"1"
                next_s = time.monotonic() + _DRIP_S
                while time.monotonic() < next_s:
                    yield b""
