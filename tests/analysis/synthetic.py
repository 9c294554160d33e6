"""Run folders made from formulas, with none of the simulator's or the analysis's code.

Paths add as fields, each with a triangular pulse, through Gaussian horns with sidelobes and a
floor. The code is short, so that an exhaustive run stays small.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from sounder_ctl.correlator.detection import detect
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.calibration import Calibration, binding_of
from sounder_ctl.schema.pdp import Pdp, PdpShape
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.scene import Ray
from sounder_ctl.schema.site import Site
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.writer import Draft, RunWriter

GAIN_DB = 37.0
FLOOR_DBM = -103.0
SHAPE = PdpShape("sliding", 2048, 0.25, 2.0, 20, -48.0)
BEST = Pointing(Aim(30.0), Aim(210.0))
GIMBAL = {"gimbal": {"driver": "sim"}}
RIG = Rig.model_validate({"tx": GIMBAL, "rx": GIMBAL})


def ray(delay_ns, loss_db, aod=(30.0, 0.0), aoa=(210.0, 0.0), **more):
    angles = dict(zip(("aod_az_deg", "aod_el_deg"), aod, strict=True))
    angles |= dict(zip(("aoa_az_deg", "aoa_el_deg"), aoa, strict=True))
    return Ray(delay_ns=delay_ns, loss_db=loss_db, **angles, **more)


def umi(best=BEST):
    return [
        Pointing(best.tx, Aim(best.rx.az_deg + turn, best.rx.el_deg + tilt))
        for tilt in (0, 8, -8)
        for turn in range(0, 360, 8)
    ]


def exhaustive(turns=range(0, 360, 8)):
    return [
        Pointing(Aim(30 + tx_turn, tx_el), Aim(210 + rx_turn, rx_el))
        for tx_el in (0, -8)
        for rx_el in (0, 8, -8)
        for tx_turn in turns
        for rx_turn in turns
    ]


def horn_db(aim, az_deg, el_deg, beamwidth_deg=8.0, sidelobe_db=-28.0):
    a, b = math.radians(aim.el_deg), math.radians(el_deg)
    turn = math.radians(az_deg - aim.az_deg)
    cosine = math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(turn)
    beams = math.degrees(math.acos(max(-1.0, min(1.0, cosine)))) / beamwidth_deg
    return max(-12.04 * beams**2, sidelobe_db - 33.4 * (beams - 2) ** 2, -40.0)


def calibration(gain_db=GAIN_DB, rig=RIG, uncertainty_db=0.03):
    return Calibration(
        utc=datetime.now(UTC),
        simulated=True,
        binding=binding_of(rig, {}),
        system_gain_db=gain_db,
        uncertainty_db=uncertainty_db,
        linear_top_db=-13.0,
        noise_floor_db=FLOOR_DBM + GAIN_DB,
    )


@dataclass
class Bench:
    """Use it as a context: measure, visit and restart in any order, and the run is then written."""

    folder: object
    rays: list
    seed: int = 0
    site: Site = field(default_factory=Site)
    rig: Rig = RIG
    shape: PdpShape = SHAPE
    clock_ns: object = lambda time_s: 25 * time_s / 3600
    horn_db: object = horn_db
    header: dict = field(default_factory=dict)
    reference: Pointing | None = BEST
    finish: bool = True
    cut: bool = False
    """Store profiles as the published scripts do, with all under floor + 5 dB at -200."""

    def __enter__(self):
        self.rng = np.random.default_rng(self.seed)
        shape = self.shape
        self._pool = self.rng.gamma(shape.averages, 1 / shape.averages, 4 * shape.samples + 50_000)
        self._phases = np.exp(2j * np.pi * self.rng.random(1000))
        self.time_s, self.epoch, self._visited_s, self._drafts = 0.0, -1, None, []
        header = {"procedure": "umi", "calibration": calibration(rig=self.rig), **self.header}
        self.writer = RunWriter.create(self.folder, Header(rig=self.rig, site=self.site, **header))
        self.arrange()
        self.restart()
        return self

    def __exit__(self, *_):
        self.flush()
        if self.finish:
            self.writer.add("result", {})
        self.writer.close()

    def arrange(self, **changes):
        setup = replace(Setup("site", self.site.name, self.site.distance_m), **changes)
        self.setup = self.writer.add_setup(setup)

    def restart(self):
        self.epoch, self._visited_s = self.epoch + 1, None
        self._origin_ns = self.rng.uniform(0, self.shape.period_ns)

    def visit(self):
        if self.reference is not None:
            self.measure(self.reference, Role.REFERENCE)

    def sweep(self, pointings, role=Role.PROCEDURE, closing_visit=True):
        for pointing in pointings:
            if self._visited_s is None or self.time_s >= self._visited_s:
                self._visited_s = self.time_s + (45 if self._visited_s is None else 240)
                self.visit()
            self.measure(pointing, role)
        if closing_visit:
            self.visit()

    def measure(self, pointing, role=Role.PROCEDURE, rays=None, true=None, **fields):
        """`true` is where the horns really point, if not as read back."""
        self.time_s += 1.8
        shape, true = self.shape, true or pointing
        rays = self.rays if rays is None else rays
        level_dbm = [
            54.0
            - each.loss_db
            + self.horn_db(true.tx, each.aod_az_deg, each.aod_el_deg)
            + self.horn_db(true.rx, each.aoa_az_deg, each.aoa_el_deg)
            for each in rays
        ]
        attenuation_db = max(0, 10 * math.ceil((max(level_dbm, default=-200) + 50) / 10))
        signal = np.zeros(shape.samples, complex)
        reach = min(int(shape.resolution_ns / shape.step_ns) + 1, (shape.samples - 1) // 2)
        for each, dbm, phase in zip(rays, level_dbm, self._phases, strict=False):
            place = (each.delay_ns + self._origin_ns + self.clock_ns(self.time_s)) / shape.step_ns
            near = round(place) + np.arange(-reach, reach + 1)
            lag = np.abs(near - place) * shape.step_ns / shape.resolution_ns * (shape.samples > 1)
            # A filter rounds the triangle's tip.
            pulse = np.maximum(1 - (np.hypot(lag, 0.25) - 0.25) / 0.78, 0)
            signal[near % shape.samples] += (
                pulse * phase * 10 ** ((dbm - attenuation_db - FLOOR_DBM) / 20)
            )
        start = self.rng.integers(len(self._pool) - shape.samples)
        power = self._pool[start : start + shape.samples].copy()
        lit = np.flatnonzero(signal)
        # Under a pulse the noise is smooth, as it is after a receiver's filter.
        blur = np.exp(-(((lit[:, None] - lit) * shape.step_ns / shape.resolution_ns / 0.35) ** 2))
        white = self.rng.standard_normal((shape.averages, 2 * len(lit))).view(complex) / 2**0.5
        noise = white @ (blur / np.linalg.norm(blur, axis=0))
        power[lit] = np.mean(np.abs(signal[lit] + noise) ** 2, axis=0)
        kept = power > 10**0.5 if self.cut else True
        power = np.where(kept, power * 10 ** ((FLOOR_DBM + GAIN_DB) / 10), 1e-20).astype(np.float32)
        detection = detect(Pdp(power, shape))
        record = Record(
            0, role, pointing, pointing, shape, detection, attenuation_db, self.time_s, ""
        )
        fields = {"epoch": self.epoch, "setup": self.setup, **fields}
        self._drafts.append(Draft(replace(record, **fields), power))
        if len(self._drafts) >= 256:
            self.flush()

    def flush(self):
        if self._drafts:
            self.writer.append(*self._drafts)
        self._drafts = []


def swept(folder, rays, pointings=None, **options):
    with Bench(folder, rays, **options) as bench:
        bench.sweep(umi() if pointings is None else pointings)
    return folder


def five_paths(rng, span_deg=360.0, delays_ns=300.0):
    """Off the grid, within 16 dB, and inside the exhaustive sweep's elevations."""
    rays = [
        ray(
            50.0,
            112.0,
            (30 + rng.uniform(-4, 4), rng.uniform(-4, 0)),
            rng.uniform((206, -4), (214, 4)),
        )
    ]
    return rays + [
        ray(
            50 + rng.uniform(3, delays_ns),
            112 + rng.uniform(0, 16),
            ((30 + rng.uniform(0, span_deg)) % 360, rng.uniform(-8, 0)),
            ((210 + rng.uniform(0, span_deg)) % 360, rng.uniform(-8, 8)),
        )
        for _ in range(4)
    ]


def errors(paths, rays):
    """Worst errors of delay, loss and angle; delays are counted from the first path."""
    rays = sorted(rays, key=lambda each: each.delay_ns)
    names = ("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")

    def miss(path, true):
        return (
            abs(path.delay_ns - paths[0].delay_ns - true.delay_ns + rays[0].delay_ns),
            abs(path.loss_db - true.loss_db),
            max(abs((getattr(path, n) - getattr(true, n) + 180) % 360 - 180) for n in names),
        )

    return np.max([min((miss(path, true) for path in paths), key=sum) for true in rays], axis=0)


def omni_db(rays):
    return -10 * math.log10(sum(10 ** (-each.loss_db / 10) for each in rays))


def crowd(rng):
    """Forty paths within 25 dB and 40°, most within 30 ns: many share a delay and a beam."""
    return [
        ray(
            50 + rng.exponential(15),
            112 + rng.uniform(0, 25),
            (rng.uniform(30, 70), rng.uniform(-8, 0)),
            (rng.uniform(210, 250), rng.uniform(-8, 8)),
        )
        for _ in range(40)
    ]
