"""`sounder correlate` against the answer keys of captures that others made."""

import csv

import numpy as np
import pytest
from pytest import approx

from tests.correlator.channels import chips

FOUR_PATHS = [(144.47, 0), (158.2, -7), (201.9, -14), (310.0, -22)]


def strongest(result):
    return max(result["paths"], key=lambda path: path["power_db"])


def save(path, samples):
    np.asarray(samples, np.complex64).tofile(path)
    return path


@pytest.mark.parametrize(
    ("name", "options", "paths", "within_db"),
    [
        ("sliding-one-record", [], FOUR_PATHS, 2),
        ("sliding-strong", [], FOUR_PATHS, 1),
        ("sliding-wrapped", [], [(13.4, -6), (52.0, -15), (4085.0, 0)], 1),
        ("wideband", ["--mode", "wideband"], FOUR_PATHS, 1),
        ("wideband", ["--mode", "wideband", "--coherent", "--max-offset", "50 kHz"], FOUR_PATHS, 1),
    ],
)
def test_a_known_channel_gives_exactly_its_paths(sounder, data, name, options, paths, within_db):
    result = sounder(
        "correlate", data("known-channel") / f"{name}.sigmf-meta", *options, "--json"
    ).json
    delays_ns, levels_db = np.array(paths).T
    assert [p["delay_ns"] for p in result["paths"]] == approx(delays_ns, abs=0.3)
    relative_db = [p["power_db"] - strongest(result)["power_db"] for p in result["paths"]]
    assert relative_db == approx(levels_db, abs=within_db)
    excess_ns = (delays_ns - delays_ns[levels_db.argmax()]) % 4094
    spread_ns = np.sqrt(np.cov(excess_ns, aweights=10 ** (levels_db / 10), ddof=0))
    assert result["rms_delay_spread_ns"] == approx(spread_ns, rel=0.05 * within_db)
    assert result["ghosts"] == result["warnings"] == []
    assert result["offset_hz"] == (approx(9400, abs=100) if "--coherent" in options else None)


def test_noise_is_an_outage(sounder, data):
    file = data("known-channel") / "sliding-noise-only.sigmf-data"
    result = sounder("correlate", file, "--json").json
    assert (result["paths"], result["rms_delay_spread_ns"]) == ([], None)
    assert "No path" in sounder("correlate", file).out
    assert len(sounder("correlate", file, "--threshold", "floor-5db", "--json").json["paths"]) > 200


@pytest.mark.parametrize("typed", [7984, 8016])
def test_a_wrong_slide_factor_is_corrected_with_a_warning(sounder, data, typed):
    arguments = ["correlate", data("known-channel") / "sliding-strong", "--slide-factor", typed]
    run = sounder(*arguments, "--json")
    assert run.json["slide_factor"] == approx(8000, abs=0.2)
    assert [p["delay_ns"] for p in run.json["paths"]] == approx([p[0] for p in FOUR_PATHS], abs=0.3)
    assert "slide factor" in run.err
    assert sounder(*arguments, "--fixed-period", "--json").json["slide_factor"] == typed


@pytest.mark.parametrize(
    ("link", "lags", "levels_db"),
    [
        ("honors_to_hospital", (3557, 3397, 3237, 3077), (-52.91, -53.11, -53.24, -53.14)),
        ("browning_to_bes", (2463, 2303, 2143, 1983), (-74.50, -73.78, -74.70, -73.56)),
        ("bes_to_ustar", (2465, 2306, 2146, 1985), (-96.37, -93.06, -92.28, -96.10)),
    ],
)
def test_powder_qpsk_gives_its_key(sounder, data, link, lags, levels_db):
    folder = data("powder-pn511-qpsk")
    for capture, (lag, level_db) in enumerate(zip(lags, levels_db, strict=True)):
        (path,) = sounder(
            *("correlate", folder / f"{link}.cf32", "--mode", "wideband", "--sample-rate", "250e3"),
            *("--reference", folder / "transmitted.cf32", "--start", 8192 * capture),
            *("--count", 5208, "--json"),
        ).json["paths"]
        assert path["delay_ns"] * 250e3 / 1e9 == approx(lag, abs=1)
        assert path["power_db"] == approx(level_db, abs=0.5)


def test_the_reference_itself_gives_0_db_at_delay_zero(sounder, data):
    sent = data("powder-pn511-qpsk") / "transmitted.cf32"
    result = sounder("correlate", sent, "--reference", sent, "--sample-rate", 1e6, "--json").json
    assert result["paths"] == [approx({"delay_ns": 0, "power_db": 0}, abs=0.01)]


def powder_bpsk_period():
    state, impulses = [0] * 8 + [1], np.zeros(2044)
    for chip in range(511):
        impulses[4 * chip] = 2 * state[8] - 1
        state = [state[8] ^ state[4], *state[:8]]
    # Root raised cosine, roll-off 0.25, of unit energy.
    excess = np.clip((np.abs(np.fft.fftfreq(2044)) * 4 - 0.375) / 0.25, 0, 1)
    return np.fft.ifft(np.fft.fft(impulses) * 2 * np.cos(np.pi / 2 * excess))


@pytest.mark.parametrize(
    ("link", "starts", "levels_db"),
    [
        ("honors_to_hospital", (2006, 1930, 1854, 2638), (-55.02, -54.37, -54.09, -54.08)),
        ("hospital_to_honors", (2978, 646, 358, 282), (-55.21, -55.44, -54.97, -54.82)),
    ],
)
def test_powder_bpsk_gives_its_key_and_flags_the_ghost(
    sounder, data, tmp_path, link, starts, levels_db
):
    reference = save(tmp_path / "sent.cf32", np.roll(powder_bpsk_period(), -100))
    for capture, (start, level_db) in enumerate(zip(starts, levels_db, strict=True)):
        window = [data("powder-pn511-bpsk") / f"{link}.cf32", "--sample-rate", 2.5e6, "--json"]
        window += ["--start", 8192 * capture + start, "--count", 2044, "--mode", "wideband"]
        result = sounder("correlate", *window, "--reference", reference).json
        (path,), (ghost,) = result["paths"], result["ghosts"]
        assert path["delay_ns"] / 400 == approx(100, abs=1)
        assert path["power_db"] == approx(level_db, abs=0.5)
        assert (ghost["delay_ns"] - path["delay_ns"]) / 400 == approx(888, abs=1.5)
        # Rectangular chips are a poor match for these, but must not turn their ringing into paths.
        plain = sounder("correlate", *window, "--code", "9,5", "--chip-rate", 625e3).json
        assert (len(plain["paths"]), len(plain["ghosts"])) == (1, 1)


def gps_code(prn, samples):
    """IS-GPS-200: G1 times G2, which is late by a number of chips that names the satellite."""
    late = {2: 6, 5: 17, 11: 252, 13: 255, 15: 257, 16: 258, 18: 470, 20: 472, 26: 514}
    late |= {29: 859, 30: 860, 31: 861, 32: 862, 1: 5}
    code = chips((10, 3)) * np.roll(chips((10, 9, 8, 6, 3, 2)), late[prn])
    return code[1023 * np.arange(samples) // samples]


REAL_IF = ("L1_20211125_004000_12MHz_I.bin", 12000, "--format", "i8", "--if", "3 MHz")
COMPLEX = ("L1_20211202_084700_4MHz_IQ.bin", 4000, "--format", "ci8", "--conjugate")


def acquire(sounder, data, tmp_path, prn, name, samples, *options):
    reference = save(tmp_path / "code.cf32", gps_code(prn, samples))
    return sounder(
        *("correlate", data("gps-l1ca-pocketsdr") / name, "--reference", reference, *options),
        *("--sample-rate", samples * 1000, "--count", samples * 10, "--max-offset", 5000, "--json"),
    ).json


@pytest.mark.parametrize(
    ("capture", "prn", "lag", "doppler_hz"),
    [
        (REAL_IF, 2, 5328, -2750),
        (REAL_IF, 5, 5611, 250),
        (REAL_IF, 11, 11004, -3250),
        (REAL_IF, 13, 6004, -250),
        (REAL_IF, 15, 9317, 1750),
        (REAL_IF, 18, 6580, 3250),
        (REAL_IF, 20, 8172, -1250),
        (REAL_IF, 29, 9075, -2000),
        (REAL_IF, 30, 4719, -2000),
        (COMPLEX, 16, 3958, 2500),
        (COMPLEX, 26, 3599, 750),
        (COMPLEX, 29, 1653, -2250),
        (COMPLEX, 31, 1159, -250),
        (COMPLEX, 32, 2766, -3500),
    ],
)
def test_gps_satellites_are_at_their_keys(sounder, data, tmp_path, capture, prn, lag, doppler_hz):
    result = acquire(sounder, data, tmp_path, prn, *capture)
    (path,) = result["paths"]
    assert path["delay_ns"] * capture[1] / 1e6 == approx(lag, abs=1)
    assert result["offset_hz"] == approx(doppler_hz, abs=250)


def test_an_absent_satellite_is_not_found(sounder, data, tmp_path):
    assert acquire(sounder, data, tmp_path, 1, *COMPLEX)["paths"] == []


@pytest.mark.parametrize(
    ("name", "delay_ps", "low_db", "high_db"),
    [
        ("190ghz_tx_measured.S2P", 25.58, -11.84, 2.49),
        ("wband_line.s2p", 706.91, -0.83, 0.21),
        ("Cascade_line_0200u.s2p", 1.00, -0.08, 0.03),
        ("Cascade_line_5250u.s2p", 39.84, -5.33, -0.08),
    ],
)
def test_a_touchstone_line_peaks_at_its_delay(sounder, data, name, delay_ps, low_db, high_db):
    result = sounder("correlate", data("touchstone-mmwave") / name, "--json").json
    # The key is a mean over the band, across which a waveguide's or amplifier's delay changes.
    within_ps = 0.6 if "Cascade" in name else result["resolution_ns"] * 1e3 / 4
    assert strongest(result)["delay_ns"] * 1e3 == approx(delay_ps, abs=within_ps)
    # The waveguide's dispersion spreads its pulse, which lowers the peak.
    spread_db = 3 if "wband" in name else 0
    assert low_db - spread_db < strongest(result)["power_db"] < high_db


def test_a_sweep_saved_as_an_array(sounder, data):
    result = sounder(
        *("correlate", data("brno-60ghz-cir") / "CTF.mat", "--mode", "sweep", "--window", "none"),
        *("--frequency-step", "10 MHz", "--channels", "CTF_mat/1.I,CTF_mat/1.Q", "--json"),
    ).json
    assert strongest(result)["delay_ns"] == approx(8.292, abs=0.05)


def test_a_pulse_and_its_reference_as_two_tables(sounder, tmp_path):
    ps = np.arange(1000) * 0.1
    for name, amplitude, centre_ps in (("air", 1, 20), ("sample", 0.5, 33.3)):
        field = amplitude * (ps - centre_ps) * np.exp(-(((ps - centre_ps) / 0.4) ** 2))
        np.savetxt(
            tmp_path / f"{name}.txt", np.c_[ps, field], header="Time [ps]\tField", delimiter="\t"
        )
    files = [tmp_path / "sample.txt", "--reference", tmp_path / "air.txt"]
    (path,) = sounder("correlate", *files, "--mode", "pulse", "--json").json["paths"]
    assert path == approx({"delay_ns": 0.0133, "power_db": -6.0206}, rel=1e-3)


def test_a_pulse_whose_time_axis_starts_later_than_its_references_is_warned_of(sounder, tmp_path):
    ps = np.arange(200) * 0.1
    for name, start_ps in (("air", 0), ("sample", 50)):
        rows = np.c_[ps + start_ps, np.exp(-(((ps - 5) / 0.4) ** 2))]
        np.savetxt(tmp_path / f"{name}.csv", rows, header="t (ps),E", delimiter=",")
    files = [tmp_path / "sample.csv", "--reference", tmp_path / "air.csv"]
    assert "0.05 ns" in sounder("correlate", *files, "--mode", "pulse").err


def test_out_holds_the_plot_and_tables_and_is_never_overwritten(sounder, data, tmp_path):
    arguments = ["correlate", data("known-channel") / "wideband.sigmf-meta", "--mode", "wideband"]
    assert "144.48" in sounder(*arguments, "--out", tmp_path / "résultat 1").out
    with (tmp_path / "résultat 1" / "pdp.csv").open() as file:
        top = max(csv.DictReader(file), key=lambda row: float(row["power_db"]))
    assert float(top["delay_ns"]) == approx(144.47, abs=0.34)
    assert (tmp_path / "résultat 1" / "pdp.png").read_bytes().startswith(b"\x89PNG")
    again = sounder(*arguments, "--out", tmp_path / "résultat 1")
    assert (again.code, "never overwritten" in again.err) == (2, True)


def test_clipping_is_warned_of(sounder, tmp_path):
    np.clip(np.repeat(chips(), 4) * 500, -128, 127).astype(np.int8).tofile(tmp_path / "hot.ci8")
    run = sounder("correlate", tmp_path / "hot.ci8", "--mode", "wideband", "--sample-rate", 1e9)
    assert (run.code, "full scale" in run.err) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.cf32", "no such file"),
        ("empty.cf32", "empty"),
        ("nan.cf32 --sample-rate 2.5e6", "NaN"),
        ("nan.cf32 --sample-rate 1e9 --mode wideband", "NaN"),
        ("nan.cf32 --sample-rate 1e9 --mode wideband --max-offset 1e5", "NaN"),
        ("good.cf32 --sample-rate 1e9 --reference nan.cf32", "nan.cf32"),
        ("good.cf32", "--sample-rate"),
        ("good.cf32 --sample-rate 0", "impossible"),
        ("good.cf32 --sample-rate 1e9", "over the limit"),
        ("good.cf32 --sample-rate 2.5e6 --count 1000", "less than one record"),
        ("good.cf32 --sample-rate 2.5e6 --start 999999", "beyond"),
        ("good.cf32 --sample-rate 2.5e6 --code 11,10", "not maximal"),
        ("good.cf32 --sample-rate 2.5e6 --slide-factor 0", "slide_factor"),
        ("good.cf32 --sample-rate 2.5e6 --slide-factor nan", "slide_factor"),
        ("good.cf32 --sample-rate 2.5e6 --chip-rate -1", "chip_rate"),
        ("good.cf32 --sample-rate 2.5e6 --threshold 5db", "floor-5db"),
        ("good.cf32 --sample-rate 2.5e6 --coherent", "--mode wideband"),
        ("good.cf32 --sample-rate 2.5e6 --mode wideband", "for each chip"),
        ("good.cf32 --sample-rate 2.5e6 --format f32", "needs I and Q"),
        ("good.cf32 --sample-rate 2.5e6 --format float", "unknown sample type"),
        ("good.cf32 --sample-rate 2.5e6 --mode pulse", "--reference"),
        ("good.cf32 --mode sweep", "--frequency-step"),
        ("good.cf32 --sample-rate 1e9 --reference good.cf32 --max-offset 4e8", "over the limit"),
    ],
)
def test_bad_input_exits_2_with_its_cause(sounder, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    save("empty.cf32", [])
    save("good.cf32", np.ones(170_000))
    save("nan.cf32", np.r_[np.ones(5000), np.nan, np.ones(170_000)])
    run = sounder("correlate", *arguments.split(), "--json")
    assert (run.code, run.out) == (2, "")
    assert cause in run.err
    assert len(run.err.splitlines()) == 1
