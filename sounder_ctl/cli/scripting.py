"""Any command, from a program or a notebook."""

import io
import json
from contextlib import redirect_stdout
from typing import Any

from sounder_ctl.base.errors import InputError
from sounder_ctl.cli.app import COMMANDS, build_app


def command(*arguments: object) -> dict[str, Any]:
    """Run `sounder ARGUMENTS --json` in this process, and return what it would print."""
    words = [str(argument) for argument in arguments]
    if not words:
        raise InputError(f"Name a command: {', '.join(COMMANDS.names())}.")
    app, printed = build_app(words[:1]), io.StringIO()
    try:
        with redirect_stdout(printed):
            app([*words, "--json"], prog_name="sounder", standalone_mode=False)
    except Exception as error:
        # Usage errors have no class that every supported version of Typer exports.
        if explain := getattr(error, "format_message", None):
            raise InputError(explain()) from None
        raise
    result: dict[str, Any] = json.loads(printed.getvalue())
    return result
