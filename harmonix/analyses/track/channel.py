"""From the sightings of one channel to the rows of its tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from harmonix.analyses.track.linking import Change, Linker, Point, Step, Track
from harmonix.analyses.track.plan import Plan
from harmonix.estimators.subbands.sightings import Sightings
from harmonix.recording import Channel, Recording
from harmonix.tables import Rows, channel_rows

# Nearer than this to zero or to half the sample rate, a line merges with its own mirror image.
_EDGE_BINS = 0.75


class ChannelTracks:
    """Takes one channel's stretches in order."""

    def __init__(self, recording: Recording, channel: Channel, band_hz: tuple[float, float]) -> None:
        self._recording = recording
        self._channel = channel
        self._band_hz = band_hz
        self._linker = Linker()
        self._changes: list[Change] = []
        self._tracks_numbered = 0
        self._run_began_s: float | None = None
        self.steps = 0
        self.blind_steps = 0

    def add(self, plan: Plan, steps: range, sightings: Sightings) -> Iterator[Rows]:
        for step in _steps(plan, steps, sightings):
            self.steps += 1
            if math.isinf(step.ceiling[0]):
                self.blind_steps += 1
                self._end_run()
                continue
            if self._run_began_s is None:
                self._run_began_s = step.time_s
            self._linker.add(step)
        if steps.stop == plan.steps.stop:
            self._end_run()
        return self._rows()

    def finish(self) -> Iterator[Rows]:
        self._linker.finish()
        yield from self._rows()
        changes = [
            each for each in self._linker.changes if each.track.number and self._holds(each.frequency_hz)
        ]
        if changes:
            changes.sort(key=lambda each: (each.time_s, each.frequency_hz))
            time_s, tracks, kinds, frequency_hz, rms = zip(*changes, strict=True)
            numbers = [track.number for track in tracks]
            yield self._table(
                "changes", start_s=time_s, track=numbers, change=kinds, frequency_hz=frequency_hz, rms=rms
            )

    def _end_run(self) -> None:
        if self._run_began_s is not None:
            self._linker.end_run(self._run_began_s)
        self._run_began_s = None

    def _holds(self, frequency_hz: float) -> bool:
        return self._band_hz[0] <= frequency_hz <= self._band_hz[1]

    def _rows(self) -> Iterator[Rows]:
        """The points that no later step can precede, by time and then by frequency."""
        settled_s = self._linker.settled_s
        due: list[tuple[Track, Point]] = [
            each
            for each in self._linker.points
            if each[1].is_output and each[1].time_s < settled_s and self._holds(each[1].frequency_hz)
        ]
        self._linker.points = [each for each in self._linker.points if each[1].time_s >= settled_s]
        if not due:
            return
        due.sort(key=lambda each: each[1])
        for track, _ in due:
            if not track.number:
                self._tracks_numbered += 1
                track.number = self._tracks_numbered
        time_s, frequency_hz, rms, _, _ = zip(*(point for _, point in due), strict=True)
        numbers = [track.number for track, _ in due]
        yield self._table("tracks", start_s=time_s, track=numbers, frequency_hz=frequency_hz, rms=rms)

    def _table(self, table: str, *, start_s: tuple[float, ...], **columns: object) -> Rows:
        return channel_rows(table, self._recording, self._channel, start_s=np.array(start_s), **columns)


def _steps(plan: Plan, steps: range, sightings: Sightings) -> Iterator[Step]:
    window_s, first_step = plan.window_s, plan.steps.start
    top_bins = window_s * plan.span.segment.sample_rate_hz / 2
    inside = (sightings.bins > _EDGE_BINS) & (sightings.bins < top_bins - _EDGE_BINS)
    figures = [each[inside].tolist() for each in (sightings.bins / window_s, sightings.rms, sightings.rms_sd)]
    edges = np.searchsorted(sightings.step[inside], np.arange(len(steps) + 1)).tolist()
    for number, time_s, (first, stop), ceiling in zip(
        steps, plan.times_s(steps).tolist(), pairwise(edges), sightings.ceiling, strict=True
    ):
        is_output = (number - first_step) % plan.steps_a_hop == 0
        frequency_hz, rms, rms_sd = (each[first:stop] for each in figures)
        yield Step(
            time_s,
            window_s,
            is_output,
            frequency_hz,
            rms,
            rms_sd,
            ceiling,
            sightings.scale,
            sightings.first_bin,
        )
