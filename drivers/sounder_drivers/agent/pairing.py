"""Pairing: a short code, read off one screen and typed on the other, swaps the public keys.

Both ends derive two throwaway key pairs from the code. Only a computer that knows it can complete
the CURVE handshake, in either role.
"""

import hashlib
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable

from pydantic import BaseModel, Field

from sounder_ctl.base.errors import InputError, LinkError, RigError, Stopped
from sounder_drivers.agent.keys import KeyPair, Keyring
from sounder_drivers.agent.sockets import Client, Server
from sounder_drivers.links.ports import Endpoint

CODE_LIFE_S = 600.0
_PATIENCE_S = 10.0
# Crockford's base 32. Twelve characters are 60 bits, and each guess costs one scrypt.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_LENGTH = 12
_LOOKALIKES = str.maketrans("OIL", "011")


class _Card(BaseModel):
    name: str = Field(pattern=r"^[\w.-]{1,64}$")
    key: str = Field(pattern=r"^[0-9a-f]{64}$")


def offer_pairing(
    keyring: Keyring,
    at: Endpoint,
    stopping: threading.Event,
    show: Callable[[Endpoint, str], None],
) -> tuple[Endpoint, str]:
    """On the TX cart: wait for one computer, and list it. Return the address used and its name."""
    code = "".join(secrets.choice(_ALPHABET) for _ in range(_LENGTH))
    ours, theirs = _throwaway_keys(code)
    server = Server(at, ours, theirs.public.__eq__)
    try:
        show(server.endpoint, "-".join(re.findall("....", code)))
        deadline_s = time.monotonic() + CODE_LIFE_S
        while not (received := server.receive(0.1)):
            if stopping.is_set():
                raise Stopped("Stopped before pairing.")
            if time.monotonic() > deadline_s:
                raise RigError("Nobody paired before the code ran out. Start again with --pair.")
        route, _, message = received
        name, key = _read_card(message)
        if keyring.allowed.read().get(name, key) != key:
            name = f"{name}-{key.hex()[:8]}"
        name = keyring.allowed.name_of(key) or name
        keyring.allowed.put(name, key)
        server.reply(route, _card(keyring))
        # Hanging up would make the client drop a reply that it has not read yet.
        deadline_s = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline_s and not server.receive(0.1):
            continue
        return server.endpoint, name
    finally:
        server.close()


def accept_pairing(keyring: Keyring, to: Endpoint, code: str) -> bytes:
    """On the RX cart. Return the agent's public key, which is also kept under its address."""
    code = re.sub(r"[\s-]", "", code).upper().translate(_LOOKALIKES)
    if len(code) != _LENGTH or set(code) - set(_ALPHABET):
        raise InputError("A pairing code is 12 letters and digits, as the agent shows it.")
    theirs, ours = _throwaway_keys(code)
    client = Client(to, ours, theirs.public)
    try:
        _, key = _read_card(client.greet(_card(keyring), _PATIENCE_S))
    except LinkError as error:
        raise RigError(
            f"Not paired: {error} Check the address and the code, and that the agent is waiting "
            "with --pair."
        ) from None
    finally:
        client.close(linger_s=1.0 if client.send(b"done") else 0.0)
    keyring.agents.put(str(to), key)
    return key


def _throwaway_keys(code: str) -> tuple[KeyPair, KeyPair]:
    """The agent's, and its client's."""
    both = hashlib.scrypt(code.encode(), salt=b"sounder pairing", n=1 << 14, r=8, p=1, dklen=64)
    return KeyPair(both[:32]), KeyPair(both[32:])


def _card(keyring: Keyring) -> bytes:
    name = re.sub(r"[^\w.-]", "-", socket.gethostname(), flags=re.ASCII)[:64] or "computer"
    return _Card(name=name, key=keyring.own().public.hex()).model_dump_json().encode()


def _read_card(message: bytes) -> tuple[str, bytes]:
    try:
        card = _Card.model_validate_json(message)
    except ValueError:
        raise RigError("The carts run different versions. Install the same on both.") from None
    return card.name, bytes.fromhex(card.key)
