"""Keysight 11713B/C/D/E switch driver, with one or two step attenuators on a bank.

Commands follow ogameasure's and NTIA sdrcalibrator's drivers. Neither uses an error queue, so
every setting is read back instead.
"""

import re
from collections.abc import Collection
from typing import Any, Literal

from pydantic import Field, field_validator

from sounder_ctl.base.errors import RigError
from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Attenuator
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import VisaOptions
from sounder_drivers.models._scpi import ScpiInstrument

# The token that declares a model, its step and its range in dB.
_ATTENUATORS = {
    "none": ("NA", 1, 0),
    "8494": ("AG8494g", 1, 11),
    "8495": ("AG8495g", 10, 70),
    "8495k": ("AG8495k", 10, 70),
    "8496": ("AG8496g", 10, 110),
    "8497": ("AG8497k", 10, 90),
    "84904": ("AG84904k", 1, 11),
    "84905": ("AG84905m", 10, 60),
    "84906": ("AG84906k", 10, 90),
    "84907": ("AG84907k", 10, 70),
    "84908": ("AG84908m", 5, 65),
}


def _model_named(name: str) -> str:
    """`8496H`, `AG8496` and `8496` are one model. The 8495K is wired unlike other 8495s."""
    name = name.strip().lower().removeprefix("ag")
    for spelling in (name, re.sub(r"(?<=[0-9])[a-z]$", "", name), "none" * (name == "na")):
        if spelling in _ATTENUATORS:
            return spelling
    raise ValueError(f"{name[:20]!a} is none of {', '.join(_ATTENUATORS)}")


class Options(VisaOptions):
    bank: Literal[1, 2] = 1
    x: str | None = Field(None, description="The attenuator on X. Absent: as the 11713 has it")
    y: str | None = None
    supply_v: Literal[5, 15, 24] | None = Field(None, description="Absent: as the 11713 has it")
    settle_s: float = Field(0.02, ge=0, le=10)

    @field_validator("x", "y", mode="before")
    @classmethod
    def _known(cls, name: Any) -> str:
        return _model_named(str(name))


class Keysight11713(ScpiInstrument, Attenuator):
    models = r"11713[B-E]"
    family = "a Keysight 11713B, C, D or E"

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, Options)
        super().__init__(slot, self._options)
        self._bank = f"BANK{self._options.bank}"
        self._fitted: dict[str, str] = {}
        self._levels_db: dict[str, int] = {}

    def _greet(self, identity: Identity) -> Identity:
        if self._options.bank == 2 and identity.model[-1].upper() in "BD":
            raise RigError(f"{self.slot}: the {identity.model} has one bank. Set bank = 1.")
        self._fitted, self._levels_db = {}, {}
        return identity

    def set(self, attenuation_db: float) -> None:
        if not self._fitted:
            self._set_up()
        wanted = _shares(self._fitted, attenuation_db)
        if wanted is None:
            raise RigError(f"{self.slot}: {_lacks(self._fitted, attenuation_db)}")
        now = self._read_levels_db(wanted)
        # Attenuation goes in before any comes out, and relays that are right are spared.
        for place in sorted(wanted, key=lambda place: now[place] - wanted[place]):
            if now[place] != wanted[place]:
                self._link.send(f"ATTenuator:{self._bank}:{place} {wanted[place]}")
                self._expect({place: wanted[place]})
                self.slot.clock.sleep(self._options.settle_s)
        self._levels_db = wanted

    def verify(self) -> None:
        if self._levels_db:
            self._expect(self._levels_db)
        else:
            super().verify()

    def problems(self) -> list[str]:
        found = []
        if self._options.supply_v is None and self._supply() == "OFF":
            found.append(f"{self.slot}: {_SUPPLY_OFF}")
        fitted = self._attenuators(declare=False)
        for step_db in getattr(self.slot.table, "steps_db", ()):
            if _shares(fitted, step_db) is None:
                return [*found, f"{self.slot}: {_lacks(fitted, step_db)}"]
        return found

    def _set_up(self) -> None:
        if (volts := self._options.supply_v) and self._supply() != f"P{volts}":
            self._link.send(f"CONFigure:{self._bank} P{volts}v")
            if (supply := self._supply()) != f"P{volts}":
                raise self._link.refused(f"a supply of {volts} V", f"it reads back {supply}")
        if self._supply() == "OFF":
            raise RigError(f"{self.slot}: {_SUPPLY_OFF}")
        self._fitted = self._attenuators(declare=True)

    def _attenuators(self, *, declare: bool) -> dict[str, str]:
        fitted = {}
        for place, given in ("X", self._options.x), ("Y", self._options.y):
            header = f"CONFigure:{self._bank}:{place}"
            declared = self._link.ask(f"{header}?", _model_named)
            if declare and given and given != declared:
                self._link.send(f"{header} {_ATTENUATORS[given][0]}")
                if self._link.ask(f"{header}?", _model_named) != given:
                    raise self._link.refused(f"{given} on {place}", "it reads back another model")
            if (model := given or declared) != "none":
                fitted[place] = model
        return fitted

    def _supply(self) -> str:
        return self._link.ask(f"CONFigure:{self._bank}?", replies.word).removesuffix("V")

    def _read_levels_db(self, places: Collection[str]) -> dict[str, int]:
        levels = self._link.ask_all(*(f":ATTenuator:{self._bank}:{place}?" for place in places))
        with self._link.parsing():
            # Some units put a label and a colon before the number.
            levels_db = [replies.integer(level.rpartition(":")[2]) for level in levels]
        return dict(zip(places, levels_db, strict=True))

    def _expect(self, levels_db: dict[str, int]) -> None:
        for place, now_db in self._read_levels_db(levels_db).items():
            if now_db != levels_db[place]:
                raise self._link.fail(
                    f"attenuator {place} was set to {levels_db[place]} dB and reads {now_db} dB",
                    "It has restarted, or someone else is using it.",
                )


_SUPPLY_OFF = "the coil supply is off. Set supply_v to the voltage on the attenuators' labels."


def _shares(fitted: dict[str, str], total_db: float) -> dict[str, int] | None:
    """Each attenuator's part. The coarser takes all it can, so a total always uses one set of
    sections, in calibration and in measurement."""
    if not (fitted and total_db >= 0 and float(total_db).is_integer()):
        return None
    shares, left_db = {}, int(total_db)
    for place in sorted(fitted, key=lambda place: -_ATTENUATORS[fitted[place]][1]):
        _, step_db, range_db = _ATTENUATORS[fitted[place]]
        shares[place] = min(left_db // step_db * step_db, range_db)
        left_db -= shares[place]
    return None if left_db else shares


def _lacks(fitted: dict[str, str], attenuation_db: float) -> str:
    if not fitted:
        return 'no attenuator is declared. Name the model on x and y, such as y = "8496".'
    return (
        f"an {' and an '.join(fitted.values())} cannot make {attenuation_db:g} dB. "
        "Correct steps_db, or x and y."
    )


DRIVER = Keysight11713
