import csv
import math
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sounder_ctl.base import tables
from sounder_ctl.base.errors import InputError
from sounder_ctl.base.tables import Column, read_table, write_csv

COLUMNS = [
    Column("distance_m", aliases=("range",)),
    Column("path_loss_db", aliases=("pl",)),
    Column("site", text=True, required=False),
]
CLEAN = "distance_m,path_loss_db\n12.5,97.25\n1500,140\n"
FORMS = {
    "clean": CLEAN,
    "a dash in the row of units": CLEAN.replace("db\n", "db\nm,-\n"),
    "semicolons and decimal commas": "distance_m;path_loss_db\n12,5;97,25\n1500;140\n",
    "quoted decimal commas": 'distance_m,path_loss_db\n"12,5","97,25"\n1500,140\n',
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Distance (m)   Path Loss (dB)\n  12.5   97.25\n  1500   140\n",
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "code page": ("Mesures d'été\n" + CLEAN).encode("cp1252"),
    "titles": "sep=,\nPath loss, day 2\n\n" + CLEAN + "\nMeasured in the rain\n",
    "empty rows and comments": CLEAN.replace("\n", "\n,\n\n# checked\n"),
    "commented header": "# " + CLEAN,
    "upper case": CLEAN.upper(),
    "printed headers": "Path Loss (dB),Notes,Distance [m]\n97.25,,12.5\n140,wet,1500\n",
    "joined headers": "DistanceM,PathLossDB\n12.5,97.25\n1500,140\n",
    "worded headers": "Range in metres;PL / dB\n12.5;97.25\n1500;140\n",
    "kilometres": "Distance (km),PL\n0.0125,97.25\n1.5,140\n",
    "units row": "Distance,Path loss\nkm,dB\n0.0125,97.25\n1.5,140\n",
    "units in cells": "distance,path loss\n12.5 m,97.25 dB\n1.5km,140\n",
    "thousands": 'distance_m,path_loss_db\n12.5,97.25\n"1,500",140\n',
    "European thousands": "distance_m;path_loss_db\n12,5;97,25\n1.500,0;1,4E+02\n",
    "repeated header": CLEAN.replace("1500", "distance_m,path_loss_db\n1500"),
    "own name before alias": "range,distance_m,path_loss_db\n1,12.5,97.25\n2,1500,140\n",
}
BROKEN = {
    "": "empty",
    "distance_m,path_loss_db\n": "no rows",
    "12,97\n15,99\n": "no header",
    "distance_m,power\n1,2\n": "no column path_loss_db",
    "distance_m,Path loss (dBm)\n1,2\n": "'dbm'",
    "distance_m,pl,PL (dB)\n1,2,3\n": "ambiguous",
    "distance_m,path_loss_db\n12,5,97,25\n": "line 2: 4 cells",
    "distance_m;path_loss_db\n1.500;97,25\n": "1.500 or 1500",
    "distance_m\tpath_loss_db\n1,500\t97\n": "1.500 or 1500",
    CLEAN + "3,\n": "line 4: path_loss_db is empty",
    CLEAN + "3,nan\n": "not a number",
    CLEAN + "3,1e999\n": "too large",
    CLEAN + "3 kg,4\n": "not a number of m",
    CLEAN + "Second day\n3,4\n": "interrupts",
    "site,distance_m,pl\na,1,2\nMean,1,2\n": "summary",
    'distance_m,pl,site\n1,2,"a\n3,4,b\n5,6,c\n': "never closed",
    "PK\x03\x04 torn": "workbook",
}


def read(folder, content, columns=COLUMNS, **options):
    path = folder / "mesures d'été.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, columns, **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_each_ordinary_form_gives_the_clean_numbers(tmp_path, form):
    table = read(tmp_path, FORMS[form])
    assert table.numbers("distance_m") == pytest.approx([12.5, 1500])
    assert table.numbers("path_loss_db") == pytest.approx([97.25, 140])
    assert "site" not in table


@pytest.mark.parametrize("content", BROKEN)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, content):
    with pytest.raises(InputError, match=BROKEN[content]) as refusal:
        read(tmp_path, content)
    assert "mesures d'été.csv" in str(refusal.value)


def test_a_workbook_is_read_from_the_sheet_that_holds_the_table(tmp_path):
    rows = [["Day 2"], [], [None, "Site", "Distance (ft)", "PL"], [None, 7, 100, "97,5"]]
    table = read_table(workbook(tmp_path / "a.xlsx", notes=[["wet"]], data=rows), COLUMNS)
    assert table.numbers("distance_m") == pytest.approx([30.48])
    assert table.numbers("path_loss_db") == pytest.approx([97.5])
    assert table.texts("site") == ["7"]


def test_two_fitting_sheets_are_ambiguous_until_one_is_named(tmp_path):
    header = ["range", "pl"]
    path = workbook(tmp_path / "a.xlsx", LOS=[header, [1, 2]], NLOS=[header, [3, 4]])
    with pytest.raises(InputError, match="'LOS', 'NLOS'"):
        read_table(path, COLUMNS)
    assert read_table(path, COLUMNS, sheet="nlos").numbers("distance_m") == [3]


@pytest.mark.parametrize("content", ["1.5,2\n3,4\n", "1,5;2\n3;4\n", "Horn\n 1.5  2\n 3 4\n"])
def test_bare_numbers_are_taken_in_order_when_allowed(tmp_path, content):
    table = read(tmp_path, content, COLUMNS[:2], headerless=True)
    assert list(table.numbers("distance_m")) == [1.5, 3]


def test_a_gap_in_the_first_bare_row_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(InputError, match="line 1: path_loss_db is empty"):
        read(tmp_path, "1\t\n2\t90\n3\t95\n", COLUMNS[:2], headerless=True)


def test_blanks_words_and_bounds_where_a_column_allows_them(tmp_path):
    columns = [COLUMNS[0], Column("path_loss_db", blanks=True, absent=("outage",), bounds=True)]
    table = read(tmp_path, "distance_m,path_loss_db\n1,\n2,Outage\n3,> 152\n", columns)
    np.testing.assert_array_equal(table.numbers("path_loss_db"), [math.nan, math.nan, 152])


def test_the_row_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 2)
    assert len(read(tmp_path, CLEAN)) == 2
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(tmp_path, CLEAN + "1,2\n")


def test_a_pasted_fence_or_a_ruled_line_is_no_row(tmp_path):
    path = tmp_path / "pasted.csv"
    path.write_text("```csv\nsite,distance_m,pl\n-----\nA,1,2\n```\n")
    assert read_table(path, COLUMNS).texts("site") == ["A"]


def test_written_text_is_no_formula_and_reads_back_unchanged(tmp_path):
    names = ["=1+1", "+x", "-2", "@SUM(A1)", "'=quoted", "<script>", "a;*RST", "#3", 'é, "x"']
    path = tmp_path / "out.csv"
    write_csv(path, ["site", "distance_m", "pl"], [(name, -1.5, 2) for name in names])
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert all(row[0][0] not in "=+-@" and row[1] == "-1.5" for row in rows)
    assert read_table(path, COLUMNS).texts("site") == names


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=6),
    st.sampled_from([",.", ";,", ";.", "\t.", " ."]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, dialect):
    separator, mark = dialect
    lines = [separator.join(map(str, row)) for row in [("range", "pl"), *rows]]
    table = read(tmp_path_factory.mktemp("t"), "\n".join(lines).replace(".", mark))
    assert (
        list(zip(table.numbers("distance_m"), table.numbers("path_loss_db"), strict=True)) == rows
    )


@given(st.text("0123456789.,;\t\n\"' -e#mk²٣", max_size=40) | st.text(max_size=40), st.booleans())
def test_any_text_gives_finite_numbers_or_a_refusal(tmp_path_factory, text, with_header):
    with suppress(InputError):
        content = ("range;pl\n" if with_header else "") + text
        table = read(tmp_path_factory.mktemp("t"), content, COLUMNS[:2], headerless=True)
        assert np.isfinite(table.numbers("distance_m")).all()
