"""What was seen at one instant, and what could have gone unseen."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import NamedTuple

from harmonix.arrays import Array

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# Nearer than the first to another line, a line cannot be seen; up to the second, it takes a stronger one.
_UNSEEN_BINS, CLEAR_BINS = 0.4, 1.5
# The fit takes up most of a line that close to another, and leaves the rest up to so far away.
_LEAKAGE_BINS = 2
# Within `CLEAR_BINS`, what could go unseen grows as this power of the nearness.
_MASKING_EXPONENT = 3


class TrackPoint(NamedTuple):
    """One line at one step."""

    time_s: float
    frequency_hz: float
    rms: float
    strength: float
    """Its RMS in standard deviations."""
    is_output: bool


class TrackStep(NamedTuple):
    """The lines rise in frequency. A bin is one over `window_s`; for `ceiling` see `Detections`."""

    time_s: float
    window_s: float
    points: list[TrackPoint]
    frequency_hz: list[float]
    ceiling: Array
    ceiling_scale: float
    first_bin: int

    def residual_rms(self, frequency_hz: float, reach_bins: int = 0) -> float:
        """What the lines leave unexplained near this frequency, or the least that is seen if that is more."""
        index = math.floor(frequency_hz * self.window_s) - self.first_bin
        if not 0 <= index < len(self.ceiling) - 1:
            return math.inf
        near: list[float] = self.ceiling[max(index - reach_bins, 0) : index + reach_bins + 2].tolist()
        return self.ceiling_scale * max(near)

    def nearest(self, frequency_hz: float) -> tuple[float, TrackPoint | None]:
        """The line nearest to a frequency, after its distance in bins."""
        above = bisect_left(self.frequency_hz, frequency_hz)
        beside = self.points[max(above - 1, 0) : above + 1]
        distances = ((abs(each.frequency_hz - frequency_hz) * self.window_s, each) for each in beside)
        return min(distances, default=(math.inf, None))

    def unseen_rms(self, frequency_hz: float) -> float:
        """The most that a line at this frequency could have, and not be among those seen."""
        bins, _ = self.nearest(frequency_hz)
        if bins >= CLEAR_BINS:
            return self.residual_rms(frequency_hz)
        if bins < _UNSEEN_BINS:
            return math.inf
        return self.residual_rms(frequency_hz, _LEAKAGE_BINS) * (CLEAR_BINS / bins) ** _MASKING_EXPONENT
