import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from sounder_ctl.analysis.path_loss_fits import PathLosses, fit_models, fit_path_loss

FSPL_142_DB = 75.4935


def street(rng, count, n=4.1, sigma_db=10.0, limit_db=np.inf):
    distance_m = rng.uniform(24, 117, count)
    loss_db = FSPL_142_DB + 10 * n * np.log10(distance_m) + rng.normal(0, sigma_db, count)
    return PathLosses.of(
        distance_m, np.minimum(loss_db, limit_db), 142e9, loss_db >= limit_db, limit_db
    )


def test_exponent_4_1_cut_at_152_db_fits_as_4_1_and_not_3_8():
    data = street(np.random.default_rng(1), 200_000, limit_db=152)
    assert fit_path_loss(data).values == approx({"n": 4.1, "sigma_db": 10.0}, rel=0.01)
    dropped = fit_path_loss(data.without_outages())
    assert dropped.values == approx({"n": 3.76, "sigma_db": 7.8}, rel=0.02)


@pytest.mark.parametrize("limit_db", [152, 140])
def test_censored_fit_is_the_maximum_that_a_general_optimizer_finds(limit_db):
    data = street(np.random.default_rng(2), 60, limit_db=limit_db)

    def cost(p):
        law = stats.norm(p[0] + p[1] * 10 * np.log10(data.distance_m), p[2])
        return -np.where(data.outage, law.logsf(limit_db), law.logpdf(data.path_loss_db)).sum()

    best = optimize.minimize(cost, [75, 4, 10], method="Nelder-Mead", tol=1e-7).x
    assert list(fit_path_loss(data, "fi").values.values()) == approx(best, rel=1e-4)


@pytest.mark.parametrize("count", [8, 1000])
def test_intervals_without_outages_are_the_textbook_ones(count):
    data = street(np.random.default_rng(3), count)
    fit = fit_path_loss(data, "fi")
    line = stats.linregress(10 * np.log10(data.distance_m), data.path_loss_db)
    half = stats.t.ppf(0.975, count - 2) * line.stderr
    assert fit.intervals["slope"] == approx((line.slope - half, line.slope + half), abs=0.1 * half)
    sigma = fit.values["sigma_db"] * np.sqrt(count / stats.chi2.ppf([0.975, 0.025], count - 2))
    assert fit.intervals["sigma_db"] == approx(sigma, rel=0.05)


def coverage(count, limit_db, trials):
    rng = np.random.default_rng(4)
    fits = [fit_path_loss(street(rng, count, limit_db=limit_db)) for _ in range(trials)]
    return [
        np.mean([fit.intervals[name][0] <= truth <= fit.intervals[name][1] for fit in fits])
        for name, truth in (("n", 4.1), ("sigma_db", 10.0))
    ]


@pytest.mark.parametrize(("count", "limit_db", "trials"), [(12, np.inf, 400), (14, 152, 120)])
def test_intervals_cover_the_truth_about_95_times_in_100(count, limit_db, trials):
    assert coverage(count, limit_db, trials) == approx([0.95, 0.95], abs=0.045)


@pytest.mark.long
@pytest.mark.parametrize(("count", "limit_db"), [(12, np.inf), (28, 152), (500, 152)])
def test_coverage_over_a_thousand_campaigns(count, limit_db):
    found = coverage(count, limit_db, 1000)
    print(count, limit_db, found)
    assert found == approx([0.95, 0.95], abs=0.02)


def test_pointings_of_one_site_do_not_count_as_independent():
    rng = np.random.default_rng(5)
    site = np.repeat(np.arange(12), 30)
    covered = []
    for _ in range(200):
        sites = street(rng, 12)[site]
        data = PathLosses.of(sites.distance_m, sites.path_loss_db + rng.normal(0, 3, 360), 142e9)
        low, high = fit_path_loss(data, site=site).intervals["n"]
        covered.append(low <= 4.1 <= high)
    assert np.mean(covered) == approx(0.95, abs=0.04)


def test_multi_band_models_give_back_their_parameters():
    frequency_hz = np.repeat([28e9, 73e9, 142e9], [6, 7, 16])
    distance_m = np.geomspace(10, 200, 29)[np.random.default_rng(6).permutation(29)]
    f0_hz = (6 * 28e9 + 7 * 73e9 + 16 * 142e9) / 29
    x = 10 * np.log10(distance_m)
    cif_db = (
        32.4478 + 20 * np.log10(frequency_hz / 1e9) + 3 * (0.8 + 0.2 * frequency_hz / f0_hz) * x
    )
    cif = fit_path_loss(PathLosses.of(distance_m, cif_db, frequency_hz), "cif")
    assert cif.values == approx({"n": 3, "b": 0.2, "sigma_db": 0}, abs=1e-4)
    assert cif.f0_hz == approx(f0_hz)
    assert cif.loss_db(distance_m, frequency_hz) == approx(cif_db, abs=1e-3)
    abg_db = 17.3 + 3.83 * x + 24.9 * np.log10(frequency_hz / 1e9)
    abg = fit_path_loss(PathLosses.of(distance_m, abg_db, frequency_hz), "abg")
    assert abg.values == approx(
        {"alpha": 3.83, "beta_db": 17.3, "gamma": 2.49, "sigma_db": 0}, abs=1e-6
    )


def test_models_that_the_points_cannot_determine_are_absent():
    fits = fit_models(PathLosses.of(60, [120, 125, 130], 28e9))
    assert [model for model, fit in fits.items() if fit] == ["ci"]
    assert fit_path_loss(PathLosses.of([10, 20], 152, 142e9, outage=True)) is None


def test_points_exactly_on_a_line_with_an_outage_give_that_line():
    distance_m = np.array([10, 20, 50, 1000])
    loss_db = np.minimum(FSPL_142_DB + 30 * np.log10(distance_m), 152)
    fit = fit_path_loss(PathLosses.of(distance_m, loss_db, 142e9, loss_db == 152), "fi")
    assert fit.values == approx({"intercept_db": FSPL_142_DB, "slope": 3, "sigma_db": 0}, abs=1e-3)
