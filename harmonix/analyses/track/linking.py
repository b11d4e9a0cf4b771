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

from harmonix.analyses.track.masking import MaskingComponent, hidden_start
from harmonix.analyses.track.step import CLEAR_BINS, TrackPoint, TrackStep
from harmonix.analyses.track.trend import MedianPoint, TrackTrend

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# A transient shows in the steps of one window, so a line must outlast that; a faint one, for longer.
_CONFIRM_WINDOWS, _CONFIRM_SDS = 1.25, 10.0
_FAINT_CONFIRM_WINDOWS, _FAINT_CONFIRM_SDS = 2.5, 5.0
# A candidate must be detected at this share of its steps.
_CONFIRM_SHARE = 0.8
# A line that is there at the first step has no onset to outlast, if it is so strong.
_OPENING_SDS = 20.0
# A track that has been missed for so long is lost, and must be seen so often to be found again.
_LOST_WINDOWS, _FOUND_POINTS = 0.3, 4
# How long a line must be absent to have vanished: the less clear its absence, the longer.
_MIN_ABSENT_WINDOWS, _MAX_ABSENT_WINDOWS, _ABSENT_WINDOWS_TIMES_RATIO = 2.0, 12.0, 80.0
# A masked track keeps its id for so long.
_MAX_HIDDEN_WINDOWS = 40.0
# Steps are kept for the first, to date a masked start; absence before an onset is judged over the second.
_HISTORY_WINDOWS, _LOOK_BACK_WINDOWS = 20.0, 5.0
_RECENT_POINTS = 24
# How far from its trend a track is sought: at first, more for each window that it is missed, and at most.
_GATE_BINS, _GATE_GROWTH_BINS, _MAX_GATE_BINS = 0.6, 0.25, 1.5
# A candidate has no trend yet, and chooses after every confirmed track.
_CANDIDATE_GATE_BINS, _CANDIDATE_COST = 0.9, 1e4
# A line is clearly absent if its RMS is so many times the most that could have gone unseen.
_CLEAR_RATIO = 2.0
# A level that it reached only later, or had only earlier, must be so many times that again.
_FADE_RATIO = 2.0
# A line has appeared only if it was clearly absent at so many steps before.
_ABSENT_STEPS = 5
# A line may move, in bins, or change its level, in nepers; one that does both at once is another line.
_MAX_MOVE_TIMES_CHANGE = 0.3
# At the end of the data, this much of the evidence of absence is enough.
_FINAL_ABSENCE = 0.25
# Two levels within this factor, and two onsets within so many windows, may be those of one line.
_SAME_LEVEL_RATIO, _SAME_ONSET_WINDOWS = 2.0, 2.0
# A lost track with more than this share of another's RMS can bias that one's points.
_MERGED_SHARE = 0.2
# The masking component is watched from so long after a line's last point.
_MASKED_AFTER_WINDOWS = 0.75


@dataclass(eq=False)
class Track:
    pending: list[TrackPoint]
    """Points that do not count yet: all of a candidate's, and those that may be a lost track's return."""
    last: TrackPoint
    misses: deque[float] = field(default_factory=deque)
    """When a candidate was not seen."""
    trend: TrackTrend | None = None
    """None while it is a candidate."""
    number: int = 0
    """Its id, given when its first row is written."""
    recent: deque[TrackPoint] = field(default_factory=lambda: deque(maxlen=_RECENT_POINTS))
    since_median: list[TrackPoint] = field(default_factory=list)
    arrival: MedianPoint | None = None
    """Its appearance, until that is reported."""
    unseen_before: float = math.inf
    """The most RMS that it could have had before it was seen."""
    after: list[TrackStep] = field(default_factory=list)
    """The steps just after its last point."""
    masker: MaskingComponent = field(default_factory=MaskingComponent)
    absence: float = 0.0
    """The evidence that it has vanished, of which 1 is enough."""
    at_break: bool = False
    """It was last seen just before the samples broke off, so its end has no date."""


class Change(NamedTuple):
    track: Track
    change: str
    at: MedianPoint


class Linker:
    """Takes the steps of one channel in order. Its results gather in `points` and `changes`."""

    def __init__(self) -> None:
        self.points: list[tuple[TrackPoint, Track]] = []
        self.changes: list[Change] = []
        self._tracks: list[Track] = []
        self._history: deque[TrackStep] = deque()
        self._run_began_s = math.inf

    @property
    def settled_s(self) -> float:
        """No point will be added before this time."""
        return min((each.pending[0].time_s for each in self._tracks if each.pending), default=math.inf)

    def add(self, step: TrackStep) -> None:
        self._run_began_s = min(self._run_began_s, step.time_s)
        owners = self._match(step)
        seen = set(owners)
        self._tracks = [each for each in self._tracks if each in seen or self._outlasts_miss(each, step)]
        for track, point in zip(owners, step.points, strict=True):
            if track is None:
                self._tracks.append(Track([point], point))
            elif track.trend is None:
                self._try_candidate(track, point, step.window_s)
            else:
                self._extend(track, track.trend, point, step.window_s)
        self._history.append(step)
        if step.time_s - self._history[0].time_s > _HISTORY_WINDOWS * step.window_s:
            self._history.popleft()

    def end_run(self) -> None:
        """The samples break off. A candidate that was seen ever since they began is taken."""
        for track in self._tracks:
            if track.trend is None and self._opens_run(track) and _strength(track) >= _FAINT_CONFIRM_SDS:
                self._confirm(track)
            track.pending = []
            track.at_break |= not track.after
        self._tracks = [each for each in self._tracks if each.trend is not None]
        self._history.clear()
        self._run_began_s = math.inf

    def finish(self) -> None:
        for track in self._tracks:
            if track.absence > _FINAL_ABSENCE:
                self._report_vanishing(track)

    def _match(self, step: TrackStep) -> list[Track | None]:
        """The track of each line: confirmed tracks choose first, and the best pairs before the others."""
        owners: list[Track | None] = [None] * len(step.points)
        taken: set[Track] = set()
        for _, line, index in sorted(self._pairs(step)):
            track = self._tracks[index]
            if owners[line] is None and track not in taken:
                owners[line] = track
                taken.add(track)
        return owners

    def _pairs(self, step: TrackStep) -> Iterator[tuple[float, int, int]]:
        """The cost, the line and the track of each pair that could belong together."""
        lines_hz, window_s = step.frequency_hz, step.window_s
        for index, track in enumerate(self._tracks):
            last, trend = track.last, track.trend
            if trend is None:
                expected_hz, rms, gate_bins = last.frequency_hz, last.rms, _CANDIDATE_GATE_BINS
            else:
                expected_hz, rms = trend.frequency_hz(step.time_s), trend.rms
                gate_bins = _GATE_BINS + _GATE_GROWTH_BINS * (step.time_s - last.time_s) / window_s
            gate_hz = (gate_bins if gate_bins < _MAX_GATE_BINS else _MAX_GATE_BINS) / window_s
            low_hz, high_hz = sorted((expected_hz, last.frequency_hz))
            first, stop = bisect_left(lines_hz, low_hz - gate_hz), bisect_right(lines_hz, high_hz + gate_hz)
            for line in range(first, stop):
                bins = abs(lines_hz[line] - expected_hz) * window_s
                change = abs(math.log(step.points[line].rms / rms))
                if trend is None:
                    yield _CANDIDATE_COST + bins + change / 2, line, index
                elif (
                    bins * change < _MAX_MOVE_TIMES_CHANGE
                    or abs(lines_hz[line] - trend.last.frequency_hz) * window_s * change
                    < _MAX_MOVE_TIMES_CHANGE
                ):
                    yield bins + change / 2, line, index

    def _try_candidate(self, track: Track, point: TrackPoint, window_s: float) -> None:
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
        track.trend = TrackTrend(points, reach_s=(_MAX_HIDDEN_WINDOWS + 2) * self._history[-1].window_s)
        track.recent.extend(points)
        before = [step for step in reversed(self._history) if step.time_s < points[0].time_s]
        since_s = self._history[-1].time_s - _LOOK_BACK_WINDOWS * self._history[-1].window_s
        all_before, before = before, [step for step in before if step.time_s >= since_s]
        track.arrival = _edge(points, before, track.trend.hz_per_s)
        time_s, frequency_hz, _ = track.arrival
        unseen = sorted(
            max(
                step.unseen_rms(frequency_hz),
                step.unseen_rms(frequency_hz + track.trend.hz_per_s * (step.time_s - time_s)),
            )
            for step in before
        )
        track.unseen_before = unseen[_ABSENT_STEPS - 1] if len(unseen) >= _ABSENT_STEPS else math.inf
        self._report_arrival(track, track.trend.rms)
        if track.arrival and (start := hidden_start(track.arrival, all_before)):
            if earlier := self._lost_while_masked(start, track.arrival):
                track = self._resume(earlier, track)
            else:
                self.changes.append(Change(track, "appeared", start))
                track.arrival = None
        self.points += [(point, track) for point in points]

    def _lost_while_masked(self, start: MedianPoint, arrival: MedianPoint) -> Track | None:
        """A like track that began with the beating, and ended while masked: this is its line again."""
        window_s = self._history[-1].window_s
        for track, change, at in reversed(self.changes):
            if (
                change == "appeared"
                and abs(at.time_s - start.time_s) < _SAME_ONSET_WINDOWS * window_s
                and track.last.time_s < arrival.time_s
                and abs(track.last.frequency_hz - start.frequency_hz) * window_s < CLEAR_BINS
                and is_same_level(at.rms, arrival.rms)
            ):
                return track
        return None

    def _resume(self, earlier: Track, track: Track) -> Track:
        self.changes[:] = [each for each in self.changes if each[:2] != (earlier, "vanished")]
        self._tracks = [each for each in self._tracks if each not in (earlier, track)] + [earlier]
        earlier.trend, earlier.recent, earlier.last = track.trend, track.recent, track.last
        earlier.pending, earlier.since_median, earlier.after = [], [], []
        earlier.absence, earlier.masker = 0.0, MaskingComponent()
        return earlier

    def _report_arrival(self, track: Track, rms: float) -> None:
        """A line that fades in has appeared only once it is clearly more than what could have been there."""
        if track.arrival and rms > _CLEAR_RATIO * track.unseen_before:
            self.changes.append(Change(track, "appeared", track.arrival))
            track.arrival = None

    def _extend(self, track: Track, trend: TrackTrend, point: TrackPoint, window_s: float) -> None:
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
            track.absence, track.after, track.masker = 0.0, [], MaskingComponent()
        track.recent += points
        track.since_median += points
        if point.time_s - track.since_median[0].time_s >= window_s:
            if len(track.since_median) >= _FOUND_POINTS and not self._may_be_merged(track, window_s):
                trend.add(track.since_median)
                self._report_arrival(track, trend.rms / _FADE_RATIO)
            track.since_median = []

    def _may_be_merged(self, track: Track, window_s: float) -> bool:
        """Whether the track's latest points may be its line and a lost track's merged. They set no trend."""
        last = track.last
        return any(
            other.last.time_s < last.time_s - _LOST_WINDOWS * window_s
            and other.trend is not None
            and other.trend.rms > _MERGED_SHARE * last.rms
            and abs(other.trend.frequency_hz(last.time_s) - last.frequency_hz) * window_s < _GATE_BINS
            for other in self._tracks
        )

    def _outlasts_miss(self, track: Track, step: TrackStep) -> bool:
        missed = (step.time_s - track.last.time_s) / step.window_s
        if track.trend is None:
            track.misses.append(step.time_s)
            return missed <= _LOST_WINDOWS
        track.pending = []
        if missed < 1:
            track.after.append(step)
        if self._history:
            windows = (step.time_s - self._history[-1].time_s) / step.window_s
            track.absence += windows * _absence_a_window(track.trend, step)
            if missed > _MASKED_AFTER_WINDOWS and track.masker.is_too_steady(track.trend, step, windows):
                track.absence = 1.0
        if track.absence >= 1:
            self._report_vanishing(track)
        elif missed <= _MAX_HIDDEN_WINDOWS:
            return True
        # Its changes keep it until the end, and a step holds on to the arrays of a whole chunk.
        track.after.clear()
        track.recent.clear()
        return False

    def _report_vanishing(self, track: Track) -> None:
        if track.at_break:
            return
        hz_per_s = track.trend.hz_per_s if track.trend else 0.0
        at = _edge(list(reversed(track.recent)), track.after, hz_per_s)
        if (beaten_s := track.masker.beaten_until_s) is not None:
            at = MedianPoint(beaten_s, at.frequency_hz + hz_per_s * (beaten_s - at.time_s), at.rms)
        self.changes.append(Change(track, "vanished", at))


def _absence_a_window(trend: TrackTrend, step: TrackStep) -> float:
    """The evidence that a line is gone, both from where it was and from where it was heading."""
    places_hz = trend.last.frequency_hz, trend.frequency_hz(step.time_s)
    rms = max(trend.rms, trend.peak_rms / _FADE_RATIO)
    if rms <= _CLEAR_RATIO * max(map(step.unseen_rms, places_hz)):
        return 0.0
    needed = _ABSENT_WINDOWS_TIMES_RATIO * step.residual_rms(places_hz[0]) / rms
    return 1 / min(max(needed, _MIN_ABSENT_WINDOWS), _MAX_ABSENT_WINDOWS)


def is_same_level(rms: float, other_rms: float) -> bool:
    return 1 / _SAME_LEVEL_RATIO < rms / other_rms < _SAME_LEVEL_RATIO


def _strength(track: Track) -> float:
    """A candidate's usual strength, or zero if it was missed too often."""
    seen = len(track.pending)
    often = seen >= _CONFIRM_SHARE * (seen + len(track.misses))
    return median(point.strength for point in track.pending) if often else 0.0


def _edge(points: Sequence[TrackPoint], beyond: Sequence[TrackStep], hz_per_s: float) -> MedianPoint:
    """Where a line has half its level. `points` lead inwards from its edge, and `beyond` outwards."""
    inner = MedianPoint.of(points)
    outer = next(point for point in points if point.rms >= inner.rms / 2)
    along_trend_hz = inner.frequency_hz + hz_per_s * (outer.time_s - inner.time_s)
    frequency_hz = median([inner.frequency_hz, along_trend_hz, outer.frequency_hz])
    time_s = outer.time_s
    for step in beyond if outer is points[0] else ():
        holds_half = is_same_level(step.residual_rms(frequency_hz), inner.rms)
        if not holds_half or abs(step.time_s - outer.time_s) > step.window_s / 2:
            break
        time_s = step.time_s
    return MedianPoint(time_s, frequency_hz, inner.rms)
