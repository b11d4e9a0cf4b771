"""Merging each station's small parts by day, and dropping old detail when told to."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from harmonix.results import days, detail, layout
from harmonix.results.damage import DamagedError
from harmonix.results.manifest import Entry, load_entry, origin_s
from harmonix.results.merged import MAX_BLOCK_ROWS
from harmonix.results.merging import Unmerged, stage_merge, stage_thinning
from harmonix.results.writing import ResultsWriter
from harmonix.tables import SCHEMAS

# Below this a day's files cost a query little. docs/batch.md states it.
MANY_RECORDINGS = 8
_UNDATED = "undated_"


@dataclass
class Compaction:
    """What was done."""

    days: int = 0
    recordings: int = 0
    dropped_rows: int = 0
    is_complete: bool = True
    damage: list[DamagedError] = field(default_factory=list)
    """The days that hold these files were left as they were."""


def compact(
    writer: ResultsWriter,
    thin_until_s: float | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Compaction:
    """Merge every day that has several recordings, and drop the detail before a time in seconds from 1970."""
    done, merged = Compaction(), set(days.day_names(writer.path))
    waiting = _unmerged_days(writer.path, done)
    due = {name for name, ids in waiting.items() if name in merged or len(ids) > 1}
    if thin_until_s is not None:
        for name in sorted(merged):
            try:
                summary = days.read_summary(writer.path, name)
            except DamagedError as error:
                done.damage.append(error)
                continue
            if summary and (from_s := summary["detail_from_s"]) is not None and from_s < thin_until_s:
                due.add(name)
    _merge(writer, {name: waiting.get(name, {}) for name in sorted(due)}, done, progress, thin_until_s)
    if thin_until_s is not None:
        _thin_unmerged(writer, thin_until_s, done)
    return done


def merge_finished_days(
    writer: ResultsWriter, budget_s: float, progress: Callable[[float], None] = lambda _: None
) -> Compaction:
    """Merge each day that has many recordings, or is merged in part, once its station has a later one."""
    done, merged = Compaction(), set(days.day_names(writer.path))
    waiting = _unmerged_days(writer.path, done)
    today = _date(time.time())
    # In order, so that each station keeps its latest.
    latest = dict(name.split(".") for name in sorted([*merged, *waiting]) if f".{_UNDATED}" not in name)

    def is_due(name: str) -> bool:
        station, date = name.split(".")
        if date.startswith(_UNDATED):
            is_over = date != _UNDATED + today
        else:
            # One file with a clock far ahead must not make every run rewrite the current day.
            is_over = date < latest[station] and date != today
        return is_over and (name in merged or len(waiting[name]) >= MANY_RECORDINGS)

    due = {name: waiting[name] for name in sorted(waiting) if is_due(name)}
    _merge(writer, due, done, progress, None, time.monotonic() + budget_s)
    return done


Names = dict[str, tuple[list[str], list[str]]]
"""For each recording, the analyses and the tables in which it has a file."""


def _merge(
    writer: ResultsWriter,
    due: dict[str, Names],
    done: Compaction,
    progress: Callable[[float], None],
    thin_until_s: float | None,
    deadline: float = math.inf,
) -> None:
    for number, (name, names) in enumerate(due.items()):
        if number and time.monotonic() > deadline:
            done.is_complete = False
            return
        try:
            new = {
                x: Unmerged(_entries(writer.path, x, analyses), own) for x, (analyses, own) in names.items()
            }
            with writer.changing() as stage:
                dropped = stage_merge(writer.path, stage, name, new, thin_until_s)
        except DamagedError as error:
            done.damage.append(error)
        else:
            done.days += bool(new)
            done.recordings += len(new)
            done.dropped_rows += dropped
        writer.show_life()
        progress((number + 1) / len(due))


def _thin_unmerged(writer: ResultsWriter, until_s: float, done: Compaction) -> None:
    for recording, (analyses, _) in unmerged_names(writer.path).items():
        try:
            for entry in _entries(writer.path, recording, analyses):
                if detail.is_due(entry, until_s):
                    with writer.changing() as stage:
                        done.dropped_rows += stage_thinning(writer.path, stage, entry, until_s)
        except DamagedError as error:
            done.damage.append(error)


def unmerged_names(folder: Path) -> Names:
    names: defaultdict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for stem in layout.stems_in(folder / layout.ENTRIES, ".json"):
        recording, _, analysis = stem.partition(".")
        if analysis != layout.CHECK:
            names[recording][0].append(analysis)
    for table in (each for each in SCHEMAS if each != layout.FINDINGS):
        for stem in layout.stems_in(folder / table, ".parquet"):
            if not layout.is_day(stem):
                names[stem][1].append(table)
    return dict(names)


def _unmerged_days(folder: Path, done: Compaction) -> dict[str, Names]:
    """The recordings that could be merged, by their day and in order of time."""
    found = []
    for recording, (analyses, tables) in unmerged_names(folder).items():
        try:
            entries = _entries(folder, recording, analyses)
        except DamagedError as error:
            done.damage.append(error)
            continue
        counts = [(table, count) for entry in entries for table, count in entry["rows"].items()]
        # A large part costs a query nothing, and a later release's table is not ours to move.
        if any(count > MAX_BLOCK_ROWS or table not in SCHEMAS for table, count in counts):
            continue
        if entries and (time_s := origin_s(entries[0])) is not None:
            station, date = entries[0]["station"], _date(time_s)
        elif entries:
            time_s = datetime.fromisoformat(entries[0]["written"]).timestamp()
            station, date = entries[0]["station"], _UNDATED + _date(time_s)
        elif tables == [layout.FILES]:
            time_s = layout.part_path(folder, layout.FILES, recording).stat().st_mtime
            station, date = "", _UNDATED + _date(time_s)
        else:
            # Rows without an entry are of unknown size.
            continue
        found.append((layout.day_name(station, date), time_s, recording, (analyses, tables)))
    by_day: defaultdict[str, Names] = defaultdict(dict)
    for name, _, recording, names in sorted(found):
        by_day[name][recording] = names
    return dict(by_day)


def _entries(folder: Path, recording: str, analyses: Iterable[str]) -> list[Entry]:
    return list(filter(None, (load_entry(layout.entry_path(folder, recording, x)) for x in analyses)))


def _date(time_s: float) -> str:
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=time_s):%Y-%m-%d}"
