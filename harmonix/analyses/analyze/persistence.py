"""Telling the interharmonics that last from the peaks that noise throws up now and then.

Detections in successive windows are joined into tracks by frequency. A track persists if it is there in a
good share of all windows, or for a long enough run of them. Overlapping windows see the same noise, so
evidence is weighed in window lengths, not counted in windows.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

# These values are our own choice, and docs/summary.md states the rule. test_persistence.py holds it against
# components that glide, jump, lie close together or come by chance.

# How far a component may drift from window to window; those of drives do, in proportion to their speed.
_DRIFT_HZ = 1.0
_DRIFT_FRACTION = 0.003
_MAX_DRIFT_HZ = 6.0
_GATE_SD = 4.0
# A component moves if it scatters by so many times the fit's error, and by half of `_DRIFT_HZ`.
_MOVING_SD = 3.0
# A track persists if it is in this share of the windows, and in three. Of four windows or fewer, two do.
_MIN_SHARE, _MIN_WINDOWS = 0.25, 3.0
_SHORT_RECORD_WINDOWS, _MIN_WINDOWS_IF_SHORT = 4.5, 2.0
# It also persists with so many more hits than misses over some span: a second of standard windows.
_LONG_RUN = 5.0
# The weight of the latest window in a track's frequency, and in its presence.
_FREQUENCY_GAIN, _PRESENCE_GAIN = 0.6, 0.2
# In matching, full presence outweighs a distance of so many gates.
_PRESENCE_GATES = 2.0
# These bound the memory.
_FORGET_AFTER = 50.0
_MAX_TRACKS = 1000
_ROUNDING = 0.01


class Detection(NamedTuple):
    """One component in one window."""

    frequency_hz: float
    frequency_sd_hz: float
    rms: float
    rms_sd: float
    level_pct: float


@dataclass(frozen=True, kw_only=True)
class InterharmonicFigures:
    """An interharmonic that persists. Its figures cover the windows in which it was found."""

    frequency_hz: float
    frequency_sd_hz: float
    """Of one window's value: the fit's, or the scatter between windows if that is larger."""
    lowest_hz: float
    highest_hz: float
    moves: bool
    """Its frequency varies by far more than the fit's error."""
    rms: float
    rms_sd: float
    level_pct: float
    windows: int
    first_s: float
    last_s: float
    """The starts of its first and last windows."""


@dataclass(slots=True)
class _InterharmonicTrack:
    recent_hz: float
    first_s: float
    last_s: float
    seen_at: float
    presence: float = 0.0
    evidence: float = 0.0
    run: float = 0.0
    best_run: float = 0.0
    windows: int = 0
    mean_hz: float = 0.0
    scatter: float = 0.0
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf
    frequency_variance: float = 0.0
    power: float = 0.0
    rms_variance: float = 0.0
    fundamental_power: float = 0.0

    def presence_at(self, elapsed: float) -> float:
        return float(self.presence * (1 - _PRESENCE_GAIN) ** (elapsed - self.seen_at))

    def extend(self, found: Detection, start_s: float, elapsed: float, weight: float) -> None:
        missed = max(elapsed - weight - self.seen_at, 0.0)
        self.presence = self.presence_at(elapsed) + _PRESENCE_GAIN * weight
        self.run = max(self.run - missed, 0.0) + weight
        self.best_run = max(self.best_run, self.run)
        self.evidence += weight
        self.seen_at, self.last_s = elapsed, start_s
        self.recent_hz += _FREQUENCY_GAIN * (found.frequency_hz - self.recent_hz)
        self.windows += 1
        step_hz = found.frequency_hz - self.mean_hz
        self.mean_hz += step_hz / self.windows
        self.scatter += step_hz * (found.frequency_hz - self.mean_hz)
        self.lowest_hz = min(self.lowest_hz, found.frequency_hz)
        self.highest_hz = max(self.highest_hz, found.frequency_hz)
        self.frequency_variance += found.frequency_sd_hz**2
        self.power += found.rms**2
        self.rms_variance += found.rms_sd**2
        self.fundamental_power += (100 * found.rms / found.level_pct) ** 2

    @property
    def had_long_run(self) -> bool:
        return self.best_run >= _LONG_RUN - _ROUNDING

    def figures(self) -> InterharmonicFigures:
        fit_sd_hz = math.sqrt(self.frequency_variance / self.windows)
        scatter_hz = math.sqrt(max(self.scatter, 0.0) / max(self.windows - 1, 1))
        return InterharmonicFigures(
            frequency_hz=self.mean_hz,
            frequency_sd_hz=max(fit_sd_hz, scatter_hz),
            lowest_hz=self.lowest_hz,
            highest_hz=self.highest_hz,
            moves=scatter_hz > max(_MOVING_SD * fit_sd_hz, _DRIFT_HZ / 2),
            rms=math.sqrt(self.power / self.windows),
            rms_sd=math.sqrt(self.rms_variance / self.windows),
            level_pct=100 * math.sqrt(self.power / self.fundamental_power),
            windows=self.windows,
            first_s=self.first_s,
            last_s=self.last_s,
        )


class Persistence:
    """The tracks of one channel. Memory does not grow with the number of windows."""

    def __init__(self) -> None:
        self._tracks: list[_InterharmonicTrack] = []
        self._elapsed = 0.0
        """In window lengths."""
        self._start_s = -math.inf

    def add_window(self, start_s: float, duration_s: float, detections: Sequence[Detection]) -> None:
        """Take the next usable window, also one with no detections."""
        # Time runs backwards where one file's rows follow another's.
        weight = min(abs(start_s - self._start_s) / duration_s, 1.0) or 1.0
        self._start_s = start_s
        self._elapsed += weight
        if not detections:
            return
        self._forget()
        matches = self._match(detections)
        for index, found in enumerate(detections):
            if index not in matches:
                matches[index] = _InterharmonicTrack(found.frequency_hz, start_s, start_s, self._elapsed)
                self._tracks.append(matches[index])
            matches[index].extend(found, start_s, self._elapsed, weight)

    def persistent(self) -> list[InterharmonicFigures]:
        """The strongest first. Of a single window, all."""
        needed = max(_MIN_WINDOWS, _MIN_SHARE * self._elapsed)
        if self._elapsed < _SHORT_RECORD_WINDOWS:
            needed = min(self._elapsed, _MIN_WINDOWS_IF_SHORT)
        lasting = [each for each in self._tracks if each.had_long_run or each.evidence >= needed - _ROUNDING]
        return sorted((each.figures() for each in lasting), key=lambda each: -each.rms)

    def _match(self, detections: Sequence[Detection]) -> dict[int, _InterharmonicTrack]:
        """Pair detections with tracks, one to one, the likeliest pairs first."""
        self._tracks.sort(key=lambda track: track.recent_hz)
        centres = [track.recent_hz for track in self._tracks]
        pairs = []
        for index, found in enumerate(detections):
            drift_hz = min(_DRIFT_HZ + _DRIFT_FRACTION * found.frequency_hz, _MAX_DRIFT_HZ)
            gate_hz = drift_hz + _GATE_SD * found.frequency_sd_hz
            low = bisect_left(centres, found.frequency_hz - gate_hz)
            for near in range(low, bisect_left(centres, found.frequency_hz + gate_hz, low)):
                # Prefer an established track, or an outlier would start a rival that splits its hits.
                distance = abs(centres[near] - found.frequency_hz) / gate_hz
                pairs.append(
                    (distance - _PRESENCE_GATES * self._tracks[near].presence_at(self._elapsed), index, near)
                )
        matches: dict[int, _InterharmonicTrack] = {}
        taken = set()
        for _, index, near in sorted(pairs):
            if index not in matches and near not in taken:
                matches[index] = self._tracks[near]
                taken.add(near)
        return matches

    def _forget(self) -> None:
        since = self._elapsed - _FORGET_AFTER
        self._tracks = [each for each in self._tracks if each.had_long_run or each.seen_at > since]
        if len(self._tracks) > _MAX_TRACKS:
            self._tracks.sort(key=lambda each: (each.seen_at > since, each.power), reverse=True)
            del self._tracks[_MAX_TRACKS:]
