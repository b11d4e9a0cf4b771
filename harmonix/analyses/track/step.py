"""What was seen at one instant, and what could have gone unseen."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import NamedTuple

from harmonix.arrays import Array

# Nearer than the first to another line, a line cannot be seen; up to the second, it takes a stronger one.
MERGED_BINS, _CLEAR_BINS = 0.6, 1.5


class Point(NamedTuple):
    """One line at one step."""

    time_s: float
    frequency_hz: float
    rms: float
    strength: float
    """Its RMS in standard deviations."""
    is_output: bool


class Step(NamedTuple):
    """The lines rise in frequency. A bin is one over `window_s`; for `ceiling` see `Sightings`."""

    time_s: float
    window_s: float
    points: list[Point]
    frequency_hz: list[float]
    ceiling: Array
    ceiling_scale: float
    first_bin: int

    def residual_rms(self, frequency_hz: float) -> float:
        """What the lines leave unexplained at this frequency, or the least that is seen if that is more."""
        index = math.floor(frequency_hz * self.window_s) - self.first_bin
        if not 0 <= index < len(self.ceiling) - 1:
            return math.inf
        return self.ceiling_scale * float(max(self.ceiling[index], self.ceiling[index + 1]))

    def unseen_rms(self, frequency_hz: float) -> float:
        """The most that a line at this frequency could have, and not be among those seen."""
        above = bisect_left(self.frequency_hz, frequency_hz)
        beside = self.frequency_hz[max(above - 1, 0) : above + 1]
        bins = self.window_s * min((abs(each - frequency_hz) for each in beside), default=math.inf)
        if bins < MERGED_BINS:
            return math.inf
        return self.residual_rms(frequency_hz) * max(_CLEAR_BINS / bins, 1.0) ** 3
