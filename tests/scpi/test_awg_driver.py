"""The M8195A: an exact loop, one marker in a dilated period, and no needless restart."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import max_len_seq

from sounder_ctl.base.errors import LinkError, RigError
from sounder_ctl.instruments.kinds import CodeRequest
from sounder_drivers.models._code_waveform import plan_waveform
from sounder_drivers.models.m8195a import LIMITS
from sounder_sim.parts import CodeSource
from sounder_sim.wire._code_recovery import recover_code
from tests.scpi.rigs import wired

FAST = CodeRequest((11, 9), 500e6, 7e9)
SLOW = CodeRequest((11, 9), 499.9375e6, 0.0, 7999)
# s[n] = s[n-9] xor s[n-11], in SciPy's numbering of taps.
CHIPS = 1 - 2 * max_len_seq(11, taps=[2])[0]


def _playing(bench):
    return bench.world.part("rx.awg", CodeSource).code


@pytest.mark.parametrize(("chip_rate_hz", "periods"), [(500e6, 4), (1e9, 8), (2e9, 16)])
def test_the_loop_is_the_code_on_a_carrier_without_a_seam(chip_rate_hz, periods):
    waveform = plan_waveform(CodeRequest((11, 9), chip_rate_hz, 7e9), LIMITS)
    assert (waveform.rate_hz, waveform.periods, waveform.samples) == (64e9, periods, 1_048_064)
    n = np.arange(waveform.samples - 3000, waveform.samples + 3000)
    ideal = 127 * CHIPS[(n * chip_rate_hz // 64e9).astype(int) % 2047] * np.cos(np.pi * n * 7 / 32)
    looped = np.concatenate((waveform.signal(n[0], 3000), waveform.signal(0, 3000)))
    assert np.abs(looped - ideal).max() <= 0.5


@pytest.mark.parametrize(
    ("chip_rate_hz", "if_hz", "every"),
    [
        (500e6, 7e9, None),
        (2e9, 7e9, None),
        (400e6, 5.4e9, None),
        (499.9375e6, 0.0, 7999),
        (1999.75e6, 0.0, 7999),
        (399.95e6, 0.0, 7999),
        (500e6, 0.0, 1),
        (499.5e6, 0.0, 998),
    ],
)
def test_the_world_hears_what_was_asked_for(chip_rate_hz, if_hz, every):
    with wired("m8195a") as bench:
        state = bench.connected().play(CodeRequest((11, 9), chip_rate_hz, if_hz, every))
        code = _playing(bench)
    assert (state.chip_rate_hz, state.if_hz) == approx((chip_rate_hz, if_hz), rel=1e-12)
    assert (code.chip_rate_hz, code.if_hz) == approx((chip_rate_hz, if_hz), rel=1e-12)
    assert code.marker_every == every
    assert np.array_equal(np.frombuffer(code.chips, np.int8), CHIPS)


def test_a_new_driver_leaves_the_right_code_alone():
    with wired("m8195a", truth={"synchronous_start": False}) as bench:
        first = bench.connected()
        assert first.play(SLOW).restarted
        first.output(True)
        first.close()
        before, second = _playing(bench), bench.connected(amplitude_v=0.25)
        assert not second.play(CodeRequest((9, 11), 499.9375e6, 0, 7999)).restarted
        assert _playing(bench).start_s == before.start_s
        assert _playing(bench).level_db == approx(-6.02, abs=0.01)
        assert bench.world.part("rx.awg", CodeSource).is_on
        assert second.play(CodeRequest((11, 2), 499.9375e6, 0, 7999)).restarted


@pytest.mark.parametrize("meddling", [":ABOR", ":FREQ:RAST 60e9", ":ROSC:SOUR INT", "*RST"])
def test_a_changed_generator_is_noticed_and_loaded_again(meddling):
    with wired("m8195a") as bench:
        awg = bench.connected()
        awg.play(SLOW)
        awg.verify()
        bench.tell(meddling)
        with pytest.raises(LinkError, match="someone else"):
            awg.verify()
        assert bench.connected().play(SLOW).restarted
        assert _playing(bench).chip_rate_hz == 499.9375e6


def test_an_upload_that_was_cut_is_not_taken_for_the_code():
    with wired("m8195a") as bench:
        awg = bench.connected()
        bench.world.inject("cut", "rx.awg", after_replies=12)
        with pytest.raises(LinkError):
            awg.play(SLOW)
        assert bench.model.segments
        bench.tell(":INIT:IMM")
        assert bench.connected().play(SLOW).restarted


def test_it_takes_over_from_another_user_and_uses_the_wired_marker():
    with wired("m8195a", marker_output=4) as bench:
        bench.quirk("odd-state")
        bench.connected().play(SLOW)
        assert (_playing(bench).marker_every, _playing(bench).level_db) == (7999, 0)
        bench.connected(marker_output=3).play(SLOW)
        assert _playing(bench).marker_every is None


def test_a_rounded_dac_rate_shows_in_the_chip_rate():
    with wired("m8195a") as bench:
        bench.quirk("coarse-rate")
        slow_hz = bench.connected().play(SLOW).chip_rate_hz
        assert 500e6 / (500e6 - slow_hz) == approx(6400)
        assert not bench.connected().play(SLOW).restarted


def test_a_missing_option_or_reference_is_named():
    with wired("m8195a") as bench:
        bench.quirk("no-sequencer")
        bench.quirk("no-reference")
        awg = bench.connected()
        assert ["REF CLK IN" in problem for problem in awg.problems()] == [True, False]
        with pytest.raises(RigError, match="option SEQ"):
            awg.play(SLOW)
        with pytest.raises(LinkError, match="sees no external reference"):
            awg.play(FAST)
        plain = bench.connected(marker=False, reference="backplane")
        assert plain.problems() == []
        assert plain.play(SLOW).chip_rate_hz == 499.9375e6


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (CodeRequest((11, 9), 500e6, 30e9), "add up to"),
        (CodeRequest((11, 9), 1e3), "at least"),
        (CodeRequest((11, 9), 499.9375e6, 7e9), "no exact loop"),
        (CodeRequest((11, 9), 500e6, 7e9 + 1), "simple multiple"),
    ],
)
def test_a_loop_that_cannot_be_exact_is_refused(request_, cause):
    with wired("m8195a") as bench, pytest.raises(RigError, match=cause):
        bench.connected().play(request_)


def test_padding_to_the_granularity_is_heard_as_another_code():
    period = np.repeat(127 * CHIPS, 128).astype(np.int8)
    assert len(recover_code(np.tile(period, 2)).chips) == 2047
    assert len(recover_code(np.append(period, np.zeros(128, np.int8))).chips) == 2048


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (":TRAC1:DEF 1,2047", -222),
        (":TRAC1:DEF 1,1024", -222),
        (":TRAC1:DEF 1,1280;:TRAC1:DEF 1,1280", -221),
        (":TRAC1:DEF 1,1280;:TRAC1:DATA 1,256,#11a", -222),
        (":TRAC1:DEF 1,1280;:TRAC1:DATA 1,1024,#3512" + "a" * 512, -223),
        (":TRAC1:DEF 1,1280;:INIT:IMM;:TRAC1:DEL:ALL", -221),
        (":INST:DACM DUAL;:TRAC4:MMOD EXT", -221),
        (":INST:DACM DUAL;:TRAC4:MMOD EXT;:INST:MEM:EXT:RDIV DIV2", 0),
        (":INST:MEM:EXT:RDIV 2", -224),
        (":FREQ:RAST 32 GHz", -222),
    ],
)
def test_the_simulator_rejects_what_the_guide_forbids(message, error):
    with wired("m8195a") as bench:
        bench.tell(message)
        assert int(bench.tell(":SYST:ERR?").split(",")[0]) == error
