"""Writing and reading a run folder, and the traps that others have fallen into."""

import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

import sounder_ctl as sc
from sounder_ctl.schema.plan import Setup
from sounder_ctl.storage import journal, rows, writer
from sounder_ctl.storage.notes import add_note
from sounder_ctl.storage.verification import verify
from sounder_ctl.storage.writer import RunWriter
from tests.storage.folders import assert_true_records, begin, draft, finished


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "Düsseldorf #1 100%"


def test_a_closed_run_reads_back_whole_and_needs_no_log(folder):
    run = sc.Run.open(finished(folder))
    assert_true_records(run)
    assert list(run.records) == list(range(1, 13)) and run.facts == {"best": 3}
    assert run.flags(run.records[2]) == ("blocked",) and run.damage == []
    assert not list(folder.glob("*-wal")) and (folder / "journal.sqlite").read_bytes()[18] == 1


def test_a_preview_keeps_a_path_that_is_one_sample_wide(folder):
    narrow = draft(1, samples=81_880)
    narrow.power[:], narrow.power[40_001] = 1e-6, 1.0
    with begin(folder) as run_writer:
        run_writer.append(narrow)
    ((_, levels_db),) = sc.Run.open(folder).previews()
    assert levels_db[500] == 0 and np.count_nonzero(levels_db == -60) == 1023


def test_samples_are_synced_before_their_row_is_committed(folder, monkeypatch):
    known_at_sync = []
    with begin(folder, 1) as run_writer:
        monkeypatch.setattr(
            os, "fsync", lambda _: known_at_sync.append(sc.Run.open(folder).records)
        )
        run_writer.append(draft(2))
        assert run_writer._journal.execute("PRAGMA synchronous").fetchone() == (2,)
    assert [list(records) for records in known_at_sync] == [[1]]


def test_samples_go_on_in_a_new_file(folder, monkeypatch):
    monkeypatch.setattr(writer, "_FILE_BYTES", 1000)
    finished(folder)
    with RunWriter.reopen(folder) as run_writer:
        run_writer.append(draft(13))
    assert len(list(folder.glob("samples-*"))) >= 3 and verify(folder).whole
    assert_true_records(sc.Run.open(folder))


def test_a_torn_write_is_no_damage_and_is_never_read(folder):
    begin(folder, 3).close()
    with (folder / "samples-000.bin").open("ab") as file:
        file.write(b"torn!")
    assert verify(folder).whole
    with RunWriter.reopen(folder) as run_writer:
        run_writer.append(draft(4))
    assert_true_records(sc.Run.open(folder))


@pytest.mark.parametrize("left_out", [["*-wal"], ["*-wal", "*.count"]])
def test_a_copy_without_its_log_is_noticed(folder, tmp_path, left_out):
    begin(folder, 3).close()
    with RunWriter.reopen(folder) as run_writer:
        run_writer.append(draft(4), draft(5))
        ignore = shutil.ignore_patterns("*-shm", "*.lock", *left_out)
        copy = shutil.copytree(folder, tmp_path / "copy", ignore=ignore)
    run = sc.Run.open(copy)
    assert list(run.records) == [1, 2, 3] and "copy the whole folder" in run.damage[0]
    with pytest.raises(sc.StorageError, match="nothing is added"):
        add_note(copy, "Rain.")


def test_a_reader_follows_a_writer_and_never_sees_damage(folder):
    with begin(folder) as run_writer:
        writing = threading.Thread(
            target=lambda: [run_writer.append(draft(n)) for n in range(1, 150)]
        )
        run, seen = sc.Run.open(folder), []
        writing.start()
        while writing.is_alive():
            seen += run.refresh()
            assert sc.Run.open(folder).damage == []
    seen += run.refresh()
    assert [record.id for record in seen] == list(range(1, 150)) and run.damage == []


def test_an_idle_reader_neither_grows_the_log_nor_keeps_it_there(folder):
    with begin(folder, 3) as run_writer:
        previews = sc.Run.open(folder).previews()
        next(previews)
        assert run_writer._journal.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0
        assert (folder / "journal.sqlite-wal").stat().st_size == 0


def test_a_second_writer_is_refused_until_the_first_has_gone(folder):
    note = [sys.executable, "-m", "sounder_ctl", "note", folder, "Rain."]
    with begin(folder, 1):
        other = subprocess.run(note, capture_output=True, text=True)
        assert other.returncode == 1 and "another program" in other.stderr
        with pytest.raises(sc.StorageError, match="another program"):
            RunWriter.reopen(folder)
    add_note(folder, "Sun.")
    assert [note["text"] for note in sc.Run.open(folder).entries("note")] == ["Sun."]


def test_of_two_programs_that_begin_one_folder_the_second_is_refused(folder, monkeypatch):
    lay_out = writer._lay_out

    def overtaken(*arguments):
        monkeypatch.undo()
        finished(folder)
        lay_out(*arguments)

    monkeypatch.setattr(writer, "_lay_out", overtaken)
    with pytest.raises(sc.InputError, match="already exists"):
        begin(folder)
    assert list(folder.parent.iterdir()) == [folder] and len(verify(folder).run.records) == 12


def test_a_hidden_folder_left_by_a_kill_goes_when_the_run_is_begun_again(folder, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        patch.setattr(writer, "sync_folder", _interrupt)
        begin(folder)
    (hidden,) = folder.parent.iterdir()
    os.utime(hidden, (0, 0))
    begin(folder).close()
    assert list(folder.parent.iterdir()) == [folder]


def _interrupt(*_):
    raise KeyboardInterrupt


def test_ctrl_c_inside_a_transaction_leaves_nothing_locked_or_half_stored(folder, monkeypatch):
    """https://github.com/microsoft/Qcodes/issues/1194"""
    with begin(folder, 2) as run_writer:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(writer, "preview_crc", _interrupt)
            run_writer.append(draft(3), draft(4))
        assert list(sc.Run.open(folder).records) == [1, 2]
        run_writer.append(draft(3))
    assert verify(folder).whole
    assert_true_records(sc.Run.open(folder))


def test_a_journal_caught_changing_its_mode_opens_and_takes_more(folder, tmp_path):
    """A kill there leaves a rollback journal, which a read-only connection cannot play back."""
    finished(folder)
    with closing(sqlite3.connect(folder / rows.JOURNAL_FILE)) as raw:
        raw.execute("PRAGMA cache_size = 1")
        raw.execute("UPDATE entries SET body = body || zeroblob(9000)")
        copy = shutil.copytree(folder, tmp_path / "copy")
    assert (copy / "journal.sqlite-journal").stat().st_size and verify(copy).whole
    add_note(copy, "Rain.")
    assert len(verify(copy).run.records) == 12


@pytest.mark.skipif(not hasattr(os, "fork"), reason="It needs POSIX permissions")
def test_a_crashed_run_on_a_read_only_disk_reads_whole(folder, tmp_path):
    from tests.faults.sittings import sit

    with begin(folder, 5):
        copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("*-shm"))
    before = {path: path.read_bytes() for path in copy.iterdir()}

    def read(_):
        os.chdir(copy)
        if os.getuid() == 0:
            os.setuid(65534)
        found = verify(".")
        assert found.whole and len(found.run.records) == 5
        add_note(".", "Rain.")

    for path in (*before, copy):
        path.chmod(0o555)
    try:
        assert "read-only" in sit(read).error
    finally:
        copy.chmod(0o755)
    assert {path: path.read_bytes() for path in copy.iterdir()} == before


def test_a_retake_stands_alone_even_if_the_try_before_it_is_lost(folder):
    with begin(folder) as run_writer:
        for supersedes in (None, 1, 2):
            run_writer.append(draft(7, request=1, item=0, supersedes=supersedes))
    with closing(sqlite3.connect(folder / rows.JOURNAL_FILE)) as raw, raw:
        raw.execute("PRAGMA secure_delete = ON")
        raw.execute("DELETE FROM entries WHERE id = 5")
    run = sc.Run.open(folder)
    assert [record.id for record in run.accepted()] == [3] and "entries 5" in run.damage[0]


def test_records_are_never_read_under_another_set_up(folder):
    with begin(folder, 2) as run_writer:
        for pad_db in (10, 20):
            setup = run_writer.add_setup(Setup(pad_db=pad_db))
            run_writer.append(draft(2 + setup, setup=setup))
    with closing(sqlite3.connect(folder / rows.JOURNAL_FILE)) as raw, raw:
        raw.execute("PRAGMA secure_delete = ON")
        raw.execute("DELETE FROM entries WHERE id IN (6, 7)")
    run = sc.Run.open(folder)
    assert list(run.records) == [1, 2] and "set-up" in run.damage[0]


def test_the_count_is_ignored_unless_it_is_whole(folder):
    finished(folder)
    assert journal.read_count(folder) == 18
    (folder / journal.COUNT_FILE).write_bytes(journal.count_text(18).replace(b"18", b"98", 1))
    assert journal.read_count(folder) is None and sc.Run.open(folder).damage == []
    assert [each.file for each in verify(folder).damage] == ["journal.count"]
