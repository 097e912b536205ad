"""Other programs lock, read, tidy and archive a run's files."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from rig import RunError
from rig.records import RunState
from rig.safety import host_rules
from rig.store import journal as journal_module
from rig.store.journal import JOURNAL_NAME, Journal
from rig.store.journal_reader import read_journal
from tests.rig.safety.fakes import new_journal
from tests.rig.short_runs import short_config

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and permissions")


def opened(folder, **options):
    state = RunState(1.0)
    new_journal(folder, short_config().settings, state)
    return closing(Journal(folder, state, lambda: 1.0, **options))


def browser(folder):
    return closing(sqlite3.connect(folder / JOURNAL_NAME, isolation_level=None))


def notes(folder):
    with read_journal(folder) as reader:
        return [event.message for event in reader.events()]


def test_records_wait_for_a_write_lock_and_are_then_stored_once_and_in_order(tmp_path):
    with opened(tmp_path, may_defer=True) as journal, browser(tmp_path) as other:
        other.execute("BEGIN IMMEDIATE")
        journal._state.hours = b"12345678"
        journal.event("note", "one")
        journal.event("note", "two")
        assert journal.is_locked and notes(tmp_path) == []
        other.execute("ROLLBACK")
        journal.keep_alive()
        journal.event("note", "three")
        assert not journal.is_locked and notes(tmp_path) == ["one", "two", "three"]
    with read_journal(tmp_path) as reader:
        assert reader.state().hours == b"12345678"


def test_the_end_of_a_run_waits_for_the_lock_and_leaves_a_main_file_that_is_whole(tmp_path):
    with opened(tmp_path, may_defer=True) as journal, browser(tmp_path) as other:
        other.execute("BEGIN IMMEDIATE")
        journal.event("note", "last")
        journal.finish(gives_up=lambda: other.rollback())
        (tmp_path / "copy").mkdir()
        shutil.copy(tmp_path / JOURNAL_NAME, tmp_path / "copy")
    assert notes(tmp_path / "copy") == ["last"]


def test_a_wait_that_is_given_up_names_the_other_program(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "_LOCK_WAIT_S", 0.01)
    with opened(tmp_path, may_defer=True) as journal, browser(tmp_path) as other:
        other.execute("BEGIN IMMEDIATE")
        journal.event("note", "last")
        with pytest.raises(RunError, match="SQLite browser"):
            journal.finish(gives_up=lambda: True)


def test_an_open_reader_slows_the_heartbeat_and_the_log_shrinks_once_it_has_gone(tmp_path):
    with opened(tmp_path) as journal, browser(tmp_path) as other:
        other.execute("BEGIN")
        other.execute("SELECT * FROM facts").fetchall()
        for _ in range(5):
            journal.event("note", "x" * 1_000_000)
        long_bytes = journal.log_bytes
        assert "SQLite browser" in host_rules.long_log(long_bytes, told_bytes=0)
        journal._saved_s -= 1.5
        journal.keep_alive()
        assert journal.log_bytes == long_bytes
        other.execute("ROLLBACK")
        journal.commit()
        journal.event("note", "short")
        assert journal.log_bytes <= 1_000_000


def test_a_long_log_is_told_of_again_only_when_it_is_ten_times_as_long():
    assert [bool(host_rules.long_log(size, 5e6)) for size in (49e6, 50e6)] == [False, True]
    assert not host_rules.long_log(1e6, 0)


@posix_only
@pytest.mark.parametrize("endings", [["-wal"], ["-shm"], ["-wal", "-shm"]], ids="".join)
def test_no_record_is_lost_when_the_files_beside_the_journal_are_deleted(tmp_path, endings):
    with opened(tmp_path, may_defer=True) as journal:
        journal.event("note", "before")
        for ending in endings:
            (tmp_path / f"{JOURNAL_NAME}{ending}").unlink()
        journal.event("note", "during")
        journal.event("note", "after")
        assert all((tmp_path / f"{JOURNAL_NAME}{ending}").exists() for ending in endings)
        left_by_a_power_cut = shutil.copytree(tmp_path, tmp_path / "copy")
    assert notes(left_by_a_power_cut) == ["before", "during", "after"]


@posix_only
@pytest.mark.parametrize("endings", [["-wal"], ["-shm"], ["-wal", "-shm"]], ids="".join)
def test_nor_is_any_lost_if_another_program_is_reading_meanwhile(tmp_path, endings):
    with opened(tmp_path, may_defer=True) as journal:
        journal.event("note", "before")
        with browser(tmp_path) as other:
            other.execute("BEGIN")
            other.execute("SELECT * FROM facts").fetchall()
            journal.event("note", "unseen")
            for ending in endings:
                (tmp_path / f"{JOURNAL_NAME}{ending}").unlink()
            journal.event("note", "during")
            assert notes(shutil.copytree(tmp_path, tmp_path / "copy")) == ["before", "unseen", "during"]
        journal.event("note", "after")
    assert notes(tmp_path) == ["before", "unseen", "during", "after"]


@posix_only
def test_a_program_that_still_has_the_deleted_log_open_cannot_delete_the_new_one(tmp_path):
    script = (
        "import sqlite3, sys; d = sqlite3.connect(sys.argv[1]); d.execute('SELECT * FROM facts').fetchall()"
    )
    command = [
        sys.executable,
        "-c",
        f"{script}; print(flush=True); input(); d.close()",
        tmp_path / JOURNAL_NAME,
    ]
    with opened(tmp_path, may_defer=True) as journal:
        idle = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        idle.stdout.readline()
        for ending in ("-wal", "-shm"):
            (tmp_path / f"{JOURNAL_NAME}{ending}").unlink()
        journal.event("note", "during")
        journal.event("note", "after")
    idle.communicate(b"\n")
    assert notes(tmp_path) == ["during", "after"]


@posix_only
def test_viewers_get_no_old_state_if_the_log_is_deleted_while_the_journal_is_locked(tmp_path):
    with opened(tmp_path, may_defer=True) as journal, browser(tmp_path) as other:
        journal.event("note", "before")
        other.execute("BEGIN IMMEDIATE")
        for ending in ("-wal", "-shm"):
            (tmp_path / f"{JOURNAL_NAME}{ending}").unlink()
        journal.event("note", "during")
        journal.keep_alive()
        assert notes(shutil.copytree(tmp_path, tmp_path / "copy")) == ["before", "during"]


@contextmanager
def read_only_copy(folder, *names):
    """Permissions do not bind root, so root reads it as an ordinary user."""
    with tempfile.TemporaryDirectory() as name:
        for each in names:
            Path(shutil.copy(folder / each, name)).chmod(0o444)
        Path(name).chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)
        try:
            yield Path(name)
        finally:
            os.seteuid(user)


@posix_only
def test_a_read_only_archive_opens_unless_records_would_be_missing(tmp_path):
    with opened(tmp_path) as journal:
        journal.event("note", "kept")
        with (
            read_only_copy(tmp_path, JOURNAL_NAME, f"{JOURNAL_NAME}-wal") as archive,
            pytest.raises(RunError, match="Copy its folder"),
        ):
            notes(archive)
    with read_only_copy(tmp_path, JOURNAL_NAME) as archive:
        assert notes(archive) == ["kept"]
