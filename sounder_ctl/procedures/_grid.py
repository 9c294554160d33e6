"""A user's own procedure, written as a TOML grid of angles."""

import math
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sounder_ctl.procedures._bench import MAX_LIST, ONE_OR_MORE, Averages
from sounder_ctl.procedures._procedure import Procedure
from sounder_ctl.procedures._site import Facts, Sweep, Visit
from sounder_ctl.schema.angles import Aim, End, Pointing
from sounder_ctl.schema.plan import MAX_POINTINGS, Context, Plan
from sounder_ctl.schema.settings import Settings
from sounder_ctl.schema.site import Polarization

MAX_ANGLES = 3601
MAX_SWEEPS = 1000


class _Span(Settings):
    """Both ends are included."""

    start: float = Field(ge=-720, le=720)
    stop: float = Field(ge=-720, le=720)
    step: float = Field(ge=0.001, le=720)

    def angles_deg(self) -> list[float]:
        count = math.floor(abs(self.stop - self.start) / self.step + 1e-6) + 1
        if count > MAX_ANGLES:
            raise ValueError(f"{count} angles pass the limit of {MAX_ANGLES}")
        step = math.copysign(self.step, self.stop - self.start)
        return [self.start + n * step for n in range(count)]


def _spelled_out(value: Any) -> Any:
    if isinstance(value, dict):
        return _Span.model_validate(value).angles_deg()
    return value if isinstance(value, list | tuple) else [value]


_SOME = Field(min_length=1, max_length=MAX_ANGLES)
_Azimuths = Annotated[
    tuple[Annotated[float, Field(ge=-720, le=720)], ...], _SOME, BeforeValidator(_spelled_out)
]
_Elevations = Annotated[
    tuple[Annotated[float, Field(ge=-90, le=90)], ...], _SOME, BeforeValidator(_spelled_out)
]


class _Block(Settings):
    """Every combination of four lists of angles. An absent angle is that of the best pair."""

    label: str = Field("", max_length=200)
    relative: bool = Field(False, description="Angles are from the best pair, not true")
    averages: Averages = None
    tx_az_deg: _Azimuths | None = None
    tx_el_deg: _Elevations | None = None
    rx_az_deg: _Azimuths | None = None
    rx_el_deg: _Elevations | None = None

    @property
    def axes(self) -> tuple[tuple[float, ...] | None, ...]:
        return self.tx_az_deg, self.tx_el_deg, self.rx_az_deg, self.rx_el_deg

    def pointings(self, best: Pointing) -> list[Pointing]:
        """Each azimuth turns innermost, and the RX within the TX."""
        tx_aims = self._aims(best.of(End.TX), self.tx_az_deg, self.tx_el_deg)
        rx_aims = self._aims(best.of(End.RX), self.rx_az_deg, self.rx_el_deg)
        return [Pointing(tx, rx) for tx, rx in product(tx_aims, rx_aims)]

    def _aims(
        self, best: Aim, azimuths: tuple[float, ...] | None, elevations: tuple[float, ...] | None
    ) -> list[Aim]:
        def true_deg(angles: tuple[float, ...] | None, best_deg: float) -> list[float]:
            return [each + best_deg * self.relative for each in angles] if angles else [best_deg]

        grid = product(true_deg(elevations, best.el_deg), true_deg(azimuths, best.az_deg))
        return list(dict.fromkeys(Aim(az, max(-90.0, min(90.0, el))) for el, az in grid))


class _Grid(Settings):
    summary: str = Field("A grid of pointings.", max_length=1000)
    polarizations: Annotated[tuple[Polarization, ...], ONE_OR_MORE] = Field((), max_length=MAX_LIST)
    sweep: Annotated[tuple[_Block, ...], ONE_OR_MORE] = Field(min_length=1, max_length=MAX_SWEEPS)

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        each = sum(math.prod(len(axis or [0]) for axis in block.axes) for block in self.sweep)
        if (count := each * max(len(self.polarizations), 1)) > MAX_POINTINGS:
            raise ValueError(f"{count} pointings pass the limit of {MAX_POINTINGS}")
        return self


def grid_procedure(path: Path) -> Procedure:
    grid = _Grid.load(path)
    needs_best = any(block.relative or None in block.axes for block in grid.sweep)

    def plan(settings: Sweep, context: Context) -> Plan[Facts]:
        visit = Visit(settings, context)
        first, *others = grid.polarizations or [context.site.polarization]
        yield from visit.arrive(first)
        best = (yield from visit.find_best()) if needs_best else visit.expected
        for turn, polarization in enumerate([first, *others]):
            if turn:
                yield from visit.set_up(polarization)
            for number, block in enumerate(grid.sweep, 1):
                label = block.label or f"sweep {number}"
                yield from visit.measure(block.pointings(best), label, block.averages)
        return (yield from visit.leave())

    plan.__doc__ = grid.summary
    return Procedure(plan, Sweep)
