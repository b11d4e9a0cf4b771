"""From the detections of one channel to the rows of its tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import itemgetter

import numpy as np

from harmonix.analyses.track.brief import BriefLine
from harmonix.analyses.track.brief_tracks import BriefTracks
from harmonix.analyses.track.fitter.detections import Detections
from harmonix.analyses.track.linking import Linker
from harmonix.analyses.track.plan import TrackPlan
from harmonix.analyses.track.step import TrackPoint, TrackStep
from harmonix.recording import Channel, Recording
from harmonix.tables import Rows, channel_rows

# Nearer than this to zero or to half the sample rate, a line merges with its own mirror image.
# The project's own choice; test_track.py reads tones at any rate and frequency.
_EDGE_BINS = 0.75


class ChannelTracks:
    """Takes one channel's chunks in order."""

    def __init__(self, recording: Recording, channel: Channel, band_hz: tuple[float, float]) -> None:
        self._recording = recording
        self._channel = channel
        self._band_hz = band_hz
        self._linker = Linker()
        self._brief = BriefTracks()
        self._tracks_numbered = 0
        self.steps = 0
        self.untracked_steps = 0

    def add(
        self, plan: TrackPlan, steps: range, detections: Detections, brief: list[BriefLine]
    ) -> Iterator[Rows]:
        for step in _steps(plan, steps, detections):
            self.steps += 1
            if math.isinf(step.ceiling[0]):
                self.untracked_steps += 1
                self._linker.end_run()
            else:
                self._linker.add(step)
        self._brief.add(plan, brief)
        if steps.stop == plan.steps.stop:
            self._linker.end_run()
            return self._rows(math.inf)
        # The next chunk may bring a brief line, which is held against the points of a window before it.
        return self._rows((steps.stop - 1) * plan.step_s - plan.window_s)

    def finish(self) -> Iterator[Rows]:
        self._linker.finish()
        yield from self._rows(math.inf)
        low_hz, high_hz = self._band_hz
        changes = [
            each
            for each in self._brief.merged_with(self._linker.changes)
            if each.track.number and low_hz <= each.at.frequency_hz <= high_hz
        ]
        if changes:
            changes.sort(key=lambda each: each.at)
            tracks, kinds, medians = zip(*changes, strict=True)
            yield self._table("changes", medians, track=[each.number for each in tracks], change=kinds)

    def _rows(self, until_s: float) -> Iterator[Rows]:
        """The points that no later step can precede, by time and then by frequency."""
        points, settled_s = self._brief.settle(self._linker.points, min(self._linker.settled_s, until_s))
        self._linker.points = [each for each in points if each[0].time_s >= settled_s]
        low_hz, high_hz = self._band_hz
        due = [
            (point, track)
            for point, track in points
            if point.is_output and point.time_s < settled_s and low_hz <= point.frequency_hz <= high_hz
        ]
        if not due:
            return
        due.sort(key=itemgetter(0))
        for _, track in due:
            if not track.number:
                self._tracks_numbered += 1
                track.number = self._tracks_numbered
        yield self._table("tracks", [point for point, _ in due], track=[track.number for _, track in due])

    def _table(self, table: str, figures: Sequence[Sequence[float]], **columns: object) -> Rows:
        """Each of `figures` starts with a time, a frequency and an RMS."""
        start_s, frequency_hz, rms, *_ = zip(*figures, strict=True)
        columns.update(start_s=np.array(start_s), frequency_hz=frequency_hz, rms=rms)
        return channel_rows(table, self._recording, self._channel, **columns)


def _steps(plan: TrackPlan, steps: range, detections: Detections) -> Iterator[TrackStep]:
    window_s, times_s = plan.window_s, plan.times_s(steps)
    top_bins = window_s * plan.span.segment.sample_rate_hz / 2
    inside = (detections.bins > _EDGE_BINS) & (detections.bins < top_bins - _EDGE_BINS)
    step, rms = detections.step[inside], detections.rms[inside]
    lines_hz = (detections.bins[inside] / window_s).tolist()
    strength = rms / detections.rms_sd[inside]
    is_output = (steps.start - plan.steps.start + step) % plan.steps_a_hop == 0
    points = list(
        map(TrackPoint, times_s[step].tolist(), lines_hz, rms.tolist(), strength.tolist(), is_output.tolist())
    )
    edges = pairwise(np.searchsorted(step, np.arange(len(steps) + 1)).tolist())
    for time_s, (first, stop), ceiling in zip(times_s.tolist(), edges, detections.ceiling, strict=True):
        lines = points[first:stop], lines_hz[first:stop]
        yield TrackStep(time_s, window_s, *lines, ceiling, detections.scale, detections.first_bin)
