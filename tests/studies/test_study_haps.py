import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from sounder_ctl.studies._platform import Element, Panel, looking_down
from tests.studies.running import row_of, study


def mean(result, **case):
    return row_of(result["links"], **case)["mean_bps_per_hz"]


@pytest.fixture(scope="module")
def result():
    return study("haps", drops=10)


def test_a_panel_has_its_full_gain_on_boresight_and_where_it_is_steered():
    panel = Panel(Element(5, 90, 30), rows=4, columns=2, tilt_deg=23)
    ahead = looking_down(np.array(20j / np.tan(np.radians(23))), 20)
    assert panel.gain(np.pi / 2, ahead, None) == approx(8 * 10**0.5)
    # Four rows half a wavelength apart have a null 30° off their boresight.
    lower = looking_down(np.array(20j / np.tan(np.radians(53))), 20)
    assert panel.gain(np.pi / 2, lower, None) == approx(0, abs=1e-12)
    assert panel.gain(np.pi / 2, lower, lower) == approx(8 * 10 ** ((5 - 12 / 9) / 10))


@pytest.mark.parametrize(
    ("link", "architecture", "snr_db"),
    [
        ("down", "regenerative", 43 + 8 - 124.91 - (-174 + 73.01 + 7)),
        ("up", "regenerative", 23 + 8 - 123.57 - (-174 + 60 + 5)),
        # Noise figures of 7 dB and of 3 dB behind 105 + 32.3 − 137.54 dB make 8.52 dB.
        ("up", "bent-pipe", 23 + 8 - 123.57 - (-174 + 60 + 8.52)),
    ],
)
def test_users_straight_below_get_the_link_budget(link, architecture, snr_db):
    below = {"one_cell_radius_km": 0, "circle_diameter_km": 0, "one_cell_users": 1000}
    result = study("haps", drops=2, seven_cell_users=10, **below)
    shadowing_db = norm.ppf(np.linspace(0.001, 0.999, 999), scale=0.72)
    expected = np.log2(1 + 10 ** ((snr_db + shadowing_db) / 10)).mean()
    assert mean(result, cells=1, link=link, architecture=architecture) == approx(expected, abs=0.04)


def test_the_repeater_passes_its_rating_unless_it_is_held(result):
    assert result["repeater_output_dbm"] == approx(42.6, abs=0.2)
    held = study("haps", drops=2, enforce_repeater_limit=True)
    weak = study("haps", drops=2, station_power_dbm=30)
    case = {"cells": 1, "link": "down"}
    expected = mean(weak, architecture="regenerative", **case)
    assert mean(held, architecture="bent-pipe", **case) == approx(expected, rel=0.01)


def test_the_published_order_of_beams_and_terminals(result):
    cases = [(end, beam) for end in ("omni", "cpe") for beam in ("steering", "selection")]
    for link in ("down", "up"):
        rates = [
            mean(result, terminal=end, beam=beam, link=link, architecture="regenerative")
            for end, beam in cases
        ]
        assert rates == sorted(rates)
    assert result["seven_cell_los_percent"] == approx(100 * 175 / 210, abs=3)
