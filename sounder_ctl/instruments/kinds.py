"""The kinds of instrument, one of which a driver subclasses. Commands are safe to repeat."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.instruments.base import Instrument
from sounder_ctl.schema.pdp import IqCapture
from sounder_ctl.schema.plan import Prompt


@dataclass(frozen=True)
class CodeRequest:
    code: tuple[int, ...]
    chip_rate_hz: float
    if_hz: float = 0.0
    marker_every: int | None = None
    """Code periods from one trigger to the next: for the slower code, one dilated period."""


@dataclass(frozen=True)
class CodeState:
    chip_rate_hz: float
    if_hz: float
    restarted: bool
    """The code began again, so delays have a new origin."""
    read_back: bool = True
    """False if the rates are only taken on trust."""


class CodeSource(Instrument):
    kind = "awg"

    @abstractmethod
    def play(self, request: CodeRequest) -> CodeState:
        """Loop the code, with the output as it was or off. If it already plays, leave it alone."""

    @abstractmethod
    def output(self, on: bool) -> None:
        """Switch the output without stopping the code. Off works before `play` too."""


@dataclass(frozen=True)
class CaptureSettings:
    sample_rate_hz: float
    samples: int
    full_scale_v: float
    """Peak to peak, centred on zero."""


class Acquirer(Instrument):
    """Takes one capture at a time."""

    @abstractmethod
    def arm(self) -> None:
        """Start one capture. Return only when no earlier one can be mistaken for it."""

    @abstractmethod
    def is_done(self) -> bool: ...


class Digitizer(Acquirer):
    kind = "digitizer"
    max_samples: int = 32_000_000
    """In each channel; right after `connect`."""

    @abstractmethod
    def configure(self, wanted: CaptureSettings) -> CaptureSettings:
        """Return what was read back. The rate may be higher, but the capture is no shorter."""

    @abstractmethod
    def fetch(self) -> IqCapture:
        """The finished capture, from the trigger on, with exactly the configured samples."""


@dataclass(frozen=True)
class SweepSettings:
    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float
    power_dbm: float
    sweeps: int = 1


@dataclass(frozen=True)
class Sweeps:
    frequency_hz: NDArray[np.float64]
    s21: NDArray[np.complex64]
    """One row for each sweep."""


class Analyser(Acquirer):
    """A network analyser, which is the transmitter too."""

    kind = "analyser"

    @abstractmethod
    def configure(self, wanted: SweepSettings) -> SweepSettings: ...

    @abstractmethod
    def fetch(self) -> Sweeps: ...

    @abstractmethod
    def output(self, on: bool) -> None: ...


class Attenuator(Instrument):
    kind = "attenuator"

    @abstractmethod
    def set(self, attenuation_db: float) -> None:
        """Return once it is read back and settled. A value it lacks is a `RigError`."""


@dataclass(frozen=True)
class Travel:
    """What a gimbal can do, in its own angles."""

    pan_deg: tuple[float, float]
    tilt_deg: tuple[float, float]
    resolution_deg: float = 0.0
    can_scan: bool = False
    """It turns at a set speed, and reports its position meanwhile."""
    wraps: bool = False
    """It forgets whole turns, and takes the short way round."""


class Gimbal(Instrument):
    """Offsets, directions, soft limits, arrival and stalls are the `Positioner`'s concern."""

    kind = "gimbal"

    @abstractmethod
    def travel(self) -> Travel: ...

    def prepare(self) -> None:
        """Do what must move it before any other move, such as homing after a power cut."""

    @abstractmethod
    def move_to(
        self, pan_deg: float, tilt_deg: float, speed_deg_per_s: float | None = None
    ) -> None:
        """Start both axes and return. The speed is the pan's, for this move; else the table's."""

    @abstractmethod
    def position(self) -> tuple[float, float]: ...

    @abstractmethod
    def halt(self) -> None: ...


@dataclass(frozen=True)
class Tone:
    frequency_hz: float
    power_dbm: float
    locked: bool
    restarted: bool = False


class Oscillator(Instrument):
    kind = "oscillator"

    @abstractmethod
    def tune(self, frequency_hz: float, power_dbm: float) -> Tone:
        """Set it, leaving the output as it is and a right setting alone. Return the read-back."""

    @abstractmethod
    def tone(self) -> Tone: ...

    @abstractmethod
    def output(self, on: bool) -> None: ...


@dataclass(frozen=True)
class LockState:
    locked: bool
    training: bool = False
    """It is being steered by a 1 pps input."""
    offset_ns: float | None = None
    """From that input."""
    detail: str = ""


class ReferenceClock(Instrument):
    kind = "clock"

    @abstractmethod
    def state(self) -> LockState: ...


@dataclass(frozen=True)
class Fix:
    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None = None


class PositionSource(Instrument):
    kind = "position"

    @abstractmethod
    def fix(self) -> Fix | None:
        """None while there is no valid fix."""


class Operator(Instrument):
    """A simulated operator. A person is reached through the front end instead."""

    kind = "operator"

    @abstractmethod
    def carry_out(self, prompt: Prompt) -> None: ...
