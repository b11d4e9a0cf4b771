"""Which rows are detail: those of single windows and of 3 s, which `compact` drops when told to."""

from __future__ import annotations

from typing import Any

import numpy as np

from harmonix.results.manifest import Entry, clock_span_s, with_fewer_rows
from harmonix.tables import SCHEMAS

DETAIL_INTERVALS = ("200ms", "3s")
_PER_WINDOW_TABLES = ("components", "windows")


def has_detail(table: str) -> bool:
    return table in _PER_WINDOW_TABLES or {"interval", "time"} <= SCHEMAS.get(table, {}).keys()


def detail_from_s(entry: Entry) -> float | None:
    """From when an entry may still have detail, in seconds from 1970. None if it has none, or no clock."""
    span_s = clock_span_s(entry)
    if span_s is None or not any(count and has_detail(table) for table, count in entry["rows"].items()):
        return None
    from_s = max(span_s[0], entry.get("thinned_until_s", span_s[0]))
    return from_s if from_s < span_s[1] else None


def is_due(entry: Entry, until_s: float | None) -> bool:
    from_s = None if until_s is None else detail_from_s(entry)
    return from_s is not None and until_s is not None and from_s < until_s


def without_detail(rows: Any, table: str, until_s: float) -> Any:
    """An Arrow table, less the detail that starts before `until_s`."""
    if not len(rows):
        return rows
    dropped = rows["time"].to_numpy() < np.datetime64(round(until_s * 1e6), "us")
    if table not in _PER_WINDOW_TABLES:
        dropped &= np.isin(rows["interval"].cast("string").to_numpy(), DETAIL_INTERVALS)
    return rows.filter(~dropped) if dropped.any() else rows


def thinned(entry: Entry, left: dict[str, int], until_s: float) -> Entry:
    """The entry, once so many rows are `left` in its tables."""
    rows = {table: count for table, count in left.items() if table in entry["rows"]}
    return {**with_fewer_rows(entry, rows), "thinned_until_s": until_s}
