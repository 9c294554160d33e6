import numpy as np
import pytest
from pytest import approx

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation import air, rain
from sounder_ctl.propagation.earth import slant_range_km


def itu_table(data, name):
    path = data("itu-r-validation") / name
    return np.loadtxt(path, delimiter=",", skiprows=2, encoding="latin-1", unpack=True)


def test_gases_match_every_itu_validation_row(data):
    ghz, hpa, kelvin, vapour, oxygen, water, total = itu_table(data, "ITURP676-13_gamma.csv")
    state = air.Air(hpa, kelvin - 273.15, vapour)
    assert len(ghz) == 350
    assert air.oxygen_db_per_km(ghz * 1e9, state) == approx(oxygen, rel=1e-9)
    assert air.water_db_per_km(ghz * 1e9, state) == approx(water, rel=1e-9)
    assert air.specific_attenuation_db_per_km(ghz * 1e9) == approx(total, rel=1e-9)


def test_rain_matches_every_itu_validation_row(data):
    table = itu_table(data, "ITURP838-3_rain_specific_attenuation.csv")
    elevation, ghz, rate, tilt, k, alpha, total = table
    assert len(ghz) == 64
    ours = rain.rain_coefficients(ghz * 1e9, elevation, tilt)
    assert np.array(ours) == approx(np.array([k, alpha]), rel=1e-6)
    assert rain.rain_db_per_km(ghz * 1e9, rate, elevation, tilt) == approx(total, rel=1e-6)


@pytest.mark.parametrize(
    ("ghz", "k", "alpha"),
    [(28, 0.1964, 0.9277), (73, 1.0711, 0.7150), (142, 1.5705, 0.6497), (300, 1.6286, 0.6262)],
)
def test_vertical_rain_coefficients_at_the_sounding_bands(ghz, k, alpha):
    assert rain.rain_coefficients(ghz * 1e9) == approx((k, alpha), abs=5e-5)


def test_polarization_does_not_matter_straight_up():
    assert rain.rain_db_per_km(28e9, 25, 90, 0) == approx(rain.rain_db_per_km(28e9, 25, 90, 90))


def test_a_thin_slab_is_a_level_path():
    level = air.specific_attenuation_db_per_km(142e9)
    assert air.slant_attenuation_db(142e9, 30, top_km=0.001) == approx(0.002 * level, rel=1e-3)


def test_high_paths_follow_the_cosecant_law_and_the_horizon_stays_finite():
    zenith, high, horizon = air.slant_attenuation_db(142e9, [90, 30, 0])
    assert high == approx(2 * zenith, rel=2e-3)
    # Chapman's √(π R / 2H) for a scale height near 1.7 km and a refracted Earth of 8,500 km.
    assert horizon / zenith == approx(np.sqrt(np.pi * 8500 / (2 * 1.7)), rel=0.1)


def test_a_ducted_ray_is_refused():
    with pytest.raises(InputError, match="back to the ground"):
        air.slant_attenuation_db(142e9, 0, air.Air(temperature_c=50, vapour_g_per_m3=80))


def test_saturation_matches_the_steam_tables():
    assert air.Air(temperature_c=20).saturated_g_per_m3 == approx(17.3, abs=0.05)


def test_slant_range_overhead_and_at_the_horizon():
    assert slant_range_km(400, [90, 0]) == approx([400, np.sqrt(6771**2 - 6371**2)])


@pytest.mark.parametrize("hz", [0, 1.1e12, np.nan])
def test_frequencies_outside_the_models_are_refused(hz):
    with pytest.raises(InputError):
        air.specific_attenuation_db_per_km(hz)
    with pytest.raises(InputError):
        rain.rain_db_per_km(hz, 25)
