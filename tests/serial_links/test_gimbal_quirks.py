"""Each gimbal against the traps of its protocol. The truth is the simulated mechanism's angle."""

import threading

import pytest
from pytest import approx

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.connection import Connection
from sounder_ctl.instruments.positioner import Positioner
from sounder_ctl.schema.angles import End
from sounder_drivers.models._dynamixel import packet
from tests.serial_links.bench import bench, until

GIMBAL = "rx.gimbal"


@pytest.mark.parametrize(
    ("driver", "quirks", "keys", "step_deg"),
    [
        ("flir-ptu", ["leading-lf", "old-firmware"], {}, 0.0075),
        ("flir-ptu", ["unhomed", "velocity-mode"], {"address": "192.0.2.1:4000"}, 0.0075),
        ("rotctld", ["newer-codes"], {}, 0.01),
        ("zaber", ["false-idle", "chatter", "checksums"], {}, 0.0003),
        ("zaber", ["no-cycle-length"], {"pan_step_deg": 1, "tilt_step_deg": 1}, 0.0003),
        ("millibox", [], {}, 0.09),
        ("millibox", ["gim04"], {}, 0.09),
    ],
)
def test_the_mechanism_goes_where_the_driver_says(driver, quirks, keys, step_deg):
    with bench(GIMBAL, driver, *quirks, speed=1000, **keys) as b:
        gimbal = b.connected()
        assert b.part.position() == (0, 0)
        gimbal.prepare()
        # On a PH42, the second is the count FF FF FD FF, which must be byte-stuffed.
        for target in ((176.0, -8.0), (-131_073 * 180 / 607_500, 52.0), (-180.0, 0.0)):
            assert b.go(gimbal, *target) == approx(target, abs=step_deg)
            assert b.part.position() == approx(target, abs=step_deg)
        assert gimbal.problems() == []


@pytest.mark.parametrize("driver", ["flir-ptu", "zaber", "millibox"])
def test_a_move_takes_the_time_of_the_tables_speed_and_acceleration(driver):
    with bench(GIMBAL, driver, speed=0.01, speed_deg_per_s=20, acceleration_deg_per_s2=30) as b:
        gimbal = b.connected()
        gimbal.prepare()
        gimbal.move_to(90, 0)
        assert b.part.pan.arrival_s - b.world.now() == approx(90 / 20 + 20 / 30, rel=0.02)
        with pytest.raises(RigError, match=r"cannot pan|Lower speed"):
            gimbal.move_to(0, 0, 900)


@pytest.mark.parametrize("driver", ["flir-ptu", "rotctld", "zaber", "millibox"])
def test_a_gimbal_that_is_moved_behind_our_back_fails_to_verify(driver):
    with bench(GIMBAL, driver) as b:
        gimbal = b.connected()
        b.go(gimbal, 8, 0)
        b.part.pan.place(9)
        with pytest.raises(LinkError, match="moved by itself"):
            gimbal.verify()


@pytest.mark.parametrize(("driver", "prompts"), [("flir-ptu", 0), ("zaber", 1), ("millibox", 1)])
def test_a_power_cycle_is_noticed_and_the_true_angle_found_again(driver, prompts):
    with bench(GIMBAL, driver, speed=1000) as b:
        gimbal = b.connected()
        b.go(gimbal, 100, 10)
        b.inject("power-cycle")
        with pytest.raises(LinkError, match="restarted"):
            gimbal.position()
        gimbal.connect()
        gimbal.prepare()
        assert b.go(gimbal, 108, 10) == approx((108, 10), abs=0.09)
        assert b.part.position() == approx((108, 10), abs=0.09)
        assert len(b.prompts) == prompts


def test_a_ptu_that_restarts_in_use_is_homed_even_if_its_limits_look_right():
    with bench(GIMBAL, "flir-ptu", speed=1000, address="192.0.2.1:4000") as b:
        gimbal = b.connected()
        b.go(gimbal, 40, 0)
        b.inject("power-cycle")
        gimbal.connect()
        b.served.models[GIMBAL].drives["P"].slipped = 1000
        b.go(gimbal, 48, 0)
        assert b.part.position() == approx((48, 0), abs=0.01)


def test_a_ptu_that_hit_its_sensor_is_homed_before_it_is_trusted():
    with bench(GIMBAL, "flir-ptu") as b:
        gimbal = b.connected()
        b.go(gimbal, 40, 0)
        b.quirk("limit-hit")
        with pytest.raises(LinkError, match="position is lost"):
            gimbal.position()
        gimbal.connect()
        with pytest.raises(LinkError, match="position is lost"):
            gimbal.verify()
        gimbal.connect()
        b.go(gimbal, 48, 0)
        assert b.part.position() == approx((48, 0), abs=0.01)


@pytest.mark.parametrize("quirk", ["wordy-reply", "out-of-step"])
def test_a_ptu_reply_out_of_place_is_never_an_angle(quirk):
    with bench(GIMBAL, "flir-ptu") as b:
        gimbal = b.connected()
        b.go(gimbal, 30, -15)
        b.quirk(quirk)
        with pytest.raises(LinkError):
            for _ in range(50):
                assert gimbal.position() == approx((30, -15), abs=0.01)
        gimbal.connect()
        assert gimbal.position() == approx((30, -15), abs=0.01)


@pytest.mark.parametrize(
    ("driver", "quirk", "target"),
    [("flir-ptu", "no-slip-ring", (176, 0)), ("rotctld", "no-downtilt", (8, -8))],
)
def test_narrow_limits_are_read_from_the_gimbal(driver, quirk, target):
    with bench(GIMBAL, driver, quirk) as b, pytest.raises(RigError, match="outside its limits"):
        b.connected().move_to(*target)


@pytest.mark.parametrize(
    ("driver", "quirk", "keys", "words"),
    [
        ("flir-ptu", "limits-off", {}, "limits are off"),
        ("flir-ptu", "unhomed", {"home": "never"}, "not found its position"),
        ("millibox", "single-turn", {}, "operating mode 3"),
    ],
)
def test_problems_are_listed_without_moving(driver, quirk, keys, words):
    with bench(GIMBAL, driver, quirk, **keys) as b:
        [problem] = b.connected().problems()
        assert words in problem
        assert b.part.pan.target_deg == 0


@pytest.mark.parametrize(
    ("driver", "quirk", "words"),
    [("millibox", "overload", "shut down"), ("zaber", "no-cycle-length", "Give pan_step_deg")],
)
def test_an_unusable_gimbal_is_refused_for_good(driver, quirk, words):
    with bench(GIMBAL, driver, quirk) as b, pytest.raises(RigError, match=words) as raised:
        b.connected()
    assert not isinstance(raised.value, LinkError)


def test_a_stalled_zaber_stage_is_named():
    with bench(GIMBAL, "zaber") as b:
        gimbal = b.connected()
        gimbal.prepare()
        b.inject("stalled-axis", axis="tilt")
        gimbal.move_to(0, 8)
        with pytest.raises(RigError, match="tilt stage stalled"):
            gimbal.position()


def test_a_silent_rotator_behind_rotctld_is_worth_another_try():
    with bench(GIMBAL, "rotctld") as b:
        gimbal = b.connected()
        b.quirk("rotator-silent")
        with pytest.raises(LinkError, match="rotator does not answer"):
            gimbal.position()


def _positioner(b):
    driver = b.driver()
    connection = Connection(driver)
    positioner = Positioner(End.RX, connection, driver.slot.table, b.world.clock, threading.Event())
    connection.restore().result()
    return positioner


def test_a_move_to_360_that_reads_back_as_0_ends():
    with bench(GIMBAL, "rotctld", "positive-azimuth", pan_limits_deg=[0, 360]) as b:
        _positioner(b).go_to_angles((360, 0))[1].result(20)
        assert b.part.position() == approx((360, 0), abs=0.1)


def test_a_rotator_that_takes_the_short_way_does_not_wind_the_cables_across_restarts():
    with bench(GIMBAL, "rotctld", "short-way") as b:
        for pan_deg in (170, -170, 100, 180, -180):
            _positioner(b).go_to_angles((pan_deg, 0))[1].result(20)
            assert b.part.position() == approx((pan_deg, 0), abs=0.1)


def test_dynamixel_packets_are_the_manuals_examples():
    assert packet(1, 1).hex() == "fffffd0001030001194e"
    assert packet(1, 2, bytes.fromhex("84000400")).hex() == "fffffd0001070002840004001d15"


def test_a_halt_gets_through_whatever_is_waiting_to_be_read():
    with bench(GIMBAL, "flir-ptu", speed=1) as b:
        gimbal = b.connected()
        gimbal.move_to(170, 0, 1.0)
        gimbal._line.send("PP")
        gimbal.halt()
        until(lambda: b.part.pan.target_deg < 90)


def test_a_mistyped_option_is_refused_with_a_suggestion():
    with bench(GIMBAL, "zaber") as b, pytest.raises(InputError, match="Did you mean 'pan_device'"):
        b.driver(pan_devise=3)
