"""Small runs and legacy folders, written from formulas and not by the simulator."""

from datetime import UTC, datetime

import numpy as np

from sounder_ctl.correlator.detection import detect
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.calibration import Calibration
from sounder_ctl.schema.pdp import Pdp, PdpShape
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.record import Record, Role
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.schema.site import Site
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.writer import Draft, RunWriter

GAIN_DB, FLOOR_DBM = 40.0, -103.0
SHAPE = PdpShape("sliding", 1024, 0.25, 2.0, 20, -48.0)
CALIBRATION = Calibration(
    utc=datetime.now(UTC), system_gain_db=GAIN_DB, linear_top_db=-10, noise_floor_db=-63
)
BEST = Pointing(Aim(30), Aim(210))
SWEEP = [Pointing(BEST.tx, Aim(210 + az, el)) for el in (0, 8, -8) for az in (-16, -8, 0, 8, 16)]


def profile(paths, attenuation_db=0.0, shape=SHAPE, seed=0):
    """Raw power: a triangle in amplitude for each (delay in ns, dBm), over averaged noise."""
    delay_ns = np.arange(shape.samples) * shape.step_ns
    power = np.random.default_rng(seed).gamma(20, 1 / 20, shape.samples) * 10 ** (FLOOR_DBM / 10)
    for at_ns, dbm in paths:
        pulse = np.maximum(1 - np.abs(delay_ns - at_ns) / 2, 0) ** 2
        power += 10 ** ((dbm - attenuation_db) / 10) * pulse
    return (power * 10 ** (GAIN_DB / 10)).astype(np.float32)


def draft(pointing, power, attenuation_db=0.0, role=Role.PROCEDURE, shape=SHAPE, **extras):
    found = detect(Pdp(power, shape))
    utc = "2026-06-01T12:00:00+00:00"
    return Draft(
        Record(0, role, pointing, pointing, shape, found, attenuation_db, 1.0, utc), power, **extras
    )


def seen_dbm(pointing, loss_db):
    """A path along `BEST`, through two Gaussian 27 dBi horns of 8°, from 0 dBm."""
    return 54 - loss_db - 12.04 * (pointing.rx.separation_deg(BEST.rx) / 8) ** 2


def write_site(folder, loss_db=100.0, echo_ns=40.0, *, finished=True, header=None, more=(), **site):
    """A path at 100 ns and an echo 10 dB weaker, which together lose `loss_db` - 0.41 dB."""
    site = Site(**{"distance_m": 30.0, **site})
    fields = {"procedure": "umi", "rig": load_rig("sim"), "site": site, "calibration": CALIBRATION}
    with RunWriter.create(folder, Header(**fields | (header or {}))) as writer:
        writer.add_setup(Setup("site", site.name, site.separation_m))
        drafts = []
        for seed, pointing in enumerate(SWEEP):
            dbm = seen_dbm(pointing, loss_db)
            attenuation_db = 10.0 * max(0, np.ceil((dbm + 52) / 10))
            power = profile([(100, dbm), (100 + echo_ns, dbm - 10)], attenuation_db, seed=seed)
            drafts.append(draft(pointing, power, attenuation_db))
        writer.append(*drafts, *more)
        if finished:
            writer.add("result", {})
    return folder


def flip_a_sample(folder):
    samples = next(folder.glob("samples-*"))
    raw = bytearray(samples.read_bytes())
    raw[2 * 4 * SHAPE.samples + 100] ^= 1  # in the third record, which is BEST
    samples.write_bytes(raw)
