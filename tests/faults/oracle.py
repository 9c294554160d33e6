"""What a run must hold, from the scene and the horn's formula alone."""

import math
import zlib
from collections import Counter
from dataclasses import dataclass
from functools import cache

from pytest import approx

import sounder_ctl as sc
from sounder_ctl.schema.scene import Scene

TX = sc.Aim(30, -3)
SITE = sc.Site(tx=TX, rx=sc.Aim(210, 3))
BEAM_DEG = 8.0
# Few averages and frequent visits, so that a short run meets every part of the engine.
QUICK = {"radio": {"averages": 2}, "guards": {"visit_every_s": 15}}
_FLOOR_DBM, _LINK_DBM = -103.0, 54.0
_HARMLESS = {"mount-moved"}


@cache
def calibration():
    with sc.Station(sc.load_rig("sim", QUICK)) as station:
        return sc.calibrate(station, None, averages=20)


@dataclass(frozen=True)
class Truth:
    """Paths that leave along one line, as (RX azimuth, delay in ns, loss in dB)."""

    paths: tuple[tuple[float, float, float], ...] = (
        (210, 144.47, 104.0),
        (250, 190.0, 110.0),
        (170, 333.0, 113.0),
    )

    @classmethod
    def drawn(cls, random):
        """The strongest needs from 0 to 20 dB of attenuation."""
        loss_db = random.uniform(95, 112)
        others = [
            (210 + turn_deg, random.uniform(*delays_ns), loss_db + random.uniform(3, 9))
            for turn_deg, delays_ns in ((40, (170, 300)), (-40, (320, 900)))
        ]
        return cls(((210, 144.47, loss_db), *others))

    @property
    def omni_db(self):
        return -10 * math.log10(sum(10 ** (-loss_db / 10) for *_, loss_db in self.paths))

    def scene(self, faults=(), seed=0):
        common = {"aod_az_deg": 30, "aod_el_deg": -3, "aoa_el_deg": 3}
        paths = [
            {"aoa_az_deg": az_deg, "delay_ns": delay_ns, "loss_db": loss_db, **common}
            for az_deg, delay_ns, loss_db in self.paths
        ]
        return Scene.parse({"seed": seed, "path": paths, "fault": list(faults)}, "the truth")

    def loss_db(self, pointing):
        """Of the strongest path, through Gaussian beams. True only within their main lobes."""
        tx_deg = _apart_deg(pointing.tx, TX)
        return min(
            loss_db
            + 12.04 * (tx_deg**2 + _apart_deg(pointing.rx, sc.Aim(az, 3)) ** 2) / BEAM_DEG**2
            for az, _, loss_db in self.paths
        )


def _apart_deg(one, other):
    a, b, turn = map(math.radians, (one.el_deg, other.el_deg, one.az_deg - other.az_deg))
    cosine = math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(turn)
    return math.degrees(math.acos(min(cosine, 1.0)))


def witness(event):
    """What a listener saw of a record, to be compared with the disk afterwards."""
    record = event.record
    return [record.id, str(record.pointing), record.attenuation_db, zlib.crc32(event.pdp.power)]


def assert_kept(run, witnessed):
    for number, *seen in witnessed:
        record = run.records[number]
        crc = zlib.crc32(run.pdp(record).power)
        assert [str(record.pointing), record.attenuation_db, crc] == seen


def assert_each_once(run, expected=None):
    """`expected` lists (polarization, RX azimuth, RX elevation); None if the plan adapts."""
    assert run.finished and not run.unmeasured
    places = Counter((record.request, record.item) for record in run.accepted())
    assert set(places.values()) == {1}
    taken = [
        (run.setups[r.setup].polarization, r.pointing.rx.az_deg % 360, r.pointing.rx.el_deg)
        for r in run.accepted()
    ]
    assert expected is None or sorted(taken) == sorted(expected)


def assert_levels(run, truth, fading=False):
    """Each unflagged record shows its own pointing's level, so none has another's samples."""
    strongest_db = truth.paths[0][2]
    for record in run.accepted():
        for end in sc.End:
            assert _apart_deg(record.pointing.of(end), record.read_back.of(end)) < 0.2
        if set(run.flags(record)) - _HARMLESS or run.setups[record.setup].polarization != "V-V":
            continue
        peak_db = 10 * math.log10(run.pdp(record).power.max()) + run.offset_db(record)
        found_db, true_db = _LINK_DBM - peak_db, truth.loss_db(record.pointing)
        if true_db > strongest_db + 22:
            assert found_db > strongest_db + 19, record
        else:
            snr = 10 ** ((_LINK_DBM - true_db - record.attenuation_db - _FLOOR_DBM) / 10)
            noise_db = 5 * 4.34 * math.sqrt(2 / record.shape.averages / snr)
            # A pointing with little of the site's power may fade, and get no second look.
            if not (fading and found_db > true_db > strongest_db + 5.5):
                assert found_db == approx(true_db, abs=0.5 + noise_db), record
