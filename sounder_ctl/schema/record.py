"""What is known about one stored profile, without its samples."""

from dataclasses import dataclass
from enum import StrEnum

from sounder_ctl.schema.angles import Pointing
from sounder_ctl.schema.pdp import Detection, PdpShape


class Role(StrEnum):
    PROCEDURE = "procedure"
    SEARCH = "search"
    SCREEN = "screen"
    REFERENCE = "reference"
    """A visit to one strong pointing, which tracks the clocks' drift and the gain."""
    CHECK = "check"
    """A second look at a strong pointing, which shows whether the first was blocked."""
    TIMING = "timing"
    """A clear path of known length, which makes delays absolute."""


class Flag(StrEnum):
    CLIPPED = "clipped"
    NOT_LINEAR = "not-linear"
    OVER_ATTENUATED = "over-attenuated"
    UNSTEADY = "unsteady"
    BLOCKED = "blocked"
    INTERFERENCE = "interference"
    UNLOCKED = "unlocked"
    REFERENCE_CHANGED = "reference-changed"
    DELAY_JUMPED = "delay-jumped"
    SLIDE_FACTOR = "slide-factor"
    MOUNT_MOVED = "mount-moved"


@dataclass(frozen=True, slots=True)
class Record:
    """Levels are raw decibels, as the receiver read them: P = level + attenuation - gain."""

    id: int
    role: Role
    pointing: Pointing
    read_back: Pointing
    shape: PdpShape
    detection: Detection
    attenuation_db: float
    """The step's true value, if the rig lists it."""
    time_s: float
    """The middle of the capture, on the rig's clock, from the start of the run."""
    utc: str
    epoch: int = 0
    """Delays share an origin only within one epoch."""
    setup: int = 0
    """An index into the run's set-ups."""
    request: int = -1
    """The plan's request that it answers, and the place in it; -1 for a guard's own."""
    item: int = -1
    label: str = ""
    transmitting: bool = True
    flags: tuple[str, ...] = ()
    rejected: bool = False
    """Kept as evidence, and taken again."""
    supersedes: int | None = None
