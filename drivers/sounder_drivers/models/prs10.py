"""The SRS PRS10 rubidium standard. It is only read: nothing here steers it or writes its EEPROM."""

from pydantic import Field

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import LockState, ReferenceClock
from sounder_drivers.links.line import ending
from sounder_drivers.models._line import LineInstrument, SerialOptions

_IDENTITY = rb"([A-Z]+[0-9]+)_([!-~]+?)_SN_([!-~]+)[\x11\x13]*\r"
_QUIET_S = 0.02
_SECOND_NS = 10**9
# The manual's status bytes 1 to 4, from bit 0 up.
_CONDITIONS = (
    "electronics supply low, electronics supply high, heater supply low, heater supply high, "
    "lamp dim, lamp too bright, gate voltage low, gate voltage high",
    "synthesizer unlocked, crystal varactor low, crystal varactor high, VCO control low, "
    "VCO control high, RF gain control low, RF gain control high, bad synthesizer parameter",
    "lamp cold, lamp hot, crystal cold, crystal hot, cell cold, cell hot, case cold, case hot",
    "frequency lock off, frequency lock disabled, tuning voltage high, tuning voltage low, "
    "calibration voltage high, calibration voltage low",
)
_STEERING, _NO_PULSES = 1 << 2, 1 << 7
_RESTARTS = 0b1000_0011


class Options(SerialOptions):
    # Now and then a reply takes up to 2 s.
    timeout_s: float = Field(3.0, gt=0, le=600)


class Prs10(LineInstrument, ReferenceClock):
    terminator = "\r"
    usual_baud = 9600

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot, read_options(slot, Options))
        self._watching = False

    def connect(self) -> Identity:
        self._line.open()
        # The empty line ends any half-sent query.
        self._line.send("", "VB0", "ID?")
        heard = self._line.read(ending(_IDENTITY)).decode("latin-1")
        self._line.drain(_QUIET_S)
        found = self._line.match(r"(?s).*?" + _IDENTITY.decode(), heard)
        return Identity("SRS", model=found[1], serial=found[3], firmware=found[2])

    def state(self) -> LockState:
        # Bits latch until read: the first reading is the past, and the second is the present.
        past, present = self._status(), self._status()
        locked = self._line.match("[01]", self._ask("LO?"))[0] == "1" and not _unlocked(present)
        conditions = _conditions(present)
        if locked and self._watching and (_unlocked(past) or past[5] & _RESTARTS):
            locked, conditions = False, ["lock was lost since the last reading"]
        tag_ns = int(self._line.match(r"-1|[0-9]{1,9}", self._ask("TT?"))[0])
        self._watching = True
        return LockState(
            locked=locked,
            training=present[4] & (_STEERING | _NO_PULSES) == _STEERING,
            offset_ns=None if tag_ns < 0 else _signed_ns(tag_ns),
            detail=", ".join(conditions),
        )

    def problems(self) -> list[str]:
        state = self.state()
        if not state.locked:
            cause = f" ({state.detail})" if state.detail else ""
            return [f"It is not locked{cause}. From cold it needs about 6 minutes."]
        return (
            [f"It reports: {state.detail}. Check its supply and airflow."] if state.detail else []
        )

    def _status(self) -> list[int]:
        reply = self._line.match(r"[0-9]{1,3}(?:, ?[0-9]{1,3}){5}", self._ask("ST?"))[0]
        status = [int(byte) for byte in reply.split(",")]
        if max(status) > 255:
            raise self._line.garbled(reply)
        return status

    def _ask(self, query: str) -> str:
        reply = self._line.ask(query)
        if "PRS_10" in reply:
            raise self._line.fail("it has restarted", "Check its power supply.")
        return reply.replace("\x11", "").replace("\x13", "")


def _unlocked(status: list[int]) -> bool:
    return bool(status[1] & 0b1 or status[3] & 0b11)


def _conditions(status: list[int]) -> list[str]:
    return [
        name
        for byte, names in zip(status, _CONDITIONS, strict=False)
        for bit, name in enumerate(names.split(", "))
        if byte >> bit & 1
    ]


def _signed_ns(tag_ns: int) -> float:
    return float(tag_ns - _SECOND_NS if tag_ns > _SECOND_NS // 2 else tag_ns)


DRIVER = Prs10
