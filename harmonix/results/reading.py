"""The one reader of a results folder. It needs no lock, and sees each recording's rows of a table once.

A recording has files of its own until its day is merged. While they are swapped it is in both places, and
its own files count. A column that an older folder lacks reads as null, and a table that it lacks as empty.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.errors import ErrorCode, ResultsError
from harmonix.results import days, disk, layout, orders
from harmonix.results.batches import Codes, RowBatch
from harmonix.results.damage import DamagedError
from harmonix.results.manifest import Entry, analysed_spans_s, clock_span_s, load_entry, origin_s
from harmonix.results.merged import BlockCache, open_merged
from harmonix.results.parts import ROWS_IN_BATCH, PartReader, decoded, open_part
from harmonix.settings import NAME_OF
from harmonix.tables import SCHEMAS, Rows

__all__ = ["ResultsFolder", "analysed_spans_s", "holds_results", "origin_s"]

T = TypeVar("T")


def holds_results(path: Path) -> bool:
    """Whether a folder is meant as a results folder, sound or not."""
    return layout.has_our_marks(path)


class ResultsFolder:
    """A results folder, open for reading."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir() or not layout.is_results_folder(path):
            raise ResultsError(
                f"{path} holds no harmonix results. Name a folder that {NAME_OF.out} has written.",
                code=ErrorCode.NO_RESULTS,
            )
        self.path = path
        self._blocks = BlockCache()
        self._read_day = lru_cache(4)(lambda name, _stamp: days.read_day(path, name))
        self._last_day: str | None = None

    def tables(self) -> list[str]:
        return [table for table in SCHEMAS if (self.path / table).is_dir()]

    def entries(self, analysis: str = "*") -> Iterator[Entry]:
        """The manifest's entries, of one analysis or of all, in no set order."""
        return self._entries(analysis, lambda _: analysis != layout.CHECK)

    def entries_between(
        self, station: str, first_s: float, last_s: float, analysis: str = "meter"
    ) -> list[Entry]:
        """A station's entries that touch a span of seconds from 1970, by their start.

        Of the merged days, only those that touch it are read.
        """
        lead = layout.day_name(station, "")

        def touches(span_s: Sequence[float] | None) -> bool:
            return span_s is not None and span_s[0] <= last_s and span_s[1] >= first_s

        def wants_day(name: str) -> bool:
            summary = days.read_summary(self.path, name) if name.startswith(lead) else None
            return summary is not None and touches(summary["span_s"])

        found = self._entries(analysis, wants_day)
        own = (each for each in found if each["station"] == station and touches(clock_span_s(each)))
        return sorted(own, key=lambda each: (origin_s(each), each["recording"]))

    def entry(self, source: str, analysis: str) -> Entry | None:
        """The entry of the first recording under a source."""
        recording = layout.input_key(source)
        found = load_entry(layout.entry_path(self.path, recording, analysis))
        if found is None and analysis != layout.CHECK and (day := self._find_day(recording)):
            merged = self.day(day).recordings.get(recording, [])
            return next((each for each in merged if each["analysis"] == analysis), None)
        return found

    def day(self, name: str) -> days.Day:
        """A merged day's manifest, which is shared and must not be changed."""
        return self._read_day(name, disk.stamp(layout.day_path(self.path, name)))

    def rows(
        self,
        table: str,
        *,
        columns: Sequence[str] | None = None,
        sources: Iterable[str] | None = None,
        where: Callable[[Rows], Bools] | None = None,
    ) -> Iterator[Rows]:
        """Yield a table in batches, as it is stored. `recording` is read only if it is among `columns`.

        With `sources`, only the first recording under each is read, in the order given. `where` picks rows
        of a batch; it sees only `columns`.
        """
        wanted = columns or list(SCHEMAS[table])
        if sources is None:
            batches = self._all_batches(table, wanted)
        else:
            batches = (batch for source in sources for batch in self.batches(table, source, wanted))
        for rows in map(RowBatch.rows, batches):
            if len(kept := rows if where is None else rows.take(where(rows))):
                yield kept

    def rows_of(self, table: str, entry: Entry) -> Iterator[Rows]:
        """One recording's rows, with all of the table's own columns."""
        return map(RowBatch.rows, self.batches(table, entry, list(SCHEMAS[table])))

    def batches(
        self, table: str, of: Entry | str, columns: Sequence[str], at_s: float | None = None
    ) -> Iterator[RowBatch]:
        """One recording's rows as they are stored; with `at_s`, only those that have this `start_s`.

        A source stands for the first recording under it.
        """
        with self._open(table, of, columns, {}) as part:
            for batch in part.batches(at_s):
                if len(kept := batch if at_s is None else batch.only(batch["start_s"] == at_s)):
                    yield kept

    def time_slices(
        self,
        table: str,
        entry: Entry,
        columns: Sequence[str],
        *,
        required: bool = False,
        span_s: tuple[float, float] = (-math.inf, math.inf),
    ) -> Iterator[RowBatch]:
        """One recording's rows, a span of `start_s` at a time, however they are stored. A batch is unsorted.

        Channels are coded in the order of the entry. If `required`, it is an error that rows have gone.
        Rows that start outside `span_s` may be passed over.
        """
        with self._open(table, entry, columns, orders.first_codes(entry), required) as part:
            yield from part.time_slices(ROWS_IN_BATCH, *span_s)

    def intervals_with_orders(
        self,
        entry: Entry,
        columns: Sequence[str],
        figure: str,
        wanted: Callable[[RowBatch], bool],
        *,
        required: bool = False,
        span_s: tuple[float, float] = (-math.inf, math.inf),
    ) -> Iterator[tuple[RowBatch, Floats]]:
        """A recording's `intervals` by time and channel, each with `figure` of `harmonics` by order.

        A batch holds whole instants, and one that is not `wanted` is passed over. Orders that have no row
        are NaN, or if `required` an error. If they are known to be lost, there is then no batch.
        Rows that start outside `span_s` may be passed over.
        """
        if required and "harmonics" in entry.get("lost", ()):
            return
        codes, keys = orders.first_codes(entry), orders.KEYS
        with (
            self._open("intervals", entry, list(dict.fromkeys([*keys, *columns])), codes, required) as left,
            self._open("harmonics", entry, [*keys, "order", figure], codes, required) as right,
        ):
            slices = left.time_slices(orders.INTERVALS_IN_BATCH, *span_s)
            for batch in filter(wanted, (each for big in slices for each in orders.whole_instants(big))):
                values, found = orders.orders_of(batch, right, figure)
                # A log has rows only for the orders that it holds.
                if required and found != values.size and "log" not in entry:
                    raise DamagedError(right.path, "it does not match intervals")
                yield batch, values

    def _entries(self, analysis: str, wants_day: Callable[[str], bool]) -> Iterator[Entry]:
        def listing() -> tuple[list[str], dict[str, Path]]:
            names = layout.names_in(self.path / layout.ENTRIES)
            ending = ".json" if analysis == "*" else f".{analysis}.json"
            merged = (x.removesuffix(layout.DAY_SUFFIX) for x in names if x.endswith(layout.DAY_SUFFIX))
            own = [name.removesuffix(".json") for name in names if name.endswith(ending)]
            return own, {name: layout.day_path(self.path, name) for name in merged if wants_day(name)}

        def read_merged(name: str, claim: Callable[[str], bool]) -> Iterator[Entry]:
            entries = days.read_day(self.path, name, analysis).entries()
            return (each for each in entries if claim(f"{each['recording']}.{each['analysis']}"))

        def read_own(stem: str, _: ExitStack) -> list[Entry] | None:
            entry = load_entry(self.path.joinpath(layout.ENTRIES, f"{stem}.json"))
            return entry and [entry]

        return _each_once(listing, read_merged, read_own)

    def _all_batches(self, table: str, columns: Sequence[str]) -> Iterator[RowBatch]:
        def listing() -> tuple[list[str], dict[str, Path]]:
            stems = layout.stems_in(self.path / table, ".parquet")
            merged = {stem: layout.part_path(self.path, table, stem) for stem in stems if layout.is_day(stem)}
            return [stem for stem in stems if stem not in merged], merged

        def read_merged(name: str, claim: Callable[[str], bool]) -> Iterator[RowBatch]:
            path = layout.part_path(self.path, table, name)
            with suppress(FileNotFoundError), open_merged(path, table) as part:
                for number, counts in enumerate(part.rows):
                    if any(claimed := list(map(claim, counts))):
                        block = decoded(part.block(number, columns), table, columns, {})
                        block = block.only(np.repeat(claimed, list(counts.values())))
                        for first in range(0, len(block), ROWS_IN_BATCH):
                            yield block.take(slice(first, first + ROWS_IN_BATCH))

        def read_own(stem: str, stack: ExitStack) -> Iterator[RowBatch] | None:
            with suppress(FileNotFoundError):
                path = layout.part_path(self.path, table, stem)
                return stack.enter_context(open_part(path, table, columns)).batches()
            return None

        return _each_once(listing, read_merged, read_own)

    @contextmanager
    def _open(
        self, table: str, of: Entry | str, columns: Sequence[str], codes: Codes, required: bool = False
    ) -> Iterator[PartReader]:
        if isinstance(of, str):
            recording, day, count = layout.input_key(of), None, math.inf
        else:
            recording, day, count = of["recording"], of.get("day"), of["rows"].get(table, 0)
        path = layout.part_path(self.path, table, recording)
        with ExitStack() as stack:
            part = self._seek(stack, table, recording, day, columns, codes) if count else None
            if part is None and required and count:
                raise DamagedError(layout.part_path(self.path, table, day or recording), "rows have gone")
            yield part or PartReader.holding(path, table, [])

    def _seek(
        self,
        stack: ExitStack,
        table: str,
        recording: str,
        day: str | None,
        columns: Sequence[str],
        codes: Codes,
    ) -> PartReader | None:
        """Wherever the rows are by now: a writer may have moved them since the entry was read."""
        own = layout.part_path(self.path, table, recording)
        for attempt in range(1 if table == layout.FINDINGS else 3):
            if own.exists():
                with suppress(FileNotFoundError):
                    return stack.enter_context(open_part(own, table, columns, codes))
            if attempt:
                day = self._find_day(recording)
            if day is not None:
                path = layout.part_path(self.path, table, day)
                if (batch := self._blocks.read(path, table, recording, columns, codes)) is not None:
                    return PartReader.holding(path, table, [batch])
        return None

    def _find_day(self, recording: str) -> str | None:
        if self._last_day is None or recording not in self.day(self._last_day).recordings:
            names = reversed(days.day_names(self.path))
            self._last_day = next((x for x in names if recording in days.read_ids(self.path, x)), None)
        return self._last_day


def _each_once(
    listing: Callable[[], tuple[list[str], dict[str, Path]]],
    read_merged: Callable[[str, Callable[[str], bool]], Iterable[T]],
    read_own: Callable[[str, ExitStack], Iterable[T] | None],
) -> Iterator[T]:
    """Read all that is in files of its own or in merged ones, and look again while any of it has moved.

    `listing` names both kinds. `read_merged` must claim each key before it yields what that stands for.
    `read_own` gives None for a file that has gone.
    """
    seen: set[str] = set()
    finished: dict[str, object] = {}
    """The merged files that have nothing more to give, each with the stamp that it had."""
    merged = listing()[1]

    def claim(key: str) -> bool:
        if key in waiting:
            # Its own file may be gone by the time that it is read.
            finished.pop(name, None)
        elif key not in seen:
            seen.add(key)
            return True
        return False

    while True:
        # Before the listing: what has left a merged file by now has a file of its own there.
        stamps = {name: disk.stamp(path) for name, path in merged.items()}
        own = listing()[0]
        waiting, gone = set(own) - seen, set()
        for name in (each for each in stamps if finished.get(each, False) != stamps[each]):
            finished[name] = stamps[name]
            yield from read_merged(name, claim)
        for key in (each for each in own if each in waiting):
            with ExitStack() as stack:
                if (found := read_own(key, stack)) is None:
                    gone.add(key)
                else:
                    seen.add(key)
                    yield from found
        own, merged = listing()
        # A name that is listed and cannot be opened is a broken link.
        if gone <= set(own) and stamps == {name: disk.stamp(path) for name, path in merged.items()}:
            return
