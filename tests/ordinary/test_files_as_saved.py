"""Rig files, campaigns, patterns and settings as people save and type them."""

import unicodedata

import pytest

from sounder_ctl.base.errors import InputError
from sounder_ctl.base.tables import Column, read_table
from sounder_ctl.procedures.partition import PROCEDURE as PARTITION
from sounder_ctl.schema.campaign import Campaign
from sounder_ctl.schema.rig_file import load_rig, read_pattern
from sounder_ctl.schema.settings import parse_assignments
from sounder_ctl.station.campaign import choose, job_for

LOSSES = [Column("distance_m"), Column("path_loss_db")]
ERRORS = ["#DIV/0!", "#N/A", "#REF!", "#NAME?", "#WERT!", "#NV", "#¡VALOR!", "#ЗНАЧ!", "Err:502"]


@pytest.fixture
def save(tmp_path):
    def write(name, text, encoding="utf-8"):
        path = tmp_path / "Día 1 à Zürich" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("row", [*(f"{e},101" for e in [*ERRORS, "####"]), "#REF!,", ",#REF!"])
def test_a_spreadsheets_error_is_no_comment_and_no_footnote(save, row):
    with pytest.raises(InputError, match="line 3"):
        read_table(save("t.csv", f"distance_m,path_loss_db\n10,95\n{row}\n"), LOSSES)


def test_an_error_in_a_first_row_without_a_header_is_no_title(save):
    with pytest.raises(InputError, match="line 1"):
        read_table(save("t.csv", "#REF!,95\n20,101\n"), LOSSES, headerless=True)


def test_an_error_in_a_column_that_is_not_read_drops_no_row(save):
    table = read_table(save("t.csv", "ratio,distance_m,path_loss_db\n#DIV/0!,10,95\n"), LOSSES)
    assert table.numbers("distance_m").tolist() == [10]


def test_comments_are_still_comments(save):
    text = "distance_m,path_loss_db\n#####\n10,95\n#20,101\n# wet, windy\n#note\n"
    assert len(read_table(save("t.csv", text), LOSSES)) == 1


def test_a_site_may_be_named_by_a_number_sign_but_not_by_an_error(save):
    sites = Campaign.load(save("s.csv", "site,distance_m\n#3,\n# later\n#4,20\n")).site
    assert [site.name for site in sites] == ["#3", "#4"]
    with pytest.raises(InputError, match=r"line 2: name holds a spreadsheet's error"):
        Campaign.load(save("s.csv", "site,distance_m\n#REF!,20\n"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Distnace (m)", "distance_m"),
        ("tx_hieght_m", "tx_height_m"),
        ("polarizaton", "polarization"),
        ("RX headding deg", "rx_heading_deg"),
        ("procedures", "procedure"),
    ],
)
def test_a_misspelt_column_is_refused(save, typed, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        Campaign.load(save("s.csv", f"site,{typed}\nA,4\n"))


def test_other_columns_of_a_campaign_are_named_in_a_warning(save, sounder):
    result = sounder("campaign", "status", save("s.csv", "site,Date,Node,Mast (m)\nA,1,2,3\n"))
    assert result.code == 0 and "'Date', 'Node', 'Mast (m)'" in result.err


def test_a_campaigns_names_and_keys_match_however_they_are_typed(save, tmp_path):
    text = """procedure = "UMI"
        settings = {Step-Deg = 4, averages = 2}
        site = [{name = "Café", procedure = "umi", settings = {step_deg = 6}}, {name = 12}]"""
    campaign = Campaign.load(save("c.toml", text))
    assert job_for(campaign, campaign.site[0]).settings == {"step_deg": 6, "averages": 2}
    assert campaign.site[1].name == "12"
    assert len(choose(campaign, tmp_path, unicodedata.normalize("NFD", "Café"), False)) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_rig_and_the_files_it_names(save, encoding):
    pattern = "Angle (°);Gain (dBi)\r\n-4,5;24\r\n0;27\r\n4,5;23,5\r\n90;-9999\r\n"
    save("cône 1.csv", pattern, encoding)
    save("réponse.toml", "Spurs = [[120.5, -31]]\r\n", encoding)
    text = """[Radio]\r\nFrequency-Hz = "142.5 GHz"\r\nresponse = "réponse.toml"\r
        [rx.Horn]\r\npattern = "cône 1.csv"\r
        [rx.gimbal]\r\ndriver = "sim"\r\npan_direction = "-1"\r\n"""
    rig = load_rig(save("chariot é.toml", text, encoding))
    assert rig.radio.frequency_hz == 142.5e9 and rig.radio.response.spurs == ((120.5, -31),)
    assert rig.rx.horn.pattern.azimuth_db == (-3, 0, -3.5, -200)
    assert rig.rx.gimbal.pan_direction == -1


def test_two_cuts_without_a_plane_column_do_not_overwrite_each_other(save):
    with pytest.raises(InputError, match="line 5: a second gain at -4°"):
        read_pattern(save("p.csv", "angle_deg,gain_db\n-4,-3\n0,0\n4,-3\n-4,-5\n0,0\n4,-5\n"))


@pytest.mark.parametrize("name", ["3", "3 # oak", "2026-06-01", "=1+1", "[red]", "a;*RST", "a, b"])
def test_a_sample_set_on_the_command_line_keeps_its_name(name):
    assert PARTITION.settings.parse(parse_assignments([f"sample={name}"]), "").sample == name
