"""Calls on an instrument as plain data, for transcripts and for the link between the carts."""

import dataclasses
import inspect
import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from sounder_ctl.instruments import kinds
from sounder_ctl.instruments.base import Instrument

KINDS: dict[str, type[Instrument]] = {
    member.kind: member
    for member in vars(kinds).values()
    if isinstance(member, type) and "kind" in vars(member) and issubclass(member, Instrument)
}


@cache
def operations(kind: str) -> tuple[str, ...]:
    """The public methods that every instrument of this kind has."""
    members = inspect.getmembers(KINDS[kind], inspect.isfunction)
    return tuple(name for name, _ in members if not name.startswith("_"))


def plain(value: Any) -> Any:
    """What JSON can hold. An array becomes its length and a checksum."""
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        return {"size": value.size, "crc32": zlib.crc32(np.ascontiguousarray(value).data)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def plain_arguments(kind: str, operation: str, *given: Any, **named: Any) -> dict[str, Any]:
    bound = inspect.signature(getattr(KINDS[kind], operation)).bind(None, *given, **named)
    return {name: plain(value) for name, value in bound.arguments.items() if name != "self"}


def typed_arguments(kind: str, operation: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `plain_arguments`. Whatever does not fit raises `ValueError`."""
    if kind not in KINDS or operation not in operations(kind):
        raise ValueError(f"a {kind} has no operation {operation!r}")
    try:
        plain_arguments(kind, operation, **arguments)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return {
        name: _adapter(kind, operation, name).validate_python(value)
        for name, value in arguments.items()
    }


def typed_result(kind: str, operation: str, result: Any) -> Any:
    return _adapter(kind, operation, "return").validate_python(result)


@cache
def _adapter(kind: str, operation: str, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(getattr(KINDS[kind], operation))[name])
