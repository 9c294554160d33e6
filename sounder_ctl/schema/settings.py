"""What every settings file has in common: strict keys, typed units and errors that say where."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.files import read_text
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.base.quantities import parse_quantity, unit_of

# Whatever a setting's own range, these keep its squares and its powers of ten finite.
MAX_DECIBELS = 1000.0
MAX_QUANTITY = 1e15
MAX_NESTING = 16
_MAX_SETTINGS_BYTES = 16 << 20
_UNDECODED = re.compile("[\ud800-\udfff]")
# Text pasted from a web page has no-break spaces. Those inside strings are kept.
_STRING_OR_ODD_SPACE = re.compile(
    r"""(#.*|"{3}(?s:.*?)(?:"{3}|\Z)|'{3}(?s:.*?)(?:'{3}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
    "|[\u00a0\u202f]"
)


def normal_key(key: str) -> str:
    return re.sub(r"[-\s]+", "_", key.strip().lower())


class Settings(BaseModel):
    """A frozen table. A field named for its unit (`frequency_hz`) also takes `"142 GHz"`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _as_people_type_it(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        clean: dict[str, Any] = {}
        for typed, value in table.items():
            key = typed if typed in cls.model_fields else normal_key(str(typed))
            if key in clean:
                raise ValueError(f"{key!r} is given twice")
            if key not in cls.model_fields and cls.model_config.get("extra") == "forbid":
                raise ValueError(f"unknown key {typed!r}. {suggestion(key, cls.model_fields)}")
            field = cls.model_fields.get(key)
            clean[key] = _in_unit(key, _as_kind(key, value, field.annotation) if field else value)
        return clean

    @classmethod
    def parse(cls, table: Mapping[str, Any], source: object) -> Self:
        """Validate `table`; `source` names it in the error."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            problems = [p for p in error.errors() if p["type"] != "default_factory_not_called"]
            # A list whose entries are at fault is not also too short.
            problems = [p for p in problems if p["type"] != "too_short"] or problems
            reasons = [_reason(problem) for problem in problems[:5]]
            raise InputError(f"{source}: {'; '.join(reasons)}") from None

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.parse(read_toml(path), path)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path, _MAX_SETTINGS_BYTES)
        if not text.strip():
            raise InputError(f"{path}: the file is empty.")
        table = tomllib.loads(_STRING_OR_ODD_SPACE.sub(lambda m: m[1] or " ", text))
    except (ValueError, RecursionError) as error:
        advice = "Text, and numbers with units, need quotes."
        if re.search("Unescaped|Invalid hex", str(error)):
            advice = "Write a Windows path in single quotes, or with forward slashes."
        raise InputError(f"{path}: not valid TOML: {error}. {advice}") from None
    level: list[Any] = [table]
    for _ in range(MAX_NESTING):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{path}: tables are nested past the limit of {MAX_NESTING} deep.")
    return table


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn `--set key=value` options into a table. A value is TOML, a comma list or plain text."""
    table: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment!r}: write it as KEY=VALUE.")
        table[normal_key(key)] = _toml_value(text.strip())
    return table


def _toml_value(text: str) -> Any:
    if "\n" in text or ("#" in text and not text.endswith(("'", '"', "]", "}"))):
        return text  # TOML would drop what follows
    for candidate in (text, f"[{text}]"):
        try:
            value = tomllib.loads(f"value = {candidate}")["value"]
        except (ValueError, RecursionError):
            continue
        return text if isinstance(value, date | time) else value
    return text


def _as_kind(key: str, value: Any, kind: Any) -> Any:
    """A name may be a whole number, but `true` is no number."""
    if isinstance(value, bool):
        if kind in (int, float, int | None, float | None):
            raise ValueError(f"{key} must be a number")
    elif isinstance(value, int) and kind in (str, str | None):
        return str(value)
    elif isinstance(value, str) and _UNDECODED.search(value):
        raise ValueError(f"{key} holds bytes that are not text. Set the terminal to UTF-8")
    return value


def _in_unit(key: str, value: Any) -> Any:
    unit = unit_of(key)
    if unit is None:
        return value
    if isinstance(value, list | tuple):
        return [_in_unit(key, item) for item in value]
    if isinstance(value, bool):
        raise ValueError(f"{key} must be a number")
    try:
        number = parse_quantity(value, unit) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    limit = MAX_DECIBELS if unit.startswith("db") else MAX_QUANTITY
    if isinstance(number, int | float) and abs(number) > limit:
        raise ValueError(f"{key}: {str(value)[:40]} is past the limit of ±{limit:g}")
    return number


def _reason(problem: Mapping[str, Any]) -> str:
    where = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
    message = str(problem["msg"]).removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "is missing"
    elif problem["type"] == "too_short":
        message = f"needs at least {problem['ctx']['min_length']}"
    elif problem["type"] == "too_long":
        message = f"has more than the limit of {problem['ctx']['max_length']:,} entries"
    elif problem["type"] == "string_type":
        message = f"must be text, not {repr(problem['input'])[:60]}. Put it in quotes"
    elif problem["type"] != "value_error":
        message += f", not {repr(problem['input'])[:60]}"
    return f"{where}: {message}" if where else message
