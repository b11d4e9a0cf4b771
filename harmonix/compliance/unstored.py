"""A log's rows, made when `check` asks for them. Storing a year of them would cost more than judging it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from harmonix.analyses.meter.logged.rows import LogTabulator
from harmonix.arrays import Array, Floats
from harmonix.compliance.inputs import SpanS
from harmonix.results.batches import Codes, RowBatch
from harmonix.results.manifest import Entry
from harmonix.results.orders import first_codes
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.tables import SCHEMAS, Rows

UNSTORED_TABLES = ("intervals", "power", "flicker", "frequency")
_ALWAYS = (-math.inf, math.inf)
# A week of 10-minute rows, and its margins, lies in so many slices.
_SLICES_KEPT = 3
_LEVELS = "level_pct"
_UNJUDGED = ("source", "station", "unit", "time")


class UnstoredLog:
    def __init__(self, tabulator: LogTabulator, entry: Entry) -> None:
        self._tabulator = tabulator
        self._codes: dict[str, Codes] = {table: first_codes(entry) for table in UNSTORED_TABLES}
        self._slice = lru_cache(_SLICES_KEPT)(self._make_slice)

    def time_slices(
        self,
        table: str,
        entry: Entry,
        columns: Sequence[str],
        *,
        required: bool = False,
        span_s: SpanS = _ALWAYS,
    ) -> Iterator[RowBatch]:
        for slice_s in self._tabulator.slices_s(span_s) if table in UNSTORED_TABLES else ():
            if (batch := self._slice(slice_s).get(table)) is not None:
                rows = slice(*batch["start_s"].searchsorted(span_s))
                if rows.stop > rows.start:
                    yield RowBatch(table, {name: batch.stored[name][rows] for name in columns}, batch.codes)

    def batches(self, table: str, entry: Entry, columns: Sequence[str]) -> Iterator[RowBatch]:
        return self.time_slices(table, entry, columns)

    def intervals_with_orders(
        self,
        entry: Entry,
        columns: Sequence[str],
        figure: str,
        wanted: Callable[[RowBatch], bool],
        *,
        required: bool = False,
        span_s: SpanS = _ALWAYS,
    ) -> Iterator[tuple[RowBatch, Floats]]:
        batches = self.time_slices("intervals", entry, [*columns, figure], span_s=span_s)
        return ((each, each.stored[figure]) for each in batches if wanted(each))

    def _make_slice(self, slice_s: SpanS) -> dict[str, RowBatch]:
        parts: defaultdict[str, list[RowBatch]] = defaultdict(list)
        for rows, spectra in self._tabulator.subjects_in(slice_s):
            stored = {name: self._held(rows, name) for name in rows.columns if name not in _UNJUDGED}
            if rows.table == "intervals":
                stored[_LEVELS] = spectra.get(_LEVELS, np.broadcast_to(np.nan, (len(rows), TOP_ORDER)))
            parts[rows.table].append(RowBatch(rows.table, stored, self._codes[rows.table]))
        return {table: RowBatch.join(own).sorted_by("start_s", "channel") for table, own in parts.items()}

    def _held(self, rows: Rows, name: str) -> Array:
        """Text as its codes."""
        values = rows[name]
        if SCHEMAS[rows.table][name] != "text":
            return values
        known = self._codes[rows.table].setdefault(name, {})
        codes = np.full(len(values), known.setdefault(values[0], len(known)))
        for text in set(values.tolist()) if values.strides[0] else ():
            codes[values == text] = known.setdefault(text, len(known))
        return codes
