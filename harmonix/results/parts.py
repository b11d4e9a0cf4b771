"""One Parquet file of a table, read in the order that it is stored or in order of time."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from harmonix.arrays import Array
from harmonix.results.batches import Codes, RowBatch
from harmonix.results.columns import kind_of, texts_among
from harmonix.results.damage import naming_damage
from harmonix.tables import ColumnType, null_column

ROWS_IN_BATCH = 32_768


@contextmanager
def open_parquet(path: Path, texts: Sequence[str] = (), metadata: Any = None) -> Iterator[Any]:
    """A `ParquetFile` that reads `texts` as dictionaries. Raises `FileNotFoundError` if it is absent."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    options = {"metadata": metadata, "pre_buffer": False, "page_checksum_verification": True}
    with ExitStack() as stack:
        with naming_damage(path, passing=FileNotFoundError):
            # Opened here, because Arrow would take some folder names for addresses.
            file = stack.enter_context(pa.OSFile(os.fsencode(path)))
            try:
                parquet = pq.ParquetFile(file, read_dictionary=texts, **options)
            except KeyError:
                # An older file lacks one of the texts.
                held = set(pq.read_schema(file).names).intersection(texts)
                parquet = pq.ParquetFile(file, read_dictionary=list(held), **options)
        yield parquet


@contextmanager
def open_part(
    path: Path, table: str, columns: Sequence[str], codes: Codes | None = None
) -> Iterator[PartReader]:
    """Raises `FileNotFoundError` if it is absent."""
    with open_parquet(path, texts_among(table, columns)) as parquet:
        yield PartReader(path, parquet, table, columns, {} if codes is None else codes)


class PartReader:
    """A column that the file lacks reads as null."""

    def __init__(self, path: Path, parquet: Any, table: str, columns: Sequence[str], codes: Codes) -> None:
        self.path, self._parquet = path, parquet
        self._table, self._columns, self._codes = table, list(columns), codes
        self._unread: deque[tuple[float, float, int]] | None = None
        self._held: list[RowBatch] = []

    @classmethod
    def holding(cls, path: Path, table: str, batches: Sequence[RowBatch]) -> PartReader:
        """A reader of rows that are in memory already."""
        reader = cls(path, None, table, (), {})
        reader._held = list(batches)
        return reader

    def batches(self, at_s: float | None = None) -> Iterator[RowBatch]:
        """In stored order. With `at_s`, only the row groups that can hold that `start_s` are read."""
        if self._parquet is None:
            yield from self._held
        else:
            groups = None if at_s is None else [n for low, high, n in self._groups() if low <= at_s <= high]
            with naming_damage(self.path):
                arrows = self._parquet.iter_batches(ROWS_IN_BATCH, groups, self._columns, use_threads=False)
                yield from (self._decoded(each) for each in arrows if len(each))

    def time_slices(
        self, min_rows: int, from_s: float = -math.inf, until_s: float = math.inf
    ) -> Iterator[RowBatch]:
        """All the rows of one span of `start_s`, unsorted, then those of the next span.

        Only row groups that overlap in time are in memory together.
        """
        waiting: list[RowBatch] = []
        for stop_s in [*(low for low, _, _ in list(self._groups())[1:]), math.inf]:
            waiting += self.take(from_s, min(stop_s, until_s))
            if waiting and (sum(map(len, waiting)) >= min_rows or stop_s >= until_s):
                yield RowBatch.join(waiting)
                waiting = []
            if stop_s >= until_s:
                return

    def take(self, first_s: float, stop_s: float) -> Iterator[RowBatch]:
        """The rows before `stop_s` that no earlier call took. Those before `first_s` may be passed over."""
        held, self._held, unread = self._held, [], self._groups()
        while held or (unread and unread[0][0] < stop_s):
            if held:
                batch = held.pop(0)
            else:
                _, high_s, number = unread.popleft()
                if high_s < first_s:
                    continue
                with naming_damage(self.path):
                    arrow = self._parquet.read_row_group(number, self._columns, use_threads=False)
                batch = self._decoded(arrow)
            early = batch["start_s"] < stop_s
            count = int(np.count_nonzero(early))
            is_parted = early[:count].all()
            if count < len(batch):
                self._held.append(batch.take(slice(count, None)) if is_parted else batch.only(~early))
            if count:
                yield batch.take(slice(count)) if is_parted else batch.only(early)

    def _groups(self) -> deque[tuple[float, float, int]]:
        """The least and the greatest `start_s` of each row group not yet taken, and its number."""
        if self._unread is None:
            count = 0 if self._parquet is None else self._parquet.num_row_groups
            bounds = [(-math.inf, math.inf, number) for number in range(count)]
            if count > 1:
                column = self._parquet.schema_arrow.names.index("start_s")
                for number in range(count):
                    statistics = self._parquet.metadata.row_group(number).column(column).statistics
                    if statistics is not None and statistics.has_min_max:
                        bounds[number] = (statistics.min, statistics.max, number)
            self._unread = deque(sorted(bounds))
        return self._unread

    def _decoded(self, arrow: Any) -> RowBatch:
        return decoded(arrow, self._table, self._columns, self._codes)


def decoded(arrow: Any, table: str, columns: Sequence[str], codes: Codes) -> RowBatch:
    """Arrow's rows, whose texts are dictionaries. New texts are added to `codes`."""
    found = dict(zip(arrow.schema.names, arrow.columns, strict=True))
    stored = {
        name: _column(kind_of(table, name), found.get(name), len(arrow), name, codes) for name in columns
    }
    return RowBatch(table, stored, codes)


def _column(kind: ColumnType, column: Any, count: int, name: str, codes: Codes) -> Array:
    if hasattr(column, "chunks"):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if kind != "text":
        return null_column(kind, count) if column is None else column.to_numpy(zero_copy_only=False)
    if column is None:
        texts, indices = [None], np.zeros(count, np.int32)
    elif column.null_count:
        texts = [*column.dictionary.to_pylist(), None]
        indices = column.indices.fill_null(len(texts) - 1).to_numpy()
    else:
        texts, indices = column.dictionary.to_pylist(), column.indices.to_numpy()
    known = codes.setdefault(name, {})
    own = [known.setdefault(text, len(known)) for text in texts]
    return indices if own == list(range(len(own))) else np.array(own, np.int32).take(indices)
