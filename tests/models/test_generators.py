"""Each generator against its stated laws. Expected laws come from SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sounder_ctl.analysis.delay_statistics import time_clusters
from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.generators.model import Model
from sounder_ctl.propagation.generators.route import normal_field

COUNT = 6000
# Over a hundred tests of fit run on fixed seeds.
LEVEL = 1e-4
OUTDOOR = {
    "path_loss_exponent": 3.2, "shadowing_db": 7, "max_clusters": 6, "max_subpaths": 8,
    "bandwidth_hz": "400 MHz", "max_delay_exponent": 0.2, "cluster_gap_ns": 83,
    "cluster_decay_ns": 51, "cluster_shadowing_db": 3, "subpath_decay_ns": 15.5,
    "subpath_shadowing_db": 6, "aod_max_lobes": 5, "aoa_max_lobes": 5, "aod_mean_lobes": 1.5,
    "aoa_mean_lobes": 2.1, "aod_el_mean_deg": -5, "aod_el_std_deg": 4, "aoa_el_mean_deg": 4,
    "aoa_el_std_deg": 4, "aod_az_offset_deg": 0, "aod_el_offset_deg": 3, "aoa_az_offset_deg": 0,
    "aoa_el_offset_deg": 6,
}  # fmt: skip


def follows(values, law):
    return stats.kstest(values, law.cdf).pvalue > LEVEL


def counts_follow(values, cdf):
    """A chi-squared test of whole numbers from 1, with the thin tail pooled."""
    top = max(2, int(np.quantile(values, 0.99)))
    shares = np.diff([0, *cdf(np.arange(1, top)), 1])
    found = np.bincount(np.minimum(values, top), minlength=top + 1)[1:]
    return stats.chisquare(found, shares * len(values)).pvalue > LEVEL


class Clusters:
    """Drawn paths, parted again. The void must be longer than any gap within a cluster."""

    def __init__(self, paths, void_ns):
        self.gap_ns = np.diff(paths.delay_ns, prepend=0)
        opens = (np.diff(paths.channel, prepend=-1) > 0) | (self.gap_ns > void_ns - 1e-6)
        self.first, self.of_path = np.flatnonzero(opens), np.cumsum(opens) - 1
        self.members = np.bincount(self.of_path)
        self.per_channel = np.bincount(paths.channel[self.first])
        self.loss_db = -10 * np.log10(np.bincount(self.of_path, paths.gain))
        # The second cluster of each channel that has just two, and likewise for subpaths.
        self.second = (np.cumsum(self.per_channel) - 1)[self.per_channel == 2]
        self.second_subpath = self.first[self.members == 2] + 1


def indoor(parameter_set, condition, **changes):
    model = Model(
        name="indoor",
        parameter_set=parameter_set,
        line_of_sight=condition == "los",
        **{condition: changes},
    )
    return model.draw(142e9, COUNT, seed=3)


# Set, view, λ, β, μ_s, μ_ρ, Γ, σ_Z, γ, σ_U and the law of the gaps, as published.
PUBLISHED = [
    ("28-all", "los", 3.6, 0.7, 3.7, 3.4, 20.7, 15.4, 2.0, 5.2, stats.lognorm(1.6, 0, np.e**2.1)),
    ("28-all", "nlos", 5.1, 0.7, 5.3, 22.7, 23.6, 9.6, 9.2, 6.0, stats.expon(0, 10.9)),
    ("28-common", "los", 3.6, 0.7, 3.4, 3.4, 20.6, 15.9, 2.0, 5, stats.lognorm(1.6, 0, np.e**1.9)),
    ("28-common", "nlos", 4.4, 0.7, 4.6, 14.2, 22.5, 11.3, 9.9, 5.7, stats.expon(0, 9.8)),
    ("140", "los", 0.9, 1.0, 1.4, 1.1, 18.2, 9.1, 2.0, 4.6, stats.expon(0, 14.6)),
    ("140", "nlos", 1.8, 1.0, 1.2, 2.7, 16.1, 12.8, 2.4, 5.8, stats.expon(0, 21.0)),
]


@pytest.mark.parametrize("published", PUBLISHED, ids=lambda row: f"{row[0]}-{row[1]}")
def test_indoor_counts_delays_and_powers_follow_their_laws(published):
    name, view, extra, beta, scale, within_ns, decay_ns, sigma_z, gamma_ns, sigma_u, gaps = (
        published
    )
    paths = indoor(name, view, void_ns=400, cluster_decay_ns=1e5)
    found = Clusters(paths, 400)
    assert counts_follow(found.per_channel, stats.poisson(extra, 1).cdf)
    assert counts_follow(found.members, lambda m: 1 - beta * np.exp(-(m - 0.5) / scale))
    second = found.second_subpath
    assert follows(found.gap_ns[second], stats.expon(0, within_ns))
    step_db = paths.loss_db[second] - paths.loss_db[second - 1]
    left_db = step_db - 10 * np.log10(np.e) * found.gap_ns[second] / gamma_ns
    assert follows(left_db, stats.norm(0, sigma_u * np.sqrt(2)))

    paths = indoor(name, view, subpath_probability=0, extra_clusters=1)
    found = Clusters(paths, 6)
    gap_ns = found.gap_ns[found.second]
    two_draws = gaps.rvs((2, COUNT), random_state=1)
    assert stats.ks_2samp(gap_ns - 6, np.ptp(two_draws, axis=0)).pvalue > LEVEL
    step_db = paths.loss_db[found.second] - paths.loss_db[found.second - 1]
    left_db = step_db - 10 * np.log10(np.e) * gap_ns / decay_ns
    assert follows(left_db, stats.norm(0, sigma_z * np.sqrt(2)))


@pytest.mark.parametrize(("view", "subpaths", "spread_ns"), [("los", 2.4, 4.3), ("nlos", 2.2, 7.4)])
def test_indoor_clusters_at_140_ghz_hold_about_as_many_subpaths_as_measured(
    view, subpaths, spread_ns
):
    assert Clusters(indoor("140", view, void_ns=400), 400).members.mean() == approx(
        subpaths, abs=0.07
    )
    assert indoor("140", view).delay_spread_ns().mean() == approx(spread_ns, abs=0.4)


def test_the_analysis_finds_the_clusters_that_were_drawn():
    paths = indoor("140", "los", subpath_delay_ns=0.2)
    expected = Clusters(paths, 3).per_channel
    for channel in range(30):
        one = paths.take(paths.channel == channel)
        assert len(time_clusters(one.delay_ns, one.gain, 6.0)) == expected[channel]


@pytest.mark.parametrize(
    ("name", "in_sight", "exponent", "sigma_db"),
    [("indoor", True, 1.74, 3.62), ("indoor", False, 2.83, 6.07),
     ("umi-mimo", True, 1.94, 2.66), ("umi-mimo", False, 2.87, 8.22)],
)  # fmt: skip
def test_total_power_follows_the_close_in_model(name, in_sight, exponent, sigma_db):
    paths = Model(name=name, line_of_sight=in_sight, distance_m=30).draw(142e9, COUNT)
    assert follows(paths.path_loss_db(), stats.norm(75.49 + 10 * exponent * np.log10(30), sigma_db))
    assert follows(paths.phase_deg, stats.uniform(0, 360))
    assert paths.delay_ns.min() == approx(100.069, abs=0.001)


def test_indoor_lobes_and_offsets_follow_their_laws():
    paths = indoor("140", "nlos", extra_clusters=30, aod_az_offset_deg=0, aoa_max_lobes=1)
    first = np.searchsorted(paths.channel, np.arange(COUNT))
    lobes = np.unique(np.c_[paths.channel, paths.aod_az_deg], axis=0)
    per_channel = np.bincount(lobes[:, 0].astype(int))
    assert counts_follow(per_channel, stats.randint(1, 3).cdf)
    pairs_deg = lobes[per_channel[lobes[:, 0].astype(int)] == 2, 1].reshape(-1, 2)
    assert follows(pairs_deg[:, 0], stats.uniform(0, 180))
    assert follows(pairs_deg[:, 1], stats.uniform(180, 180))
    assert follows(paths.aod_el_deg[first], stats.norm(-2.5, np.hypot(2.7, 3.3)))
    assert follows(paths.aoa_el_deg[first], stats.norm(4.8, np.hypot(2.8, 3.3)))
    turn_deg = (paths.aoa_az_deg[first + 1] - paths.aoa_az_deg[first] + 180) % 360 - 180
    assert follows(turn_deg, stats.norm(0, 5.6 * np.sqrt(2)))


def test_the_outdoor_variant_follows_its_laws():
    paths = Model(name="outdoor", los=OUTDOOR).draw(28e9, COUNT)
    found = Clusters(paths, 25)
    assert counts_follow(found.per_channel, stats.randint(1, 7).cdf)
    assert counts_follow(found.members, stats.randint(1, 9).cdf)
    # The second subpath comes (1/B)^(1 + X) after the first.
    exponent = np.log(found.gap_ns[found.second_subpath]) / np.log(2.5)
    assert follows(exponent - 1, stats.uniform(0, 0.2))
    lobes = np.unique(np.c_[paths.channel, paths.aoa_az_deg], axis=0)[:, 0].astype(int)
    assert counts_follow(np.bincount(lobes)[paths.path_counts() > 30], stats.poisson(2.1).cdf)


@pytest.mark.parametrize(("in_sight", "extra", "step_db"), [(True, 0.69, 10), (False, 1.82, 5.36)])
def test_umi_clusters_follow_their_laws(in_sight, extra, step_db):
    paths = Model(name="umi-mimo", line_of_sight=in_sight).draw(142e9, COUNT)
    counts = paths.path_counts()
    assert counts.max() == 6
    assert counts_follow(counts, stats.poisson(extra, 1).cdf)
    three = paths.take(counts[paths.channel] == 3)
    steps_db = np.diff(three.loss_db.reshape(-1, 3))
    for column in steps_db.T:
        assert follows(column, stats.norm(step_db, 3 * np.sqrt(2)))
    for azimuth_deg in (three.aod_az_deg.reshape(-1, 3), three.aoa_az_deg.reshape(-1, 3)):
        assert (np.sort(azimuth_deg // 120) == [0, 1, 2]).all()
        assert follows(azimuth_deg[:, 0], stats.uniform(0, 360))
    assert abs(np.corrcoef(three.aod_az_deg, three.aoa_az_deg)[0, 1]) < 0.1


def damped_wave(apart_m, d1_m, d2_m):
    return np.exp(-apart_m / d1_m) * (np.cos(apart_m / d2_m) + d2_m / d1_m * np.sin(apart_m / d2_m))


@pytest.mark.parametrize(
    ("lengths_m", "published_m"), [((6.2, 2.8), 3.8), ((25.5, 8.9), 11.8), ((55.6, 9.4), 12.0)]
)
def test_a_field_has_the_published_correlation(lengths_m, published_m):
    apart_m = np.array([0, 0.5, 1, 2.3]) * published_m
    places_m = np.c_[np.zeros(4), apart_m]
    random = np.random.default_rng(1)
    starts_m = random.uniform(-1e4, 1e4, (25, 40, 1, 2))
    values = np.concatenate(
        [normal_field(lengths_m, (s + places_m).reshape(-1, 2), random) for s in starts_m]
    ).reshape(-1, 4)
    assert follows(values[:, 0], stats.norm)
    assert np.corrcoef(values.T)[0] == approx(damped_wave(apart_m, *lengths_m), abs=0.09)
    assert np.corrcoef(values.T)[0, 2] == approx(1 / np.e, abs=0.09)


def test_a_route_is_correlated_and_keeps_the_models_laws():
    east_m = (np.arange(400)[:, None] * 200.0 + [0, 1, 12]).ravel()
    route_m = np.c_[east_m, np.full(len(east_m), 50), np.zeros(len(east_m))]
    model = Model(name="indoor", line_of_sight=False, nlos={"path_loss_exponent": 0})
    route, apart = model.draw_route(142e9, route_m), model.draw(142e9, COUNT)
    at_12_m = {"path_loss_db": -0.12, "delay_spread_ns": 0.35, "arrival_spread_deg": 0.37}
    for name, expected in at_12_m.items():
        values = getattr(route, name)().reshape(-1, 3)
        assert stats.ks_2samp(values[:, 0], getattr(apart, name)()).pvalue > LEVEL
        _, near, far = stats.spearmanr(values).statistic[0]
        assert near > 0.85
        assert far == approx(expected, abs=0.15)


def test_a_seed_gives_the_same_channels_and_another_seed_others():
    model = Model(name="indoor")
    assert model.draw(142e9, 3, seed=5).rays(2) == model.draw(142e9, 3, seed=5).rays(2)
    assert model.draw(142e9, 3, seed=5).rays(2) != model.draw(142e9, 3, seed=6).rays(2)


def test_use_beyond_a_model_is_refused_or_flagged():
    with pytest.raises(InputError, match="no published parameters at 73 GHz"):
        Model(name="indoor").draw(73e9)
    with pytest.raises(InputError, match=r"Give yours in \[model.los\]\."):
        Model(name="outdoor").draw(28e9)
    with pytest.raises(InputError, match="limit of 5,000,000 paths"):
        Model(name="indoor").draw(142e9, 10**12)
    assert Model(name="umi-mimo").cautions(142e9) == []
    assert len(Model(name="umi-mimo", parameter_set=142, distance_m=300).cautions(73e9)) == 2
