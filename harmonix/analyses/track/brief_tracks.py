"""Giving brief lines their rows and changes, among those of the linker's tracks."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median

from harmonix.analyses.track.brief import BriefLine
from harmonix.analyses.track.linking import Change, Track, is_same_level
from harmonix.analyses.track.plan import TrackPlan
from harmonix.analyses.track.step import TrackPoint
from harmonix.analyses.track.trend import MedianPoint
from harmonix.dsp.orders import nearest_order

Points = list[tuple[TrackPoint, Track]]

# The project's own choice, held by tests/analyses/track/test_brief.py.
# A tracker sees a line for half a window and its filter's length beyond each end, and up to a bin off.
_BLUR_WINDOWS, _SAME_BINS = 0.75, 1.0
# A point before or after a line carries it on if it is this near in frequency.
_ALIKE_BINS = 0.3


class BriefTracks:
    """A brief line waits until the linker has settled the time around it."""

    def __init__(self) -> None:
        self._waiting: list[tuple[TrackPlan, BriefLine]] = []
        self._changes: list[tuple[Change, float]] = []
        """Each with the length of its window."""

    def add(self, plan: TrackPlan, lines: Sequence[BriefLine]) -> None:
        self._waiting += [(plan, each) for each in lines]

    def settle(self, points: Points, settled_s: float) -> tuple[Points, float]:
        """The points with the brief lines' among them, and the time before which they are final."""
        waiting, self._waiting = sorted(self._waiting, key=lambda each: -each[1].end_s), []
        for plan, line in waiting:
            blur_s = _BLUR_WINDOWS * plan.window_s
            if line.end_s + blur_s < settled_s:
                points = self._with_line(points, plan, line)
            else:
                self._waiting.append((plan, line))
                settled_s = min(settled_s, line.start_s - blur_s)
        return points, settled_s

    def merged_with(self, changes: Sequence[Change]) -> list[Change]:
        """The linker's changes, except those that a brief line has dated better."""

        def is_known(change: Change) -> bool:
            return any(
                own.change == change.change
                and abs(own.at.time_s - change.at.time_s) < _BLUR_WINDOWS * window_s
                and abs(own.at.frequency_hz - change.at.frequency_hz) * window_s < _SAME_BINS
                for own, window_s in self._changes
            )

        return [each for each in changes if not is_known(each)] + [own for own, _ in self._changes]

    def _with_line(self, points: Points, plan: TrackPlan, line: BriefLine) -> Points:
        blur_s, first, last = _BLUR_WINDOWS * plan.window_s, line.pieces[0], line.pieces[-1]
        around = [
            (point, track)
            for point, track in points
            if line.start_s - blur_s < point.time_s < line.end_s + blur_s and track.trend is not None
        ]
        if line.is_burst:
            same = _tracks_of(first.frequency_hz, around, plan)
            replaced = {point for point, track in around if track in same}
            points = [each for each in points if each[0] not in replaced]
        elif any(_continues(line, point, plan.window_s) for point, _ in around):
            return points
        own = [
            TrackPoint(time_s, piece.frequency_hz, piece.rms, math.inf, True)
            for piece in line.pieces
            for time_s in plan.output_times_s(piece.start_s, piece.end_s).tolist()
            or [(piece.start_s + piece.end_s) / 2]
        ]
        track = Track([], own[-1])
        for change, time_s, piece in (
            ("appeared", line.appeared_s, first),
            ("vanished", line.vanished_s, last),
        ):
            if time_s is not None:
                at = MedianPoint(time_s, piece.frequency_hz, piece.rms)
                self._changes.append((Change(track, change, at), plan.window_s))
        return points + [(point, track) for point in own]


def _tracks_of(burst_hz: float, points: Points, plan: TrackPlan) -> set[Track]:
    """The tracks that lie at a burst's frequency, and not at a harmonic's beside it."""
    lines_hz: defaultdict[Track, list[float]] = defaultdict(list)
    for point, track in points:
        lines_hz[track].append(point.frequency_hz)
    reach_hz = _SAME_BINS / plan.window_s
    if plan.nominal_hz:
        reach_hz = min(reach_hz, float(nearest_order(burst_hz, plan.nominal_hz)[1]) / 2)
    return {track for track, each in lines_hz.items() if abs(median(each) - burst_hz) < reach_hz}


def _continues(line: BriefLine, point: TrackPoint, window_s: float) -> bool:
    """Whether a tracker's point is the line itself, and not the ringing that follows a trip."""
    piece = line.pieces[0 if point.time_s < line.start_s else -1]
    bins = abs(point.frequency_hz - piece.frequency_hz) * window_s
    if line.start_s <= point.time_s <= line.end_s:
        return bins < _SAME_BINS
    return bins < _ALIKE_BINS and is_same_level(point.rms, piece.rms)
