import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl.base.errors import InputError
from sounder_ctl.exchange.importing import import_folder
from sounder_ctl.schema.scene import Scene

PARAMETERS = "Frequency,Bandwidth,TXPower,Environment,Scenario\r\n140,800,10,LOS,UMi\r\n"
HEADER = (
    "Simulation Run Number\tT-R Separation Distance (m)\tTime Delay (ns)\tReceived Power (dBm)\t"
    "Phase (rad)\tAzimuth AoD (degree)\tElevation AoD (degree)\tAzimuth AoA (degree)\t"
    "Elevation AoA (degree)\tPath Loss (dB)\tRMS Delay Spread (ns)\r\n"
)
PATHS = (
    "1\t30\t100\t-90\t3.1\t10\t-5\t200\t4\t100\t0\r\n1\t30\t140\t-90\t0\t20\t-5\t30\t95\t100\t0\r\n"
)


def output(folder, **files):
    folder.mkdir()
    for name, text in {"BasicParameters": PARAMETERS, **files}.items():
        if text is not None:
            (folder / f"{name}.txt").write_text(text, encoding="utf-8", newline="")
    return folder


def table(folder):
    return np.genfromtxt(folder / "path_loss.csv", delimiter=",", names=True, ndmin=1)


def test_real_output_gives_its_key(sounder, data, tmp_path):
    out = tmp_path / "imported"
    done = sounder("import", data("nyusim-28ghz-output"), "--out", out, "--json").json
    assert (done["scenes"], done["warnings"]) == (300, [])
    runs = table(out)
    assert runs["paths"][:5].tolist() == [17, 18, 30, 7, 23] and runs["paths"].sum() == 4440
    assert runs["path_loss_db"][:5] == approx([131.10, 105.44, 125.21, 114.61, 105.91], abs=0.005)
    assert runs["rms_delay_spread_ns"][:5] == approx([11.32, 34.14, 17.82, 25.98, 22.21], abs=0.005)
    assert runs["path_loss_db"] == approx(runs["nyusim_path_loss_db"], abs=0.105)
    assert runs["rms_delay_spread_ns"] == approx(runs["nyusim_rms_delay_spread_ns"], abs=0.335)
    first = Scene.load(out / "scene-00001.toml").path[0]
    assert (first.delay_ns, first.loss_db, first.aod_az_deg, first.aoa_el_deg) == (
        200,
        131.8,
        127,
        8,
    )

    summed = sounder("fit", out / "path_loss.csv", "--json").json
    assert (summed["ci"]["n"], summed["fi"]) == (approx(3.1584, abs=5e-4), None)
    stated = data("nyusim-28ghz-output") / "OmniPDPInfo.txt"
    ci = sounder("fit", stated, "--frequency", "28e9", "--json").json["ci"]
    assert (round(ci["n"], 4), round(ci["sigma_db"], 3)) == (3.1584, 7.013)


def test_later_output_has_headers_and_commas(tmp_path):
    import_folder(output(tmp_path / "in", DirPDPInfo=HEADER + PATHS), tmp_path / "out")
    (run,) = table(tmp_path / "out")
    assert (run["frequency_hz"], run["distance_m"], run["rms_delay_spread_ns"]) == (140e9, 30, 20)
    assert run["path_loss_db"] == approx(100 - 3.0103)
    over_the_zenith = Scene.load(tmp_path / "out" / "scene-00001.toml").path[1]
    assert (over_the_zenith.aoa_az_deg, over_the_zenith.aoa_el_deg) == (210, 85)


def test_profiles_without_angles_drop_rows_under_the_threshold_and_say_so(tmp_path):
    folder = output(tmp_path / "in", OmniPDP7="NaN\tNaN\r\n100\t-90\r\n140\t-90\r\n")
    assert "no angles" in import_folder(folder, tmp_path / "out").warnings[0]
    assert [p.delay_ns for p in Scene.load(tmp_path / "out" / "scene-00007.toml").path] == [
        100,
        140,
    ]


def test_files_of_two_simulations_are_noticed(tmp_path):
    folder = output(tmp_path / "in", DirPDPInfo=PATHS, OmniPDPInfo="30\t-95\t105\t20\r\n")
    assert "do not add up" in import_folder(folder, tmp_path / "out").warnings[0]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"BasicParameters": None, "DirPDPInfo": PATHS}, "BasicParameters.txt is missing"),
        ({}, "there is no DirPDPInfo.txt"),
        ({"DirPDPInfo_Co-Pol": PATHS, "DirPDPInfo_X-Pol": PATHS}, "ambiguous"),
        ({"DirPDPInfo": PATHS.replace("-90", "90")}, "above the transmitted"),
        ({"DirPDPInfo": "99999" + PATHS}, "limit of 20,000"),
    ],
)
def test_broken_output_exits_2_with_its_cause(sounder, tmp_path, files, cause):
    result = sounder("import", output(tmp_path / "in", **files), "--out", tmp_path / "out")
    assert result.code == 2 and cause in result.err and not (tmp_path / "out").exists()


@given(st.integers(0, len(PATHS)), st.integers(0, 9), st.text("0123456789.-e\t\nNa", max_size=5))
@pytest.mark.filterwarnings("error")
def test_mangled_output_gives_valid_scenes_or_is_refused(tmp_path_factory, at, cut, text):
    folder = tmp_path_factory.mktemp("nyusim")
    source = output(folder / "in", DirPDPInfo=PATHS[:at] + text + PATHS[at + cut :])
    try:
        done = import_folder(source, folder / "out")
    except InputError as error:
        assert "DirPDPInfo" in str(error)
    else:
        assert len([Scene.load(path) for path in folder.glob("out/*.toml")]) == done.scenes
    shutil.rmtree(folder)
