"""One SCPI instrument on its wire, with the rest of the world set going by hand."""

import socket
import time
from contextlib import contextmanager
from dataclasses import dataclass

from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.kinds import CaptureSettings
from sounder_ctl.instruments.registry import make_driver
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Scene
from sounder_sim.serving import Served, serve

SCOPES = ("infiniium", "infiniivision", "tek-mso", "tek-dpo", "rs-rto")
ANALYSERS = ("keysight-pna", "rs-znb")
GENERATORS = ("keysight-psg", "rs-smb")
# Only the form counts: the simulator serves that protocol on loopback.
PROTOCOLS = {
    "socket": "",
    "vxi11": "TCPIP::127.0.0.1::inst0::INSTR",
    "hislip": "TCPIP::127.0.0.1::hislip0::INSTR",
}
ONE_RECORD = CaptureSettings(2.5e6, 81_880, 1.0)
IMPATIENT_S = 0.3
DELAY_NS, LOSS_DB = 144.0, 110.0
_SLOTS = {
    **dict.fromkeys(SCOPES, "rx.digitizer"),
    **dict.fromkeys(ANALYSERS, "rx.analyser"),
    **dict.fromkeys(GENERATORS, "rx.oscillator"),
    "m8195a": "rx.awg",
    "keysight-11713": "rx.attenuator",
}


@dataclass
class Wired:
    served: Served
    name: str

    def __post_init__(self):
        self.world, self.model = self.served.world, self.served.models[self.name]
        self.table = dict(self.served.rig.devices())[self.name]
        self.address = self.table.address
        self.made = []

    @property
    def port(self):
        return int(self.address.replace(",", "::").split("::")[2 + ("hislip" in self.address)])

    def driver(self, **keys):
        table = self.table.model_copy(update=keys)
        self.made.append(make_driver(Slot(self.name, table, self.served.rig, self.world.clock, id)))
        return self.made[-1]

    def connected(self, **keys):
        driver = self.driver(**keys)
        driver.connect()
        return driver

    def quirk(self, name, **keys):
        self.world.inject("quirk", self.name, name=name, **keys)

    def tell(self, message):
        """As another user would, over a connection of their own."""
        with socket.create_connection(("127.0.0.1", self.port), 10) as other:
            other.sendall(f"{message}\n*ESE?\n".encode())
            with other.makefile("rb") as replies:
                return replies.readline().decode().strip()

    def answer_with(self, replies):
        """Put fixed replies in place of the model's own, for headers as the manual prints them."""
        execute = self.model.execute

        def replaced(header, unit):
            spec = self.model._route(header)[0]
            return (spec, replies[spec]) if spec in replies else execute(header, unit)

        self.model.execute = replaced


@contextmanager
def wired(driver, protocol="socket", *, speed=200.0, radio=None, truth=None, **keys):
    name = _SLOTS[driver]
    radio = {"mode": "sweep" if driver in ANALYSERS else "sliding", **(radio or {})}
    table = {"driver": driver, "address": PROTOCOLS[protocol], "timeout_s": 60, **keys}
    rig = Rig.parse({"radio": radio, "rx": {name[3:]: table}}, "the test's rig")
    angles = dict.fromkeys(("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg"), 0.0)
    scene = {
        "seed": 1,
        "path": [{"delay_ns": DELAY_NS, "loss_db": LOSS_DB, **angles}],
        "truth": {"synchronous_start": True, "drift_ns_per_h": 0, "wander_ns": 0, **(truth or {})},
    }
    with serve(rig, Scene.parse(scene, "the test's scene"), speed) as served:
        bench = Wired(served, name)
        try:
            yield bench
        finally:
            for each in bench.made:
                each.close()


def hurry(instrument):
    """Shorten the deadline only now, so that a busy machine cannot fail the set-up."""
    link = getattr(instrument, "_link", instrument)
    link._options = link._options.model_copy(update={"timeout_s": IMPATIENT_S})


def finish(acquirer):
    deadline_s = time.monotonic() + 30
    while not acquirer.is_done():
        assert time.monotonic() < deadline_s, "the capture never ended"
        time.sleep(0.001)


def take(acquirer):
    acquirer.arm()
    finish(acquirer)
    return acquirer.fetch()
