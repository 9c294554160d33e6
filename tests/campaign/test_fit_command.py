import math

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

POINTS = [(12.5, 98.25), (24.0, 104.5), (43.34, 108.2), (70.6, 118.75), (117.4, 121.0)]
CLEAN = "distance_m,path_loss_db\n" + "".join(f"{d},{loss}\n" for d, loss in POINTS)
BODY = CLEAN.partition("\n")[2]
X = [10 * math.log10(d) for d, _ in POINTS]
N = sum(x * (loss - 75.4935) for x, (_, loss) in zip(X, POINTS, strict=True)) / sum(
    x * x for x in X
)


@pytest.fixture
def fit(sounder, tmp_path):
    def run(content, *options):
        path = tmp_path / "mesures d'été 1.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sounder("fit", path, "--json", *(options or ("--frequency", "142 GHz")))

    return run


def test_drone_measurements_give_their_authors_fits(sounder, data):
    table = data("uav-60ghz-pathloss") / "best_beam_points.csv"
    found = sounder("fit", table, "--frequency", "60.48e9", "--by", "altitude", "--json").json
    key = {
        "all": (27, 2.2514, 1.8866, 67.026, 2.3291, 1.8756),
        "6": (8, 2.2287, 0.9083, 68.114, 2.2263, 0.9082),
        "12": (12, 2.2527, 1.6214, 72.495, 1.9233, 1.3989),
        "15": (7, 2.2760, 2.8396, 58.037, 3.0141, 1.9644),
    }
    for name, group in {"all": found, **found["groups"]}.items():
        ci, fi = group["ci"], group["fi"]
        ours = (
            group["points"],
            ci["n"],
            ci["sigma_db"],
            fi["intercept_db"],
            fi["slope"],
            fi["sigma_db"],
        )
        assert ours == approx(key.pop(name), rel=6e-5)
    assert not key


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "title rows": "Campaign of June, Brooklyn\nPath loss\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "capitals": CLEAN.upper(),
    "spelled out": "Distance (m),Path Loss (dB)\n" + BODY,
    "short names": "d [m],PL [dB]\n" + BODY,
    "row of units": "Distance,Path loss\nm,dB\n" + BODY,
    "other columns": "Site,PL (dB),Distance (km)\n"
    + "".join(f"é{d},{loss},{d / 1000:.5f}\n" for d, loss in POINTS),
    "own frequency": "distance_m,path_loss_db,Frequency (GHz)\n" + BODY.replace("\n", ",142\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_ordinary_form_of_a_table_gives_the_clean_fit(fit, form):
    found = fit(FORMS[form]).json
    assert (found["points"], found["ci"]["n"]) == (5, approx(N, abs=1e-5))
    assert found["fi"]["slope"] == approx(fit(CLEAN).json["fi"]["slope"])


def test_a_workbook_gives_the_clean_fit(sounder, tmp_path):
    book = openpyxl.Workbook()
    for row in (["June"], [], ["Distance (m)", "Path Loss (dB)"], *POINTS):
        book.active.append(row)
    book.save(tmp_path / "loss.xlsx")
    found = sounder("fit", tmp_path / "loss.xlsx", "--frequency", "142e9", "--json").json
    assert found["ci"]["n"] == approx(N, abs=1e-5)


def test_every_way_to_mark_an_outage_gives_one_censored_fit(fit):
    limit = ("--frequency", "142e9", "--max-loss", "125")
    flagged = "distance_m,path_loss_db,outage\n" + BODY.replace("\n", ",no\n") + "90,125,YES\n"
    results = [fit(CLEAN + "90,>125\n"), fit(flagged)]
    results += [fit(f"{CLEAN}90,{cell}\n", *limit) for cell in ("", "outage", "NaN", "inf", "125")]
    for found in (result.json for result in results):
        assert found["outages"] == 1
        assert (
            found["ci"]["n"] == approx(results[0].json["ci"]["n"]) and found["ci"]["n"] > N + 0.03
        )
        assert found["outages_dropped"]["ci"]["n"] == approx(N, abs=1e-5)
    assert "count as outages" in results[2].err


def test_conditions_are_fitted_apart_and_stay_text(sounder, tmp_path):
    name = "=1+1 [red] $_&"
    rows = [
        f"{d},{loss + extra},{label}"
        for label, extra in (("LOS", 0), (name, 20))
        for d, loss in POINTS
    ]
    table = tmp_path / "t.csv"
    table.write_text(
        "\n".join(["distance_m,path_loss_db,condition", *rows]).replace("LOS", "los ", 1)
    )
    for out in ("fit.csv", "fit.tex", "fit.pdf"):
        found = sounder(
            "fit", table, "--frequency", "142e9", "--json", "--out", tmp_path / out
        ).json
    assert list(found["groups"]) == ["los", name]
    assert found["groups"]["los"]["ci"]["n"] == approx(N, abs=1e-5)
    assert f"'{name}," in (tmp_path / "fit.csv").read_text()
    assert r"=1+1 {[}red] \$\_\& & CI" in (tmp_path / "fit.tex").read_text()
    assert "[red]" in sounder("fit", table, "--frequency", "142e9").out
    again = sounder("fit", table, "--frequency", "142e9", "--out", tmp_path / "fit.pdf")
    assert again.code == 2 and "never overwritten" in again.err


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", (), "empty"),
        ("distance_m,power_dbm\n1,2\n", (), "no column path_loss_db"),
        (CLEAN + "0,90\n", (), "line 7: the distance"),
        (CLEAN + "10,-90\n", (), "gain or a power"),
        (CLEAN + "10,lots\n", (), "'lots' is not a number"),
        (CLEAN + "10,\n", (), "--max-loss"),
        ("distance_m,path_loss_db\n10,90\n", (), "two measured"),
        ("distance_m,path_loss_db\n1,75\n1,76\n", (), "no exponent"),
        (CLEAN, ("--frequency", "142"), '"142 GHz"'),
        (CLEAN, ("--max-loss", "152"), "Give --frequency"),
        (CLEAN, ("--frequency", "142e9", "--canopy", "5"), "does not apply"),
        (CLEAN, ("--frequency", "142e9", "--by", "floor"), "no column floor"),
        (FORMS["own frequency"], ("--frequency", "28e9"), "ambiguous"),
        (FORMS["own frequency"].replace(" (GHz)", ""), (), "Name its unit"),
    ],
)
def test_a_broken_input_exits_2_with_its_cause(fit, content, options, cause):
    result = fit(content, *options)
    assert (result.code, result.out) == (2, "") and cause in result.err


CELLS = st.sampled_from(
    ["1", "1", "10", "10.5", "1e-300", "1e300", "90", "999", ">90", ">1", "", "x"]
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(CELLS.filter(lambda c: c[:1].isdigit()), CELLS), max_size=7))
@pytest.mark.filterwarnings("error")
def test_any_table_is_fitted_or_refused(fit, rows):
    text = "distance_m,path_loss_db\n" + "".join(f"{d},{loss}\n" for d, loss in rows)
    result = fit(text, "--frequency", "142e9", "--max-loss", "500")
    assert result.code == 2 or math.isfinite(result.json["ci"]["n"])
