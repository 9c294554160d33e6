"""`calibration.json`, which a calibration run leaves in its folder."""

import json
import zlib
from pathlib import Path
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.storage.header import FORMAT, refuse_newer

CALIBRATION_FILE = "calibration.json"


def calibration_text(calibration: Calibration) -> str:
    table = calibration.model_dump(mode="json")
    return json.dumps({"format": FORMAT, **table, "crc": _crc(table)}, indent=1)


def load_calibration(folder_or_file: Path | str) -> Calibration:
    given = Path(folder_or_file)
    path = given / CALIBRATION_FILE if given.is_dir() else given
    if not path.is_file():
        raise InputError(f"{given}: holds no finished calibration. Make one: sounder calibrate")
    return parse_calibration(read_text(path), path)


def parse_calibration(text: str, path: object) -> Calibration:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a calibration: {error}.") from None
    if not isinstance(table, dict):
        raise InputError(f"{path}: not a calibration.")
    refuse_newer(table.pop("format", None), path)
    if "crc" in table and table.pop("crc") != _crc(table):
        raise InputError(
            f"{path} fails its checksum. `sounder resume` on its folder writes it again. If you "
            "changed it on purpose, delete its crc."
        )
    return Calibration.parse(table, path)


def _crc(table: dict[str, Any]) -> int:
    """Of the values, so that line ends and indentation may change."""
    return zlib.crc32(json.dumps(table, sort_keys=True).encode())
