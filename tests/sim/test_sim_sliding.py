import numpy as np
import pytest
from pytest import approx

from sounder_ctl.correlator.codes import m_sequence
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import measure_slide_factor
from sounder_ctl.instruments.kinds import CodeRequest
from sounder_ctl.schema.rig_file import load_rig
from tests.sim.bench import Bench, path

RECORD = 81_880
IDEAL = {"noise_floor_dbm": -200, "iq_gain_db": 0, "iq_phase_deg": 0}
SLOW_HZ = 499.9375e6


def volts(capture):
    return capture.i.volts() + 1j * capture.q.volts()


def db(power):
    return 10 * np.log10(power)


def test_output_matches_a_capture_computed_chip_by_chip(data):
    theirs = np.fromfile(data("known-channel") / "sliding-strong.sigmf-data", "<i2")
    theirs = theirs.astype(float).view(complex)[:RECORD]
    delays_ns = (144.47, 158.2, 201.9, 310.0)
    ours = np.array([volts(Bench(path(110, t), truth=IDEAL).capture(1)) for t in delays_ns]).T
    # The key gives no phases, so each path's gain is fitted, with the file's sub-sample lag.
    slopes = np.gradient(ours, axis=0)
    design = np.column_stack([ours, slopes])
    gains = np.linalg.lstsq(design, theirs - theirs.mean())[0]
    fitted = design @ gains

    assert db(abs(gains[:4] / gains[0]) ** 2) == approx([0, -7, -14, -22], abs=0.1)
    assert abs(gains[4] / gains[0]) / 20 < 0.06, "nanoseconds of lag"
    peak, far = abs(theirs).max() ** 2, slice(8000, None)
    assert db(np.var(fitted[far]) / peak) == approx(db(np.var(theirs[far]) / peak), abs=0.5)
    assert db(abs(fitted[far]).max() ** 2 / peak) == approx(-49, abs=1)
    assert abs(np.corrcoef(fitted[far], theirs[far])[0, 1]) > 0.95
    assert db(abs(fitted - theirs + theirs.mean()).max() ** 2 / peak) < -53


def test_self_noise_equals_the_product_of_two_short_codes_in_time():
    taps, length, slide, fine = (6, 5), 63, 200, 200
    radio = {"code": taps, "slide_factor": slide, "sample_rate_hz": 20 * 500e6 / slide}
    delay_chips = 20.35
    truth = IDEAL | {"integrate_and_dump": False}
    ours = volts(Bench(path(110, 2 * delay_chips), truth=truth, rig={"radio": radio}).capture(1))

    chips, time = m_sequence(taps), (np.arange(length * slide * fine) + 0.5) / fine
    product = chips[np.floor(time - delay_chips).astype(int) % length]
    product = product * chips[(time * (1 - 1 / slide)).astype(int) % length]
    harmonics = np.fft.rfft(product)[: 10 * length + 1]
    rates = np.arange(len(harmonics)) / length
    theirs = np.fft.irfft(harmonics / np.sqrt(1 + (rates / 1.6) ** 16))
    ours = (ours * theirs.max() / ours[abs(ours).argmax()]).real
    away = np.abs(np.arange(len(ours)) / 20 - delay_chips) > 4

    assert abs(ours - theirs).max() < 0.01 * theirs.max()
    assert np.std((ours - theirs)[away]) < 0.25 * np.std(theirs[away])


@pytest.mark.parametrize("loss_db", [105, 120, 140])
def test_a_path_arrives_at_its_delay_with_the_link_budgets_power(loss_db):
    [(delay_ns, power_dbm)] = Bench(path(loss_db, 333.33)).peaks(20)
    assert delay_ns == approx(333.33, abs=0.2)
    assert power_dbm == approx(0 + 27 + 27 - loss_db, abs=0.15 if loss_db < 140 else 0.5)


def test_many_weak_paths_all_appear_even_across_the_end_of_the_axis():
    delays_ns = np.linspace(0.3, 4000, 60)
    peaks = np.array(Bench(*(path(125, delay) for delay in delays_ns)).peaks(4))
    assert peaks[:, 0] == approx(delays_ns, abs=0.1)
    assert peaks[:, 1] == approx(-71, abs=0.4)


def test_noise_has_the_rigs_floor_a_dc_offset_and_no_repeats():
    bench = Bench()
    first, second = volts(bench.capture(20)), volts(bench.capture(20))
    assert db(first.var()) - bench.world.system_gain_db == approx(-103, abs=0.1)
    assert db(abs(first.mean()) ** 2 / first.var()) == approx(10, abs=0.2)
    likeness = np.corrcoef(np.concatenate([first, second]).real.reshape(40, -1))
    assert np.sort(abs(likeness[np.triu_indices(40, 1)]))[-5] < 0.1
    assert not any(bench.peaks(records) for records in (1, 4, 20))


def test_the_receiver_is_linear_to_its_limit_then_compresses_and_clips():
    def shortfall_db(input_dbm, attenuation_db=0.0):
        bench = Bench(path(54 - input_dbm, phase_deg=0), truth={"iq_gain_db": 0})
        bench["rx.attenuator"].set(attenuation_db)
        return input_dbm - attenuation_db - bench.power_dbm(), bench.capture(1).clipped

    assert shortfall_db(-50) == (approx(0.05, abs=0.06), False)
    assert shortfall_db(-40, 10) == (approx(0.05, abs=0.06), False)
    assert shortfall_db(-44.5) == (approx(0.9, abs=0.2), False)
    assert shortfall_db(-43)[1]
    assert shortfall_db(-15, 50) == (approx(1, abs=0.15), False), "the front end"


def test_iq_imbalance_is_as_the_truth_says():
    def peak(phase_deg):
        truth = IDEAL | {"iq_gain_db": -3, "iq_phase_deg": 10}
        return volts(Bench(path(110, phase_deg=phase_deg), truth=truth).capture(1))[2000]

    along_i, along_q = peak(0), peak(90)
    assert along_q.imag / along_i.real == approx(10 ** (-3 / 20) * np.cos(np.radians(10)), abs=0.01)
    assert along_i.imag / along_q.imag == approx(np.tan(np.radians(10)), abs=0.01)


@pytest.mark.parametrize(("bits", "least_db", "most_db"), [(12, 0, 1), (8, 13, 15)])
def test_a_coarse_converter_raises_the_floor(bits, least_db, most_db):
    bench = Bench()
    fine = volts(bench.capture(1))
    coarse = bench["rx.digitizer"]._part.capture(1.0, bits=bits)
    assert coarse.i.scale_v == 1 / 2**bits
    assert least_db < db(volts(coarse).var() / fine.var()) < most_db


@pytest.mark.parametrize("name", ["tx.awg", "rx.awg"])
def test_an_output_that_is_off_gives_no_peak(name):
    bench = Bench(path(110))
    bench[name].output(False)
    assert bench.peaks() == []


@pytest.mark.parametrize("taps", [(11, 2), (10, 7)])
def test_a_wrong_code_gives_no_peak(taps):
    bench = Bench(path(110))
    right = bench.pdp().power.max()
    bench["tx.awg"].play(CodeRequest(taps, 500e6, 7e9))
    assert db(bench.pdp().power.max() / right) < -24
    assert not detect(bench.pdp()).peaks


def test_oscillators_must_be_on_and_agree():
    table = {"oscillator": {"driver": "sim"}}
    bench = Bench(path(110), rig={"tx": table, "rx": table})
    for name in ("tx.oscillator", "rx.oscillator"):
        assert bench.peaks() == []
        assert bench[name].tune(11.25e9, 0).restarted
        bench[name].output(True)
    assert bench.power_dbm() == approx(-56, abs=0.1)
    bench["tx.oscillator"].tune(11.2501e9, 0)
    assert bench.peaks() == []


def test_no_marker_gives_no_trigger():
    bench = Bench(path(110))
    bench["rx.awg"].play(CodeRequest((11, 9), SLOW_HZ))
    bench.arm(1)
    bench.clock.sleep(60)
    assert not bench["rx.digitizer"].is_done()
    bench.start()
    bench.clock.sleep(0.1)
    assert bench["rx.digitizer"].is_done()


def test_the_delay_origin_holds_until_a_code_restarts_or_the_marker_is_wrong():
    bench = Bench(path(110), truth={"synchronous_start": False})
    [(first_ns, _)] = bench.peaks()
    bench.clock.sleep(6 * 3600)
    assert not bench["tx.awg"].play(CodeRequest((11, 9), 500e6, 7e9)).restarted
    assert bench.peaks()[0][0] == approx(first_ns, abs=0.02)
    bench["rx.awg"].play(CodeRequest((11, 9), SLOW_HZ, marker_every=1))
    assert len({round(bench.peaks()[0][0]) for _ in range(3)} - {round(first_ns)}) == 3


def test_the_slide_factor_follows_the_two_rates():
    bench = Bench(path(110))
    bench["rx.awg"].play(CodeRequest((11, 9), 500e6 * (1 - 1 / 8010.5), marker_every=8009))
    assert measure_slide_factor(bench.capture(6), **bench.correlator()) == approx(8010.5, abs=0.1)


@pytest.mark.parametrize("drift", [25, -250])
def test_clocks_drift_at_the_stated_rate_and_wander_about_it(drift):
    bench = Bench(path(110, 1000), truth={"drift_ns_per_h": drift, "wander_ns": 0.5})
    errors_ns = []
    for _ in range(12):
        bench.clock.sleep(600)
        errors_ns.append(bench.peaks(1)[0][0] - 1000 - drift * bench.clock.now() / 3600)
    assert 0.2 < np.ptp(errors_ns) < 2 and max(map(abs, errors_ns)) < 2


def test_doppler_turns_each_path_from_record_to_record():
    bench = Bench(path(110, 100, doppler_hz=5), path(112, 300, doppler_hz=-9))
    records = volts(bench.capture(2)).reshape(2, RECORD)[:, [2000, 6000]]
    assert np.angle(records[1] / records[0]) / (2 * np.pi * 0.032752) == approx([5, -9], abs=0.1)


@pytest.mark.parametrize("band", ["28", "38", "73"])
def test_other_bands_take_their_own_power_horns_and_rate(band):
    rig = load_rig(f"sim-{band}")
    [(delay_ns, power_dbm)] = Bench(path(136), rig=rig).peaks(20)
    assert (delay_ns, rig.path_loss_db(power_dbm)) == approx((100, 136), abs=0.2)
