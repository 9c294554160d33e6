"""The ray tracer against closed forms."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.special import fresnel

from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.scenes import floor_plan_of, load_scene
from sounder_ctl.propagation.tracing.plan import FloorPlan
from sounder_ctl.propagation.tracing.tracer import Tracer

FREQUENCY_HZ = 142e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
MATERIALS = {
    "mirror": {"permittivity": 1, "conductivity_s_per_m": 1e9, "thickness_m": 0.01},
    "ground": {"permittivity": 5},
    # A whole number of half waves thick, so that it reflects nothing head on.
    "clear": {"permittivity": 4, "thickness_m": WAVELENGTH_M},
}


def trace(tx_m, rx_m, **table):
    plain = {"air_db_per_km": 0, "diffraction": False, "max_loss_db": 300, "material": MATERIALS}
    plan = FloorPlan.parse({"tx_position_m": tx_m, "rx_position_m": rx_m, **plain, **table}, "plan")
    return Tracer(plan, FREQUENCY_HZ).trace(rx_m)


def wall(*points_m, material="mirror", **more):
    return {"points_m": points_m, "material": material, **more}


def friis(length_m):
    turns = np.asarray(length_m) / WAVELENGTH_M
    return np.exp(-2j * np.pi * turns) / (4 * np.pi * turns)


def amplitudes(paths):
    return np.sqrt(paths.gain) * np.exp(1j * np.radians(paths.phase_deg))


def db(amplitude):
    return -20 * np.log10(abs(amplitude))


def test_free_space_is_friis_with_air_and_the_compass_angles():
    (ray,) = trace((0, 0, 4), (300, 400, 104), air_db_per_km=None).paths.rays()
    length_m = np.hypot(500, 100)
    assert ray.loss_db == approx(db(friis(length_m)) + 0.96 * length_m / 1000, abs=0.01)
    assert ray.delay_ns == approx(length_m / 0.299792458)
    angles_deg = (ray.aod_az_deg, ray.aod_el_deg, ray.aoa_az_deg, ray.aoa_el_deg)
    assert angles_deg == approx((36.87, 11.31, 216.87, -11.31), abs=0.01)


@pytest.mark.parametrize("polarization", ["V", "H"])
@pytest.mark.parametrize("apart_m", [3, 12.3, 80, 2000])
def test_the_two_ray_model(polarization, apart_m):
    paths = trace((0, 0, 4), (0, apart_m, 1.5), floor="ground", polarization=polarization).paths
    direct_m, bounced_m = np.hypot(apart_m, 2.5), np.hypot(apart_m, 5.5)
    sine = 5.5 / bounced_m
    z = np.sqrt(5 - (1 - sine**2)) / (5 if polarization == "V" else 1)
    expected = [friis(direct_m), friis(bounced_m) * (sine - z) / (sine + z)]
    assert amplitudes(paths) / expected == approx([1, 1], abs=0.002)


@pytest.mark.parametrize(
    ("tx_m", "rx_m"),
    [((1.3, 2.1, 2.2), (6.4, 3.7, 1.1)), ((2, 2, 1.5), (4, 4, 1.5)), ((2, 2, 1), (2, 2, 2))],
    ids=["anywhere", "on a diagonal", "one above the other"],
)
def test_a_mirrored_box_has_every_image_to_the_third_order(tx_m, rx_m):
    size_m = np.array([8, 6, 3])
    # Joints in the middle of two sides must not be counted twice or missed.
    box = wall((0, 0), (3, 0), (8, 0), (8, 6), (0, 6), (0, 3), closed=True)
    traced = trace(tx_m, rx_m, wall=[box], floor="mirror", ceiling="mirror", ceiling_m=3)
    cells = np.array([c for c in itertools.product(range(-3, 4), repeat=3) if sum(map(abs, c)) < 4])
    images_m = cells * size_m + np.where(cells % 2, size_m - rx_m, rx_m)
    lengths_m = np.sort(np.linalg.norm(images_m - tx_m, axis=1))
    paths = traced.paths.take(np.argsort(traced.paths.delay_ns))
    assert len(paths) == len(lengths_m) == 63
    assert paths.delay_ns == approx(lengths_m / 0.299792458, abs=1e-4)
    assert paths.loss_db == approx(db(friis(lengths_m)), abs=0.02)
    drawn_m = np.linalg.norm(np.diff(traced.vertices_m, axis=1), axis=2).sum(axis=1)
    assert np.sort(drawn_m) == approx(lengths_m, abs=1e-4)


def test_a_wall_reflects_by_fresnel_less_roughness_and_scattering():
    stone = {"permittivity": 6.4, "conductivity_s_per_m": 0.2, "thickness_m": 1}
    rough = {"stone": {**stone, "roughness_m": 2e-4, "scattering": 0.6}}
    ends = ((0, 1, 1), (2 * np.tan(np.radians(60)), 1, 1))
    table = {"wall": [wall((-9, 0), (9, 0), material="stone")], "scattering": False}
    smooth_db = trace(*ends, material={"stone": stone}, **table).paths.loss_db[1]
    assert smooth_db - db(friis(4)) == approx(3.71, abs=0.01)
    g = 8 * (np.pi * 2e-4 * 0.5 / WAVELENGTH_M) ** 2
    rough_db = trace(*ends, material=rough, **table).paths.loss_db[1]
    assert rough_db - smooth_db == approx(db(0.8 * np.exp(-g) * np.i0(g)))


def test_a_ray_passes_three_walls_and_no_more_nor_twice_through_a_joint():
    walls = [wall((x, -1), (x, 0), (x, 1), material="clear") for x in (1, 2, 3, 4)]
    traced = trace((0, 0, 1), (3.5, 0, 1), wall=walls, max_reflections=0)
    assert traced.interactions() == ["TTT"]
    assert traced.paths.loss_db == approx([db(friis(3.5))], abs=1e-4)
    assert len(trace((0, 0, 1), (4.5, 0, 1), wall=walls).paths) == 0


def test_the_offices_drywall_loses_what_was_measured():
    drywall = floor_plan_of(load_scene("office")).material
    walls = [wall((1, -1), (1, 1), material="drywall")]
    traced = trace((0, 0, 1), (3, 0, 1), wall=walls, material=drywall, scattering=False)
    assert traced.paths.loss_db - db(friis(3)) == approx([8.46], abs=0.02)


def test_a_low_wall_blocks_only_the_rays_below_its_top():
    room = {"floor": "mirror", "ceiling": "mirror", "ceiling_m": 3, "max_reflections": 1}
    traced = trace((0, 0, 1), (4, 0, 1), wall=[wall((2, -1), (2, 1), top_m=1.5)], **room)
    assert traced.paths.delay_ns == approx([np.hypot(4, 4) / 0.299792458])
    assert not traced.line_of_sight()[0]


def test_a_canopy_takes_its_loss_for_each_metre_inside():
    tree = {"centre_m": (10, 3), "radius_m": 5, "bottom_m": 5, "top_m": 10}

    def excess_db(tx_m, rx_m):
        clear_db = db(friis(np.linalg.norm(np.subtract(rx_m, tx_m))))
        return trace(tx_m, rx_m, tree=[tree]).paths.loss_db[0] - clear_db

    assert excess_db((0, 0, 7), (30, 0, 7)) == approx(0.9 * 8, abs=1e-4)
    assert excess_db((0, 0, 2), (30, 0, 2)) == approx(0, abs=1e-4)
    assert excess_db((7, 3, 1), (13, 3, 13)) == approx(0.9 * 5 / np.sin(np.arctan(2)), abs=1e-4)


@pytest.mark.parametrize("edge", ["side", "top", "corner"])
@pytest.mark.parametrize("nu", [-2.0, -1.2, -0.1, 0.1, 1.0, 2.4, 6.0])
def test_an_edge_diffracts_as_the_fresnel_integral(edge, nu):
    # The integral is for small angles, so the link is long.
    over_m = nu * np.sqrt(WAVELENGTH_M / 2 * 400 * 600 / 1000)
    screen = {
        "side": wall((400, over_m), (400, -1e5)),
        "top": wall((400, 1e5), (400, -1e5), top_m=50 + over_m),
        "corner": wall((-1e4, -1e5), (400, over_m), (1e4, -1e5)),
    }[edge]
    traced = trace((0, 0, 50), (1000, 0, 50), wall=[screen], diffraction=True, max_reflections=0)
    sine, cosine = fresnel(nu)
    expected = (1 + 1j) / 2 * ((0.5 - cosine) - 1j * (0.5 - sine))
    assert amplitudes(traced.paths).sum() / friis(1000) == approx(expected, rel=0.005)


def test_joints_and_inside_corners_do_not_diffract():
    walls = [
        wall((0, 0), (4, 0), (8, 0), (8, 6), (0, 6)),
        wall((0, 0), (0, 6), top_m=1),
        wall((0, 6), (0, 0), bottom_m=1),
    ]
    room = {"ceiling": "mirror", "ceiling_m": 3, "max_reflections": 0, "diffraction": True}
    assert trace((1, 2, 1.4), (6, 3, 1.2), wall=walls, **room).interactions() == [""]


def test_a_small_patch_scatters_by_the_directive_model():
    dull = {"dull": {**MATERIALS["mirror"], "scattering": 0.5, "lobe_exponent": 1}}
    patch = wall((-0.1, 0), (0.1, 0), material="dull", bottom_m=0.9, top_m=1.1)
    traced = trace((0, 5, 1), (0, 7, 1), wall=[patch], material=dull, max_reflections=0)
    # Head on, (1 + cos Ψ)/2 integrates to 3π/2.
    gain = 0.5**2 * 0.04 / (4 * np.pi * 5**2) / (1.5 * np.pi) * WAVELENGTH_M**2 / (4 * np.pi * 7**2)
    assert traced.interactions() == ["", "S"]
    assert traced.paths.loss_db[1] == approx(-10 * np.log10(gain), abs=0.02)


@pytest.mark.parametrize("polarization", ["V", "H"])
@pytest.mark.parametrize(
    ("name", "far_m"),
    [("office", (21, 4.5, 1.5)), ("office", (13.2, 17, 1)), ("street-square", (24, 20, 1.5))],
)
def test_every_kind_of_path_is_reciprocal(name, far_m, polarization):
    plan = floor_plan_of(load_scene(name))
    plan = plan.model_copy(update={"polarization": polarization, "max_loss_db": 190})
    there = Tracer(plan, FREQUENCY_HZ).trace(far_m)
    turned = plan.model_copy(update={"tx_position_m": far_m})
    back = Tracer(turned, FREQUENCY_HZ).trace(plan.tx_position_m)
    assert set("".join(there.interactions())) == set("RTDS")
    assert [way[::-1] for way in back.interactions()] == there.interactions()
    assert amplitudes(back.paths) / amplitudes(there.paths) == approx(1, abs=1e-4)
    assert back.paths.delay_ns == approx(there.paths.delay_ns)
    assert back.paths.aod_el_deg == approx(there.paths.aoa_el_deg, abs=1e-4)
    assert np.exp(1j * np.radians(back.paths.aod_az_deg - there.paths.aoa_az_deg)) == approx(1)


def test_many_receivers_get_what_each_gets_alone():
    tracer = Tracer(floor_plan_of(load_scene("office")), FREQUENCY_HZ)
    places_m = np.random.default_rng(1).uniform((0, 0, 0.5), (36, 20, 2.9), (150, 3))
    blocks = list(tracer.trace_many(places_m))
    together_db = np.concatenate([block.paths.path_loss_db() for block in blocks])
    assert len(blocks) > 1
    alone_db = [tracer.trace(place).paths.path_loss_db()[0] for place in places_m[::15]]
    assert together_db[::15] == approx(alone_db)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"wall": [wall((0, 5), (9, 5)), wall((12, 5), (7, 5))]}, r"overlap at \(8, 5\)"),
        ({"wall": [wall((0, -1), (0, 1))]}, "transmitter is inside wall 1"),
        ({"wall": [wall((0, 5), (9, 5), material="concret")]}, "Did you mean 'concrete'"),
        ({"wall": [wall((0, 5), (9, 5), material="glass")]}, "needs a thickness_m"),
        ({"wall": [wall((0, 5), (0, 5))]}, "no length"),
        ({"wall": [wall(*((n, 5 + n % 2) for n in range(300)))] * 2}, "limit of 500"),
        ({"ceiling": "mirror", "ceiling_m": 0.8}, "not between the floor and the ceiling"),
        ({"ceiling_m": 3}, "give both"),
        ({"max_reflections": 4}, "less than or equal to 3"),
        (
            {
                "wall": [wall((0, 5), (9, 5), material="dull")],
                "material": {"dull": {**MATERIALS["mirror"], "scattering": 0.5}},
            },
            "200,000 patches",
        ),
    ],
)
def test_a_plan_that_cannot_be_right_is_refused(table, complaint):
    with pytest.raises(InputError, match=complaint):
        trace((0, 0, 1), (4, 0, 1), **table)
