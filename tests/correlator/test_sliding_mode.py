import numpy as np
import pytest
from pytest import approx
from scipy import signal

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sliding import (
    measure_slide_factor,
    self_noise_peak_db,
    sliding_pdp,
    sliding_records,
)
from sounder_ctl.schema.pdp import Channel, IqCapture
from tests.correlator.channels import (
    SLIDING,
    as_capture,
    errors,
    random_paths,
    sliding_record,
    sliding_volts,
    white_noise,
)

# The weakest path that is safely found, in dB over the noise, by the number of records.
WEAKEST_DB = {1: 20, 2: 17, 4: 14, 20: 9}


def check_random_channel(seed, records, strongest_db, slide_factor):
    rng = np.random.default_rng([seed, records, strongest_db, slide_factor])
    paths = random_paths(rng, strongest_db, max(WEAKEST_DB[records], strongest_db - 25))
    dc = 10 ** (strongest_db / 40) * np.exp(1j * seed)
    capture = as_capture(sliding_volts(rng, paths, records, slide_factor, dc), dtype=np.int16)
    pdp = sliding_pdp(capture, **SLIDING, measure_period=True)
    delay_error_ns, power_error_db = errors(detect(pdp), paths)
    assert delay_error_ns < 0.5
    assert power_error_db < {1: 2.5, 2: 2.5, 4: 2, 20: 1.5}[records]
    assert bool(pdp.warnings) == (slide_factor != 8000)
    return delay_error_ns, power_error_db


CASES = [
    (records, strongest_db, slide_factor)
    for records in (1, 4, 20)
    for strongest_db in (WEAKEST_DB[records], 40, 80)
    for slide_factor in ((8000,) if records == 1 else (8000, 7984, 8016))
]


@pytest.mark.parametrize(
    "case", [c for c in CASES if c[0] < 20 or c[1:] in ((9, 8016), (80, 7984), (40, 8000))]
)
def test_a_random_channel_gives_exactly_its_paths(case):
    check_random_channel(0, *case)


@pytest.mark.long
@pytest.mark.parametrize("case", [*CASES, (2, 17, 8016), (2, 80, 7984)])
def test_many_random_channels_give_exactly_their_paths(case):
    worst = np.max([check_random_channel(seed, *case) for seed in range(1, 9)], axis=0)
    print(case, worst)


def test_the_formula_behind_these_tests_has_the_known_channels_pulse_and_self_noise_level(data):
    raw = np.fromfile(data("known-channel") / "sliding-strong.sigmf-data", "<i2")
    known = raw.astype(float).view(complex)[:81880]
    each = np.array([sliding_record([(ns, 1)]) for ns in (144.47, 158.2, 201.9, 310.0)]).T
    computed = each @ np.linalg.lstsq(each, known)[0]
    assert abs(np.corrcoef(computed, known)[0, 1]) > 0.99
    for level in (np.mean, np.max):
        assert level(np.abs(computed[8000:])) == approx(level(np.abs(known[8000:])), rel=0.2)


@pytest.mark.parametrize("slide_factor", [4000, 8000, 20000])
def test_the_stated_sidelobe_is_the_self_noise_of_that_slide_factor(slide_factor):
    def response(hz):
        return 1 / np.sqrt(1 + (hz * slide_factor / 8e8) ** 8)

    power = np.abs(sliding_record([(0, 1)], slide_factor, response=response)) ** 2
    highest_db = 10 * np.log10(power[200:-200].max())
    assert -1 < self_noise_peak_db(slide_factor, 2047) - highest_db < 5.5


def test_a_wider_output_filter_than_assumed_makes_no_false_path():
    def response(hz):
        return 1 / np.sqrt(1 + (hz / 150e3) ** 4)

    volts = np.tile(1e4 * sliding_record([(500, 1)], response=response), 8)
    volts += white_noise(np.random.default_rng(1), len(volts))
    assert len(detect(sliding_pdp(as_capture(volts), **SLIDING)).peaks) == 1


@pytest.mark.parametrize("order", [4, 8])
def test_the_ringing_of_an_analog_output_filter_is_not_a_path(order):
    def response(hz):
        return signal.freqs(*signal.butter(order, 100e3, analog=True), hz)[1]

    volts = 1e4 * sliding_record([(500, 1)], response=response)
    volts += white_noise(np.random.default_rng(1), len(volts))
    assert len(detect(sliding_pdp(as_capture(volts), **SLIDING)).peaks) == 1


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.float32, np.uint8, ">i2", np.float64])
def test_codes_of_any_type_give_the_power_of_their_volts(dtype):
    codes = np.random.default_rng(0).integers(0, 127, (2, 3 * 81880 + 500))
    i, q = Channel(codes[0].astype(dtype), 0.01, 5.0), Channel(codes[1].astype(dtype), -0.03, 1.0)
    volts = (i.volts() + 1j * q.volts())[: 3 * 81880].reshape(3, -1)
    expected = np.abs(volts - volts.mean(axis=1, keepdims=True)) ** 2
    capture = IqCapture(i, q, 2.5e6)
    assert np.allclose(sliding_records(capture, **SLIDING), expected, atol=1e-5)
    assert np.allclose(sliding_pdp(capture, **SLIDING).power, expected.mean(axis=0), atol=1e-5)


def test_full_scale_codes_do_not_overflow():
    codes = np.resize(np.array([32767, -32767], np.int16), 81880)
    pdp = sliding_pdp(IqCapture(Channel(codes), Channel(codes), 2.5e6), **SLIDING)
    assert np.allclose(pdp.power, 2 * 32767.0**2)


def test_dc_removal_takes_nothing_from_many_paths_in_phase():
    paths = [(100.0 + 20 * n, 1.0) for n in range(100)]
    clean = sliding_record(paths)
    power = sliding_pdp(as_capture(clean + 3 - 2j), **SLIDING).power
    assert np.allclose(np.sqrt(power), np.abs(clean), atol=1e-3)


def test_noise_or_one_burst_says_nothing_about_the_slide_factor():
    volts = sliding_volts(np.random.default_rng(2), [], 3)
    assert measure_slide_factor(as_capture(volts), **SLIDING) is None
    volts[5000:5040] += 100
    assert measure_slide_factor(as_capture(volts), **SLIDING) is None


@pytest.mark.parametrize("period", [1270.0, 1270.004, 1272.3])
def test_the_period_holds_over_thousands_of_records(period):
    place = np.arange(round(2000 * period)) % period
    volts = 8 * np.maximum(0, 1 - np.abs(place - 300) / 10)
    capture = as_capture(volts + white_noise(np.random.default_rng(3), len(place)), 1e4)
    pdp = sliding_pdp(
        capture, chip_rate_hz=1e6, slide_factor=1000, code_length=127, measure_period=True
    )
    # Cutting records at whole samples blunts this sharp triangle by a quarter of a sample.
    assert np.sqrt(pdp.power.max() - 1) == approx(8, rel=0.05)
    assert bool(pdp.warnings) == (period != 1270)


def test_short_unequal_and_nan_captures_are_refused():
    zeros = np.zeros(81880, np.float32)
    for i, q, cause in [
        (zeros[:-1], zeros[:-1], "less than one record"),
        (zeros, zeros[:-1], "differ in length"),
        (zeros, zeros + np.nan, "NaN"),
    ]:
        with pytest.raises(InputError, match=cause):
            sliding_pdp(IqCapture(Channel(i), Channel(q), 2.5e6), **SLIDING)
