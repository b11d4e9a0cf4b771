"""Files on their way into a results folder, and the swap that puts them there.

A stage is a folder of files named `FOLDER@NAME`. Any process, on any machine, may fill one. Renaming it to
`*.ready` is the commit: from then on, this run or the next finishes the swap.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from harmonix.results import disk, layout
from harmonix.results.columns import RECORDING, id_column, repeating, stored_schema
from harmonix.results.manifest import Entry, Provenance
from harmonix.tables import Rows

READY = ".ready"
_GONE = ".gone"
_OBSOLETE = "obsolete"
_ROWS_IN_GROUP = 32_768
# Each waiting batch costs kilobytes, however few its rows.
_MAX_WAITING_BATCHES = 1024


def new_stage(parent: Path) -> Path:
    stage = parent / os.urandom(12).hex()
    stage.mkdir()
    return stage


def staged(stage: Path, target: Path) -> Path:
    """Where to write the file that is to become `target`."""
    return stage / f"{target.parent.name}@{target.name}"


def delete_first(stage: Path, target: Path) -> None:
    """Have the swap begin by deleting a file."""
    staged(stage, target.with_name(target.name + _GONE)).touch()


def delete_last(stage: Path, targets: Iterable[Path]) -> None:
    """Have the swap end by deleting these files, whose content is elsewhere by then."""
    disk.write_json(stage / _OBSOLETE, [[each.parent.name, each.name] for each in targets])


def recordings_in(stage: Path) -> set[str]:
    """Those whose own files a stage replaces."""
    pairs = (name.removesuffix(_GONE).partition("@") for name in layout.names_in(stage))
    return {
        name.partition(".")[0]
        for folder, _, name in pairs
        if name and folder != layout.FINDINGS and not name.endswith(f".{layout.CHECK}.json")
    }


def swap(folder: Path, stage: Path) -> None:
    """Move each file of a committed stage into place. Safe to repeat."""
    touched: set[str] = set()
    for name in sorted(layout.names_in(stage), key=_turn):
        place, _, target = name.partition("@")
        if name == _OBSOLETE:
            _sync(folder, touched)
            for place, target in json.loads((stage / name).read_bytes()):
                disk.delete(folder / Path(place).name / Path(target).name)
                touched.add(place)
            _sync(folder, touched)
            disk.delete(stage / name)
            continue
        if name.endswith(_GONE):
            disk.delete(folder / place / target.removesuffix(_GONE))
            disk.delete(stage / name)
        else:
            if not (folder / place).is_dir():
                (folder / place).mkdir()
                touched.add("")
            disk.replace(stage / name, folder / place / target)
        touched.add(place)
    _sync(folder, touched)
    shutil.rmtree(stage)


def _turn(name: str) -> tuple[int, bool, str]:
    """An entry goes before its rows and comes after them, so that it never vouches for what is not there.

    A recording's own files come before the merged ones that lose its rows, so that no reader misses them.
    """
    is_entry = name.startswith(f"{layout.ENTRIES}@")
    if name == _OBSOLETE:
        return 3, False, name
    if name.endswith(_GONE):
        return 0, not is_entry, name
    is_merged = name.endswith(layout.DAY_SUFFIX) or (not is_entry and name.count(".") > 1)
    return 2 if is_merged else 1, is_entry, name


def _sync(folder: Path, places: set[str]) -> None:
    while places:
        with suppress(FileNotFoundError):
            disk.sync_folder(folder / places.pop())


def stage_entry(stage: Path, entry: Entry) -> None:
    target = layout.entry_path(Path(), entry["recording"], entry["analysis"])
    disk.write_json(staged(stage, target), {key: value for key, value in entry.items() if key != "day"})


def stage_rows(
    folder: Path,
    provenance: Provenance,
    rows: Iterable[Rows],
    workplace: Path | None = None,
    recording: str | None = None,
    more: Mapping[str, Any] | None = None,
) -> str:
    """Stage an analysis's rows as they come, then its entry with `more` keys. Return the stage's name."""
    source, tables = provenance.recording.source, provenance.analysis.tables
    with StagedInput(folder, source, tables, workplace, recording) as staging:
        for each in rows:
            staging.add(each)
        entry = provenance.entry()
        entry.update(more or {})  # type: ignore[typeddict-item]
        return staging.finish(entry)


class StagedInput:
    """One recording's tables on their way into a results folder. An error in its `with` block discards them.

    `recording` is its id, by default that of the first recording under `source`.
    """

    def __init__(
        self,
        folder: Path,
        source: str,
        tables: Iterable[str],
        workplace: Path | None = None,
        recording: str | None = None,
    ) -> None:
        self._folder = folder
        self._recording = recording or layout.input_key(source)
        with disk.explaining(folder):
            self._stage = new_stage(workplace or folder / layout.STAGING)
        self._parts = {
            table: PartWriter(
                staged(self._stage, layout.part_path(folder, table, self._recording)),
                table,
                None if table == layout.FINDINGS else self._recording,
            )
            for table in tables
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is not None:
            for part in self._parts.values():
                part.abandon()
            shutil.rmtree(self._stage, ignore_errors=True)

    def add(self, rows: Rows) -> None:
        with disk.explaining(self._folder):
            self._parts[rows.table].add(rows)

    def withdraw(self, analysis: str) -> None:
        """Have the commit remove this analysis's entry. To empty its tables, stage them with no rows."""
        self.delete([layout.entry_path(self._folder, self._recording, analysis)])

    def delete(self, paths: Iterable[Path]) -> None:
        """Have the commit begin by deleting these files of the folder."""
        with disk.explaining(self._folder):
            for path in paths:
                delete_first(self._stage, path)

    def finish(self, entry: Entry | None = None) -> str:
        """Put everything on disk, and return the name to give `ResultsWriter.commit`."""
        with disk.explaining(self._folder):
            rows = {table: part.finish() for table, part in self._parts.items()}
            if entry is not None:
                rows = entry.get("rows", {}) | rows
                stage_entry(self._stage, {**entry, "recording": self._recording, "rows": rows})
        return str(self._stage.relative_to(self._folder / layout.STAGING))


class PartWriter:
    """One recording's Parquet file, written a row group at a time."""

    def __init__(self, path: Path, table: str, recording: str | None, schema: Any = None) -> None:
        self._path, self._table, self._recording, self._schema = path, table, recording, schema
        self._writer: Any = None
        self._waiting: list[Rows] = []
        self._waiting_rows = 0
        self._written_rows = 0

    def add(self, rows: Rows) -> None:
        if len(rows):
            self._waiting.append(rows)
            self._waiting_rows += len(rows)
        if self._waiting_rows >= _ROWS_IN_GROUP or len(self._waiting) >= _MAX_WAITING_BATCHES:
            self._flush()

    def add_arrow(self, rows: Any) -> None:
        """Write rows that have every column of the schema."""
        self._flush()
        if len(rows):
            self._writer.write_table(rows, _ROWS_IN_GROUP)
            self._written_rows += len(rows)

    def finish(self) -> int:
        self._flush()
        self._writer.close()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        return self._written_rows

    def abandon(self) -> None:
        if self._writer is not None:
            for handle in (self._writer, self._file):
                with suppress(OSError, ValueError):
                    handle.close()
            self._writer.is_open = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is not None:
            self.abandon()

    def _flush(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        schema = self._schema or stored_schema(self._table)
        if self._writer is None:
            # Opened here, because Arrow would take some folder names for addresses.
            self._file = self._path.open("wb")
            self._writer = pq.ParquetWriter(
                self._file, schema, use_dictionary=repeating(self._table), write_page_checksum=True
            )
        if self._waiting:
            rows = pa.Table.from_batches([each.to_arrow() for each in self._waiting])
            # Findings bring their own: that of the one input that they are of, or None.
            own = self._waiting[0].columns.get(RECORDING, [None])[0]
            ids = id_column(self._recording or own, len(rows))
            self._writer.write_table(pa.Table.from_arrays([*rows.columns, ids], schema=schema))
        self._written_rows += self._waiting_rows
        self._waiting, self._waiting_rows = [], 0
