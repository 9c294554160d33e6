"""Samples going into a correlator, and the profile and peaks that come out."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

SELF_NOISE_CREST_DB = 12.0
"""Of a path's self-noise, the mean lies this far under the highest spur."""

Mode = Literal["sliding", "wideband", "sweep"]


def to_db(power: Any) -> Any:
    """Decibels of a power, floored so that zero gives a finite number."""
    return 10 * np.log10(np.maximum(power, 1e-30))


def from_db(level_db: Any) -> Any:
    return 10 ** (np.asarray(level_db) / 10)


@dataclass(frozen=True)
class Channel:
    """One digitizer channel as it arrived: volts = codes * scale_v + offset_v."""

    codes: NDArray[Any]
    scale_v: float = 1.0
    offset_v: float = 0.0

    def volts(self) -> NDArray[np.float64]:
        return np.asarray(self.codes, np.float64) * self.scale_v + self.offset_v


@dataclass(frozen=True)
class IqCapture:
    """I and Q from one trigger, equally long. The first sample is at the trigger."""

    i: Channel
    q: Channel
    sample_rate_hz: float
    clipped: bool = False

    @property
    def samples(self) -> int:
        return len(self.i.codes)

    def read(self, start: int, count: int) -> "IqCapture":
        i, q = (replace(c, codes=c.codes[start : start + count]) for c in (self.i, self.q))
        return replace(self, i=i, q=q)


class IqSource(Protocol):
    """Samples that can be read a block at a time: an `IqCapture`, or a file too long to hold."""

    @property
    def sample_rate_hz(self) -> float: ...

    @property
    def samples(self) -> int: ...

    def read(self, start: int, count: int) -> IqCapture: ...


@dataclass(frozen=True)
class PdpShape:
    """What a profile's samples mean. The delay axis is a circle of `samples * step_ns`."""

    mode: Mode
    samples: int
    step_ns: float
    resolution_ns: float
    """One chip, or the half-width of a window's main lobe."""
    averages: int
    """Profiles averaged in power, which sets the noise's distribution."""
    sidelobe_db: float
    """The sounder's own highest far sidelobe, relative to the peak that causes it."""
    ringing_db: float = -300.0
    """The envelope of the near sidelobes, one resolution from their peak."""
    ringing_db_per_octave: float = 6.0
    """How fast that envelope falls with distance."""

    @property
    def period_ns(self) -> float:
        return self.samples * self.step_ns


@dataclass(frozen=True)
class Pdp:
    """An unthresholded power delay profile, in linear power. A path's power is its peak."""

    power: NDArray[np.float32]
    shape: PdpShape
    warnings: tuple[str, ...] = ()

    @property
    def delay_ns(self) -> NDArray[np.float64]:
        return np.arange(self.shape.samples, dtype=np.float64) * self.shape.step_ns


@dataclass(frozen=True)
class Peak:
    """A path in one profile. Its power has the mean noise taken off."""

    delay_ns: float
    power_db: float
    ghost: bool = False


@dataclass(frozen=True)
class Detection:
    """The peaks of a profile in order of delay, in the profile's own decibels."""

    noise_floor_db: float
    threshold_db: float
    peaks: tuple[Peak, ...]

    @property
    def strongest(self) -> Peak | None:
        return max(self.peaks, key=lambda peak: peak.power_db, default=None)

    @property
    def total_db(self) -> float | None:
        """The summed power of the real paths; None if there is only noise."""
        powers = [10 ** (peak.power_db / 10) for peak in self.peaks if not peak.ghost]
        return float(to_db(sum(powers))) if powers else None
