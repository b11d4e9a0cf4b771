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
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any, Literal

from harmonix.batch.records import AnalysisOutcome, Change, Record, Status
from harmonix.errors import ErrorCode, ResultsError
from harmonix.results import disk, layout
from harmonix.results.repair import Loss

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
CREATE TABLE IF NOT EXISTS changes (station TEXT, first_s REAL, last_s REAL);
CREATE TABLE IF NOT EXISTS losses (loss TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS places (key BLOB PRIMARY KEY, source BLOB, recording TEXT) WITHOUT ROWID;
"""
# Changes that lie closer than this are taken as one.
_NEAR_S = 600.0


class DamagedLedgerError(ResultsError):
    """The ledger has been set aside, and the run can begin again without it."""


@dataclass(frozen=True)
class Notice:
    """Something that needs a person."""

    label: Literal["error", "alarm", "warning"]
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
        with disk.explaining(folder):
            (folder / layout.DAMAGED).mkdir(exist_ok=True)
            disk.delete(path.with_name(f"{path.name}-wal"))
            disk.replace(path, folder / layout.DAMAGED / "ledger.damaged")
        raise DamagedLedgerError(f"{path} was damaged ({error})") from error


class Ledger:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection

    def get(self, source: str) -> Record | None:
        return next(self._records("source = ?", os.fsencode(source)), None)

    def owner(self, data_file: str) -> Record | None:
        """The record that this .dat was part of."""
        return next(self._records("partner = ?", os.fsencode(data_file)), None)

    def with_ids(self, recordings: set[str]) -> list[Record]:
        """It reads every record."""
        return [each for each in self._records("1") if each.recording in recordings]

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
        return [Notice(label, _loaded(message), os.fsdecode(about)) for label, message, about in rows]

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
        return self.fact("judged")

    def set_judged(self, limits_hash: str | None) -> None:
        self.set_fact("judged", limits_hash)

    def outdated_weeks(self) -> int:
        """How many were left with another revision's findings, when all were last looked at."""
        return int(self.fact("outdated weeks") or 0)

    def set_outdated_weeks(self, count: int) -> None:
        self.set_fact("outdated weeks", str(count))

    def note_changes(self, changes: Iterable[Change]) -> None:
        """Written ahead, for those who join and judge `meter`'s values."""
        with self._sql:
            for station, span_s in changes:
                if span_s is None:
                    self._sql.execute("DELETE FROM facts WHERE name = 'judged'")
                else:
                    self._sql.execute("INSERT INTO changes VALUES (?, ?, ?)", (json.dumps(station), *span_s))

    def changes(self) -> list[tuple[str, float, float]]:
        """Each station's spans, in seconds from 1970, in which values have come or gone."""
        spans: list[tuple[str, float, float]] = []
        for text, first_s, last_s in self._sql.execute("SELECT * FROM changes ORDER BY station, first_s"):
            station = _loaded(text)
            if spans and spans[-1][0] == station and first_s <= spans[-1][2] + _NEAR_S:
                spans[-1] = (station, spans[-1][1], max(spans[-1][2], last_s))
            else:
                spans.append((station, first_s, last_s))
        return spans

    def clear_changes(self) -> None:
        with self._sql:
            self._sql.execute("DELETE FROM changes WHERE rowid > 0")

    def note_losses(self, losses: Iterable[Loss]) -> None:
        with self._sql:
            self._sql.executemany(
                "REPLACE INTO losses VALUES (?)", ((json.dumps(astuple(x)),) for x in losses)
            )

    def losses(self) -> list[Loss]:
        return [Loss(*_loaded(text)) for (text,) in self._sql.execute("SELECT loss FROM losses")]

    def close_losses(self, keys: Iterable[str], notices: Iterable[Notice]) -> None:
        """Each has been made good, or is in these notices."""
        self._sql.execute("DELETE FROM losses")
        self.tell(keys, notices)

    def place(self, key: str) -> tuple[str, str] | None:
        """The source and the recording that were stored last under a key."""
        query = "SELECT source, recording FROM places WHERE key = ?"
        row = self._sql.execute(query, (os.fsencode(key),)).fetchone()
        return row and (os.fsdecode(row[0]), row[1])

    def note_places(self, keys: Iterable[str], source: str, recording: str) -> None:
        """It is saved with the next write."""
        rows = ((os.fsencode(key), os.fsencode(source), recording) for key in keys)
        self._sql.executemany("REPLACE INTO places VALUES (?, ?, ?)", rows)

    def vouch(self, record: Record, signature: str) -> None:
        """Note that this input needs nothing while its signature holds. The next write saves it."""
        row = (os.fsencode(record.source), signature, bool(record.failures()))
        self._sql.execute("REPLACE INTO current VALUES (?, ?, ?)", row)

    def vouched_status(self, source: str, signature: str) -> Status | None:
        query = "SELECT is_bad FROM current WHERE source = ? AND signature = ?"
        row = self._sql.execute(query, (os.fsencode(source), signature)).fetchone()
        return None if row is None else "failed" if row[0] else "done"

    def unvouch_all(self) -> None:
        with self._sql:
            self._sql.execute("DELETE FROM current")

    def fact(self, name: str) -> str | None:
        return next(
            (value for (value,) in self._sql.execute("SELECT value FROM facts WHERE name = ?", (name,))), None
        )

    def set_fact(self, name: str, value: str | None) -> None:
        with self._sql:
            if self.fact(name) != value:
                self._sql.execute("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def _add_notices(self, notices: Iterable[Notice]) -> None:
        rows = ((os.fsencode(each.about), each.label, json.dumps(each.message)) for each in notices)
        self._sql.executemany("REPLACE INTO notices VALUES (?, ?, ?)", rows)

    def _records(self, condition: str, *values: bytes) -> Iterator[Record]:
        for (text,) in self._sql.execute(f"SELECT record FROM inputs WHERE {condition}", values):
            stored = _loaded(text)
            outcomes = {name: _built(AnalysisOutcome, each) for name, each in stored["outcomes"].items()}
            yield _built(Record, stored | {"outcomes": outcomes})


def _loaded(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError) as error:
        raise sqlite3.DatabaseError(error) from error


def _built(kind: type[Any], stored: dict[str, Any]) -> Any:
    """Other releases store other fields."""
    return kind(**{each.name: stored[each.name] for each in fields(kind) if each.name in stored})
