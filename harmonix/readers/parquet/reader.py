"""Parquet: float or integer columns, with a numeric or timestamp time, read by row group."""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from harmonix.arrays import Array, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed, quoted
from harmonix.readers.limits import MAX_CHANNELS
from harmonix.readers.lines import arrow_strings, arrow_values
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.storage import ByteFile, Spool, SpooledSeries
from harmonix.readers.stored import Stored, Warn, drop_huge
from harmonix.readers.table import SampleTable, store_table
from harmonix.readers.timeaxis.columns import Column, assign_roles
from harmonix.readers.timeaxis.timestamps import (
    EPOCH,
    BadTimestampError,
    in_zone,
    parse_timestamps,
    resolve_timestamps,
    timestamp_kind,
)
from harmonix.recording import SampleSource

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Row groups of more values than this are unpacked to disk, since they would not fit a block of memory.
_GROUP_VALUES = 1 << 22
_SAMPLE_ROWS = 1 << 14


class _View:
    """A position of its own on a shared file, in the form that Arrow reads."""

    closed = False

    def __init__(self, file: ByteFile) -> None:
        self._file, self._at = file, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def read(self, count: int) -> bytes:
        data = self._file.read(self._at, min(count, self._file.size))
        self._at += len(data)
        return data

    def close(self) -> None:
        """The file belongs to the recording."""


class _Parquet:
    def __init__(self, file: ByteFile) -> None:
        self.name = file.name
        with self.errors():
            self.file = pq.ParquetFile(_View(file), buffer_size=1 << 18, pre_buffer=False)
            self.fields = list(self.file.schema_arrow)
            meta = self.file.metadata
            self.sizes = [meta.row_group(at).num_rows for at in range(meta.num_row_groups)]
            # Columns are asked for by number, since names may repeat.
            self.leaves = [0, *accumulate(_leaf_count(each.type) for each in self.fields)]

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = quoted(str(error), 100)
            raise InputError(
                f"{self.name}: not a whole Parquet file ({cause}); copy or write it again"
            ) from None

    def batches(self, columns: Sequence[int], rows: int, group: int | None = None) -> Iterator[list[Any]]:
        leaves = [self.leaves[each] for each in columns]
        with self.errors():
            # One group at a time, or Arrow keeps all that it has read.
            for at in range(len(self.sizes)) if group is None else [group]:
                count = 0
                for batch in self.file.reader.iter_batches(rows, [at], leaves, use_threads=False):
                    count += batch.num_rows
                    yield batch.columns
                if count != self.sizes[at]:
                    raise OSError(f"row group {at} holds {count} rows, not {self.sizes[at]}")


def _leaf_count(kind: Any) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaf_count(kind.field(at).type) for at in range(kind.num_fields)) or 1


class _RowGroups:
    """Keeps the last two row groups, so that consecutive and overlapping reads decode each once."""

    def __init__(self, source: _Parquet, columns: Sequence[int]) -> None:
        self._source, self._columns = source, columns
        self._firsts = [0, *accumulate(source.sizes)]
        self._kept: dict[int, dict[int, Floats]] = {}
        self._lock = threading.Lock()

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.empty((len(channels), stop - start))
        at = start
        with self._lock:
            while at < stop and len(channels):
                group = bisect_right(self._firsts, at) - 1
                first, end = self._firsts[group], min(self._firsts[group + 1], stop)
                decoded = self._group(group, channels)
                for row, channel in enumerate(channels):
                    out[row, at - start : end - start] = decoded[channel][at - first : end - first]
                at = end
        return out

    def _group(self, group: int, channels: Sequence[int]) -> dict[int, Floats]:
        decoded = self._kept.pop(group, {})
        self._kept = {**dict(list(self._kept.items())[-1:]), group: decoded}
        if wanted := sorted(set(channels) - set(decoded)):
            columns = [self._columns[each] for each in wanted]
            parts = list(self._source.batches(columns, self._source.sizes[group], group))
            for at, channel in enumerate(wanted):
                decoded[channel] = np.concatenate([_numbers(part[at]) for part in parts])
        return decoded


def _numbers(array: Any) -> Floats:
    kind = array.type
    if pa.types.is_duration(kind) or pa.types.is_time(kind):
        return arrow_values(array, f"i{kind.bit_width // 8}") / _PER_SECOND[kind.unit]
    if pa.types.is_decimal(kind) or pa.types.is_dictionary(kind):
        return arrow_values(array.cast(pa.float64()))
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    return drop_huge(arrow_values(array, f"{letter}{kind.bit_width // 8}"))


def _texts(array: Any) -> Array:
    return arrow_strings(array if pa.types.is_string(array.type) else array.cast(pa.string()))


def _describe(index: int, field: Any, first: Any) -> Column:
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    tags = {key.lower(): value for key, value in (field.metadata or {}).items()}
    unit = (tags.get(b"unit") or tags.get(b"units") or b"").decode("utf-8", "replace")
    column = partial(Column, index=index, heading=field.name)
    if pa.types.is_duration(kind) or pa.types.is_time(kind):
        return column(unit="s", sample=_numbers(first))
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column(unit=unit, sample=_numbers(first))
    if pa.types.is_timestamp(kind):
        return column(kind="timestamp", sample=arrow_values(first, "i8"))
    if not (pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_date(kind)):
        return column(kind="text")
    distinct, codes = np.unique(_texts(first), return_inverse=True)
    return column(
        kind=timestamp_kind(distinct[-1].decode("utf-8", "replace")) or "text", sample=codes.astype(float)
    )


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    source = _Parquet(file)
    if len(source.fields) > MAX_CHANNELS + 2:
        raise InputError(
            f"{file.name}: {len(source.fields)} columns, but the limit is {MAX_CHANNELS}; split it",
            code=ErrorCode.TOO_LARGE,
        )
    flat = [
        at
        for at, each in enumerate(source.fields)
        if not getattr(each.type, "storage_type", each.type).num_fields
    ]
    first = next(source.batches(flat, max(min(_SAMPLE_ROWS, _GROUP_VALUES // (len(flat) + 1)), 1)), None)
    if not first:
        raise InputError(
            f"{file.name}: there are no rows of plain numbers; give each channel a column of its own",
            code=ErrorCode.NO_SAMPLES,
        )
    with source.errors():
        columns = [_describe(at, source.fields[at], array) for at, array in zip(flat, first, strict=True)]
    roles = assign_roles(columns, file.name, settings.rate is not None, warn)
    usable = {each.index for each in columns if each.kind != "text"}
    if ignored := [quoted(each.name) for at, each in enumerate(source.fields) if at not in usable]:
        warn(f"columns that hold no numbers are left out: {listed(ignored, 8)}")

    def numbers(column: Column) -> Iterator[Floats]:
        return (_numbers(array) for (array,) in source.batches([column.index], SpooledSeries.BLOCK))

    if roles.time_is_fraction:
        raise InputError(
            f"{file.name}: the timestamps keep their fraction in another column; join the two",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    table = SampleTable(
        name=file.name,
        format="Parquet",
        roles=roles,
        rows=_rows(source, [each.index for each in roles.channels]),
        count=sum(source.sizes),
        numbers=numbers,
        timestamps=partial(_timestamps, source, roles.timestamps, settings, warn),
    )
    return store_table(table, settings, warn)


def _rows(source: _Parquet, columns: list[int]) -> SampleSource:
    if max(source.sizes) * len(columns) <= _GROUP_VALUES:
        return _RowGroups(source, columns)
    spool = Spool(len(columns), source.name)
    for arrays in source.batches(columns, max((1 << 18) // len(columns), 1)):
        spool.append(np.array([_numbers(each) for each in arrays]))
    return spool


def _timestamps(
    source: _Parquet, columns: list[Column], settings: ReadSettings, warn: Warn
) -> tuple[SpooledSeries, datetime | None]:
    zone = parse_timezone(settings.timezone) if settings.timezone else None
    kind = source.fields[columns[0].index].type
    indexes = [each.index for each in columns[: 1 if pa.types.is_timestamp(kind) else 2]]

    def parts() -> Iterator[Floats]:
        for arrays in source.batches(indexes, SpooledSeries.BLOCK):
            parsed = []
            for texts in map(_texts, arrays):
                try:
                    parsed.append(parse_timestamps(texts))
                except BadTimestampError as error:
                    text = quoted(texts[error.index].decode("utf-8", "replace"))
                    raise InputError(
                        f"{source.name}: {text} is no date or time; mend that row",
                        code=ErrorCode.BAD_TIME_AXIS,
                    ) from None
            yield np.fmax.reduce(parsed)

    if not pa.types.is_timestamp(kind):
        return resolve_timestamps(parts, zone, settings.date_order, False, source.name, warn)
    per_s = _PER_SECOND[kind.unit]
    known = columns[0].sample[np.isfinite(columns[0].sample)]
    day = int(np.clip(known[0] / per_s // 86400, -100_000, 100_000)) if known.size else 0

    def seconds() -> Iterator[Floats]:
        for (array,) in source.batches(indexes, SpooledSeries.BLOCK):
            times_s = arrow_values(array, "i8", origin=day * 86400 * per_s) / per_s
            yield np.where(np.abs(times_s) < 1e10, times_s, np.nan)

    return in_zone(seconds(), EPOCH + timedelta(days=day), UTC if kind.tz else zone, source.name, warn)
