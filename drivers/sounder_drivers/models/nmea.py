"""A satellite receiver that streams NMEA 0183. Only whole sentences with a real fix count."""

import re
from collections.abc import Iterator
from functools import reduce
from operator import xor

from pydantic import Field

from sounder_ctl.instruments.base import Identity, Slot, read_options
from sounder_ctl.instruments.kinds import Fix, PositionSource
from sounder_drivers.links.line import DECIMAL
from sounder_drivers.models._line import LineInstrument, SerialOptions

_SENTENCE = re.compile(rb"\$([A-Z]{2}(?:GGA|RMC),[ -#%-)+-~]{0,160})\*([0-9A-Fa-f]{2})[\r\n]")
# Not 6, 7 and 8: estimated, typed in and simulated.
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5")
_UNMEASURED_MODES = ("N", "E", "M", "S")


class Options(SerialOptions):
    timeout_s: float = Field(5.0, gt=0, le=600)


class Nmea(LineInstrument, PositionSource):
    usual_baud = 9600
    usual_port = 10_110

    def __init__(self, slot: Slot) -> None:
        self._options = read_options(slot, Options)
        super().__init__(slot, self._options)

    def connect(self) -> Identity:
        self._line.open()
        self._next_report()
        return Identity("NMEA 0183", "receiver")

    def fix(self) -> Fix | None:
        # What has piled up is from where the cart used to be.
        self._line.drain()
        return fix_of(self._next_report())

    def problems(self) -> list[str]:
        return [] if self.fix() else ["It has no fix. Give its antenna a view of the sky."]

    def _next_report(self) -> list[str]:
        heard = self._line.listen(_report_end, self._options.timeout_s)
        if not heard:
            raise self._line.fail(
                f"no intact GGA or RMC sentence in {self._options.timeout_s:g} s",
                "Check its power and cable, and baud: 4800 and 38400 are common too.",
            )
        return [fields for fields, _ in sentences(heard)][-1]


def sentences(data: bytes) -> Iterator[tuple[list[str], int]]:
    """The fields of each GGA and RMC sentence whose checksum is right, and where it ends."""
    for found in _SENTENCE.finditer(data):
        if reduce(xor, found[1]) == int(found[2], 16):
            yield found[1].decode().split(","), found.end()


def _report_end(data: bytes) -> int:
    """GGA has the altitude. A second RMC shows that the receiver sends no GGA."""
    for count, (fields, end) in enumerate(sentences(data), 1):
        if fields[0].endswith("GGA") or count == 2:
            return end
    return 0


def fix_of(fields: list[str]) -> Fix | None:
    fields = fields + [""] * 13
    if fields[0].endswith("GGA"):
        place, measured = fields[2:6], fields[6] in _MEASURED_QUALITIES
        has_altitude = fields[10] == "M" and re.fullmatch(DECIMAL, fields[9])
        altitude_m = float(fields[9]) if has_altitude else None
    else:
        place, altitude_m = fields[3:7], None
        measured = fields[2] == "A" and fields[12] not in _UNMEASURED_MODES
    latitude_deg = _degrees(place[0], place[1], hemispheres=("N", "S"), limit_deg=90)
    longitude_deg = _degrees(place[2], place[3], hemispheres=("E", "W"), limit_deg=180)
    if not measured or latitude_deg is None or longitude_deg is None:
        return None
    return Fix(latitude_deg, longitude_deg, altitude_m)


def _degrees(
    text: str, hemisphere: str, *, hemispheres: tuple[str, str], limit_deg: float
) -> float | None:
    # Minutes are the two digits before the point: some receivers drop leading zeros.
    found = re.fullmatch(r"([0-9]{0,3})([0-5][0-9](?:\.[0-9]{0,12})?)", text)
    if not found or hemisphere not in hemispheres:
        return None
    angle_deg = int(found[1] or 0) + float(found[2]) / 60
    if angle_deg > limit_deg:
        return None
    return angle_deg if hemisphere == hemispheres[0] else -angle_deg


DRIVER = Nmea
