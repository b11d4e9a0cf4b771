"""Joining the lines of successive steps into tracks, and telling when one appears or vanishes.

A change is reported only on evidence of absence: steps at which the line would have been seen, and was not.
So the edges of the data, gaps, a burst of noise and a stronger line passing by are no changes.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from harmonix.analyses.track.course import Course, Mark
from harmonix.analyses.track.masking import Host, hidden_start
from harmonix.analyses.track.step import CLEAR_BINS, Point, Step

# A transient shows in the steps of one window, so a line must outlast that; a faint one, for longer.
_CONFIRM_WINDOWS, _CONFIRM_SDS = 1.25, 10.0
_FAINT_CONFIRM_WINDOWS, _FAINT_CONFIRM_SDS = 2.5, 5.0
_CONFIRM_SHARE = 0.8
# A line that is there at the first step has no onset to outlast, if it is so strong.
_OPENING_SDS = 20.0
# A track that has been missed for so long is lost, and must be seen so often to be found again.
_LOST_WINDOWS, _FOUND_POINTS = 0.3, 4
# How long a line must be absent to have vanished: the less clear its absence, the longer.
_MIN_ABSENT_WINDOWS, _MAX_ABSENT_WINDOWS, _ABSENT_WINDOWS_TIMES_RATIO = 2.0, 12.0, 80.0
_MAX_HIDDEN_WINDOWS = 40.0
_HISTORY_WINDOWS, _LOOK_BACK_WINDOWS = 20.0, 5.0
_RECENT_POINTS = 24
_GATE_BINS, _GATE_GROWTH_BINS, _WIDEST_GATE_BINS = 0.6, 0.25, 1.5
# A candidate has no course yet, and chooses after every confirmed track.
_CANDIDATE_GATE_BINS, _CANDIDATE_COST = 0.9, 1e4
# A line is clearly absent if its RMS is so many times the most that could have gone unseen.
_CLEAR_RATIO = 2.0
# A level that it reached only later, or had only earlier, must be so many times that again.
_FADE_RATIO = 2.0
_ABSENT_STEPS = 5
# A line may move, in bins, or change its level, in nepers; one that does both at once is another line.
_MAX_MOVE_TIMES_CHANGE = 0.3


@dataclass(eq=False)
class Track:
    pending: list[Point]
    """Points that do not count yet: all of a candidate's, and those that may be a lost track's return."""
    last: Point
    misses: deque[float] = field(default_factory=deque)
    """When a candidate was not seen."""
    course: Course | None = None
    """None while it is a candidate."""
    number: int = 0
    """Its id, given when its first row is written."""
    recent: deque[Point] = field(default_factory=lambda: deque(maxlen=_RECENT_POINTS))
    unmarked: list[Point] = field(default_factory=list)
    arrival: Mark | None = None
    """Its appearance, until that is reported."""
    unseen_before: float = math.inf
    """The most RMS that it could have had before it was seen."""
    after: list[Step] = field(default_factory=list)
    """The steps just after its last point."""
    host: Host = field(default_factory=Host)
    absence: float = 0.0
    """The evidence that it has vanished, of which 1 is enough."""
    at_break: bool = False
    """It was last seen just before the samples broke off, so its end has no date."""


class Change(NamedTuple):
    track: Track
    change: str
    mark: Mark


class Linker:
    """Takes the steps of one channel in order. Its results gather in `points` and `changes`."""

    def __init__(self) -> None:
        self.points: list[tuple[Point, Track]] = []
        self.changes: list[Change] = []
        self._tracks: list[Track] = []
        self._history: deque[Step] = deque()
        self._run_began_s = math.inf

    @property
    def settled_s(self) -> float:
        """No point will be added before this time."""
        return min((each.pending[0].time_s for each in self._tracks if each.pending), default=math.inf)

    def add(self, step: Step) -> None:
        self._run_began_s = min(self._run_began_s, step.time_s)
        owners = self._match(step)
        seen = set(owners)
        self._tracks = [each for each in self._tracks if each in seen or self._outlasts_miss(each, step)]
        for track, point in zip(owners, step.points, strict=True):
            if track is None:
                self._tracks.append(Track([point], point))
            elif track.course is None:
                self._try_candidate(track, point, step.window_s)
            else:
                self._extend(track, track.course, point, step.window_s)
        self._history.append(step)
        if step.time_s - self._history[0].time_s > _HISTORY_WINDOWS * step.window_s:
            self._history.popleft()

    def end_run(self) -> None:
        """The samples break off. A candidate that was seen ever since they began is taken."""
        for track in self._tracks:
            if track.course is None and self._opens_run(track) and _strength(track) >= _FAINT_CONFIRM_SDS:
                self._confirm(track)
            track.pending = []
            track.at_break |= not track.after
        self._tracks = [each for each in self._tracks if each.course is not None]
        self._history.clear()
        self._run_began_s = math.inf

    def finish(self) -> None:
        for track in self._tracks:
            if track.absence > 0.25:
                self._report_vanishing(track)

    def _match(self, step: Step) -> list[Track | None]:
        """The track of each line: confirmed tracks choose first, and the best pairs before the others."""
        owners: list[Track | None] = [None] * len(step.points)
        taken: set[Track] = set()
        for _, line, index in sorted(self._pairs(step)):
            track = self._tracks[index]
            if owners[line] is None and track not in taken:
                owners[line] = track
                taken.add(track)
        return owners

    def _pairs(self, step: Step) -> Iterator[tuple[float, int, int]]:
        """The cost, the line and the track of each pair that could belong together."""
        lines_hz, window_s = step.frequency_hz, step.window_s
        for index, track in enumerate(self._tracks):
            last, course = track.last, track.course
            if course is None:
                expected_hz, rms, gate_bins = last.frequency_hz, last.rms, _CANDIDATE_GATE_BINS
            else:
                expected_hz, rms = course.frequency_hz(step.time_s), course.rms
                gate_bins = _GATE_BINS + _GATE_GROWTH_BINS * (step.time_s - last.time_s) / window_s
            gate_hz = (gate_bins if gate_bins < _WIDEST_GATE_BINS else _WIDEST_GATE_BINS) / window_s
            low_hz, high_hz = sorted((expected_hz, last.frequency_hz))
            first, stop = bisect_left(lines_hz, low_hz - gate_hz), bisect_right(lines_hz, high_hz + gate_hz)
            for line in range(first, stop):
                bins = abs(lines_hz[line] - expected_hz) * window_s
                change = abs(math.log(step.points[line].rms / rms))
                if course is None:
                    yield _CANDIDATE_COST + bins + change / 2, line, index
                elif (
                    bins * change < _MAX_MOVE_TIMES_CHANGE
                    or abs(lines_hz[line] - course.last.frequency_hz) * window_s * change
                    < _MAX_MOVE_TIMES_CHANGE
                ):
                    yield bins + change / 2, line, index

    def _try_candidate(self, track: Track, point: Point, window_s: float) -> None:
        track.pending.append(point)
        track.last = point
        windows = (point.time_s - track.pending[0].time_s) / window_s
        if windows >= _CONFIRM_WINDOWS:
            needed_sds = _CONFIRM_SDS if windows < _FAINT_CONFIRM_WINDOWS else _FAINT_CONFIRM_SDS
        elif windows >= _CONFIRM_WINDOWS / 2 and self._opens_run(track):
            needed_sds = _OPENING_SDS
        else:
            return
        if _strength(track) >= needed_sds:
            self._confirm(track)
        elif windows >= _FAINT_CONFIRM_WINDOWS + _LOST_WINDOWS:
            del track.pending[:2]
            while track.misses and track.misses[0] < track.pending[0].time_s:
                track.misses.popleft()

    def _opens_run(self, track: Track) -> bool:
        return track.pending[0].time_s <= self._run_began_s

    def _confirm(self, track: Track) -> None:
        points, track.pending = track.pending, []
        if len(points) < 2:
            return
        track.course = Course(points, reach_s=(_MAX_HIDDEN_WINDOWS + 2) * self._history[-1].window_s)
        track.recent.extend(points)
        before = [step for step in reversed(self._history) if step.time_s < points[0].time_s]
        since_s = self._history[-1].time_s - _LOOK_BACK_WINDOWS * self._history[-1].window_s
        all_before, before = before, [step for step in before if step.time_s >= since_s]
        track.arrival = _edge(points, before, track.course.hz_per_s)
        time_s, frequency_hz, _ = track.arrival
        unseen = sorted(
            max(
                step.unseen_rms(frequency_hz),
                step.unseen_rms(frequency_hz + track.course.hz_per_s * (step.time_s - time_s)),
            )
            for step in before
        )
        track.unseen_before = unseen[_ABSENT_STEPS - 1] if len(unseen) >= _ABSENT_STEPS else math.inf
        self._report_arrival(track, track.course.rms)
        if track.arrival and (start := hidden_start(track.arrival, all_before)):
            if earlier := self._lost_in_host(start, track.arrival):
                track = self._resume(earlier, track)
            else:
                self.changes.append(Change(track, "appeared", start))
                track.arrival = None
        self.points += [(point, track) for point in points]

    def _lost_in_host(self, start: Mark, arrival: Mark) -> Track | None:
        """A like track that began with the host's beating, and ended in it: this is its line again."""
        window_s = self._history[-1].window_s
        for track, change, mark in reversed(self.changes):
            if (
                change == "appeared"
                and abs(mark.time_s - start.time_s) < 2 * window_s
                and track.last.time_s < arrival.time_s
                and abs(track.last.frequency_hz - start.frequency_hz) * window_s < CLEAR_BINS
                and 0.5 < mark.rms / arrival.rms < 2
            ):
                return track
        return None

    def _resume(self, earlier: Track, track: Track) -> Track:
        self.changes[:] = [each for each in self.changes if each[:2] != (earlier, "vanished")]
        self._tracks = [each for each in self._tracks if each not in (earlier, track)] + [earlier]
        earlier.course, earlier.recent, earlier.last = track.course, track.recent, track.last
        earlier.pending, earlier.unmarked, earlier.after = [], [], []
        earlier.absence, earlier.host = 0.0, Host()
        return earlier

    def _report_arrival(self, track: Track, rms: float) -> None:
        """A line that fades in has appeared only once it is clearly more than what could have been there."""
        if track.arrival and rms > _CLEAR_RATIO * track.unseen_before:
            self.changes.append(Change(track, "appeared", track.arrival))
            track.arrival = None

    def _extend(self, track: Track, course: Course, point: Point, window_s: float) -> None:
        if point.time_s == track.last.time_s:
            return  # It was resumed at this very step, on another line.
        points = [point]
        if point.time_s - track.last.time_s > _LOST_WINDOWS * window_s:
            track.pending.append(point)
            if len(track.pending) < _FOUND_POINTS:
                return
            points, track.pending = track.pending, []
        for each in points:
            self.points.append((each, track))
        track.last, track.at_break = point, False
        if track.after or len(points) > 1:
            track.absence, track.after, track.host = 0.0, [], Host()
        track.recent += points
        track.unmarked += points
        if point.time_s - track.unmarked[0].time_s >= window_s:
            if len(track.unmarked) >= _FOUND_POINTS and not self._is_entangled(track, window_s):
                course.add(track.unmarked)
                self._report_arrival(track, course.rms / _FADE_RATIO)
            track.unmarked = []

    def _is_entangled(self, track: Track, window_s: float) -> bool:
        """Whether the track's latest points may be its line and a lost track's merged. They set no course."""
        last = track.last
        return any(
            other.last.time_s < last.time_s - _LOST_WINDOWS * window_s
            and other.course is not None
            and other.course.rms > 0.2 * last.rms
            and abs(other.course.frequency_hz(last.time_s) - last.frequency_hz) * window_s < _GATE_BINS
            for other in self._tracks
        )

    def _outlasts_miss(self, track: Track, step: Step) -> bool:
        missed = (step.time_s - track.last.time_s) / step.window_s
        if track.course is None:
            track.misses.append(step.time_s)
            return missed <= _LOST_WINDOWS
        track.pending = []
        if missed < 1:
            track.after.append(step)
        if self._history:
            windows = (step.time_s - self._history[-1].time_s) / step.window_s
            track.absence += windows * _absence_a_window(track.course, step)
            if missed > 0.75 and track.host.is_too_steady(track.course, step, windows):
                track.absence = 1.0
        if track.absence >= 1:
            self._report_vanishing(track)
        elif missed <= _MAX_HIDDEN_WINDOWS:
            return True
        # Its changes keep it until the end, and a step holds on to the arrays of a whole stretch.
        track.after.clear()
        track.recent.clear()
        return False

    def _report_vanishing(self, track: Track) -> None:
        if track.at_break:
            return
        hz_per_s = track.course.hz_per_s if track.course else 0.0
        mark = _edge(list(reversed(track.recent)), track.after, hz_per_s)
        if (beaten_s := track.host.beaten_until_s) is not None:
            mark = Mark(beaten_s, mark.frequency_hz + hz_per_s * (beaten_s - mark.time_s), mark.rms)
        self.changes.append(Change(track, "vanished", mark))


def _absence_a_window(course: Course, step: Step) -> float:
    """The evidence that a line is gone, both from where it was and from where it was heading."""
    places_hz = course.last.frequency_hz, course.frequency_hz(step.time_s)
    rms = max(course.rms, course.peak_rms / _FADE_RATIO)
    if rms <= _CLEAR_RATIO * max(map(step.unseen_rms, places_hz)):
        return 0.0
    needed = _ABSENT_WINDOWS_TIMES_RATIO * step.residual_rms(places_hz[0]) / rms
    return 1 / min(max(needed, _MIN_ABSENT_WINDOWS), _MAX_ABSENT_WINDOWS)


def _strength(track: Track) -> float:
    """A candidate's usual strength, or zero if it was missed too often."""
    seen = len(track.pending)
    often = seen >= _CONFIRM_SHARE * (seen + len(track.misses))
    return median(point.strength for point in track.pending) if often else 0.0


def _edge(points: Sequence[Point], beyond: Sequence[Step], hz_per_s: float) -> Mark:
    """Where a line has half its level. `points` lead inwards from its edge, and `beyond` outwards."""
    inner = Mark.of(points)
    outer = next(point for point in points if point.rms >= inner.rms / 2)
    along_course_hz = inner.frequency_hz + hz_per_s * (outer.time_s - inner.time_s)
    frequency_hz = median([inner.frequency_hz, along_course_hz, outer.frequency_hz])
    time_s = outer.time_s
    for step in beyond if outer is points[0] else ():
        holds_half = 0.5 < step.residual_rms(frequency_hz) / inner.rms < 2
        if not holds_half or abs(step.time_s - outer.time_s) > step.window_s / 2:
            break
        time_s = step.time_s
    return Mark(time_s, frequency_hz, inner.rms)
