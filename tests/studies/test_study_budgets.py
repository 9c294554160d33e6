"""The studies that need no random numbers, against tables and sums made elsewhere."""

import math

import pytest
from pytest import approx

from tests.studies.running import study


@pytest.mark.parametrize(
    ("frequency", "itu_db_per_km"),
    [("28e9", 0.101756), ("60 GHz", 14.778317), ("142e9", 0.957161), ("183e9", 27.677742)],
)
def test_gas_gives_the_itu_figure(sounder, frequency, itu_db_per_km):
    result = sounder("study", "gas", "--frequency", frequency, "--json").json
    assert result["db_per_km"] == approx(itu_db_per_km, rel=1e-5)


def test_rain_on_a_street_and_straight_up():
    result = study("rain", distance_m=117, elevation_deg=90, top_km=2, tilt_deg=45)
    assert result["level_loss_db"] == approx(1.5, abs=0.02)
    # Circular polarization sees the same drops at every elevation.
    assert result["slant_paths"][0]["loss_db"] == approx(2 * result["db_per_km"])


def test_the_reference_rig_measures_152_db():
    result = study("link-budget")
    assert result["max_path_loss_db"] == approx(152)
    assert result["unambiguous_range_m"] == approx(1227, abs=0.5)


def test_ranges_spend_the_whole_budget_of_a_rig_file(sounder, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text("[radio]\ntx_power_dbm = -2\nnoise_floor_dbm = -100\n[rx.horn]\ngain_dbi = 20\n")
    result = sounder("study", "link-budget", "--rig", rig, "--set=rate_mm_per_h=25", "--json").json
    assert result["max_path_loss_db"] == approx(-2 + 27 + 20 + 100 - 5)
    assert not any("floor" in warning for warning in result["warnings"])
    for row in result["ranges"]:
        for key, sigmas in (("median_range_m", 0), ("reliable_range_m", 1.2816)):
            loss_db = 75.49 + 10 * row["exponent"] * math.log10(row[key]) + 13.67e-3 * row[key]
            assert loss_db + sigmas * row["sigma_db"] == approx(140, abs=0.02)


def test_a_rig_too_weak_for_one_metre_has_no_range():
    assert study("link-budget", tx_power_dbm=-90)["ranges"][0]["median_range_m"] is None


def test_the_satellite_example_on_a_round_and_a_flat_earth():
    result = study("satellite")
    assert result["permissible_dbm"] == approx(-132.6, abs=0.05)
    assert result["range_km"] == approx(1439, abs=0.5)
    assert result["gas_loss_db"] == approx(18.2, abs=0.2)
    assert result["received_dbm"] == approx(-180.2, abs=0.2)
    assert study("satellite", flat_earth=True)["free_space_loss_db"] == approx(204.0, abs=0.06)


def test_terminals_at_the_emission_limit_just_reach_the_permissible_level():
    for row in study("satellite", terminals=100, clutter_db=7)["emission_limit"]:
        at_limit = {"power_dbm": row["eirp_limit_dbm"], "gain_dbi": 0, "clutter_db": 7}
        result = study("satellite", elevation_deg=row["elevation_deg"], **at_limit)
        assert result["received_dbm"] + 20 == approx(result["permissible_dbm"])


def test_chain_efficiency_balances_the_energy():
    gains, efficiencies = [4, 0.25, 2, 10], [0.1, 0.25, 0.6, 0.3]
    signal_w = taken_w = 1.0
    for gain, efficiency in zip(gains, efficiencies, strict=True):
        taken_w += signal_w * gain / efficiency - signal_w
        signal_w *= gain
    gains_db = [10 * math.log10(gain) for gain in gains]
    result = study("consumption", source_gains_db=gains_db, source_efficiencies=efficiencies)
    assert result["source_efficiency"] == approx(signal_w / taken_w)
    assert result["relay_efficiency"] == approx(0.250, abs=1e-3)


@pytest.mark.parametrize(("hop_m", "pays"), [(70, True), (71, False)])
def test_an_equal_relay_pays_inside_the_circle_on_the_link(hop_m, pays):
    chain = {"source_gains_db": [-3, 30], "source_efficiencies": [0.5, 0.25]}
    result = study("consumption", source_to_relay_m=hop_m, relay_to_sink_m=hop_m, **chain)
    assert result["relay_pays"] is pays


@pytest.mark.parametrize(("efficiency", "pays"), [(0.26, True), (0.24, False)])
def test_a_platform_relay_pays_if_it_is_the_more_efficient(efficiency, pays):
    hops = {"source_to_relay_m": 50e3, "relay_to_sink_m": 40e3, "source_to_sink_m": 40e3}
    result = study("consumption", relay_gain_dbi=60, relay_efficiencies=[0.5, efficiency], **hops)
    assert result["relay_pays"] is pays
