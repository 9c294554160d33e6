from itertools import pairwise

import pytest
from pytest import approx

import sounder_ctl as sc
from tests.engine.simulated import BEST, around_best, batches, measure, one_path

CLOCKS = {end: {"clock": {"driver": "sim"}} for end in ("tx", "rx")}


@pytest.mark.parametrize(("loss_db", "attenuation_db"), [(82, 30), (95, 20), (104, 10), (109, 0)])
def test_ranging_ends_on_the_least_attenuation_that_is_linear(loss_db, attenuation_db):
    # The calibration shows linearity up to 0 + 54 - 87.53 - 20 = -53.5 dBm.
    done = measure(batches(around_best(5)), one_path(loss_db))
    (record,) = [each for each in done.run.accepted() if each.pointing == BEST]
    assert record.attenuation_db == attenuation_db
    assert done.loss_db() == approx(loss_db, abs=0.1)
    assert done.summary.pointings == 5
    assert done.summary.flags == {}


def test_a_weak_pointing_after_strong_ones_is_retaken_with_less_attenuation():
    away = BEST.turned(sc.End.RX, 90).turned(sc.End.TX, 8)
    done = measure(batches([BEST] * 4, [away], confirm=False), one_path(85))
    assert done.having("over-attenuated")
    assert done.loss_db(away) == approx(85 + 40 + 12.04, abs=0.4)


def test_a_level_that_no_step_tames_is_kept_and_flagged():
    rig = {"rx": {"attenuator": {"steps_db": [0, 10]}}}
    done = measure(batches([BEST]), one_path(80), rig)
    assert done.summary.flags == {"clipped": 1}
    assert any("Add a pad" in text for text in done.notices)


def test_a_level_near_the_front_ends_compression_is_flagged():
    assert measure(batches([BEST]), one_path(72)).summary.flags == {"not-linear": 1}


def test_measured_steps_are_used_in_place_of_nominal_ones():
    true_db = [0, 10.6, 19.2, 30.4, 40, 50, 60, 70, 80, 90]
    rig = {"rx": {"attenuator": {"measured_db": true_db}}}
    done = measure(batches([BEST]), one_path(95, attenuator_db=true_db), rig)
    assert done.loss_db() == approx(95, abs=0.1)


@pytest.mark.parametrize("size_db", [0.8, 3, 20, 60])
@pytest.mark.parametrize("capture", [1, 3, 4, 5, 8])
def test_somebody_in_the_beam_for_whole_captures_changes_no_pointing(capture, size_db):
    fault = {"kind": "passer-by", "at_capture": capture, "captures": 2, "size_db": size_db}
    done = measure(batches(around_best(5)), one_path(112, [fault]))
    assert done.loss_db() == approx(112, abs=0.15)
    for side_deg in (-8, 8):
        assert done.loss_db(BEST.turned(sc.End.RX, side_deg)) == approx(124.04, abs=0.5)


@pytest.mark.parametrize("at_s", [9.0, 10.1, 11.4])
def test_a_person_crossing_changes_the_sites_loss_by_under_three_tenths(tmp_path, at_s):
    fault = {"kind": "passer-by", "at_s": at_s, "duration_s": 2.5}
    rows = [p.tilted(sc.End.RX, tilt) for tilt in (0, 8, -8) for p in around_best(5)]
    done = measure(batches(rows), one_path(112, [fault]), out=tmp_path / "run")
    assert done.having("unsteady") or done.having("blocked")
    assert sc.analyze(tmp_path / "run").main.omni_path_loss_db == approx(112, abs=0.3)


def test_an_interferer_is_noticed_and_the_pointing_retaken():
    fault = {"kind": "interferer", "at_capture": 3, "captures": 1}
    done = measure(batches(around_best(5)), one_path(120, [fault]))
    (spoilt,) = done.having("interference")
    assert spoilt.rejected
    assert [r.pointing for r in done.run.accepted() if r.supersedes == spoilt.id] == [
        spoilt.pointing
    ]


def test_an_interferer_that_stays_flags_every_pointing_without_tripling_the_time():
    fault = {"kind": "interferer", "at_s": 0, "duration_s": 1e6}
    done = measure(batches(around_best(21), confirm=False), one_path(120, [fault]))
    assert done.summary.flags == {"interference": 21}
    assert len(done.run.records) < 35


def test_a_lost_lock_is_waited_out_and_begins_a_new_epoch_with_a_fresh_visit():
    fault = {"kind": "unlock", "at_capture": 4, "duration_s": 40}
    done = measure(batches(around_best(9), confirm=False), one_path(faults=[fault]), CLOCKS)
    assert all(record.rejected for record in done.having("unlocked")) and done.having("unlocked")
    assert done.summary.seconds_by_cause["faults"] > 35
    visited = {record.epoch for record in done.run.accepted(sc.Role.REFERENCE)}
    assert visited == {record.epoch for record in done.run.accepted()} and len(visited) == 2


def test_a_lock_that_never_returns_stops_the_run():
    fault = {"kind": "unlock", "at_capture": 3, "duration_s": 1e6}
    with pytest.raises(sc.RigError, match=r"RX clock.*unlocked"):
        measure(batches(around_best(5)), one_path(faults=[fault]), CLOCKS)


def test_a_restarted_code_begins_a_new_epoch():
    fault = {"kind": "power-cycle", "instrument": "tx.awg", "at_capture": 4}
    done = measure(batches(around_best(9), confirm=False), one_path(faults=[fault]))
    visits = done.run.accepted(sc.Role.REFERENCE)
    assert len({visit.epoch for visit in visits}) == 2
    for record in done.run.accepted():
        if abs(record.pointing.rx.az_deg - 210) <= 8:
            visit = next(each for each in visits if each.epoch == record.epoch)
            delay_ns = visit.detection.strongest.delay_ns
            assert record.detection.strongest.delay_ns == approx(delay_ns, abs=0.5)


@pytest.mark.parametrize("kind", ["code-restart", "unlock"])
def test_a_delay_jump_that_no_instrument_reports_is_found_at_the_next_visit(tmp_path, kind):
    rows = [p.tilted(sc.End.RX, tilt) for tilt in (0, 8, -8) for p in around_best(3)]
    scene = one_path(faults=[{"kind": kind, "at_capture": 4, "duration_s": 10}])
    done = measure(batches(rows), scene, out=tmp_path / "run")
    assert done.having("delay-jumped") and done.summary.flags == {}
    (path,) = sc.analyze(tmp_path / "run").main.paths
    assert path.loss_db == approx(110, abs=0.1)


def test_clocks_that_drift_very_fast_are_flagged_and_the_run_still_ends():
    done = measure(batches(around_best(45), averages=2), one_path(drift_ns_per_h=3000))
    assert done.summary.pointings == 45 and done.having("delay-jumped")


def test_a_trigger_lost_with_its_awgs_power_is_put_right():
    fault = {"kind": "power-cycle", "instrument": "rx.awg", "at_capture": 3}
    assert measure(batches(around_best(5)), one_path(faults=[fault])).loss_db() == approx(
        110, abs=0.1
    )


def test_a_change_of_gain_flags_and_retakes_but_never_rescales():
    fault = {"kind": "gain-step", "at_capture": 6, "size_db": -3}
    done = measure(batches(around_best(5), confirm=False), one_path(faults=[fault]))
    assert done.summary.flags == {"reference-changed": 5}
    assert all(record.supersedes for record in done.run.accepted())
    assert done.loss_db() == approx(113, abs=0.1)
    assert any("-3.0 dB" in text for text in done.notices)


def test_a_plan_that_names_no_reference_gets_its_strongest_pointing_visited():
    done = measure(batches(around_best(45), reference=None, averages=4))
    assert done.run.accepted(sc.Role.REFERENCE)[-1].pointing == BEST


def test_visits_come_at_the_set_interval():
    done = measure(batches(around_best(45), averages=2), rig={"guards": {"visit_every_s": 20}})
    times_s = [visit.time_s for visit in done.run.accepted(sc.Role.REFERENCE)]
    gaps_s = [b - a for a, b in pairwise(times_s)]
    assert len(gaps_s) >= 3 and max(gaps_s) < 20 + 12
    assert times_s[0] < done.run.accepted()[0].time_s
    assert times_s[-1] > done.run.accepted()[-1].time_s
