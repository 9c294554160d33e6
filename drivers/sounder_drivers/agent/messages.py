"""What the carts say to each other: one JSON object in each message."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

VERSION = 1


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    version: int = VERSION

    def encoded(self) -> bytes:
        return self.model_dump_json().encode()


class Request(_Message):
    action: Literal["call", "ping", "beat", "answer", "leave"]
    """The last three get no reply."""
    program: str = Field(max_length=64)
    instrument: str = Field(max_length=64)
    session: str = Field(max_length=64)
    """New for each `connect`, so that nothing sent before it can act after it."""
    number: int = 0
    operation: str = Field("", max_length=64)
    arguments: dict[str, Any] = {}
    simulated: bool = False
    boot: str = ""
    start_by_s: float = Field(0.0, allow_inf_nan=False)
    """On the clock of the agent's `boot`. A call that cannot start by then is dropped."""
    given_up_s: float = Field(0.0, allow_inf_nan=False)
    """On that clock too, no later than when the sender stops waiting."""


class Question(BaseModel):
    """A driver's prompt, on its way to the operator."""

    number: int
    text: str
    values: tuple[float, ...] = ()


class Reply(_Message):
    boot: str
    now_s: float
    dead_man_s: float = Field(gt=0)
    number: int = 0
    status: Literal["alive", "working", "done", "lost", "refused"] = "alive"
    result: Any = None
    message: str = ""
    question: Question | None = None
