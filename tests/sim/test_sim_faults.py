import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.errors import InputError, LinkError
from sounder_ctl.instruments.kinds import CodeRequest
from sounder_sim.faults import Fault
from sounder_sim.truth import Truth
from tests.sim.bench import Bench, path


def faulty(kind, rig=None, **keys):
    return Bench(path(110), faults=[{"kind": kind, **keys}], rig=rig)


def test_a_passer_by_blocks_the_beam_for_a_while_and_comes_back():
    bench = faulty("Passer By", at_s=10, every_s=100, duration_s="2 s", size_db=15)
    powers = []
    for time_s in (5, 10.5, 13, 110.5):
        bench.clock.sleep(time_s - bench.clock.now())
        powers.append(bench.power_dbm())
    assert powers == approx([-56, -71, -56, -71], abs=0.2)


def test_faults_by_count_strike_those_captures_only():
    bench = faulty("interferer", at_capture=2, every_captures=3, captures=1, size_db=12)
    expected = [-103, -91, -103, -103, -91, -103]
    assert [bench.floor_dbm() for _ in expected] == approx(expected, abs=0.4)


def test_a_gain_step_stays():
    bench = faulty("gain-step", at_capture=2, size_db=-3)
    assert [bench.power_dbm() for _ in range(3)] == approx([-56, -59, -59], abs=0.1)


def test_an_unlocked_clock_says_so_and_leaves_the_delay_shifted():
    bench = faulty("unlock", {"rx": {"clock": {"driver": "sim"}}}, at_s=1, duration_s=20)
    locks = []
    for _ in range(3):
        locks.append(bench["rx.clock"].state().locked)
        bench.clock.sleep(15)
    assert locks == [True, False, True]
    assert bench.peaks()[0][0] == approx(120, abs=0.05)


def test_a_missing_trigger_holds_the_capture_until_it_returns():
    bench = faulty("missing-trigger", duration_s=30)
    bench.arm(1)
    bench.clock.sleep(29)
    assert not bench["rx.digitizer"].is_done()
    bench.clock.sleep(1.1)
    assert bench["rx.digitizer"].is_done()


def test_a_stalled_axis_stops_in_mid_move_and_the_other_carries_on():
    bench = faulty("stalled-axis", at_s=2, duration_s=30)
    bench.clock.sleep(1 - bench.clock.now())
    for _ in range(2):
        bench.aim("rx.gimbal", 100, 10)
        assert bench["rx.gimbal"].position() == approx((25, 10))
    bench.clock.sleep(20)
    bench.aim("rx.gimbal", 100, 10)
    assert bench["rx.gimbal"].position() == approx((100, 10))


def test_a_code_restart_moves_the_delay_origin_with_no_error():
    faults = [{"kind": "code-restart", "at_capture": 3}]
    bench = Bench(path(110), truth={"synchronous_start": False}, faults=faults)
    delays_ns = [bench.peaks()[0][0] for _ in range(4)]
    assert [abs(step) > 1 for step in np.diff(delays_ns)] == [False, True, False]


def test_a_power_cycle_is_a_link_error_and_loses_the_code():
    bench = faulty("power-cycle", instrument="tx.awg", at_s=5)
    bench.clock.sleep(6)
    assert bench.peaks() == []
    with pytest.raises(LinkError, match=r"TX AWG.*restarted"):
        bench["tx.awg"].verify()
    bench["tx.awg"].connect()
    assert bench["tx.awg"].play(CodeRequest((11, 9), 500e6, 7e9)).restarted


@pytest.mark.parametrize("kind", ["cut", "cut-mid-block", "late", "short", "garbled"])
def test_a_link_fault_fails_once_and_reconnecting_cures_it(kind):
    bench = faulty(kind, at_capture=1)
    with pytest.raises(LinkError, match="RX digitizer"):
        bench.capture()
    with pytest.raises(LinkError, match="not connected"):
        bench.capture()
    bench["rx.digitizer"].connect()
    assert bench.power_dbm() == approx(-56, abs=0.1)


def test_a_stall_costs_its_time_on_the_rigs_clock():
    bench, failures = Bench(), 0
    bench.world.inject("stall", "rx.gimbal", duration_s=15)
    start_s = bench.clock.now()
    for _ in range(20):
        try:
            bench["rx.gimbal"].connect()
        except LinkError:
            failures += 1
    assert (failures, bench.clock.now() - start_s) == (7, approx(15))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"faults": [{"kind": "passerby"}]}, r"\[\[fault\]\] 1.*Did you mean 'passer-by'"),
        ({"faults": [{"kind": "cut", "instrument": "rx.gimble"}]}, "Did you mean 'rx.gimbal'"),
        ({"faults": [{"kind": "cut", "at_s": 1, "at_capture": 1}]}, "not both"),
        ({"faults": [{"kind": "stalled-axis", "instrument": "tx.awg"}]}, "suits a gimbal"),
        ({"faults": [{"kind": "cut"}] * 1001}, "limit of 1000"),
        ({"truth": {"drift": 3}}, r"\[truth\].*unknown key 'drift'"),
        ({"truth": {"rx": {"horn": {"beamwidth": 3}}}}, "Did you mean 'beamwidth_deg'"),
        ({"truth": {"attenuator_db": [0, 10]}}, "needs 10"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        Bench(**keys)


_VALUES = st.one_of(st.floats(), st.integers(-3, 3), st.text(max_size=3), st.lists(st.floats()))
_KINDS = st.sampled_from(["passer-by", "interferer", "gain-step", "unlock", "code-restart"])


@given(
    st.dictionaries(st.sampled_from(sorted(Truth.model_fields)), _VALUES, max_size=2),
    st.dictionaries(st.sampled_from(sorted(Fault.model_fields)), _VALUES, max_size=1),
    _KINDS,
)
def test_any_truth_or_fault_is_refused_or_gives_a_capture(truth, fault, kind):
    rig = {"radio": {"code": (7, 6)}}
    try:
        bench = Bench(path(110), truth=truth, faults=[{"kind": kind} | fault], rig=rig)
    except InputError as error:
        assert "truth" in str(error) or "fault" in str(error)
    else:
        assert bench.capture(1).samples == 127 * 40
