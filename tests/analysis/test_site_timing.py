"""One delay axis, from clocks that drift, wander and restart."""

import math

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.analysis.timing import DriftTrack
from sounder_ctl.reports.site import analyze
from sounder_ctl.schema.angles import Aim, Pointing
from sounder_ctl.schema.record import Role
from sounder_ctl.schema.site import Site
from sounder_ctl.storage.run import Run
from tests.analysis.synthetic import BEST, Bench, errors, ray, swept, umi

RAYS = [ray(100, 110), ray(131, 116, aoa=(298, 8)), ray(190, 121, aoa=(2, -8))]
SECOND = Pointing(BEST.tx, Aim(298, 8))
NS_PER_M = 1 / 0.299792458


def wandering(rate_ns_per_h):
    return lambda s: rate_ns_per_h * s / 3600 + 1.5 * math.sin(s / 600) + 0.3 * math.sin(s / 170)


def assert_right(folder, within_ns=0.2):
    result = analyze(folder)
    assert len(result.main.paths) == len(RAYS)
    assert (errors(result.main.paths, RAYS) <= (within_ns, 0.3, 0.3)).all()
    return result


@pytest.mark.parametrize("rate_ns_per_h", [25, 250, -250])
def test_six_hours_of_drift_and_wander(tmp_path, rate_ns_per_h):
    with Bench(tmp_path / "run", RAYS, clock_ns=wandering(rate_ns_per_h)) as bench:
        for pointing in umi():
            bench.time_s += 115
            bench.sweep([pointing], closing_visit=False)
        bench.visit()
    axis = assert_right(tmp_path / "run").main.delay_axis
    assert axis.drift_ns_per_h == approx(rate_ns_per_h, abs=10)
    assert not axis.absolute


def test_epochs_are_tied_and_one_cut_short_is_extrapolated(tmp_path):
    with Bench(tmp_path / "run", RAYS, clock_ns=wandering(250)) as bench:
        bench.sweep(umi()[:60], closing_visit=False)
        bench.restart()
        bench.sweep(umi()[60:75], closing_visit=False)  # One visit: the rate is the others'.
        bench.restart()
        bench.sweep(umi()[75:])
    assert_right(tmp_path / "run")


def test_the_reference_may_change(tmp_path):
    with Bench(tmp_path / "run", RAYS, clock_ns=wandering(250)) as bench:
        bench.sweep(umi()[:50])
        bench.reference = SECOND
        bench.visit()
        bench.restart()
        bench.sweep(umi()[50:])
    assert_right(tmp_path / "run")


def test_two_paths_that_take_turns_as_the_strongest_do_not_move_the_axis(tmp_path):
    with Bench(tmp_path / "run", [], clock_ns=lambda s: 0.0) as bench:
        for second_db in (110.2, 109.8, 110.1, 109.7, 130):
            bench.time_s += 240
            bench.measure(BEST, Role.REFERENCE, [ray(100, 110), ray(120, second_db)])
    run = Run.open(tmp_path / "run")
    visits = run.accepted(Role.REFERENCE)
    assert np.ptp(DriftTrack(visits, run.setups).shifts_ns(visits)) < 0.1


def test_a_visit_that_shows_another_path_is_left_out(tmp_path):
    with Bench(tmp_path / "run", RAYS, clock_ns=wandering(250)) as bench:
        bench.sweep(umi()[:50])
        bench.measure(BEST, Role.REFERENCE, [ray(170, 130)])
        bench.sweep(umi()[50:])
    assert "1 timing visits" in assert_right(tmp_path / "run").warnings[0]


def test_nothing_is_interpolated_into_an_epoch_without_a_visit(tmp_path):
    with Bench(tmp_path / "run", RAYS) as bench:
        bench.sweep(umi()[:90])
        bench.restart()
        for pointing in umi()[90:]:
            bench.measure(pointing)
    run = Run.open(tmp_path / "run")
    track = DriftTrack(run.accepted(*Role), run.setups)
    assert track.group(run.accepted()[-1]) is None
    assert "No reference visits" in assert_right(tmp_path / "run", 0.5).warnings[0]


@pytest.mark.parametrize("line_of_sight", [True, False, None])
def test_only_a_line_of_sight_site_takes_its_delay_from_its_distance(tmp_path, line_of_sight):
    site = Site(distance_m=43.34, line_of_sight=line_of_sight)
    channel = analyze(swept(tmp_path / "run", RAYS, site=site)).main
    assert channel.delay_axis.absolute == bool(line_of_sight)
    assert channel.paths[0].delay_ns == approx(43.34 * NS_PER_M if line_of_sight else 0, abs=1e-4)
    profile = channel.omni_pdp
    assert profile.delay_ns[np.argmax(profile.gain_db)] == approx(
        channel.paths[0].delay_ns, abs=0.3
    )


def test_a_weak_early_path_is_not_a_whole_period_late(tmp_path):
    site = Site(distance_m=30, line_of_sight=True)
    result = analyze(swept(tmp_path / "run", [ray(80, 140), ray(100, 110)], site=site))
    assert result.main.delay.max_excess_delay_ns == approx(20, abs=0.5)
    assert "before the one taken as direct" in result.warnings[0]


@pytest.mark.parametrize("after_too", [True, False])
def test_timing_checks_carry_absolute_delay_to_a_blocked_site(tmp_path, after_too):
    def check():
        bench.arrange(site="clear", distance_m=12.0)
        bench.measure(BEST, Role.TIMING, [ray(12 * NS_PER_M, 97), ray(12 * NS_PER_M + 9, 95)])

    site = Site(name="blocked", distance_m=25, line_of_sight=False)
    with Bench(tmp_path / "run", RAYS, site=site, clock_ns=wandering(250)) as bench:
        check()
        bench.time_s += 600
        bench.arrange()
        bench.sweep(umi())
        bench.time_s += 600
        if after_too:
            check()
    channel = analyze(tmp_path / "run").main
    axis = channel.delay_axis
    assert axis.absolute
    assert 0.33 < axis.uncertainty_ns < (0.8 if after_too else 2)
    assert channel.paths[0].delay_ns == approx(100, abs=2.5 * axis.uncertainty_ns)


def test_clocks_that_slip_between_visits_do_not_split_a_path(tmp_path):
    with Bench(tmp_path / "run", RAYS, clock_ns=lambda s: 10.0 * (s > 100)) as bench:
        for first in range(0, 135, 15):
            bench.sweep(umi()[first : first + 15])
    result = assert_right(tmp_path / "run", 0.6)
    assert "aligned where their beams overlap" in " ".join(result.warnings)
