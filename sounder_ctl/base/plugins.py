"""Finds commands, drivers and procedures through entry points, importing only what is used."""

import pkgutil
from collections.abc import Iterable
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
