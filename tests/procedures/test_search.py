import numpy as np
import pytest
from pytest import approx

import sounder_ctl as sc
from tests.procedures.lab import LIMITED, QUICK, path, perform, rig_with, scene

BRIEF = {"step_deg": 180, "rx_tilts_deg": 0}
EXHAUSTIVE_S = 6.1 * 3600


def blocked_paths(seed):
    """Three to eight paths from anywhere within 10° of level. The first leads by 2 dB or more."""
    random = np.random.default_rng(seed)
    losses_db = random.uniform(108, 128) + np.r_[0, random.uniform(2, 20, random.integers(2, 8))]

    def direction():
        return random.uniform(0, 360), random.uniform(-10, 10)

    return [path(each, direction(), direction(), random.uniform(100, 600)) for each in losses_db]


def miss_deg(found, truth):
    ends = (("aod", found[:2]), ("aoa", found[2:]))
    return max(
        sc.Aim(*aim).separation_deg(sc.Aim(truth[f"{end}_az_deg"], truth[f"{end}_el_deg"]))
        for end, aim in ends
    )


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 12))]
)
def test_the_strongest_pair_of_a_random_blocked_scene_is_found_unaided(seed):
    paths = blocked_paths(seed)
    rig = rig_with(QUICK | ({"tx": LIMITED, "rx": LIMITED} if seed % 3 == 2 else {}))
    summary = perform("umi", scene(*paths), rig=rig, **BRIEF)
    assert miss_deg(summary.run.facts["best"], paths[0]) < 1.5
    assert summary.seconds_by_cause["search"] < EXHAUSTIVE_S / 3.5


@pytest.mark.parametrize("given", [{"tx": "30,-3"}, {"rx": "283,9"}])
def test_one_end_alone_is_searched_for_quickly(given):
    truth = path(125, rx=(283, 9))
    summary = perform("umi", scene(truth), given, **BRIEF)
    assert miss_deg(summary.run.facts["best"], truth) < 1
    assert len(summary.run.accepted(sc.Role.SEARCH)) < 220


def wide_horns():
    horn = {"horn": {"beamwidth_deg": 30, "gain_dbi": 15}}
    return rig_with(QUICK | {"tx": horn, "rx": horn})


def test_further_tx_directions_are_found_and_swept_at_their_own_rx_elevation():
    paths = [path(85), path(91, (150, 0), (60, 20), 200), path(95, (270, 5), (330, -8), 250)]
    summary = perform("umi", scene(*paths), rig=wide_horns(), **BRIEF)
    found = np.array(summary.run.facts["tx_directions"])
    assert found == approx(np.array([[30, -3], [150, 0], [270, 5]]), abs=3)
    assert sorted({r.pointing.rx.el_deg for r in summary.run.accepted()}) == approx(
        [-8, 3, 20], abs=3
    )


def test_umi_38_records_one_pdp_on_each_path():
    paths = [path(85), path(91, (150, 0), (60, 20), 200), path(95, (30, -3), (330, -8), 250)]
    pairs = perform("umi-38", scene(*paths), rig=wide_horns()).run.facts["pairs"]
    assert all(miss_deg(*each) < 3 for each in zip(pairs, paths, strict=True))


def test_a_search_that_finds_nothing_says_how_deep_it_looked():
    summary = perform("umi", scene(path(170)), rig=wide_horns(), **BRIEF)
    facts = summary.run.facts
    assert facts["outage"] and "found no signal" in summary.warnings[0]
    assert facts["searched_to_loss_db"] < facts["largest_measurable_loss_db"] - 10


def test_nobody_is_asked_to_search_by_hand_at_prompts():
    with pytest.raises(sc.InputError, match="give --rx AZ,EL"):
        perform("umi", site={"tx": "30,-3"}, rig=rig_with({"rx": {"gimbal": {"driver": "manual"}}}))
