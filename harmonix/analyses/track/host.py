"""Is a lost line still there, merged with another? If it is, the two beat, and the other's RMS swings."""

from __future__ import annotations

import math
from dataclasses import dataclass

from harmonix.analyses.track.course import Course
from harmonix.analyses.track.step import CLEAR_BINS, Step

# A merged line swings its host's RMS by far more than this share of its own, within so many beats: the
# first if the host has been steady ever since the line was lost, and the second if it has swung.
_STEADY_SHARE = 0.2
_LEAST_BEATS = 0.5, 1.0
_LEAST_WINDOWS = 2.0
_MERGED_BINS = 0.6


@dataclass
class Host:
    """The line nearest to a lost track's course, over the latest run of steps in which its RMS held still."""

    lowest_rms: float = math.inf
    highest_rms: float = -math.inf
    windows: float = 0.0
    beats: float = 0.0
    swung_s: float | None = None

    @property
    def beaten_until_s(self) -> float | None:
        """When the beating stopped, if there was any."""
        return self.swung_s if self.windows >= 1 else None

    def is_too_steady(self, course: Course, step: Step, windows: float) -> bool:
        """Take a step that is `windows` after the last, and say whether the lost line must be gone."""
        bins, host = step.nearest(course.frequency_hz(step.time_s))
        if host is None or bins > CLEAR_BINS:
            return False
        self.lowest_rms, self.highest_rms = min(self.lowest_rms, host.rms), max(self.highest_rms, host.rms)
        if self.highest_rms - self.lowest_rms > _STEADY_SHARE * course.rms:
            self.lowest_rms = self.highest_rms = host.rms
            self.windows = self.beats = 0.0
            if bins < _MERGED_BINS:
                self.swung_s = step.time_s
        self.windows += windows
        self.beats += bins * windows
        return self.windows >= _LEAST_WINDOWS and self.beats >= _LEAST_BEATS[self.swung_s is not None]
