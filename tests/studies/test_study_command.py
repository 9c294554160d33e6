import csv
import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sounder_ctl import studies
from sounder_ctl.base.errors import InputError
from sounder_ctl.studies._frame import Workplace, load_study, study_names

QUICK = {
    "coverage": ["drops=3"],
    "haps": ["drops=2", "seven_cell_users=40"],
    "mimo": ["sites=40"],
    "phase-noise": ["slots=2", "snr_sweep_db=21", "frequency_sweep_hz=140e9"],
}


def quick(name):
    return ["study", name, *(f"--set={assignment}" for assignment in QUICK.get(name, []))]


@pytest.mark.parametrize("name", study_names())
def test_a_saved_folder_has_tables_a_plot_and_settings_that_repeat_it(sounder, tmp_path, name):
    assert sounder(*quick(name), "--out", tmp_path).code == 0
    saved = json.loads((tmp_path / "result.json").read_text())
    assert sounder("study", name, "--settings", tmp_path / "settings.toml", "--json").json == saved
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    tables = list(tmp_path.glob("*.csv"))
    assert tables
    for table in tables:
        rows = list(csv.DictReader(table.read_text().splitlines()))
        assert [list(row) for row in rows] == [list(row) for row in saved[table.stem]]
    assert all(sounder("study", name, "--describe", "--json").json["meanings"].values())


def test_a_new_file_is_a_new_study(sounder, tmp_path, monkeypatch):
    (tmp_path / "thick_air.py").write_text("from sounder_ctl.studies.gas import STUDY\n")
    monkeypatch.setattr(studies, "__path__", [*studies.__path__, str(tmp_path)])
    assert "thick-air" in sounder("study", "--json").json["studies"]
    assert "db_per_km" in sounder("study", "thick-air", "--json").json
    del sys.modules["sounder_ctl.studies.thick_air"]


def test_flags_beat_assignments_which_beat_the_file(sounder, tmp_path):
    file = tmp_path / "air.toml"
    file.write_text('Frequency-Hz = "28 GHz"\ndistance_m = 5\nTOP_KM = 3\n', encoding="utf-16")
    changes = "--set", "distance_m=2 km", "--set", "frequency_hz=38e9", "--frequency", "73 GHz"
    used = sounder("study", "gas", "--settings", file, *changes, "--json").json["settings"]
    assert (used["frequency_hz"], used["distance_m"], used["top_km"]) == (73e9, 2000, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gass", "Did you mean 'gas'"),
        ("gas --frequency 142", "142 GHz"),
        ("gas --frequency 2e12", "1 to 1000 GHz"),
        ("gas --set temperature_c=288", "temperature_c"),
        ("gas --set elevation_deg=[]", "elevation_deg"),
        ("gas --settings absent.toml", "absent.toml"),
        ("gas --plot gas.jpg", ".png"),
        ("rain --set rate_mm_per_h=nan", "rate_mm_per_h"),
        ("rain --set rate=5", "unknown key"),
        ("coverage --set drops=10000 --set seven_cell_users=100000", "fewer drops"),
        ("haps --set drops=10000", "fewer drops"),
        ("phase-noise --set oscillator=C", "not A, B"),
        ("phase-noise --set slots=10000 --set snr_sweep_db=1,2,3,4,5,6,7,8", "exceeds"),
        ("mimo --set los={cluster_decoy=1}", "cluster_decay"),
        ("consumption --set relay_gains_db=3", "each stage"),
        ("consumption --set relay_efficiencies=0.9,0.2", "exceed its gain"),
        ("consumption --set source_to_sink_m=500", "triangle"),
        ("link-budget --rig absent.toml", "absent.toml"),
    ],
)
def test_bad_input_is_refused_with_its_cause(sounder, arguments, message):
    result = sounder("study", *arguments.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("name", "assignment", "message"),
    [
        ("gas", "vapour_g_per_m3=60", "relative humidity"),
        ("rain", "distance_m=20 km", "uniform"),
        ("coverage", "down_frequency_hz=28e9", "measured at 142 GHz"),
        ("haps", "seven_cell_radius_km=200", "below 10°"),
        ("mimo", "distance_m=500", "10 to 100 m"),
        ("mimo", "frequency_hz=28e9", "not measured near"),
        ("link-budget", "rig=sim-28", "measured at 142 GHz"),
    ],
)
def test_a_stretched_model_is_flagged(sounder, name, assignment, message):
    assert message not in " ".join(sounder(*quick(name), "--json").json["warnings"])
    result = sounder(*quick(name), "--set", assignment, "--json")
    assert message in result.err
    assert message in " ".join(result.json["warnings"])


@pytest.mark.parametrize("option", ["--plot", "--out"])
def test_outputs_are_never_overwritten(sounder, tmp_path, option):
    kept = tmp_path / "kept.png"
    kept.write_text("mine")
    assert sounder("study", "gas", option, kept).code == 2
    assert kept.read_text() == "mine"


def test_an_empty_settings_file_is_not_taken_for_the_defaults(sounder, tmp_path):
    (tmp_path / "empty.toml").touch()
    assert "is empty" in sounder("study", "gas", "--settings", tmp_path / "empty.toml").err


def test_progress_goes_to_stderr_and_the_seed_matters(sounder):
    first, second = (sounder(*quick("coverage"), "--seed", seed, "--json") for seed in (1, 2))
    assert "3 of 3" in first.err
    assert first.json["links"] != second.json["links"]


def test_dask_gives_the_same_result_for_a_seed(sounder):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    local["worker_dashboard_address"] = "127.0.0.1:0"
    with LocalCluster(n_workers=2, processes=False, protocol="tcp", **local) as cluster:
        for name in QUICK:
            remote = sounder(*quick(name), "--scheduler", cluster.scheduler_address, "--json")
            assert remote.json == sounder(*quick(name), "--json").json
        assert cluster.scheduler.n_tasks >= 3 + 2 + 20 + 2


def test_processes_give_the_same_result_for_a_seed(sounder):
    arguments = *quick("coverage"), "--json"
    assert sounder(*arguments, "--workers", 2).json == sounder(*arguments).json


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(set(study_names()) - set(QUICK)))
@given(data=st.data())
def test_any_setting_gives_finite_figures_or_a_refusal(name, data):
    study = load_study(name)
    keys = st.sampled_from(sorted(set(study.settings.model_fields) - {"rig"}))
    values = st.floats() | st.sampled_from([0, 1, 60, 90, 100, -80, 200, 300, 1e6, 1e9, 1e12, "x"])
    try:
        settings = study.settings.parse(data.draw(st.dictionaries(keys, values, max_size=2)), name)
        summary = study.run(settings, Workplace()).summary
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite([value for value in summary.values() if value is not None]).all()


def test_the_table_shows_the_figure_that_json_gives(sounder):
    line = next(line for line in sounder("study", "gas").out.splitlines() if " db_per_km" in line)
    assert float(line.split()[1]) == approx(0.957161, abs=1e-5)
