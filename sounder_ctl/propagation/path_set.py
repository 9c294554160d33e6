"""The paths of many channels as flat arrays: what the generators and the ray tracer return."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.scene import Ray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# The most that a scene's path may lose. Anything weaker is nothing.
_HIGHEST_LOSS_DB = 1000.0


@dataclass(frozen=True)
class PathSet:
    """One entry for each path, in order of `channel`. Names and units are those of `Ray`.

    A channel may have no path. `xpr_db` is NaN where it is not known.
    """

    count: int
    """How many channels there are."""
    channel: Integers
    delay_ns: Floats
    loss_db: Floats
    aod_az_deg: Floats
    aod_el_deg: Floats
    aoa_az_deg: Floats
    aoa_el_deg: Floats
    phase_deg: Floats
    xpr_db: Floats
    doppler_hz: Floats

    def __len__(self) -> int:
        return len(self.channel)

    @classmethod
    def of(cls, count: int, channel: Any, **columns: Any) -> Self:
        """Columns may be single numbers. `xpr_db` and `doppler_hz` may be left out."""
        columns = {"xpr_db": np.nan, "doppler_hz": 0.0, **columns}
        full = {
            name: np.broadcast_to(values, len(channel)).astype(np.float64)
            for name, values in columns.items()
        }
        return cls(count, np.asarray(channel, dtype=np.int64), **full)

    @classmethod
    def from_rays(cls, channels: Sequence[Sequence[Ray]]) -> Self:
        rays = [ray for channel in channels for ray in channel]
        columns = {
            name: np.array([getattr(ray, name) for ray in rays], dtype=np.float64)
            for name in PATH_COLUMNS
        }
        columns["phase_deg"] = np.nan_to_num(columns["phase_deg"])
        sizes = [len(channel) for channel in channels]
        return cls.of(len(channels), np.repeat(np.arange(len(channels)), sizes), **columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The channels of each part, one part after another."""
        offsets = np.cumsum([0, *(part.count for part in parts)])
        channel = np.concatenate([p.channel + n for p, n in zip(parts, offsets[:-1], strict=True)])
        columns = {n: np.concatenate([getattr(p, n) for p in parts]) for n in PATH_COLUMNS}
        return cls(int(offsets[-1]), channel, **columns)

    def take(self, which: Any) -> Self:
        """Some of the paths, by mask or index. The channels keep their numbers."""
        return replace(self, **{n: getattr(self, n)[which] for n in ("channel", *PATH_COLUMNS)})

    def rays(self, channel: int = 0) -> tuple[Ray, ...]:
        """One channel, as a scene lists it."""
        paths = self.take((self.channel == channel) & (self.loss_db <= _HIGHEST_LOSS_DB))
        paths = replace(paths, loss_db=np.maximum(paths.loss_db, 0))
        rows = zip(*(getattr(paths, name).tolist() for name in PATH_COLUMNS), strict=True)
        return tuple(
            Ray(**{n: value for n, value in zip(PATH_COLUMNS, row, strict=True) if value == value})
            for row in rows
        )

    @property
    def gain(self) -> Floats:
        """Each path's received over sent power."""
        return np.asarray(10 ** (-self.loss_db / 10))

    def strongest(self) -> Integers:
        """The index of the strongest path of each channel that has one."""
        order = np.lexsort((self.loss_db, self.channel))
        return order[np.flatnonzero(np.diff(self.channel[order], prepend=-1))]

    def path_counts(self) -> Integers:
        return np.bincount(self.channel, minlength=self.count)

    def path_loss_db(self) -> Floats:
        """Each channel's omnidirectional loss, with powers summed. Infinite without a path."""
        with np.errstate(divide="ignore"):
            return np.asarray(-10 * np.log10(self._sums(self.gain)))

    def delay_spread_ns(self) -> Floats:
        """Each channel's RMS delay spread. NaN without a path."""
        shares = self._shares()
        from_mean = self.delay_ns - self._sums(shares * self.delay_ns)[self.channel]
        return np.where(self.path_counts(), np.sqrt(self._sums(shares * from_mean**2)), np.nan)

    def arrival_spread_deg(self) -> Floats:
        """Each channel's spread of arrival azimuths, in the circular form of 3GPP TR 38.901."""
        shares, azimuth = self._shares(), np.radians(self.aoa_az_deg)
        mean = np.hypot(self._sums(shares * np.cos(azimuth)), self._sums(shares * np.sin(azimuth)))
        spread = np.degrees(np.sqrt(2 * np.log(1 / np.clip(mean, 1e-300, 1))))
        return np.where(self.path_counts(), spread, np.nan)

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.channel, values, self.count).astype(np.float64)

    def _shares(self) -> Floats:
        gain = np.maximum(self.gain, 1e-300)
        return gain / self._sums(gain)[self.channel]


PATH_COLUMNS = tuple(field.name for field in fields(PathSet))[2:]
