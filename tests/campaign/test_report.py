import base64
import csv
import runpy
import shutil
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from sounder_ctl.reports.campaign import analyze_campaign
from sounder_ctl.schema.plan import Setup
from sounder_ctl.schema.rig import Rig
from sounder_ctl.schema.rig_file import load_rig
from sounder_ctl.storage.header import Header
from sounder_ctl.storage.writer import RunWriter
from tests.campaign.made_runs import BEST, CALIBRATION, draft, flip_a_sample, profile, write_site

FSPL_142_DB, ECHO_DB = 75.4935, 0.414
NAMES = ["<script>alert(1)</script>", "=1+1", "[red]", "../x", "a;*RST", "$\\x_1{ 東\x07"]


def site_on_line(folder, distance_m, n, extra_db=0.0, **site):
    loss_db = FSPL_142_DB + 10 * n * np.log10(distance_m) + extra_db
    return write_site(folder, loss_db + ECHO_DB, distance_m=distance_m, **site)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Exponents 2 and 3 with no shadowing, and one blocked site too far away to hear."""
    folder = tmp_path_factory.mktemp("street")
    for number, (name, distance_m) in enumerate(zip(NAMES, (20, 40, 80, 25, 50, 900), strict=True)):
        site_on_line(
            folder / "day 1" / str(number), distance_m, 2 if number < 3 else 3, name=name,
            line_of_sight=number < 3, tx_position_m=(0, 0), rx_position_m=(distance_m, number),
            notes="<b>wet</b>",
        )  # fmt: skip
    return folder


def test_a_report_is_one_offline_file_with_its_fits_and_text_stays_text(sounder, street, tmp_path):
    out, assets = tmp_path / "report.html", tmp_path / "for the paper"
    found = sounder("report", street, "--out", out, "--assets", assets, "--json").json
    assert [site["name"] for site in found["sites"]] == NAMES and found["simulated"]
    assert found["omni"]["LOS"]["ci"]["n"] == approx(2, abs=0.01)
    assert (found["omni"]["NLOS"]["ci"]["n"], found["omni"]["NLOS"]["outages"]) == (
        approx(3, abs=0.01),
        1,
    )
    assert found["directional"]["LOS boresight"]["ci"]["n"] == approx(2, abs=0.01)
    # Two paths 40 ns apart, in the ratio 10 to 1.
    assert found["statistics"]["LOS"]["rms_delay_spread_ns"]["mean"] == approx(
        40 * 10**0.5 / 11, abs=0.2
    )

    page = Page(out.read_text("utf-8"))
    assert not {"script", "b", "link"} & page.tags and set(NAMES) <= set(page.texts)
    assert {"<b>wet</b>", "NYU UMi, 142 GHz", "1.94", "3GPP UMi"} <= set(page.texts)
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    pictures = [base64.b64decode(a.partition(",")[2]) for a in page.addresses if a[0] == "d"]
    words = ["".join(ElementTree.fromstring(picture).itertext()) for picture in pictures]
    assert len(words) == 5 and all("SIMULATED" in each for each in words)
    assert "=1+1" in words[0] and "$\\x_1{" in words[0]

    assert {"map.pdf", "omni.svg", "comparison.tex"} <= {path.name for path in assets.iterdir()}
    with (assets / "sites.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file))[2][0] == "'=1+1"
    assert r"\$\textbackslash{}x\_1\{" in (assets / "sites.tex").read_text("utf-8")
    assert sounder("report", street, "--out", out).code == 2


def test_a_damaged_run_is_reported_and_the_others_finish(sounder, tmp_path):
    runs = [site_on_line(tmp_path / "runs" / str(n), 10 * n, 2) for n in range(1, 9)]
    flip_a_sample(runs[0])
    (runs[1] / "journal.sqlite").write_bytes(b"half a copy")
    (runs[2] / "run.json").unlink()
    shutil.copytree(runs[3], tmp_path / "runs" / "copy")
    write_site(tmp_path / "runs" / "raw", header={"calibration": None})
    write_site(tmp_path / "runs" / "stopped", finished=False)
    write_site(tmp_path / "runs" / "unplaced", distance_m=None)
    with RunWriter.reopen(runs[4]) as writer:
        writer.add_dated("mark", text="The gain moved 2 dB.", passed=False, gain_change_db=2.0)
    result = sounder(
        "report", tmp_path / "runs", runs[7], "--out", tmp_path / "r.html", "--json", "--workers", 1
    )
    found = result.json
    assert [Path(each["folder"]).name for each in found["failed"]] == ["1", "2"]
    assert found["omni"]["Unlabelled"]["points"] == 6, "the journal has a copy of run.json"
    assert found["omni"]["Unlabelled"]["ci"]["n"] == approx(2, abs=0.01)
    for words in (
        "checksum",
        "run.json",
        "a copy of",
        "no calibration",
        "unfinished",
        "no distance",
        "moved 2 dB",
    ):
        assert words in result.err and words in (tmp_path / "r.html").read_text("utf-8")


def test_with_nothing_readable_there_is_no_report(sounder, tmp_path):
    out = tmp_path / "r.html"
    for folder, code, cause in ((tmp_path / "gone", 2, "no such"), (tmp_path, 2, "not a run")):
        result = sounder("report", folder, "--out", out)
        assert result.code == code and cause in result.err
    flip_a_sample(write_site(tmp_path / "run"))
    assert sounder("report", tmp_path, "--out", out).code == 1 and not out.exists()


def test_unlike_links_are_fitted_apart_and_bands_also_together(tmp_path):
    at_28 = {"rig": load_rig("sim", {"radio": {"frequency_hz": 28e9}})}
    for distance_m in (20, 40, 80):
        site = {"distance_m": distance_m, "n": 2, "line_of_sight": True}
        site_on_line(tmp_path / f"a{distance_m}", **site)
        site_on_line(tmp_path / f"b{distance_m}", extra_db=-14.103, header=at_28, **site)
    site_on_line(tmp_path / "real", 30, 3, line_of_sight=True, header={"rig": Rig()})
    fits = analyze_campaign([tmp_path], workers=1).fits
    assert list(fits["omni"]) == [
        "LOS, 142 GHz, measured", "LOS, 142 GHz, simulated", "LOS, 28 GHz, simulated",
    ]  # fmt: skip
    abg = fits["multi_band"]["LOS, simulated"]["abg"]
    assert (abg["alpha"], abg["gamma"]) == approx((2, 2), abs=0.02)


def test_a_route_and_foliage_are_found_among_the_sites(tmp_path):
    for n in range(16):
        distance_m = np.hypot(3 * n, 30)
        site_on_line(
            tmp_path / f"{n:02}", distance_m, 2, 6 + 4 * np.cos(3 * n / 4), tx_position_m=(0, 0),
            rx_position_m=(3 * n, 30), foliage_m=(6 + 4 * np.cos(3 * n / 4)) / 0.9,
        )  # fmt: skip
    fits = analyze_campaign([tmp_path], workers=1).fits
    assert fits["routes"][0]["shadow_fading"]["distance_m"] == approx(
        4 * np.arccos(1 / np.e), rel=0.12
    )
    assert fits["foliage"][0]["db_per_m"] == approx(0.9, abs=0.02)


def test_published_cross_polarization_is_recomputed(tmp_path):
    # NYU WIRELESS TR 2022-001, Table 2.5.
    published_db = {3.0: 44.44, 3.5: 43.58, 4.0: 45.97, 4.5: 45.36, 5.0: 41.57}
    header = Header(
        procedure="xpd", settings={"measure_twist": False}, rig=Rig(), calibration=CALIBRATION
    )
    with RunWriter.create(tmp_path / "xpd", header) as writer:
        for distance_m, xpd_db in published_db.items():
            for polarization, extra_db, step_db in (("V-V", 0, 20), ("V-H", xpd_db, 0)):
                setup = writer.add_setup(Setup("bench", "", distance_m, polarization))
                dbm = 54 - FSPL_142_DB - 20 * np.log10(distance_m) - extra_db
                made = draft(BEST, profile([(10, dbm)], step_db), step_db)
                writer.append(replace(made, record=replace(made.record, setup=setup)))
        writer.add("result", {})
    report = analyze_campaign([tmp_path], workers=1)
    values = report.runs[0].outcome.values
    assert (values["xpd_db"], values["xpd_std_db"]) == approx((44.18, 1.72), abs=0.01)
    assert "spans 4.40 dB" in report.warnings[0]  # as the published values do


def test_satellite_fixes_place_sites_that_were_not_surveyed(tmp_path):
    with RunWriter.reopen(write_site(tmp_path / "run")) as writer:
        writer.add("fix", {"end": "tx", "latitude_deg": 60.0, "longitude_deg": 10.0})
        writer.add("fix", {"end": "rx", "latitude_deg": 60.001, "longitude_deg": 10.002})
    (link,) = analyze_campaign([tmp_path], workers=1).links
    assert (link.tx_m, link.rx_m) == ((0, 0), approx((111.6, 111.4), rel=0.005))


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_dask_cluster_of_two_workers_gives_the_local_results(
    street, tmp_path, monkeypatch, processes
):
    from distributed import LocalCluster

    flip_a_sample(write_site(tmp_path / "damaged"))
    folders = [street, tmp_path / "damaged"]
    local = analyze_campaign(folders, workers=1).as_json()
    # With a cache of their own, the workers must do the work.
    monkeypatch.setenv("SOUNDER_STATE_DIR", str(tmp_path / "cluster"))
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", protocol="tcp://",
        processes=processes, dashboard_address=None,
        local_directory=tmp_path, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:  # fmt: skip
        assert analyze_campaign(folders, scheduler=cluster.scheduler_address).as_json() == local
    assert len(local["failed"]) == 1 and len(list(tmp_path.glob("cluster/*/*"))) == len(NAMES)


@pytest.mark.long
def test_local_processes_give_the_same_results(street, tmp_path, monkeypatch):
    alone = analyze_campaign([street], workers=1).as_json()
    monkeypatch.setenv("SOUNDER_STATE_DIR", str(tmp_path))
    assert analyze_campaign([street], workers=2).as_json() == alone


def test_the_example_draws_a_run(street, tmp_path, monkeypatch):
    example = Path(__file__).parents[2] / "examples" / "run_to_figure.py"
    monkeypatch.setattr(
        sys, "argv", [str(example), str(street / "day 1" / "0"), str(tmp_path / "a.png")]
    )
    drawn = runpy.run_path(str(example))["power"]
    assert drawn.max("delay_ns").idxmax() == 210 and (tmp_path / "a.png").stat().st_size > 10_000
