import numpy as np
import pytest
from pytest import approx
from scipy.special import i0

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation import materials

WAVELENGTH_M = 299_792_458 / 142e9


def test_drywall_reflects_as_worked_out_for_its_published_permittivity():
    te = materials.fresnel_reflection(6.4, np.cos(np.radians([0, 10, 30, 60, 80]))).te
    assert -20 * np.log10(abs(te)) == approx([7.26, 7.16, 6.33, 3.71, 1.30], abs=0.006)


def test_nothing_is_reflected_at_brewsters_angle():
    assert abs(materials.fresnel_reflection(4.0, np.cos(np.arctan(2))).tm) < 1e-12


def test_a_lossless_slab_conserves_power():
    reflected, transmitted = materials.slab(5.0, np.linspace(0, 1, 50), 0.0123, 142e9)
    for r, t in zip(reflected, transmitted, strict=True):
        assert abs(r) ** 2 + abs(t) ** 2 == approx(1, abs=1e-6)


def test_a_half_wave_slab_is_clear_and_a_quarter_wave_one_is_a_transformer():
    inside_m = WAVELENGTH_M / 2
    assert abs(materials.slab(4.0, 1.0, inside_m / 2, 142e9)[1].te) == approx(1)
    assert materials.slab(4.0, 1.0, inside_m / 4, 142e9)[0].te == approx((1 - 4) / (1 + 4))


def test_a_lossy_slab_absorbs_by_the_low_loss_formula():
    permittivity = materials.complex_permittivity(4.0, 0.5, 142e9)
    thin, thick = (abs(materials.slab(permittivity, 1, m, 142e9)[1].te) for m in (0.1, 0.2))
    assert 20 * np.log10(thin / thick) == approx(1636 * 0.5 / np.sqrt(4) * 0.1, rel=1e-3)


def test_roughness_follows_its_formula_and_survives_a_very_rough_surface():
    g = 8 * (np.pi * 3e-4 * 0.8 / WAVELENGTH_M) ** 2
    assert materials.roughness_factor(3e-4, 0.8, 142e9) == approx(np.exp(-g) * i0(g))
    assert 0 < materials.roughness_factor(1.0, 1.0, 142e9) < 1e-3


@pytest.mark.parametrize("incidence_deg", [0, 40, 85])
@pytest.mark.parametrize(("exponent", "share"), [(1, 1), (4, 0.7), (60, 0.9)])
def test_a_scattering_lobe_integrates_to_one(incidence_deg, exponent, share):
    polar, turn = np.meshgrid((np.arange(200) + 0.5) * np.pi / 400, np.arange(200) * np.pi / 100)
    sine, cosine = np.sin(np.radians(incidence_deg)), np.cos(np.radians(incidence_deg))
    along, up = np.sin(polar) * np.cos(turn) * sine, np.cos(polar) * cosine
    lobe = materials.scattering_lobe(
        cosine, up + along, up - along, exponent=exponent, back_exponent=2, forward_share=share
    )
    assert (lobe * np.sin(polar)).sum() * np.pi / 400 * np.pi / 100 == approx(1, abs=0.003)


def test_a_patch_scatters_as_the_radar_equation_says():
    # It catches its projected area, and spreads a quarter of that evenly over a half-space.
    cross_section_m2 = 4 * np.pi * 0.25 * (2 * 0.5) / (2 * np.pi)
    expected = WAVELENGTH_M**2 * cross_section_m2 / ((4 * np.pi) ** 3 * 5**2 * 7**2)
    gain = materials.scattered_gain(0.5, 2, 0.5, 1 / (2 * np.pi), 5, 7, 142e9)
    assert gain / expected == approx(1)


def test_a_material_is_refused_outside_its_bands():
    assert materials.building_permittivity("concrete", 28e9).real == 5.24
    with pytest.raises(InputError, match="1-40 and 110-330 GHz, not 73"):
        materials.building_permittivity("brick", 73e9)
