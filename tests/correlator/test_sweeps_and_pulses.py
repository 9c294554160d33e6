import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat

from sounder_ctl.base.errors import InputError
from sounder_ctl.correlator.detection import detect
from sounder_ctl.correlator.sweep import WINDOWS, pulse_pdp, sweep_pdp
from tests.correlator.channels import white_noise

HZ = np.linspace(140e9, 150e9, 801)


def response(paths):
    return sum(10 ** (db / 20) * np.exp(-2j * np.pi * HZ * ns * 1e-9) for ns, db in paths)


def listed(pdp):
    return np.array([(peak.delay_ns, peak.power_db) for peak in detect(pdp).peaks])


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("delay_ns", [0.0, 7.031])
def test_a_lossless_line_is_one_path_of_0_db_under_any_window(window, delay_ns):
    pdp = sweep_pdp(HZ, response([(delay_ns, 0)]), window=window)
    assert listed(pdp) == approx(np.array([[delay_ns, 0]]), abs=0.002)


def test_noisy_sweeps_give_their_paths():
    paths = [(5.0, -40), (5.9, -55), (31.234, -70)]
    sweeps = response(paths) + 3e-4 * white_noise(np.random.default_rng(0), 4 * 801).reshape(4, -1)
    assert listed(sweep_pdp(HZ, sweeps)) == approx(np.array(paths), abs=0.3)
    assert listed(sweep_pdp(HZ[::-1], sweeps[:, ::-1])) == approx(np.array(paths), abs=0.3)


def test_one_frequency_is_a_profile_of_one_sample():
    assert listed(sweep_pdp([142e9], [[0.1], [-0.1j]])) == approx(np.array([[0, -20]]))


def test_uneven_frequencies_are_refused():
    with pytest.raises(InputError, match="evenly"):
        sweep_pdp(np.geomspace(1e9, 2e9, 50), np.ones(50))


def test_the_brno_transfer_functions_give_the_authors_impulse_responses(data):
    folder = data("brno-60ghz-cir")
    ctf, cir = (loadmat(folder / f"{n}.mat")[f"{n}_mat"].reshape(16, -1) for n in ("CTF", "CIR"))
    pdp = sweep_pdp(np.linspace(55e9, 65e9, 1001), ctf, window="none", oversample=1)
    assert pdp.power == approx(np.mean(np.abs(cir) ** 2, axis=0), rel=1e-5, abs=0)
    assert pdp.delay_ns[pdp.power.argmax()] == approx(8.292, abs=1e-3)


@pytest.mark.parametrize("carrier", [np.cos, np.ones_like, lambda angle: np.exp(1j * angle)])
def test_a_pulse_over_its_reference_gives_the_channel(carrier):
    def pulse(centre_ns):
        ns = np.arange(4000) / 40 - centre_ns
        return np.exp(-((ns / 0.15) ** 2)) * carrier(2 * np.pi * 8 * ns)

    received = (
        0.1 * pulse(22.31) - 0.02 * pulse(31.0) + np.random.default_rng(0).normal(0, 1e-4, 4000)
    )
    expected = np.array([[12.31, -20], [21.0, -33.98]])
    assert listed(pulse_pdp(received, pulse(10), 40e9)) == approx(expected, abs=0.1)
