"""The entry point: gathers the commands, and turns errors into a message and an exit code."""

import errno
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from sounder_ctl.base.errors import SounderError
from sounder_ctl.base.plugins import Plugins
from sounder_ctl.cli.output import printable

COMMANDS = Plugins("sounder.commands", "COMMAND", "command")
_BAD_PATH = (errno.ENAMETOOLONG, errno.ELOOP, errno.ENOTDIR, errno.EISDIR)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("sounder-ctl"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Control, simulate and analyse a directional radio channel sounder."""


def build_app(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for name in names:
        command = COMMANDS.load(name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        # A Windows code page cannot encode every site name or unit.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    names = COMMANDS.names()
    # Importing only the command in use keeps one broken plug-in from stopping the rest.
    app = build_app(arguments[:1] if arguments and arguments[0] in names else names)
    try:
        app(arguments, prog_name="sounder")
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else 1
    except SounderError as error:
        print(printable(str(error)), file=sys.stderr)
        return error.exit_code
    except OSError as error:
        message = f"{error.filename or 'System error'}: {error.strerror or error}."
        print(printable(message), file=sys.stderr)
        return 2 if error.errno in _BAD_PATH else 1
    except MemoryError:
        print("Out of memory. Close other programs, or work on a smaller part.", file=sys.stderr)
        return 1
    return 0
