"""One Parquet file of a table, read in the order that it is stored or in order of time."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from harmonix.arrays import Array
from harmonix.errors import ErrorCode, ResultsError
from harmonix.results.batches import Codes, RowBatch
from harmonix.tables import SCHEMAS, null_column

ROWS_IN_BATCH = 32_768


def damaged(path: Path, cause: object) -> ResultsError:
    message = f"{path} cannot be read ({cause}). Run its input again, and if need be delete the file first."
    return ResultsError(message, code=ErrorCode.BAD_RESULTS)


@contextmanager
def open_part(
    path: Path, table: str, columns: Sequence[str], codes: Codes | None = None, *, required: bool = False
) -> Iterator[PartReader]:
    """A file that is absent has no rows, unless it is `required`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    texts = [name for name in columns if SCHEMAS[table][name] == "text"]
    with ExitStack() as stack:
        parquet = None
        with naming_damage(path), suppress(*([] if required else [FileNotFoundError])):
            # Opened here, because Arrow would take some folder names for addresses.
            file = stack.enter_context(pa.OSFile(os.fsencode(path)))
            try:
                parquet = pq.ParquetFile(file, read_dictionary=texts, pre_buffer=False)
            except KeyError:
                # An older file lacks one of the texts.
                held = set(pq.read_schema(file).names).intersection(texts)
                parquet = pq.ParquetFile(file, read_dictionary=list(held), pre_buffer=False)
        yield PartReader(path, parquet, table, columns, {} if codes is None else codes)


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise damaged(path, error) from error


class PartReader:
    """A column that the file lacks reads as null."""

    def __init__(self, path: Path, parquet: Any, table: str, columns: Sequence[str], codes: Codes) -> None:
        self._path, self._parquet = path, parquet
        self._table, self._columns, self._codes = table, list(columns), codes
        self._unread: deque[tuple[float, float, int]] | None = None
        self._held: list[RowBatch] = []

    def batches(self, at_s: float | None = None) -> Iterator[RowBatch]:
        """In stored order. With `at_s`, only the row groups that can hold that `start_s` are read."""
        if self._parquet is not None:
            groups = None if at_s is None else [n for low, high, n in self._groups() if low <= at_s <= high]
            with naming_damage(self._path):
                arrows = self._parquet.iter_batches(ROWS_IN_BATCH, groups, self._columns, use_threads=False)
                yield from (self._decoded(each) for each in arrows if len(each))

    def time_slices(self, min_rows: int) -> Iterator[RowBatch]:
        """All the rows of one span of `start_s`, unsorted, then those of the next span.

        Only row groups that overlap in time are in memory together.
        """
        waiting: list[RowBatch] = []
        for stop_s in [*(low for low, _, _ in list(self._groups())[1:]), math.inf]:
            waiting += self.take(-math.inf, stop_s)
            if waiting and (sum(map(len, waiting)) >= min_rows or stop_s == math.inf):
                yield RowBatch.join(waiting)
                waiting = []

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
                with naming_damage(self._path):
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
        found = dict(zip(arrow.schema.names, arrow.columns, strict=True))
        stored = {name: self._column(name, found.get(name), len(arrow)) for name in self._columns}
        return RowBatch(self._table, stored, self._codes)

    def _column(self, name: str, column: Any, count: int) -> Array:
        kind = SCHEMAS[self._table][name]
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
        known = self._codes.setdefault(name, {})
        codes = [known.setdefault(text, len(known)) for text in texts]
        return indices if codes == list(range(len(codes))) else np.array(codes, np.int32).take(indices)
