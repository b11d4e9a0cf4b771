"""Mend a column of timestamps before it is judged: blanks, outliers, reverse order and doubled rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.storage import Spool, SpooledSeries
from harmonix.readers.stored import Warn
from harmonix.readers.timeaxis.outliers import find_outliers
from harmonix.recording import BLOCK_VALUES, SampleSource
from harmonix.settings import NAME_OF

# The limits are the project's own choices, with their cases in tests/readers/test_time_axis.py.
# Rows run backwards if this many times more steps fall than rise.
_REVERSED_RATIO = 4
# Rows are shuffled if this share of them fall back by so many mean steps, which jitter never does.
_SHUFFLED_SHARE, _SHUFFLED_STEPS = 0.08, 8
# An outlier lies so many steps from the middle of neighbours that are at most so many steps apart.
_OUTLIER_STEPS, _NEIGHBOUR_STEPS = 4, 2.6
# Rows were written twice if this share of repeated timestamps repeat their values too.
_DOUBLED_SHARE = 0.9


@dataclass(frozen=True)
class TimedRows:
    """Rows, and the time of each in seconds."""

    rows: SampleSource
    width: int
    timestamps: SpooledSeries
    simulated: bool = False
    """A simulator takes long steps where nothing happens; they are no gaps."""

    @property
    def name(self) -> str:
        return self.timestamps.file.name


@dataclass(frozen=True)
class _Reversed:
    rows: SampleSource
    count: int

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.rows.read(self.count - stop, self.count - start, channels)[:, ::-1].copy()


def repair(table: TimedRows, warn: Warn) -> TimedRows:
    timestamps = table.timestamps
    rising = falling = repeats = blanks = 0
    for _, block in timestamps.blocks(overlap=1):
        known = block[~np.isnan(block)]
        steps = np.diff(known)
        rising += int((steps > 0).sum())
        falling += int((steps < 0).sum())
        repeats += int((steps == 0).sum())
        blanks += len(block) - len(known)
    if rising + falling == 0:
        raise InputError(
            f"{table.name}: the timestamps are blank or all alike, so they give no rate; give {NAME_OF.rate}",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    if falling > _REVERSED_RATIO * rising:
        warn("the rows run from the newest to the oldest: they are read in reverse")
        count = len(timestamps)
        ends = range(count, 0, -SpooledSeries.BLOCK)
        timestamps = SpooledSeries(
            table.name, (timestamps.values(max(end - SpooledSeries.BLOCK, 0), end)[::-1] for end in ends)
        )
        table, falling = replace(table, rows=_Reversed(table.rows, count), timestamps=timestamps), rising
    elif falling > 8 + rising / 10 and _is_shuffled(timestamps):
        raise InputError(
            f"{table.name}: the rows are not in the order of their timestamps; sort them by time",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    if outliers := find_outliers(table.timestamps):
        table = _with_jumps_mended(table, outliers, warn)
        timestamps = table.timestamps
    if blanks or falling or outliers:
        table = replace(table, timestamps=_filled(_without_outliers(timestamps), warn))
    return _without_doubles(table, warn) if repeats else table


def _is_shuffled(timestamps: SpooledSeries) -> bool:
    """Whether many timestamps fall back by far more than jitter would make them."""
    block = timestamps.values(0, SpooledSeries.BLOCK)
    block = block[~np.isnan(block)]
    if len(block) < 2:
        return False
    return bool((np.diff(block) < -_SHUFFLED_STEPS * np.ptp(block) / len(block)).mean() > _SHUFFLED_SHARE)


def _with_jumps_mended(table: TimedRows, outliers: list[tuple[int, int, bool]], warn: Warn) -> TimedRows:
    """Blank the timestamps of the runs that their neighbours can time, and leave the other runs out."""
    untimed = [(first, stop) for first, stop, in_step in outliers if not in_step]
    rows, timestamps = Spool(table.width, table.name), SpooledSeries(table.name)
    step = max(BLOCK_VALUES // table.width, 1)
    for at in range(0, len(table.timestamps), step):
        times_s = table.timestamps.values(at, at + step).copy()
        kept = np.ones(len(times_s), dtype=bool)
        for first, stop, in_step in outliers:
            run = slice(max(first - at, 0), max(stop - at, 0))
            times_s[run], kept[run] = np.nan, in_step
        timestamps.append(times_s[None, kept])
        if untimed:
            rows.append(table.rows.read(at, at + len(kept), range(table.width))[:, kept])
    if not untimed:
        return replace(table, timestamps=timestamps)
    warn(
        f"{sum(stop - first for first, stop in untimed)} rows, the first being data row {untimed[0][0] + 1}, "
        "have timestamps far from their neighbours' and no sure time: they are left out"
    )
    return replace(table, rows=rows, timestamps=timestamps)


def _without_outliers(timestamps: SpooledSeries) -> SpooledSeries:
    """Blank each timestamp that lies far outside its two neighbours, where those are in step."""

    def cleaned(first: int, block: Floats) -> Floats:
        low = max(first - 3, 0)
        around = timestamps.values(low, first + len(block) + 3)
        around = np.pad(around, (3 - first + low, 3), constant_values=np.nan)[: len(block) + 6]
        before, after = around[2:-4], around[4:-2]
        step = np.fmax((before - around[:-6]) / 2, (around[6:] - after) / 2)
        in_step = (after > before) & (after - before < _NEIGHBOUR_STEPS * step)
        return np.where(
            in_step & (np.abs(block - (before + after) / 2) > _OUTLIER_STEPS * step), np.nan, block
        )

    return SpooledSeries(timestamps.file.name, (cleaned(*each) for each in timestamps.blocks()))


def _filled(timestamps: SpooledSeries, warn: Warn) -> SpooledSeries:
    """Give blank timestamps the times that their neighbours imply."""
    anchors: list[int] = []
    blanks = 0
    for first, block in timestamps.blocks():
        known = first + np.flatnonzero(~np.isnan(block))
        blanks += len(block) - len(known)
        anchors += (
            known[[0, min(64, len(known) - 1), max(len(known) - 65, 0), -1]].tolist() if known.size else []
        )
    if not blanks:
        return timestamps
    warn(
        f"{blanks} of {len(timestamps)} timestamps are blank or outliers: their rows are timed by their "
        "neighbours"
    )
    rows = np.unique(anchors).astype(np.float64)
    times_s = np.array([timestamps[int(row)] for row in rows])
    slopes = np.diff(times_s) / np.diff(rows)
    ends_s = times_s[0] - (rows[0] + 1) * slopes[0], times_s[-1] + (len(timestamps) - rows[-1]) * slopes[-1]
    rows, times_s = np.r_[-1, rows, len(timestamps)], np.r_[ends_s[0], times_s, ends_s[1]]

    def filled(first: int, block: Floats) -> Floats:
        here = first + np.arange(len(block))
        known = ~np.isnan(block)
        before, after = rows < first, rows > here[-1]
        known_rows = np.r_[rows[before], here[known], rows[after]]
        return np.interp(here, known_rows, np.r_[times_s[before], block[known], times_s[after]])

    return SpooledSeries(timestamps.file.name, (filled(*each) for each in timestamps.blocks()))


def _comparisons(table: TimedRows) -> Iterator[tuple[Floats, Floats, Bools, Bools]]:
    """Yield rows from the second on, their times, and whether time and values equal the row before."""
    count = len(table.timestamps)
    step = max(BLOCK_VALUES // (4 * table.width), 1)
    for first in range(0, count - 1, step):
        stop = min(first + step + 1, count)
        values, times_s = (
            table.rows.read(first, stop, range(table.width)),
            table.timestamps.values(first, stop),
        )
        alike = (values[:, 1:] == values[:, :-1]) | (np.isnan(values[:, 1:]) & np.isnan(values[:, :-1]))
        yield values[:, 1:], times_s[1:], np.diff(times_s) == 0, alike.all(axis=0)


def _without_doubles(table: TimedRows, warn: Warn) -> TimedRows:
    """Drop rows written twice. Under coarse timestamps, rows that share a timestamp differ, and all stay."""
    doubles = repeats = still = 0
    for _, _, same_time, same_values in _comparisons(table):
        repeats += int(same_time.sum())
        doubles += int((same_time & same_values).sum())
        still += int((~same_time & same_values).sum())
        if repeats - doubles > 1000:
            return table
    if doubles <= _DOUBLED_SHARE * repeats or still > 0.5 * (len(table.timestamps) - 1 - repeats):
        return table
    warn(f"{doubles} rows repeat the row before, time and values alike: they are left out")
    rows, timestamps = (
        Spool(table.width, table.name),
        SpooledSeries(table.name, [table.timestamps.values(0, 1)]),
    )
    rows.append(table.rows.read(0, 1, range(table.width)))
    for values, times_s, same_time, same_values in _comparisons(table):
        kept = ~(same_time & same_values)
        rows.append(values[:, kept])
        timestamps.append(times_s[None, kept])
    return replace(table, rows=rows, timestamps=timestamps)
