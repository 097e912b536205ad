"""Writes the run's truth: an SQLite file in WAL mode, synced at every commit."""

import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rig.errors import StorageError
from rig.host.atomic import replacing
from rig.records import STORED_APART, Header, Readout, RunState, Sample

JOURNAL_NAME = "journal.sqlite"
FORMAT_VERSION = 3
_LOG_NAME, _INDEX_NAME = f"{JOURNAL_NAME}-wal", f"{JOURNAL_NAME}-shm"
_USUAL_LOG_BYTES = 1_000_000
_LOCK_WAIT_S = 10.0
_BRIEF_LOCK_WAIT_MS = 50
_HEARTBEAT_S = 1.0
_SPARING_HEARTBEAT_S = 4.0
"""While the log cannot be emptied, each commit makes it longer."""
_GROUP_S = 0.25
_SET_FACT = "INSERT INTO facts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value"
_ADD_SAMPLE = f"INSERT INTO samples VALUES (NULL{', ?' * len(Sample._fields)})"
_SCHEMA = f"""
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, time_utc REAL NOT NULL, phase TEXT NOT NULL, stress_hours REAL NOT NULL,
    equivalent_hours REAL NOT NULL, temperature_c REAL, voltage_v REAL, current_a REAL, peak_current_a REAL,
    status INTEGER NOT NULL, leakage BLOB, board BLOB, longest_interval_s REAL, bias_checks BLOB,
    humidity_pct REAL, channels BLOB, step INTEGER);
CREATE TABLE readouts (id INTEGER PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time_utc REAL NOT NULL, stress_hours REAL NOT NULL, kind TEXT NOT NULL,
    device TEXT NOT NULL, message TEXT NOT NULL, detail TEXT NOT NULL);
"""
_ADDED_AFTER = {
    1: ["board BLOB"],
    2: ["longest_interval_s REAL", "bias_checks BLOB", "humidity_pct REAL", "channels BLOB", "step INTEGER"],
}
"""By version, the columns of `samples` that the next version added."""


def create_journal(folder: Path, header: Header, state: RunState) -> None:
    """The journal appears whole or not at all."""
    try:
        with replacing(folder / JOURNAL_NAME) as draft, closing(sqlite3.connect(draft)) as database:
            database.executescript(_SCHEMA)
            facts = {"header": json.dumps(asdict(header)), "state": state.to_json(), "saved": time.time()}
            database.executemany(_SET_FACT, facts.items())
            database.commit()
            database.execute("PRAGMA journal_mode = WAL")
    except (sqlite3.Error, OSError) as error:
        raise StorageError(folder, error) from error


class Journal:
    """Each record is committed together with the state, so the two can never disagree.

    A rehearsal passes `bench`, which gives the simulated bench's state. That is stored too, and commits
    are grouped, since they come thousands of times faster. Readers see only what is committed.

    Another program, such as an SQLite browser, may hold the write lock. A write then waits for some seconds,
    and fails. A controller with a bench to protect cannot wait, and passes `may_defer`: its records stay in
    memory until a later commit gets the lock.
    """

    def __init__(
        self,
        folder: Path,
        state: RunState,
        utc: Callable[[], float],
        bench: Callable[[], dict[str, Any]] | None = None,
        may_defer: bool = False,
    ) -> None:
        self._folder, self._state, self._utc, self._bench = folder, state, utc, bench
        self._may_defer = may_defer
        self._saved_s = time.monotonic()
        self._saved_apart = dict.fromkeys(STORED_APART, b"")
        self._waiting: list[tuple[str, tuple[object, ...]]] = []
        self._failure: StorageError | None = None
        self.locked_since_utc: float | None = None
        """The time of the first commit that was deferred. None if the last commit succeeded."""
        self.log_bytes = 0
        """The size of the write-ahead log. It grows while another program keeps a read open."""
        try:
            self._opened = (folder / JOURNAL_NAME).stat()
            self._connect()
        except (sqlite3.Error, OSError) as error:
            raise StorageError(folder, error) from error

    def sample(self, sample: Sample) -> None:
        self._add(_ADD_SAMPLE, *sample)

    def readout(self, readout: Readout) -> None:
        self._add("INSERT INTO readouts VALUES (NULL, ?)", json.dumps(asdict(readout), allow_nan=False))

    def event(self, kind: str, message: str, device: str = "", **detail: object) -> None:
        text = message.encode(errors="replace").decode()
        values = (
            self._utc(),
            self._state.stress_hours,
            kind,
            device,
            text,
            json.dumps(detail, allow_nan=False),
        )
        self._add("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", *values)

    def keep_alive(self) -> None:
        """Show watchers that the control loop turns."""
        heartbeat_s = _SPARING_HEARTBEAT_S if self.log_bytes > _USUAL_LOG_BYTES else _HEARTBEAT_S
        if self.is_locked or time.monotonic() - self._saved_s > (_GROUP_S if self._bench else heartbeat_s):
            self.commit()

    @property
    def is_locked(self) -> bool:
        """Something is not stored yet, because another program holds the write lock."""
        return self.locked_since_utc is not None

    def commit(self) -> None:
        self._state.time_utc = self._utc()
        apart = {name: getattr(self._state, name) for name in STORED_APART}
        facts = {name: value for name, value in apart.items() if value != self._saved_apart[name]}
        facts |= {"state": self._state.to_json(), "saved": str(time.time())}
        if self._bench:
            facts["bench"] = json.dumps(self._bench())
        with self._writing():
            is_stored = self._store(facts)
            self._check_files()  # Also while locked: without the log, viewers would show an old state.
        if not is_stored:
            self.locked_since_utc = self.locked_since_utc or self._state.time_utc
            return
        self._waiting.clear()
        self._saved_s, self._saved_apart, self.locked_since_utc = time.monotonic(), apart, None

    def finish(self, gives_up: Callable[[], bool]) -> None:
        """Wait until everything is stored, in the main file too: that may be the only one to be copied."""
        while self.is_locked and not gives_up():
            self.commit()
        if self.is_locked:  # One last, ordinary wait.
            self._may_defer = False
            self._database.execute(f"PRAGMA busy_timeout = {1000 * _LOCK_WAIT_S:.0f}")
            self.commit()
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        """Whatever is not committed is dropped."""
        with suppress(sqlite3.Error):
            self._database.close()

    def _connect(self) -> None:
        database = self._database = sqlite3.connect(self._folder / JOURNAL_NAME, timeout=_LOCK_WAIT_S)
        database.execute("PRAGMA journal_mode = WAL")  # A backup or an editor may have changed that.
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA fullfsync = ON")
        # A short log is soon rewritten in place, which syncs faster than one that grows.
        database.execute("PRAGMA wal_autocheckpoint = 100")
        database.execute(f"PRAGMA journal_size_limit = {_USUAL_LOG_BYTES}")
        for version in range(database.execute("PRAGMA user_version").fetchone()[0], FORMAT_VERSION):
            added = "".join(f"ALTER TABLE samples ADD COLUMN {each};" for each in _ADDED_AFTER[version])
            database.executescript(f"BEGIN; {added} PRAGMA user_version = {version + 1}; COMMIT;")
        if self._may_defer:
            database.execute(f"PRAGMA busy_timeout = {_BRIEF_LOCK_WAIT_MS}")
        self._side_files = {name: (self._folder / name).stat() for name in (_LOG_NAME, _INDEX_NAME)}

    def _add(self, statement: str, *values: object) -> None:
        if self._failure:
            raise self._failure
        self._waiting.append((statement, values))
        if self._bench:
            self.keep_alive()
        else:
            self.commit()

    def _store(self, facts: dict[str, Any]) -> bool:
        """False if the write is deferred."""
        try:
            self._database.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if self._may_defer and error.sqlite_errorname.startswith("SQLITE_BUSY"):
                return False
            raise
        for statement, values in self._waiting:
            self._database.execute(statement, values)
        self._database.executemany(_SET_FACT, facts.items())
        self._database.commit()
        return True

    def _check_files(self) -> None:
        """SQLite goes on writing into a file that was deleted, where nobody could ever read it."""
        if not _is_same_file(self._folder / JOURNAL_NAME, self._opened):
            raise OSError("it was moved or replaced")
        if all(_is_same_file(self._folder / name, was) for name, was in self._side_files.items()):
            self.log_bytes = (self._folder / _LOG_NAME).stat().st_size
            return
        # The deleted log is still open here, so its records can be moved into the main file.
        self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._write_anew()

    def _write_anew(self) -> None:
        """Another program that has the old file open may keep records out of it, or delete its next log."""
        path = self._folder / JOURNAL_NAME
        with replacing(path) as draft, closing(sqlite3.connect(draft)) as copy:
            self._database.backup(copy)
        self._opened = path.stat()
        for name in self._side_files:
            (self._folder / name).unlink(missing_ok=True)
        self._database.close()
        self._connect()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """One failed write is the last: a smaller one after it could store a state without its record."""
        if self._failure:
            raise self._failure
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self._failure = StorageError(self._folder, error)
            self.close()
            raise self._failure from error


def _is_same_file(path: Path, opened: os.stat_result) -> bool:
    try:
        return os.path.samestat(opened, path.stat())
    except FileNotFoundError:
        return False
