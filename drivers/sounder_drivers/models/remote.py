"""An instrument on the TX cart, reached through `sounder agent`. Its real driver runs there."""

from typing import Any

from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.instruments import kinds
from sounder_ctl.instruments.base import Identity, Instrument, Slot
from sounder_ctl.instruments.calls import plain_arguments, typed_result
from sounder_drivers.agent.client import AgentLine


class _Remote(Instrument):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        if not (slot.table.remote and slot.name.startswith("tx.")):
            raise InputError(
                f"[{slot.name}]: the agent serves TX tables that name their real driver and "
                "have remote = true."
            )
        self._line = AgentLine(slot)

    def connect(self) -> Identity:
        self._line.open()
        identity: Identity = self._call("connect")
        return identity

    def close(self) -> None:
        self._line.close()

    def verify(self) -> None:
        self._call("verify")

    def problems(self) -> list[str]:
        return list(self._call("problems"))

    def _call(self, operation: str, *arguments: Any) -> Any:
        result = self._line.call(operation, plain_arguments(self.kind, operation, *arguments))
        try:
            return typed_result(self.kind, operation, result)
        except ValueError:
            raise RigError(
                f'{self.slot}: the agent\'s reply to "{operation}" is not valid.'
            ) from None


class RemoteGimbal(_Remote, kinds.Gimbal):
    def travel(self) -> kinds.Travel:
        travel: kinds.Travel = self._call("travel")
        return travel

    def prepare(self) -> None:
        self._call("prepare")

    def move_to(
        self, pan_deg: float, tilt_deg: float, speed_deg_per_s: float | None = None
    ) -> None:
        self._call("move_to", pan_deg, tilt_deg, speed_deg_per_s)

    def position(self) -> tuple[float, float]:
        pan_deg, tilt_deg = self._call("position")
        return pan_deg, tilt_deg

    def halt(self) -> None:
        self._call("halt")


class RemoteCodeSource(_Remote, kinds.CodeSource):
    def play(self, request: kinds.CodeRequest) -> kinds.CodeState:
        state: kinds.CodeState = self._call("play", request)
        return state

    def output(self, on: bool) -> None:
        self._call("output", on)


class RemoteOscillator(_Remote, kinds.Oscillator):
    def tune(self, frequency_hz: float, power_dbm: float) -> kinds.Tone:
        tone: kinds.Tone = self._call("tune", frequency_hz, power_dbm)
        return tone

    def tone(self) -> kinds.Tone:
        tone: kinds.Tone = self._call("tone")
        return tone

    def output(self, on: bool) -> None:
        self._call("output", on)


class RemoteClock(_Remote, kinds.ReferenceClock):
    def state(self) -> kinds.LockState:
        state: kinds.LockState = self._call("state")
        return state


class RemotePosition(_Remote, kinds.PositionSource):
    def fix(self) -> kinds.Fix | None:
        fix: kinds.Fix | None = self._call("fix")
        return fix


DRIVER = (RemoteGimbal, RemoteCodeSource, RemoteOscillator, RemoteClock, RemotePosition)
