"""A results folder as the report sees it: its inputs within a period, and their tables in batches."""

from __future__ import annotations

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from harmonix.arrays import Array, Bools
from harmonix.dsp.mains import MIN_SAMPLES_PER_CYCLE
from harmonix.formatting import clock_text
from harmonix.results import reading
from harmonix.results.batches import RowBatch
from harmonix.results.manifest import Entry
from harmonix.results.reading import ResultsFolder
from harmonix.tables import SCHEMAS, each_row

Range = tuple[float, float]
ALWAYS: Range = (-math.inf, math.inf)

# Longer records are timed by the clock, shorter ones in seconds from their start.
_LONG_RECORD_S = 600.0
_SLACK_S = 1e-6


@dataclass
class Input:
    """One recording, and what was run on it."""

    source: str
    recording: str
    """Its id. Several may have come under one source."""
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

    @property
    def log(self) -> dict[str, Any] | None:
        """What the manifest says of the meter's log that it holds."""
        return self.entries["meter"].get("log") if "meter" in self.entries else None

    @cached_property
    def channels(self) -> dict[str, dict[str, Any]]:
        return {each["name"]: each for entry in self.entries.values() for each in entry["channels"]}

    @property
    def clock_span_s(self) -> Range:
        origin_s = self.origin_s or 0.0
        return origin_s + self.span_s[0], origin_s + self.span_s[1]

    @property
    def goes_by_clock(self) -> bool:
        return self.origin_s is not None and max(self.span_s[1], -self.span_s[0]) > _LONG_RECORD_S

    def wants(self, start_s: Array) -> Bools:
        return np.asarray((start_s >= self.wanted_s[0] - _SLACK_S) & (start_s < self.wanted_s[1] - _SLACK_S))

    def time_text(self, start_s: float) -> str:
        if self.origin_s is not None and self.goes_by_clock:
            return f"{clock_text(self.origin_s + start_s)} UTC"
        return f"{round(start_s, 2) + 0.0:.9g}\xa0s"

    def period_text(self, start_s: float, end_s: float) -> str:
        return f"from {self.time_text(start_s)} to {self.time_text(end_s)}"


class Store:
    """It takes no lock, so a running batch is not disturbed; a file that vanishes is passed over."""

    def __init__(self, folder: ResultsFolder, period_s: Range = ALWAYS) -> None:
        self.folder, self.period_s = folder, period_s
        self.checks: list[dict[str, Any]] = []
        """The entries of `check`, one for each station's week."""
        by_id: defaultdict[str, dict[str, Entry]] = defaultdict(dict)
        shared: dict[str, Any] = {}
        for entry in folder.entries():
            if entry["analysis"] == "check":
                self.checks.append(dict(entry))
            elif entry.get("segments") or "log" in entry:
                # Ten thousand files of one recorder need one copy of these.
                entry["channels"] = shared.setdefault(repr(entry["channels"]), entry["channels"])
                entry["settings"] = shared.setdefault(repr(entry["settings"]), entry["settings"])
                by_id[entry["recording"]][entry["analysis"]] = entry
        everything = [_input(entries, period_s) for entries in by_id.values()]
        self.unread = list(_unread(folder))
        """The rows of `files` that are not done."""
        self.names = _names([*(each.source for each in everything), *(row["source"] for row in self.unread)])
        """By source, and also by the id of each recording."""
        uses, numbers = Counter(each.source for each in everything), Counter[str]()
        for each in sorted(everything, key=lambda x: (x.origin_s or 0.0, x.entry["written"], x.recording)):
            numbers[each.source] += 1
            number = f" ({numbers[each.source]})" if uses[each.source] > 1 else ""
            each.name = self.names[each.recording] = self.names[each.source] + number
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

    def read(
        self, table: str, of: Input, columns: Sequence[str] | None = None, *, in_time_order: bool = False
    ) -> Iterator[RowBatch]:
        """One input's rows that start within the period; of intervals, those that lie mostly within it.

        With `in_time_order`, no row starts before those of an earlier batch.
        """
        wanted = ["start_s", *columns] if columns else list(SCHEMAS[table])
        for entry in (each for each in of.entries.values() if each["rows"].get(table)):
            if in_time_order:
                batches = self.folder.time_slices(table, entry, wanted)
            else:
                batches = self.folder.batches(table, entry, wanted)
            for batch in batches:
                if self.is_narrowed:
                    batch = batch.only(
                        of.wants(middles_s(batch) if table == "intervals" else batch["start_s"])
                    )
                if len(batch):
                    yield batch

    def read_at(self, table: str, of: Input, start_s: float) -> Iterator[RowBatch]:
        """The rows of one window."""
        for entry in of.entries.values():
            yield from self.folder.batches(table, entry, list(SCHEMAS[table]), start_s)

    def without_paths(self, message: str, source: str) -> str:
        """A message about an input, less the folders of the machine that analysed it."""
        path = PurePath(source)
        for lead in (f"{source}: ", f"{path.name}: "):
            message = message.removeprefix(lead)
        return message.replace(f"{path.parent}{os.sep}", "") if len(path.parts) > 2 else message


def middles_s(intervals: RowBatch) -> Array:
    return np.asarray((intervals["data_start_s"] + intervals["data_end_s"]) / 2)


def epoch_s(time: np.datetime64) -> float:
    return math.nan if np.isnat(time) else int(time.astype("M8[us]").astype(np.int64)) / 1e6


def _input(entries: dict[str, Entry], period_s: Range) -> Input:
    first = max(entries.values(), key=lambda entry: entry["written"])
    origin_s = reading.origin_s(first)
    wanted_s = ALWAYS if origin_s is None else (period_s[0] - origin_s, period_s[1] - origin_s)
    spans = [_spans_s(entry, wanted_s) for entry in entries.values()]
    ends_s = [end_s for own in spans for span in own for end_s in span]
    return Input(
        source=first["source"],
        recording=first["recording"],
        station=first["station"],
        origin_s=origin_s,
        span_s=(min(ends_s, default=0.0), max(ends_s, default=0.0)),
        held_s=max(sum(last_s - first_s for first_s, last_s in own) for own in spans),
        wanted_s=wanted_s,
        entries=entries,
    )


def _spans_s(entry: Entry, wanted_s: Range) -> list[Range]:
    """What was analysed, and lies in the period. Only `modes` takes segments too slow for a waveform."""
    min_rate_hz = 0 if entry["analysis"] == "modes" else MIN_SAMPLES_PER_CYCLE * (entry["nominal_hz"] or 50.0)
    spans = reading.analysed_spans_s(entry, min_rate_hz)
    cut = ((max(first_s, wanted_s[0]), min(last_s, wanted_s[1])) for first_s, last_s in spans)
    return [(first_s, last_s) for first_s, last_s in cut if last_s > first_s + _SLACK_S]


def _unread(folder: ResultsFolder) -> Iterator[dict[str, Any]]:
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
