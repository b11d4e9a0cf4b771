"""A table's columns as they are stored: its own, and then `recording`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from harmonix.tables import SCHEMAS, ColumnType, Schema, arrow_schema

RECORDING = "recording"


def stored_columns(table: str) -> Schema:
    return {**SCHEMAS[table], RECORDING: "text"}


def kind_of(table: str, column: str) -> ColumnType:
    return "text" if column == RECORDING else SCHEMAS[table][column]


def texts_among(table: str, columns: Iterable[str]) -> list[str]:
    return [name for name in columns if kind_of(table, name) == "text"]


def repeating(table: str) -> list[str]:
    """The columns that are worth a dictionary."""
    return [name for name, kind in stored_columns(table).items() if kind != "float"]


@cache
def stored_schema(table: str) -> Any:
    import pyarrow as pa

    return arrow_schema(table).append(pa.field(RECORDING, pa.string()))


def id_column(recording: str | None, count: int) -> Any:
    """From buffers, because `pyarrow.array` imports pandas."""
    import pyarrow as pa

    if recording is None:
        return pa.nulls(count, pa.string())
    text = recording.encode()
    offsets = np.arange(count + 1, dtype=np.int32) * len(text)
    return pa.Array.from_buffers(
        pa.string(), count, [None, pa.py_buffer(offsets), pa.py_buffer(text * count)]
    )
