import io
import re

import numpy as np
import pytest
import tomli_w
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.schema.pdp import Channel, IqCapture
from sounder_ctl.station.check import iq_balance
from sounder_ctl.station.warm_up import train_clocks
from sounder_sim.gimbal import Gimbal
from sounder_sim.parts import CodeSource
from sounder_sim.serving import rig_text, serve
from tests.engine.simulated import AIM, BEST, SITE, batches, one_path

SIMULATED = {"driver": "sim"}
REFERENCE = {
    "tx": {"awg": SIMULATED, "gimbal": SIMULATED},
    "rx": dict.fromkeys(("awg", "gimbal", "digitizer", "attenuator"), SIMULATED),
    "operator": SIMULATED,
}


@pytest.fixture
def rig_file(tmp_path):
    def write(extra):
        (path := tmp_path / "rig.toml").write_text(f"{extra}\n{tomli_w.dumps(REFERENCE)}")
        return path

    return write


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        ('[radio]\nfrequency_hz = "148.2 GHz"', "protected 148.5-151.5"),
        ('[radio]\nlicensed_bands_hz = [["141.8 GHz", "148 GHz"]]', "outside licensed_bands_hz"),
        ("[radio]\ntx_power_dbm = 11", "above max_tx_power_dbm"),
        ('[tx.oscillator]\ndriver = "sim"\nfrequency_hz = 11.3e9', "= 142.6 GHz, not 142"),
        ('[rx.oscillator]\ndriver = "sim"\nsideband = "lower"', "= 128 GHz"),
        ('[rx.oscillator]\ndriver = "sim"\npower_dbm = 13', "max_power_dbm"),
        ('[radio]\ncode = "11,8"', "maximal"),
        ('[radio]\ncode = "40,3"', "from 5 to 20"),
        ("[radio]\nchiprate_hz = 4e8", "Did you mean 'chip_rate_hz'"),
        ("[radio]\nslide_factor = 1e7\nsample_rate_hz = 1e9", "limit"),
        ('[rx.clock]\ndriver = "prs-10"', "Did you mean 'prs10'"),
        ('[rx.clock]\ndriver = "rotctld"', "drives a gimbal"),
        ('[rx.clock]\ndriver = "prs10"\nadress = "COM1"', "Did you mean 'address'"),
        ('[clock]\nspeed = 5\n[rx.clock]\ndriver = "prs10"\naddress = "COM1"', "rx.clock is real"),
        ('preset = "60"', "no preset"),
        ("[rx.horn]\npattern = 'gone.csv'", "gone.csv"),
        ("frequency = 142 GHz", "not valid TOML"),
    ],
)
def test_a_wrong_rig_file_exits_2_before_anything_is_sent(
    sounder, rig_file, tmp_path, extra, complaint
):
    result = sounder("calibrate", "--rig", rig_file(extra), "--out", tmp_path / "out")
    assert result.code == 2 and complaint in result.err
    assert not (tmp_path / "out").exists()


def test_a_rig_file_as_people_type_it_is_the_same_rig(tmp_path):
    clean, typed = tmp_path / "clean.toml", tmp_path / "typed.toml"
    clean.write_text(
        'name = "a\u00a0b"\n[radio]\nfrequency_hz = 73e9\nmode = "wideband"\n', "utf-8"
    )
    text = 'Name = "a\u00a0b"\r\n[Radio]\r\nFrequency-Hz\u00a0= "73 GHz"\r\nmode = "Wideband"\r\n'
    typed.write_bytes(text.encode("utf-16"))
    assert sc.load_rig(typed) == sc.load_rig(clean)


def test_a_measured_pattern_is_taken_into_the_rig(rig_file, tmp_path):
    (tmp_path / "horn.csv").write_text("Angle (deg);Gain (dB)\n350;7,5\n0;27,5\n10;9,5\n")
    pattern = sc.load_rig(rig_file('[rx.horn]\npattern = "horn.csv"')).rx.horn.pattern
    assert (pattern.azimuth_deg, pattern.azimuth_db) == ((-10, 0, 10), (-20, 0, -18))


def test_check_neither_moves_nor_transmits_unasked():
    with sc.Station("sim") as station:
        findings = sc.check(station)
        world = station.instruments.simulator.world
        assert world.part("tx.awg", CodeSource).code is None
        assert world.part("rx.gimbal", Gimbal).position() == (0, 0)
    assert [each.subject for each in findings if each.state != "ok"] == ["signal"]


@pytest.mark.parametrize(
    ("scene", "subjects"),
    [
        (one_path(), []),
        (one_path(iq_gain_db=-3), ["I/Q balance"]),
        (one_path(170), ["signal"]),
        (one_path(drift_ns_per_h=2e4), ["trigger"]),
        (one_path(faults=[{"kind": "missing-trigger", "duration_s": 1e6}]), ["signal"]),
    ],
)
def test_check_finds_what_is_wrong_with_the_signal(scene, subjects):
    with sc.Station("sim", scene=scene) as station:
        findings = sc.check(station, transmit=True, tx=BEST.tx, rx=BEST.rx)
    assert [each.subject for each in findings if each.state == "problem"] == subjects


def test_a_demodulator_out_of_square_shows_in_the_noise():
    i, square = np.random.default_rng(1).standard_normal((2, 100_000))
    q = square * np.cos(np.radians(20)) + i * np.sin(np.radians(20))
    finding = iq_balance(IqCapture(Channel(i), Channel(q), 1e6))
    assert finding.state == "problem" and re.search(r"\+(19\.[6-9]|20\.[0-4])°", finding.text)


def test_check_lists_every_problem_at_once(sounder, tmp_path, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("it was contacted"))
    assert sounder("init", tmp_path / "rig.toml", "--preset", "73 GHz").code == 0
    assert sc.load_rig(tmp_path / "rig.toml").rx.horn.beamwidth_deg == 15
    result = sounder("check", "--rig", tmp_path / "rig.toml")
    assert result.code == 1 and result.err.count("only an example") == 6
    assert sounder("init", tmp_path / "rig.toml").code == 2


def test_two_programs_cannot_drive_one_rig_and_point_wraps_azimuth(sounder, tmp_path):
    with serve(speed=50) as served:
        (rig := tmp_path / "rig.toml").write_text(rig_text(served.rig))
        with sc.Station(rig) as first:
            first.lock()
            second = sounder("point", "--rig", rig, "--rx", "10,0")
            assert second.code == 1 and "Another program" in second.err
        aimed = sounder("point", "--rig", rig, "--rx", "570,3", "--json").json["rx"]
        assert aimed == approx({"az_deg": 210, "el_deg": 3}, abs=0.05)
        assert served.world.part("rx.gimbal", Gimbal).position() == approx((-150, 3), abs=0.05)
        beyond = sounder("point", "--rig", rig, "--tx", "90,0", "--rx", "0,75")
        assert beyond.code == 2 and "cannot reach" in beyond.err
        assert served.world.part("tx.gimbal", Gimbal).position() == approx((0, 0), abs=0.05)
        assert sounder("run", "umi", "--rig", rig, "--out", tmp_path / "r", *AIM).code == 2


def test_prompts_need_a_person_or_yes(sounder, tmp_path, monkeypatch):
    (rig := tmp_path / "rig.toml").write_text('[rx.gimbal]\ndriver = "manual"\nsettle_s = 0\n')
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    unattended = sounder("point", "--rig", rig, "--rx", "40,5")
    assert unattended.code == 2 and "--yes" in unattended.err
    assert (
        sounder("point", "--rig", rig, "--rx", "40,5", "--yes", "--json").json["rx"]["az_deg"] == 40
    )
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    assert sounder("point", "--rig", rig, "--rx", "40,5").code == 0


def test_a_radio_that_was_just_started_is_said_to_be_cold():
    with serve(scene=one_path(), speed=1) as served:
        table = served.rig.model_dump(exclude={"operator", "clock"})
        for end in ("tx", "rx"):
            table[end] = {
                kind: each | {"simulated": False} if each and "driver" in each else each
                for kind, each in table[end].items()
            } | {"gimbal": None}
        rig, prompts = type(served.rig).parse(table, "test"), []
        procedure = sc.Procedure(batches([], averages=1).plan, needs_calibration=False)
        with sc.Station(rig, ask=prompts.append) as station:
            summary = sc.run(station, sc.Job(procedure, SITE), None)
    assert "0 of the 30 minutes" in prompts[0].text
    assert "warm up" in summary.warnings[0] and not summary.run.simulated


def test_clock_training_takes_its_hours_and_is_no_part_of_a_run(sounder, rig_file):
    rig = rig_file('[tx.clock]\ndriver = "sim"\n[rx.clock]\ndriver = "sim"')
    with sc.Station(rig) as station:
        station.start_radio()
        train_clocks(station.instruments, print)
        assert station.instruments.clock.now() == approx(4 * 3600, abs=30)
        assert sc.run(station, sc.Job(batches([BEST], averages=1)), None).duration_s < 20
    assert "warm" in sounder("warm-up", "--rig", rig).out
