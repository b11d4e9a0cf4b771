"""Staging the changes of a merged day: recordings go into it, or come out of it to be replaced.

A recording is in a day with all of its tables, or with none.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from harmonix.results import days, detail, layout
from harmonix.results.columns import stored_columns, texts_among
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.results.days import Day
from harmonix.results.manifest import Entry
from harmonix.results.merged import Piece, open_merged, write_merged
from harmonix.results.migration import conformed, folder_schema
from harmonix.results.parts import open_parquet
from harmonix.results.staging import PartWriter, delete_last, stage_entry, staged
from harmonix.tables import SCHEMAS


@dataclass
class Unmerged:
    """A recording that has files of its own."""

    entries: list[Entry] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    """Those in which it has a part."""

    def rows(self, table: str) -> int | None:
        """None if no entry says."""
        return next((each["rows"][table] for each in self.entries if table in each["rows"]), None)


def stage_merge(
    folder: Path, stage: Path, name: str, new: Mapping[str, Unmerged], thin_until_s: float | None = None
) -> int:
    """Stage a day with these recordings added, less its detail before a time. Return the rows dropped."""
    day = days.read_day(folder, name)
    day.recordings |= {recording: own.entries for recording, own in new.items()}
    due = {each["recording"] for each in day.entries() if detail.is_due(each, thin_until_s)}
    left: dict[str, dict[str, int]] = {recording: {} for recording in due}
    obsolete = [
        layout.entry_path(folder, x["recording"], x["analysis"]) for u in new.values() for x in u.entries
    ]
    dropped = 0

    def pieces(table: str, coming: Iterable[str]) -> Iterator[Piece]:
        nonlocal dropped
        kept = (each for each in _merged_pieces(folder, table, day) if each[0] not in new)
        own = (_own_piece(folder, table, recording, new[recording].rows(table)) for recording in coming)
        for source in (kept, own):
            for recording, rows in source:
                if thin_until_s is not None and recording in due and detail.has_detail(table):
                    fewer = detail.without_detail(rows, table, thin_until_s)
                    left[recording][table] = len(fewer)
                    dropped += len(rows) - len(fewer)
                    rows = fewer
                yield recording, rows

    for table in SCHEMAS:
        obsolete += [layout.part_path(folder, table, x) for x, own in new.items() if table in own.tables]
        coming = [
            x
            for x, own in new.items()
            if own.rows(table) or (table in own.tables and own.rows(table) is None)
        ]
        if coming or (due and table in day.parts and detail.has_detail(table)):
            obsolete += stage_part(folder, stage, day, table, pieces(table, coming))
    if thin_until_s is not None:
        for recording in due:
            day.recordings[recording] = [
                detail.thinned(each, left[recording], thin_until_s)
                if detail.is_due(each, thin_until_s)
                else each
                for each in day.recordings[recording]
            ]
    stage_day(folder, stage, day, obsolete)
    return dropped


def stage_release(folder: Path, stage: Path, name: str, leaving: Collection[str] | None) -> None:
    """Stage files of their own for some of a day's recordings, or for all, and the day without them."""
    day = days.read_day(folder, name)
    gone = {x: day.recordings.pop(x) for x in list(day.recordings) if leaving is None or x in leaving}

    def staying(table: str, owed: set[str]) -> Iterator[Piece]:
        schema = folder_schema(folder, table)

        def write(recording: str, rows: object = None) -> None:
            path = staged(stage, layout.part_path(folder, table, recording))
            with PartWriter(path, table, recording, schema) as part:
                if rows is not None:
                    part.add_arrow(conformed(rows, schema, recording))
                part.finish()

        for recording, rows in _merged_pieces(folder, table, day):
            if recording in gone:
                write(recording, rows)
                owed.discard(recording)
            else:
                yield recording, rows
        for recording in owed:
            if Unmerged(gone[recording]).rows(table):
                raise DamagedError(layout.part_path(folder, table, name), "rows have gone")
            write(recording)

    obsolete = []
    for table in SCHEMAS:
        listing = {x for x, own in gone.items() if any(_has_part(each, table) for each in own)}
        if listing or table in day.parts:
            obsolete += stage_part(folder, stage, day, table, staying(table, listing))
    for entry in (each for own in gone.values() for each in own):
        stage_entry(stage, entry)
    stage_day(folder, stage, day, obsolete)


def stage_thinning(folder: Path, stage: Path, entry: Entry, until_s: float) -> int:
    """Stage an unmerged recording's tables less their detail. Return the rows dropped."""
    left = {}
    for table in (name for name, count in entry["rows"].items() if count and detail.has_detail(name)):
        path = layout.part_path(folder, table, entry["recording"])
        if not path.exists():
            raise DamagedError(path, "it has gone")
        left[table] = stage_copy(folder, stage, path, table, entry["recording"], until_s)
    stage_entry(stage, detail.thinned(entry, left, until_s))
    return sum(entry["rows"][table] - count for table, count in left.items())


def stage_copy(
    folder: Path, stage: Path, path: Path, table: str, recording: str, thin_until_s: float | None = None
) -> int:
    """Stage a file as a recording's part, with the columns that the folder has now. Return its rows."""
    target, schema = staged(stage, layout.part_path(folder, table, recording)), folder_schema(folder, table)
    with open_parquet(path) as old, PartWriter(target, table, recording, schema) as part:
        for number in range(old.num_row_groups):
            with naming_damage(path):
                rows = old.read_row_group(number, use_threads=False)
            if thin_until_s is not None:
                rows = detail.without_detail(rows, table, thin_until_s)
            part.add_arrow(conformed(rows, schema, recording))
        return part.finish()


def stage_part(folder: Path, stage: Path, day: Day, table: str, pieces: Iterable[Piece]) -> list[Path]:
    """Stage a day's table anew. If it has no rows, return its path, for deleting."""
    path = layout.part_path(folder, table, day.name)
    if count := write_merged(staged(stage, path), table, pieces, folder_schema(folder, table)):
        day.parts[table] = count
        return []
    day.parts.pop(table, None)
    return [path]


def stage_day(folder: Path, stage: Path, day: Day, obsolete: list[Path]) -> None:
    path = layout.day_path(folder, day.name)
    if day.recordings:
        days.write_day(staged(stage, path), day)
    delete_last(stage, obsolete if day.recordings else [path, *obsolete])


def _has_part(entry: Entry, table: str) -> bool:
    return table in entry["rows"] and table not in entry.get("lost", ())


def _merged_pieces(folder: Path, table: str, day: Day) -> Iterator[Piece]:
    path = layout.part_path(folder, table, day.name)
    if table not in day.parts:
        # Writing over it would lose its rows.
        if path.exists():
            raise DamagedError(layout.day_path(folder, day.name), f"it does not list {table}")
        return
    if not path.exists():
        raise DamagedError(path, "it has gone")
    with open_merged(path, table) as part:
        yield from part.pieces()


def _own_piece(folder: Path, table: str, recording: str, expected: int | None) -> Piece:
    path = layout.part_path(folder, table, recording)
    with naming_damage(path), open_parquet(path, texts_among(table, stored_columns(table))) as part:
        rows = part.read(use_threads=False)
    if expected not in (None, len(rows)):
        raise DamagedError(path, f"it has {len(rows)} rows of {expected}")
    return recording, rows
