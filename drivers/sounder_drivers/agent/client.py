"""The RX cart's line to one instrument behind the agent.

Every reply carries the agent's stopwatch. Adding the time that has passed here since it came
gives a reading that the agent has reached for certain, so a deadline built on it expires there
before the wait for it ends here. Neither cart's date comes into it.
"""

import threading
import time
import uuid
from typing import Any
from weakref import WeakKeyDictionary

from sounder_ctl.base.clock import Clock
from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.base import Slot
from sounder_ctl.schema.plan import Prompt
from sounder_drivers.agent.keys import Keyring, parse_key
from sounder_drivers.agent.messages import VERSION, Reply, Request
from sounder_drivers.agent.sockets import Client, endpoint_of

_START_SHARE = 0.5
"""Of the wait: the rest is for the instrument and the reply."""
_SLOWEST_RATE = 0.999
_WAITING_PING_S = 0.2
_BEAT_S = 1.0
_STALE_S = 60.0
_LEAVE_S = 0.2

# The instruments of one connected rig share a clock, and nothing else does.
_PROGRAMS: WeakKeyDictionary[Clock, str] = WeakKeyDictionary()


class AgentLine:
    def __init__(self, slot: Slot) -> None:
        assert slot.rig.agent
        self._slot, self._timeout_s = slot, slot.rig.agent.timeout_s
        self._keyring = Keyring.of_this_user()
        try:
            self._to = endpoint_of(slot.rig.agent.address)
        except InputError as error:
            raise InputError(f"[agent]: {error}") from None
        self._key = parse_key(slot.rig.agent.key, "[agent]") if slot.rig.agent.key else None
        self._program = _PROGRAMS.setdefault(slot.clock, uuid.uuid4().hex)
        self._lock = threading.RLock()
        """The socket is shared with the heartbeat."""
        self._client: Client | None = None
        self._closed = threading.Event()
        self._session = self._boot = ""
        self._number = 0
        self._agent_s = self._heard_s = 0.0

    def open(self) -> None:
        self.close()
        key = self._key or self._keyring.agents.read().get(str(self._to))
        if key is None:
            raise RigError(
                f"{self._slot}: this computer has not paired with {self._to}. "
                "Start the agent with --pair, and run the command that it shows."
            )
        with self._lock:
            self._session, self._closed = uuid.uuid4().hex, threading.Event()
            self._client = Client(self._to, self._keyring.own(), key)
            try:
                greeting = self._client.greet(self._request("ping"), self._timeout_s)
            except RigError as error:
                self.close()
                advice = " Check the Wi-Fi, that the agent runs, and that the carts are paired."
                raise type(error)(
                    f"{self._slot}: {error}{advice * isinstance(error, LinkError)}"
                ) from None
            reply = self._heard(greeting)
            self._boot = reply.boot
        beat = self._client, self._closed, min(_BEAT_S, reply.dead_man_s / 5)
        threading.Thread(target=self._beat, args=beat, name="heartbeat", daemon=True).start()

    def close(self) -> None:
        with self._lock:
            client, self._client = self._client, None
            self._closed.set()
            if client:
                client.close(_LEAVE_S if client.send(self._request("leave")) else 0.0)

    def call(self, operation: str, arguments: dict[str, Any]) -> Any:
        try:
            reply = self._exchange(operation, arguments)
        except BaseException:
            self.close()
            raise
        if reply.status == "lost":
            raise self._fail(reply.message)
        if reply.status == "refused":
            raise RigError(self._named(reply.message))
        return reply.result

    def _exchange(self, operation: str, arguments: dict[str, Any]) -> Reply:
        client = self._client
        if client is None:
            raise self._fail("it is not connected.")
        if time.monotonic() - self._heard_s > _STALE_S:
            self._take_the_time(client)
        with self._lock:
            sent_s = time.monotonic()
            self._number += 1
            agent_s = self._agent_s + (sent_s - self._heard_s) * _SLOWEST_RATE
            request = self._request(
                "call",
                number=self._number,
                operation=operation,
                arguments=arguments,
                simulated=self._slot.table.is_simulated,
                boot=self._boot,
                start_by_s=agent_s + self._timeout_s * _START_SHARE,
                given_up_s=agent_s + self._timeout_s * _SLOWEST_RATE,
            )
            if not client.send(request):
                raise self._fail(f"the link to the agent at {self._to} is down. Check the Wi-Fi.")
        deadline_s, answered = sent_s + self._timeout_s, 0
        while (left_s := deadline_s - time.monotonic()) > 0:
            reply = self._await(client, min(left_s, _WAITING_PING_S))
            if reply is None or reply.number != self._number:
                continue
            if reply.status != "working":
                return reply
            if reply.question and reply.question.number > answered:
                answered, text = reply.question.number, reply.question.text
                values = reply.question.values
                self._slot.ask(Prompt(text, instrument=self._slot.name, values=values))
                with self._lock:
                    client.send(self._request("answer", number=answered))
            # Homing or an upload may take minutes. A move has to start promptly, or be halted.
            if operation != "move_to":
                deadline_s = time.monotonic() + self._timeout_s
        raise self._fail(
            f'no reply to "{operation}" from the agent at {self._to} in {self._timeout_s:g} s. '
            "Check the Wi-Fi."
        )

    def _take_the_time(self, client: Client) -> None:
        """After a long pause, the allowance for the clocks' rates would use up the deadline."""
        deadline_s = time.monotonic() + self._timeout_s
        while self._await(client, 0.0):
            continue  # Replies to old pings tell an old time.
        while not self._await(client, _WAITING_PING_S):
            if time.monotonic() > deadline_s:
                raise self._fail(f"the link to the agent at {self._to} is down. Check the Wi-Fi.")

    def _await(self, client: Client, wait_s: float) -> Reply | None:
        with self._lock:
            if message := client.receive(wait_s):
                return self._heard(message)
            client.send(self._request("ping"))
            return None

    def _beat(self, client: Client, closed: threading.Event, every_s: float) -> None:
        while not closed.wait(every_s):
            with self._lock:
                if not closed.is_set():
                    client.send(self._request("beat"))

    def _heard(self, message: bytes) -> Reply:
        try:
            reply = Reply.model_validate_json(message)
        except ValueError:
            reply = None
        if reply is None or reply.version != VERSION:
            self.close()
            raise RigError(self._named("the carts run different versions. Install the same."))
        self._agent_s, self._heard_s = reply.now_s, time.monotonic()
        return reply

    def _request(self, action: Any, **fields: Any) -> bytes:
        who = {"program": self._program, "instrument": self._slot.name, "session": self._session}
        return Request(action=action, **who, **fields).encoded()

    def _fail(self, message: str) -> LinkError:
        self.close()
        return LinkError(self._named(message))

    def _named(self, message: str) -> str:
        """A driver's own message starts with its name already."""
        return message if message.startswith("TX ") else f"{self._slot}: {message}"
