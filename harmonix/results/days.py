"""The manifest of a merged day, and the writer's index of which day holds a recording.

The manifest is packed lines of JSON: a summary, the ids of the day's recordings, and then their entries.
"""

from __future__ import annotations

import gzip
import json
import os
import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from harmonix.errors import ErrorCode, ResultsError
from harmonix.results import disk, layout
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.results.detail import detail_from_s
from harmonix.results.manifest import Entry, clock_span_s, parse_entry

T = TypeVar("T")


class DaySummary(TypedDict):
    span_s: list[float] | None
    """Of its recordings, in seconds from 1970; None if they have no clock."""
    detail_from_s: float | None
    parts: dict[str, int]
    """The rows of each table that has any."""


@dataclass
class Day:
    name: str
    parts: dict[str, int] = field(default_factory=dict)
    recordings: dict[str, list[Entry]] = field(default_factory=dict)
    """The entries of each. One that could not be read has none."""

    def entries(self) -> list[Entry]:
        return [entry for own in self.recordings.values() for entry in own]


def day_names(folder: Path) -> list[str]:
    return layout.stems_in(folder / layout.ENTRIES, layout.DAY_SUFFIX)


def read_summary(folder: Path, name: str) -> DaySummary | None:
    return next(iter(_opening(folder, name, 1)), None)


def read_ids(folder: Path, name: str) -> list[str]:
    lines = _opening(folder, name, 2)
    return lines[1] if lines else []


def read_day(folder: Path, name: str, analysis: str = "*") -> Day:
    """With the entries of one analysis or of all. A day that is absent is empty."""
    path = layout.day_path(folder, name)
    try:
        with naming_damage(path, passing=FileNotFoundError):
            lines = gzip.decompress(path.read_bytes()).splitlines()
    except FileNotFoundError:
        return Day(name)
    summary, ids = _parsed(path, [*lines, b"", b""][:2])
    day = Day(name, summary["parts"], {recording: [] for recording in ids})
    # Parsing takes most of the time, so it is spared for lines that do not even name the analysis.
    mark = b"" if analysis == "*" else json.dumps(analysis).encode()
    for entry in (parse_entry(line, path) for line in lines[2:] if mark in line):
        if analysis in ("*", entry["analysis"]):
            entry["day"] = name
            day.recordings[entry["recording"]].append(entry)
    return day


def write_day(path: Path, day: Day) -> None:
    entries = day.entries()
    spans = [span for span in map(clock_span_s, entries) if span]
    summary = DaySummary(
        span_s=[min(first for first, _ in spans), max(last for _, last in spans)] if spans else None,
        detail_from_s=min((each for each in map(detail_from_s, entries) if each is not None), default=None),
        parts=day.parts,
    )
    stored = ({key: value for key, value in entry.items() if key != "day"} for entry in entries)
    lines = (json.dumps(each, separators=(",", ":")) for each in (summary, list(day.recordings), *stored))
    disk.write_bytes(path, gzip.compress("\n".join([*lines, ""]).encode(), 6, mtime=0))


def _opening(folder: Path, name: str, count: int) -> list[Any]:
    path = layout.day_path(folder, name)
    try:
        with naming_damage(path, passing=FileNotFoundError), gzip.open(path) as file:
            return _parsed(path, [file.readline() for _ in range(count)])
    except FileNotFoundError:
        return []


def _parsed(path: Path, lines: Iterable[bytes]) -> list[Any]:
    try:
        return list(map(json.loads, lines))
    except ValueError as error:
        raise DamagedError(path, error) from error


class DayIndex:
    """Used only under the folder's lock. It holds nothing that the days' manifests do not."""

    _SETUP = """
    PRAGMA locking_mode = EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS days (number INTEGER PRIMARY KEY, name TEXT UNIQUE, stamp TEXT);
    CREATE TABLE IF NOT EXISTS recordings (id TEXT PRIMARY KEY, day INTEGER) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS by_day ON recordings (day);
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sql: sqlite3.Connection | None = None
        self._is_current = False

    def close(self) -> None:
        if self._sql is not None:
            self._sql.close()
        self._sql, self._is_current = None, False

    def outdate(self) -> None:
        """Call this before a day's manifest changes."""
        self._is_current = False

    def day_of(self, recording: str) -> str | None:
        return self.starting_with(recording, recording).get(recording)

    def starting_with(self, lead: str, last: str | None = None) -> dict[str, str]:
        """The merged recordings whose ids begin so, each with its day."""
        query = "SELECT id, name FROM recordings JOIN days ON day = number WHERE id BETWEEN ? AND ?"

        def ask() -> dict[str, str]:
            if not self._is_current:
                self._update()
            return dict(self._sql.execute(query, (lead, last or lead + "~"))) if self._sql else {}

        return self._surely(ask)

    def _surely(self, ask: Callable[[], T]) -> T:
        try:
            try:
                return ask()
            except sqlite3.DatabaseError:
                self.close()
                for ending in ("-journal", ""):
                    disk.delete(self._folder / (layout.INDEX + ending))
                return ask()
        except sqlite3.DatabaseError as error:
            raise ResultsError(
                f"cannot write results to {self._folder}: {error}. Check its free space and permissions.",
                code=ErrorCode.CANNOT_WRITE,
            ) from error

    def _update(self) -> None:
        stamps = {x: repr(disk.stamp(layout.day_path(self._folder, x))) for x in day_names(self._folder)}
        if stamps and self._sql is None:
            self._sql = sqlite3.connect(os.fsencode(self._folder / layout.INDEX))
            self._sql.executescript(self._SETUP)
        if sql := self._sql:
            with sql:
                for number, name, stamp in sql.execute("SELECT * FROM days").fetchall():
                    if stamps.get(name) == stamp:
                        del stamps[name]
                    else:
                        sql.execute("DELETE FROM recordings WHERE day = ?", (number,))
                        sql.execute("DELETE FROM days WHERE number = ?", (number,))
                for name, stamp in stamps.items():
                    number = sql.execute("INSERT INTO days VALUES (NULL, ?, ?)", (name, stamp)).lastrowid
                    rows = ((recording, number) for recording in read_ids(self._folder, name))
                    sql.executemany("REPLACE INTO recordings VALUES (?, ?)", rows)
        self._is_current = True
