"""Joining segments that only a few lost rows keep apart, so that those count as missing samples."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.arrays import Floats
from harmonix.dsp.mains import FASTEST_TREND_HZ
from harmonix.recording import Recording, Segment

# Empirical, as is the tolerance.
_MAX_TREND_GAP_S = 2.0
_MAX_GAP_SAMPLES = 32
# In samples. A segment further off the first one's grid would shift the phase of its modes.
_GRID_TOLERANCE = 0.1


@dataclass(frozen=True)
class _Joined:
    firsts: list[int]
    segments: list[Segment]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        values = np.full((len(channels), stop - start), np.nan)
        for index in range(bisect_right(self.firsts, start) - 1, bisect_right(self.firsts, stop - 1)):
            first, segment = self.firsts[index], self.segments[index]
            low, high = max(start, first), min(stop, first + segment.samples)
            if low < high:
                values[:, low - start : high - start] = segment.read(low - first, high - first, channels)
        return values

    def place_for(self, segment: Segment) -> int | None:
        """The sample at which `segment` would carry on, if it is near enough and on the same grid."""
        rate_hz = self.segments[0].sample_rate_hz
        position = (segment.start_s - self.segments[0].start_s) * rate_hz
        first = round(position)
        errors = (position - first, position + segment.duration_s * rate_hz - first - segment.samples)
        longest = max(_MAX_GAP_SAMPLES, _MAX_TREND_GAP_S * rate_hz if rate_hz <= FASTEST_TREND_HZ else 0)
        is_near = 0 <= first - self.samples <= longest
        return first if is_near and max(map(abs, errors)) < _GRID_TOLERANCE else None

    @property
    def samples(self) -> int:
        return self.firsts[-1] + self.segments[-1].samples


def join_across_dropouts(recording: Recording, warn: Warn) -> Recording:
    runs: list[_Joined] = []
    for segment in recording.segments:
        first = runs[-1].place_for(segment) if runs else None
        if first is None:
            runs.append(_Joined([0], [segment]))
        else:
            runs[-1].firsts.append(first)
            runs[-1].segments.append(segment)
    if len(runs) == len(recording.segments):
        return recording
    warn("modes are fitted across the short gaps between segments: the lost rows count as missing samples")
    segments = tuple(replace(run.segments[0], samples=run.samples, source=run) for run in runs)
    return replace(recording, segments=segments)
