"""Where a track is heading, from medians that a few blurred points cannot move."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from harmonix.analyses.track.step import Point

_MARKS = 3


class Mark(NamedTuple):
    """The medians of some points."""

    time_s: float
    frequency_hz: float
    rms: float

    @classmethod
    def of(cls, points: Sequence[Point]) -> Mark:
        time_s, frequency_hz, rms, *_ = zip(*points, strict=True)
        return cls(median(time_s), median(frequency_hz), median(rms))


class Course:
    """A straight line through the last few marks. It starts from the two halves of at least two points."""

    def __init__(self, points: Sequence[Point], reach_s: float) -> None:
        self._reach_s = reach_s
        half = len(points) // 2
        self._marks = deque([Mark.of(points[:half])], _MARKS)
        self.peak_rms = 0.0
        self.add(points[half:])

    def add(self, points: Sequence[Point]) -> None:
        self.last = Mark.of(points)
        self._marks.append(self.last)
        first = self._marks[0]
        self.hz_per_s = (self.last.frequency_hz - first.frequency_hz) / (self.last.time_s - first.time_s)
        self.rms = median(mark.rms for mark in self._marks)
        self.peak_rms = max(self.peak_rms, self.rms)

    def frequency_hz(self, time_s: float) -> float:
        """Beyond its reach, as after a long gap, the slope says nothing: it is sought where it was."""
        ahead_s = time_s - self.last.time_s
        return self.last.frequency_hz + (self.hz_per_s * ahead_s if ahead_s < self._reach_s else 0.0)
