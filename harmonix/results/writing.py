"""Writing a results folder so that a reader never sees half a file, whenever the writer dies.

Any process, on any machine, may stage an input's files with `StagedInput`. Only the one that holds
the `ResultsWriter` moves them into place. Renaming the stage to `*.ready` is the commit: from then on,
this run or the next finishes the move.
"""

from __future__ import annotations

import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from harmonix.errors import FolderInUseError, ResultsError
from harmonix.results import layout
from harmonix.results.manifest import Entry
from harmonix.tables import SCHEMAS, Rows, arrow_schema
from harmonix.version import VERSION

_READY = ".ready"
_ROWS_IN_GROUP = 32_768
# Each waiting batch costs kilobytes, however few its rows.
_MOST_WAITING_BATCHES = 1024


class ResultsWriter:
    """The sole right to change a results folder, held inside a `with` block."""

    def __init__(self, path: Path, tables: Iterable[str]) -> None:
        from filelock import FileLock

        self.path = path
        self._tables = tuple(tables)
        self._staging = path / layout.STAGING
        self._lock = FileLock(path / layout.LOCK, timeout=0)

    def __enter__(self) -> Self:
        from filelock import Timeout

        with _explaining(self.path):
            layout.is_results_folder(self.path)
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire()
            except Timeout:
                raise FolderInUseError(
                    f"{self.path} is in use by another harmonix run. Wait for it, or name another folder."
                ) from None
            try:
                self._prepare()
            except BaseException:
                self._lock.release()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._staging.rmdir()
        self._lock.release()

    def commit(self, stage: str) -> None:
        """Replace an input's rows and entry by those of a finished stage."""
        with _explaining(self.path):
            self._move_in((self._staging / stage).rename(self._staging / (stage + _READY)))

    def _prepare(self) -> None:
        # Asked again, because another run may have come and gone before the lock was ours.
        is_new = not layout.is_results_folder(self.path)
        self._staging.mkdir(exist_ok=True)
        for stage in sorted(self._staging.iterdir()):
            if stage.suffix == _READY:
                self._move_in(stage)
            else:
                shutil.rmtree(stage, ignore_errors=True)
        stage = _new_stage(self.path)
        header = {"format": layout.FORMAT, "format_version": layout.FORMAT_VERSION}
        if is_new:
            _write_json(stage / layout.MANIFEST, header | {"harmonix_version": VERSION})
            (stage / layout.MANIFEST).replace(self.path / layout.MANIFEST)
        (self.path / layout.ENTRIES).mkdir(exist_ok=True)
        for table in self._tables:
            if not (self.path / table / layout.COLUMNS_PART).exists():
                self._start_table(table, stage / table)
        shutil.rmtree(stage)

    def _start_table(self, table: str, draft: Path) -> None:
        draft.mkdir()
        _Part(draft / layout.COLUMNS_PART, table).finish()
        if (self.path / table).exists():
            (draft / layout.COLUMNS_PART).replace(self.path / table / layout.COLUMNS_PART)
        else:
            draft.rename(self.path / table)

    def _move_in(self, stage: Path) -> None:
        """Move each `FOLDER@NAME` of a committed stage to FOLDER/NAME. Safe to repeat."""
        # The entry goes last, so that it never vouches for rows that are not there yet.
        for file in sorted(stage.iterdir(), key=lambda each: each.suffix == ".json"):
            folder, _, name = file.name.partition("@")
            (self.path / folder).mkdir(exist_ok=True)
            file.replace(self.path / folder / name)
        stage.rmdir()


class StagedInput:
    """One input's tables on their way into a results folder. An error in its `with` block discards them."""

    def __init__(self, folder: Path, source: str, tables: Iterable[str]) -> None:
        self._folder = folder
        with _explaining(folder):
            self._stage = _new_stage(folder)
        name = layout.part_name(source)
        self._parts = {table: _Part(self._stage / f"{table}@{name}", table) for table in tables}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is not None:
            for part in self._parts.values():
                part.abandon()
            shutil.rmtree(self._stage, ignore_errors=True)

    def add(self, rows: Rows) -> None:
        with _explaining(self._folder):
            self._parts[rows.table].add(rows)

    def finish(self, entry: Entry) -> str:
        """Put everything on disk, and return the name to give `ResultsWriter.commit`."""
        name = layout.entry_name(entry["source"], entry["analysis"])
        with _explaining(self._folder):
            rows = {table: part.finish() for table, part in self._parts.items()}
            _write_json(self._stage / f"{layout.ENTRIES}@{name}", {**entry, "rows": rows})
        return self._stage.name


class _Part:
    """One Parquet file, written a row group at a time."""

    def __init__(self, path: Path, table: str) -> None:
        self._path = path
        self._table = table
        self._writer: Any = None
        self._waiting: list[Rows] = []
        self._waiting_rows = 0
        self._written_rows = 0

    def add(self, rows: Rows) -> None:
        if len(rows):
            self._waiting.append(rows)
            self._waiting_rows += len(rows)
        if self._waiting_rows >= _ROWS_IN_GROUP or len(self._waiting) >= _MOST_WAITING_BATCHES:
            self._flush()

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

    def _flush(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        if self._writer is None:
            repeating = [name for name, kind in SCHEMAS[self._table].items() if kind != "float"]
            # Opened here, because Arrow would take some folder names for addresses.
            self._file = self._path.open("wb")
            self._writer = pq.ParquetWriter(self._file, arrow_schema(self._table), use_dictionary=repeating)
        if self._waiting:
            self._writer.write_table(pa.Table.from_batches([rows.to_arrow() for rows in self._waiting]))
        self._written_rows += self._waiting_rows
        self._waiting, self._waiting_rows = [], 0


def _new_stage(folder: Path) -> Path:
    stage = folder / layout.STAGING / os.urandom(12).hex()
    stage.mkdir()
    return stage


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    with path.open("w", encoding="ascii") as file:
        file.write(json.dumps(_plain(content), indent=1) + "\n")
        file.flush()
        os.fsync(file.fileno())


def _plain(value: Any) -> Any:
    """What strict JSON can hold: no numpy scalars, paths or infinities."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)


@contextmanager
def _explaining(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ResultsError(
            f"cannot write results to {folder}: {error.strerror or error}. "
            "Check its free space and permissions, or name another folder."
        ) from error
