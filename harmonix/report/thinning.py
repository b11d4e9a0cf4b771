"""Long series in bounded memory, with their peaks kept."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Bools, Floats, Ints
from harmonix.report.store import Range

TIME_BINS = 400

_MAP_TIME_BINS = 150
_MAX_MAP_POINTS = 900
# Cells of the map are 1 % of a frequency high, from 1 Hz to 60 kHz.
_MAP_STEP, _MAP_ROWS = 0.01, 1100


def _bins(time_s: Floats, range_s: Range, count: int) -> Ints:
    scale = count / max(range_s[1] - range_s[0], 1e-9)
    return np.asarray(((time_s - range_s[0]) * scale).clip(0, count - 1).astype(np.int64))


@dataclass(frozen=True)
class Curve:
    """The least and the greatest value of each bin that has any. NaN stands in each gap."""

    time_s: Floats
    low: Floats
    high: Floats

    @property
    def points(self) -> int:
        return int(np.isfinite(self.low).sum())


class Envelopes:
    """Some series over one range of time. Rows name theirs by its number."""

    def __init__(self, count: int, range_s: Range) -> None:
        self._range_s = range_s
        self._low, self._first_s = np.full((2, count * TIME_BINS), np.inf)
        self._high, self._last_s = np.full((2, count * TIME_BINS), -np.inf)

    def add(self, series: Ints, start_s: Floats, end_s: Floats, values: Floats, wanted: Bools) -> None:
        kept = np.flatnonzero(wanted & np.isfinite(values))
        start_s, values = start_s[kept], values[kept]
        cells = series[kept] * TIME_BINS + _bins(start_s, self._range_s, TIME_BINS)
        np.minimum.at(self._low, cells, values)
        np.maximum.at(self._high, cells, values)
        np.minimum.at(self._first_s, cells, start_s)
        np.maximum.at(self._last_s, cells, end_s[kept])

    def _filled(self, series: int) -> Ints:
        first = series * TIME_BINS
        return first + np.flatnonzero(np.isfinite(self._low[first : first + TIME_BINS]))

    def curve(self, series: int, min_gap_s: float = 0.0) -> Curve:
        cells = self._filled(series)
        first_s, last_s = self._first_s[cells], self._last_s[cells]
        bin_s = (self._range_s[1] - self._range_s[0]) / TIME_BINS
        breaks = 1 + np.flatnonzero(first_s[1:] - last_s[:-1] > max(1.5 * bin_s, min_gap_s))
        columns = (first_s + last_s) / 2, self._low[cells], self._high[cells]
        return Curve(*(np.insert(each, breaks, np.nan) for each in columns))

    def spans(self, series: list[int]) -> list[Range]:
        """When any of these series has values."""
        cells = np.concatenate([self._filled(each) for each in series])
        slack_s = (self._range_s[1] - self._range_s[0]) / TIME_BINS / 2
        spans: list[Range] = []
        for first_s, last_s in sorted(zip(self._first_s[cells], self._last_s[cells], strict=True)):
            if spans and first_s <= spans[-1][1] + slack_s:
                spans[-1] = spans[-1][0], max(spans[-1][1], last_s)
            else:
                spans.append((first_s, last_s))
        return spans


class InterharmonicMap:
    """Interharmonics by time and frequency: the strongest of each small cell."""

    def __init__(self, range_s: Range) -> None:
        self._range_s = range_s
        self._level, self._time_s, self._frequency_hz = np.zeros((3, _MAP_TIME_BINS * _MAP_ROWS))

    def add(self, time_s: Floats, frequency_hz: Floats, level: Floats) -> None:
        rows = (np.log(frequency_hz.clip(min=1.0)) / _MAP_STEP).clip(max=_MAP_ROWS - 1).astype(np.int64)
        cells = rows * _MAP_TIME_BINS + _bins(time_s, self._range_s, _MAP_TIME_BINS)
        np.maximum.at(self._level, cells, level)
        leads = level == self._level[cells]
        self._time_s[cells[leads]], self._frequency_hz[cells[leads]] = time_s[leads], frequency_hz[leads]

    @property
    def is_crowded(self) -> bool:
        return int(np.count_nonzero(self._level)) > _MAX_MAP_POINTS

    def points(self) -> tuple[Floats, Floats, Floats]:
        """Times, frequencies and levels, the strongest last."""
        cells = np.flatnonzero(self._level)
        cells = cells[np.argsort(self._level[cells], kind="stable")[-_MAX_MAP_POINTS:]]
        return self._time_s[cells], self._frequency_hz[cells], self._level[cells]
