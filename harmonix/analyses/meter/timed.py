"""Flicker, 10 s frequency and rapid changes: what is measured along time, and not summed from windows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harmonix.analyses.meter.event_levels import Supply
from harmonix.analyses.meter.events import Event
from harmonix.analyses.meter.flicker import FlickerSeries
from harmonix.analyses.meter.frequency import CycleCounter
from harmonix.analyses.meter.half_cycles import CycleValues
from harmonix.analyses.meter.measure import Measured
from harmonix.analyses.meter.rapid_changes import END_S, START_S, STEADY_S, ChangeDetector, change_rows
from harmonix.analyses.meter.timed_flags import with_flags
from harmonix.analyses.windowing import Span
from harmonix.arrays import Floats
from harmonix.recording import Recording
from harmonix.tables import Rows

# So long before the end of a block, every event is known.
_SETTLED_CYCLES = 5


class TimedTables:
    """Takes each span's blocks and half-cycle values in order. `reference` gives the frequency."""

    def __init__(
        self,
        recording: Recording,
        supplies: Sequence[Supply],
        flicker: FlickerSeries,
        reference: int,
        rvc_threshold_pct: float,
    ) -> None:
        assert recording.nominal_hz is not None
        self._recording, self._cycle_s = recording, 1 / recording.nominal_hz
        self._flicker, self._reference = flicker, reference
        self._detectors = [ChangeDetector(each, self._cycle_s / 2, rvc_threshold_pct) for each in supplies]
        self._counter: CycleCounter | None = None
        self._changes: list[Floats] = []
        self._known_s = -math.inf
        self._opening_until_s = math.nan
        self._opening: dict[str, list[float]] = {}
        self.kept: dict[str, Any] = {
            "threshold_pct": rvc_threshold_pct,
            "first_s": math.inf,
            "opening": self._opening,
            "cut": [],
        }
        """For `SeamChanges`: when the first change starts, each channel's opening range, and the changes
        that the end of the samples cuts off."""

    def begin(self, span: Span) -> None:
        self._counter = CycleCounter(self._recording, self._reference, span)
        self._flicker.begin(span)
        if math.isnan(self._opening_until_s):
            self._opening_until_s = span.time_s(span.first) + 2 * STEADY_S

    def add(self, measured: Measured) -> None:
        assert self._counter is not None
        block = measured.block
        self._flicker.add(block)
        self._counter.add(measured)
        self._known_s = block.span.time_s(block.end) - _SETTLED_CYCLES * self._cycle_s

    def add_values(self, values: CycleValues) -> None:
        self._changes += [ended for each in self._detectors if len(ended := each.add(values))]
        if len(values) and values.times_s[0] < self._opening_until_s:
            opening = values[(values.times_s < self._opening_until_s) & np.isfinite(values.rms)]
            for channel in np.unique(opening.channels):
                seen = [
                    *self._opening.get(str(channel), ()),
                    *opening.rms[opening.channels == channel].tolist(),
                ]
                self._opening[str(channel)] = [min(seen), max(seen)]

    def finish(self, span: Span, *, is_last: bool) -> None:
        cut = [ended for each in self._detectors if len(ended := each.finish())]
        self._changes += cut
        self.kept["cut"] = [change.tolist() for each in cut for change in each]
        self._known_s = math.inf if is_last else span.time_s(span.stop)
        assert self._counter is not None
        self._counter.finish()

    def rows(self, events: Sequence[tuple[Supply, Event]]) -> Iterator[Rows]:
        """What has ended since the last call, flagged by these events."""
        assert self._counter is not None
        for rows in (*self._flicker.rows(self._known_s, events), *self._counter.rows(self._known_s)):
            yield with_flags(rows, self._recording, events)
        if self._changes:
            changes, self._changes = np.concatenate(self._changes), []
            changes = changes[np.lexsort((changes[:, START_S], changes[:, END_S]))]
            rows = with_flags(change_rows(self._recording, changes), self._recording, events)
            dropped_s = rows["start_s"][rows["flagged"]]
            self.kept["cut"] = [each for each in self.kept["cut"] if each[START_S] not in dropped_s]
            if len(rows := rows.take(~rows["flagged"])):
                self.kept["first_s"] = min(self.kept["first_s"], float(rows["start_s"].min()))
                yield rows
