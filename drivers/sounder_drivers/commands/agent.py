"""`sounder agent`: serve the TX cart's instruments, and pair the two carts."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.plugins import suggestion
from sounder_ctl.cli.options import Json, quantity_option
from sounder_ctl.cli.output import print_json, print_table, say, tell

if TYPE_CHECKING:
    from sounder_drivers.links.ports import Endpoint

COMMAND = typer.Typer(rich_markup_mode=None)
_DEAD_MAN_RANGE_S = (0.5, 120.0)


@COMMAND.callback(invoke_without_command=True)
def serve(
    context: typer.Context,
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="The rig whose TX tables to serve.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST[:PORT]", help="This computer's address on the carts' link.")
    ] = "127.0.0.1:5770",
    pair: Annotated[
        bool, typer.Option("--pair", help="First show a code that admits one more computer.")
    ] = False,
    dead_man: Annotated[
        float,
        quantity_option("--dead-man", "s", "Stop and switch off after this long a silence."),
    ] = 10.0,
    transcripts: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Record each instrument's conversation.")
    ] = None,
) -> None:
    """Serve the TX cart's instruments to the RX cart."""
    if context.invoked_subcommand:
        return
    from sounder_ctl.schema.rig_file import load_rig
    from sounder_drivers.agent.keys import Keyring
    from sounder_drivers.agent.pairing import offer_pairing
    from sounder_drivers.agent.server import Agent
    from sounder_drivers.agent.sockets import endpoint_of

    if rig is None:
        raise InputError("Give --rig, the file with this cart's [tx.…] tables.")
    if not _DEAD_MAN_RANGE_S[0] <= dead_man <= _DEAD_MAN_RANGE_S[1]:
        raise InputError("--dead-man must be from {:g} to {:g} s.".format(*_DEAD_MAN_RANGE_S))
    at, keyring = endpoint_of(listen, any_port=True), Keyring.of_this_user()
    agent = Agent(load_rig(rig), keyring, dead_man_s=dead_man, tell=tell, transcripts=transcripts)
    if not (pair or keyring.allowed.read()):
        raise InputError(
            "No computer is paired with this one, so none could be served. Add --pair."
        )

    def listening(endpoint: "Endpoint") -> None:
        say(f"Serving {', '.join(agent.served)} on {endpoint}. Ctrl-C stops.")
        if endpoint.host.startswith(("127.", "localhost", "::1")):
            tell("Only this computer can reach that address. For two carts, give --listen.")

    with _until_signalled() as stopping:
        if pair:
            at, name = offer_pairing(keyring, at, stopping, _show_code)
            say(f"Paired with {name}.")
        agent.serve(at, stopping, listening)
    say("Stopped, with the transmitter off.")


@COMMAND.command("pair")
def pair_with(
    address: Annotated[str, typer.Argument(help="The agent's HOST[:PORT].")],
    code: Annotated[list[str], typer.Argument(help="The code on the agent's screen.")],
    as_json: Json = False,
) -> None:
    """On the RX cart: pair with an agent that was started with --pair."""
    from sounder_drivers.agent.keys import Keyring
    from sounder_drivers.agent.pairing import accept_pairing
    from sounder_drivers.agent.sockets import endpoint_of

    to = endpoint_of(address)
    key = accept_pairing(Keyring.of_this_user(), to, "".join(code)).hex()
    if as_json:
        print_json({"address": str(to), "key": key})
    else:
        tell("Paired. Put this in the rig file, and remote = true in each TX table:\n")
        say(f'[agent]\naddress = "{to}"\nkey = "{key}"')


@COMMAND.command("list")
def list_allowed(as_json: Json = False) -> None:
    """On the TX cart: show the computers that the agent serves."""
    from sounder_drivers.agent.keys import Keyring

    allowed = {name: key.hex() for name, key in Keyring.of_this_user().allowed.read().items()}
    if as_json:
        print_json({"allowed": [{"name": name, "key": key} for name, key in allowed.items()]})
    elif allowed:
        print_table(("Computer", "Public key"), allowed.items())
    else:
        say("No computer is paired. Start the agent with --pair.")


@COMMAND.command("forget")
def forget(name: Annotated[str, typer.Argument(help="As `sounder agent list` shows it.")]) -> None:
    """On the TX cart: stop serving a computer, at once."""
    from sounder_drivers.agent.keys import Keyring

    allowed = Keyring.of_this_user().allowed
    if name not in (known := allowed.read()):
        raise InputError(f"{name!r} is not paired. {suggestion(name, known) if known else ''}")
    allowed.put(name, None)
    say(f"{name} is no longer served.")


def _show_code(at: "Endpoint", code: str) -> None:
    address = f"THIS-COMPUTER:{at.port}" if at.host in ("0.0.0.0", "::") else at
    say(f"On the RX cart, within 10 minutes, run: sounder agent pair {address} {code}")


@contextmanager
def _until_signalled() -> Iterator[threading.Event]:
    """A closed terminal must switch the transmitter off, just as Ctrl-C does."""
    stopping = threading.Event()
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, lambda *_: stopping.set()) for number in numbers}
    try:
        yield stopping
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
