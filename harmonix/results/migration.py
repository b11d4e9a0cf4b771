"""Bringing an older folder up to date. Each file is replaced whole, and the next run does what is left."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from harmonix.results import disk, layout
from harmonix.results.columns import RECORDING, id_column, stored_columns, stored_schema
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.results.merged import open_merged, write_merged
from harmonix.results.parts import open_parquet
from harmonix.results.staging import PartWriter, new_stage
from harmonix.tables import SCHEMAS
from harmonix.version import VERSION


def write_header(folder: Path, header: dict[str, Any] | None, *, migrating: bool = False) -> None:
    current = {"format": layout.FORMAT, "format_version": layout.FORMAT_VERSION}
    current["harmonix_version"] = (header or {}).get("harmonix_version", VERSION)
    stage = new_stage(folder / layout.STAGING)
    disk.write_json(stage / layout.MANIFEST, current | ({"migrating": True} if migrating else {}))
    disk.replace(stage / layout.MANIFEST, folder / layout.MANIFEST)
    disk.sync_folder(folder)
    stage.rmdir()


def migrate(folder: Path, show_life: Callable[[], None]) -> None:
    """Also rebuilds a damaged `manifest.json`."""
    header = layout.read_header(folder)
    if header is None or header["format_version"] < layout.FORMAT_VERSION or header.get("migrating"):
        # First, so that an older harmonix keeps out of a folder that is half done.
        write_header(folder, header, migrating=True)
        refresh_columns(folder, show_life)
        write_header(folder, header)


def refresh_columns(folder: Path, show_life: Callable[[], None]) -> None:
    """Give an older release's files the columns that they lack.

    pandas takes a table's columns from its first file, and DuckDB then demands them of every other. The
    first goes last, so that the next run finishes what this one could not.
    """
    for table in SCHEMAS:
        if (folder / table).is_dir() and not set(_held_names(folder, table)) >= stored_columns(table).keys():
            for stem in layout.stems_in(folder / table, ".parquet"):
                # A damaged file is left for those who read it to name.
                with suppress(DamagedError):
                    _add_columns(folder, table, stem)
                show_life()
            disk.sync_folder(folder / table)
            write_columns(folder, table)


def write_columns(folder: Path, table: str) -> None:
    draft = new_stage(folder / layout.STAGING)
    with PartWriter(draft / layout.COLUMNS_PART, table, None, folder_schema(folder, table)) as part:
        part.finish()
    if (folder / table).exists():
        disk.replace(draft / layout.COLUMNS_PART, folder / table / layout.COLUMNS_PART)
        draft.rmdir()
    else:
        disk.rename(draft, folder / table)
        disk.sync_folder(folder)
    disk.sync_folder(folder / table)


def folder_schema(folder: Path, table: str) -> Any:
    """Our columns, and any more that a later release has given this folder's table."""
    schema = stored_schema(table)
    with (
        suppress(FileNotFoundError, DamagedError),
        open_parquet(folder / table / layout.COLUMNS_PART) as part,
    ):
        return _widened(schema, part.schema_arrow)
    return schema


def conformed(rows: Any, schema: Any, recording: str | None) -> Any:
    """An Arrow table with just the columns of `schema`. Those that it lacks are null, but for `recording`."""
    import pyarrow as pa

    found = dict(zip(rows.schema.names, rows.columns, strict=True))
    if recording is not None:
        found[RECORDING] = id_column(recording, len(rows))
    columns = [found[x.name].cast(x.type) if x.name in found else pa.nulls(len(rows), x.type) for x in schema]
    return pa.Table.from_arrays(columns, schema=schema)


def _held_names(folder: Path, table: str) -> list[str]:
    with (
        suppress(FileNotFoundError, DamagedError),
        open_parquet(folder / table / layout.COLUMNS_PART) as part,
    ):
        return list(part.schema_arrow.names)
    return []


def _widened(schema: Any, other: Any) -> Any:
    import pyarrow as pa

    return pa.schema([*schema, *(each for each in other if each.name not in schema.names)])


def _add_columns(folder: Path, table: str, stem: str) -> None:
    path = layout.part_path(folder, table, stem)
    with open_parquet(path) as old:
        if set(old.schema_arrow.names) >= stored_columns(table).keys():
            return
        schema, draft = _widened(stored_schema(table), old.schema_arrow), new_stage(folder / layout.STAGING)
        if layout.is_day(stem):
            with open_merged(path, table) as merged:
                write_merged(draft / path.name, table, merged.pieces(), schema)
        else:
            with PartWriter(draft / path.name, table, None, schema) as part:
                for number in range(old.num_row_groups):
                    with naming_damage(path):
                        rows = old.read_row_group(number, use_threads=False)
                    part.add_arrow(conformed(rows, schema, _recording_of(rows, table, stem)))
                part.finish()
    disk.replace(draft / path.name, path)
    shutil.rmtree(draft)


def _recording_of(rows: Any, table: str, stem: str) -> str | None:
    """For rows of format 1, where each source has one recording. None keeps what they have."""
    if table != layout.FINDINGS:
        return stem
    source = rows["source"][0].as_py() if len(rows) and RECORDING not in rows.schema.names else None
    return source and layout.input_key(source)
