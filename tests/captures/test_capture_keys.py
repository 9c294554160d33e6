"""Files that real instruments and other programs wrote, against their answer keys."""

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.captures.formats import open_recording
from sounder_ctl.captures.selection import select
from sounder_ctl.captures.touchstone import read_touchstone

RTP = (4000, 1.25e-6, -0.0025, (-0.0316206, 0, 0.0158103), -0.0632411, 1.0751, 0.506514)
MSO = (50000, 4e-11, -1e-6, (-0.148, -0.148, -0.152), -0.152, 0.144, -0.0029832)
# File, channel: samples, interval, start, first three, minimum, maximum, mean.
KEYS = {
    ("keysight/single.bin", 0): (
        1953,
        1.024e-6,
        -1e-3,
        (-0.0080402, 0.0080402, 0),
        -0.522613,
        0.498492,
        -0.00777261,
    ),
    ("keysight/digital.bin", 0): (20000, 1e-9, -1e-5, (-2.76382,) * 3, -15.2261, 12.5126, -1.42832),
    ("keysight/digital.bin", 1): (20000, 1e-9, -1e-5, (0, 0, 0), 0, 1, 0.47825),
    ("keysight/keysight1.h5", 0): (
        100000,
        5e-10,
        -2.90766394e-5,
        (-0.0381492, -0.179059, 0.0764219),
        -8.81931,
        8.87733,
        -0.121448,
    ),
    ("rohde-schwarz/rs_rtp_01.bin", 0): RTP,
    ("rohde-schwarz/rs_rtp_02.Wfm.bin", 0): RTP,
    ("rohde-schwarz/rs_rtp_02.bin", 1): (
        *RTP[:3],
        (-0.221344, -0.237154, -0.237154),
        -0.284585,
        0.237154,
        -0.0179723,
    ),
    ("rohde-schwarz/rs_rtp_03.bin", 0): RTP,
    ("rohde-schwarz/rs_rtp_04.bin", 0): (
        4000,
        2.5e-11,
        -5.24e-8,
        (-0.000286438, -0.000289526, -0.000277176),
        -0.0598838,
        0.00194306,
        -0.000770545,
    ),
    ("tektronix/analog_waveform.wfm", 0): MSO,
    ("tektronix/analog_waveform.csv", 0): (*MSO[:2], -9.99966406e-7, *MSO[3:]),
    ("tektronix/iq_waveform.wfm", 0): (
        7250,
        4.00001744e-7,
        -0.00144960632,
        (0.1625, -0.148281, 0.163125),
        -0.225,
        0.249844,
        0.00849019,
    ),
    ("tektronix/example.isf", 0): (10000, 4e-10, -1.6012e-6, (0.1, 0.1, -0.1), -7.3, 17.1, 2.63532),
}


def volts(path, channel):
    trace = open_recording(path).traces[channel]
    return trace.channel(trace.codes[:]).volts()


@pytest.mark.parametrize(("name", "channel"), KEYS)
def test_a_scopes_file_gives_its_key(sounder, data, name, channel):
    samples, interval_s, start_s, first, *levels = KEYS[name, channel]
    folder, file = name.split("/")
    path = data(f"scope-{folder}") / file
    result = sounder("inspect", path, "--json").json
    found = result["channels"][channel]
    assert found["samples"] == samples
    assert (1 / result["sample_rate_hz"], result["start_s"]) == approx(
        (interval_s, start_s), rel=1e-7, abs=0
    )
    assert [found["min"], found["max"], found["mean"]] == approx(levels, rel=1e-5)
    assert volts(path, channel)[:3] == approx(first, rel=1e-5)


@pytest.mark.parametrize(
    ("folder", "binary", "text", "channel"),
    [
        ("scope-tektronix", "analog_waveform.wfm", "analog_waveform.csv", 0),
        ("scope-rohde-schwarz", "rs_rtp_02.bin", "rs_rtp_02.Wfm.csv", 0),
        ("scope-rohde-schwarz", "rs_rtp_02.bin", "rs_rtp_02.Wfm.csv", 1),
    ],
)
def test_every_sample_matches_the_scopes_own_csv(data, folder, binary, text, channel):
    both = (volts(data(folder) / name, channel) for name in (binary, text))
    assert np.allclose(*both, rtol=0, atol=1e-7)


def test_a_tektronix_iq_file_is_read_in_pairs_at_the_rate_of_its_spectrum_settings(data):
    pairs = select(open_recording(data("scope-tektronix") / "iq_waveform.wfm"))
    # An FFT of 2,375 points for a 1 kHz resolution under a window 1.9 bins wide.
    assert (pairs.samples, pairs.sample_rate_hz) == (3625, approx(2375 * 1000 / 1.9, rel=1e-5))
    assert pairs.volts()[0] == approx(0.1625 - 0.148281j, rel=1e-5)


def test_another_programs_sigmf_gives_its_key(sounder, data):
    path = data("sigmf-examples") / "V16-beacon-NB-IoT-uplink.sigmf-meta"
    result = sounder("inspect", path, "--json").json
    i, q = result["channels"]
    assert (result["sample_rate_hz"], i["samples"], q["samples"]) == (640e3, 512000, 512000)
    assert np.hypot(i["rms"], q["rms"]) == approx(309.882, abs=1e-3)
    assert (result["annotations"], result["sha512_matches"]) == (19, True)
    assert list(select(open_recording(path)).volts()[[0, 1, 200000]]) == [-5 - 1j, -2 + 1j, 2 + 1j]
    assert "512000" in sounder("inspect", path).out


@pytest.mark.parametrize(
    ("name", "points", "band_ghz", "spot", "range_db", "delay_ps"),
    [
        ("190ghz_tx_measured.S2P", 801, (140, 220), (140, -11.835, 136.34), (-11.84, 2.49), 25.58),
        ("wband_line.s2p", 647, (75.004, 109.996), (94.017, -0.34, -147.85), (-0.83, 0.21), 706.91),
        ("Cascade_line_0200u.s2p", 750, (0.2, 150), (140, -0.03, -50.06), (-0.08, 0.03), 1.00),
        ("Cascade_line_5250u.s2p", 750, (0.2, 150), (140, -4.609, 153.55), (-5.33, -0.08), 39.84),
    ],
)
def test_a_touchstone_file_gives_its_key(
    sounder, data, name, points, band_ghz, spot, range_db, delay_ps
):
    path = data("touchstone-mmwave") / name
    result = sounder("inspect", path, "--json").json
    (s21,) = (channel for channel in result["channels"] if channel["name"] == "S21")
    assert s21["samples"] == points
    assert (result["start_hz"] / 1e9, result["stop_hz"] / 1e9) == approx(band_ghz, abs=1e-3)
    assert (s21["min"], s21["max"], s21["delay_ns"] * 1e3) == approx(
        (*range_db, delay_ps), abs=0.006
    )
    sweep = read_touchstone(path)
    value = sweep.parameter()[np.abs(sweep.frequency_hz - spot[0] * 1e9).argmin()]
    assert (20 * np.log10(abs(value)), np.angle(value, deg=True)) == approx(spot[1:], abs=0.006)
