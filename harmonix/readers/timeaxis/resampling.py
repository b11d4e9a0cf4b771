"""Put rows that were not sampled evenly on a uniform grid, as they are read."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats
from harmonix.dsp.filters import low_pass
from harmonix.dsp.interpolation import SINC_BETA, SINC_REACH, interpolate_polynomial, interpolate_sinc
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.stored import Shifted
from harmonix.recording import SampleSource, Segment

# Levels stay within 1 % up to these fractions of the rate; for uneven rows, the rate of their long steps.
SMOOTH_BAND = 0.45
UNEVEN_BAND = 0.2
WILD_BAND = 0.05

_OVERSAMPLING = 4
_VALUES_AT_ONCE = 1 << 14


def resample_smooth(rows: SampleSource, first: int, stop: int, knots: tuple[Floats, Floats]) -> Segment:
    """Resample rows whose rate drifts. `knots` are rows, counted from `first`, and their times."""
    count = stop - first
    begin_s, end_s = np.interp([0, count - 1], *knots)
    rate_hz = float((count - 1) / (end_s - begin_s))
    source = _BandLimited(Shifted(rows, first), count, knots[0], (knots[1] - begin_s) * rate_hz)
    return Segment(start_s=float(begin_s), samples=count, sample_rate_hz=rate_hz, source=source)


def resample_faster(rows: SampleSource, count: int, delay: float, ratio: float) -> SampleSource:
    """Resample even rows at `ratio` times their rate. The first row lies `delay` new samples in."""
    knot_rows = np.array([-1.0, count + 1.0])
    return _BandLimited(rows, count, knot_rows, delay + ratio * knot_rows)


def resample_uneven(
    rows: SampleSource, timestamps: SpooledSeries, first: int, stop: int, *, wild: bool
) -> Segment:
    """Resample rows at their own times. `wild` steps differ so much that the dense parts need a filter."""
    begin_s, end_s = timestamps[first], timestamps[stop - 1]
    count = stop - first
    rate_hz = (count - 1) / (end_s - begin_s)
    factor = _OVERSAMPLING if wild else 1
    source: SampleSource = _Polynomial(rows, timestamps, first, stop, rate_hz * factor, 8 if wild else 16)
    if wild:
        source = _Decimated(source, (count - 1) * factor + 1)
    return Segment(start_s=begin_s, samples=count, sample_rate_hz=rate_hz, source=source)


@cache
def _low_pass() -> Floats:
    return low_pass(2 * SINC_REACH * _OVERSAMPLING + 1, cutoff=0.5 / _OVERSAMPLING, beta=SINC_BETA)


def _read_extended(rows: SampleSource, count: int, start: int, stop: int, channels: Sequence[int]) -> Floats:
    """Read past either end, continuing value and slope by turning the signal about its end."""
    before, after = max(-start, 0), max(stop - count, 0)
    low, high = max(min(start, count - 1 - after), 0), min(max(stop, before + 1), count)
    values = rows.read(low, high, channels)
    if before or after:
        values = np.pad(values, ((0, 0), (before, after)), "reflect", reflect_type="odd")
    return values[:, start - low + before :][:, : stop - start]


class _Pieces:
    """A source that computes long reads a piece at a time, to bound its working memory."""

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.empty((len(channels), stop - start))
        step = max(_VALUES_AT_ONCE // max(len(channels), 4), 16)
        with np.errstate(all="ignore"):
            for at in range(start, stop, step):
                end = min(at + step, stop)
                out[:, at - start : end - start] = self._compute(at, end, channels)
        out[np.isinf(out)] = np.nan
        return out

    def _compute(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True)
class _BandLimited(_Pieces):
    rows: SampleSource
    count: int
    knot_rows: Floats
    knot_samples: Floats

    def _compute(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        places = np.interp(np.arange(start, stop), self.knot_samples, self.knot_rows)
        low, high = math.floor(places[0]) + 1 - SINC_REACH, math.floor(places[-1]) + 1 + SINC_REACH
        return interpolate_sinc(_read_extended(self.rows, self.count, low, high, channels), places)


@dataclass(frozen=True)
class _Decimated(_Pieces):
    fine: SampleSource
    fine_count: int

    def _compute(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        taps = _low_pass()
        low = start * _OVERSAMPLING - len(taps) // 2
        high = (stop - 1) * _OVERSAMPLING + len(taps) // 2 + 1
        values = np.ascontiguousarray(_read_extended(self.fine, self.fine_count, low, high, channels))
        around = sliding_window_view(values, len(taps), axis=1)[:, ::_OVERSAMPLING]
        out: Floats = np.einsum("cnk,k->cn", around, taps)
        return out


@dataclass(frozen=True)
class _Polynomial(_Pieces):
    rows: SampleSource
    timestamps: SpooledSeries
    first: int
    stop: int
    rate_hz: float
    points: int

    def _compute(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        wanted_s = self.timestamps[self.first] + np.arange(start, stop) / self.rate_hz
        low, high = (bisect_left(self.timestamps, each, self.first, self.stop) for each in wanted_s[[0, -1]])
        low, high = max(min(low, high) - 64, self.first), min(max(low, high) + 64, self.stop)
        if high - low > 16 * _VALUES_AT_ONCE // max(len(channels), 4) + 256 and stop - start > 1:
            middle = (start + stop) // 2
            return np.hstack([self._compute(start, middle, channels), self._compute(middle, stop, channels)])
        times_s, kept = np.unique(self.timestamps.values(low, high), return_index=True)
        values = self.rows.read(low, high, channels)[:, kept]
        return interpolate_polynomial(values, times_s, wanted_s, self.rate_hz, self.points)
