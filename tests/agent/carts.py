"""An agent in a thread, and a stretch of poor Wi-Fi in front of it, all on loopback."""

import select
import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from queue import SimpleQueue

from sounder_ctl.schema.rig import AgentTable, Rig
from sounder_drivers.agent.keys import Keyring
from sounder_drivers.agent.server import Agent
from sounder_drivers.links.ports import Endpoint
from tests.serial_links.bench import in_thread


class WiFi:
    """While it is down, bytes wait, and they all arrive once it is up: TCP at its worst."""

    def __init__(self, agent_port):
        self.up = threading.Event()
        self.up.set()
        self.carried = bytearray()
        self._agent_port = agent_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"

    def run(self, stopping):
        with self._server:
            while not stopping.is_set():
                if select.select([self._server], [], [], 0.02)[0]:
                    near = self._server.accept()[0]
                    threading.Thread(target=self._carry, args=(near,), daemon=True).start()
        self.up.set()

    def _carry(self, near):
        with (
            suppress(OSError),
            near,
            socket.create_connection(("127.0.0.1", self._agent_port)) as far,
        ):
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                source = select.select([near, far], [], [])[0][0]
                self.up.wait()
                if not (data := source.recv(1 << 16)):
                    # Let the agent read the last bytes before it sees the end.
                    threading.Event().wait(0.2)
                    return
                self.carried += data
                (far if source is near else near).sendall(data)


@dataclass
class Carts:
    rig: Rig
    """As the RX cart has it."""
    wifi: WiFi
    keyring: Keyring
    agent: Agent
    told: list


@contextmanager
def carts(tx_rig, folder, dead_man_s=30.0, timeout_s=10.0):
    keyring, told, bound = Keyring(folder / "tx-keys"), [], SimpleQueue()
    keyring.allowed.put("rx", Keyring.of_this_user().own().public)
    agent = Agent(tx_rig, keyring, dead_man_s=dead_man_s, tell=told.append)
    with ExitStack() as running:
        at = Endpoint("127.0.0.1", 0)
        running.enter_context(in_thread(lambda stopping: agent.serve(at, stopping, bound.put)))
        wifi = WiFi(bound.get(timeout=20).port)
        running.enter_context(in_thread(wifi.run))
        remote = {
            name[3:]: table.model_copy(update={"remote": True, "address": ""})
            for name, table in tx_rig.devices()
            if name in agent.served
        }
        link = AgentTable(address=wifi.address, key=keyring.own().public.hex(), timeout_s=timeout_s)
        rig = tx_rig.model_copy(update={"tx": tx_rig.tx.model_copy(update=remote), "agent": link})
        yield Carts(rig, wifi, keyring, agent, told)
