"""Finds entries in a journal that SQLite cannot walk, by looking at each page on its own.

The layout is that of https://www.sqlite.org/fileformat2.html, sections 1.6 and 2.1. None of it is
trusted: whatever is found counts only if it passes the entry's own checksum.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sounder_ctl.storage.rows import PAGE_BYTES, Entry, entry_crc

_LEAF_HEADER_BYTES = 8
_MOST_LOCAL = PAGE_BYTES - 35
_LEAST_LOCAL = (PAGE_BYTES - 12) * 32 // 255 - 23
_PER_OVERFLOW_PAGE = PAGE_BYTES - 4
# Five bytes or more of column types, beginning with the NULL that stands for the id.
_ENTRY_HEADERS = range(5, 12)


def entries_in_pages(path: Path) -> Iterator[Entry]:
    """In no order, and perhaps more than once."""
    size = path.stat().st_size
    with path.open("rb") as file:
        for start in range(PAGE_BYTES, size, PAGE_BYTES):
            file.seek(start)
            page = file.read(PAGE_BYTES).ljust(PAGE_BYTES, b"\0")
            # The page's own count of cells may be the damaged byte.
            for offset in struct.unpack_from(">256H", page, _LEAF_HEADER_BYTES):
                if 0 < offset < PAGE_BYTES and (entry := _entry_at(file, size, page, offset)):
                    yield entry


def _entry_at(file: BinaryIO, size: int, page: bytes, offset: int) -> Entry | None:
    length, offset = _varint(page, offset)
    number, offset = _varint(page, offset)
    first = page[offset : offset + 2]
    if length > size or len(first) < 2 or first[0] not in _ENTRY_HEADERS or first[1]:
        return None
    payload = _payload(file, page, offset, length)
    kind_type, offset = _varint(payload, 2)
    body_type, offset = _varint(payload, offset)
    body_start = first[0] + (kind_type - 13) // 2
    body_end = body_start + (body_type - 13) // 2
    kind, body = payload[first[0] : body_start], payload[body_start:body_end]
    if kind and body and int.from_bytes(payload[body_end:]) == entry_crc(number, kind, body):
        return Entry(number, kind.decode(), body.decode())
    return None


def _payload(file: BinaryIO, page: bytes, offset: int, length: int) -> bytes:
    """A long one goes on through a chain of overflow pages."""
    if length <= _MOST_LOCAL:
        return page[offset : offset + length]
    local = _LEAST_LOCAL + (length - _LEAST_LOCAL) % _PER_OVERFLOW_PAGE
    end = offset + (local if local <= _MOST_LOCAL else _LEAST_LOCAL)
    payload, following = bytearray(page[offset:end]), int.from_bytes(page[end : end + 4])
    while following and len(payload) < length:
        file.seek((following - 1) * PAGE_BYTES)
        following = int.from_bytes(file.read(4))
        payload += file.read(_PER_OVERFLOW_PAGE)
    return bytes(payload[:length])


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for byte in data[offset : offset + 8]:
        value, offset = value << 7 | byte & 0x7F, offset + 1
        if byte < 0x80:
            break
    return value, offset
