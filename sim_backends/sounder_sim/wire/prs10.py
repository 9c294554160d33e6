"""An SRS PRS10. Status bits latch until read, and a bad command only sets one of them."""

from collections.abc import Iterable

from sounder_ctl.schema.rig import Device
from sounder_sim.parts import ReferenceClock
from sounder_sim.wire._link import Session
from sounder_sim.wire._model import LineModel
from sounder_sim.world import World

_WARM_UP_S = 300.0
_SLOW_S = 1.5
_COLD = (16, 3, 21, 1, 2, 0)
_JUST_RESET, _BAD_SYNTAX = 129, 32


class Prs10(LineModel):
    kind = "clock"
    serial_port = True
    terminators = b"\r"
    quirks = {
        "slow-reply": "One reply takes 1.5 s.",
        "flow-control": "XON and XOFF bytes come inside its replies.",
        "verbose": "It was left in verbose mode.",
        "brief-unlock": "It loses lock for a moment, between two readings.",
        "training": "It is being steered, and its pulse is 10 ns late.",
    }

    def __init__(self, name: str, table: Device, world: World) -> None:
        super().__init__(name, table, world)
        self._part = world.part(name, ReferenceClock)
        self._latched = [*_COLD[:5], _JUST_RESET]
        self._warm_at_s = 0.0
        self._verbose = self.announcing = False

    def power_cycle(self) -> None:
        self._latched = [*_COLD[:5], _JUST_RESET]
        self._warm_at_s = self.clock.now() + _WARM_UP_S
        self._verbose, self.announcing = False, True

    def session(self) -> Session:
        return _Announcing(self, super().session())

    def answer(self, line: str) -> bytes | None:
        self._verbose |= self.quirk_once("verbose")
        reply = self._do("".join(line.split()).upper())
        if reply is not None and self.quirk_once("slow-reply"):
            self.link.closing.wait(_SLOW_S)
        if self._verbose:
            return f"\n{reply or 'OK'}\r\n>".encode()
        if reply is not None and self.quirk("flow-control"):
            reply = f"\x13{reply}\x11"
        return None if reply is None else f"{reply}\r".encode()

    def _do(self, command: str) -> str | None:
        state = self._part.state()
        cold = self.clock.now() < self._warm_at_s
        offset_ns = -10.0 if self.quirk("training") else state.offset_ns
        match command:
            case "ID?":
                return f"PRS10_3.24_SN_{self.serial}"
            case "LO?":
                return str(int(state.locked and not cold))
            case "ST?":
                now = [0, 0, 0, int(not state.locked), 130 if offset_ns is None else 4, 0]
                now = list(_COLD) if cold else now
                self._latched[3] |= self.quirk_once("brief-unlock")
                latched, self._latched = self._latched, [0] * 6
                return ",".join(str(old | new) for old, new in zip(latched, now, strict=True))
            case "TT?":
                return "-1" if offset_ns is None else str(round(offset_ns) % 10**9)
            case "PL?" | "PT?" | "SF?":
                return {"PL?": "1", "PT?": "8", "SF?": "0"}[command]
            case "VB0" | "VB1":
                self._verbose = command == "VB1"
            case _ if command:
                self._latched[5] |= _BAD_SYNTAX
        return None


class _Announcing(Session):
    def __init__(self, clock: Prs10, lines: Session) -> None:
        self._clock, self._lines = clock, lines

    def idle(self) -> Iterable[bytes]:
        announcing, self._clock.announcing = self._clock.announcing, False
        return [b"PRS_10\r"] * announcing

    def feed(self, data: bytes) -> Iterable[bytes]:
        yield from self.idle()
        yield from self._lines.feed(data)


MODEL = Prs10
