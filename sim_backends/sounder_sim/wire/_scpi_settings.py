"""Settings that a SCPI model declares as class attributes. Each is a command and its query."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, Self, TypeVar

from sounder_sim.wire._scpi_syntax import Call, ScpiError, short_form

T = TypeVar("T")


class Setting(ABC, Generic[T]):
    """With a `#` in its header, it has a value for each suffix."""

    def __init__(self, header: str, default: T) -> None:
        self.header, self._default = header, default
        self._values: dict[int, T] = {}

    @abstractmethod
    def parse(self, call: Call) -> T: ...

    @abstractmethod
    def format(self, value: T) -> str: ...

    @property
    def value(self) -> T:
        return self[1]

    @value.setter
    def value(self, value: T) -> None:
        self[1] = value

    def __getitem__(self, suffix: int) -> T:
        return self._values.get(suffix, self._default)

    def __setitem__(self, suffix: int, value: T) -> None:
        self._values[suffix] = value

    def reset(self) -> None:
        self._values = {}

    def fresh(self) -> Self:
        """A copy for one instrument."""
        own = copy.copy(self)
        own.reset()
        return own


class Flag(Setting[bool]):
    def parse(self, call: Call) -> bool:
        return call.flag()

    def format(self, value: bool) -> str:
        return str(int(value))


class Choice(Setting[str]):
    """The first choice is the default. Values are short forms."""

    def __init__(self, header: str, *choices: str) -> None:
        super().__init__(header, short_form(choices[0]).replace("#", "1"))
        self._choices = choices

    def parse(self, call: Call) -> str:
        return call.choice(*self._choices)

    def format(self, value: str) -> str:
        return value


class Number(Setting[float]):
    def __init__(
        self,
        header: str,
        default: float,
        low: float,
        high: float,
        unit: str = "",
        *,
        snap: Callable[[float], float] = float,
        clamps: bool = False,
    ) -> None:
        """One that `clamps` takes the nearest limit, where others report an error."""
        super().__init__(header, default)
        self._low, self._high, self._unit, self._snap, self._clamps = low, high, unit, snap, clamps

    def parse(self, call: Call) -> float:
        limits = {"MIN": self._low, "MAX": self._high}
        if (word := call.text().upper().removesuffix("IMUM")) in limits:
            return limits[word]
        value = call.number(unit=self._unit)
        if not (self._clamps or self._low <= value <= self._high):
            raise ScpiError(-222)
        return self._snap(min(max(value, self._low), self._high))

    def format(self, value: float) -> str:
        return str(value) if isinstance(value, int) else f"{value:+.13E}"


def ladder(steps: Sequence[float], *, up: bool) -> Callable[[float], float]:
    """Rounds up, or down, to one of these steps times a power of ten."""

    def snap(value: float) -> float:
        decade = math.floor(math.log10(value))
        rungs = [float(f"{step}e{decade + shift}") for shift in (-1, 0, 1) for step in steps]
        if up:
            return min(rung for rung in rungs if rung >= value * (1 - 1e-9))
        return max(rung for rung in rungs if rung <= value * (1 + 1e-9))

    return snap
