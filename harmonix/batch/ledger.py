"""The batch's memory: a SQLite file in the results folder, used only under the folder's lock.

It is written ahead of the tables. Whatever a kill interrupts is then done again, and a notice stays here
until a run has ended with its exit status.
"""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from harmonix.batch.records import AnalysisOutcome, Record, Status
from harmonix.errors import ErrorCode, ResultsError
from harmonix.results import layout

# With an exclusive lock the write-ahead log needs no shared memory, so it works on a network drive.
# It is kept small, so that a nearly full disk still has room to note what failed.
_SETUP = """
PRAGMA page_size = 1024;
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 64;
CREATE TABLE IF NOT EXISTS inputs (source BLOB PRIMARY KEY, partner BLOB, is_open INTEGER, record TEXT);
CREATE INDEX IF NOT EXISTS partners ON inputs (partner) WHERE partner IS NOT NULL;
CREATE INDEX IF NOT EXISTS open_inputs ON inputs (source) WHERE is_open;
CREATE TABLE IF NOT EXISTS notices (about BLOB, label TEXT, message TEXT, UNIQUE (about, label, message));
CREATE TABLE IF NOT EXISTS told (key TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS current (source BLOB PRIMARY KEY, signature TEXT, is_bad INTEGER) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT);
"""


@dataclass(frozen=True)
class Notice:
    """Something that needs a person."""

    label: Literal["error", "alarm"]
    message: str
    about: str = ""


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    path = folder / layout.LEDGER
    try:
        connection = sqlite3.connect(os.fsencode(path))
        try:
            connection.executescript(_SETUP)
            yield Ledger(connection)
        finally:
            connection.close()
    except sqlite3.OperationalError as error:
        raise ResultsError(
            f"cannot write results to {folder}: {error}. Check its free space and permissions.",
            code=ErrorCode.CANNOT_WRITE,
        ) from error
    except sqlite3.DatabaseError as error:
        raise ResultsError(
            f"{path} is damaged ({error}). Delete it; the next run redoes every input."
        ) from error


class Ledger:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection

    def get(self, source: str) -> Record | None:
        return next(self._records("source = ?", os.fsencode(source)), None)

    def owner(self, data_file: str) -> Record | None:
        """The record that this .dat was part of."""
        return next(self._records("partner = ?", os.fsencode(data_file)), None)

    def unfinished(self) -> list[Record]:
        """Those that wait for something, or that a run left half done."""
        return list(self._records("is_open"))

    def put(self, record: Record, notices: Iterable[Notice] = (), *, is_open: bool) -> None:
        partner = os.fsencode(record.files[1]["path"]) if len(record.files) > 1 else None
        source = os.fsencode(record.source)
        with self._sql:
            text = json.dumps(record, default=vars)
            self._sql.execute("REPLACE INTO inputs VALUES (?, ?, ?, ?)", (source, partner, is_open, text))
            self._sql.execute("DELETE FROM current WHERE source = ?", (source,))
            if not record.failures():
                self._sql.execute("DELETE FROM notices WHERE about = ? AND label = 'error'", (source,))
            self._add_notices(notices)

    def forget(self, source: str) -> None:
        with self._sql:
            self._sql.execute("DELETE FROM inputs WHERE source = ?", (os.fsencode(source),))

    def notices(self) -> list[Notice]:
        rows = self._sql.execute("SELECT label, message, about FROM notices ORDER BY rowid")
        return [Notice(label, json.loads(message), os.fsdecode(about)) for label, message, about in rows]

    def clear_notices(self) -> None:
        with self._sql:
            self._sql.execute("DELETE FROM notices WHERE rowid > 0")

    def was_told(self, key: str) -> bool:
        return self._sql.execute("SELECT 1 FROM told WHERE key = ?", (key,)).fetchone() is not None

    def tell(self, keys: Iterable[str], notices: Iterable[Notice]) -> None:
        """Keep these notices for the end of the run, and never raise what `keys` stand for again."""
        with self._sql:
            self._sql.executemany("REPLACE INTO told VALUES (?)", ((key,) for key in keys))
            self._add_notices(notices)

    def judged_with(self) -> str | None:
        """The hash of the limits that all stored values have been judged by."""
        return self._fact("judged")

    def set_judged(self, limits_hash: str | None) -> None:
        self._set_fact("judged", limits_hash)

    def vouch(self, record: Record, signature: str) -> None:
        """Note that this input needs nothing while its signature holds. It is a shortcut, saved by `seal`."""
        row = (os.fsencode(record.source), signature, bool(record.failures()))
        self._sql.execute("REPLACE INTO current VALUES (?, ?, ?)", row)

    def vouched_status(self, source: str, signature: str) -> Status | None:
        query = "SELECT is_bad FROM current WHERE source = ? AND signature = ?"
        row = self._sql.execute(query, (os.fsencode(source), signature)).fetchone()
        return None if row is None else "failed" if row[0] else "done"

    def seal(self, folder_state: str) -> None:
        """What has been vouched for holds while the results folder stays in this state."""
        self._set_fact("seal", folder_state)

    def check_seal(self, folder_state: str) -> None:
        if self._fact("seal") != folder_state:
            with self._sql:
                self._sql.execute("DELETE FROM current")

    def _fact(self, name: str) -> str | None:
        return next(
            (value for (value,) in self._sql.execute("SELECT value FROM facts WHERE name = ?", (name,))), None
        )

    def _set_fact(self, name: str, value: str | None) -> None:
        with self._sql:
            if self._fact(name) != value:
                self._sql.execute("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def _add_notices(self, notices: Iterable[Notice]) -> None:
        rows = ((os.fsencode(each.about), each.label, json.dumps(each.message)) for each in notices)
        self._sql.executemany("REPLACE INTO notices VALUES (?, ?, ?)", rows)

    def _records(self, condition: str, *values: bytes) -> Iterator[Record]:
        for (text,) in self._sql.execute(f"SELECT record FROM inputs WHERE {condition}", values).fetchall():
            stored = json.loads(text)
            outcomes = {name: AnalysisOutcome(**each) for name, each in stored.pop("outcomes").items()}
            yield Record(**stored, outcomes=outcomes)
