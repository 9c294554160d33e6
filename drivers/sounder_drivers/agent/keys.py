"""This computer's key pair, and the public keys that pairing has taught it."""

import contextlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import zmq
from filelock import FileLock
from zmq.utils import z85

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text, state_folder, write_atomically

MAX_LIST_BYTES = 1 << 20


@dataclass(frozen=True)
class KeyPair:
    secret: bytes

    @property
    def public(self) -> bytes:
        return bytes(z85.decode(zmq.curve_public(z85.encode(self.secret))))

    def __repr__(self) -> str:
        return f"KeyPair(public={self.public.hex()})"


def parse_key(text: str, source: object) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise InputError(f"{source}: a key is 64 hexadecimal digits. Pair the carts again.")
    return bytes.fromhex(text.strip())


class KeyList:
    """Names and their public keys. It is read afresh each time, so a change acts at once."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> dict[str, bytes]:
        if not self._path.exists():
            return {}
        try:
            entries = json.loads(read_text(self._path, MAX_LIST_BYTES))
            return {name: parse_key(key, self._path) for name, key in entries.items()}
        except (ValueError, AttributeError, RecursionError):
            raise InputError(f"{self._path}: damaged. Delete it, and pair again.") from None

    def name_of(self, key: bytes) -> str | None:
        return next((name for name, known in self.read().items() if known == key), None)

    def put(self, name: str, key: bytes | None) -> None:
        """With no key, the name is removed."""
        with FileLock(self._path.with_suffix(".lock")):
            entries = self.read() | {name: key}
            listed = {each: known.hex() for each, known in entries.items() if known}
            write_atomically(self._path, json.dumps(listed, indent=1))


@dataclass(frozen=True)
class Keyring:
    folder: Path

    @classmethod
    def of_this_user(cls) -> Self:
        return cls(state_folder() / "agent")

    def __post_init__(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    @property
    def allowed(self) -> KeyList:
        """The computers that this one serves, by name."""
        return KeyList(self.folder / "allowed.json")

    @property
    def agents(self) -> KeyList:
        """The agents that this one has paired with, by address."""
        return KeyList(self.folder / "agents.json")

    def own(self) -> KeyPair:
        """Made on first use. The secret half never leaves this folder."""
        path = self.folder / "secret.key"
        with FileLock(path.with_suffix(".lock")):
            with contextlib.suppress(FileExistsError):
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                with os.fdopen(descriptor, "w", encoding="ascii") as file:
                    file.write(os.urandom(32).hex())
            return KeyPair(parse_key(read_text(path, MAX_LIST_BYTES), path))
