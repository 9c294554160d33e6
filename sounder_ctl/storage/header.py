"""`run.json`: everything that was fixed when a run began. It never changes."""

import json
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import AwareDatetime, Field

from sounder_ctl.base.errors import InputError, StorageError
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.plan import Abilities, Context
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_ctl.schema.settings import Settings
from sounder_ctl.schema.site import Site
from sounder_ctl.storage.rows import JOURNAL_FILE

FORMAT = 1
HEADER_FILE = "run.json"
_MAX_HEADER_BYTES = 64 << 20


class Header(Settings):
    format: int = FORMAT
    software: str = Field(default_factory=lambda: version("sounder-ctl"))
    created_utc: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    procedure: str
    settings: dict[str, Any] = {}
    plan_sha256: str | None = Field(None, description="Of a user's own file, the `procedure`")
    rig: Rig
    site: Site = Site()
    identities: dict[str, dict[str, Any]] = {}
    abilities: Abilities = Abilities()
    calibration: Calibration | None = None
    scene: Scene | None = Field(None, description="Only so that an in-process run can resume")
    keep_iq: bool = False
    imported_from: str | None = None

    @property
    def context(self) -> Context:
        return Context(self.rig, self.site, self.calibration, self.abilities)


def refuse_newer(found: object, source: object) -> None:
    if isinstance(found, int) and found > FORMAT:
        raise InputError(
            f"{source} has format {found}, and this version reads up to {FORMAT}. "
            "Upgrade sounder-ctl."
        )


def header_bytes(folder: Path) -> bytes:
    path = folder / HEADER_FILE
    if not path.is_file():
        if (folder / JOURNAL_FILE).is_file():
            return b""
        raise InputError(f"{folder}: not a run folder, since it has no {HEADER_FILE}.")
    with path.open("rb") as file:
        return file.read(min(path.stat().st_size, _MAX_HEADER_BYTES))


def read_header(folder: Path) -> tuple[Header, bytes]:
    """The header and its bytes, unchecked: `Run.open` compares them with the journal's copy."""
    raw = header_bytes(folder)
    return parse_header(raw, folder), raw


def parse_header(raw: bytes, folder: Path) -> Header:
    path = folder / HEADER_FILE
    if not raw:
        raise StorageError(f"{path} is missing or empty.")
    try:
        table = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise StorageError(f"{path} is damaged: {error}.") from None
    if not isinstance(table, dict):
        raise StorageError(f"{path} is damaged: it holds no table.")
    refuse_newer(table.get("format"), folder)
    try:
        return Header.parse(table, f"{path} is damaged")
    except InputError as error:
        raise StorageError(str(error)) from None
