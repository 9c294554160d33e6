"""The two kinds of file in NYU's folders: `IQsquared` profiles and their logs.

No real file was available. The layout is inferred from NYU's own MATLAB readers of 2021 and from
the processed logs that propdb loads; see docs/exchange.md.
"""

import io
import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sounder_ctl.analysis.bootstrap import Floats
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text
from sounder_ctl.base.quantities import unit_of
from sounder_ctl.base.tables import MAX_ROWS, Column, read_table
from sounder_ctl.schema.settings import Settings

MAX_LOG_BYTES = 1 << 20
MAX_LEVEL_DB = 300.0
LOG_FILE = "pdpLogFile.txt"
# What an export adds, so that importing it again loses nothing.
HEADER_FILE, RECORD_LABEL, SETUP_LABEL = "sounder-run.json", "Sounder Record", "Sounder Setup"
DATE = re.compile(r"(?<!\d)(\d\d)[./-](\d\d)[./-](\d{4})(?!\d)")

_Letter = Annotated[str, BeforeValidator(lambda word: str(word)[:1].upper()), Field(pattern="[VH]")]


class Facts(Settings):
    """What is known of one profile. None is what no log says."""

    frequency_hz: float | None = Field(None, ge=1e8, le=1e13)
    tx_power_dbm: float | None = Field(None, ge=-100, le=70)
    tx_gain_dbi: float | None = Field(None, ge=-20, le=70)
    rx_gain_dbi: float | None = Field(None, ge=-20, le=70)
    attenuation_db: float | None = Field(None, ge=0, le=200)
    distance_m: float | None = Field(None, gt=0, le=1e6)
    system_gain_db: float | None = Field(None, ge=-300, le=300)
    calibration_power_dbm: float | None = Field(None, ge=-100, le=70)
    calibration_distance_m: float | None = Field(None, gt=0, le=1e6)
    calibration_number: int | None = None
    tx_beamwidth_deg: float = Field(8.0, ge=0.2, le=360)
    rx_beamwidth_deg: float = Field(8.0, ge=0.2, le=360)
    chip_rate_hz: float = Field(500e6, ge=1e3, le=1e11)
    slide_factor: float = Field(8000, ge=10, le=1e7)
    averages: int = Field(20, ge=1, le=10**9)
    tx_polarization: _Letter = "V"
    rx_polarization: _Letter = "V"
    aod_az_deg: float | None = None
    aod_el_deg: float = Field(0.0, ge=-90, le=90)
    aoa_az_deg: float | None = None
    aoa_el_deg: float = Field(0.0, ge=-90, le=90)
    tx_id: str = Field("", max_length=80)
    rx_id: str = Field("", max_length=80)
    tx_height_m: float | None = None
    rx_height_m: float | None = None
    measurement: str = ""
    environment: str = ""
    simulated: bool = False
    date: str = ""
    raw_file: str = ""
    record_json: str = ""
    setup_json: str = ""


_SPELLINGS = {
    "frequency_hz": ("Carrier Frequency", "Frequency", "RF Frequency", "RF Carrier GHz"),
    "tx_power_dbm": ("TX Power", "TX RF True Power"),
    "tx_gain_dbi": ("TX Antenna Gain",),
    "rx_gain_dbi": ("RX Antenna Gain",),
    "attenuation_db": ("Attenuation", "RX Attenuation"),
    "distance_m": ("TR Separation", "TR Separation Distance"),
    # NYU's own system gain is for the sum of 80 samples, 14 dB more, so it is never read.
    "system_gain_db": ("Peak System Gain",),
    "calibration_power_dbm": ("TX Cal RF True Power",),
    "calibration_distance_m": ("Calibration TR Separation Distance",),
    "calibration_number": ("Calibration Folder Number",),
    "tx_beamwidth_deg": ("TX Azimuth HPBW", "TX Antenna Azimuth HPBW"),
    "rx_beamwidth_deg": ("RX Azimuth HPBW", "RX Antenna Azimuth HPBW"),
    "chip_rate_hz": ("TX PN Chip Rate",),
    "slide_factor": ("Slide Factor",),
    "averages": ("Averages",),
    "tx_polarization": ("TX Polarization", "TX Antenna Polarization"),
    "rx_polarization": ("RX Polarization", "RX Antenna Polarization"),
    "aod_az_deg": ("AOD Azimuth",),
    "aod_el_deg": ("AOD Elevation",),
    "aoa_az_deg": ("AOA Azimuth",),
    "aoa_el_deg": ("AOA Elevation",),
    "tx_id": ("TX ID",),
    "rx_id": ("RX ID",),
    "tx_height_m": ("TX Height",),
    "rx_height_m": ("RX Height",),
    "measurement": ("Measurement Number",),
    "environment": ("Environment",),
    "simulated": ("Simulated",),
    "date": ("Measurement Date",),
    "raw_file": ("Raw PDP Filename",),
    "record_json": (RECORD_LABEL,),
    "setup_json": (SETUP_LABEL,),
}
_LINE = re.compile(r"([^:=(\[]{1,80})(?:[(\[]([^)\]]{0,20})[)\]]\s*)?[:=](.*)")
_BARE_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", re.I)


def _letters(label: str) -> str:
    return "".join(filter(str.isalnum, label.lower()))


_FIELDS = {_letters(label): name for name, labels in _SPELLINGS.items() for label in labels}


def read_log(path: Path) -> dict[str, Any]:
    """The fields of `Facts` that a log of `Label: value` or `Name=value` lines gives."""
    lines = [line.strip() for line in read_text(path, MAX_LOG_BYTES).split("\n") if line.strip()]
    found: dict[str, str] = {}
    for line in lines:
        match = _LINE.fullmatch(line)
        name = _FIELDS.get(_letters(match[1])) if match else None
        if not (match and name) or match[3].strip().lower() in ("", "nan", "n/a"):
            continue
        value = _with_unit(name, match[3].strip(), match[2] or "")
        if found.setdefault(name, value) != value:
            raise InputError(f"{path}: ambiguous, since {match[1].strip()!r} has two values.")
    # The label of the first line is not known, but its value is the date.
    if lines and (date := DATE.search(lines[0])):
        found.setdefault("date", date[0])
    return Facts.parse(found, path).model_dump(exclude_unset=True)


def _with_unit(name: str, value: str, label_unit: str) -> str:
    if unit_of(name) is None:
        return value
    value = re.sub(r"^([-+]?\d+),(\d\d?)(?!\d)", r"\1.\2", value)
    value = re.sub(r"\s*met(er|re)s?$", " m", value, flags=re.I)
    if not _BARE_NUMBER.fullmatch(value):
        return value
    if not label_unit and name.endswith("_hz") and float(value) < 1e4:
        return f"{value} {'GHz' if name == 'frequency_hz' else 'Mcps'}"
    return f"{value} {re.sub(r'^met(er|re)s?$', 'm', label_unit, flags=re.I)}".strip()


def read_profile(path: Path) -> tuple[float, Floats]:
    """The step of the time column, in whatever unit it has, and the levels in dB."""
    time, level_db = _plain_columns(path) or _any_columns(path)
    if len(time) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows.")
    level_db = np.maximum(level_db, -MAX_LEVEL_DB)
    if not (level_db <= MAX_LEVEL_DB).all():
        raise InputError(
            f"{path}: row {np.argmin(level_db <= MAX_LEVEL_DB) + 1} is no level in dB."
        )
    if len(time) == 1:  # one frequency of a network analyser
        return 1.0, level_db
    step = (time[-1] - time[0]) / (len(time) - 1) if (np.abs(time) < 1e15).all() else 0.0
    # Times printed to few digits wobble; a lost or repeated stretch of rows does more.
    if not step > 0 or np.abs(time - time[0] - step * np.arange(len(time))).max() > 0.45 * step:
        raise InputError(f"{path}: its first column does not rise in even steps, as time must.")
    return float(step), level_db


def _plain_columns(path: Path) -> tuple[Floats, Floats] | None:
    """The usual file, read ten times faster than the shared reader can."""
    text = read_text(path)
    first = text[:200].partition("\n")[0]
    try:
        with warnings.catch_warnings(action="error"):
            delimiter = "," if first.count(",") == 1 else None
            rows = np.loadtxt(
                io.StringIO(text), delimiter=delimiter, ndmin=2, max_rows=MAX_ROWS + 1
            )
    except (ValueError, UserWarning):
        return None
    return (rows[:, 0], rows[:, 1]) if rows.shape[1] >= 2 else None


def _any_columns(path: Path) -> tuple[Floats, Floats]:
    level = Column("power", ("level", "power dbm", "power db"), absent=("-inf",))
    table = read_table(path, (Column("time", ("time ns", "delay")), level), headerless=True)
    return table.numbers("time"), np.nan_to_num(table.numbers("power"), nan=-MAX_LEVEL_DB)
