"""The stored values of `meter`, as `check` takes them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from harmonix.analyses.meter.settings import INTERVAL_S
from harmonix.arrays import Array, Floats, Ints
from harmonix.channels.units import primary_scale
from harmonix.compliance.inputs import Chunk, Doubt, Metered, Point, Stretch, Values
from harmonix.errors import ResultsError
from harmonix.results import layout
from harmonix.results.manifest import Entry
from harmonix.standards.harmonics import TOP_ORDER, window_cycles

_ROWS_IN_BATCH = 2048
_INTERVAL_TEXTS = ["channel", "quantity", "phase", "interval", "quality"]
_INTERVAL_NUMBERS = ["data_start_s", "data_end_s", "duration_s", "frequency_hz", "flagged"]
_POWER_TEXTS = ["channel", "voltages", "interval"]
_POWER_NUMBERS = ["start_s", "windows", "voltage_unbalance_pct", "flagged"]


def metered_input(folder: Path, entry: Entry) -> Metered:
    """Describe one input from its `meter` entry. Its tables are read only when it is judged."""
    clock, settings = entry["start_time"], entry["settings"]
    origin_s = datetime.fromisoformat(clock).timestamp() if clock else 0.0
    start_s, end_s = settings.get("start") or 0.0, float(settings.get("end") or math.inf)
    whole = [
        (each["start_s"], each["start_s"] + each["samples"] / each["sample_rate_hz"])
        for each in entry["segments"]
    ]
    cut = [(max(first, start_s), min(last, end_s)) for first, last in whole]
    stretches = tuple(sorted((origin_s + first, origin_s + last) for first, last in cut if last > first))
    channels = entry["channels"]
    nominal_hz = entry["nominal_hz"] or 50.0
    tables = _Tables(
        folder=folder,
        part=layout.part_name(entry["source"]),
        origin_s=origin_s,
        extent_s=(stretches[0][0], stretches[-1][1]),
        window_s=window_cycles(nominal_hz) / nominal_hz,
        scales={each["name"]: primary_scale(each["unit"], each["primary_factor"]) for each in channels},
    )
    return Metered(
        source=entry["source"],
        station=entry["station"],
        has_clock=clock is not None,
        stretches=stretches,
        ratios={each["name"]: each["primary_factor"] for each in channels},
        nominal_volts=settings.get("nominal_voltage"),
        stamp=layout.input_key(json.dumps([entry["files"], settings, entry["written"], entry["rows"]]))[-20:],
        chunks=tables.chunks,
    )


@dataclass(frozen=True, kw_only=True)
class _Tables:
    folder: Path
    part: str
    origin_s: float
    extent_s: Stretch
    window_s: float
    scales: dict[str, float]

    def chunks(self, wanted_s: Stretch, with_unbalance: bool) -> Iterator[Chunk]:
        import pyarrow as pa

        try:
            with self._open("intervals", _INTERVAL_TEXTS) as intervals, self._open("harmonics", []) as orders:
                stored = frozenset(
                    name
                    for batch in _batches(intervals, ["interval"])
                    for name in batch["interval"].dictionary.to_pylist()
                )
                yield from self._channels(intervals, orders, stored, wanted_s)
            if with_unbalance:
                with self._open("power", _POWER_TEXTS) as power:
                    yield from self._unbalance(power, stored)
        except (OSError, pa.ArrowException) as error:
            raise self._damaged(str(error)) from error

    def _damaged(self, cause: str) -> ResultsError:
        return ResultsError(
            f"{self.folder}: the tables {self.part} cannot be read ({cause}). Run its input again."
        )

    def _open(self, table: str, texts: list[str]) -> Any:
        import pyarrow as pa
        import pyarrow.parquet as pq

        # Opened here, because Arrow would take some folder names for addresses.
        file = pa.OSFile(str(self.folder / table / self.part))
        return pq.ParquetFile(file, read_dictionary=texts, pre_buffer=False)

    def _channels(
        self, intervals: Any, orders: Any, stored: frozenset[str], wanted_s: Stretch
    ) -> Iterator[Chunk]:
        """A row of `intervals` has 50 of `harmonics`, in the same order, so one column of those will do."""
        if orders.metadata.num_rows != TOP_ORDER * intervals.metadata.num_rows:
            raise self._damaged("harmonics and intervals do not match")
        subgroups = _Column(orders, "subgroup_rms")
        for batch in _batches(intervals, _INTERVAL_TEXTS + _INTERVAL_NUMBERS):
            numbers = {name: _numbers(batch[name]) for name in _INTERVAL_NUMBERS}
            first_s, last_s = (self.origin_s + numbers[name] for name in ("data_start_s", "data_end_s"))
            if last_s.max() < wanted_s[0] or first_s.min() > wanted_s[1]:
                subgroups.skip(TOP_ORDER * len(batch))
                continue
            squares = subgroups.take(TOP_ORDER * len(batch)).reshape(-1, TOP_ORDER) ** 2
            values = Values(
                first_s=first_s,
                last_s=last_s,
                duration_s=numbers["duration_s"],
                squares=squares,
                doubts=_doubts(batch, numbers),
            )
            for rows, (name, interval, quantity, phase) in _groups(
                batch, "channel", "interval", "quantity", "phase"
            ):
                own = values[rows[values.duration_s[rows] > 0]]
                np.multiply(own.squares, self.scales[name] ** 2, out=own.squares)
                point = Point(name=name, quantity=quantity, phase=phase)
                yield Chunk(point=point, interval=interval, stored=stored, values=own)

    def _unbalance(self, power: Any, stored: frozenset[str]) -> Iterator[Chunk]:
        # A voltage that feeds several circuits has rows with each of them.
        taken: dict[str, str] = {}
        for batch in _batches(power, _POWER_TEXTS + _POWER_NUMBERS):
            numbers = {name: _numbers(batch[name]) for name in _POWER_NUMBERS}
            for rows, (name, interval, voltages) in _groups(batch, "channel", "interval", "voltages"):
                rows = rows[np.isfinite(numbers["voltage_unbalance_pct"][rows])]
                if not len(rows) or taken.setdefault(voltages, name) != name:
                    continue
                start_s = self.origin_s + numbers["start_s"][rows]
                values = Values(
                    first_s=start_s.clip(min=self.extent_s[0]),
                    last_s=(start_s + INTERVAL_S[interval]).clip(max=self.extent_s[1]),
                    duration_s=numbers["windows"][rows] * self.window_s,
                    squares=numbers["voltage_unbalance_pct"][rows, None] ** 2,
                    doubts=numbers["flagged"][rows] * int(Doubt.FLAGGED),
                )
                point = Point(name=voltages, quantity="unbalance")
                yield Chunk(point=point, interval=interval, stored=stored, values=values)


class _Column:
    """One column of a Parquet file, read in order, a row group at a time. What is skipped is not decoded."""

    def __init__(self, file: Any, name: str) -> None:
        self._file, self._name = file, name
        sizes = [file.metadata.row_group(each).num_rows for each in range(file.num_row_groups)]
        self._starts = np.cumsum([0, *sizes])
        self._place = 0
        self._group = -1
        self._values = np.empty(0)

    def skip(self, count: int) -> None:
        self._place += count

    def take(self, count: int) -> Floats:
        parts, stop = [], self._place + count
        while self._place < stop:
            group = int(np.searchsorted(self._starts, self._place, side="right")) - 1
            if group != self._group:
                column = self._file.read_row_group(group, [self._name], use_threads=False)[0]
                self._group, self._values = group, _numbers(column.combine_chunks())
            parts.append(self._values[self._place - self._starts[group] : stop - self._starts[group]])
            self._place += len(parts[-1])
        return np.concatenate(parts)


def _batches(file: Any, columns: list[str]) -> Iterator[Any]:
    return (
        each for each in file.iter_batches(_ROWS_IN_BATCH, columns=columns, use_threads=False) if len(each)
    )


def _numbers(column: Any) -> Array:
    values: Array = column.to_numpy(zero_copy_only=False)
    return values


def _groups(batch: Any, *names: str) -> Iterator[tuple[Ints, list[Any]]]:
    """The rows of each pair of values in the first two text columns, and all the named columns' values."""
    one, other = (_numbers(batch[name].indices).astype(np.int64) for name in names[:2])
    keys = one * len(batch[names[1]].dictionary) + other
    for key in np.unique(keys):
        rows = np.flatnonzero(keys == key)
        yield rows, [batch[name][int(rows[0])].as_py() for name in names]


def _doubts(batch: Any, numbers: dict[str, Array]) -> Ints:
    quality = batch["quality"]

    def says(word: str) -> Array:
        return np.array([word in each for each in quality.dictionary.to_pylist()])[_numbers(quality.indices)]

    dead = says("dead") | says("no_fundamental")
    unlocked = says("off_frequency") | np.isnan(numbers["frequency_hz"])
    doubts: Ints = (
        numbers["flagged"] * int(Doubt.FLAGGED) | unlocked * int(Doubt.UNLOCKED) | dead * int(Doubt.DEAD)
    )
    return doubts
