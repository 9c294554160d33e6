"""Analyses kept as JSON in the user's state folder, so that a run's own may be read-only."""

import hashlib
import json
import logging
import zlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pydantic import TypeAdapter

from sounder_ctl.analysis.results import SiteAnalysis
from sounder_ctl.base.files import state_folder, write_atomically
from sounder_ctl.schema.settings import Settings
from sounder_ctl.storage.header import header_bytes
from sounder_ctl.storage.journal import COUNT_FILE, JOURNAL_FILES

MAX_CACHE_BYTES = 512 << 20
"""Beyond this the oldest results go."""

_CODE_THAT_MATTERS = ("analysis", "correlator", "propagation", "reports", "schema", "storage")
_log = logging.getLogger(__name__)


def key_of(folder: Path, *choices: Settings | None) -> str:
    """Changes with the journal's content, the sample files' dates, the choices and the code."""
    digest = hashlib.sha256(header_bytes(folder) + _code_digest())
    digest.update(json.dumps([each and each.model_dump(mode="json") for each in choices]).encode())
    for path in sorted(folder.glob("samples-*.bin")):
        status = path.stat()
        digest.update(f"{path.name} {status.st_size} {status.st_mtime_ns}".encode())
    for name in (COUNT_FILE, *JOURNAL_FILES):
        digest.update(_checksum(folder / name).to_bytes(4))
    return digest.hexdigest()[:32]


def load(key: str) -> SiteAnalysis | None:
    """None if it is absent or damaged."""
    try:
        checksum, _, text = _path(key).read_bytes().partition(b"\n")
        return _adapter().validate_json(text) if int(checksum) == zlib.crc32(text) else None
    except (OSError, ValueError):
        return None


def store(key: str, result: SiteAnalysis) -> None:
    """A cache that cannot be written costs only time."""
    text = _adapter().dump_json(result)
    try:
        path = _path(key)
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, b"%d\n%s" % (zlib.crc32(text), text))
        entries = [(each.stat(), each) for each in path.parent.glob("*.result")]
        total = 0
        for status, each in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            total += status.st_size
            if total > MAX_CACHE_BYTES:
                each.unlink(missing_ok=True)
    except OSError as error:
        _log.info("The analysis was not cached: %s", error)


def _path(key: str) -> Path:
    return state_folder() / "analyses" / f"{key}.result"


def _checksum(path: Path) -> int:
    checksum = 0
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                checksum = zlib.crc32(block, checksum)
    except FileNotFoundError:
        return 0
    return checksum


@cache
def _adapter() -> TypeAdapter[SiteAnalysis]:
    return TypeAdapter(SiteAnalysis)


@cache
def _code_digest() -> bytes:
    """The version alone would keep stale results in a checkout that is being edited."""
    digest, package = hashlib.sha256(version("sounder-ctl").encode()), Path(__file__).parents[1]
    for name in _CODE_THAT_MATTERS:
        for path in sorted((package / name).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()
