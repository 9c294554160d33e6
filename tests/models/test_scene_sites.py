import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.generators.time_clusters import IndoorClusters
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.propagation.scenes import for_site, load_scene, rays_of
from sounder_ctl.schema.scene import Ray, Scene

MOVABLE = ["indoor", "umi-mimo", "office", "street-square"]


def site_rays(scene, name="a", distance_m=None, line_of_sight=None, **positions):
    moved = for_site(
        load_scene(scene),
        name=name,
        distance_m=distance_m,
        line_of_sight=line_of_sight,
        **positions,
    )
    return rays_of(moved, 142e9)


@pytest.mark.parametrize("scene", MOVABLE)
def test_a_site_in_sight_starts_with_its_direct_path(scene):
    first = min(site_rays(scene, "a", 12.0, True), key=lambda ray: ray.delay_ns)
    assert first.delay_ns == approx(12 / 0.299792458)
    assert (first.aoa_az_deg - first.aod_az_deg) % 360 == approx(180)


@pytest.mark.parametrize("scene", MOVABLE)
def test_a_name_fixes_the_channel_and_nothing_given_changes_nothing(scene):
    assert site_rays(scene, "a", 20.0) == site_rays(scene, "a", 20.0)
    assert site_rays(scene, "a", 20.0) != site_rays(scene, "b", 20.0)
    assert site_rays(scene, None) == rays_of(load_scene(scene), 142e9)


@pytest.mark.parametrize("scene", MOVABLE)
def test_positions_set_the_distance_and_bearing(scene):
    rays = site_rays(scene, tx_position_m=(5, 7, 2), rx_position_m=(8, 11, 2))
    first = min(rays, key=lambda ray: ray.delay_ns)
    assert (first.delay_ns, first.aod_az_deg) == approx((16.678, 36.87), abs=0.001)


def test_a_blocked_site_on_a_plan_is_weaker_than_free_space_and_not_in_the_lift_shaft():
    for name in "abcdef":
        rays = site_rays("office", name, 20.0, False)
        assert 75.49 + 26.02 + 1 < min(ray.loss_db for ray in rays) < 140


def test_a_site_that_does_not_fit_on_the_plan_is_refused():
    with pytest.raises(InputError, match="no place on the plan is 90 m"):
        site_rays("office", "a", 90.0)


def test_neighbouring_sites_share_their_shadowing():
    def loss_db(name, north_m):
        rays = site_rays("umi-mimo", name, 50.0, False, rx_position_m=(30, north_m))
        return PathSet.from_rays([rays]).path_loss_db()[0]

    losses_db = np.array([[loss_db("a", y), loss_db("b", y + 0.1)] for y in range(0, 600, 50)])
    assert abs(np.diff(losses_db)).max() < 1 < losses_db[:, 0].std()


def test_listed_paths_stay_where_they_are():
    scene = Scene(path=(Ray(delay_ns=5, loss_db=90),))
    assert for_site(scene, name="a", distance_m=3, line_of_sight=False) is scene


NUMBERS = st.sampled_from([0, 1, -1, 2, 0.5, 1e-3, 1e-12, 7.5, 40, 1e5, 1e300, "2 m", True])
VALUES = st.one_of(NUMBERS, st.text(max_size=3), st.lists(NUMBERS, max_size=4))


@pytest.mark.filterwarnings("error")
@given(st.dictionaries(st.sampled_from(list(IndoorClusters.model_fields)), NUMBERS, max_size=2))
def test_any_model_parameters_give_rays_or_a_refusal(changes):
    with contextlib.suppress(InputError):
        assert rays_of(Scene(model={"name": "indoor", "los": changes}), 142e9)


GRID = st.tuples(st.integers(0, 4), st.integers(0, 4))
WALLS = st.fixed_dictionaries(
    {"points_m": st.lists(GRID, min_size=2, max_size=3), "material": st.just("m")},
    optional={"top_m": st.sampled_from([1, 2]), "bottom_m": st.sampled_from([0, 1])},
)


@pytest.mark.filterwarnings("error")
@given(st.lists(WALLS, max_size=4), GRID, GRID, st.dictionaries(st.just("tile_m"), VALUES))
def test_any_plan_on_a_grid_gives_passive_rays_or_a_refusal(walls, tx, rx, more):
    material = {"m": {"permittivity": 3, "thickness_m": 0.01, "scattering": 0.3}}
    ends = {"tx_position_m": (*tx, 1), "rx_position_m": (rx[0] + 0.5, rx[1], 1)}
    room = {"floor": "m", "ceiling": "m", "ceiling_m": 2, "wall": walls, "material": material}
    with contextlib.suppress(InputError):
        for ray in rays_of(Scene(floor_plan=room | ends | more), 142e9):
            length_m = ray.delay_ns * 0.299792458
            assert length_m > np.hypot(rx[0] + 0.5 - tx[0], rx[1] - tx[1]) - 1e-5
            assert ray.loss_db > 75.48 + 20 * np.log10(length_m)
