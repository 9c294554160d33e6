"""Maximal-length sequences, and the lags at which distortion copies them."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sounder_ctl.base.errors import InputError

MIN_ORDER = 5
MAX_ORDER = 20

Taps = tuple[int, ...]


def parse_code(text: str) -> Taps:
    """Read taps such as `11,9`, which means s[n] = s[n-9] xor s[n-11], and check the code."""
    words = re.split(r"[,;\s]+", text.strip().strip("[]()").strip())
    if not all(re.fullmatch(r"[0-9]{1,3}", word) for word in words):
        raise InputError(f"Code {text[:60]!r} is not a list of taps. Write it like 11,9.")
    # A polynomial's constant term is often listed as tap 0.
    taps = _ordered(int(word) for word in words if int(word))
    m_sequence(taps)
    return taps


def m_sequence(taps: Iterable[int]) -> NDArray[np.int8]:
    """One period of chips, from a register of all ones. Bit 0 is +1 and bit 1 is -1. Read-only."""
    return _chips(_ordered(taps))


def reversed_code(taps: Iterable[int]) -> Taps:
    """The taps that give the same chips in the opposite order."""
    order, *others = _ordered(taps)
    return _ordered([order, *(order - tap for tap in others)])


def register_states(chips: NDArray[np.int8]) -> NDArray[np.int32]:
    """For each chip, the number whose bit k is the code's bit k chips later."""
    bits = (chips < 0).astype(np.int32)
    states = np.zeros_like(bits)
    for k in range(len(chips).bit_length()):
        states |= np.roll(bits, -k) << k
    return states


@lru_cache(maxsize=16)
def ghost_lags_chips(taps: Taps) -> tuple[float, ...]:
    """How late the copies arrive that second- and third-order distortion make of a path.

    A product of shifted copies of an m-sequence is another shift of it. A band-limited signal
    mixes neighbouring chips, so its square holds c[n]c[n+1] and its cube c[n-1]c[n]c[n+1].
    """
    states = register_states(m_sequence(taps))

    def early_by(*chips: int) -> int:
        return int(np.flatnonzero(states == np.bitwise_xor.reduce(states[list(chips)]))[0])

    # The product of two chips is centred between them.
    return (0.5 - early_by(0, 1)) % len(states), -early_by(-1, 0, 1) % len(states)


def _ordered(taps: Iterable[int]) -> Taps:
    return tuple(sorted(taps, reverse=True))


@lru_cache(maxsize=16)
def _chips(taps: Taps) -> NDArray[np.int8]:
    name = ",".join(map(str, taps[:MAX_ORDER]))
    if not taps or not MIN_ORDER <= taps[0] <= MAX_ORDER:
        raise InputError(
            f"Code {name}: its order, the largest tap, must be from {MIN_ORDER} to {MAX_ORDER}."
        )
    if taps[-1] < 1 or len(set(taps)) < len(taps):
        raise InputError(f"Code {name}: taps must be positive and each given once.")
    length = 2 ** taps[0] - 1
    feedback = sum(1 << (taps[0] - tap) for tap in taps)
    bits, state = bytearray(), length
    while not bits or state != length:
        bits.append(state & 1)
        state = state >> 1 | ((state & feedback).bit_count() & 1) << (taps[0] - 1)
    if len(bits) != length:
        raise InputError(
            f"Code {name} is not maximal: it repeats after {len(bits)} chips, not {length}. "
            "Use the taps of a primitive polynomial, such as 11,9."
        )
    chips = (1 - 2 * np.frombuffer(bits, np.int8)).astype(np.int8)
    chips.flags.writeable = False
    return chips
