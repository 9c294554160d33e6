"""The errors a user can meet. Each message names the thing, the cause and what to do."""

from collections.abc import Iterator
from contextlib import contextmanager


class SounderError(Exception):
    """Something a person can put right; shown without a traceback."""

    exit_code = 1


class InputError(SounderError):
    """A file, option or setting is wrong."""

    exit_code = 2


class StorageError(SounderError):
    """The disk failed, or a run folder is damaged or in use."""


class RigError(SounderError):
    """An instrument refused, or is not fit to measure. Trying again will not help."""


class LinkError(RigError):
    """A reply was lost, late or garbled, or the instrument restarted. Reconnecting may help."""


class Stopped(SounderError):
    """The operator stopped the run."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Code that works on arrays does not know their file, so add it to that code's complaints."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
