"""One table on stdout as CSV or JSON, streamed at full precision."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from harmonix.arrays import Array
from harmonix.formatting import printable
from harmonix.tables import SCHEMAS, ColumnType, Rows, Schema


class TablePrinter:
    """Prints the rows of one table as they come, and passes over other tables' rows."""

    def __init__(self, table: str, output_format: str, schema: Schema | None = None) -> None:
        self._table, self._schema = table, schema or SCHEMAS[table]
        self._as_json = output_format == "json"
        self._any_rows = False

    def add(self, rows: Rows) -> None:
        if rows.table != self._table or not len(rows):
            return
        lead = (",\n" if self._as_json else "") if self._any_rows else self._opening()
        self._any_rows = True
        _write(lead + (_json_rows if self._as_json else _csv_rows)(rows, self._schema))

    def finish(self) -> None:
        if self._as_json:
            _write("\n]\n" if self._any_rows else "[]\n")
        elif not self._any_rows:
            _write(self._opening())

    def _opening(self) -> str:
        return "[\n" if self._as_json else ",".join(self._schema) + "\n"


def _write(text: str) -> None:
    # Data is UTF-8 whatever the locale, so that cron and a shell write the same bytes.
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def _csv_rows(rows: Rows, schema: Schema) -> str:
    columns = [_cells(rows[name], kind, _csv_text, "") for name, kind in schema.items()]
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _json_rows(rows: Rows, schema: Schema) -> str:
    template = "{" + ", ".join(f'"{name}": %s' for name in schema) + "}"
    columns = [_cells(rows[name], kind, _json_text, "null") for name, kind in schema.items()]
    return ",\n".join(template % row for row in zip(*columns, strict=True))


def _cells(values: Array, kind: ColumnType, quote: Callable[[str], str], null: str) -> list[str]:
    if kind == "float":
        return [repr(value) if math.isfinite(value) else null for value in values.tolist()]
    if kind == "int":
        return [str(int(value)) if math.isfinite(value) else null for value in values.tolist()]
    if kind == "bool":
        return [null if value is None else "true" if value else "false" for value in values.tolist()]
    if kind == "time":
        timestamps = np.datetime_as_string(values, unit="us", timezone="UTC").tolist()
        return [null if timestamp == "NaT" else quote(timestamp) for timestamp in timestamps]
    return [null if value is None else quote(value) for value in values.tolist()]


@lru_cache(maxsize=1024)
def _csv_text(text: str) -> str:
    cell = printable(text)
    # Spreadsheets in East Asian locales take the full-width signs too.
    if cell.lstrip().startswith(tuple("=+-@＝＋－＠")):
        cell = "'" + cell
    # Where lists are separated by semicolons, a spreadsheet would start a new cell at an unquoted one.
    if any(mark in cell for mark in ',";'):
        cell = '"' + cell.replace('"', '""') + '"'
    return cell


@lru_cache(maxsize=1024)
def _json_text(text: str) -> str:
    return json.dumps(text.encode(errors="backslashreplace").decode())
