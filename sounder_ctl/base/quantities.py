"""Numbers as people type them: `142 GHz` as well as `142e9`."""

import math
import re

# The unit a name ends in -> the spellings accepted for it, with their factors. Letter case is
# ignored, so prefixes that differ only by case (milli, mega) never share a table.
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
_SECONDS["h"] = 3600.0
_METRES = {"um": 1e-6, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNITS: dict[str, dict[str, float]] = {
    "hz": {p + u: f for p, f in _PREFIXES.items() for u in ("hz", "cps", "s/s", "sa/s", "sps")},
    "s": _SECONDS,
    "ns": {unit: factor * 1e9 for unit, factor in _SECONDS.items()},
    "h": {unit: factor / 3600 for unit, factor in _SECONDS.items()},
    "m": _METRES,
    "mm": {unit: factor * 1e3 for unit, factor in _METRES.items()},
    "km": {unit: factor / 1e3 for unit, factor in _METRES.items()},
    "v": {"mv": 1e-3, "v": 1.0},
    "deg": {"°": 1.0, "deg": 1.0, "degrees": 1.0},
    "db": {"db": 1.0},
    "dbm": {"dbm": 1.0},
    "dbi": {"dbi": 1.0, "db": 1.0},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D.*)?", re.DOTALL)


def unit_of(name: str) -> str | None:
    """The unit that a setting's name ends in, such as `hz` for `frequency_hz`."""
    words = name.lower().split("_")
    is_rate = len(words) > 2 and words[-2] == "per"
    return words[-1] if len(words) > 1 and words[-1] in _UNITS and not is_rate else None


def parse_quantity(text: str, unit: str) -> float:
    """Read `text` as a number of `unit`. Raises ValueError with a reason fit to show."""
    match = _QUANTITY.fullmatch(text.strip().lower().replace("−", "-").replace("μ", "µ"))
    if match is None:
        raise ValueError(f"{text!r} is not a number")
    number, spelling = float(match[1]), (match[2] or "").replace(" ", "")
    if spelling.startswith(","):
        raise ValueError(f"{text!r} is ambiguous: write a decimal point and no separators")
    if spelling and spelling not in _UNITS[unit]:
        raise ValueError(f"{text!r} has a unit that cannot be converted to {unit}")
    # Rounding to 15 digits makes "499.9375 MHz" the same float as 499.9375e6.
    value = float(f"{number * _UNITS[unit][spelling]:.15g}") if spelling else number
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is too large")
    return value
