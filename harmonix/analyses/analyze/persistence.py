"""Telling the interharmonics that last from the peaks that noise throws up now and then.

Detections in successive windows are joined into tracks by frequency. A track persists if it is there in a
good share of all windows, or for a long enough run of them. Overlapping windows see the same noise, so
evidence is weighed in window lengths, not counted in windows.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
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
# A line this many deviations strong is found in every window that holds it.
_CLEAR_SD = 20.0
# A strong new line may glide so many of a window's bins to the next, if its level stays within this factor.
# A glide is carried on over so many windows that lack it.
_MAX_GLIDE_BINS, _SAME_LEVEL, _MAX_COAST = 2.0, 1.25, 5.0
# A trend explains this share of the values' variance, and is so many deviations from none.
_MIN_TREND_SHARE, _TREND_SD = 0.5, 3.0
# A line grows or decays if its level changes by this factor. One that glides needs more.
_MIN_GROWTH, _MIN_GLIDING_GROWTH = 1.4, 3.0
# A line that is on once, for longer than this, is no burst. A pause is longer than the second figure.
_MAX_BURST_S, _MIN_PAUSE_S = 1.0, 0.02
# These bound the memory.
_FORGET_AFTER = 50.0
_MAX_TRACKS = 1000
_ROUNDING = 0.01


class Detection(NamedTuple):
    """One component in one window."""

    frequency_hz: float
    frequency_sd_hz: float
    rms: float
    """While it is on."""
    rms_sd: float
    level_pct: float
    """NaN with no fundamental."""
    start_s: float
    end_s: float
    """Of the window, or of the burst."""
    is_burst: bool = False
    is_sure: bool = False
    """The second look found it, so it needs no further evidence."""


@dataclass(frozen=True, kw_only=True)
class InterharmonicFigures:
    """A row of `interharmonics`: one that lasts or recurs. Its figures cover the time that it is on."""

    start_s: float
    end_s: float
    frequency_hz: float
    frequency_sd_hz: float
    """Of one window's value: the fit's, or the scatter between windows if that is larger."""
    lowest_hz: float
    highest_hz: float
    rms: float
    level_pct: float
    max_level_pct: float
    behaviour: str


COLUMNS = tuple(each.name for each in fields(InterharmonicFigures))


def drift_hz(frequency_hz: float) -> float:
    """How far a component may move from one window to the next and stay the same one."""
    return min(_DRIFT_HZ + _DRIFT_FRACTION * frequency_hz, _MAX_DRIFT_HZ)


@dataclass(slots=True)
class _Course:
    """A running straight-line fit of values against time."""

    count: int = 0
    mean_s: float = 0.0
    mean: float = 0.0
    time_squares: float = 0.0
    products: float = 0.0
    squares: float = 0.0

    def add(self, time_s: float, value: float) -> None:
        self.count += 1
        later_s, step = time_s - self.mean_s, value - self.mean
        self.mean_s += later_s / self.count
        self.mean += step / self.count
        self.time_squares += later_s * (time_s - self.mean_s)
        self.products += later_s * (value - self.mean)
        self.squares += step * (value - self.mean)

    @property
    def sd(self) -> float:
        return math.sqrt(max(self.squares, 0.0) / max(self.count - 1, 1))

    @property
    def change(self) -> float:
        """From first to last by the straight line, or zero if the values follow none."""
        explained = self.products**2 / (self.time_squares * self.squares or math.inf)
        needed = max(_MIN_TREND_SHARE, _TREND_SD**2 / (_TREND_SD**2 + max(self.count - 2, 0)))
        if self.count < _MIN_WINDOWS or explained < needed:
            return 0.0
        # Evenly spread times span √12 of their deviations.
        return self.products / self.time_squares * math.sqrt(12 * self.time_squares / self.count)


@dataclass(slots=True)
class _InterharmonicTrack:
    last: Detection
    start_s: float
    recent_hz: float
    seen_at: float
    step_hz: float = 0.0
    """How far it has lately moved in each window length."""
    presence: float = 0.0
    evidence: float = 0.0
    run: float = 0.0
    best_run: float = 0.0
    is_sure: bool = False
    returns: int = 0
    """How often it came back after a gap, or as a new burst."""
    absence: float = 0.0
    frequency: _Course = field(default_factory=_Course)
    log_rms: _Course = field(default_factory=_Course)
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf
    frequency_variance: float = 0.0
    power: float = 0.0
    rms_variance: float = 0.0
    fundamental_power: float = 0.0
    max_level_pct: float = math.nan

    def presence_at(self, elapsed: float) -> float:
        return float(self.presence * (1 - _PRESENCE_GAIN) ** (elapsed - self.seen_at))

    def expected_hz(self, elapsed: float) -> float:
        return self.recent_hz + self.step_hz * min(elapsed - self.seen_at, _MAX_COAST)

    def extend(self, found: Detection, start_s: float, elapsed: float, weight: float) -> None:
        missed = max(elapsed - weight - self.seen_at, 0.0) if self.evidence else 0.0
        is_new_burst = found.is_burst and found.start_s > self.last.end_s + _MIN_PAUSE_S
        self.returns += is_new_burst or (missed > _ROUNDING and not found.is_burst)
        self.absence += missed
        self.presence = self.presence_at(elapsed) + _PRESENCE_GAIN * weight
        self.run = max(self.run - missed, 0.0) + weight
        self.best_run = max(self.best_run, self.run)
        self.evidence += weight
        self.is_sure |= found.is_sure
        self._follow(found, elapsed, missed)
        self.seen_at, self.last = elapsed, found
        self.frequency.add(start_s, found.frequency_hz)
        self.log_rms.add(start_s, math.log(found.rms))
        self.lowest_hz = min(self.lowest_hz, found.frequency_hz)
        self.highest_hz = max(self.highest_hz, found.frequency_hz)
        self.frequency_variance += found.frequency_sd_hz**2
        self.power += found.rms**2
        self.rms_variance += found.rms_sd**2
        self.fundamental_power += (100 * found.rms / found.level_pct) ** 2
        self.max_level_pct = max(found.level_pct, self.max_level_pct)

    def _follow(self, found: Detection, elapsed: float, missed: float) -> None:
        """A clear move sets the pace of a glide. Any other is averaged, as noise."""
        moved_hz = found.frequency_hz - self.last.frequency_hz
        is_clear = abs(moved_hz) > _GATE_SD * found.frequency_sd_hz + drift_hz(found.frequency_hz) / 2
        if is_clear and missed < _ROUNDING and (self.frequency.count == 1 or moved_hz * self.step_hz > 0):
            self.recent_hz, self.step_hz = found.frequency_hz, moved_hz / (elapsed - self.seen_at)
        else:
            expected_hz = self.expected_hz(elapsed)
            self.recent_hz = expected_hz + _FREQUENCY_GAIN * (found.frequency_hz - expected_hz)
            self.step_hz = math.copysign(max(abs(self.step_hz) / 2, _ROUNDING), moved_hz)

    @property
    def is_established(self) -> bool:
        return self.is_sure or self.best_run >= _LONG_RUN - _ROUNDING

    @property
    def is_clear(self) -> bool:
        """It is too strong to come and go by chance."""
        return self.power > _CLEAR_SD**2 * self.rms_variance

    def figures(self) -> InterharmonicFigures:
        count = self.frequency.count
        fit_sd_hz = math.sqrt(self.frequency_variance / count)
        return InterharmonicFigures(
            start_s=self.start_s,
            end_s=self.last.end_s,
            frequency_hz=self.frequency.mean,
            frequency_sd_hz=max(fit_sd_hz, self.frequency.sd),
            lowest_hz=self.lowest_hz,
            highest_hz=self.highest_hz,
            rms=math.sqrt(self.power / count),
            level_pct=100 * math.sqrt(self.power / self.fundamental_power),
            max_level_pct=self.max_level_pct,
            behaviour=self._behaviour(fit_sd_hz),
        )

    def _behaviour(self, fit_sd_hz: float) -> str:
        if self.last.is_burst and (self.returns or self.last.end_s - self.start_s < _MAX_BURST_S):
            return "bursts"
        moves = self.frequency.sd > _MOVING_SD * fit_sd_hz and (
            self.frequency.sd > _DRIFT_HZ / 2 or abs(self.frequency.change) > _DRIFT_HZ / 2
        )
        growth = self.log_rms.change
        if abs(growth) > math.log(_MIN_GLIDING_GROWTH if moves else _MIN_GROWTH):
            return "growing" if growth > 0 else "decaying"
        if moves:
            return "gliding"
        comes_and_goes = self.returns >= 2 and self.absence > self.evidence / 2
        return "bursts" if comes_and_goes and self.is_clear else "steady"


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
        matches = self._match(detections, weight / duration_s)
        for index, found in enumerate(detections):
            if index not in matches:
                matches[index] = _InterharmonicTrack(found, found.start_s, found.frequency_hz, self._elapsed)
                self._tracks.append(matches[index])
            matches[index].extend(found, start_s, self._elapsed, weight)

    def persistent(self, *, may_be_brief: bool = True) -> list[InterharmonicFigures]:
        """The strongest first. Of a record that is a single window, all."""
        needed = max(_MIN_WINDOWS, _MIN_SHARE * self._elapsed)
        if may_be_brief and self._elapsed < _SHORT_RECORD_WINDOWS:
            needed = min(self._elapsed, _MIN_WINDOWS_IF_SHORT)
        lasting = [
            each for each in self._tracks if each.is_established or each.evidence >= needed - _ROUNDING
        ]
        return sorted((each.figures() for each in lasting), key=lambda each: -each.rms)

    def _match(self, detections: Sequence[Detection], bin_hz: float) -> dict[int, _InterharmonicTrack]:
        """Pair detections with tracks, one to one, the likeliest pairs first."""
        self._tracks.sort(key=lambda track: track.expected_hz(self._elapsed))
        centres = [track.expected_hz(self._elapsed) for track in self._tracks]
        pairs = []
        for index, found in enumerate(detections):
            gate_hz = drift_hz(found.frequency_hz) + _GATE_SD * found.frequency_sd_hz
            may_glide = not found.is_sure and found.rms > _CLEAR_SD * found.rms_sd
            reach_hz = max(gate_hz, _MAX_GLIDE_BINS * bin_hz) if may_glide else gate_hz
            low = bisect_left(centres, found.frequency_hz - reach_hz)
            for near in range(low, bisect_left(centres, found.frequency_hz + reach_hz, low)):
                track, distance = self._tracks[near], abs(centres[near] - found.frequency_hz) / gate_hz
                if distance <= 1 or self._may_start_a_glide(track, found):
                    # Prefer an established track, or an outlier would start a rival that splits its hits.
                    pairs.append((distance - _PRESENCE_GATES * track.presence_at(self._elapsed), index, near))
        matches: dict[int, _InterharmonicTrack] = {}
        taken = set()
        for _, index, near in sorted(pairs):
            if index not in matches and near not in taken:
                matches[index] = self._tracks[near]
                taken.add(near)
        return matches

    def _may_start_a_glide(self, track: _InterharmonicTrack, found: Detection) -> bool:
        is_new = track.frequency.count == 1 and self._elapsed - track.seen_at <= 1 + _ROUNDING
        return is_new and 1 / _SAME_LEVEL < found.rms / track.last.rms < _SAME_LEVEL

    def _forget(self) -> None:
        since = self._elapsed - _FORGET_AFTER
        self._tracks = [each for each in self._tracks if each.is_established or each.seen_at > since]
        if len(self._tracks) > _MAX_TRACKS:
            self._tracks.sort(key=lambda each: (each.seen_at > since, each.power), reverse=True)
            del self._tracks[_MAX_TRACKS:]
