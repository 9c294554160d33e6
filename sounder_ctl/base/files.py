"""Reading text as people save it, and writing without overwriting or leaving half a file."""

import codecs
import os
import stat
import time
import uuid
from pathlib import Path

from sounder_ctl.base.errors import InputError

MAX_TEXT_BYTES = 64 << 20
_MOVE_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0)


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """Decode UTF-8, UTF-16 or a Windows code page, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    if len(raw) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes >> 20} MB.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:64]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not a text file.")


def refuse_existing(path: Path) -> None:
    """An output never replaces anything. An empty folder holds nothing to lose."""
    refuse_unwritable(path)
    if path.is_symlink() or (path.exists() and (not path.is_dir() or any(path.iterdir()))):
        raise InputError(f"{path} already exists and is never overwritten. Choose another name.")


def refuse_unwritable(path: Path) -> None:
    """Say before the work, and not after it, that its result has nowhere to go."""
    for place in (path.absolute(), *path.absolute().parents):
        try:
            is_folder = stat.S_ISDIR(place.stat().st_mode)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            raise InputError(f"{path} cannot be made: {error.strerror}.") from error
        if not is_folder and place != path.absolute():
            raise InputError(f"{path} cannot be made: {place.name} is a file, not a folder.")
        if is_folder and not os.access(place, os.W_OK | os.X_OK):
            raise InputError(f"{path} cannot be made: there is no permission to write in {place}.")
        return


def move(source: Path, target: Path) -> None:
    """Rename over `target`. Windows refuses while a reader or a virus scanner has either open."""
    for wait_s in _MOVE_WAITS_S:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(wait_s)
    source.replace(target)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` so that a reader or a crash sees all of the old content or all of the new."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make a new name in `folder` survive a power cut. Windows cannot, and need not."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def state_folder() -> Path:
    """Where this user's locks, cable wrap and keys outlive a program."""
    from platformdirs import user_state_path

    folder = Path(os.environ.get("SOUNDER_STATE_DIR") or user_state_path("sounder-ctl"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder
