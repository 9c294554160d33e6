"""Keysight 11713C, with an 8494 on X and an 8496 on Y unless the table names others."""

import re
from typing import Any, ClassVar

from sounder_sim.parts import Attenuator
from sounder_sim.wire._scpi import Reply, ScpiModel, handles
from sounder_sim.wire._scpi_settings import Flag
from sounder_sim.wire._scpi_syntax import Call, ScpiError

# The dB of each section. Those of the 8494 and 8496 are confirmed; the others fit their ranges.
_SECTIONS_DB = {
    "NA": (),
    "AG8494G": (1, 2, 4, 4),
    "AG8495G": (10, 20, 40),
    "AG8495K": (10, 20, 20, 20),
    "AG8496G": (10, 20, 40, 40),
    "AG8497K": (10, 20, 30, 30),
    "AG84904K": (1, 2, 4, 4),
    "AG84905M": (10, 20, 30),
    "AG84906K": (10, 20, 30, 30),
    "AG84907K": (10, 20, 40),
    "AG84908M": (5, 10, 20, 30),
}
_FIRST_CHANNELS = {"X": 1, "Y": 5}


def _token(model: Any) -> str:
    name = "AG" + str(model).strip().upper().removeprefix("AG")
    stem = re.sub(r"[A-Z]$", "", name)
    return next((t for t in (name, *_SECTIONS_DB) if t in _SECTIONS_DB and stem in t), "NA")


class Keysight11713(ScpiModel):
    kind = "attenuator"
    identity = "Agilent Technologies,11713C,{serial},1.00"
    suffixes = 2
    quirks: ClassVar[dict[str, str]] = ScpiModel.quirks | {
        "labelled-reply": "A label and a colon come before the attenuation.",
        "wraps": "A value past the maximum gives 0 dB, with no error.",
        "supply-off": "The coil supply is off at power-up, so nothing switches until it is set.",
    }

    ttl = Flag("CONFigure:BANK#:TTL", False)

    def reset(self) -> None:
        super().reset()
        self._part = self.world.part(self.name, Attenuator)
        options = self.table.options
        self._bank = 2 if options.get("bank") == 2 else 1
        self._wired = {"X": _token(options.get("x", "8494")), "Y": _token(options.get("y", "8496"))}
        self._declared = {(self._bank, place): token for place, token in self._wired.items()}
        self._supplies: dict[int, str] = {}
        self._closed: set[int] = set()
        self.cycles: dict[int, int] = {}
        # The relays latch, so they are found as the physical part has them.
        left_db = round(self._part.setting_db)
        for place in sorted(self._wired, key=lambda p: _SECTIONS_DB[self._wired[p]])[::-1]:
            for channel, section_db in self._sections(self._bank, place)[::-1]:
                if section_db <= left_db:
                    self._closed.add(channel)
                    left_db -= section_db

    def _sections(self, bank: int, place: str, token: str = "") -> list[tuple[int, int]]:
        """Each section's channel and dB."""
        sections_db = _SECTIONS_DB[token or self._declared.get((bank, place), "NA")]
        return list(enumerate(sections_db, 100 * bank + _FIRST_CHANNELS[place]))

    def _supply(self, bank: int) -> str:
        return self._supplies.get(bank, "OFF" if self.quirk("supply-off") else "P24")

    def _switch(self, closed: set[int]) -> None:
        for channel in closed ^ self._closed:
            self.cycles[channel] = self.cycles.get(channel, 0) + 1
        self._closed = closed
        if self._supply(self._bank) != "OFF":
            wired = (s for p, t in self._wired.items() for s in self._sections(self._bank, p, t))
            self._part.set(sum(section_db for channel, section_db in wired if channel in closed))

    @handles("CONFigure:BANK#")
    def _set_supply(self, call: Call) -> None:
        supply = call.choice("OFF", "P5v", "P15v", "P24v", "USER")
        self._supplies[call.suffix] = supply

    @handles("CONFigure:BANK#?")
    def _read_supply(self, call: Call) -> Reply:
        return self._supply(call.suffix)

    @handles("CONFigure:BANK#:X")
    def _declare(self, call: Call, place: str = "X") -> None:
        self._declared[call.suffix, place] = call.choice(*_SECTIONS_DB)

    @handles("CONFigure:BANK#:Y")
    def _declare_y(self, call: Call) -> None:
        self._declare(call, "Y")

    @handles("CONFigure:BANK#:X?")
    def _read_model(self, call: Call, place: str = "X") -> Reply:
        token = self._declared.get((call.suffix, place), "NA")
        return token if token in ("NA", "AG8495K") else token[:-1]

    @handles("CONFigure:BANK#:Y?")
    def _read_model_y(self, call: Call) -> Reply:
        return self._read_model(call, "Y")

    @handles("ATTenuator:BANK#:X")
    def _attenuate(self, call: Call, place: str = "X") -> None:
        sections, wanted_db = self._sections(call.suffix, place), call.number()
        # Counting up tries section 3 before section 4, as Keysight's calibration tables do.
        for bits in range(1 << len(sections)):
            chosen = [section for index, section in enumerate(sections) if bits >> index & 1]
            if sum(section_db for _, section_db in chosen) == wanted_db:
                break
        else:
            if not self.quirk("wraps"):
                raise ScpiError(-222)
            chosen = []
        self._switch(self._closed - set(dict(sections)) | set(dict(chosen)))

    @handles("ATTenuator:BANK#:Y")
    def _attenuate_y(self, call: Call) -> None:
        self._attenuate(call, "Y")

    @handles("ATTenuator:BANK#:X?")
    def _read_level(self, call: Call, place: str = "X") -> Reply:
        sections = self._sections(call.suffix, place)
        level_db = sum(section_db for channel, section_db in sections if channel in self._closed)
        return f"{place}:{level_db}" if self.quirk("labelled-reply") else str(level_db)

    @handles("ATTenuator:BANK#:Y?")
    def _read_level_y(self, call: Call) -> Reply:
        return self._read_level(call, "Y")

    @handles("ROUTe:CLOSe")
    def _close(self, call: Call) -> None:
        self._switch(self._closed | set(_channels(call)))

    @handles("ROUTe:OPEn")
    def _open(self, call: Call) -> None:
        self._switch(self._closed - set(_channels(call)))

    @handles("ROUTe:OPEn:ALL")
    def _open_all(self, call: Call) -> None:
        self._switch(set())

    @handles("ROUTe:CLOSe?")
    def _read_closed(self, call: Call) -> Reply:
        return ",".join(str(int(channel in self._closed)) for channel in _channels(call))

    @handles("DIAGnostic:RELay:CYCles?")
    def _read_cycles(self, call: Call) -> Reply:
        return ",".join(str(self.cycles.get(channel, 0)) for channel in _channels(call))


def _channels(call: Call) -> list[int]:
    text = ",".join(call.text(index) for index in range(len(call.parameters)))
    if not re.fullmatch(r"\(@[12](0[1-9]|10)([,:][12](0[1-9]|10))*\)", text):
        raise ScpiError(-224)
    spans = (span.split(":") for span in text[2:-1].split(","))
    return [channel for span in spans for channel in range(int(span[0]), int(span[-1]) + 1)]


MODEL = Keysight11713
