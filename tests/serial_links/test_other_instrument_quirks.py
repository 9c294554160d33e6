"""The attenuator, synthesizer, clock and receivers against the traps of their protocols."""

import pytest
from pytest import approx

from sounder_ctl.base.errors import LinkError, RigError
from sounder_drivers.models.nmea import fix_of, sentences
from sounder_sim.parts import Drive
from tests.serial_links.bench import bench, until

ATTENUATOR = "rx.attenuator", "mini-circuits"
SYNTHESIZER = "tx.oscillator", "quicksyn"


@pytest.mark.parametrize("keys", [{}, {"channel": 3}])
def test_the_attenuation_is_in_force_when_set_returns(keys):
    with bench(*ATTENUATOR, **keys) as b:
        attenuator = b.connected()
        attenuator.set(12.25)
        assert b.part.true_db.at(b.world.now()) == 12.25
        assert attenuator.problems() == []


def test_attenuation_past_the_maximum_never_wraps_to_full_gain():
    with bench(*ATTENUATOR, "wraps") as b:
        with pytest.raises(RigError, match="0 to 90 dB"):
            b.connected().set(91)
        assert b.part.setting_db == 90


def test_a_step_that_is_rounded_in_silence_is_caught():
    with bench(*ATTENUATOR, "coarse-steps") as b, pytest.raises(RigError, match="went to 9 dB"):
        b.connected().set(10)


def test_an_attenuator_changed_by_another_program_fails_to_verify():
    with bench(*ATTENUATOR) as b:
        ours = b.connected()
        ours.set(30)
        b.connected().set(0)
        with pytest.raises(LinkError, match="from 30 to 0 dB"):
            ours.verify()


def test_a_password_and_a_missing_channel_are_named():
    with bench(*ATTENUATOR, "password") as b, pytest.raises(RigError, match="password"):
        b.connected()
    with bench(*ATTENUATOR, channel=2) as b, pytest.raises(RigError, match="4 channels"):
        b.connected(channel=None)


@pytest.mark.parametrize(
    ("instrument", "quirk", "words"),
    [
        (ATTENUATOR, "6-ghz", "stops at 6 GHz, and the IF reaches 7.5 GHz"),
        (SYNTHESIZER, "no-reference", "no 10 MHz reference"),
        (SYNTHESIZER, "hot", "61.2 °C"),
        (("rx.position", "nmea"), "no-fix", "no fix"),
        (("rx.position", "nmea"), "dead-reckoning", "no fix"),
        (("rx.position", "gpsd"), "no-fix", "no fix"),
    ],
)
def test_problems_are_listed(instrument, quirk, words):
    with bench(*instrument, quirk) as b:
        [problem] = b.connected().problems()
        assert words in problem


@pytest.mark.parametrize("quirks", [[], ["worded-state"]])
def test_the_synthesizer_is_never_switched_on_at_its_factory_level(quirks):
    with bench(*SYNTHESIZER, *quirks) as b:
        synthesizer = b.connected()
        with pytest.raises(RigError, match="13 dBm"):
            synthesizer.output(True)
        synthesizer.tune(11_250_000_000.5, -3.0)
        synthesizer.output(True)
        assert b.part.drive == Drive(11_250_000_000.5, -3.0, on=True)
        b.inject("power-cycle")
        with pytest.raises(LinkError):
            synthesizer.output(True)
        assert not b.part.drive.on


def test_a_setting_that_the_synthesizer_ignores_is_caught():
    with bench(*SYNTHESIZER, "fixed-level") as b, pytest.raises(RigError, match="13 dBm"):
        b.connected().tune(11.25e9, 0)
    with bench(*SYNTHESIZER) as b, pytest.raises(RigError, match="Check its range"):
        b.connected().tune(25e9, 0)


def test_lock_means_locked_to_the_reference_that_was_asked_for():
    with bench(*SYNTHESIZER, "no-reference") as b:
        assert not b.connected().tune(11.25e9, 0).locked
        b.made[0].close()
        synthesizer = b.connected(reference="internal")
        assert synthesizer.tune(11.25e9, 0).locked
        b.inject("unlock", duration_s=1e6)
        with pytest.raises(LinkError, match="lost lock"):
            synthesizer.verify()


@pytest.mark.parametrize("driver", ["prs10", "fs725"])
def test_a_time_tag_just_under_a_second_is_negative(driver):
    with bench("rx.clock", driver, "training", "flow-control", "verbose") as b:
        clock = b.driver()
        assert clock.connect().serial == b.part.serial
        state = clock.state()
        assert (state.locked, state.training, state.offset_ns) == (True, True, -10)


def test_no_time_tag_is_not_minus_one_nanosecond_and_a_slow_reply_is_waited_for():
    with bench("rx.clock", "prs10") as b:
        clock = b.connected(timeout_s=10)
        b.quirk("slow-reply")
        state = clock.state()
        assert (state.locked, state.training, state.offset_ns) == (True, False, None)


def test_an_unlock_between_two_readings_is_reported_once():
    with bench("rx.clock", "prs10") as b:
        clock = b.connected()
        assert clock.state().locked
        b.quirk("brief-unlock")
        assert [clock.state().locked for _ in range(2)] == [False, True]


def test_a_clock_that_restarts_is_cold():
    with bench("rx.clock", "prs10", speed=1) as b:
        clock = b.connected()
        b.inject("power-cycle")
        with pytest.raises(LinkError):
            clock.state()
        clock.connect()
        # The manual's reading of its example, 16,3,21,1,2,129.
        assert clock.state().detail == (
            "lamp dim, synthesizer unlocked, crystal varactor low, lamp cold, crystal cold, "
            "cell cold, frequency lock off"
        )
        assert "not locked" in clock.problems()[0]


@pytest.mark.parametrize(
    ("driver", "quirks"),
    [("nmea", ["spliced", "no-leading-zeros"]), ("nmea", ["rmc-only"]), ("gpsd", [])],
)
def test_a_fix_is_where_the_cart_is_now(driver, quirks):
    with bench("rx.position", driver, *quirks) as b:
        receiver = b.connected()
        b.world.clock.sleep(0.35 * b.world.clock.speed)
        b.part.north_m = 500.0
        b.world.clock.sleep(0.25 * b.world.clock.speed)
        fix, truth = until(receiver.fix), b.part.fix()
        assert fix.latitude_deg == approx(truth.latitude_deg, abs=1e-6)
        assert fix.longitude_deg == approx(truth.longitude_deg, abs=1e-6)
        assert fix.altitude_m == (None if "rmc-only" in quirks else truth.altitude_m)


def test_gpsd_without_a_receiver_has_no_fix():
    with bench("rx.position", "gpsd", "no-receiver") as b:
        assert b.connected(timeout_s=1).fix() is None


def _fixes(text):
    return [fix_of(fields) for fields, _ in sentences(text.encode() + b"\r\n")]


def test_sentences_decode_as_gpsd_decodes_them():
    [fix] = _fixes("$GNGGA,120000.00,4041.6520,N,07359.1360,W,1,09,0.9,12.0,M,-32.8,M,,*78")
    assert (fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == approx((40.6942, -73.9856, 12))


@pytest.mark.parametrize(
    "sentence",
    [
        "$GPGGA,,,,,,0,00,99.99,,,,,,*48",
        "$GPRMC,,V,,,,,,,,,,N*53",
        "$GPRMC,144602.00,V,,,,,,,011120,,,N*7B",
    ],
)
def test_real_sentences_without_a_fix_are_not_0_0(sentence):
    assert _fixes(sentence) == [None]


def test_a_cut_sentence_is_ignored_and_a_short_longitude_is_ten_degrees():
    assert _fixes("$GNGGA,120000.00,4041.6520,N,07359.1360,W,1,09,0.9,1") == []
    fix = fix_of(["GPGGA", "1", "5947.0", "N", "1026.6634", "E", "1"])
    assert fix.longitude_deg == approx(10 + 26.6634 / 60)
