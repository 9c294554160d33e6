import numpy as np
import pytest
from pytest import approx

from sounder_ctl.correlator import wideband
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.job import Correlation, correlate_wideband
from sounder_ctl.correlator.wideband import delay_doppler, impulse_responses, wideband_pdp
from sounder_ctl.schema.pdp import Channel, IqCapture
from tests.correlator.channels import (
    as_capture,
    chips,
    errors,
    random_paths,
    white_noise,
    wideband_volts,
)

CODE = {"chip_rate_hz": 500e6, "code": (11, 9)}


def plain_responses(volts, reference):
    spectra = np.fft.fft(volts.reshape(-1, len(reference))) * np.fft.fft(reference).conj()
    return np.fft.ifft(spectra) / np.sum(np.abs(reference) ** 2)


@pytest.mark.parametrize(
    ("taps", "chip_samples", "periods"),
    [
        ((11, 9), 2, 70),
        ((11, 9), 1, 1),
        ((11, 9), 3, 50),
        ((5, 3), 2, 5000),
        ((6, 5), 5, 7),
        ((7, 6), 16, 3),
        ((7, 6), 17, 3),
        ((10, 7), 12, 23),
        ((15, 14), 3, 10),
    ],
)
def test_the_fast_correlator_equals_plain_fft_correlation(taps, chip_samples, periods):
    reference = np.repeat(chips(taps), chip_samples)
    codes = np.random.default_rng(0).integers(
        -32768, 32767, (periods * len(reference), 2), np.int16
    )
    capture = IqCapture(Channel(codes[:, 0], 0.5), Channel(codes[:, 1], 0.5), chip_samples * 1e6)
    expected = np.abs(plain_responses(0.5 * (codes @ [1, 1j]), reference)) ** 2
    pdp = wideband_pdp(capture, chip_rate_hz=1e6, code=taps)
    assert np.abs(10 * np.log10(pdp.power / expected.mean(axis=0))).max() < 0.001
    assert pdp.shape.averages == periods


@pytest.mark.parametrize("coherent", [False, True])
def test_threads_and_unequal_scales_change_nothing(monkeypatch, coherent):
    monkeypatch.setattr(wideband, "_SAMPLES_WORTH_A_THREAD", 1000)
    monkeypatch.setattr(wideband.os, "cpu_count", lambda: 3)
    codes = np.random.default_rng(0).integers(-128, 127, (2, 11 * 4094), np.int8)
    capture = IqCapture(Channel(codes[0], 0.1, 2.0), Channel(codes[1], 0.3), 1e9)
    h = plain_responses(capture.i.volts() + 1j * capture.q.volts(), np.repeat(chips(), 2))
    expected = np.abs(h.mean(axis=0)) ** 2 if coherent else np.mean(np.abs(h) ** 2, axis=0)
    assert np.allclose(wideband_pdp(capture, **CODE, coherent=coherent).power, expected, rtol=2e-3)


@pytest.mark.parametrize("chip_samples", [2, 3, 5000 / 2047])
@pytest.mark.parametrize("periods", [1, 4, 20])
@pytest.mark.parametrize("strongest_db", [22, 50, 80])
def test_a_random_channel_gives_exactly_its_paths(chip_samples, periods, strongest_db):
    rng = np.random.default_rng([round(chip_samples * 10), periods, strongest_db])
    paths = random_paths(rng, strongest_db, max(22, strongest_db - 20))
    volts = wideband_volts(paths, chip_samples, periods)
    volts *= np.exp(2j * np.pi * 0.02 * np.arange(len(volts)) / (2047 * chip_samples))
    volts += (white_noise(rng, len(volts)) + 0.5) * np.sqrt(2047 * chip_samples)
    detection = detect(wideband_pdp(as_capture(volts, 500e6 * chip_samples), **CODE))
    delay_error_ns, power_error_db = errors(detection, paths)
    assert delay_error_ns < 0.4
    assert power_error_db < 2.2  # of which the anti-alias filter takes up to 0.7


@pytest.mark.parametrize("chip_samples", [1, 2, 4])
def test_one_clean_path_between_samples_is_one_path(chip_samples):
    for delay_ns in np.linspace(100, 102, 9):
        volts = wideband_volts([(delay_ns, 1)], chip_samples, 3)
        (peak,) = detect(wideband_pdp(as_capture(volts, 500e6 * chip_samples), **CODE)).peaks
        assert peak.delay_ns == approx(delay_ns, abs=0.5 if chip_samples == 1 else 0.08)


def test_sidelobes_that_doppler_raises_do_not_average_out_and_are_not_paths():
    volts = wideband_volts([(300.3, 1)], 2, 200)
    volts *= np.exp(2j * np.pi * 0.1 * np.arange(len(volts)) / 4094)
    assert len(detect(wideband_pdp(as_capture(volts, 1e9), **CODE)).peaks) == 1


def test_a_period_need_not_be_a_whole_number_of_samples():
    rate_hz = 1.2345e9
    volts = chips()[(np.arange(300_000) * 500e6 / rate_hz - 50).astype(int) % 2047] + 0j
    for coherent in (False, True):
        (peak,) = detect(wideband_pdp(as_capture(volts, rate_hz), **CODE, coherent=coherent)).peaks
        assert peak.delay_ns == approx(100, abs=0.3)
        assert peak.power_db == approx(0, abs=1.5)


def test_coherent_averaging_lowers_the_floor_by_the_number_of_periods():
    capture = as_capture(white_noise(np.random.default_rng(0), 100 * 4094), 1e9)
    for coherent, expected in ((False, 1 / 4094), (True, 1 / 409400)):
        floor_db = detect(wideband_pdp(capture, **CODE, coherent=coherent)).noise_floor_db
        assert floor_db == approx(10 * np.log10(expected), abs=0.3)


def test_each_path_shows_at_its_delay_doppler_and_power():
    time_s = np.arange(64 * 4094) / 1e9
    bin_hz = 1 / (64 * 4094e-9)
    sent = np.tile(np.repeat(chips(), 2), 64)
    paths = ((100, 1.0, 3 * bin_hz), (700, 0.1, -2 * bin_hz))
    volts = sum(a * np.roll(sent, lag) * np.exp(2j * np.pi * hz * time_s) for lag, a, hz in paths)
    power, doppler_hz = delay_doppler(impulse_responses(as_capture(volts, 1e9), **CODE), 4094e-9)
    for lag, amplitude, hz in paths:
        assert doppler_hz[power[:, lag].argmax()] == approx(hz)
        assert power[:, lag].max() == approx(amplitude**2, rel=0.03)


def test_a_real_if_with_an_unknown_offset_gives_the_envelopes_power():
    baseband = np.tile(np.roll(np.repeat(chips((9, 5)), 8), 400), 30)
    volts = 0.1 * baseband * np.cos(2 * np.pi * (2e6 - 4321) * np.arange(len(baseband)) / 8e6 + 1)
    volts += np.random.default_rng(0).normal(0, 0.1, len(volts))
    settings = Correlation(
        chip_rate_hz=1e6, code=(9, 5), if_hz=2e6, max_offset_hz=1e4, coherent=True
    )
    result = correlate_wideband(as_capture(volts + 0j, 8e6), settings, is_real=True)
    (peak,) = result.detection.peaks
    assert result.offset_hz == approx(-4321, abs=3)
    assert (peak.delay_ns, peak.power_db) == (approx(50_000, abs=30), approx(-20, abs=0.3))


def test_the_reversed_code_is_pointed_out():
    volts = np.tile(np.repeat(chips()[::-1], 2), 4) + 0j
    result = correlate_wideband(as_capture(volts, 1e9), Correlation())
    assert result.detection.peaks == ()
    assert "--code 11,2" in result.pdp.warnings[0]
