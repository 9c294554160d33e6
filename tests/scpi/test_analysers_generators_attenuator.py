"""The network analysers, the signal generators and the step attenuator."""

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.base.errors import InputError, LinkError, RigError
from sounder_ctl.instruments.kinds import SweepSettings
from sounder_sim.parts import Attenuator, Drive, Oscillator
from tests.scpi.rigs import ANALYSERS, DELAY_NS, GENERATORS, take, wired

SWEEP = SweepSettings(141.5e9, 142.5e9, 401, 10e3, 0.0, 6)


def _swept(bench, wanted=SWEEP, **keys):
    analyser = bench.connected(**keys)
    assert analyser.configure(wanted) == wanted
    analyser.output(True)
    return analyser, take(analyser)


def _delay_ns(sweeps):
    """From the slope of the phase, which a byte order or a swap of parts would ruin."""
    phase = np.unwrap(np.angle(sweeps.s21))
    return -np.polyfit(sweeps.frequency_hz - 142e9, phase.T, 1)[0] / (2 * np.pi) * 1e9


@pytest.mark.parametrize("driver", ANALYSERS)
@pytest.mark.parametrize("keys", [{}, {"max_points": 1000}, {"parameter": "s43"}])
def test_each_sweep_has_the_paths_delay(driver, keys):
    with wired(driver, **keys) as bench:
        bench.quirk("odd-state")
        analyser, sweeps = _swept(bench)
        assert sweeps.s21.shape == (6, 401)
        assert len({row.tobytes() for row in sweeps.s21}) == 6
        assert _delay_ns(sweeps) == approx(DELAY_NS, abs=0.1)
        assert bench.model.traces == {"sounder": keys.get("parameter", "S21").upper()}
        analyser.verify()
        assert _swept(bench)[1].s21.shape == (6, 401)


@pytest.mark.parametrize("driver", ANALYSERS)
def test_cw_sounding_gives_the_sweeps_level(driver):
    with wired(driver) as bench:
        wide = _swept(bench)[1]
        narrow = _swept(bench, SweepSettings(142e9, 142e9, 1, 10e3, 0.0, 300))[1]
    assert narrow.s21.shape == (300, 1)
    assert narrow.frequency_hz == [142e9]
    assert np.abs(narrow.s21).mean() == approx(np.abs(wide.s21).mean(), rel=0.03)


@pytest.mark.parametrize("driver", ANALYSERS)
def test_behind_converters_it_sweeps_the_if_at_the_drive_level(driver):
    with wired(driver, frequency_offset_hz="135 GHz", source_power_dbm=-15) as bench:
        sweeps = _swept(bench)[1]
        assert (bench.model.start_hz.value, bench.model.power_dbm.value) == (6.5e9, -15)
        assert sweeps.frequency_hz[[0, -1]] == approx([141.5e9, 142.5e9], rel=1e-12)


@pytest.mark.parametrize("driver", ANALYSERS)
@pytest.mark.parametrize(
    ("quirk", "cause"), [("left-running", "sweeping"), ("unmeasured-points", "not measured")]
)
def test_a_spoilt_sweep_is_refused(driver, quirk, cause):
    with wired(driver) as bench:
        bench.quirk(quirk)
        with pytest.raises(LinkError, match=cause):
            _swept(bench)
        assert _delay_ns(_swept(bench)[1]) == approx(DELAY_NS, abs=0.1)


@pytest.mark.parametrize("driver", ANALYSERS)
@pytest.mark.parametrize("meddling", [":SOUR:POW -20", ":SENS:CORR ON", ":OUTP OFF"])
def test_verify_notices_a_changed_analyser(driver, meddling):
    with wired(driver) as bench:
        analyser = _swept(bench)[0]
        bench.tell(meddling)
        with pytest.raises(LinkError, match="now gives"):
            analyser.verify()


@pytest.mark.parametrize("driver", GENERATORS)
def test_another_users_multiplier_and_units_do_not_reach_the_converter(driver):
    with wired(driver) as bench:
        bench.quirk("odd-state")
        generator, part = bench.connected(), bench.world.part(bench.name, Oscillator)
        found = generator.tone()
        assert (found.frequency_hz, found.power_dbm) == approx((10e9, -20))
        tone = generator.tune(11_250_000_123.456, 0.5)
        assert part.drive == Drive(11_250_000_123.456, 0.5, on=False)
        assert tone.restarted and tone.locked
        generator.output(True)
        assert not bench.connected().tune(11_250_000_123.456, 1.0).restarted
        assert part.drive == Drive(11_250_000_123.456, 1.0, on=True)


@pytest.mark.parametrize("driver", GENERATORS)
@pytest.mark.parametrize("fault", ["no-reference", "unlock"])
def test_a_lost_reference_is_seen(driver, fault):
    with wired(driver) as bench:
        generator = bench.connected()
        assert generator.tune(11.25e9, 0).locked and not generator.problems()
        if fault == "unlock":
            bench.world.inject(fault, bench.name, duration_s=1e9)
        else:
            bench.quirk(fault)
        assert not generator.tone().locked
        assert "REF IN" in generator.problems()[0]
        if fault == "no-reference":
            assert bench.connected(reference="internal").tune(11.25e9, 0).locked


def test_a_psg_without_modulation_tunes_and_an_unlevelled_one_is_named():
    with wired("keysight-psg") as bench:
        bench.quirk("no-modulation")
        bench.quirk("unlevelled")
        generator = bench.connected()
        assert generator.tune(11.25e9, 0).frequency_hz == 11.25e9
        assert "unlevelled" in generator.problems()[0]


def _setting_db(bench):
    return bench.world.part(bench.name, Attenuator).setting_db


@pytest.mark.parametrize("keys", [{}, {"x": "8496H", "y": 8494, "bank": 2}])
def test_every_total_is_reached_without_passing_below_either_end(keys):
    with wired("keysight-11713", speed=5000, **keys) as bench:
        bench.quirk("labelled-reply")
        attenuator, part = bench.connected(), bench.world.part(bench.name, Attenuator)
        passed, switch = [], part.set
        part.set = lambda level_db: (passed.append(level_db), switch(level_db))
        for wanted_db in (9, 10, 9, 0, 121, 40, 39, 90):
            lowest_db = min(wanted_db, part.setting_db)
            passed.clear()
            attenuator.set(wanted_db)
            assert passed[-1] == wanted_db and min(passed) >= lowest_db
        cycles = dict(bench.model.cycles)
        bench.connected().set(90)
        assert bench.model.cycles == cycles


@pytest.mark.parametrize("wanted_db", [122, 130, -10, 0.5, float("nan"), float("inf")])
def test_a_value_that_it_lacks_never_wraps_to_full_gain(wanted_db):
    with wired("keysight-11713") as bench:
        bench.quirk("wraps")
        with pytest.raises(RigError, match="cannot make"):
            bench.connected().set(wanted_db)
        assert _setting_db(bench) == 90
        bench.tell("ATT:BANK1:Y 120")
        assert _setting_db(bench) == 0


def test_a_coil_supply_that_is_off_is_named_and_never_guessed():
    with wired("keysight-11713") as bench:
        bench.quirk("supply-off")
        assert "supply_v" in bench.connected().problems()[0]
        with pytest.raises(RigError, match="supply is off"):
            bench.connected().set(20)
        bench.connected(supply_v=24).set(20)
        assert _setting_db(bench) == 20


def test_steps_that_the_attenuators_lack_and_a_restart_are_noticed():
    with wired("keysight-11713") as bench:
        assert "cannot make 80 dB" in bench.connected(x="none", y="8495").problems()[0]
        with pytest.raises(InputError, match="none of"):
            bench.driver(y="8499")
        attenuator = bench.connected()
        attenuator.set(30)
        bench.tell("ROUT:OPEN:ALL")
        with pytest.raises(LinkError, match="set to 30 dB and reads 0 dB"):
            attenuator.verify()
