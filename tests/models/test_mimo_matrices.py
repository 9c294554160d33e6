import numpy as np
from pytest import approx

from sounder_ctl.propagation.mimo import PlanarArray, mimo_matrices
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.schema.scene import Ray


def matrices(channels, tx, rx):
    return mimo_matrices(PathSet.from_rays(channels), PlanarArray(**tx), PlanarArray(**rx))


def test_one_path_has_the_gain_of_both_arrays_and_their_elements():
    ray = Ray(delay_ns=1, loss_db=100, aod_az_deg=77, aoa_az_deg=300)
    patch = {"element_gain_dbi": 10.4, "element_beamwidth_deg": 56}
    (h,) = matrices(
        [[ray]], {"columns": 16, "rows": 8, **patch}, {"columns": 4, "rows": 2, **patch}
    )
    singular = np.linalg.svd(h, compute_uv=False)
    assert 20 * np.log10(singular[0]) == approx(-100 + 20.8 + 10 * np.log10(128 * 8))
    assert singular[1] < 1e-12 * singular[0]


def test_a_wave_from_the_right_and_above_reaches_those_elements_first():
    ray = Ray(delay_ns=1, loss_db=0, aoa_az_deg=40, aoa_el_deg=30)
    (h,) = matrices([[ray]], {}, {"columns": 2, "rows": 2, "facing_az_deg": 10})
    across_deg = 180 * np.sin(np.radians(30)) * np.cos(np.radians(30))
    assert np.angle(h[:, 0], deg=True) == approx([0, 90, across_deg, across_deg + 90])


def test_an_element_is_3_db_down_at_half_its_beamwidth():
    ray = Ray(delay_ns=1, loss_db=0, aod_az_deg=332)
    (h,) = matrices([[ray]], {"element_beamwidth_deg": 56, "facing_az_deg": 0}, {})
    assert 20 * np.log10(abs(h[0, 0])) == approx(-3)


def test_paths_add_with_their_phases_in_their_own_channels():
    def ray(phase_deg):
        return Ray(delay_ns=1, loss_db=20, phase_deg=phase_deg)

    h = matrices([[ray(0), ray(180)], [], [ray(90)] * 3], {}, {})
    assert h.ravel() == approx([0, 0, 0.3j])
