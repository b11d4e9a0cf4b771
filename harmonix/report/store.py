"""A results folder as the report sees it: its inputs within a period, and their tables in batches."""

from __future__ import annotations

import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from harmonix.arrays import Array, Bools, Ints
from harmonix.dsp.mains import MIN_SAMPLES_PER_CYCLE
from harmonix.errors import ResultsError
from harmonix.report import words
from harmonix.results import layout
from harmonix.results.manifest import Entry
from harmonix.results.reading import ResultsFolder
from harmonix.tables import SCHEMAS, Rows

Range = tuple[float, float]
ALWAYS: Range = (-math.inf, math.inf)

_ROWS_IN_BATCH = 65_536
# Longer records are timed by the clock, shorter ones in seconds from their start.
_LONG_RECORD_S = 600.0
_SLACK_S = 1e-6


@dataclass
class Input:
    """One recording, and what was run on it."""

    source: str
    station: str
    origin_s: float | None
    """Its first sample in seconds from 1970, or None if it has no clock."""
    span_s: Range
    """The part that was analysed and lies in the period, in seconds from the first sample."""
    held_s: float
    """The span less its gaps."""
    wanted_s: Range
    """The period, in seconds from the first sample."""
    entries: dict[str, Entry] = field(default_factory=dict)
    name: str = ""

    @property
    def entry(self) -> Entry:
        return next(iter(self.entries.values()))

    @cached_property
    def channels(self) -> dict[str, dict[str, Any]]:
        return {each["name"]: each for entry in self.entries.values() for each in entry["channels"]}

    @property
    def clock_span_s(self) -> Range:
        origin_s = self.origin_s or 0.0
        return origin_s + self.span_s[0], origin_s + self.span_s[1]

    @property
    def goes_by_clock(self) -> bool:
        return self.origin_s is not None and self.span_s[1] > _LONG_RECORD_S

    def wants(self, start_s: Array) -> Bools:
        return np.asarray((start_s >= self.wanted_s[0] - _SLACK_S) & (start_s < self.wanted_s[1] - _SLACK_S))

    def time_text(self, start_s: float) -> str:
        if self.origin_s is not None and self.goes_by_clock:
            return f"{words.clock(self.origin_s + start_s)} UTC"
        return f"{round(start_s, 2) + 0.0:.9g}\xa0s"


class Batch:
    """Some rows of a table. Text stays coded, since tens of millions of strings would take minutes."""

    def __init__(self, table: str, arrow: Any) -> None:
        self._table, self._arrow = table, arrow

    def __len__(self) -> int:
        return len(self._arrow)

    def __getitem__(self, column: str) -> Array:
        kind = SCHEMAS[self._table][column]
        if kind == "text":
            codes, values = self._coded(column)
            return np.array(values, object)[codes]
        numbers: Array = self._arrow[column].to_numpy(zero_copy_only=False)
        return numbers.astype(np.float64, copy=False) if kind == "int" else numbers

    def _coded(self, column: str) -> tuple[Ints, list[Any]]:
        coded = self._arrow[column]
        values = coded.dictionary.to_pylist()
        if not coded.null_count:
            return coded.indices.to_numpy(), values
        return coded.indices.fill_null(len(values)).to_numpy(), [*values, None]

    def mapped(self, column: str, function: Callable[[str], Any]) -> Array:
        """`function` of each row's text, called once for each distinct one."""
        codes, values = self._coded(column)
        return np.asarray(np.array([function(each or "") for each in values])[codes])

    def says(self, *flags: str) -> Bools:
        """Which rows have any of these words in their `quality`."""
        return self.mapped("quality", lambda quality: not set(flags).isdisjoint(quality.split(";")))

    def only(self, mask: Bools) -> Batch:
        return self if mask.all() else Batch(self._table, self._arrow.filter(mask))

    def by_channel(self) -> Batch:
        """Each channel's rows together and in their order, which a digest takes far faster."""
        return Batch(self._table, self._arrow.take(np.argsort(self._coded("channel")[0], kind="stable")))

    def rows(self) -> Rows:
        return Rows(self._table, {name: self[name] for name in self._arrow.schema.names})


class Store:
    """It takes no lock, so a running batch is not disturbed; a file that vanishes is passed over."""

    def __init__(self, folder: ResultsFolder, period_s: Range = ALWAYS) -> None:
        self.folder, self.period_s = folder, period_s
        self.checks: list[dict[str, Any]] = []
        """The entries of `check`, one for each station's week."""
        by_source: defaultdict[str, dict[str, Entry]] = defaultdict(dict)
        shared: dict[str, Any] = {}
        for entry in folder.entries():
            if entry["analysis"] == "check":
                self.checks.append(dict(entry))
            elif entry.get("segments"):
                # Ten thousand files of one recorder need one copy of these.
                entry["channels"] = shared.setdefault(repr(entry["channels"]), entry["channels"])
                entry["settings"] = shared.setdefault(repr(entry["settings"]), entry["settings"])
                by_source[entry["source"]][entry["analysis"]] = entry
        everything = [_input(entries, period_s) for entries in by_source.values()]
        self.unread = list(_unread(folder))
        """The rows of `files` that are not done."""
        self.names = _names([*by_source, *(row["source"] for row in self.unread)])
        for each in everything:
            each.name = self.names[each.source]
        self.clockless = [each for each in everything if self.is_narrowed and each.origin_s is None]
        """Inputs that a period leaves out, because nothing tells when they were."""
        self.inputs = sorted(
            (
                each
                for each in everything
                if each.span_s[0] < each.span_s[1] and not (self.is_narrowed and each.origin_s is None)
            ),
            key=lambda each: (each.origin_s is None, each.origin_s or 0.0, each.name),
        )

    @property
    def is_narrowed(self) -> bool:
        return self.period_s != ALWAYS

    def read(self, table: str, of: Input, columns: Sequence[str] | None = None) -> Iterator[Batch]:
        """One input's rows that start within the period; of intervals, those that lie mostly within it."""
        for batch in self.read_all(table, of, ["start_s", *columns] if columns else list(SCHEMAS[table])):
            if self.is_narrowed:
                batch = batch.only(of.wants(middles_s(batch) if table == "intervals" else batch["start_s"]))
            if len(batch):
                yield batch

    def read_at(self, table: str, of: Input, start_s: float) -> Iterator[Batch]:
        """The rows of one window. Only the row groups that can hold them are read."""
        for batch in self.read_all(table, of, list(SCHEMAS[table]), start_s):
            if len(own := batch.only(batch["start_s"] == start_s)):
                yield own

    def read_all(
        self, table: str, of: Input, columns: Sequence[str], around_s: float | None = None
    ) -> Iterator[Batch]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        if not any(entry["rows"].get(table) for entry in of.entries.values()):
            return
        part = self.folder.path / table / layout.part_name(of.source)
        texts = [name for name in columns if SCHEMAS[table][name] == "text"]
        try:
            with part.open("rb") as file:
                parquet = pq.ParquetFile(file, read_dictionary=texts, pre_buffer=False)
                groups = None if around_s is None else _row_groups(parquet, around_s)
                for arrow in parquet.iter_batches(_ROWS_IN_BATCH, groups, list(columns), use_threads=False):
                    if len(arrow):
                        yield Batch(table, arrow)
        except FileNotFoundError:
            return
        except (OSError, pa.ArrowException) as error:
            raise ResultsError(
                f"{part} cannot be read ({error}). Delete it, and run its input again."
            ) from error

    def without_paths(self, message: str, source: str) -> str:
        """A message about an input, less the folders of the machine that analysed it."""
        path = PurePath(source)
        for lead in (f"{source}: ", f"{path.name}: "):
            message = message.removeprefix(lead)
        return message.replace(f"{path.parent}{os.sep}", "") if len(path.parts) > 2 else message


def middles_s(intervals: Batch | Rows) -> Array:
    return np.asarray((intervals["data_start_s"] + intervals["data_end_s"]) / 2)


def each_row(rows: Rows) -> Iterator[dict[str, Any]]:
    columns = {name: values.tolist() for name, values in rows.columns.items()}
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))


def joined(parts: Sequence[Rows]) -> Rows:
    columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0].columns}
    return Rows(parts[0].table, columns)


def _row_groups(parquet: Any, start_s: float) -> list[int]:
    column = parquet.schema_arrow.names.index("start_s")
    bounds = (
        parquet.metadata.row_group(each).column(column).statistics for each in range(parquet.num_row_groups)
    )
    return [place for place, each in enumerate(bounds) if each is None or each.min <= start_s <= each.max]


def _input(entries: dict[str, Entry], period_s: Range) -> Input:
    first = max(entries.values(), key=lambda entry: entry["written"])
    origin_s = datetime.fromisoformat(first["start_time"]).timestamp() if first["start_time"] else None
    wanted_s = ALWAYS if origin_s is None else (period_s[0] - origin_s, period_s[1] - origin_s)
    stretches = [_stretches_s(entry, wanted_s) for entry in entries.values()]
    ends_s = [end_s for own in stretches for stretch in own for end_s in stretch]
    return Input(
        source=first["source"],
        station=first["station"],
        origin_s=origin_s,
        span_s=(min(ends_s, default=0.0), max(ends_s, default=0.0)),
        held_s=max(sum(last_s - first_s for first_s, last_s in own) for own in stretches),
        wanted_s=wanted_s,
        entries=entries,
    )


def _stretches_s(entry: Entry, wanted_s: Range) -> list[Range]:
    """What was analysed, and lies in the period. Only `modes` takes segments too slow for a waveform."""
    least_hz = MIN_SAMPLES_PER_CYCLE * (entry["nominal_hz"] or 50.0) * (entry["analysis"] != "modes")
    start, end = entry["settings"].get("start"), entry["settings"].get("end")
    low_s = max(wanted_s[0], start if isinstance(start, int | float) else 0.0)
    high_s = min(wanted_s[1], float(end or math.inf))
    cut = [
        (max(each["start_s"], low_s), min(each["start_s"] + each["samples"] / each["sample_rate_hz"], high_s))
        for each in entry["segments"]
        if each["sample_rate_hz"] >= least_hz
    ]
    return [(first_s, last_s) for first_s, last_s in cut if last_s > first_s + _SLACK_S]


def _unread(folder: ResultsFolder) -> Iterator[dict[str, Any]]:
    if "files" in folder.tables():
        columns = ["source", "status", "error"]
        for rows in folder.rows("files", columns=columns, where=lambda rows: rows["status"] != "done"):
            yield from each_row(rows)


def _names(sources: Iterable[str]) -> dict[str, str]:
    """Each file's name, with as many of its folders as tell it from its namesakes."""
    names: dict[str, str] = {}
    left = {source: PurePath(source).parts for source in sources}
    depth = 1
    while left:
        uses = Counter(parts[-depth:] for parts in left.values())
        for source, parts in list(left.items()):
            if uses[parts[-depth:]] == 1 or depth >= len(parts):
                names[source] = str(PurePath(*left.pop(source)[-depth:]))
        depth += 1
    return names
