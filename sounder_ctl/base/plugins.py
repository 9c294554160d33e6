"""Finds commands, drivers and procedures through entry points, importing only what is used."""

import pkgutil
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import cached_property
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from sounder_ctl.base.errors import InputError


def suggestion(word: str, known: Iterable[str]) -> str:
    """Finish a message about an unknown word with the likely one, or else all of them."""
    choices = sorted(known)
    close = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Known: {', '.join(choices)}."


class Plugins:
    """The members of one entry-point group.

    An entry `name = "module:object"` offers that object. An entry that names a package offers
    `attribute` of each of its modules that does not start with an underscore, so a new member
    is one new file: `flir_ptu.py` is `flir-ptu`, and `import_.py` is `import`.
    """

    def __init__(self, group: str, attribute: str, noun: str) -> None:
        self._group, self._attribute, self._noun = group, attribute, noun

    @cached_property
    def _targets(self) -> dict[str, tuple[str, str]]:
        targets = {}
        for entry in entry_points(group=self._group):
            if entry.attr:
                targets[entry.name] = (entry.module, entry.attr)
                continue
            for module in pkgutil.iter_modules(import_module(entry.module).__path__):
                if not module.name.startswith("_"):
                    name = module.name.rstrip("_").replace("_", "-")
                    targets[name] = (f"{entry.module}.{module.name}", self._attribute)
        return targets

    def names(self) -> list[str]:
        return sorted(self._targets)

    def load(self, name: str) -> Any:
        target = self._targets.get(name.strip().lower().replace("_", "-"))
        if target is None:
            raise InputError(f"There is no {self._noun} {name!r}. {suggestion(name, self.names())}")
        module, attribute = target
        return getattr(import_module(module), attribute)


def public_names(package: str, homes: Mapping[str, str]) -> tuple[list[str], Callable[[str], Any]]:
    """A package's `__all__` and `__getattr__`, from the names that each module gives it.

    Importing each on first use keeps the command line quick to start.
    """
    modules = {name: module for module, names in homes.items() for name in names.split()}

    def attribute(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(modules[name], package), name)

    return sorted(modules), attribute
