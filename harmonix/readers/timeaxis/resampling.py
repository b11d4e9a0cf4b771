"""Put rows that were not sampled evenly on a uniform grid, as they are read."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats, Ints
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.stored import Shifted
from harmonix.recording import SampleSource, Segment

# Levels stay within 1 % up to these fractions of the rate; for uneven rows, the rate of their long steps.
SMOOTH_BAND = 0.45
UNEVEN_BAND = 0.2
WILD_BAND = 0.05

_HALF_TAPS = 32
_KAISER_BETA = 8.6
_PHASES = 1024
_OVERSAMPLING = 4
_VALUES_AT_ONCE = 1 << 14
# The most that interpolation may magnify noise or an edge.
_MAX_GAIN = 6.0


def resample_smooth(rows: SampleSource, first: int, stop: int, knots: tuple[Floats, Floats]) -> Segment:
    """Resample rows whose rate drifts. `knots` are rows, counted from `first`, and their times."""
    count = stop - first
    begin_s, end_s = np.interp([0, count - 1], *knots)
    rate_hz = float((count - 1) / (end_s - begin_s))
    source = _BandLimited(Shifted(rows, first), count, knots[0], (knots[1] - begin_s) * rate_hz)
    return Segment(start_s=float(begin_s), samples=count, sample_rate_hz=rate_hz, source=source)


def resample_uneven(
    rows: SampleSource, stamps: SpooledSeries, first: int, stop: int, *, wild: bool
) -> Segment:
    """Resample rows at their own times. `wild` steps differ so much that the dense parts need a filter."""
    begin_s, end_s = stamps[first], stamps[stop - 1]
    count = stop - first
    rate_hz = (count - 1) / (end_s - begin_s)
    factor = _OVERSAMPLING if wild else 1
    source: SampleSource = _Polynomial(rows, stamps, first, stop, rate_hz * factor, 8 if wild else 16)
    if wild:
        source = _Decimated(source, (count - 1) * factor + 1)
    return Segment(start_s=begin_s, samples=count, sample_rate_hz=rate_hz, source=source)


def _sinc(offsets: Floats) -> Floats:
    inside = np.maximum(1 - (offsets / _HALF_TAPS) ** 2, 0)
    taps: Floats = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(inside))
    taps /= taps.sum(axis=-1, keepdims=True)
    return taps


@cache
def _phase_table() -> Floats:
    return _sinc(np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.linspace(0, 1, _PHASES + 1)[:, None])


@cache
def _low_pass() -> Floats:
    return _sinc(np.linspace(-_HALF_TAPS, _HALF_TAPS, 2 * _HALF_TAPS * _OVERSAMPLING + 1))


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
        whole = np.floor(places).astype(np.int64)
        phase = (places - whole) * _PHASES
        lower = np.minimum(phase.astype(np.int64), _PHASES - 1)
        table = _phase_table()
        taps = table[lower] + (table[lower + 1] - table[lower]) * (phase - lower)[:, None]
        low, high = int(whole[0]) + 1 - _HALF_TAPS, int(whole[-1]) + 1 + _HALF_TAPS
        values = _read_extended(self.rows, self.count, low, high, channels)
        around = sliding_window_view(values, 2 * _HALF_TAPS, axis=1)[:, whole - whole[0]]
        return _weighted(np.ascontiguousarray(around), taps)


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
    stamps: SpooledSeries
    first: int
    stop: int
    rate_hz: float
    points: int

    def _compute(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        wanted_s = self.stamps[self.first] + np.arange(start, stop) / self.rate_hz
        low, high = (bisect_left(self.stamps, each, self.first, self.stop) for each in wanted_s[[0, -1]])
        low, high = max(min(low, high) - 64, self.first), min(max(low, high) + 64, self.stop)
        if high - low > 16 * _VALUES_AT_ONCE // max(len(channels), 4) + 256 and stop - start > 1:
            middle = (start + stop) // 2
            return np.hstack([self._compute(start, middle, channels), self._compute(middle, stop, channels)])
        times_s, kept = np.unique(self.stamps.values(low, high), return_index=True)
        values = self.rows.read(low, high, channels)[:, kept]
        out = np.empty((len(channels), stop - start))
        todo = np.arange(stop - start)
        points = self.points
        # The highest order that the spacing allows without ringing.
        while todo.size:
            nodes = _nearest(times_s, wanted_s[todo], min(points, len(times_s)))
            weights = lagrange_weights((times_s[nodes] - wanted_s[todo, None]) * self.rate_hz)
            good = (np.abs(weights).sum(axis=1) <= _MAX_GAIN) | (points == 2)
            out[:, todo[good]] = _weighted(np.ascontiguousarray(values[:, nodes[good]]), weights[good])
            todo, points = todo[~good], points // 2
        return out


def _weighted(around: Floats, weights: Floats) -> Floats:
    out: Floats = np.einsum("cnk,nk->cn", around, weights)
    return out


def _nearest(times_s: Floats, wanted_s: Floats, points: int) -> Ints:
    first = np.clip(np.searchsorted(times_s, wanted_s) - points // 2, 0, len(times_s) - points)
    return first[:, None] + np.arange(points)


def lagrange_weights(offsets: Floats) -> Floats:
    """Return, for each row of distinct nodes, the weights that give the polynomial's value at 0."""
    nodes = np.ascontiguousarray(offsets.T)
    weights = np.ones_like(nodes)
    for at, node in enumerate(nodes):
        for other in (*nodes[:at], *nodes[at + 1 :]):
            weights[at] *= other / (other - node)
    return np.ascontiguousarray(weights.T)
