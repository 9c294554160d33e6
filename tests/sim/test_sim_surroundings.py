import math

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.base.errors import InputError, RigError
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import sliding_records
from sounder_ctl.correlator.sweep import sweep_pdp
from sounder_ctl.correlator.wideband import impulse_responses, wideband_pdp
from sounder_ctl.instruments.kinds import SweepSettings
from sounder_ctl.propagation.scenes import load_scene
from sounder_ctl.schema.angles import Mount
from sounder_ctl.schema.plan import Prompt
from sounder_ctl.schema.rig_file import parse_rig
from sounder_sim.gimbal import Gimbal
from sounder_sim.surroundings import default_scene
from tests.sim.bench import Bench, path

SIM = {"driver": "sim"}
FREE_SPACE_4_M_DB = 87.53


def loss_db(bench, attenuation_db=0.0):
    bench["rx.attenuator"].set(attenuation_db)
    return 54 - attenuation_db - bench.power_dbm(4)


def test_the_default_site_is_strongest_on_its_line_of_sight():
    bench = Bench(scene=default_scene(142e9))
    bench.aim("tx.gimbal", 30, -3)
    bench.aim("rx.gimbal", -150, 3)
    assert loss_db(bench) == approx(108.2, abs=0.1)


@pytest.mark.parametrize(("off_deg", "down_db"), [(4, 3.01), (8, 12.04), (16, 28), (90, 40)])
def test_the_horn_has_the_reference_pattern(off_deg, down_db):
    bench = Bench(path(110 - down_db))
    bench.aim("rx.gimbal", off_deg)
    assert loss_db(bench) == approx(110, abs=0.15)


def test_the_true_horn_and_heading_may_differ_from_the_rig_file():
    truth = {"rx": {"horn": {"beamwidth_deg": 10, "gain_dbi": 25}, "heading_error_deg": 5}}
    assert loss_db(Bench(path(110), truth=truth)) == approx(110 + 2 + 3.01, abs=0.1)


def test_offsets_directions_and_a_leaning_mount_turn_own_angles_into_true_ones():
    table = {"pan_direction": -1, "pan_offset_deg": 12, "tilt_offset_deg": -5}
    mount = Mount(heading_deg=100, pitch_deg=20, roll_deg=-15)
    aim = mount.aim(40, 10)
    ray = path(110, aoa_az_deg=aim.az_deg, aoa_el_deg=aim.el_deg)
    bench = Bench(ray, rig={"rx": {"gimbal": table}})
    bench.arrange(rx_mount=mount)
    bench.aim("rx.gimbal", 12 - 40, -5 + 10)
    assert loss_db(bench) == approx(110, abs=0.1)


def test_a_rig_of_only_a_digitizer_free_runs_and_is_aimed_by_its_mounts():
    rig = parse_rig({"rx": {"digitizer": SIM}, "operator": SIM}, "test")
    bench = Bench(path(110, aod_az_deg=70, aoa_az_deg=250), rig=rig)
    assert bench.peaks() == []
    bench.arrange(tx_mount=Mount(70), rx_mount=Mount(250))
    assert bench.peaks() == [approx((100, -56), abs=0.1)]


def test_the_operator_carries_out_manual_steps():
    bench = Bench(path(100, aoa_az_deg=50, aoa_el_deg=20))
    for name, values in (("rx.gimbal", (50, 20)), ("rx.attenuator", (20,))):
        bench["operator"].carry_out(Prompt("", instrument=name, values=values))
    assert bench.power_dbm() == approx(-66, abs=0.1)
    bench["operator"].carry_out(Prompt("", instrument="tx.awg", values=(0,)))
    assert bench.peaks() == []
    with pytest.raises(RigError, match="cannot set"):
        bench["operator"].carry_out(Prompt("", instrument="rx.gimbal", values=(1,)))


def test_a_move_is_a_trapezoid_and_the_horn_rings_until_it_settles():
    bench = Bench()
    gimbal, start_s = bench["rx.gimbal"], bench.clock.now()
    pan = bench.world.part("rx.gimbal", Gimbal).pan
    gimbal.move_to(150, 8)
    # 1 s up to 50°/s, 100° at that speed, 1 s down. The tilt never reaches it: 2 √(8/50) s.
    for time_s, expected in ((0.4, (4, 4)), (1, (25, 8)), (3, (125, 8)), (4, (150, 8))):
        bench.clock.sleep(start_s + time_s - bench.clock.now())
        assert gimbal.position() == approx(expected)
    assert 0.1 < abs(pan.horn_deg(start_s + 4 + np.linspace(0, 0.1)) - 150).max() < 0.5
    assert pan.horn_deg(np.array([start_s + 4.301])) == 150
    gimbal.move_to(0, 8)
    bench.clock.sleep(1)
    gimbal.halt()
    bench.clock.sleep(5)
    assert gimbal.position() == approx((100, 8))
    with pytest.raises(RigError, match="outside its limits"):
        gimbal.move_to(0, 61)


@pytest.mark.parametrize("direction", [1, -1])
def test_backlash_shows_only_after_a_move_anticlockwise(direction):
    rig = {"rx": {"gimbal": {"pan_direction": direction}}}
    bench = Bench(path(110), truth={"rx": {"backlash_deg": 4}}, rig=rig)
    for start_deg, expected_db in ((20, 113.01), (-20, 110)):
        bench.aim("rx.gimbal", start_deg * direction)
        bench.aim("rx.gimbal", 0)
        assert loss_db(bench) == approx(expected_db, abs=0.1)


@pytest.mark.parametrize("ends", [["rx"], ["tx", "rx"]])
def test_a_scan_traces_the_beam_record_by_record(ends):
    bench = Bench(path(110, 2000))
    for end in ends:
        bench.aim(f"{end}.gimbal", -25)
    bench.clock.sleep(0.032752 - bench.clock.now() % 0.032752)
    for end in ends:
        bench[f"{end}.gimbal"].move_to(90, 0, 25)
    power = sliding_records(bench.capture(70), **bench.correlator())[:, 40_000]
    # The trigger is the second marker after the start, and the ramp costs a quarter second.
    angle_deg = -25 + 25 * ((2 + np.arange(70) + 2000 / 4094) * 0.032752 - 0.25)
    near = abs(angle_deg) < 6
    expected_dbm = -56 - len(ends) * 12.04 * (angle_deg[near] / 8) ** 2
    assert 10 * np.log10(power[near]) - bench.world.system_gain_db == approx(expected_dbm, abs=0.4)


def test_the_bench_gives_free_space_with_its_pad_sample_twists_and_xpd():
    truth = {"twist_loss_db": 1.3, "samples": {"Clear Glass": {"loss_db": 10.6, "xpr_db": 20}}}
    bench = Bench(truth=truth)
    for keys, excess_db, attenuation_db in (
        ({"height_m": 1.5}, 0, 30),
        ({"pad_db": 20}, 20, 10),
        ({"polarization": "H-H"}, 2.6, 30),
        ({"polarization": "V-H"}, 44.18 + 1.3, 0),
        ({"sample": "clear glass"}, 10.6, 20),
        ({"sample": "clear glass", "polarization": "H-V"}, 10.6 + 20 + 1.3, 0),
        ({"sample": "anything else"}, 8.5, 20),
    ):
        bench.arrange("bench", distance_m=4, **keys)
        assert loss_db(bench, attenuation_db) == approx(FREE_SPACE_4_M_DB + excess_db, abs=0.2)
    with pytest.raises(InputError, match="needs a distance"):
        bench.arrange("bench")


def test_a_rays_own_xpr_sets_its_cross_polar_loss():
    bench = Bench(path(105, xpr_db=15))
    bench.arrange(polarization="V-H")
    assert loss_db(bench) == approx(120, abs=0.1)


def test_the_arc_reflects_by_fresnels_law_and_scatters_far_less():
    bench = Bench(truth={"sample": {"permittivity": 4}})
    bench.arrange("arc", distance_m=4, incidence_deg=60, observation_deg=30)
    mirror = (0.5 - math.sqrt(4 - 0.75)) / (0.5 + math.sqrt(4 - 0.75))
    specular_db = loss_db(bench, 20)
    assert specular_db == approx(FREE_SPACE_4_M_DB - 20 * math.log10(-mirror), abs=0.1)
    bench.arrange("arc", distance_m=4, incidence_deg=60, observation_deg=100)
    assert 25 < loss_db(bench) - specular_db < 45


def test_a_cable_has_no_horns_and_shows_the_sounders_own_spurs():
    bench = Bench(truth={"spurs": [[30, -25]], "response_delay_ns": 12})
    bench.aim("rx.gimbal", 90)
    bench.arrange("cable", pad_db=55)
    assert bench.peaks(4) == [approx((12, -55), abs=0.1), approx((42, -80), abs=0.4)]


def test_a_model_scene_gives_each_site_its_own_lasting_channel():
    bench, losses = Bench(scene=load_scene("umi-mimo")), []
    for name in ("a", "b", "a"):
        bench.arrange("site", name, 40.0)
        losses.append(bench.world.channel.arrangements.at(bench.clock.now()).paths.loss_db.tolist())
        bench.clock.sleep(1)
    assert losses[0] == losses[2] != losses[1]


def test_system_gain_and_serial_numbers_do_not_depend_on_the_seed():
    one, other = Bench(seed=1), Bench(seed=2)
    assert one.world.system_gain_db == other.world.system_gain_db
    assert one["tx.awg"].connect() == other["tx.awg"].connect() != one["rx.awg"].connect()
    changed = Bench(path(110), truth={"system_gain_db": 30})
    assert 10 * np.log10(changed.pdp().power.max()) == approx(-56 + 30, abs=0.1)


@pytest.mark.parametrize("sample_rate_hz", [1e9, 1.25e9])
def test_wideband_mode_gives_delay_power_floor_and_doppler(sample_rate_hz):
    rig = {"radio": {"mode": "wideband", "sample_rate_hz": sample_rate_hz}}
    bench = Bench(path(115, 200, doppler_hz=3e3), path(122, 400), rig=rig)
    code, gain_db = {"chip_rate_hz": 500e6, "code": (11, 9)}, bench.world.system_gain_db
    capture = bench.capture(64)
    found = detect(wideband_pdp(capture, **code))
    assert [peak.delay_ns for peak in found.peaks] == approx([200, 400], abs=0.5)
    assert [peak.power_db - gain_db for peak in found.peaks] == approx([-61, -68], abs=1.2)
    if sample_rate_hz == 1e9:
        assert found.noise_floor_db - gain_db == approx(-103, abs=0.3)
        turns = np.unwrap(np.angle(impulse_responses(capture, **code)[:, 200])) / (2 * np.pi)
        assert np.polyfit(np.arange(64) * 4.094e-6, turns, 1)[0] == approx(3e3, abs=20)


def test_an_analyser_gives_the_same_paths_and_floor():
    rig = parse_rig({"rx": {"analyser": SIM}, "operator": SIM}, "test")
    bench = Bench(path(110, 123.4), path(120, 300), rig=rig)
    analyser, gain_db = bench["rx.analyser"], bench.world.system_gain_db

    def sweep(on):
        analyser.configure(SweepSettings(141.5e9, 142.5e9, 1001, 10e3, 0.0, sweeps=10))
        analyser.output(on)
        analyser.arm()
        bench.clock.sleep(1.0)
        assert not analyser.is_done()
        bench.clock.sleep(0.002)
        sweeps = analyser.fetch()
        return detect(sweep_pdp(sweeps.frequency_hz, sweeps.s21))

    found = [(peak.delay_ns, peak.power_db - gain_db) for peak in sweep(True).peaks]
    assert found == [approx((123.4, -56), abs=0.1), approx((300, -66), abs=0.1)]
    silent = sweep(False)
    assert not silent.peaks and silent.noise_floor_db - gain_db == approx(-103, abs=0.3)
