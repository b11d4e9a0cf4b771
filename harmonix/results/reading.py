"""The one reader of a results folder. It needs no lock: a file there is always whole.

A column that an older folder lacks reads as null, and a table that it lacks as empty.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from harmonix.arrays import Bools, Floats, Ints
from harmonix.errors import ErrorCode, ResultsError
from harmonix.results import layout
from harmonix.results.batches import Codes, RowBatch
from harmonix.results.manifest import Entry
from harmonix.results.parts import ROWS_IN_BATCH, PartReader, damaged, open_part
from harmonix.settings import NAME_OF
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.tables import SCHEMAS, Rows

_KEYS = ["channel", "interval", "start_s"]
# With 50 orders each, so many intervals stay in the processor's cache.
_INTERVALS_IN_BATCH = 2048
# An input's tables are opened one after the other.
_part_name = lru_cache(maxsize=1)(layout.part_name)


def holds_results(path: Path) -> bool:
    """Whether a folder is meant as a results folder, sound or not."""
    return (path / layout.MANIFEST).exists() and (path / layout.ENTRIES).is_dir()


class ResultsFolder:
    """A results folder, open for reading."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir() or not layout.is_results_folder(path):
            raise ResultsError(
                f"{path} holds no harmonix results. Name a folder that {NAME_OF.out} has written.",
                code=ErrorCode.NO_RESULTS,
            )
        self.path = path

    def tables(self) -> list[str]:
        return [table for table in SCHEMAS if (self.path / table).is_dir()]

    def entries(self, analysis: str = "*") -> Iterator[Entry]:
        """The manifest's entries, of one analysis or of all."""
        return filter(None, map(_load_entry, sorted((self.path / layout.ENTRIES).glob(f"*.{analysis}.json"))))

    def entry(self, source: str, analysis: str) -> Entry | None:
        """One input's entry, found without reading any other."""
        return _load_entry(self.path / layout.ENTRIES / layout.entry_name(source, analysis))

    def rows(
        self,
        table: str,
        *,
        columns: Sequence[str] | None = None,
        sources: Iterable[str] | None = None,
        where: Callable[[Rows], Bools] | None = None,
    ) -> Iterator[Rows]:
        """Yield a table in batches, as it is stored.

        Only the rows of `sources` are read, in the order given. `where` picks rows of a batch; it sees
        only `columns`.
        """
        if sources is None:
            paths = layout.part_paths(self.path, table)
        else:
            paths = [self._path(table, source) for source in sources]
        for path in paths:
            with open_part(path, table, columns or list(SCHEMAS[table])) as part:
                for rows in map(RowBatch.rows, part.batches()):
                    if len(kept := rows if where is None else rows.take(where(rows))):
                        yield kept

    def batches(
        self, table: str, source: str, columns: Sequence[str], at_s: float | None = None
    ) -> Iterator[RowBatch]:
        """One input's rows as they are stored; with `at_s`, only those that have this `start_s`."""
        with open_part(self._path(table, source), table, columns) as part:
            for batch in part.batches(at_s):
                if len(kept := batch if at_s is None else batch.only(batch["start_s"] == at_s)):
                    yield kept

    def time_slices(
        self, table: str, entry: Entry, columns: Sequence[str], *, required: bool = False
    ) -> Iterator[RowBatch]:
        """One input's rows, a span of `start_s` at a time, however they are stored. A batch is unsorted.

        Channels are coded in the order of the entry. If `required`, it is an error that rows have gone.
        """
        with self._open(table, entry, columns, _first_codes(entry), required) as part:
            yield from part.time_slices(ROWS_IN_BATCH)

    def intervals_with_orders(
        self,
        entry: Entry,
        columns: Sequence[str],
        figure: str,
        wanted: Callable[[RowBatch], bool],
        *,
        required: bool = False,
    ) -> Iterator[tuple[RowBatch, Floats]]:
        """One input's `intervals` in order of time and channel, each with `figure` of `harmonics` by order.

        A batch holds whole instants, and one that is not `wanted` is passed over. Orders that have no row
        are NaN, or if `required` an error.
        """
        codes = _first_codes(entry)
        with (
            self._open("intervals", entry, list(dict.fromkeys([*_KEYS, *columns])), codes, required) as left,
            self._open("harmonics", entry, [*_KEYS, "order", figure], codes, required) as right,
        ):
            batches = (each for big in left.time_slices(_INTERVALS_IN_BATCH) for each in _cut(big))
            for batch in filter(wanted, batches):
                values, found = _orders_of(batch, right, figure)
                if required and found != values.size:
                    raise damaged(self._path("harmonics", entry["source"]), "it does not match intervals")
                yield batch, values

    def _open(
        self, table: str, entry: Entry, columns: Sequence[str], codes: Codes, required: bool
    ) -> AbstractContextManager[PartReader]:
        required &= bool(entry["rows"].get(table))
        return open_part(self._path(table, entry["source"]), table, columns, codes, required=required)

    def _path(self, table: str, source: str) -> Path:
        return self.path.joinpath(table, _part_name(source))


def origin_s(entry: Entry) -> float | None:
    """An input's first sample in seconds from 1970, or None if it has no clock."""
    return datetime.fromisoformat(entry["start_time"]).timestamp() if entry["start_time"] else None


def analysed_spans_s(entry: Entry, min_rate_hz: float = 0.0) -> list[tuple[float, float]]:
    """What was analysed of each segment, in seconds from the first sample."""
    start, end = entry["settings"].get("start"), entry["settings"].get("end")
    low_s, high_s = start if isinstance(start, int | float) else 0.0, float(end or math.inf)
    spans = (
        (max(each["start_s"], low_s), min(each["start_s"] + each["samples"] / each["sample_rate_hz"], high_s))
        for each in entry["segments"]
        if each["sample_rate_hz"] >= min_rate_hz
    )
    return sorted(each for each in spans if each[1] > each[0])


def _first_codes(entry: Entry) -> Codes:
    """Channels in the order of the recording, and intervals from the shortest."""
    from harmonix.analyses.meter.settings import INTERVAL_S

    names = {
        "channel": [each["name"] for each in entry["channels"]],
        "interval": sorted(INTERVAL_S, key=INTERVAL_S.__getitem__),
    }
    return {column: {name: code for code, name in enumerate(own)} for column, own in names.items()}


def _cut(batch: RowBatch) -> Iterator[RowBatch]:
    """Sorted, and in pieces that part no instant."""
    batch = batch.sorted_by("start_s", "channel")
    while len(batch) >= 2 * _INTERVALS_IN_BATCH:
        stop = batch["start_s"].searchsorted(batch["start_s"][_INTERVALS_IN_BATCH], side="right")
        yield batch.take(slice(stop))
        batch = batch.take(slice(stop, None))
    if len(batch):
        yield batch


def _orders_of(intervals: RowBatch, harmonics: PartReader, figure: str) -> tuple[Floats, int]:
    """Join by channel, interval and `start_s`. Return the (intervals, 50) values, and how many were found."""
    starts_s, count = intervals["start_s"], len(intervals)

    def keys_of(batch: RowBatch, rows: Ints | slice) -> Ints:
        channel, interval, start_s = (batch.stored[name][rows] for name in _KEYS)
        place = np.minimum(starts_s.searchsorted(start_s), count - 1)
        return np.where(starts_s[place] == start_s, place << 40 | channel.astype(int) << 8 | interval, -1)

    keys = keys_of(intervals, slice(None))
    ranked = keys.argsort()
    keys = keys[ranked]
    # The spare last row takes the orders of intervals that are not in this batch.
    values, found = np.full((count + 1, TOP_ORDER), np.nan), 0
    for batch in harmonics.take(starts_s[0], math.nextafter(starts_s[-1], math.inf)):
        # Rows of one interval mostly lie together, so each run of them is looked up once.
        is_edge = np.zeros(len(batch) + 1, np.bool_)
        for name in _KEYS:
            is_edge[1:-1] |= batch.stored[name][1:] != batch.stored[name][:-1]
        is_edge[0] = is_edge[-1] = True
        edges = np.flatnonzero(is_edge)
        sought, lengths = keys_of(batch, edges[:-1]), edges[1:] - edges[:-1]
        places = np.minimum(keys.searchsorted(sought), count - 1)
        rows = np.where(keys[places] == sought, ranked[places], count)
        cells = np.repeat(rows * TOP_ORDER - 1, lengths)
        cells += batch.stored["order"].astype(int, copy=False)
        values.ravel()[cells] = batch[figure]
        found += int(lengths[rows < count].sum())
    return values[:count], found


def _load_entry(path: Path) -> Entry | None:
    try:
        entry: Entry = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise damaged(path, error) from error
    return entry
