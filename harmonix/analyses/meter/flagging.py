"""Finding the events in measured windows, and flagging the windows that they touch."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from harmonix.analyses.meter import totals as terms
from harmonix.analyses.meter.circuits import Layout
from harmonix.analyses.meter.event_levels import Supply
from harmonix.analyses.meter.events import Detector, Event, SpanS
from harmonix.analyses.meter.half_cycles import CycleValues, HalfCycleRms
from harmonix.analyses.meter.levels import RunGatherer
from harmonix.analyses.meter.measure import Measured
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.seams import Edge, edge_of
from harmonix.analyses.meter.settings import INTERVAL_S
from harmonix.analyses.meter.totals import Totals
from harmonix.analyses.windowing import Span
from harmonix.arrays import Bools, Floats

# An event at a window's edge reaches into it if a half cycle there differs by this share from the one a cycle
# on. The project's own choice, held by test_a_window_is_flagged_just_if_the_event_reaches_into_it.
_EDGE_CHANGE = 0.005
# In half cycles: how far values must have got past a window before no further event can reach it.
_SETTLED = 5
# A dead channel has no level of its own, so its runs are measured against this many times its noise.
_DEAD_SCALE = 100.0
# Only so many are kept for joining files; any further ones are flagged there, which is the safe side.
_MAX_SPARED = 500
_MEMORY_S = INTERVAL_S["2h"] + 60


class Flagger:
    """Takes blocks in order, and hands their windows back, flagged, once what follows has been seen.

    `share` is given the half-cycle values as they come.
    """

    def __init__(
        self,
        layout: Layout,
        supplies: list[Supply],
        prescan: Prescan,
        nominal_hz: float,
        share: Callable[[CycleValues], None],
    ) -> None:
        self._share = share
        self._ended: list[deque[Event]] = [deque() for _ in supplies]
        self._half_s = 0.5 / nominal_hz
        self._biases = prescan.biases
        self._detectors = [Detector(each, self._half_s) for each in supplies]
        live = {index for each in supplies for index in each.members}
        # Dead phases too, since the file before may show that they are in an interruption.
        self._followed = [
            index
            for index, each in enumerate(layout.channels)
            if index in live or (each.quantity == "voltage" and each.phase != "N")
        ]
        scales = [
            prescan.level(index) if index in live else _DEAD_SCALE * prescan.usual_rms(index)
            for index in range(len(layout.channels))
        ]
        self.runs = RunGatherer(np.array(scales))
        self._meter: HalfCycleRms | None = None
        self._held: deque[tuple[Totals, Floats]] = deque()
        self._recent: list[list[Event]] = [[] for _ in supplies]
        self._spared: list[tuple[int, float, float]] = []
        """The windows beside an event that it does not reach into, each after a channel of its supply."""
        self._spans_s: list[SpanS] = []
        self._edges: dict[str, Edge] = {}
        self._half_cycles_s: list[float] = []
        """As measured in the span's first window, and in its latest."""

    def add(self, measured: Measured) -> tuple[list[Totals], list[Event]]:
        block = measured.block
        halves_s = (block.periods[[0, -1]] / 2 / block.span.segment.sample_rate_hz).tolist()
        if self._meter is None:
            self._meter, self._half_cycles_s = HalfCycleRms(self._followed), halves_s
            for detector in self._detectors:
                detector.begin(block.span.time_s(block.span.first))
        self._half_cycles_s[1] = halves_s[1]
        if measured.windows is not None:
            self._held.append((measured.windows, measured.half_cycles))
        values = self._meter.add(measured)
        found = self._detect(values)
        known_s = values.times_s[-1] if len(values) else -math.inf
        return self._release(known_s if self._followed else math.inf), found

    def finish(self, span: Span) -> tuple[list[Totals], list[Event]]:
        """At the end of a span."""
        meter, self._meter = self._meter, None
        if meter is None:
            return [], []
        found = self._detect(meter.finish())
        first_s, last_s = span.time_s(span.first), span.time_s(span.stop)
        for detector, recent, kept in zip(self._detectors, self._recent, self._ended, strict=True):
            ended = detector.finish(last_s)
            recent += ended
            kept += ended
            found += ended
        self.runs.finish()
        self._spans_s.append((first_s, last_s))
        if "start" not in self._edges:
            self._edges["start"] = self._edge(span, meter.first_s, at_start=True)
        self._edges["end"] = self._edge(span, meter.last_s, at_start=False)
        return self._release(math.inf), found

    def events(self) -> list[tuple[Supply, Event]]:
        """Those of the last two hours, and those under way."""
        pairs = zip(self._detectors, self._ended, strict=True)
        return [(each.supply, event) for each, ended in pairs for event in (*ended, *each.open.values())]

    def kept(self) -> dict[str, Any] | None:
        """What joining this input to its neighbours needs, besides the table `levels`."""
        if not (self._followed and self._spans_s):
            return None
        return {
            "half_cycle_s": self._half_s,
            "supplies": [asdict(each.supply) for each in self._detectors],
            "spans_s": self._spans_s,
            "spared_s": self._spared[:_MAX_SPARED],
            **self._edges,
        }

    def _edge(self, span: Span, middles_s: Floats, *, at_start: bool) -> Edge:
        known = {k: each for k, each in zip(self._followed, middles_s, strict=True) if math.isfinite(each)}
        return edge_of(
            span, known, self._biases, self._half_cycles_s[0 if at_start else 1], at_start=at_start
        )

    def _detect(self, values: CycleValues) -> list[Event]:
        found, turning = [], np.zeros(len(values), np.bool_)
        self._share(values)
        for detector, recent, kept in zip(self._detectors, self._recent, self._ended, strict=True):
            # The last one stays, for a rapid change that outlasts the memory.
            while len(kept) > 1 and len(values) and kept[1].end_s < values.times_s[0] - _MEMORY_S:
                kept.popleft()
            ended, places = detector.add(values)
            turning[places] = True
            recent += ended
            kept += ended
            found += ended
        self.runs.add(values, turning)
        return found

    def _release(self, known_s: float) -> list[Totals]:
        released = []
        while self._held and self._held[0][0].end_s[-1] + _SETTLED * self._half_s <= known_s:
            windows, squares = self._held.popleft()
            for detector, recent in zip(self._detectors, self._recent, strict=True):
                if events := [*recent, *detector.open.values()]:
                    touched = self._touched(windows, squares[:, list(detector.supply.members)], events)
                    windows.marks[
                        np.flatnonzero(touched)[:, None], detector.supply.reached, terms.FLAGGED
                    ] = 1
                recent[:] = [each for each in recent if each.reach_s[1] > windows.end_s[-1]]
            released.append(windows)
        return released

    def _touched(self, windows: Totals, squares: Floats, events: list[Event]) -> Bools:
        """`squares` are the mean squares of (windows, members, the half cycles from a window's start)."""
        inside = overlapping([each.core_s for each in events], windows.start_s, windows.end_s)
        near = overlapping([each.reach_s for each in events], windows.start_s, windows.end_s)
        steps = np.abs(squares[..., 2:] - squares[..., :-2])
        steady = (steps <= _EDGE_CHANGE * squares[..., 2:]).all(axis=(1, 2)) & bool(steps.size)
        spared = near & steady & ~inside
        if len(self._spared) < _MAX_SPARED:
            spans_s = zip(windows.start_s[spared].tolist(), windows.end_s[spared].tolist(), strict=True)
            self._spared += [(events[0].members[0], *each) for each in spans_s]
        return np.asarray(near & ~spared)


def overlapping(spans_s: Sequence[SpanS], first_s: Floats, last_s: Floats) -> Bools:
    """Which of the times from `first_s` to `last_s` overlap any of the spans."""
    starts_s, ends_s = np.sort(np.reshape(spans_s, (-1, 2)), axis=0).T
    return np.asarray(starts_s.searchsorted(last_s) > ends_s.searchsorted(first_s, side="right"))
