import numpy as np
import pytest
from pytest import approx
from scipy.signal import welch
from scipy.stats import norm

from sounder_ctl.studies import _single_carrier as link
from sounder_ctl.studies.phase_noise import OSCILLATORS
from tests.studies.running import row_of, study

ALL_SYMBOLS = link.modulate(np.arange(16))


@pytest.fixture(scope="module")
def result():
    return study("phase-noise", slots=4, snr_sweep_db=12, frequency_sweep_hz=140e9)


def test_set_a_at_140_ghz(result):
    assert result["plateau_dbc_per_hz"] == approx(-66.0, abs=0.05)
    assert row_of(result["spectrum"], offset_hz=1e5)["dbc_per_hz"] == approx(-70.0, abs=0.05)
    # The two low poles hold nearly all of it: π PSD₀ f₁f₂ / (f₁ + f₂).
    variance = np.pi * 10**-6.602 * 1e5 * 2e5 / 3e5
    assert result["rms_phase_deg"] == approx(np.degrees(np.sqrt(variance)), rel=0.01)
    assert result["data_bit_per_s"] == approx(138 * 480 * 4 / 100e-6)


def test_drawn_phase_has_the_models_sidebands():
    def density(offset_hz):
        return OSCILLATORS["B"].density(6e9, offset_hz)

    phase = link.draw_phase_rad(density, 1 << 18, 50e6, np.random.default_rng(1))
    hz, seen = welch(np.exp(1j * phase), 50e6, nperseg=1024, return_onesided=False)
    for band in np.split(np.arange(10, 510), 10):
        assert np.mean(seen[band] / density(hz[band])) == approx(1, abs=0.05)


def test_without_phase_noise_errors_follow_the_16_qam_formula(result):
    x = np.sqrt(10**1.2 / 5)
    expected = (3 * norm.sf(x) + 2 * norm.sf(3 * x) - norm.sf(5 * x)) / 4
    row = row_of(result["error_rates"], snr_db=12, receiver="no phase noise")
    assert row["bit_error_rate"] == approx(expected, rel=0.02)


def test_the_pulses_do_not_disturb_each_other():
    sent = link.modulate(np.random.default_rng(1).integers(16, size=(4, 64)))
    assert link.Slot(sent, 0.3).received(np.full(512, 0.2)) == approx(sent * np.exp(0.2j))


def test_the_blind_estimate_is_exact_to_18_degrees_and_no_further():
    turns_deg = np.array([-18, -5, 0, 18, 25])
    blocks = ALL_SYMBOLS * np.exp(1j * np.radians(turns_deg))[:, None]
    found_deg = np.degrees(link.blind_phase_rad(blocks))
    assert found_deg[:4] == approx(turns_deg[:4])
    assert abs(found_deg[4] - 25) > 5


def test_tracking_follows_a_full_turn():
    blocks = ALL_SYMBOLS * np.exp(1j * np.radians(np.arange(0, 360, 15)))[:, None]
    assert link.compensate_tracking(blocks) == approx(np.tile(ALL_SYMBOLS, (24, 1)))


def test_compensation_removes_most_errors_and_short_blocks_reach_280_ghz(result):
    def rate(result, receiver, **point):
        return row_of(result["error_rates"], receiver=receiver, **point)["bit_error_rate"]

    assert rate(result, "tracking", snr_db=21) < rate(result, "pilot only", snr_db=21) / 20
    high = {"frequency_hz": 280e9, "frequency_sweep_hz": 280e9, "snr_sweep_db": 21, "slots": 4}
    short, long = (study("phase-noise", block_symbols=size, **high) for size in (128, 512))
    assert rate(short, "tracking") < 1e-3 < rate(long, "tracking")


def test_two_noisy_ends_add_3_db_and_a_code_forgives_errors(result):
    changes = {"noisy_ends": 2, "correctable_bits": 100, "frequency_sweep_hz": 140e9}
    coded = study("phase-noise", slots=2, snr_sweep_db=12, **changes)
    assert coded["plateau_dbc_per_hz"] - result["plateau_dbc_per_hz"] == approx(3.01, abs=0.01)
    case = {"snr_db": 12, "receiver": "no phase noise"}
    assert row_of(result["error_rates"], **case)["block_error_rate"] == 1
    assert row_of(coded["error_rates"], **case)["block_error_rate"] == 0
