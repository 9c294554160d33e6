"""What the SCPI drivers share: a link, an identity, and a watch on the settings they made."""

from dataclasses import replace
from typing import ClassVar

from sounder_ctl.instruments.base import Identity, Instrument, Slot
from sounder_drivers.links import visa_replies as replies
from sounder_drivers.links.visa import USUAL_ERROR_QUEUE, ErrorQueue, VisaLink, VisaOptions

# Bits of the standard event status register (IEEE 488.2, 11.5.1).
OPERATION_COMPLETE = 0x01
ERROR_BITS = 0x3C


class ScpiInstrument(Instrument):
    models: ClassVar[str]
    """A pattern for the second field of the reply to `*IDN?`."""
    family: ClassVar[str]
    default_port: ClassVar[int] = 5025
    error_queue: ClassVar[ErrorQueue] = USUAL_ERROR_QUEUE

    def __init__(self, slot: Slot, options: VisaOptions) -> None:
        super().__init__(slot)
        self._link = VisaLink(
            slot, options, default_port=self.default_port, error_queue=self.error_queue
        )
        self._watched: dict[str, str] = {}

    def connect(self) -> Identity:
        self._watched = {}
        return self._greet(self._link.open(self.models, self.family))

    def close(self) -> None:
        self._link.close()

    def verify(self) -> None:
        if not self._watched:
            self._link.ask("*IDN?", replies.identity)
            return
        now = self._link.ask(";".join(self._watched), lambda text: replies.split(text, ";"))
        # A query about something that has been deleted gets no reply.
        now += ["nothing"] * len(self._watched)
        for (query, before), reply in zip(self._watched.items(), now, strict=False):
            if reply != before:
                raise self._link.fail(*self._explain_change(query, before, reply))

    def _greet(self, identity: Identity) -> Identity:
        """Prepare the conversation, without touching any signal."""
        self._link.send("*CLS")
        return self._with_options(identity)

    def _with_options(self, identity: Identity) -> Identity:
        listed = self._link.ask("*OPT?", lambda text: text.replace('"', "").split(","))
        options = (option.strip() for option in listed)
        return replace(identity, options=tuple(name for name in options if name not in ("", "0")))

    def _watch(self, *queries: str) -> list[str]:
        """Read settings back, and have `verify` demand the same replies from now on."""
        now = self._link.ask_all(*queries)
        self._watched.update(zip(queries, now, strict=True))
        return now

    def _switch_output(self, header: str, on: bool) -> None:
        self._link.command(f"{header} {on_off(on)}")
        (state,) = self._watch(f"{header}?")
        with self._link.parsing():
            if replies.flag(state) != on:
                raise self._link.fail(f"its output did not go {on_off(on).lower()}", "")

    def _start_overlapped(self, *commands: str) -> None:
        """Start an operation whose end `_overlapped_has_ended` will see. `*OPC?` would block, and
        a run state may still say "stopped" while the instrument prepares."""
        self._link.ask_all("*CLS", *commands, "*OPC", "*ESE?")

    def _overlapped_has_ended(self) -> bool:
        events = self._link.ask("*ESR?", replies.integer)
        if events & ERROR_BITS:
            raise self._link.fail(
                f"it reports an error (event status {events})", "Look at its screen."
            )
        return bool(events & OPERATION_COMPLETE)

    def _explain_change(self, query: str, before: str, now: str) -> tuple[str, str]:
        """The cause and the remedy."""
        return (
            f'"{query}" gave {before[:40]} and now gives {now[:40]}',
            "It has restarted, or someone else is using it.",
        )


def on_off(on: bool) -> str:
    return "ON" if on else "OFF"
