"""What every generator shares: close-in path loss, and arithmetic on groups of unequal size."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator as Random
from numpy.typing import ArrayLike
from pydantic import Field

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.free_space import flight_time_ns, free_space_loss_db
from sounder_ctl.propagation.path_set import Floats, Integers, PathSet
from sounder_ctl.schema.settings import Settings

MAX_DRAWN_PATHS = 5_000_000
DB_PER_NEPER = 10 / np.log(10)


class Generator(Settings):
    """One model's parameters for one kind of site, such as indoor NLOS."""

    path_loss_exponent: float = Field(ge=0, le=10)
    shadowing_db: float = Field(ge=0, le=40)

    @property
    @abstractmethod
    def typical_paths(self) -> float:
        """About how many paths a channel has, for sizing the work."""

    @abstractmethod
    def multipath(self, count: int, random: Random) -> PathSet:
        """Channels whose powers sum to 1 and whose first path has no delay."""

    def draw(self, distance_m: ArrayLike, frequency_hz: float, random: Random) -> PathSet:
        """One independent channel for each distance."""
        count = np.size(distance_m)
        self.refuse_too_many(count)
        shadowing = random.standard_normal(count)
        return self.at_distance(self.multipath(count, random), distance_m, frequency_hz, shadowing)

    def at_distance(
        self, multipath: PathSet, distance_m: ArrayLike, frequency_hz: float, shadowing: Floats
    ) -> PathSet:
        """Add the flight time and FSPL(1 m) + 10 n log d + σ `shadowing`."""
        distances_m = np.ravel(distance_m).astype(np.float64)
        if not (distances_m >= 1).all():
            raise InputError("The close-in path loss model starts at 1 m. Give a longer distance.")
        loss_db = (
            free_space_loss_db(frequency_hz, 1.0)
            + 10 * self.path_loss_exponent * np.log10(distances_m)
            + self.shadowing_db * shadowing
        )
        return replace(
            multipath,
            delay_ns=multipath.delay_ns + flight_time_ns(distances_m)[multipath.channel],
            loss_db=multipath.loss_db + loss_db[multipath.channel],
        )

    def refuse_too_many(self, count: int) -> None:
        if count * self.typical_paths > MAX_DRAWN_PATHS:
            raise InputError(
                f"{count:,} channels pass the limit of {MAX_DRAWN_PATHS:,} paths. Draw at most "
                f"{int(MAX_DRAWN_PATHS / self.typical_paths):,} at a time."
            )


class Groups:
    """Consecutive groups of one or more members, such as the clusters of each channel."""

    def __init__(self, sizes: Integers) -> None:
        self.sizes = sizes
        self.first = np.cumsum(sizes) - sizes
        self.last = self.first + sizes - 1
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.members = len(self.owner)
        self.rank = np.arange(self.members) - self.first[self.owner]

    def order(self, values: Floats) -> Integers:
        """The indices that sort each group."""
        return np.lexsort((values, self.owner))

    def sorted_from_zero(self, values: Floats) -> Any:
        ordered = values[self.order(values)]
        return ordered - ordered[self.first][self.owner]

    def sum_of_earlier(self, values: Floats) -> Any:
        before = np.concatenate([[0.0], np.cumsum(values)[:-1]])
        return before - before[self.first][self.owner]

    def shares_db(self, power_db: Floats) -> Any:
        """Scale each group's powers to sum to 1."""
        relative_db = power_db - np.maximum.reduceat(power_db, self.first)[self.owner]
        total = np.add.reduceat(10 ** (relative_db / 10), self.first)
        return relative_db - 10 * np.log10(total)[self.owner]

    def sector_azimuths_deg(self, random: Random) -> Any:
        """Cut the circle into one sector for each member, and draw an angle in each."""
        return 360 * (self.rank + random.random(self.members)) / self.sizes[self.owner]
