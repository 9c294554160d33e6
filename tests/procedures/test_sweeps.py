import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.schema.scene import Scene
from tests.procedures.lab import (
    AIMED,
    BEST,
    LIMITED,
    QUICK,
    friis_db,
    labelled,
    path,
    perform,
    pointings_of,
    requests_of,
    rig_with,
    scene,
)

COARSE = {"step_deg": 90}


@pytest.mark.parametrize(
    ("name", "rig", "count", "distinct"),
    [
        ("umi", "sim", 135, 135),
        ("indoor-16", "sim", 720, 357),
        ("umi-exhaustive", "sim", 12_150, 12_150),
        ("umi-28", "sim-28", 297, 297),
        ("umi-28", "sim", 297, 297),
        ("umi-73", "sim-73", 1080, 1080),
        ("rooftop", "sim", 226, 226),
        ("local-area", "sim", 4590, 135),
    ],
)
def test_the_published_numbers_of_pointings(name, rig, count, distinct):
    pointings = pointings_of(name, rig=rig_with({}, rig))
    assert (len(pointings), len(set(pointings))) == (count, distinct)


@pytest.mark.long
def test_the_exhaustive_dry_run_takes_six_hours_and_its_guards():
    summary = sc.dry_run("sim", sc.Job("umi-exhaustive", sc.Site(**AIMED)))
    guards_s = sum(summary.seconds_by_cause.get(cause, 0) for cause in ("guards", "retakes"))
    assert summary.pointings == 12_150
    # Each step accelerates and brakes for 0.8 s, settles, arms and takes 20 records: 6.1 h in all.
    # To that the rig adds up to one record's wait for the trigger.
    ideal_s = 12_150 * (0.8 + 0.3 + 0.05 + 20 * 0.032752)
    assert ideal_s < summary.duration_s - guards_s < ideal_s + 12_150 * 0.033
    assert summary.duration_s < 7 * 3600


def test_the_angles_are_the_published_ones():
    def angles(name, end, axis, site=AIMED):
        return {getattr(getattr(p, end), axis) for p in pointings_of(name, site)}

    assert angles("umi", "rx", "az_deg") == {(210 + 8 * n) % 360 for n in range(45)}
    assert angles("umi", "rx", "el_deg") == {-5, 3, 11}
    assert angles("umi-exhaustive", "tx", "el_deg") == {-3, -11}
    assert angles("umi-73", "tx", "az_deg") == {az % 360 for az in range(30 - 56, 30 + 57, 8)}
    assert angles("umi-28", "tx", "el_deg", {"rx": "210,0"}) == {-10}
    assert angles("umi-28", "rx", "el_deg", {"tx": "30,-10"}) == {-20, 0, 20}
    assert angles("rooftop", "tx", "el_deg") == {-3, 0, 8, 16, 24, 32}


@pytest.mark.parametrize("more_tx", ["94,-3", [94, -3], ["94,-3"], [[94, -3]]])
def test_further_tx_directions_can_be_given(more_tx):
    pointings = pointings_of("umi", more_tx=more_tx)
    assert (len(pointings), {p.tx for p in pointings}) == (270, {BEST.tx, sc.Aim(94, -3)})


def test_indoor_chooses_the_second_departure_and_the_better_tilt():
    # The second departure arrives along boresight; another path leaves above it.
    world = scene(
        path(100), path(112, tx=(150, -3), delay_ns=170), path(104, (30, 5), (270, 3), 200)
    )
    summary = perform("indoor-16", world, AIMED, step_deg=30)
    assert summary.pointings == 16 * 12
    for number in (7, 15):
        assert {r.pointing.tx for r in labelled(summary, f"sweep {number}")} == {sc.Aim(150, -3)}
        assert {r.pointing.tx.el_deg for r in labelled(summary, f"sweep {number + 1}")} == {5}
    assert [setup.polarization for setup in summary.run.setups] == ["V-V", "V-H"]


def test_indoor_boresight_is_the_straight_line_even_through_walls():
    site = {"tx_position_m": (0, 0), "rx_position_m": (10, 0), "line_of_sight": False}
    expected = requests_of("indoor-16", site | {"tx_height_m": 2.5, "rx_height_m": 1.5})
    first = next(iter(expected.batches[0][1].pointings))
    assert (first.tx.az_deg, first.tx.el_deg, first.rx.az_deg) == approx((90, -5.71, 270), abs=0.01)
    assert expected.pointings == 720


def test_umi_28_takes_the_three_strongest_azimuths():
    world = scene(path(100, tx=(30, -10)), path(103, tx=(140, -10)), path(106, tx=(250, -10)))
    summary = perform("umi-28", world, {"tx": "30,-10", "rx": "210,0"}, rx_tilts_deg=0)
    assert summary.run.facts["tx_directions"] == [[30, -10], [140, -10], [250, -10]]


def test_the_rooftop_rx_turns_to_a_reflection_only_where_the_tx_lights_it():
    world = scene(path(112, (30, 40), (210, -40)), path(116, (126, 8), (226, -45), 260))
    site, settings = {"tx": "30,40", "rx": "210,-40"}, {"tx_elevations_deg": 8, "rx_search_deg": 16}
    aims = {
        r.pointing.tx.az_deg: r.pointing.rx
        for r in labelled(perform("rooftop", world, site, **settings), "TX sweeps")
    }
    assert aims[126].separation_deg(sc.Aim(226, -45)) < 1
    assert aims[30] == aims[302] == sc.Aim(210, -40)


@pytest.mark.parametrize(
    ("name", "tx", "rx", "settings", "count"),
    [
        ("umi", (30, -3), (178, 3), {}, 135),
        ("rooftop", (30, 80), (210, -80), {"rx_search_deg": 0}, 226),
        pytest.param("rooftop", (30, 60), (210, -60), {}, 226, marks=pytest.mark.long),
    ],
)
def test_a_limited_gimbal_finishes_by_moving_its_mount(name, tx, rx, settings, count):
    rig = rig_with(QUICK | {"tx": LIMITED, "rx": LIMITED})
    summary = perform(name, scene(path(110, tx, rx)), {"tx": tx, "rx": rx}, rig, **settings)
    assert (summary.pointings, summary.run.unmeasured) == (count, [])
    best_dbm = max(summary.run.reading(record).power_dbm for record in summary.run.accepted())
    assert best_dbm == approx(54 - 110, abs=0.3)
    assert 1 < len(summary.prompts) < 16


def test_what_a_limited_gimbal_cannot_reach_can_stay_unmeasured():
    rig = rig_with(QUICK | {"tx": LIMITED, "guards": {"unreachable": "skip"}})
    summary = perform("rooftop", site=AIMED, rig=rig, rx_search_deg=0, step_deg=30)
    # The turn at 32° is too high, and 180° is behind the stop in the other four.
    assert (summary.pointings, len(summary.run.unmeasured)) == (1 + 4 * 11, 12 + 4)


def test_an_outage_is_a_result_with_the_largest_measurable_loss():
    facts = perform("umi", scene(path(175)), AIMED, rig_with({}), **COARSE).run.facts
    assert facts["outage"] is True
    assert facts["largest_measurable_loss_db"] == approx(152, abs=0.5)


@pytest.mark.parametrize(("error_deg", "warned"), [(1.5, False), (6, True)])
def test_a_mount_that_is_off_north_shows_against_the_geometry(error_deg, warned):
    world = scene(path(110, (90, 0), (270, 0)), rx={"heading_error_deg": error_deg})
    site = {"tx_position_m": (0, 0), "rx_position_m": (50, 0), "line_of_sight": True}
    summary = perform("umi", world, site, tx_directions=1, **COARSE)
    assert summary.run.facts["best"] == approx([90, 0, 270 - error_deg, 0], abs=0.3)
    assert ["the RX points at" in text for text in summary.warnings] == [True] * warned
    assert len(summary.run.accepted(sc.Role.SEARCH)) < 50


def test_a_short_clear_link_gets_a_pad_and_still_the_right_loss():
    loss_db, site = friis_db(28e9, 20), AIMED | {"distance_m": 20}
    rig, world = rig_with(QUICK, "sim-28"), scene(path(loss_db))
    run = perform("umi", world, site | {"line_of_sight": True}, rig, **COARSE).run
    assert run.setups[0].pad_db == 30
    assert 79.1 - max(run.reading(r).power_dbm for r in run.accepted()) == approx(loss_db, abs=0.2)
    assert "too much" in requests_of("umi", site, rig).batches[0][0].advice


def test_timing_checks_make_a_blocked_sites_delay_absolute(tmp_path):
    world = scene(path(112, delay_ns=321.5), drift_ns_per_h=250, operator_s=300)
    summary = perform("umi", world, AIMED, out=tmp_path / "u", timing_check_m=5, step_deg=45)
    assert [setup.place for setup in summary.run.setups] == ["bench", "site", "bench"]
    (found,) = sc.analyze(tmp_path / "u").main.scene().path
    assert found.delay_ns == approx(321.5, abs=0.5)


def test_the_local_area_goes_round_the_published_rectangle():
    site = AIMED | {"tx_position_m": (-30, 0), "rx_position_m": (0, 0)}
    batches = requests_of("local-area", site, blocked=list(range(6, 23)), step_deg=180).batches
    setups = {setup.site: setup for setup, _ in batches}
    assert len(setups) == 34
    corners = [setups[f"RX{number}"].rx_position_m for number in (1, 14, 18, 31, 34)]
    assert corners == [(0, 0), (0, 39), (12, 39), (12, 0), (3, 0)]
    assert setups["RX31"].distance_m == 42
    assert [setups[f"RX{n}"].line_of_sight for n in (5, 6, 22, 23)] == [True, False, False, True]


def test_the_local_area_follows_the_path_from_site_to_site():
    world = Scene.parse({"model": {"name": "umi-mimo"}}, "test")
    site = {"tx_position_m": (-30, 0), "rx_position_m": (0, 0), "line_of_sight": True}
    summary = perform("local-area", world, site, last=3, tx_directions=1, **COARSE)
    found_deg = [each["best"][0] for each in summary.run.facts["sites"]]
    assert found_deg == approx([90, 84.3, 78.7], abs=1)
    assert len(summary.run.accepted(sc.Role.SEARCH)) < 120
