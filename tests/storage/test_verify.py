"""`sounder verify` names the damage, the rest stays readable, and `resume` repairs it."""

import json
import os
import shutil
import tracemalloc
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import sounder_ctl as sc
from sounder_ctl.storage import rows
from sounder_ctl.storage.calibration_file import calibration_text
from sounder_ctl.storage.notes import add_note
from sounder_ctl.storage.repair import repair
from sounder_ctl.storage.salvage import entries_in_pages
from sounder_ctl.storage.verification import verify
from sounder_ctl.storage.writer import RunWriter
from tests.faults.mishaps import flip
from tests.faults.oracle import Truth, assert_each_once, assert_levels, calibration
from tests.faults.plans import CASES
from tests.storage.folders import RECORD_BYTES, assert_true_records, begin, draft, finished, power


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("original") / "run")


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_a_whole_run_exits_0_and_is_left_as_it_was(sounder, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert sounder("verify", folder, "--json").json == {
        "folder": str(folder),
        "whole": True,
        "finished": True,
        "records": 12,
        "pointings": 12,
        "repairs": 0,
        "damage": [],
    }
    assert "is whole" in sounder("verify", folder).out
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_flipped_sample_exits_1_naming_its_record_and_pointing(sounder, folder):
    flip(folder / "samples-000.bin", 6 * RECORD_BYTES + 17)
    result = sounder("verify", folder)
    assert result.code == 1 and f"record 7 (procedure at {draft(7).record.pointing})" in result.out
    found = json.loads(sounder("verify", folder, "--json").out)
    assert (found["whole"], found["records"], found["damage"][0]["records"]) == (False, 11, [7])
    run = sc.Run.open(folder)
    with pytest.raises(sc.StorageError, match="record 7"):
        run.pdp(run.records[7])


def test_what_is_no_run_exits_2_and_a_run_past_reading_exits_1(sounder, folder, tmp_path):
    assert sounder("verify", tmp_path).code == sounder("verify", tmp_path / "none").code == 2
    (folder / "journal.sqlite").write_bytes(b"")
    assert sounder("verify", folder).code == sounder("resume", folder).code == 1
    (folder / "journal.sqlite").unlink()
    result = sounder("verify", folder)
    assert result.code == 1 and "journal.sqlite is missing" in result.out


def test_a_half_copied_or_missing_sample_file_is_seen_on_opening(folder):
    os.truncate(folder / "samples-000.bin", 9 * RECORD_BYTES + 1)
    assert sc.Run.open(folder).damage == ["samples-000.bin is cut short."]
    assert [each.records for each in verify(folder).damage] == [(10, 11, 12)]
    (folder / "samples-000.bin").unlink()
    assert "is missing, which costs the samples of records 1-12" in verify(folder).damage[0].text


def _state(run):
    rest = [run.entries(kind) for kind in ("answer", "result")], run.flags(run.records[2])
    return run.header, run.setups, run.records, rest, [(n, p.tolist()) for n, p in run.previews()]


def _check_a_flip(folder, whole, name, offset, mask):
    """Either nothing has changed, or it is named and costs at most one entry or record."""
    flip(folder / name, offset, mask)
    found = verify(folder)
    assert_true_records(found.run)
    assert found.run.header == whole.header and found.run.setups == whole.setups
    assert len(found.run.lost_entries) + len(found.run.written_off) <= 1
    for number, levels_db in found.run.previews():
        assert np.array_equal(levels_db, rows.preview_of(power(number)))
    if found.whole:
        assert name == rows.JOURNAL_FILE and _state(found.run) == _state(whole)
    else:
        assert {each.file for each in found.damage} == {name}
    return found


@pytest.mark.parametrize("stride", [197, pytest.param(11, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", ["run.json", "journal.sqlite", "journal.count", "samples-000.bin"])
def test_a_flipped_byte_anywhere_is_harmless_or_named(folder, original, name, stride):
    whole, random, content = sc.Run.open(original), Random(name), (folder / name).read_bytes()
    offsets = {*range(0, len(content), stride)} - {content.find(b'"format": 1') + 10}
    if name == rows.JOURNAL_FILE:
        # Every page's header, and the start of its list of cells.
        offsets |= {page + n for page in range(0, len(content), 4096) for n in range(0, 12, 2)}
    for offset in sorted(offsets):
        mask = random.choice([1, 2, 16, 128, 255])
        _check_a_flip(folder, whole, name, offset, mask)
        flip(folder / name, offset, mask)


@pytest.mark.parametrize("stride", [23, pytest.param(1, marks=pytest.mark.long)])
def test_after_a_flip_in_the_journals_structure_a_repair_lets_the_run_go_on(
    original, tmp_path, stride
):
    whole, size = sc.Run.open(original), (original / rows.JOURNAL_FILE).stat().st_size
    offsets = [*range(108), *(page + n for page in range(4096, size, 4096) for n in range(14))]
    for offset in offsets[::stride]:
        folder = shutil.copytree(original, tmp_path / "run")
        kept = _check_a_flip(folder, whole, rows.JOURNAL_FILE, offset, 255).run.records
        repair(folder)
        with RunWriter.reopen(folder) as writer:
            (added,) = writer.append(draft(writer.run.last_record + 1))
        found = verify(folder)
        assert found.whole and added.id > 12 and list(found.run.records) == [*kept, added.id]
        assert_true_records(found.run)
        shutil.rmtree(folder)


@given(st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=300)), max_size=8))
def test_salvage_finds_only_true_entries_whatever_is_scribbled(original, scribbles):
    path = original / rows.JOURNAL_FILE
    true, content = set(entries_in_pages(path)), bytearray(path.read_bytes())
    assert {entry.number for entry in true} == set(range(1, 19))
    for place, junk in scribbles:
        start = int(place * len(content))
        content[start : start + len(junk)] = junk
    (original.parent / "scribbled").write_bytes(content)
    assert set(entries_in_pages(original.parent / "scribbled")) <= true


def test_a_half_copied_journal_gives_the_entries_that_it_holds(folder):
    os.truncate(folder / rows.JOURNAL_FILE, (folder / rows.JOURNAL_FILE).stat().st_size - 9000)
    found = verify(folder)
    assert found.run.lost_entries and "has lost" in found.damage[0].text
    assert len(found.run.records) > 3
    assert_true_records(found.run)


def test_photos_and_the_calibration_are_checked(sounder, folder, tmp_path):
    (tmp_path / "mast.jpg").write_bytes(b"a picture")
    add_note(folder, photos=[tmp_path / "mast.jpg"])
    text = calibration_text(calibration().model_copy(update={"system_gain_db": 39.15}))
    (folder / "calibration.json").write_text(text.replace("\n", "\r\n"))
    assert verify(folder).whole
    flip(next((folder / "photos").iterdir()), 3)
    (folder / "calibration.json").write_text(text.replace("39.15", "38.15"))
    assert [each.file[:6] for each in verify(folder).damage] == ["photos", "calibr"]
    with pytest.raises(sc.InputError, match="checksum"):
        sc.load_calibration(folder)


def test_verifying_holds_little_of_a_large_run_in_memory(tmp_path):
    with begin(tmp_path / "run") as writer:
        writer.append(*(draft(n, samples=2_000_000) for n in range(1, 5)))
    tracemalloc.start()
    try:
        assert verify(tmp_path / "run").whole
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()


TRUTH, CASE = Truth(), CASES["sector"]


def measure(folder, keep_iq=False):
    return CASE.sitting(folder, TRUTH.scene(), lambda event: None, keep_iq=keep_iq).run


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("measured") / "run")


def _strongest(run):
    return max(
        (record for record in run.accepted() if record.setup == 0),
        key=lambda record: run.reading(record).power_dbm,
    )


def test_a_run_with_a_damaged_record_is_analysed_with_a_warning_and_then_repaired(
    measured, tmp_path, sounder
):
    folder, lost = shutil.copytree(measured.folder, tmp_path / "run"), _strongest(measured)
    flip(folder / "samples-000.bin", measured.blocks[lost.id]["power"].offset + 9)
    result = sounder("analyze", folder, "--json")
    assert f"record {lost.id} " in result.err and not result.json["complete"]
    run = measure(folder)
    assert_each_once(run, CASE.expected)
    assert_levels(run, TRUTH)
    assert [r.pointing for r in run.accepted() if r.id not in measured.records] == [lost.pointing]
    assert sounder("verify", folder, "--json").json["repairs"] == 1
    result = sounder("analyze", folder, "--json")
    assert "damaged" not in result.err and result.json["complete"]
    assert result.json["omni_path_loss_db"] == approx(TRUTH.omni_db, abs=0.3)


def test_the_cache_neither_hides_damage_nor_outlives_it(measured, tmp_path):
    folder = shutil.copytree(measured.folder, tmp_path / "run")
    whole = sc.analyze(folder)
    offset = measured.blocks[_strongest(measured).id]["power"].offset
    flip(folder / "samples-000.bin", offset)
    assert sc.analyze(folder) == whole, "what was worked out from whole samples is still true"
    assert not sc.analyze(folder, sc.Threshold(within_db=30)).main.complete
    flip(folder / "samples-000.bin", offset)
    assert sc.analyze(folder, sc.Threshold(within_db=30)).main.complete
    flip(folder / "journal.sqlite", (folder / "journal.sqlite").read_bytes().rindex(b'"search"'))
    assert "lost entries" in sc.analyze(folder).warnings[0]


@pytest.mark.parametrize("stride", [9, pytest.param(1, marks=pytest.mark.long)])
def test_whichever_entry_is_lost_resuming_ends_with_every_pointing(measured, tmp_path, stride):
    content = (measured.folder / rows.JOURNAL_FILE).read_bytes()
    for entry in sorted(set(entries_in_pages(measured.folder / rows.JOURNAL_FILE)))[::stride]:
        folder = shutil.copytree(measured.folder, tmp_path / "run")
        flip(folder / rows.JOURNAL_FILE, content.rindex(f"{entry.kind}{entry.body}"[:200].encode()))
        assert len(verify(folder).run.lost_entries) == 1, entry
        run = measure(folder)
        assert_each_once(run, CASE.expected)
        assert_levels(run, TRUTH)
        assert verify(folder).whole and (folder / "damaged-1" / "journal.sqlite.old").exists()
        assert sc.analyze(folder).main.omni_path_loss_db == approx(TRUTH.omni_db, abs=0.3)
        assert measure(folder).last_entry == run.last_entry
        shutil.rmtree(folder)


def test_damaged_raw_iq_is_named_and_costs_no_profile(tmp_path):
    whole = measure(folder := tmp_path / "run", keep_iq=True)
    assert verify(folder).whole
    flip(folder / "iq" / "000005.sigmf-data", 1000)
    flip(folder / "iq" / "000006.sigmf-meta", 200, 1)
    (folder / "iq" / "000009.sigmf-data").unlink()
    assert [each.records for each in verify(folder).damage] == [(5, 6), (9,)]
    assert measure(folder).records == whole.records and verify(folder).whole
