import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from sounder_ctl.studies._radio import uplink_sinr
from tests.studies.running import row_of, study


@pytest.fixture(scope="module")
def result():
    return study("coverage")


def test_the_published_radius_and_los_shares(result):
    assert result["down_nlos_radius_m"] == approx(203, abs=0.5)
    assert result["one_cell_los_percent"] == approx(21, abs=1)
    assert result["seven_cell_los_percent"] == approx(37, abs=1)


@pytest.mark.parametrize(("link", "budget_db"), [("down", 147 - 75.49), ("up", 144 - 75.37)])
def test_one_cell_matches_the_integral_over_its_disc(result, link, budget_db):
    d = 200 * np.sqrt((np.arange(20_000) + 0.5) / 20_000)
    los = (np.minimum(22 / d, 1) * (1 - np.exp(-d / 100)) + np.exp(-d / 100)) ** 2
    decades = np.log10(np.hypot(d, 2.5))
    below = los * norm.sf(budget_db, 21 * decades, 2.8)
    below += (1 - los) * norm.sf(budget_db, 31 * decades, 8.3)
    row = row_of(result["links"], cells=1, link=link)
    assert row["uncovered_percent"] == approx(100 * below.mean(), abs=0.8)


def test_seven_cells_match_a_separate_computation(result):
    row = row_of(result["links"], cells=7, link="down")
    found = [row[f"{key}_bps_per_hz"] for key in ("mean", "median", "edge")]
    assert found == approx([4.1, 2.8, 0.57], rel=0.02)
    assert row["uncovered_percent"] == approx(18, abs=0.5)


def test_rejecting_interferers_helps_seven_cells_only():
    plain, sharp = (study("coverage", drops=4, interferer_rejection_db=db) for db in (0, 30))
    for before, after in zip(plain["links"], sharp["links"], strict=True):
        gain = after["mean_bps_per_hz"] - before["mean_bps_per_hz"]
        assert gain > 0.2 if before["cells"] == 7 else gain == 0


def test_the_modem_scales_and_caps_the_rate():
    ideal = study("coverage", drops=2)["links"][0]
    real = study("coverage", drops=2, shannon_share=0.5, max_bps_per_hz=0.9)["links"][0]
    assert real["edge_bps_per_hz"] == approx(ideal["edge_bps_per_hz"] / 2)
    assert real["median_bps_per_hz"] == approx(0.9)


def test_an_uplink_hears_the_other_cells_user_at_its_own_station():
    received = np.array([[100.0, 3.0, 50.0], [9.0, 40.0, 50.0]])
    sinr = uplink_sinr(received, np.array([0, 1]), np.random.default_rng(0))
    assert sinr == approx([100 / (1 + 9), 40 / (1 + 3)])
