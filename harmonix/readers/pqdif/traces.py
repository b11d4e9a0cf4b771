"""Put waveforms that each have their own start, length and rate into a recording's segments."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from harmonix.arrays import Floats
from harmonix.formatting import counted, listed, quoted
from harmonix.readers.stored import Shifted, Warn
from harmonix.readers.timeaxis.resampling import SMOOTH_BAND, resample_faster
from harmonix.recording import SampleSource, Segment

# The limits are the project's own choices, with their cases in tests/readers/test_pqdif.py.
# A trace sets the rate of those that it overlaps if it covers this share of their time.
_LEADING_SHARE = 0.25
# In samples: a trace that strays no farther from a segment's own times is not resampled.
_ON_GRID = 0.01


@dataclass(frozen=True, kw_only=True)
class ChannelTrace:
    """One channel's evenly spaced samples, which lie at `offset` in the file's single column of them."""

    channel: int
    start_s: float
    rate_hz: float
    samples: int
    offset: int

    @property
    def end_s(self) -> float:
        return self.start_s + self.samples / self.rate_hz


def join_traces(
    traces: Sequence[ChannelTrace], column: SampleSource, names: Sequence[str], warn: Warn
) -> list[Segment]:
    """Return a segment for each set of traces that overlap in time. Its other channels are missing."""
    groups: list[list[ChannelTrace]] = []
    end_s = -math.inf
    for trace in sorted(_without_repeats(traces, warn), key=lambda each: each.start_s):
        if trace.start_s > end_s - 0.5 / trace.rate_hz:
            groups.append([])
        groups[-1].append(trace)
        end_s = max(end_s, trace.end_s)
    return [_segment(group, column, names, warn) for group in groups]


def _without_repeats(traces: Sequence[ChannelTrace], warn: Warn) -> list[ChannelTrace]:
    """Cut off what an earlier trace of the channel holds too, as when a second trigger follows at once."""
    ends_s: dict[int, float] = {}
    kept, cut = [], 0
    for trace in sorted(traces, key=lambda each: (each.start_s, -each.end_s)):
        repeated = round(max(ends_s.get(trace.channel, trace.start_s) - trace.start_s, 0) * trace.rate_hz)
        cut += repeated > 0
        if repeated < trace.samples:
            start_s = trace.start_s + repeated / trace.rate_hz
            kept.append(
                replace(
                    trace, start_s=start_s, samples=trace.samples - repeated, offset=trace.offset + repeated
                )
            )
            ends_s[trace.channel] = trace.end_s
    if cut:
        warn(f"observations overlap in {counted(cut, 'waveform')}: the time that they share is read once")
    return kept


def _segment(group: list[ChannelTrace], column: SampleSource, names: Sequence[str], warn: Warn) -> Segment:
    span_s = max(each.end_s for each in group) - group[0].start_s
    leading = [each for each in group if each.samples >= _LEADING_SHARE * span_s * each.rate_hz]
    leading = leading or [max(group, key=lambda each: each.samples / each.rate_hz)]
    rate_hz = max(each.rate_hz for each in leading)

    def lag(trace: ChannelTrace) -> float:
        """How many more samples it takes at the segment's rate."""
        return trace.samples * (rate_hz / trace.rate_hz - 1)

    def named(traces: list[ChannelTrace]) -> str:
        return listed(dict.fromkeys(quoted(names[each.channel]) for each in traces))

    if faster := [each for each in group if lag(each) < -1]:
        warn(f"brief captures of {named(faster)} at a higher rate, within a longer waveform, are left out")
    if slower := [each for each in group if lag(each) > 1]:
        band_hz = SMOOTH_BAND * min(each.rate_hz for each in slower)
        warn(
            f"{named(slower)}: resampled to the other channels' {rate_hz:.6g} samples a second, but levels "
            f"above {band_hz:.4g} Hz were not recorded"
        )
    kept = [each for each in group if lag(each) >= -1]
    start_s = kept[0].start_s
    placed: dict[int, list[tuple[int, int, SampleSource]]] = {}
    for trace in kept:
        place = (trace.start_s - start_s) * rate_hz
        first, rows = round(place), Shifted(column, trace.offset)
        source: SampleSource = rows
        if max(abs(place - first), abs(lag(trace))) > _ON_GRID:
            source = resample_faster(rows, trace.samples, place - first, rate_hz / trace.rate_hz)
        placed.setdefault(trace.channel, []).append(
            (first, first + trace.samples + round(lag(trace)), source)
        )
    samples = max(stop for each in placed.values() for _, stop, _ in each)
    return Segment(start_s=start_s, samples=samples, sample_rate_hz=rate_hz, source=_Placed(placed))


@dataclass(frozen=True)
class _Placed:
    """By channel: the first sample, the end and the source of each stretch that was recorded."""

    spans: dict[int, list[tuple[int, int, SampleSource]]]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.full((len(channels), stop - start), np.nan)
        for row, channel in enumerate(channels):
            for first, end, source in self.spans.get(channel, ()):
                low, high = max(first, start), min(end, stop)
                if low < high:
                    out[row, low - start : high - start] = source.read(low - first, high - first, [0])[0]
        return out


class EndToEnd:
    """The samples of all segments, one after another."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self._firsts = [0, *accumulate(each.samples for each in segments)]
        self.count = self._firsts[-1]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        parts = [np.empty((len(channels), 0))]
        while start < stop:
            at = bisect_right(self._firsts, start) - 1
            first, end = self._firsts[at], min(self._firsts[at + 1], stop)
            parts.append(self._segments[at].read(start - first, end - first, channels))
            start = end
        return np.hstack(parts)
