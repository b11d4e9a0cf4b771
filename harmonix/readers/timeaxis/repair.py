"""Mend a column of stamps before it is judged: blanks, stray values, reverse order and doubled rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.errors import InputError
from harmonix.readers.storage import Series, Spool
from harmonix.readers.stored import Warn
from harmonix.recording import BLOCK_VALUES, SampleSource


@dataclass(frozen=True)
class Stamped:
    """Rows, and the time of each in seconds."""

    rows: SampleSource
    width: int
    stamps: Series
    simulated: bool = False
    """A simulator takes long steps where nothing happens; they are no gaps."""

    @property
    def name(self) -> str:
        return self.stamps.file.name


@dataclass(frozen=True)
class _Reversed:
    rows: SampleSource
    count: int

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.rows.read(self.count - stop, self.count - start, channels)[:, ::-1].copy()


def repair(table: Stamped, warn: Warn) -> Stamped:
    stamps = table.stamps
    rising = falling = repeats = blanks = 0
    for _, block in stamps.blocks(overlap=1):
        known = block[~np.isnan(block)]
        steps = np.diff(known)
        rising += int((steps > 0).sum())
        falling += int((steps < 0).sum())
        repeats += int((steps == 0).sum())
        blanks += len(block) - len(known)
    if rising + falling == 0:
        raise InputError(
            f"{table.name}: the time stamps are blank or all alike, so they give no rate; give --rate"
        )
    if falling > 4 * rising:
        warn("the rows run from the newest to the oldest: they are read in reverse")
        count = len(stamps)
        ends = range(count, 0, -Series.BLOCK)
        stamps = Series(table.name, (stamps.values(max(end - Series.BLOCK, 0), end)[::-1] for end in ends))
        table, falling = replace(table, rows=_Reversed(table.rows, count), stamps=stamps), rising
    elif falling > 8 + rising / 10 and _is_shuffled(stamps):
        raise InputError(
            f"{table.name}: the rows are not in the order of their time stamps; sort them by time"
        )
    if blanks or falling:
        table = replace(table, stamps=_filled(_without_strays(stamps), warn))
    return _without_doubles(table, warn) if repeats else table


def _is_shuffled(stamps: Series) -> bool:
    """Whether many stamps fall back by far more than jitter would make them."""
    block = stamps.values(0, Series.BLOCK)
    block = block[~np.isnan(block)]
    return len(block) > 1 and bool((np.diff(block) < -8 * np.ptp(block) / len(block)).mean() > 0.08)


def _without_strays(stamps: Series) -> Series:
    """Blank each stamp that lies far outside its two neighbours, where those are in step."""

    def cleaned(first: int, block: Floats) -> Floats:
        low = max(first - 3, 0)
        around = stamps.values(low, first + len(block) + 3)
        around = np.pad(around, (3 - first + low, 3), constant_values=np.nan)[: len(block) + 6]
        before, after = around[2:-4], around[4:-2]
        step = np.fmax((before - around[:-6]) / 2, (around[6:] - after) / 2)
        in_step = (after > before) & (after - before < 2.6 * step)
        return np.where(in_step & (np.abs(block - (before + after) / 2) > 4 * step), np.nan, block)

    return Series(stamps.file.name, (cleaned(*each) for each in stamps.blocks()))


def _filled(stamps: Series, warn: Warn) -> Series:
    """Give blank stamps the times that their neighbours imply."""
    anchors: list[int] = []
    blanks = 0
    for first, block in stamps.blocks():
        known = first + np.flatnonzero(~np.isnan(block))
        blanks += len(block) - len(known)
        anchors += (
            known[[0, min(64, len(known) - 1), max(len(known) - 65, 0), -1]].tolist() if known.size else []
        )
    if not blanks:
        return stamps
    warn(
        f"{blanks} of {len(stamps)} time stamps are blank or stray: their rows are timed by their neighbours"
    )
    rows = np.unique(anchors).astype(np.float64)
    times_s = np.array([stamps[int(row)] for row in rows])
    slopes = np.diff(times_s) / np.diff(rows)
    ends_s = times_s[0] - (rows[0] + 1) * slopes[0], times_s[-1] + (len(stamps) - rows[-1]) * slopes[-1]
    rows, times_s = np.r_[-1, rows, len(stamps)], np.r_[ends_s[0], times_s, ends_s[1]]

    def filled(first: int, block: Floats) -> Floats:
        here = first + np.arange(len(block))
        known = ~np.isnan(block)
        before, after = rows < first, rows > here[-1]
        known_rows = np.r_[rows[before], here[known], rows[after]]
        return np.interp(here, known_rows, np.r_[times_s[before], block[known], times_s[after]])

    return Series(stamps.file.name, (filled(*each) for each in stamps.blocks()))


def _comparisons(table: Stamped) -> Iterator[tuple[Floats, Floats, Bools, Bools]]:
    """Yield rows from the second on, their stamps, and whether stamp and values equal the row before."""
    count = len(table.stamps)
    step = max(BLOCK_VALUES // (4 * table.width), 1)
    for first in range(0, count - 1, step):
        stop = min(first + step + 1, count)
        values, times_s = table.rows.read(first, stop, range(table.width)), table.stamps.values(first, stop)
        alike = (values[:, 1:] == values[:, :-1]) | (np.isnan(values[:, 1:]) & np.isnan(values[:, :-1]))
        yield values[:, 1:], times_s[1:], np.diff(times_s) == 0, alike.all(axis=0)


def _without_doubles(table: Stamped, warn: Warn) -> Stamped:
    """Drop rows written twice. Under coarse stamps, rows that share a stamp differ, and all stay."""
    doubles = repeats = still = 0
    for _, _, same_time, same_values in _comparisons(table):
        repeats += int(same_time.sum())
        doubles += int((same_time & same_values).sum())
        still += int((~same_time & same_values).sum())
        if repeats - doubles > 1000:
            return table
    if doubles <= 0.9 * repeats or still > 0.5 * (len(table.stamps) - 1 - repeats):
        return table
    warn(f"{doubles} rows repeat the row before, time and values alike: they are left out")
    rows, stamps = Spool(table.width, table.name), Series(table.name, [table.stamps.values(0, 1)])
    rows.append(table.rows.read(0, 1, range(table.width)))
    for values, times_s, same_time, same_values in _comparisons(table):
        kept = ~(same_time & same_values)
        rows.append(values[:, kept])
        stamps.append(times_s[None, kept])
    return replace(table, rows=rows, stamps=stamps)
