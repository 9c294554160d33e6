"""The journal's one table, and how records and set-ups are spelt in it."""

import json
import math
import zlib
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.schema.angles import Aim, Mount, Pointing
from sounder_ctl.schema.pdp import Detection, PdpShape, Peak, to_db
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role

JOURNAL_FILE = "journal.sqlite"
PAGE_BYTES = 4096
PREVIEW_BINS = 1024
CREATE_TABLES = """
CREATE TABLE entries (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, body TEXT NOT NULL,
                      crc INTEGER NOT NULL);
CREATE TABLE previews (record INTEGER PRIMARY KEY, levels BLOB NOT NULL, crc INTEGER NOT NULL);
"""

_shape = lru_cache(64)(PdpShape)
_aim = lru_cache(4096)(Aim)


class Entry(NamedTuple):
    number: int
    kind: str
    body: str


class Block(NamedTuple):
    """Where one array lies in the sample files."""

    file: int
    offset: int
    dtype: str
    shape: list[int]
    crc: int

    @property
    def size(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


def samples_file(number: int) -> str:
    return f"samples-{number:03d}.bin"


def entry_crc(number: int, kind: bytes, body: bytes) -> int:
    return zlib.crc32(b"%d %s %s" % (number, kind, body))


def dumps(body: Any) -> str:
    return json.dumps(body, separators=(",", ":"), default=_plain)


def preview_of(power: NDArray[np.float32]) -> NDArray[np.float16]:
    """The highest level in each of up to 1,024 equal stretches, in dB. A mean would hide a path."""
    bins = min(PREVIEW_BINS, len(power))
    levels_db = to_db(np.maximum.reduceat(power, np.arange(bins) * len(power) // bins))
    return np.asarray(levels_db, "<f2")


def pointing_row(pointing: Pointing) -> list[float]:
    return [pointing.tx.az_deg, pointing.tx.el_deg, pointing.rx.az_deg, pointing.rx.el_deg]


def pointing_of(row: list[float]) -> Pointing:
    return Pointing(_aim(*row[:2]), _aim(*row[2:]))


def record_row(record: Record, blocks: dict[str, Block]) -> dict[str, Any]:
    detection = record.detection
    return {name: getattr(record, name) for name in Record.__slots__} | {
        "pointing": pointing_row(record.pointing),
        "read_back": pointing_row(record.read_back),
        "shape": vars(record.shape),
        "detection": {
            "noise_floor_db": detection.noise_floor_db,
            "threshold_db": detection.threshold_db,
            "peaks": [[peak.delay_ns, peak.power_db, peak.ghost] for peak in detection.peaks],
        },
        "blocks": blocks,
    }


def record_of(row: dict[str, Any]) -> tuple[Record, dict[str, Block]]:
    blocks = {name: Block(*block) for name, block in row.pop("blocks").items()}
    found = row["detection"]
    peaks = tuple(Peak(*peak) for peak in found["peaks"])
    row |= {
        "role": Role(row["role"]),
        "pointing": pointing_of(row["pointing"]),
        "read_back": pointing_of(row["read_back"]),
        "shape": _shape(**row["shape"]),
        "detection": Detection(found["noise_floor_db"], found["threshold_db"], peaks),
        "flags": tuple(row["flags"]),
    }
    return Record(**row), blocks


def setup_row(setup: Setup) -> dict[str, Any]:
    return asdict(setup)


def setup_of(row: dict[str, Any]) -> Setup:
    mounts: dict[str, Any] = {
        key: Mount(**row[key]) for key in ("tx_mount", "rx_mount") if row[key]
    }
    position_m = row.get("rx_position_m")
    fields: dict[str, Any] = row | mounts | {"rx_position_m": position_m and tuple(position_m)}
    return Setup(**fields)


def _plain(value: Any) -> Any:
    if isinstance(value, Pointing):
        return pointing_row(value)
    if isinstance(value, Aim):
        return [value.az_deg, value.el_deg]
    return value.tolist() if hasattr(value, "tolist") else str(value)
