"""A floor plan's surfaces at one frequency, as arrays."""

from typing import Any

import numpy as np

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.free_space import wavelength_m
from sounder_ctl.propagation.materials import (
    Polarized,
    fresnel_reflection,
    roughness_factor,
    slab,
)
from sounder_ctl.propagation.path_set import Floats, Integers
from sounder_ctl.propagation.tracing.plan import FloorPlan, Material

TOUCH_M = 1e-4
"""Points of a plan this close together are the same point."""

_NOTHING = Material(permittivity=1.0)


class Walls:
    """The straight walls, each from `start` for `length_m` in the direction `along`."""

    def __init__(self, plan: FloorPlan) -> None:
        self.table = [n for n, wall in enumerate(plan.wall) for _ in wall.segments]
        """Which [[wall]] each one comes from."""
        ends = np.array([ends for wall in plan.wall for ends in wall.segments]).reshape(-1, 2, 2)
        self.start, self.end = ends[:, 0], ends[:, 1]
        self.length_m = np.maximum(np.hypot(*(self.end - self.start).T), 1e-12)
        self.along = (self.end - self.start) / self.length_m[:, None]
        self.normal = np.stack([-self.along[:, 1], self.along[:, 0]], axis=1)
        self.bottom_m = np.array([plan.wall[n].bottom_m for n in self.table])
        self.top_m = np.array([plan.top_of(plan.wall[n]) for n in self.table])

    def __len__(self) -> int:
        return len(self.table)

    def locate(self, points_m: Floats) -> tuple[Any, Any]:
        """[point, wall]: how far along each wall, and how far in front of it."""
        offset = points_m[:, None, :2] - self.start
        return (offset * self.along).sum(axis=2), (offset * self.normal).sum(axis=2)

    def shared_spans(self) -> tuple[Any, Any]:
        """[other, wall]: from where to where along each wall another lies in its plane."""
        (first, first_off), (second, second_off) = self.locate(self.start), self.locate(self.end)
        in_plane = (abs(first_off) < TOUCH_M) & (abs(second_off) < TOUCH_M)
        np.fill_diagonal(in_plane, False)
        low = np.clip(np.minimum(first, second), 0, self.length_m)
        high = np.clip(np.maximum(first, second), 0, self.length_m)
        return low, np.where(in_plane, high, low)

    def refuse_overlaps(self) -> None:
        """A wall drawn twice would reflect twice, and add 6 dB."""
        low, high = self.shared_spans()
        tops, bottoms = self.top_m[:, None], self.bottom_m[:, None]
        shared_height_m = np.minimum(tops, self.top_m) - np.maximum(bottoms, self.bottom_m)
        for other, wall in np.argwhere((high - low > TOUCH_M) & (shared_height_m > TOUCH_M))[:1]:
            x, y = self.start[wall] + self.along[wall] * (low + high)[other, wall] / 2
            raise InputError(
                f"[floor_plan]: walls {self.table[other] + 1} and {self.table[wall] + 1} overlap "
                f"at ({x:g}, {y:g}). Draw a shared wall once, and leave a gap for a door or window."
            )


class Surfaces:
    """The walls, then the floor, then the ceiling."""

    def __init__(self, plan: FloorPlan, frequency_hz: float) -> None:
        self.frequency_hz = frequency_hz
        self.walls = Walls(plan)
        self.walls.refuse_overlaps()
        tables = [plan.wall[n] for n in self.walls.table]
        names = [*(wall.material for wall in tables), plan.floor, plan.ceiling]
        by_name = {name: plan.material_of(name) if name else _NOTHING for name in names}
        permittivity = {name: kind.permittivity_at(frequency_hz) for name, kind in by_name.items()}
        self.materials = [by_name[name] for name in names]
        self.normal = np.zeros((3, len(names)))
        self.normal[:2, :-2], self.normal[2, -2:] = self.walls.normal.T, (1, -1)
        self._permittivity = np.array([permittivity[name] for name in names])
        own_m = [*(wall.thickness_m for wall in tables), None, None]
        self._thickness_m = np.array(
            [
                own or kind.thickness_m or 0.0
                for own, kind in zip(own_m, self.materials, strict=True)
            ]
        )
        self._roughness_m = np.array([kind.roughness_m for kind in self.materials])
        self.scattering = np.array([kind.scattering for kind in self.materials])

    def coefficients(self, surface: Integers, cosine: Floats, reflects: Any) -> Polarized:
        """What is left of each polarization after a specular reflection or a transmission."""
        (te, tm), through = self.smooth(surface, cosine)
        specular = np.sqrt(1 - self.scattering**2)[surface]
        rough = np.flatnonzero(reflects & (self._roughness_m > 0)[surface])
        specular[rough] *= roughness_factor(
            self._roughness_m[surface[rough]], cosine[rough], self.frequency_hz
        )
        return Polarized(
            np.where(reflects, te * specular, through.te),
            np.where(reflects, tm * specular, through.tm),
        )

    def smooth(self, surface: Integers, cosine: Floats) -> tuple[Polarized, Polarized]:
        """Reflection and transmission. A floor or ceiling with no thickness is a half-space."""
        permittivity, thickness_m = self._permittivity[surface], self._thickness_m[surface]
        reflected, transmitted = slab(permittivity, cosine, thickness_m, self.frequency_hz)
        solid = np.flatnonzero(thickness_m == 0)
        reflected.te[solid], reflected.tm[solid] = fresnel_reflection(
            permittivity[solid], cosine[solid]
        )
        return reflected, transmitted

    def best_transmission(self) -> Floats:
        """For each wall, a power gain that no ray through it exceeds."""
        walls = slice(len(self.walls))
        wavenumber = 2 * np.pi / wavelength_m(self.frequency_hz)
        nepers = -np.sqrt(self._permittivity[walls]).imag * wavenumber * self._thickness_m[walls]
        # Absorption is least straight through. The factor leaves room for echoes inside.
        return np.asarray(np.minimum(1, 4 * np.exp(-2 * nepers)))
