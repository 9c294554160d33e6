"""What befalls a run folder between sittings. Each returns the folder to go on with."""

import os
import shutil


def flip(path, offset, mask=0xFF):
    """The file keeps its date, as when a disk rots."""
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ mask]))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def _files(folder):
    return sorted(p for p in folder.iterdir() if p.is_file() and p.stat().st_size)


def flipped_byte(folder, random):
    path = random.choice([p for p in _files(folder) if p.name[0] != "."])
    flip(path, random.randrange(path.stat().st_size), 1 << random.randrange(8))
    return folder


def torn_write(folder, random):
    """A power cut leaves part of a write that was never synced at the end of each growing file."""
    for path in _files(folder):
        if path.name.startswith("samples-") or path.name.endswith("-wal"):
            with path.open("ab") as file:
                size = random.randrange(1, 9000)
                file.write(random.choice([bytes(size), random.randbytes(size)]))
    return folder


def whole_copy(folder, random, *left_out):
    copy = folder.with_name(f"{folder.name}, copié")
    shutil.copytree(folder, copy, ignore=shutil.ignore_patterns(*left_out))
    shutil.rmtree(folder)
    return copy


def copy_without_the_log(folder, random):
    return whole_copy(folder, random, "*-wal", "*-shm")


def half_copy(folder, random):
    copy = whole_copy(folder, random)
    path = random.choice([p for p in _files(copy) if p.name.startswith(("samples", "journal"))])
    os.truncate(path, int(path.stat().st_size * random.uniform(0.3, 0.95)))
    return copy


HARMLESS = (torn_write, whole_copy)
HARMFUL = (flipped_byte, copy_without_the_log, half_copy)
