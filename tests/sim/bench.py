"""The in-process instruments, driven by hand as an engine would drive them."""

from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import sliding_pdp
from sounder_ctl.instruments.base import Slot
from sounder_ctl.instruments.kinds import CaptureSettings, CodeRequest
from sounder_ctl.schema.plan import Prompt, Setup
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.scene import Scene
from sounder_sim.in_process import InProcessSimulator

STILL = {"synchronous_start": True, "drift_ns_per_h": 0, "wander_ns": 0}
"""With these truths a path appears at its own delay."""


def path(loss_db, delay_ns=100.0, **keys):
    """Along both horns as they stand at first."""
    return {"loss_db": loss_db, "delay_ns": delay_ns, "aod_az_deg": 0, "aoa_az_deg": 0, **keys}


class Bench:
    def __init__(self, *paths, truth=None, faults=(), rig=None, seed=1, scene=None):
        self.rig = rig if hasattr(rig, "radio") else load_rig("sim", rig)
        table = {"path": paths, "truth": STILL | (truth or {}), "fault": faults, "seed": seed}
        self.clock = VirtualClock()
        simulator = InProcessSimulator(self.rig, scene or Scene.parse(table, "test"), self.clock)
        self.world, self.instruments = simulator.world, {}
        for name, table in self.rig.devices():
            slot = Slot(name, table, self.rig, self.clock, self.world.carry_out)
            self.instruments[name] = simulator.instrument(slot)
            self[name].connect()
        self.start()

    def __getitem__(self, name):
        return self.instruments[name]

    def start(self):
        radio = self.rig.radio
        rate_hz, slide = radio.chip_rate_hz, radio.slide_factor
        slow = CodeRequest(radio.code, rate_hz - rate_hz / slide, 0, round(slide) - 1)
        requests = {
            "tx.awg": CodeRequest(radio.code, rate_hz, radio.if_hz),
            "rx.awg": slow if radio.mode == "sliding" else CodeRequest(radio.code, rate_hz, 0, 1),
        }
        for name in requests.keys() & self.instruments:
            self[name].play(requests[name])
            self[name].output(True)
        if "rx.attenuator" in self.instruments:
            self["rx.attenuator"].set(0.0)

    def arrange(self, *fields, **keys):
        self["operator"].carry_out(Prompt("", Setup(*fields, **keys)))

    def aim(self, name, pan_deg, tilt_deg=0.0):
        self[name].move_to(pan_deg, tilt_deg)
        self.clock.sleep(10)

    def arm(self, records):
        radio = self.rig.radio
        samples = round(radio.record_samples * records)
        digitizer = self["rx.digitizer"]
        digitizer.configure(CaptureSettings(radio.sample_rate_hz, samples, radio.full_scale_v))
        digitizer.arm()

    def capture(self, records=2):
        self.arm(records)
        self.clock.sleep((records + 1.01) * self.rig.radio.record_s)
        return self["rx.digitizer"].fetch()

    def correlator(self):
        radio = self.rig.radio
        keys = ("chip_rate_hz", "slide_factor", "code_length")
        return {key: getattr(radio, key) for key in keys}

    def pdp(self, records=2):
        return sliding_pdp(self.capture(records), **self.correlator())

    def peaks(self, records=2):
        """Delay in ns and power in dBm at the horn, less the attenuation."""
        gain_db = self.world.system_gain_db
        return [(p.delay_ns, p.power_db - gain_db) for p in detect(self.pdp(records)).peaks]

    def power_dbm(self, records=2):
        return max(power for _, power in self.peaks(records))

    def floor_dbm(self):
        return detect(self.pdp(4)).noise_floor_db - self.world.system_gain_db
