import math
import threading
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.base.clock import VirtualClock
from sounder_ctl.instruments.base import Identity, Slot
from sounder_ctl.instruments.connection import Connection
from sounder_ctl.instruments.kinds import Gimbal, Travel
from sounder_ctl.instruments.positioner import Positioner
from sounder_ctl.schema.angles import Mount
from sounder_ctl.schema.rig import GimbalTable, Rig
from sounder_sim.gimbal import Gimbal as TrueGimbal
from tests.engine.simulated import BEST, around_best, batches, measure, one_path

LIMITED = {"rx": {"gimbal": {"pan_limits_deg": [-168, 168], "tilt_limits_deg": [-60, 30]}}}


def test_a_step_of_eight_degrees_takes_what_the_motion_and_records_add_up_to():
    done = measure(batches([BEST.turned(sc.End.RX, 8 * n) for n in range(12)], confirm=False))
    steps_s = [b.time_s - a.time_s for a, b in pairwise(done.run.accepted())]
    # Accelerate and brake at 50°/s², settle, arm, wait half a period for the trigger, 20 records.
    expected_s = 2 * math.sqrt(8 / 50) + 0.3 + 0.05 + 20.5 * 0.032752
    assert sum(steps_s) / len(steps_s) == approx(expected_s, abs=0.02)


def test_both_gimbals_move_together():
    diagonal = [BEST.turned(sc.End.RX, 8 * n).turned(sc.End.TX, 8 * n) for n in range(4)]
    first, *_, last = measure(batches(diagonal, confirm=False)).run.accepted()
    assert (last.time_s - first.time_s) / 3 < 1.87


def test_sweeps_alternate_and_never_cross_the_cable_wrap():
    rows = [p.tilted(sc.End.RX, tilt) for tilt in (0, 8, -8) for p in around_best(45)]
    done = measure(batches(rows, averages=1, confirm=False))
    pans_deg = [(r.pointing.rx.az_deg + 180) % 360 - 180 for r in done.run.accepted()]
    steps_deg = [b - a for a, b in pairwise(pans_deg)]
    assert steps_deg == approx([8] * 44 + [0] + [-8] * 44 + [0] + [8] * 44)


def test_a_mount_is_turned_and_tilted_for_what_is_out_of_reach():
    wanted = [BEST.aimed(sc.End.RX, aim) for aim in (BEST.rx, sc.Aim(180, 3), sc.Aim(90, 55))]
    scene = one_path()
    high = scene.path[0].model_copy(update={"aoa_az_deg": 90, "aoa_el_deg": 55, "delay_ns": 300})
    done = measure(batches(wanted), scene.model_copy(update={"path": (*scene.path, high)}), LIMITED)
    assert done.summary.pointings == 3
    assert done.loss_db(wanted[2]) == approx(110, abs=0.2)
    assert all(r.read_back.rx.separation_deg(r.pointing.rx) < 0.1 for r in done.run.accepted())
    assert any("tilted 30° up" in text for text in done.summary.prompts)
    assert "2 pointings lie beyond" in done.notices[0]


def test_unreachable_pointings_can_be_left_unmeasured(tmp_path):
    rig = LIMITED | {"guards": {"unreachable": "skip"}}
    done = measure(batches(around_best(11)), rig=rig, out=tmp_path / "run")
    assert sorted(p.rx.az_deg for p in done.run.unmeasured) == [170, 178, 186]
    assert done.summary.pointings == 8 and len(done.summary.prompts) == 1
    assert not sc.analyze(tmp_path / "run").main.complete


def test_an_end_without_a_gimbal_is_aimed_by_the_operator():
    rig = sc.load_rig("sim")
    rig = rig.model_copy(update={"tx": rig.tx.model_copy(update={"gimbal": None})})
    with sc.Station(rig, scene=one_path()) as station:
        summary = sc.run(station, sc.Job(batches(around_best(3))), None)
    strongest_dbm = max(summary.run.reading(each).power_dbm for each in summary.run.accepted())
    assert strongest_dbm == approx(54 - 110, abs=0.2)
    assert "TX mount tilted 3° down, its zero towards 30°" in summary.prompts[-1]
    assert summary.flags == {} and len(summary.prompts) == 2


def test_offsets_directions_and_heading_still_put_the_horn_on_the_path():
    gimbal = {"pan_direction": -1, "tilt_direction": -1, "pan_offset_deg": 12, "heading_deg": 140}
    done = measure(batches([BEST]), rig={"rx": {"gimbal": gimbal | {"tilt_offset_deg": -4}}})
    assert done.loss_db() == approx(110, abs=0.1)


@pytest.mark.parametrize(("allowed_deg", "same"), [(0, False), (2, True)])
def test_backlash_is_taken_up_from_one_side(allowed_deg, same):
    flank = BEST.turned(sc.End.RX, 4)
    there = [[flank.turned(sc.End.RX, -20)], [flank], [flank.turned(sc.End.RX, 20)], [flank]]
    done = measure(
        batches(*there, confirm=False, role=sc.Role.SEARCH),
        one_path(rx={"backlash_deg": 1.0}),
        {"rx": {"gimbal": {"backlash_deg": allowed_deg}}},
    )
    looks = [r.detection.total_db for r in done.run.accepted(sc.Role.SEARCH) if r.pointing == flank]
    assert (abs(looks[0] - looks[1]) < 0.2) == same


def test_a_stalled_axis_stops_the_run_and_stores_nothing_under_a_wrong_angle(tmp_path):
    fault = {"kind": "stalled-axis", "at_capture": 3}
    with pytest.raises(sc.RigError, match=r"(?s)RX gimbal.*stalled.*sounder resume"):
        measure(batches(around_best(9)), one_path(faults=[fault]), out=tmp_path / "run")
    records = sc.Run.open(tmp_path / "run").records.values()
    assert len(records) == 3
    assert all(r.read_back.rx.separation_deg(r.pointing.rx) < 0.1 for r in records)


def test_stop_halts_both_gimbals_in_mid_move_and_latches():
    with sc.Station("sim", speed=2) as station:
        world = station.instruments.simulator.world
        gimbals = [world.part(f"{end}.gimbal", TrueGimbal) for end in ("tx", "rx")]

        def stop_once_moving():
            while gimbals[1].position()[0] < 5:
                threading.Event().wait(0.005)
            station.stop()

        threading.Thread(target=stop_once_moving, daemon=True).start()
        with pytest.raises(sc.Stopped):
            station.point(sc.Aim(175), sc.Aim(175))
        with pytest.raises(sc.Stopped):
            station.point(sc.Aim(175), sc.Aim(175))
        while any(gimbal.pan.moving() for gimbal in gimbals):
            threading.Event().wait(0.01)
        assert all(gimbal.position()[0] < 150 for gimbal in gimbals)
        station.release()
        assert station.point(rx=sc.Aim(20)).rx.az_deg == approx(20, abs=0.1)


class ForgetfulRotator(Gimbal):
    """Reads 0° to 360°, takes the short way, and winds a cable that only the test can see."""

    cable_deg = 0.0

    def connect(self):
        return Identity("Test", "rotator", "7")

    def close(self):
        self.closed = True

    def travel(self):
        return Travel((0, 360), (-90, 90), wraps=True)

    def move_to(self, pan_deg, tilt_deg, speed_deg_per_s=None):
        ForgetfulRotator.cable_deg += (pan_deg - self.cable_deg + 180) % 360 - 180

    def position(self):
        return self.cable_deg % 360, 0.0

    def halt(self):
        self.halted = True


def test_cable_wrap_holds_over_several_turns_and_restarts():
    table, clock = GimbalTable(driver="test", pan_limits_deg=(-200, 200)), VirtualClock()
    for azimuth_deg in [100, 190, 280, 10, 100, 190, 280, 190, 100, 0, 260, 170, 80]:
        connection = Connection(ForgetfulRotator(Slot("rx.gimbal", table, Rig(), clock, print)))
        restarted = Positioner(sc.End.RX, connection, table, clock, threading.Event())
        clock.wait(connection.restore())
        arrival = clock.wait(restarted.go_to(sc.Aim(azimuth_deg))[1])
        assert arrival.read_back.az_deg == approx(azimuth_deg)
        assert ForgetfulRotator.cable_deg % 360 == approx(azimuth_deg)
        assert abs(ForgetfulRotator.cable_deg) <= 200


def test_a_pitched_mount_raises_what_is_ahead_and_lowers_what_is_behind():
    mount = Mount(heading_deg=90, pitch_deg=20)
    assert mount.aim(0, 0) == sc.Aim(90, 20)
    assert mount.aim(180, 0) == sc.Aim(270, -20)
    assert Mount(roll_deg=10).aim(90, 0) == sc.Aim(90, -10)


@given(*[st.floats(-80, 80)] * 3, st.floats(0, 359), st.floats(0, 359))
def test_a_mounts_angles_lead_back_to_the_direction(pitch, roll, el, heading, az):
    mount, aim = Mount(heading, pitch, roll), sc.Aim(az, el)
    assert mount.aim(*mount.pan_and_tilt(aim)).separation_deg(aim) < 1e-3
