import csv

import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat

from sounder_ctl.propagation.scenes import load_scene, shipped_text


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_drawn_paths_and_matrices_describe_the_same_channels(sounder, tmp_path):
    (tmp_path / "one.toml").write_text("columns = 1\nelement_gain_dbi = '20 dBi'")
    draw = [
        "scene",
        "draw",
        "umi-mimo",
        "--count",
        20,
        "--tx-array",
        "1X1",
        "--rx-array",
        "one.toml",
    ]
    summary = sounder(*draw, "--out", "p.csv", "--mimo", "h.npz", "--json").json
    assert sounder(*draw, "--mimo", "h.mat").code == 0
    sums = np.zeros(20, complex)
    for row in rows_of(tmp_path / "p.csv"):
        phase = np.exp(1j * np.radians(float(row["phase_deg"])))
        sums[int(row["channel"])] += 10 ** (-float(row["loss_db"]) / 20) * phase
    assert np.load("h.npz")["H"][:, 0, 0] / sums == approx(10, rel=1e-4)
    assert (loadmat("h.mat")["H"] == np.load("h.npz")["H"]).all()
    assert summary["paths"]["mean"] * 20 == approx(len(rows_of(tmp_path / "p.csv")))


@pytest.mark.parametrize("scene", ["indoor", "office"])
def test_a_route_saved_by_a_spreadsheet_gives_a_channel_at_each_place(sounder, tmp_path, scene):
    (tmp_path / "é.csv").write_text("Walk\n\nEast (m);North (m)\n8,5;13\n10,5;5\n", "utf-16")
    ends = ["--set", "tx_position_m=7.5,9,2", "--set", "rx_position_m=1,1,2"]
    assert sounder("scene", "draw", scene, "--route", "é.csv", *ends, "--out", "p.csv").code == 0
    distances_m = {row["channel"]: float(row["distance_m"]) for row in rows_of(tmp_path / "p.csv")}
    assert distances_m == approx({"0": np.hypot(1, 4), "1": 5})


def test_a_model_fitted_to_a_table_draws_like_channels(sounder):
    changes = ["line_of_sight=false", "nlos.extra_clusters=0.4", "nlos.path_loss_exponent=3.5"]
    flags = [word for change in changes for word in ("--set", change)]
    first = sounder("scene", "draw", "umi-mimo", "--count", 600, *flags, "--out", "p.csv", "--json")
    fitted = sounder("scene", "fit", "p.csv", "--model", "umi-mimo", "--out", "m.toml", "--json")
    assert fitted.json["los"] is None
    again = sounder("scene", "draw", "m.toml", "--count", 600, "--json")
    assert again.json["paths"]["mean"] == approx(1.4, abs=0.1)
    loss_db = [done.json["omni_path_loss_db"]["mean"] for done in (first, again)]
    assert loss_db == approx([75.49 + 35 * np.log10(50)] * 2, abs=1.5)


def test_a_trace_is_drawn_and_saved_with_its_names_as_plain_text(sounder, tmp_path):
    text = shipped_text("office").replace("material.door", "material.'$\\bad$'")
    (tmp_path / "plan.toml").write_text(text.replace('"door"', "'$\\bad$'"))
    traced = sounder("scene", "trace", "plan.toml", "--out", "s.toml", "--plot", "r.png", "--json")
    direct = traced.json["paths"][0]
    assert direct["interactions"] == ""
    assert direct["loss_db"] == approx(75.49 + 20 * np.log10(traced.json["distance_m"]), abs=0.03)
    assert len(load_scene("s.toml").path) == len(traced.json["paths"])
    assert (tmp_path / "r.png").stat().st_size > 50_000


def test_a_coverage_table_of_open_air_fits_free_space(sounder, tmp_path):
    (tmp_path / "air.toml").write_text(
        "[floor_plan]\ntx_position_m = [0, 0, 3]\nrx_position_m = [40, 30, 1]\nmax_loss_db = 130"
    )
    flags = ["--receivers", 200, "--out", "c.csv", "--plot", "c.png", "--json"]
    assert sounder("scene", "coverage", "air.toml", *flags).json["line_of_sight_share"] == 1
    assert sounder("fit", "c.csv", "--json").json["ci"]["n"] == approx(2, abs=0.005)


def test_a_comparison_finds_the_delay_origin_and_the_loss_error(sounder, tmp_path):
    (tmp_path / "s.toml").write_text(
        "path = [{delay_ns = 100, loss_db = 100}, {delay_ns = 130, loss_db = 110, aoa_az_deg = 2},"
        " {delay_ns = 160, loss_db = 112, aoa_az_deg = 90}, {delay_ns = 300, loss_db = 140}]"
    )
    (tmp_path / "m.csv").write_text(
        "Delay (ns),Path Loss (dB),AoA azimuth\n0,102,181\n30.5,112,358\n60,112,270\n"
    )
    compare = ["scene", "compare", "s.toml", "m.csv", "--json"]
    assert sounder(*compare).json["matched"] == []
    found = sounder(*compare, "--align", "--plot", "c.png").json
    assert [pair["predicted"]["delay_ns"] for pair in found["matched"]] == [100, 130]
    assert [path["delay_ns"] for path in found["only_predicted"]] == [160]
    assert [path["aoa_az_deg"] for path in found["only_measured"]] == [270]
    assert found["mean_loss_error_db"] == approx(-2)
    assert found["explained_power_share"] == approx(1.1 / 1.2)


def test_a_template_is_the_scene(sounder, tmp_path):
    (tmp_path / "mine.toml").write_text(sounder("scene", "template", "Street_Square").out)
    assert load_scene("mine.toml").floor_plan == load_scene("street-square").floor_plan


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("draw ofice", "Did you mean 'office'"),
        ("draw empty.toml", "it has no [[path]]"),
        ("draw indoor --frequency 142", "142 GHz"),
        ("draw indoor --set distanse_m=3", "indoor, [model]: unknown key"),
        ("draw indoor --count 2 --out s.toml", "one channel"),
        ("draw indoor --count 99999999999", "limit"),
        ("draw indoor --count 9999 --mimo h.npz --tx-array 256x256 --out p.csv", "limit"),
        ("draw indoor --tx-array 2x2", "are for --mimo"),
        ("draw indoor --mimo h.npz --out taken.csv", "never overwritten"),
        ("draw office --count 2", "--count is for a [model]"),
        ("trace indoor", "no [floor_plan]"),
        ("trace office --plot r.jpg", "must end in"),
        ("trace office --set rx_position_m=7.5,9,2.5", "where the transmitter is"),
        ("trace office --frequency 105e9", "concrete is tabulated"),
        ("coverage office --receivers 2000000", "1,000,000"),
        ("compare office taken.csv", "Is this a gain"),
        ("fit taken.csv --model indoor", "no column"),
        ("fit . --model indoor", "no run of a site"),
        ("import-sionna taken.csv --out s.toml", "not a whole .npz"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(sounder, tmp_path, arguments, complaint):
    (tmp_path / "taken.csv").write_text("delay_ns,loss_db\n5,-80\n")
    (tmp_path / "empty.toml").write_text("seed = 1")
    done = sounder("scene", *arguments.split())
    assert (done.code, done.out) == (2, "")
    assert complaint in done.err
    assert {path.name for path in tmp_path.iterdir()} == {"taken.csv", "empty.toml"}
