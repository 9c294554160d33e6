"""Names that mean something to HTML, a spreadsheet, Rich, a path, SCPI, SQL, TeX or TOML."""

import csv
import html
import json
import re
import tarfile
import tomllib
import xml.etree.ElementTree as ElementTree

import pytest
import tomli_w

import sounder_ctl as sc
from sounder_ctl.base.tables import Column, read_table
from sounder_ctl.storage.run import Run
from tests.engine.simulated import AIM

NAMES = ["<script>", "=1+1", "[red]", "../x", "a;*RST", r"$\x{$ '); -- é北#%"]
ALL = " ".join(NAMES[1:] + NAMES[:1])
pytestmark = pytest.mark.filterwarnings("ignore:Glyph")  # not every computer has a Chinese font


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A campaign in a folder with spaces and accents, and the run of each site."""
    root = tmp_path_factory.mktemp("text") / "Mesures d'été #1 (50%)"
    root.mkdir()
    grid = {"sweep": [{"label": ALL, "rx_az_deg": [202, 210, 218]}]}
    (root / "grid é.toml").write_text(tomli_w.dumps(grid), "utf-8")
    aims = {"tx": "30,-3", "rx": "210,3", "line_of_sight": True, "distance_m": 43.3}
    sites = [
        {"name": name, "notes": name, "weather": name, "environment": name, **aims}
        for name in NAMES
    ]
    campaign = {"name": ALL, "procedure": "grid é.toml", "site": sites}
    (root / "day.toml").write_text(tomli_w.dumps(campaign), "utf-8")
    sc.command("calibrate", "--rig", "sim", "--out", root / "cal")
    rig = ("--rig", "sim", "--calibration", root / "cal")
    sc.command("campaign", "run", root / "day.toml", *rig, "--all")
    sample = ("--set", f"sample={ALL}", "--set", "distances_m=3", "--set", "repeats=2")
    sc.command("run", "partition", *rig, *sample, "--out", root / "bench")
    runs = {Run.open(each).header.site.name: each for each in (root / "day-runs").iterdir()}
    return root, runs


def assert_no_formula(folder):
    tables = list(folder.rglob("*.csv"))
    assert tables
    for table in tables:
        rows = csv.reader(table.read_text("utf-8").splitlines())
        assert [cell for row in rows for cell in row if cell.startswith(("=", "@"))] == []


def test_a_campaign_stores_and_shows_each_name(day, sounder):
    root, runs = day
    assert sorted(runs) == sorted(NAMES)
    assert [each.name for each in root.parent.iterdir()] == [root.name]
    status = sounder("campaign", "status", root / "day.toml")
    assert ALL in status.out
    for name, folder in runs.items():
        assert re.fullmatch(r"[a-z0-9~-]+", folder.name)
        assert {record.label for record in Run.open(folder).accepted()} == {ALL}
        note = sounder("note", folder, "--json").json["notes"][0]
        assert note["text"] == note["weather"] == name
        assert name in sounder("note", folder).out


@pytest.mark.parametrize("name", NAMES)
def test_a_run_and_its_analysis_show_the_name(day, sounder, name):
    root, runs = day
    rig = ("--rig", "sim", "--calibration", root / "cal", *AIM)
    out = root / f"alone {NAMES.index(name)}"
    ran = sounder("run", root / "grid é.toml", *rig, "--site", name, "--out", out, "--keep-iq")
    assert ran.code == 0, ran.err
    assert Run.open(out).header.site.name == name
    if name == NAMES[-1]:  # its figures are slow, and this name is the one that TeX would choke on
        shown = sounder("analyze", runs[name], "--out", root / "analysis")
        assert shown.code == 0 and name in shown.out
        assert tomllib.loads((root / "analysis" / "scene.toml").read_text("utf-8"))["path"]
        assert sounder("export", out, "--format", "sigmf", "--out", root / "é.sigmf").code == 0
        with tarfile.open(root / "é.sigmf") as archive:
            members = [each for each in archive if each.name.endswith("-meta")]
            meta = json.dumps(json.load(archive.extractfile(members[0])))
        assert json.dumps(name).strip('"') in meta


def test_a_report_and_its_assets_show_each_name(day, sounder):
    root, _ = day
    page, assets = root / "rapport é.html", root / "pièces"
    runs = (root / "day-runs", root / "bench")
    done = sounder("report", *runs, "--out", page, "--assets", assets, "--title", NAMES[0] * 2)
    assert done.code == 0, done.err
    text = page.read_text("utf-8")
    assert "<script" not in text
    cells = {html.unescape(cell) for cell in re.findall(r">([^<>]+)<", text)}
    assert {*NAMES, NAMES[0] * 2} <= cells
    assert [cell for cell in cells if ALL in cell], "the sample"
    assert_no_formula(assets)
    for figure in assets.glob("*.svg"):
        assert not [each for each in ElementTree.parse(figure).iter() if "script" in each.tag]
    tex = "".join(table.read_text("utf-8") for table in assets.glob("*.tex"))
    assert r"\x" not in tex and r"\#\%" in tex


@pytest.mark.parametrize("name", NAMES)
def test_every_export_holds_the_name(day, sounder, tmp_path, name):
    import xarray
    from scipy.io import loadmat

    for format in ("netcdf", "mat", "csv", "nyu"):
        done = sounder("export", day[1][name], "--format", format, "--out", tmp_path / format)
        assert done.code == 0, done.err
    assert sorted(each.name for each in tmp_path.iterdir()) == ["csv", "mat", "netcdf", "nyu"]
    with xarray.open_dataset(tmp_path / "netcdf", engine="h5netcdf") as dataset:
        assert dataset.attrs["site"] == name
        assert set(dataset["label"].values) == {ALL}
    matlab = loadmat(tmp_path / "mat", appendmat=False, simplify_cells=True)
    assert matlab["info"]["site"] == name
    assert_no_formula(tmp_path / "csv")
    table = read_table(tmp_path / "csv" / "pointings.csv", [Column("label", text=True)])
    assert set(table.texts("label")) == {ALL}
    assert sounder("import", tmp_path / "nyu", "--out", tmp_path / "back").code == 0
    (back,) = (tmp_path / "back").rglob("run.json")
    assert Run.open(back.parent).header.site.name == name
