import pytest
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.schema.campaign import Campaign
from sounder_ctl.station.campaign import folder_name

AWKWARD = ["<script>", "=1+1", "[red]", "../x", "a;*RST"]
SHORT = """
[settings]
step_deg = 180
rx_tilts_deg = [0]
averages = 2

[defaults]
tx = "30,-3"
rx = [210, 3]
"""


def campaign_file(tmp_path, names):
    sites = "".join(f'[[site]]\nname = "{name}"\ndistance_m = 40\n' for name in names)
    (path := tmp_path / "square.toml").write_text(SHORT + sites)
    return path


def test_sites_are_taken_in_turn_and_a_repeat_erases_nothing(sounder, tmp_path):
    path = campaign_file(tmp_path, ["a", "b", "c"])

    def run(*options):
        result = sounder("campaign", "run", path, "--rig", "sim", "--json", *options).json
        return [site["name"] for site in result["sites"]]

    assert run() == ["a"]
    assert run("--dry-run") == ["b", "c"]
    status = sounder("campaign", "status", path, "--json").json
    assert [site["state"] for site in status["sites"]] == ["done", "to do", "to do"]
    assert run("--all") == ["b", "c"] and run() == []
    assert run("--site", "b") == ["b"]
    assert sorted(each.name for each in (tmp_path / "square-runs").iterdir()) == [
        "a",
        "b",
        "b.2",
        "c",
    ]
    assert "Did you mean 'a'" in sounder("campaign", "run", path, "--rig", "sim", "--site", "A").err


def test_an_interrupted_site_is_resumed(sounder, tmp_path):
    path = campaign_file(tmp_path, ["a"])
    site = Campaign.load(path).site[0]
    job = sc.Job("umi", Campaign.load(path).site_for_a_run(site), Campaign.load(path).settings)
    with sc.Station("sim") as station, pytest.raises(sc.Stopped):
        station.listen(lambda event: isinstance(event, sc.Progress) and station.stop())
        sc.run(station, job, tmp_path / "square-runs" / "a")
    assert "interrupted" in sounder("campaign", "status", path).out
    assert sounder("campaign", "run", path, "--rig", "sim", "--json").json["pointings"] == 2
    assert len(list((tmp_path / "square-runs").iterdir())) == 1


def test_awkward_names_are_shown_and_stored_as_just_that(sounder, tmp_path):
    path = campaign_file(tmp_path, AWKWARD)
    shown = sounder("campaign", "run", path, "--rig", "sim", "--all").out
    assert all(f"Site {name}\n" in shown for name in AWKWARD)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["square-runs", "square.toml"]
    stored = [
        sc.Run.open(folder).header.site.name for folder in (tmp_path / "square-runs").iterdir()
    ]
    assert sorted(stored) == sorted(AWKWARD)


def test_folder_names_differ_even_where_case_is_ignored():
    names = ["tx1", "TX1", "Tx1", "con", "a/b", "a-b", "a b", "..", "é", "è"]
    folders = [folder_name(name).lower() for name in names]
    assert len(set(folders)) == len(names) and "con" not in folders


def test_a_spreadsheet_gives_the_same_sites_as_toml(tmp_path):
    sheet, toml = tmp_path / "sites é.csv", tmp_path / "sites.toml"
    sheet.write_text(
        "Day one;;;;;\n\nSite;Distance (m);LOS;Pol;TX Azimuth (deg);TX Elevation;Notes\n"
        "RX1;43,5;LOS;vh;30;-3;by the tree\n;;;;;;\nRX2;;nlos;;;;\n",
        "utf-16",
    )
    toml.write_text(
        '[[site]]\nname = "RX1"\ndistance_m = 43.5\nline_of_sight = true\npolarization = "V-H"\n'
        'tx = "30,-3"\nnotes = "by the tree"\n[[site]]\nname = "RX2"\nline_of_sight = false\n'
    )
    assert Campaign.load(sheet).site == Campaign.load(toml).site


def test_coordinates_give_the_distance_and_the_boresight(tmp_path):
    (path := tmp_path / "sites.csv").write_text(
        "name,tx_lat,tx_lon,rx_lat,rx_lon\nnorth,45.0,7.0,45.0010,7.0\neast,45.0,7.0,45.0,7.0010\n"
    )
    campaign = Campaign.load(path)
    north, east = map(campaign.site_for_a_run, campaign.site)
    # At 45°, a degree of latitude is 111,132 m and one of longitude 78,847 m (WGS 84).
    assert (north.separation_m, east.separation_m) == approx((111.132, 78.847), abs=0.01)
    assert (north.boresight.tx, east.boresight.rx) == (sc.Aim(0), sc.Aim(270))


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("c.csv", "name,los\na,maybe\n", "line 2: line of sight"),
        ("c.csv", "name,distance_m\na,-4\n", "line 2: distance_m"),
        ("c.csv", "name,distance_m\na,4\na,5\n", "listed twice"),
        ("c.csv", "name,tx_lat\na,4\n", "go together"),
        ("c.toml", 'format = 2\n[[site]]\nname = "a"\n', "Upgrade"),
        ("c.toml", '[site]\nname = "a"\n', "[[site]]"),
        ("c.toml", '[[site]]\nname = "a"\ndistanse_m = 3\n', "Did you mean 'distance_m'"),
    ],
)
def test_a_wrong_campaign_file_exits_2(sounder, tmp_path, name, text, complaint):
    (tmp_path / name).write_text(text)
    result = sounder("campaign", "status", tmp_path / name)
    assert result.code == 2 and complaint in result.err
