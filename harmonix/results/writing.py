"""Writing a results folder so that a reader never sees half a file, whenever the writer dies.

Any process, on any machine, may stage an input's files with `stage_rows`. Only the one that holds
the `ResultsWriter` moves them into place. Renaming the stage to `*.ready` is the commit: from then on,
this run or the next finishes the move.
"""

from __future__ import annotations

import json
import math
import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from harmonix.errors import ErrorCode, FolderInUseError, ResultsError
from harmonix.results import layout
from harmonix.results.manifest import Entry, Provenance
from harmonix.results.parts import naming_damage
from harmonix.tables import SCHEMAS, Rows, arrow_schema
from harmonix.version import VERSION

_READY = ".ready"
_GONE = ".gone"
_ROWS_IN_GROUP = 32_768
# Each waiting batch costs kilobytes, however few its rows.
_MAX_WAITING_BATCHES = 1024


class ResultsWriter:
    """The sole right to change a results folder, held inside a `with` block."""

    def __init__(self, path: Path, tables: Iterable[str]) -> None:
        from filelock import FileLock

        self.path = path
        self._tables = tuple(tables)
        self._staging = path / layout.STAGING
        self._lock = FileLock(path / layout.LOCK, timeout=0)
        self._has_current_columns = False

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
            for stage in list(self._staging.iterdir()):
                if stage.suffix != _READY:
                    shutil.rmtree(stage, ignore_errors=True)
            self._staging.rmdir()
        self._lock.release()

    def show_life(self) -> None:
        """Let a run that finds the folder in use see that this one is getting on."""
        with suppress(OSError):
            os.utime(self._staging)

    def add_tables(self, tables: Iterable[str]) -> None:
        """Make these tables readable, though they have no rows yet."""
        with _explaining(self.path):
            for table in tables:
                if not (self.path / table / layout.COLUMNS_PART).exists():
                    self._write_columns(table)

    def new_workplace(self) -> Path:
        """A folder for another process to stage in. Whatever is left there goes with this writer."""
        with _explaining(self.path):
            return _new_stage(self._staging)

    def store(self, provenance: Provenance, rows: Iterable[Rows]) -> None:
        """Replace an input's rows by these, only if all of them come."""
        self.commit(stage_rows(self.path, provenance, rows))

    def commit(self, stage: str, *more: str) -> None:
        """Replace an input's rows and entries by those of finished stages, all or none."""
        first = self._staging / stage
        with _explaining(self.path):
            self._refresh_columns()
            for other in more:
                for file in list((self._staging / other).iterdir()):
                    file.replace(first / file.name)
                (self._staging / other).rmdir()
            self._move_in(first.rename(self._staging / (first.name + _READY)))

    def remove(self, source: str, analysis: str, tables: Iterable[str]) -> None:
        """Delete an input's rows, then its entry, so that a run that is cut short leaves it to be found."""
        with _explaining(self.path):
            for table in tables:
                (self.path / table / layout.part_name(source)).unlink(missing_ok=True)
            (self.path / layout.ENTRIES / layout.entry_name(source, analysis)).unlink(missing_ok=True)

    def _prepare(self) -> None:
        # Asked again, because another run may have come and gone before the lock was ours.
        is_new = not layout.is_results_folder(self.path)
        self._staging.mkdir(exist_ok=True)
        for stage in sorted(self._staging.iterdir()):
            if stage.suffix == _READY:
                self._move_in(stage)
            else:
                shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            stage = _new_stage(self._staging)
            header = {"format": layout.FORMAT, "format_version": layout.FORMAT_VERSION}
            _write_json(stage / layout.MANIFEST, header | {"harmonix_version": VERSION})
            (stage / layout.MANIFEST).replace(self.path / layout.MANIFEST)
            stage.rmdir()
        (self.path / layout.ENTRIES).mkdir(exist_ok=True)
        self.add_tables(self._tables)

    def _refresh_columns(self) -> None:
        """Give an older release's files the columns that they lack.

        pandas takes a table's columns from its first file, and DuckDB then demands them of every other. The
        first goes last, so that the next run finishes what this one could not.
        """
        if not self._has_current_columns:
            for table, columns in SCHEMAS.items():
                part = self.path / table / layout.COLUMNS_PART
                if part.exists() and not _column_names(part).issuperset(columns):
                    for older in layout.part_paths(self.path, table):
                        if older != part:
                            self._add_columns(older, table)
                    self._write_columns(table)
            self._has_current_columns = True

    def _add_columns(self, part: Path, table: str) -> None:
        draft = _new_stage(self._staging)
        if _copy_with_new_columns(part, draft / part.name, table):
            (draft / part.name).replace(part)
        shutil.rmtree(draft)

    def _write_columns(self, table: str) -> None:
        draft = _new_stage(self._staging)
        _Part(draft / layout.COLUMNS_PART, table).finish()
        if (self.path / table).exists():
            (draft / layout.COLUMNS_PART).replace(self.path / table / layout.COLUMNS_PART)
            draft.rmdir()
        else:
            draft.rename(self.path / table)

    def _move_in(self, stage: Path) -> None:
        """Move each `FOLDER@NAME` of a committed stage to FOLDER/NAME. Safe to repeat."""
        # An entry goes first or comes last, so that it never vouches for rows that are not there.
        turns = {_GONE: 0, ".json": 2}
        for file in sorted(stage.iterdir(), key=lambda each: turns.get(each.suffix, 1)):
            folder, _, name = file.name.partition("@")
            if file.suffix == _GONE:
                (self.path / folder / name.removesuffix(_GONE)).unlink(missing_ok=True)
                file.unlink()
            else:
                (self.path / folder).mkdir(exist_ok=True)
                file.replace(self.path / folder / name)
        stage.rmdir()


def seconds_without_life(folder: Path) -> float:
    """How long ago the run that holds a folder last showed that it is getting on."""
    with suppress(OSError):
        return time.time() - (folder / layout.STAGING).stat().st_mtime
    return 0.0


def stage_rows(
    folder: Path, provenance: Provenance, rows: Iterable[Rows], workplace: Path | None = None
) -> str:
    """Stage an analysis's rows as they come, then its entry. Return the name for `ResultsWriter.commit`."""
    with StagedInput(folder, provenance.recording.source, provenance.analysis.tables, workplace) as staged:
        for each in rows:
            staged.add(each)
        return staged.finish(provenance.entry())


class StagedInput:
    """One input's tables on their way into a results folder. An error in its `with` block discards them."""

    def __init__(
        self, folder: Path, source: str, tables: Iterable[str], workplace: Path | None = None
    ) -> None:
        self._folder = folder
        self._source = source
        with _explaining(folder):
            self._stage = _new_stage(workplace or folder / layout.STAGING)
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

    def withdraw(self, analysis: str) -> None:
        """Have the commit remove this analysis's entry. To empty its tables, stage them with no rows."""
        with _explaining(self._folder):
            (self._stage / f"{layout.ENTRIES}@{layout.entry_name(self._source, analysis)}{_GONE}").touch()

    def finish(self, entry: Entry | None = None) -> str:
        """Put everything on disk, and return the name to give `ResultsWriter.commit`."""
        with _explaining(self._folder):
            rows = {table: part.finish() for table, part in self._parts.items()}
            if entry is not None:
                name = layout.entry_name(entry["source"], entry["analysis"])
                _write_json(self._stage / f"{layout.ENTRIES}@{name}", {**entry, "rows": rows})
        return str(self._stage.relative_to(self._folder / layout.STAGING))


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
        if self._waiting_rows >= _ROWS_IN_GROUP or len(self._waiting) >= _MAX_WAITING_BATCHES:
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
            # Opened here, because Arrow would take some folder names for addresses.
            self._file = self._path.open("wb")
            self._writer = pq.ParquetWriter(
                self._file, arrow_schema(self._table), use_dictionary=_repeating(self._table)
            )
        if self._waiting:
            self._writer.write_table(pa.Table.from_batches([rows.to_arrow() for rows in self._waiting]))
        self._written_rows += self._waiting_rows
        self._waiting, self._waiting_rows = [], 0


def _column_names(part: Path) -> set[str]:
    """Empty for a damaged file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return set(pq.read_schema(pa.BufferReader(part.read_bytes())).names)
    except (OSError, pa.ArrowException):
        return set()


def _copy_with_new_columns(part: Path, copy: Path, table: str) -> bool:
    """The new columns are null. False if there are none, or the file is damaged: readers say so."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with suppress(ResultsError), ExitStack() as stack, copy.open("wb") as target:
        with naming_damage(part):
            old = pq.ParquetFile(stack.enter_context(part.open("rb")))
        if new := [each for each in arrow_schema(table) if each.name not in old.schema_arrow.names]:
            schema = pa.schema([*old.schema_arrow, *new])
            with pq.ParquetWriter(target, schema, use_dictionary=_repeating(table)) as writer:
                for number in range(old.num_row_groups):
                    with naming_damage(part):
                        rows = old.read_row_group(number)
                    nulls = [pa.nulls(len(rows), each.type) for each in new]
                    writer.write_table(pa.Table.from_arrays([*rows.columns, *nulls], schema=schema))
            target.flush()
            os.fsync(target.fileno())
            return True
    return False


def _repeating(table: str) -> list[str]:
    return [name for name, kind in SCHEMAS[table].items() if kind != "float"]


def _new_stage(parent: Path) -> Path:
    stage = parent / os.urandom(12).hex()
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
            "Check its free space and permissions, or name another folder.",
            code=ErrorCode.CANNOT_WRITE,
        ) from error
