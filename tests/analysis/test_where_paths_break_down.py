"""The table of limits in docs/analysis.md. `pytest --long -s` on this file prints its rows."""

import re
import shutil
from functools import partial

import numpy as np
import pytest

from sounder_ctl.reports.site import analyze
from sounder_ctl.schema.angles import Aim, Pointing
from tests.analysis.synthetic import (
    crowd,
    errors,
    exhaustive,
    five_paths,
    horn_db,
    omni_db,
    ray,
    swept,
)

TRIALS = 20


def one(rng, loss_db=112.0):
    return [ray(100, loss_db, rng.uniform((26, -8), (34, 0)), rng.uniform((206, -4), (214, 4)))]


def pair(rng, later_ns, turn_deg, weaker_db):
    (first,) = one(rng)
    changes = {"delay_ns": 100 + later_ns, "loss_db": 112.0 + weaker_db}
    return [first, first.model_copy(update=changes | {"aoa_az_deg": first.aoa_az_deg + turn_deg})]


def pairs(*arguments):
    return lambda rng: pair(rng, *arguments)


def above(rng, by_deg):
    return [one(rng)[0].model_copy(update={"aoa_el_deg": 8.0 + by_deg})]


# Each case: its scene, how its horns differ, the least share of trials that must be exact, and
# the most that the omnidirectional loss may miss by. These guard what was measured; they are no
# targets.
CASES = {
    "Five paths within 16 dB, in a 56° sector": (partial(five_paths, span_deg=56), {}, 0.9, 0.5),
    "Forty paths in a 40° sector, most within 30 ns": (crowd, {}, 0, 1),
    **{
        f"One direction, {ns} ns apart, second {db} dB weaker": (pairs(ns, 0, db), {}, least, most)
        for ns, db, least, most in ((4, 16, 0.9, 0.5), (3, 3, 0.9, 0.5), (2, 3, 0, 3), (1, 3, 0, 9))
    },
    **{
        f"One delay, {deg}° apart, second {db} dB weaker": (pairs(0, deg, db), {}, least, most)
        for deg, db, least, most in (
            (48, 25, 0, 0.5),
            (24, 16, 0.3, 0.5),
            (24, 3, 0.75, 0.5),
            (16, 3, 0.5, 1),
            (12, 3, 0, 3.5),
            (8, 3, 0, 6),
        )
    },
    **{
        f"One path of {db} dB": (partial(one, loss_db=db), {}, least, most)
        for db, least, most in ((135, 0.9, 0.5), (140, 0.7, 1), (145, 0.2, 2), (150, 0, 4))
    },
    **{
        f"One path {deg}° above the sweep": (partial(above, by_deg=deg), {}, least, most)
        for deg, least, most in ((3, 0.9, 0.5), (6, 0, 7), (10, 0, 24))
    },
    "Beams 5% wider than stated": (one, {"beamwidth_deg": 8.4}, 0.9, 0.5),
    "Beams 15% wider": (one, {"beamwidth_deg": 9.2}, 0.9, 0.5),
    "Beams 15% narrower": (one, {"beamwidth_deg": 6.8}, 0.3, 5),
    "Sidelobes 4 dB higher": (one, {"sidelobe_db": -24.0}, 0.9, 0.5),
    "Sidelobes 12 dB higher": (one, {"sidelobe_db": -16.0}, 0, 3.5),
}


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_the_documented_limits(tmp_path, name):
    scene, horn, least_exact, most_db = CASES[name]
    exact, counts, misses_db = 0, [], []
    for seed in range(TRIALS):
        rays = scene(np.random.default_rng(seed))
        rx_reach = max(each.aoa_az_deg for each in rays) - 210 + 20
        tx_reach = max(each.aod_az_deg for each in rays) - 30 + 20
        pointings = [
            each
            for each in exhaustive(range(-16, 80, 8))
            if each.tx.az_deg - 30 < tx_reach and each.rx.az_deg - 210 < rx_reach
        ]
        tx_turn, rx_turn = 8 * np.round(
            [(rays[0].aod_az_deg - 30) / 8, (rays[0].aoa_az_deg - 210) / 8]
        )
        options = {"reference": Pointing(Aim(30 + tx_turn), Aim(210 + rx_turn)), "seed": seed}
        run = swept(tmp_path / "run", rays, pointings, horn_db=partial(horn_db, **horn), **options)
        channel = analyze(run, cache=False).main
        shutil.rmtree(run)
        counts.append(len(channel.paths))
        if channel.paths:
            misses_db.append(channel.omni_path_loss_db - omni_db(rays))
            close = (errors(channel.paths, rays) <= (1, 0.5, 0.75)).all()
            exact += close and len(channel.paths) == len(rays)
    print(
        f"\n| {name} | {exact} | {min(counts)} to {max(counts)} | "
        f"{np.mean(misses_db):+.2f} | {np.abs(misses_db).max():.2f} |"
    )
    assert exact >= least_exact * TRIALS
    assert np.abs(misses_db).max() <= most_db


def test_a_strong_path_far_above_the_sweep_is_warned_of(tmp_path):
    result = analyze(swept(tmp_path / "run", [ray(100, 112), ray(200, 100, aoa=(70.0, 45.0))]))
    (warning,) = [each for each in result.warnings if "through the horn's floor" in each]
    assert int(re.search(r"roughly (\d+) dB", warning)[1]) == pytest.approx(100, abs=6)
    assert not result.main.complete
