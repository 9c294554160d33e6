"""Compiles the hot kernels, and keeps the machine code wherever it can be written."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached, and releasing the interpreter's lock."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # neither the installation nor the user's cache folder is writable
            return numba.njit(nogil=True, **options)(function)

    return decorate
