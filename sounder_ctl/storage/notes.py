"""Notes, weather and photos, added to a run afterwards."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import write_atomically
from sounder_ctl.storage.writer import RunWriter

MAX_PHOTO_BYTES = 200 << 20
PHOTO_FOLDER = "photos"


def photo_name(content: bytes, given: str) -> str:
    """It begins with a checksum of the content."""
    plain = re.sub(r"[^\w.-]", "_", given)[-80:]
    return f"{PHOTO_FOLDER}/{hashlib.sha256(content).hexdigest()[:8]}-{plain}"


def add_note(
    folder: Path | str, text: str = "", *, weather: str = "", photos: Sequence[Path] = ()
) -> None:
    """Photos are copied into the run, each under a name that no other can have."""
    folder = Path(folder)
    for photo in photos:
        if not photo.is_file() or photo.stat().st_size > MAX_PHOTO_BYTES:
            raise InputError(f"{photo}: not a file of up to {MAX_PHOTO_BYTES >> 20} MB.")
    with RunWriter.reopen(folder) as writer:
        names = []
        for photo in photos:
            content = photo.read_bytes()
            names.append(photo_name(content, photo.name))
            (folder / PHOTO_FOLDER).mkdir(exist_ok=True)
            write_atomically(folder / names[-1], content)
        writer.add_dated("note", text=text, weather=weather, photos=names)
