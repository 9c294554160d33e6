"""Five scopes, one signal; their manuals' numbers; and the traps that others reported."""

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.kinds import CaptureSettings
from sounder_drivers.models._keysight_scope import read_preamble
from sounder_sim.acquirers import Scope
from tests.scpi.rigs import ONE_RECORD, SCOPES, finish, hurry, take, wired

STEP_V = 1 / 61_440
KEYSIGHT_DATA, KEYSIGHT_PREAMBLE = "WAVeform:DATA?", "WAVeform:PREamble?"


def _block(codes, kind):
    data = np.asarray(codes).astype(kind).tobytes()
    return b"#8%08d" % len(data) + data


def _assert_is_the_worlds_signal(bench, capture, samples=ONE_RECORD.samples):
    """The physical part's own volts, which have been through no protocol."""
    truth = bench.world.part("rx.digitizer", Scope).capture(1.0)
    stride = round(truth.sample_rate_hz / capture.sample_rate_hz)
    assert capture.samples == samples
    assert np.ptp(truth.i.volts()) + np.ptp(truth.q.volts()) > 1000 * STEP_V
    for got, true in (capture.i, truth.i), (capture.q, truth.q):
        assert np.abs(got.volts() - true.volts()[::stride][:samples]).max() < 1.1 * STEP_V


def test_every_family_reports_the_same_volts_for_one_signal():
    pulses = []
    for driver in SCOPES:
        with wired(driver, radio={"noise_floor_dbm": -125}) as bench:
            scope = bench.connected()
            assert scope.configure(ONE_RECORD) == ONE_RECORD
            capture = take(scope)
            _assert_is_the_worlds_signal(bench, capture)
            volts = capture.i.volts() + 1j * capture.q.volts()
            pulses.append(np.abs(volts - volts.mean()))
    # Each has its own noise, so the pulses are compared by a fit over their width.
    top = pulses[0].argmax()
    first, *others = (pulse[top - 30 : top + 30] for pulse in pulses)
    for other in others:
        assert other @ first / (first @ first) == approx(1, abs=0.005)
        assert np.abs(other - first).max() < 0.04 * first.max()


def test_keysights_worked_time_axis():
    """InfiniiVision 2000 X Programmer's Guide, p. 632: time bucket 3 is at 22 ns."""
    preamble = read_preamble("+1,+0,+1000,+1,+2.0E-09,+1.6E-08,+0,+1.0E-03,+0.0E+00,+32768", 1)
    assert preamble.start_s + 3 * preamble.step_s == approx(22e-9)


@pytest.mark.parametrize(
    ("driver", "preamble", "kind", "code", "volts"),
    [
        # Infiniium 8000A Programmer's Reference, 30-4: value x Yincrement + Yorigin.
        ("infiniium", "2,1,2000,1,4E-7,-4E-6,0,1.6E-5,0.05,0,2", "<i2", -12_500, -0.15),
        # InfiniiVision 2000 X Guide, p. 632: (value - yreference) x yincrement + yorigin.
        ("infiniivision", "1,0,2000,1,4E-7,-4E-6,0,1.6E-5,0.05,32768", "<u2", 45_268, 0.25),
    ],
)
def test_keysights_formulas_for_volts(driver, preamble, kind, code, volts):
    with wired(driver) as bench:
        scope = bench.connected()
        scope.configure(CaptureSettings(2.5e6, 1000, 1.0))
        codes = [code + 999] * 10 + [code] * 1990
        bench.answer_with({KEYSIGHT_PREAMBLE: preamble, KEYSIGHT_DATA: _block(codes, kind)})
        assert take(scope).i.volts() == approx(volts)


@pytest.mark.parametrize("driver", ["tek-mso", "tek-dpo"])
def test_tektronixs_example_preamble(driver):
    """The `WFMOutpre?` example of its programmer manuals: 100 mV a division, one division up,
    and the trigger in the middle of 10,000 points."""
    example = {"NR_Pt": "10000", "XINcr": "4.0000E-9", "XZEro": "-20.0000E-6", "PT_Off": "0"}
    example |= {"YMUlt": "15.6250E-6", "YOFf": "6.4000E+3", "YZEro": "0.0000"}
    with wired(driver) as bench:
        scope = bench.connected()
        scope.configure(CaptureSettings(250e6, 5000, 1.0))
        replies = {f"WFMOutpre:{field}?": text for field, text in example.items()}
        bench.answer_with(replies | {"CURVe?": _block([6400] * 5000 + [12_800] * 5000, "<i2")})
        assert take(scope).q.volts() == approx(0.1)


def test_rohde_and_schwarzs_worked_conversion():
    """RTO6 User Manual, p. 462: 0.11 V a division, position 1 and offset 0.05 V turn the 8-bit
    code 13 into -3.478 mV."""
    with wired("rs-rto") as bench:
        scope = bench.connected()
        scope.configure(CaptureSettings(2.5e6, 1000, 1.1))
        bench.tell(":CHAN1:POS 1;:CHAN1:OFFS 0.05")
        bench.model._codes = lambda channel: np.full(bench.model.record().points, 13 << 8, np.int16)
        assert take(scope).i.volts() == approx(-3.478e-3, abs=1e-6)


def test_a_scale_for_8_bit_codes_is_not_applied_to_16():
    """Volts 256 times too large or small, with a mock that agreed, is a reported fault."""
    with wired("tek-mso") as bench:
        scope = bench.connected()
        scope.configure(ONE_RECORD)
        bench.answer_with({"WFMOutpre:YMUlt?": "4.0E-3"})
        with pytest.raises(LinkError, match="250 levels"):
            take(scope)


HARMLESS = [
    *((scope, quirk) for scope in SCOPES for quirk in ("odd-state", "late-arm")),
    *(
        (scope, quirk)
        for scope in ("infiniium", "tek-mso", "rs-rto")
        for quirk in ("extra-samples", "time-axis-shifts", "indefinite-block")
    ),
    ("infiniium", "text-in-preamble"),
    ("tek-mso", "keeps-replies"),
]


@pytest.mark.parametrize(("driver", "quirk"), HARMLESS)
def test_a_quirk_leaves_the_samples_right(driver, quirk):
    with wired(driver, speed=20 if quirk == "late-arm" else 200) as bench:
        bench.quirk(quirk)
        scope = bench.connected()
        scope.configure(ONE_RECORD)
        _assert_is_the_worlds_signal(bench, take(scope))
        scope.verify()


FATAL = [
    *((scope, "left-running", "different triggers") for scope in SCOPES),
    ("infiniium", "lost-byte", "no complete reply"),
    ("infiniium", "no-terminator", "no complete reply"),
    ("infiniivision", "holes", "holes"),
    ("tek-mso", "channel-off", "channel 2 has been switched off"),
]


@pytest.mark.parametrize(("driver", "quirk", "cause"), FATAL)
def test_a_spoilt_capture_is_refused_and_the_next_is_right(driver, quirk, cause):
    with wired(driver) as bench:
        scope = bench.connected()
        scope.configure(ONE_RECORD)
        if "reply" in cause:
            hurry(scope)
        bench.quirk(quirk)
        with pytest.raises(LinkError, match=cause):
            take(scope)
        scope = bench.connected(block_terminator=quirk != "no-terminator")
        scope.configure(ONE_RECORD)
        _assert_is_the_worlds_signal(bench, take(scope))


def test_interpolated_samples_are_thinned_to_the_rate_that_was_set():
    with wired("infiniium") as bench:
        scope = bench.connected()
        scope.configure(ONE_RECORD)
        bench.tell(":ACQ:INT ON")
        _assert_is_the_worlds_signal(bench, take(scope))


@pytest.mark.parametrize("driver", SCOPES)
def test_without_a_trigger_there_is_no_capture(driver):
    with wired(driver, trigger=3) as bench:
        scope = bench.connected(trigger="aux")
        scope.configure(CaptureSettings(2.5e6, 1000, 1.0))
        scope.arm()
        bench.world.clock.sleep(2.0)
        assert not scope.is_done()
        scope = bench.connected(trigger="CH3")
        scope.configure(CaptureSettings(2.5e6, 1000, 1.0))
        scope.arm()
        finish(scope)


@pytest.mark.parametrize("driver", SCOPES)
def test_a_rate_that_it_lacks_becomes_a_higher_one_for_as_long(driver):
    with wired(driver) as bench:
        scope = bench.connected()
        actual = scope.configure(CaptureSettings(2.7e6, 27_000, 1.0))
        assert 2.7e6 <= actual.sample_rate_hz < 5.4e6
        assert actual.samples / actual.sample_rate_hz == approx(0.01, rel=1e-4)
        with pytest.raises(RigError, match=r"cannot take 200,000,000 samples.*radio.averages"):
            scope.configure(CaptureSettings(2.5e6, 200_000_000, 1.0))


@pytest.mark.parametrize(
    ("driver", "meddling"),
    [
        ("infiniium", ":CHAN2:RANG 2"),
        ("infiniivision", ":TRIG:SWE AUTO"),
        ("tek-dpo", ":CH1:TER 1e6"),
        ("rs-rto", ":CHAN1:ARIT AVER"),
    ],
)
def test_verify_notices_a_hand_on_the_panel(driver, meddling):
    with wired(driver) as bench:
        scope = bench.connected()
        scope.configure(ONE_RECORD)
        scope.verify()
        bench.tell(meddling)
        with pytest.raises(LinkError, match=meddling.split()[0]):
            scope.verify()


@pytest.mark.parametrize("driver", ["infiniium", "tek-mso", "rs-rto"])
def test_swapped_channels_clipping_and_8_bits(driver):
    with wired(driver, i_channel=4, q_channel=1) as bench:
        scope = bench.connected()
        scope.configure(ONE_RECORD)
        capture = take(scope)
        _assert_is_the_worlds_signal(bench, capture)
        assert not capture.clipped
        scope.configure(CaptureSettings(2.5e6, 81_880, 0.02))
        assert take(scope).clipped
        coarse = bench.connected(high_resolution=False)
        coarse.configure(ONE_RECORD)
        capture = take(coarse)
        levels_v = np.unique([capture.i.volts(), capture.q.volts()])
        assert np.diff(levels_v).min() == approx(1 / 250, rel=0.05)


def test_an_unlocked_tektronix_is_named():
    with wired("tek-mso") as bench:
        bench.quirk("no-reference")
        with pytest.raises(LinkError, match="not locked"):
            bench.connected().configure(ONE_RECORD)
        assert "not locked" in bench.connected().problems()[0]
        assert bench.connected(reference="internal").configure(ONE_RECORD) == ONE_RECORD


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"q_channel": 1}, "three different inputs"),
        ({"trigger": "ch2"}, "three different inputs"),
        ({"trigger": "1;*RST"}, "must be a channel"),
        ({"triger": 3}, "Did you mean 'trigger'"),
    ],
)
def test_bad_wiring_keys_are_refused(keys, cause):
    with wired("infiniium") as bench, pytest.raises(InputError, match=cause):
        bench.driver(**keys)
