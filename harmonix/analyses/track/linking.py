"""Joining the lines of successive steps into tracks, and telling when one appears or vanishes.

A change is reported only on evidence of absence: a step at which the line would have been seen, and was not.
So the edges of the data, gaps, a burst of noise and a stronger line passing by are no changes.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from harmonix.arrays import Array

# Lengths of time are in windows, and distances in bins.
_CONFIRM_WINDOWS = 1.25
_CONFIRM_SDS = 5.0
_CONFIRM_SHARE = 0.8
_CANDIDATE_PATIENCE_WINDOWS = 0.3
_ABSENT_WINDOWS = 2.0
_HIDDEN_WINDOWS = 25.0
_LOOK_BACK_WINDOWS = 1.5
_RECENT_WINDOWS = 3.0
_GATE_BINS, _GATE_GROWTH_BINS, _WIDEST_GATE_BINS = 0.5, 0.25, 2.0
# Nearer than the first to another line, a line cannot be seen; up to the second, it takes a stronger one.
_MERGED_BINS, _CLEAR_BINS = 0.6, 1.5
# A line was there, or was not, if its RMS is so many times the most that could have gone unseen.
_CLEAR_RATIO = 2.5
HOLD_WINDOWS = _CONFIRM_WINDOWS + _CANDIDATE_PATIENCE_WINDOWS


class Point(NamedTuple):
    time_s: float
    frequency_hz: float
    rms: float
    rms_sd: float
    is_output: bool


class Change(NamedTuple):
    time_s: float
    track: Track
    change: str
    frequency_hz: float
    rms: float


class Step(NamedTuple):
    """What was seen at one instant. The lines rise in frequency."""

    time_s: float
    window_s: float
    is_output: bool
    frequency_hz: list[float]
    rms: list[float]
    rms_sd: list[float]
    ceiling: Array
    ceiling_scale: float
    first_bin: int

    def residual_rms(self, frequency_hz: float) -> float:
        index = math.floor(frequency_hz * self.window_s) - self.first_bin
        if not 0 <= index < len(self.ceiling) - 1:
            return math.inf
        return self.ceiling_scale * float(max(self.ceiling[index], self.ceiling[index + 1]))

    def unseen_rms(self, frequency_hz: float) -> float:
        """The most that a line at this frequency could have, and not be among those seen."""
        above = bisect_left(self.frequency_hz, frequency_hz)
        beside = self.frequency_hz[max(above - 1, 0) : above + 1]
        bins = self.window_s * min((abs(each - frequency_hz) for each in beside), default=math.inf)
        if bins < _MERGED_BINS:
            return math.inf
        return self.residual_rms(frequency_hz) * max(_CLEAR_BINS / bins, 1.0) ** 3


@dataclass(eq=False)
class Track:
    recent: deque[Point]
    """All of its points while it is a candidate, and then the last few windows'."""
    steps: int = 0
    confirmed: bool = False
    number: int = 0
    """Its id, given when its first row is written."""
    frequency_hz: float = 0.0
    """Where it was at its last point, with `hz_per_s`, smoothed."""
    hz_per_s: float = 0.0
    level: float = 0.0
    """Its RMS, smoothed."""
    peak: float = 0.0
    unseen_before: float = math.inf
    """The most RMS that it could have had before it was seen; infinite once that is reported."""
    arrival: Point | None = None
    absent_s: float = 0.0
    after: list[Step] = field(default_factory=list)
    """The steps just after its last point."""

    def add(self, point: Point, window_s: float) -> None:
        last = self.recent[-1]
        elapsed_s = point.time_s - last.time_s
        surprise_hz = point.frequency_hz - self.frequency_hz - self.hz_per_s * elapsed_s
        weight = min(elapsed_s / window_s, 1.0)
        # An alpha-beta filter. It trusts a point less where another line or a transient has blurred it.
        trust = 1 / (1 + (30 * point.rms_sd / point.rms) ** 2) * 0.8 + 0.2
        self.frequency_hz += self.hz_per_s * elapsed_s + min(5 * weight * trust, 1.0) * surprise_hz
        self.hz_per_s += min(6 * weight * trust**2 / window_s, 0.5 / elapsed_s) * surprise_hz
        self.level += weight * (point.rms - self.level)
        self.peak = max(self.peak, self.level)
        self.absent_s = 0.0
        if self.after:
            self.after = []
        self.recent.append(point)
        if self.confirmed and point.time_s - self.recent[0].time_s > _RECENT_WINDOWS * window_s:
            self.recent.popleft()

    def expected(self, step: Step) -> tuple[float, float]:
        """The lowest and the highest frequency that it should have reached."""
        last = self.recent[-1]
        elapsed_s = step.time_s - last.time_s
        if elapsed_s < 0.25 * step.window_s or len(self.recent) < 4:
            return (self.frequency_hz + self.hz_per_s * elapsed_s,) * 2
        # Its last points were blurred by whatever hid it, so its course comes from the medians of two halves.
        points = list(self.recent)
        (early_s, early_hz), (late_s, late_hz) = (
            (median(each.time_s for each in half), median(each.frequency_hz for each in half))
            for half in (points[: len(points) // 2], points[len(points) // 2 :])
        )
        ahead_hz = late_hz + (late_hz - early_hz) / (late_s - early_s) * (step.time_s - late_s)
        return min(late_hz, ahead_hz), max(late_hz, ahead_hz)


class Linker:
    """Takes the steps of one channel in order. Its results gather in `points` and `changes`."""

    def __init__(self) -> None:
        self.points: list[tuple[Track, Point]] = []
        self.changes: list[Change] = []
        self._tracks: list[Track] = []
        self._history: deque[Step] = deque()

    @property
    def settled_s(self) -> float:
        """No point will be added before this time."""
        return min((each.recent[0].time_s for each in self._tracks if not each.confirmed), default=math.inf)

    def add(self, step: Step) -> None:
        owners = self._match(step)
        seen = set(owners)
        self._tracks = [each for each in self._tracks if each in seen or self._outlasts_miss(each, step)]
        for track, *figures in zip(owners, step.frequency_hz, step.rms, step.rms_sd, strict=True):
            point = Point(step.time_s, figures[0], figures[1], figures[2], step.is_output)
            if track is None:
                self._tracks.append(Track(deque([point]), frequency_hz=point.frequency_hz, level=point.rms))
            else:
                self._extend(track, point, step.window_s)
        self._history.append(step)
        if step.time_s - self._history[0].time_s > (HOLD_WINDOWS + _LOOK_BACK_WINDOWS) * step.window_s:
            self._history.popleft()

    def end_run(self, first_s: float) -> None:
        """The samples that began at `first_s` break off. A candidate that was seen all along is taken."""
        for track in self._tracks:
            if not track.confirmed and track.recent[0].time_s <= first_s and _is_convincing(track):
                self._confirm(track, self._history[-1].window_s)
        self._tracks = [each for each in self._tracks if each.confirmed]
        self._history.clear()

    def finish(self) -> None:
        for track in self._tracks:
            if track.after and track.absent_s > 0.75 * track.after[0].window_s:
                self._report_vanishing(track)

    def _match(self, step: Step) -> list[Track | None]:
        """The track of each line: confirmed tracks choose first, and the best pairs before the others."""
        owners: list[Track | None] = [None] * len(step.frequency_hz)
        taken: set[Track] = set()
        for _, _, line, index in sorted(self._pairs(step)):
            track = self._tracks[index]
            if owners[line] is None and track not in taken:
                owners[line] = track
                taken.add(track)
        return owners

    def _pairs(self, step: Step) -> Iterator[tuple[bool, float, int, int]]:
        lines_hz, window_s = step.frequency_hz, step.window_s
        for index, track in enumerate(self._tracks):
            low_hz, high_hz = track.expected(step)
            missed = (step.time_s - track.recent[-1].time_s) / window_s
            gate_bins = min(_GATE_BINS + _GATE_GROWTH_BINS * missed, _WIDEST_GATE_BINS)
            gate_hz = (gate_bins + 0.5 * (len(track.recent) < 4)) / window_s
            for line in range(
                bisect_left(lines_hz, low_hz - gate_hz), bisect_right(lines_hz, high_hz + gate_hz)
            ):
                bins = max(low_hz - lines_hz[line], lines_hz[line] - high_hz, 0.0) * window_s
                cost = bins + 0.5 * abs(math.log(step.rms[line] / track.level)) + 0.3 * min(missed, 1.0)
                yield not track.confirmed, cost, line, index

    def _extend(self, track: Track, point: Point, window_s: float) -> None:
        track.add(point, window_s)
        if track.confirmed:
            self.points.append((track, point))
        else:
            track.steps += 1
            if point.time_s - track.recent[0].time_s >= _CONFIRM_WINDOWS * window_s:
                if not _is_convincing(track):
                    self._drop_oldest(track)
                    return
                self._confirm(track, window_s)
        if track.arrival and track.level > _CLEAR_RATIO * track.unseen_before:
            time_s, frequency_hz, *_ = track.arrival
            self.changes.append(Change(time_s, track, "appeared", frequency_hz, track.level))
            track.arrival = None

    @staticmethod
    def _drop_oldest(track: Track) -> None:
        oldest = track.recent.popleft()
        track.steps -= max(
            round(
                track.steps
                * (track.recent[0].time_s - oldest.time_s)
                / (track.recent[-1].time_s - oldest.time_s)
            ),
            1,
        )

    def _confirm(self, track: Track, window_s: float) -> None:
        track.confirmed = True
        track.level = median(point.rms for point in track.recent)
        track.peak = track.level
        self.points += [(track, point) for point in track.recent]
        first = next(point for point in track.recent if point.rms >= track.level / 2)
        frequency_hz = _steadiest(list(track.recent)[: max(2 * len(track.recent) // 3, 1)]).frequency_hz
        before = [step for step in self._history if step.time_s < track.recent[0].time_s]
        track.unseen_before = min((step.unseen_rms(frequency_hz) for step in before), default=math.inf)
        time_s = first.time_s
        if first is track.recent[0]:
            time_s = _half_level_s(before[::-1], time_s, frequency_hz, track.level)
        track.arrival = first._replace(time_s=time_s, frequency_hz=frequency_hz)

    def _outlasts_miss(self, track: Track, step: Step) -> bool:
        missed = (step.time_s - track.recent[-1].time_s) / step.window_s
        if not track.confirmed:
            track.steps += 1
            return missed <= _CANDIDATE_PATIENCE_WINDOWS
        if missed < 1:
            track.after.append(step)
        if self._history and track.peak > _CLEAR_RATIO * max(map(step.unseen_rms, track.expected(step))):
            track.absent_s += step.time_s - self._history[-1].time_s
        if track.absent_s > _ABSENT_WINDOWS * step.window_s:
            self._report_vanishing(track)
            return False
        return missed <= _HIDDEN_WINDOWS

    def _report_vanishing(self, track: Track) -> None:
        points = list(track.recent)
        level = median(point.rms for point in points)
        last = next(point for point in reversed(points) if point.rms >= level / 2)
        frequency_hz = _steadiest(points[-max(len(points) // 3, 1) :]).frequency_hz
        time_s = last.time_s
        if last is points[-1]:
            time_s = _half_level_s(track.after, time_s, frequency_hz, level)
        self.changes.append(Change(time_s, track, "vanished", frequency_hz, level))


def _is_convincing(track: Track) -> bool:
    strength = median(point.rms / point.rms_sd for point in track.recent)
    return len(track.recent) >= _CONFIRM_SHARE * (track.steps + 1) and strength >= _CONFIRM_SDS


def _steadiest(points: list[Point]) -> Point:
    return max(points, key=lambda point: point.rms / point.rms_sd)


def _half_level_s(steps: list[Step], time_s: float, frequency_hz: float, level: float) -> float:
    """Go on from `time_s` through steps that lack the line, for as long as their residual holds half of it."""
    reached_s = time_s
    for step in steps:
        if (
            abs(step.time_s - time_s) > step.window_s / 2
            or not level / 2 < step.residual_rms(frequency_hz) < 2 * level
        ):
            break
        reached_s = step.time_s
    return reached_s
