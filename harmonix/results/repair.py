"""Finding what is damaged or missing in a results folder, and making the rest readable again.

A damaged file is set aside, never deleted. The entries of the recordings that lost rows say so.
"""

from __future__ import annotations

import os
import shutil
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harmonix.formatting import listed
from harmonix.results import days, disk, layout, migration
from harmonix.results.compaction import unmerged_names
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.results.manifest import Entry, load_entry, with_fewer_rows
from harmonix.results.merged import open_merged
from harmonix.results.merging import stage_day, stage_part
from harmonix.results.parts import open_parquet
from harmonix.results.staging import delete_first, stage_entry
from harmonix.results.writing import ResultsWriter
from harmonix.settings import NAME_OF
from harmonix.tables import SCHEMAS

ENTRY = "entry"


@dataclass(frozen=True)
class Loss:
    """What one recording, or one judged week, has lost."""

    recording: str
    source: str
    table: str
    what: str
    """`rows`; `entry` if they are still there and nothing says what they are of; empty if there were none."""
    file: str
    """The damaged or missing file, within the folder."""


@dataclass(frozen=True)
class FolderStamp:
    """It changes when any stored file does."""

    checksum: int
    newest_ns: int
    has_empty_file: bool


def folder_stamp(folder: Path) -> FolderStamp:
    checksum = newest_ns = 0
    has_empty_file = False
    for place in (layout.ENTRIES, *SCHEMAS):
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder / place) as files:
            for file in files:
                if file.name.endswith((".parquet", ".json", layout.DAY_SUFFIX)) and file.name[0] not in "._":
                    status = file.stat()
                    text = f"{place}/{file.name} {status.st_size} {status.st_mtime_ns}"
                    checksum += zlib.crc32(os.fsencode(text)) ** 2
                    newest_ns = max(newest_ns, status.st_mtime_ns)
                    has_empty_file |= not status.st_size
    return FolderStamp(checksum, newest_ns, has_empty_file)


class Repair:
    """Looks at the outline of every file. It reads whole the `suspects`, and those changed since `since_ns`.

    `note` gets each file's losses before anything is changed, so that a kill cannot hide them.
    """

    def __init__(
        self,
        writer: ResultsWriter,
        note: Callable[[list[Loss]], None],
        since_ns: int | None,
        suspects: Collection[Path] = (),
    ) -> None:
        self._writer, self._folder, self._note = writer, writer.path, note
        self._since_ns, self._suspects = since_ns, suspects
        self.has_changed = False

    def run(self) -> None:
        folder = self._folder
        with disk.explaining(folder):
            tables = [table for table in SCHEMAS if (folder / table).is_dir()]
            for table in tables:
                if self._count(folder / table / layout.COLUMNS_PART) is None:
                    self._set_aside(folder / table / layout.COLUMNS_PART)
                    migration.write_columns(folder, table)
            merged: dict[str, list[str]] = {name: [] for name in days.day_names(folder)}
            for table in tables:
                for stem in filter(layout.is_day, layout.stems_in(folder / table, ".parquet")):
                    merged.setdefault(stem, []).append(table)
            for name, held in merged.items():
                self._mend_day(name, held)
                self._writer.show_life()
            for recording, (analyses, held) in unmerged_names(folder).items():
                self._mend_recording(recording, analyses, held)
                self._writer.show_life()
            self._mend_findings()

    def _mend_recording(self, recording: str, analyses: list[str], held: list[str]) -> None:
        folder, damaged = self._folder, []
        entries: list[Entry] = []
        for path in (layout.entry_path(folder, recording, each) for each in analyses):
            try:
                entries += filter(None, [load_entry(path)])
            except DamagedError:
                damaged.append(path)
        expected = {table: entry for entry in entries for table in _tables_of(entry)}
        paths = {table: layout.part_path(folder, table, recording) for table in (*expected, *held)}
        counts = {table: self._count(path) for table, path in paths.items()}
        lost = [table for table, entry in expected.items() if counts[table] != entry["rows"][table]]
        lost += [table for table in held if table not in expected and counts[table] is None]
        if layout.FILES not in held and any("recipe" in each for each in entries):
            lost.append(layout.FILES)
        known = {table for entry in entries for table in entry["rows"]}
        orphans = [table for table in held if counts[table] and table not in (*known, layout.FILES)]
        if not (lost or orphans or damaged):
            return
        sound = (paths[table] for table in held if counts[table] and table not in lost)
        source = entries[0]["source"] if entries else next(map(_first_source, sound), recording)
        entry_file = f"{layout.ENTRIES}/{damaged[0].name}" if damaged else f"the entry of {recording}"
        losses = [Loss(recording, source, table, ENTRY, entry_file) for table in orphans]
        for table in lost:
            what = "" if table in expected and not expected[table]["rows"][table] else "rows"
            losses.append(Loss(recording, source, table, what, f"{table}/{recording}.parquet"))
        self._note(losses)
        damaged += [layout.part_path(folder, table, recording) for table in lost]
        if any(path.exists() for path in damaged) or expected.keys() & lost:
            with self._writer.changing() as stage:
                for path in damaged:
                    self._set_aside(path)
                    delete_first(stage, path)
                for entry in entries:
                    if gone := [table for table in lost if table in entry["rows"]]:
                        stage_entry(stage, _having_lost(entry, gone))

    def _mend_day(self, name: str, held: list[str]) -> None:
        folder, manifest = self._folder, layout.day_path(self._folder, name)
        sound = {table: self._sound_blocks(table, name) for table in held}
        try:
            if self._is_suspect(manifest):
                days.read_day(folder, name)
            summary = days.read_summary(folder, name)
            days.read_ids(folder, name)
            counts = {table: sum(sum(x.values()) for x in blocks.values()) for table, blocks in sound.items()}
            if summary is not None and summary["parts"] == counts:
                return
            day = days.read_day(folder, name)
        except DamagedError:
            day = days.Day(name)
        losses, has_manifest = [], bool(day.recordings)
        present = {table: {x for own in blocks.values() for x in own} for table, blocks in sound.items()}
        if not has_manifest:
            for table, blocks in sound.items():
                for recording, source in self._sources(table, name, blocks):
                    day.recordings[recording] = []
                    if table != layout.FILES:
                        losses.append(
                            Loss(recording, source, table, ENTRY, f"{layout.ENTRIES}/{manifest.name}")
                        )
        for recording, entries in day.recordings.items():
            for place, entry in enumerate(entries):
                gone = [
                    x for x, count in entry["rows"].items() if count and recording not in present.get(x, ())
                ]
                if gone:
                    entries[place] = _having_lost(entry, gone)
                losses += [Loss(recording, entry["source"], x, "rows", f"{x}/{name}.parquet") for x in gone]
            had_row = layout.FILES in day.parts and (not entries or any("recipe" in x for x in entries))
            if had_row and recording not in present.get(layout.FILES, ()):
                source = entries[0]["source"] if entries else recording
                losses.append(Loss(recording, source, layout.FILES, "rows", f"{layout.FILES}/{name}.parquet"))
        self._note(losses)
        with self._writer.changing() as stage:
            obsolete = []
            for table in {*held, *day.parts}:
                path, blocks = layout.part_path(folder, table, name), sound.get(table, {})
                if blocks and day.parts.get(table) == sum(sum(each.values()) for each in blocks.values()):
                    continue
                if has_manifest or not blocks:
                    self._set_aside(path)
                if blocks:
                    with open_merged(path, table) as part:
                        obsolete += stage_part(folder, stage, day, table, part.pieces(blocks))
                else:
                    obsolete += stage_part(folder, stage, day, table, [])
            if not has_manifest:
                self._set_aside(manifest)
            stage_day(folder, stage, day, obsolete)
        self.has_changed = True

    def _mend_findings(self) -> None:
        folder, table = self._folder, layout.FINDINGS
        weeks = layout.stems_in(folder / layout.ENTRIES, f".{layout.CHECK}.json")
        for week in sorted({*weeks, *layout.stems_in(folder / table, ".parquet")}):
            paths = layout.entry_path(folder, week, layout.CHECK), layout.part_path(folder, table, week)
            entry = None
            with suppress(DamagedError):
                entry = load_entry(paths[0])
            if entry is None or self._count(paths[1]) != entry["rows"].get(table):
                file = paths[0] if entry is None else paths[1]
                source = entry["source"] if entry else week
                self._note([Loss(week, source, table, "rows", f"{file.parent.name}/{file.name}")])
                with self._writer.changing() as stage:
                    for path in paths:
                        self._set_aside(path)
                        delete_first(stage, path)

    def _is_suspect(self, path: Path) -> bool:
        if path in self._suspects:
            return True
        stamp = None if self._since_ns is None else disk.stamp(path)
        return stamp is not None and self._since_ns is not None and stamp[2] >= self._since_ns

    def _count(self, path: Path) -> int | None:
        """A part's rows; None if it is damaged or missing."""
        with suppress(DamagedError, FileNotFoundError), open_parquet(path) as part:
            if self._is_suspect(path):
                with naming_damage(path):
                    groups = (part.read_row_group(x, use_threads=False) for x in range(part.num_row_groups))
                    return sum(map(len, groups))
            return int(part.metadata.num_rows)
        return None

    def _sound_blocks(self, table: str, name: str) -> dict[int, dict[str, int]]:
        """By their numbers, with the rows of each recording in them."""
        path, blocks = layout.part_path(self._folder, table, name), {}
        is_suspect = self._is_suspect(path)
        with suppress(DamagedError), open_merged(path, table) as part:
            for number, counts in enumerate(part.rows):
                with suppress(DamagedError):
                    if is_suspect:
                        part.block(number)
                    blocks[number] = counts
        return blocks

    def _sources(self, table: str, name: str, blocks: Collection[int]) -> Iterator[tuple[str, str]]:
        if blocks:
            with open_merged(layout.part_path(self._folder, table, name), table) as part:
                for recording, rows in part.pieces(blocks):
                    yield recording, rows["source"][0].as_py()

    def _set_aside(self, path: Path) -> None:
        """Keep a copy, unless there is nothing in it."""
        self.has_changed = True
        if (stamp := disk.stamp(path)) and stamp[1]:
            copy = self._folder / layout.DAMAGED / f"{time.time():.0f}@{path.parent.name}@{path.name}.damaged"
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, copy)


def named(losses: Iterable[Loss]) -> list[str]:
    """A sentence for each damaged file that cost anything."""
    by_file: defaultdict[str, list[Loss]] = defaultdict(list)
    for loss in (each for each in losses if each.what):
        by_file[loss.file].append(loss)
    sentences = []
    for file, own in by_file.items():
        tables, sources = (
            listed(dict.fromkeys(x.table for x in own), 20),
            dict.fromkeys(x.source for x in own),
        )
        names, lead = listed(sources, 3), f"{file} was damaged or missing"
        again = (
            f"To restore them, run the {'inputs' if len(sources) > 1 else 'input'} again from the same path."
        )
        if tables == layout.FINDINGS:
            sentences.append(
                f"{lead}. The findings of {names} are lost. Give {NAME_OF.limits} to judge anew."
            )
        elif own[0].what == ENTRY:
            sentences.append(f"{lead}. check and report now leave out the {tables} of {names}. {again}")
        else:
            sentences.append(f"{lead}. The rows in {tables} of {names} are lost. {again}")
    return sentences


def _tables_of(entry: Entry) -> list[str]:
    return [table for table in entry["rows"] if table in SCHEMAS and table not in entry.get("lost", ())]


def _having_lost(entry: Entry, tables: list[str]) -> Entry:
    return {
        **with_fewer_rows(entry, dict.fromkeys(tables, 0)),
        "lost": sorted({*entry.get("lost", ()), *tables}),
    }


def _first_source(path: Path) -> str:
    with naming_damage(path), open_parquet(path) as part:
        return str(part.read_row_group(0, ["source"])["source"][0].as_py())
