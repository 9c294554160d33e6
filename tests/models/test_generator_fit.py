from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.analysis.generator_fit import MeasuredSites, fit_model
from sounder_ctl.analysis.generator_moments import Sight, as_seen
from sounder_ctl.base.errors import InputError
from sounder_ctl.propagation.generators.model import Model
from sounder_ctl.propagation.path_set import PathSet
from sounder_ctl.schema.scene import Ray

# Far from the published values, where every fit starts.
TRUTHS = {
    "umi-mimo": {
        "extra_clusters": 2.6, "cluster_decay": 1.4, "cluster_shadowing_db": 1.5,
        "excess_delay_ns": 90, "path_loss_exponent": 3.3,
    },
    "indoor": {
        "extra_clusters": 2.8, "subpath_probability": 0.7, "subpath_scale": 2, "cluster_gap_ns": 12,
        "cluster_decay_ns": 28, "cluster_shadowing_db": 6, "subpath_decay_ns": 4,
        "aoa_max_lobes": 3, "aod_az_offset_deg": 8, "aoa_el_mean_deg": -3,
    },
}  # fmt: skip


def fit_campaign(name, sites, seed, limit_db=150.0):
    """Draw sites, drop the paths that a sounder would miss, and fit what is left."""
    truth = Model(name=name, line_of_sight=False, nlos=TRUTHS[name]).generator(142e9)
    random = np.random.default_rng(seed)
    distance_m = random.uniform(10, 60, sites)
    paths = truth.draw(distance_m, 142e9, random)
    heard = paths.take(paths.loss_db < limit_db)
    measured = MeasuredSites(
        heard, distance_m, np.zeros(sites, bool), heard.path_loss_db(), np.full(sites, limit_db)
    )
    return truth, fit_model(name, measured, 142e9)[1]["nlos"]


def misses(truth, fit):
    return [k for k, (low, high) in fit.intervals.items() if not low <= getattr(truth, k) <= high]


@pytest.mark.parametrize(("name", "sites"), [("umi-mimo", 400), ("indoor", 300)])
def test_a_fit_finds_the_parameters_that_drew_the_sites(name, sites):
    truth, fit = fit_campaign(name, sites, seed=1)
    assert not fit.not_fitted
    assert not fit.unmatched
    # One interval in twenty should miss.
    assert len(misses(truth, fit)) <= 1 + len(fit.intervals) // 20
    for key, value in TRUTHS[name].items():
        assert fit.values[key] == approx(value, rel=0.3)


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("name", "campaigns"), [("umi-mimo", 60), ("indoor", 12)])
def test_intervals_hold_the_truth_as_often_as_they_claim(name, campaigns):
    fits = [fit_campaign(name, 30, seed) for seed in range(campaigns)]
    missed = sum(len(misses(*pair)) for pair in fits)
    total = sum(len(fit.intervals) for _, fit in fits)
    print(f"{name}: {total - missed} of {total} intervals hold the truth")
    assert 0.01 < missed / total < 0.09


def test_close_paths_merge_into_the_stronger_and_weak_ones_go():
    rays = [
        Ray(delay_ns=11, loss_db=100, aoa_az_deg=359),
        Ray(delay_ns=10, loss_db=103, aoa_az_deg=2),
        Ray(delay_ns=10, loss_db=110, aoa_az_deg=90),
        Ray(delay_ns=50, loss_db=110, aoa_az_deg=90),
        Ray(delay_ns=70, loss_db=130),
    ]
    paths, no_floor = PathSet.from_rays([rays]), np.array([np.inf])
    wide = as_seen(paths, Sight(), no_floor, narrowband=False)
    assert wide.delay_ns.tolist() == [10, 11, 50]
    assert wide.gain[1] / wide.gain[0] == approx(10 + 10**0.7)
    assert len(as_seen(paths, Sight(), no_floor, narrowband=True)) == 2
    assert len(as_seen(paths, Sight(), np.array([5.0]), narrowband=False)) == 1


def sites_of(channels):
    paths, count = PathSet.from_rays(channels), len(channels)
    distance_m, in_sight = np.linspace(10, 20, count), np.ones(count, bool)
    return MeasuredSites(paths, distance_m, in_sight, paths.path_loss_db(), np.full(count, 150.0))


def test_sites_of_one_path_say_nothing_of_later_ones():
    sites = sites_of([[Ray(delay_ns=40, loss_db=100 + n)] for n in range(4)] + [[]])
    (fit,) = fit_model("umi-mimo", sites, 142e9)[1].values()
    assert (fit.sites, fit.outages) == (5, 1)
    assert fit.values["extra_clusters"] == approx(0, abs=0.01)
    assert set(fit.not_fitted) == {"cluster_decay", "cluster_shadowing_db", "excess_delay_ns"}


def test_paths_that_the_model_cannot_make_are_flagged():
    ten = [Ray(delay_ns=40 + n, loss_db=100 + n, aoa_az_deg=36 * n) for n in range(10)]
    assert "extra_clusters" in fit_model("umi-mimo", sites_of([ten] * 6), 142e9)[1]["los"].unmatched


def test_spatial_clusters_are_not_fitted_without_azimuths():
    sites = sites_of([[Ray(delay_ns=1, loss_db=99 + n)] for n in range(3)])
    blind = replace(sites.paths, aod_az_deg=np.full(3, np.nan), aoa_az_deg=np.full(3, np.nan))
    with pytest.raises(InputError, match="need azimuths"):
        fit_model("umi-mimo", replace(sites, paths=blind), 142e9)


def test_two_sites_are_too_few():
    with pytest.raises(InputError, match="needs 3 sites"):
        fit_model("indoor", sites_of([[Ray(delay_ns=1, loss_db=99)]] * 2), 142e9)
