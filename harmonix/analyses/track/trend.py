"""Where a track is heading, from medians that a few blurred points cannot move."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from harmonix.analyses.track.step import TrackPoint

# The fewest of which a median passes over one outlier.
_TREND_MEDIANS = 3


class MedianPoint(NamedTuple):
    """The medians of some points."""

    time_s: float
    frequency_hz: float
    rms: float

    @classmethod
    def of(cls, points: Sequence[TrackPoint]) -> MedianPoint:
        time_s, frequency_hz, rms, *_ = zip(*points, strict=True)
        return cls(median(time_s), median(frequency_hz), median(rms))


class TrackTrend:
    """A straight line through the last few medians. It starts from the two halves of at least two points."""

    def __init__(self, points: Sequence[TrackPoint], reach_s: float) -> None:
        self._reach_s = reach_s
        half = len(points) // 2
        self._medians = deque([MedianPoint.of(points[:half])], _TREND_MEDIANS)
        self.peak_rms = 0.0
        self.add(points[half:])

    def add(self, points: Sequence[TrackPoint]) -> None:
        self.last = MedianPoint.of(points)
        self._medians.append(self.last)
        first = self._medians[0]
        self.hz_per_s = (self.last.frequency_hz - first.frequency_hz) / (self.last.time_s - first.time_s)
        self.rms = median(each.rms for each in self._medians)
        self.peak_rms = max(self.peak_rms, self.rms)

    def frequency_hz(self, time_s: float) -> float:
        """Beyond its reach, as after a long gap, the slope says nothing: it is sought where it was."""
        ahead_s = time_s - self.last.time_s
        return self.last.frequency_hz + (self.hz_per_s * ahead_s if ahead_s < self._reach_s else 0.0)
