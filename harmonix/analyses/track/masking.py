"""Is a lost line still there, merged with another? If it is, the two beat, and the other's RMS swings."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from harmonix.analyses.track.step import CLEAR_BINS, TrackPoint, TrackStep
from harmonix.analyses.track.trend import MedianPoint, TrackTrend

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# A merged line swings the masking component's RMS by far more than this share of its own, within so many
# beats: the first if that RMS has been steady ever since the line was lost, and the second if it has swung.
_STEADY_SHARE = 0.2
_MIN_BEATS = 0.5, 1.0
_MIN_WINDOWS = 2.0
# Lines nearer than this are detected as one.
_MERGED_BINS = 0.6
# Looking back there is no sure trend to count beats along, so the RMS must have held far stiller.
_STILL_SHARE, _STILL_WINDOWS = 0.04, 2.5
# In units of the masked line's RMS. A larger swing has another cause.
_MAX_SWING = 2.0


@dataclass
class MaskingComponent:
    """The line nearest to a lost track's trend, over the latest run of steps in which its RMS held still."""

    lowest_rms: float = math.inf
    highest_rms: float = -math.inf
    windows: float = 0.0
    beats: float = 0.0
    swung_s: float | None = None

    @property
    def beaten_until_s(self) -> float | None:
        """When the beating stopped, if there was any."""
        return self.swung_s if self.windows >= 1 else None

    def is_too_steady(self, trend: TrackTrend, step: TrackStep, windows: float) -> bool:
        """Take a step that is `windows` after the last, and say whether the lost line must be gone."""
        bins, masker = step.nearest(trend.frequency_hz(step.time_s))
        if masker is None or bins > CLEAR_BINS:
            return False
        self.lowest_rms, self.highest_rms = (
            min(self.lowest_rms, masker.rms),
            max(self.highest_rms, masker.rms),
        )
        if self.highest_rms - self.lowest_rms > _STEADY_SHARE * trend.rms:
            self.lowest_rms = self.highest_rms = masker.rms
            self.windows = self.beats = 0.0
            if bins < _MERGED_BINS:
                self.swung_s = step.time_s
        self.windows += windows
        self.beats += bins * windows
        return self.windows >= _MIN_WINDOWS and self.beats >= _MIN_BEATS[self.swung_s is not None]


def hidden_start(first: MedianPoint, before: Sequence[TrackStep]) -> MedianPoint | None:
    """When a line that is first seen beside another began to beat with it. `before` runs back in time."""
    bins, masker = before[0].nearest(first.frequency_hz) if before else (math.inf, None)
    if masker is None or bins > CLEAR_BINS:
        return None
    seen: list[TrackPoint] = []
    still: deque[TrackPoint] = deque()
    for step in before:
        bins, point = step.nearest(masker.frequency_hz)
        if point is None or bins > _MERGED_BINS:
            return None
        seen.append(point)
        still.append(point)
        while max(each.rms for each in still) - min(each.rms for each in still) > _STILL_SHARE * first.rms:
            still.popleft()
        if still[0].time_s - step.time_s >= _STILL_WINDOWS * step.window_s:
            return _first_swing(first, MedianPoint.of(still), seen[::-1])
    return None


def _first_swing(first: MedianPoint, steady: MedianPoint, masker: list[TrackPoint]) -> MedianPoint | None:
    """None if the masking component moved by more than the line could move it, as in a dip."""
    swings = [abs(each.rms - steady.rms) / first.rms for each in masker]
    if max(swings) > _MAX_SWING:
        return None
    beating = (each for each, swing in zip(masker, swings, strict=True) if swing > _STEADY_SHARE)
    if (point := next(beating, None)) is None:
        return first
    return MedianPoint(point.time_s, (first.frequency_hz + steady.frequency_hz) / 2, first.rms)
