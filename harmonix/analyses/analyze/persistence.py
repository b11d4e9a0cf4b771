"""Telling the interharmonics that last from the lines that noise throws up now and then.

Lines of successive windows are joined into trails by frequency. A trail persists if it is there in a
good share of all windows, or for a long enough run of them. Overlapping windows see the same noise, so
evidence is weighed in window lengths, not counted in windows.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

# From window to window a line may wander so far; those of machines and drives do, in proportion to speed.
_WANDER_HZ = 1.0
_WANDER_FRACTION = 0.003
_MAX_WANDER_HZ = 6.0
_GATE_SD = 4.0
_GOOD_SHARE = 0.25
# Hits less misses over the best stretch: a second of standard windows.
_LONG_RUN = 5.0
_FORGET_AFTER = 50.0
_MAX_TRAILS = 1000
_ROUNDING = 0.01


class Sighting(NamedTuple):
    """One line in one window."""

    frequency_hz: float
    frequency_sd_hz: float
    rms: float
    rms_sd: float
    level_pct: float


@dataclass(frozen=True, kw_only=True)
class Interharmonic:
    """A line that persists. Its figures cover the windows in which it was found."""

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
class _Trail:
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

    def presence_at(self, clock: float) -> float:
        return float(self.presence * 0.8 ** (clock - self.seen_at))

    def extend(self, line: Sighting, start_s: float, clock: float, weight: float) -> None:
        missed = max(clock - weight - self.seen_at, 0.0)
        self.presence = self.presence_at(clock) + 0.2 * weight
        self.run = max(self.run - missed, 0.0) + weight
        self.best_run = max(self.best_run, self.run)
        self.evidence += weight
        self.seen_at, self.last_s = clock, start_s
        self.recent_hz += 0.6 * (line.frequency_hz - self.recent_hz)
        self.windows += 1
        step_hz = line.frequency_hz - self.mean_hz
        self.mean_hz += step_hz / self.windows
        self.scatter += step_hz * (line.frequency_hz - self.mean_hz)
        self.lowest_hz = min(self.lowest_hz, line.frequency_hz)
        self.highest_hz = max(self.highest_hz, line.frequency_hz)
        self.frequency_variance += line.frequency_sd_hz**2
        self.power += line.rms**2
        self.rms_variance += line.rms_sd**2
        self.fundamental_power += (100 * line.rms / line.level_pct) ** 2

    @property
    def had_long_run(self) -> bool:
        return self.best_run >= _LONG_RUN - _ROUNDING

    def summed_up(self) -> Interharmonic:
        fit_sd_hz = math.sqrt(self.frequency_variance / self.windows)
        scatter_hz = math.sqrt(max(self.scatter, 0.0) / max(self.windows - 1, 1))
        return Interharmonic(
            frequency_hz=self.mean_hz,
            frequency_sd_hz=max(fit_sd_hz, scatter_hz),
            lowest_hz=self.lowest_hz,
            highest_hz=self.highest_hz,
            moves=scatter_hz > max(3 * fit_sd_hz, _WANDER_HZ / 2),
            rms=math.sqrt(self.power / self.windows),
            rms_sd=math.sqrt(self.rms_variance / self.windows),
            level_pct=100 * math.sqrt(self.power / self.fundamental_power),
            windows=self.windows,
            first_s=self.first_s,
            last_s=self.last_s,
        )


class Persistence:
    """The trails of one channel. Memory does not grow with the number of windows."""

    def __init__(self) -> None:
        self._trails: list[_Trail] = []
        self._clock = 0.0
        self._start_s = -math.inf

    def add_window(self, start_s: float, duration_s: float, lines: Sequence[Sighting]) -> None:
        """Take the next usable window, also one with no lines."""
        # Time runs backwards where one file's rows follow another's.
        weight = min(abs(start_s - self._start_s) / duration_s, 1.0) or 1.0
        self._start_s = start_s
        self._clock += weight
        if not lines:
            return
        self._forget()
        matches = self._match(lines)
        for index, line in enumerate(lines):
            if index not in matches:
                matches[index] = _Trail(line.frequency_hz, start_s, start_s, self._clock)
                self._trails.append(matches[index])
            matches[index].extend(line, start_s, self._clock, weight)

    def persistent(self) -> list[Interharmonic]:
        """The strongest first. Of a single window, every line."""
        least = min(self._clock, 2.0) if self._clock < 4.5 else max(3.0, _GOOD_SHARE * self._clock)
        lasting = [each for each in self._trails if each.had_long_run or each.evidence >= least - _ROUNDING]
        return sorted((each.summed_up() for each in lasting), key=lambda line: -line.rms)

    def _match(self, lines: Sequence[Sighting]) -> dict[int, _Trail]:
        """Pair lines with trails, one to one, the likeliest pairs first."""
        self._trails.sort(key=lambda trail: trail.recent_hz)
        centres = [trail.recent_hz for trail in self._trails]
        pairs = []
        for index, line in enumerate(lines):
            wander_hz = min(_WANDER_HZ + _WANDER_FRACTION * line.frequency_hz, _MAX_WANDER_HZ)
            gate_hz = wander_hz + _GATE_SD * line.frequency_sd_hz
            low = bisect_left(centres, line.frequency_hz - gate_hz)
            for near in range(low, bisect_left(centres, line.frequency_hz + gate_hz, low)):
                # An established trail is preferred, or a stray line would found a rival that splits its hits.
                distance = abs(centres[near] - line.frequency_hz) / gate_hz
                pairs.append((distance - 2 * self._trails[near].presence_at(self._clock), index, near))
        matches: dict[int, _Trail] = {}
        taken = set()
        for _, index, near in sorted(pairs):
            if index not in matches and near not in taken:
                matches[index] = self._trails[near]
                taken.add(near)
        return matches

    def _forget(self) -> None:
        since = self._clock - _FORGET_AFTER
        self._trails = [each for each in self._trails if each.had_long_run or each.seen_at > since]
        if len(self._trails) > _MAX_TRAILS:
            self._trails.sort(key=lambda each: (each.seen_at > since, each.power), reverse=True)
            del self._trails[_MAX_TRAILS:]
