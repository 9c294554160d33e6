import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sounder_ctl.studies._frame import Workplace
from sounder_ctl.studies._trials import Seeded, estimate, proportion, run_batches


def test_every_trial_runs_once_on_its_own_random_numbers():
    batches = run_batches(lambda _, count, rng: rng.random(count), Seeded(), 47, Workplace())
    assert len(set(np.concatenate(batches))) == 47


def test_the_interval_of_a_mean_is_students():
    samples = np.random.default_rng(1).normal(5, 1, 20)
    ours = estimate(np.split(samples, 20))
    assert (ours.low, ours.high) == approx(stats.ttest_1samp(samples, 0).confidence_interval())


@pytest.mark.parametrize(("statistic", "truth"), [(np.mean, 1.0), (np.median, np.log(2))])
def test_intervals_hold_the_truth_19_times_in_20(statistic, truth):
    draws = np.random.default_rng(2).exponential(size=(400, 20, 100))
    found = [estimate(list(batches), statistic) for batches in draws]
    assert np.mean([one.low < truth < one.high for one in found]) == approx(0.95, abs=0.03)


def test_seeing_nothing_leaves_an_upper_bound():
    nothing = proportion([np.zeros(50, bool)] * 20)
    assert (nothing.value, nothing.low, nothing.high) == approx((0, 0, 1 - 0.025 ** (1 / 1000)))
