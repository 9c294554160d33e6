"""One driver in front of its simulated instrument."""

import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field

from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.registry import make_driver
from sounder_ctl.schema.rig_file import parse_rig
from sounder_ctl.schema.scene import Scene
from sounder_sim.parts import Part
from sounder_sim.serving import Served, serve


def rig_of(name, table, **rest):
    end, _, kind = name.rpartition(".")
    return parse_rig(({end: {kind: table}} if end else {kind: table}) | rest, "the test's rig")


def until(condition, patience_s=20.0):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.005)
    return result


@dataclass
class Bench:
    name: str
    served: Served
    prompts: list = field(default_factory=list)
    made: list = field(default_factory=list)

    @property
    def world(self):
        return self.served.world

    @property
    def part(self):
        return self.world.part(self.name, Part)

    @property
    def address(self):
        return dict(self.served.rig.devices())[self.name].address

    def ask(self, prompt):
        self.prompts.append(prompt)
        self.world.carry_out(prompt)

    def driver(self, transcripts=None, **keys):
        table = dict(self.served.rig.devices())[self.name].model_copy(update=keys)
        slot = Slot(self.name, table, self.served.rig, self.world.clock, self.ask, transcripts)
        self.made.append(make_driver(slot))
        return self.made[-1]

    def connected(self, **keys):
        driver = self.driver(**keys)
        driver.connect()
        return driver

    def inject(self, kind, **keys):
        self.world.inject(kind, self.name, **keys)

    def quirk(self, name):
        self.inject("quirk", name=name)

    def go(self, gimbal, pan_deg, tilt_deg):
        gimbal.move_to(pan_deg, tilt_deg)
        until(lambda: not (self.part.pan.moving() or self.part.tilt.moving()))
        return gimbal.position()


@contextmanager
def bench(name, driver, *quirks, speed=200.0, **keys):
    faults = [{"kind": "quirk", "instrument": name, "name": quirk} for quirk in quirks]
    scene = Scene.parse({"path": [{"delay_ns": 100, "loss_db": 110}], "fault": faults}, "scene")
    with serve(rig_of(name, {"driver": driver, **keys}), scene, speed) as served:
        made = Bench(name, served)
        try:
            yield made
        finally:
            for each in made.made:
                each.close()


@contextmanager
def in_thread(work):
    """Run `work(stopping)` for the length of the block."""
    stopping = threading.Event()
    thread = threading.Thread(target=work, args=(stopping,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(20)
