import numpy as np
import pytest
from pytest import approx

from sounder_ctl.analysis.material_fits import fit_fresnel, fit_scattering
from sounder_ctl.analysis.spatial_correlation import (
    correlation_distance_m,
    fit_damped_cosine,
    spatial_correlation,
)
from sounder_ctl.base.tables import write_csv

# NYU WIRELESS TR 2022-001, Table 5.1 and Figures 4.3 and 4.4.
ROOFTOP = [(80, 5.0), (70, 6.4), (60, 3.0), (50, 8.5), (40, 4.6), (30, 10.3), (20, 10.8)]
CORRELATIONS = [(6.2, 2.8, 3.8), (25.5, 8.9, 11.8), (55.6, 9.4, 12.0)]
# Fresnel's law for its drywall, of permittivity 6.4.
DRYWALL = [(0, 7.26), (10, 7.16), (30, 6.33), (60, 3.71), (80, 1.30)]


@pytest.fixture
def fit(sounder, tmp_path):
    def run(kind, headers, rows, *options):
        write_csv(tmp_path / "table.csv", headers, rows)
        figure = tmp_path / "figure.svg"
        result = sounder(
            "fit", tmp_path / "table.csv", "--kind", kind, "--json", "--out", figure, *options
        )
        assert result.code or "<svg" in figure.read_text()
        return result

    return run


def test_published_foliage_loss_is_recomputed(fit):
    rows = [("foliage", *row) for row in ROOFTOP] + [("Clear", 15, 0.1), ("clear", 30, 0.4)]
    found = fit(
        "foliage", ["link", "Elevation (deg)", "excess_loss_db"], rows, "--canopy", "5 m"
    ).json
    keys = ("loss_db", "loss_std_db", "depth_m", "depth_std_m", "db_per_m")
    assert [round(found[key], 1) for key in keys] == [6.9, 3.0, 7.9, 3.4, 0.9]
    assert found["intervals"]["loss_db"] == approx([4.17, 9.71], abs=0.4)  # Student's t


@pytest.mark.parametrize(("d1_m", "d2_m", "published_m"), CORRELATIONS)
def test_published_correlation_distances_are_recomputed(d1_m, d2_m, published_m):
    # D1 and D2 are printed to 0.1 m, so the distance is known only between these.
    low, high = (correlation_distance_m(d1_m + e, d2_m + e) for e in (-0.05, 0.05))
    assert low <= published_m <= high and high - low < 0.15
    s = np.arange(0, 51, 3.0)
    curve = np.exp(-s / d1_m) * (np.cos(s / d2_m) + d2_m / d1_m * np.sin(s / d2_m))
    assert fit_damped_cosine(s, curve) == approx((d1_m, d2_m), rel=1e-4)


def test_a_markov_route_decorrelates_at_its_own_distance(fit):
    rng, shadow = np.random.default_rng(1), [0.0]
    for _ in range(2999):
        shadow.append(np.exp(-3 / 9) * shadow[-1] + rng.normal())
    rows = zip(np.arange(3000) * 3.0, shadow, strict=True)
    found = fit("route", ["Position (m)", "Shadow fading (dB)"], rows).json["shadow_fading"]
    assert found["distance_m"] == approx(9, rel=0.15)
    assert found["fitted_distance_m"] == approx(9, rel=0.15)
    assert found["coefficient"][1] == approx(np.corrcoef(shadow[1:], shadow[:-1])[0, 1], abs=1e-3)


def test_separation_is_measured_in_the_plane_whatever_the_order():
    along = np.random.default_rng(2).permutation(60) * 3.0
    found = spatial_correlation(np.outer(along, [0.6, 0.8]), np.cos(along / 5))
    assert found.distance_m == approx(5 * np.arccos(1 / np.e), rel=0.05)


def test_drywall_gives_its_published_permittivity_and_a_line(fit):
    found = fit("reflection", ["Incident angle (°)", "Reflection loss (dB)"], DRYWALL).json
    assert found["fresnel"]["permittivity"] == approx(6.4, abs=0.02)
    line = found["linear"]
    assert [line["db_per_deg"], line["normal_loss_db"]] == approx(
        np.polyfit(*zip(*DRYWALL, strict=True), 1)
    )


def test_horizontal_polarization_is_fitted_across_the_brewster_angle(fit):
    angles = np.radians([10, 30, 50, 75, 85])
    refracted = np.arcsin(np.sin(angles) / 2)
    loss_db = -20 * np.log10(np.abs(np.tan(angles - refracted) / np.tan(angles + refracted)))
    rows = zip(np.degrees(angles), loss_db, ["H-H"] * 5, strict=True)
    found = fit("reflection", ["incidence_deg", "loss_db", "polarization"], rows).json
    assert found["fresnel"]["permittivity"] == approx(4, abs=1e-3)


def test_the_interval_of_a_permittivity_covers_it():
    rng, (angles, losses) = np.random.default_rng(3), np.array(DRYWALL).T
    fits = [fit_fresnel(angles, losses + rng.normal(0, 0.3, 5)) for _ in range(150)]
    covered = [low <= 6.4 <= high for low, high in (f.intervals["permittivity"] for f in fits)]
    assert np.mean(covered) == approx(0.95, abs=0.045)


def arc_loss_db(incidence_deg, observation_deg, s=0.3, share=0.8, forward=10, back=3):
    """Sum the bistatic radar equation over a wall lit by two 8° horns, each 1.5 m away."""

    def toward(polar, azimuth=0.0):
        parts = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
        return np.stack(np.broadcast_arrays(*parts), -1)

    tx, rx = toward(-np.radians(incidence_deg)), toward(np.radians(90 - observation_deg))

    def lobes(to):
        mirror = (1 + to @ (tx * [-1, 1, 1])) / 2
        return share * mirror**forward + (1 - share) * ((1 + to @ tx) / 2) ** back

    polar, azimuth = (np.arange(45)[:, None] + 0.5) * np.pi / 90, np.arange(90) * np.pi / 45
    whole = np.sum(lobes(toward(polar, azimuth)) * np.sin(polar)) * np.pi**2 / 4050
    x, y = np.meshgrid(np.arange(-2, 2, 0.03), np.arange(-0.45, 0.45, 0.03))
    off_rad2 = sum((x * end[2]) ** 2 + y**2 for end in (tx, rx)) / 1.5**2
    area_m2 = np.sum(10 ** (-1.204 * off_rad2 / np.radians(8) ** 2)) * 0.03**2
    return -10 * np.log10(s**2 * area_m2 * tx[2] * lobes(rx) / whole * 3**2 / 1.5**4)


def test_scattering_lobes_are_recovered_beside_a_mirror_reflection(fit):
    rows = []
    for incidence, mirror_db in DRYWALL[1:]:
        for observation in range(10, 171, 10):
            off = (observation + incidence - 90) / 8
            losses_db = np.array([arc_loss_db(incidence, observation), mirror_db + 6.02 * off**2])
            rows.append((incidence, observation, -10 * np.log10(np.sum(10 ** (-losses_db / 10)))))
    found = fit("scattering", ["incidence_deg", "observation_deg", "excess_loss_db"], rows).json
    keys = ("scattering", "forward_share", "exponent", "back_exponent")
    assert [found["diffuse"][key] for key in keys] == approx([0.3, 0.8, 10, 3], rel=0.05)
    assert found["with_specular"]["scattering"] > 0.4


def test_a_single_lobe_is_found_with_its_interval():
    angles = np.arange(10.0, 171, 5)
    noise_db = np.random.default_rng(4).normal(0, 0.3, len(angles))
    found = fit_scattering(
        30, angles, [arc_loss_db(30, a, share=1, forward=4) for a in angles] + noise_db
    )
    assert found.forward_share > 0.95
    assert found.intervals["exponent"][0] < 4 < found.intervals["exponent"][1]


@pytest.mark.parametrize(
    ("kind", "headers", "rows", "cause"),
    [
        ("reflection", "incidence_deg loss_db", [(10, -7), (30, -6)], "sign"),
        ("reflection", "incidence_deg loss_db", [(100, 7)], "from the normal"),
        ("reflection", "incidence_deg loss_db pol", [(10, 7, "V-V"), (9, 7, "H-H")], "all V-V"),
        ("route", "position_m shadow_fading_db", [(n, n % 2) for n in range(5)], "seven"),
        ("route", "position_m shadow_fading_db", [(n, 1) for n in range(9)], "do not vary"),
        ("route", "position_m shadow_fading_db", [(n, n) for n in range(4001)], "4,000"),
        ("route", "x_m shadow_fading_db", [(1, 1)], "position_m"),
        ("foliage", "depth_m loss_db", [(1, 1)], "two links"),
        ("foliage", "depth_m loss_db", [(1, 1)] * 10_001, "10,000"),
        ("scattering", "incidence_deg observation_deg loss_db", [(30, 60, 6)] * 6, "off specular"),
    ],
)
def test_readings_that_cannot_be_fitted_name_the_file_and_cause(fit, kind, headers, rows, cause):
    result = fit(kind, headers.split(), rows)
    assert result.code == 2 and "table.csv" in result.err and cause in result.err
