"""Finding the events in measured windows, and flagging the windows that they touch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from harmonix.analyses.meter import totals as terms
from harmonix.analyses.meter.circuits import Layout
from harmonix.analyses.meter.event_levels import Supply
from harmonix.analyses.meter.events import Detector, Event
from harmonix.analyses.meter.measure import Measured
from harmonix.analyses.meter.totals import Totals
from harmonix.arrays import Bools, Floats

# An event just beyond a window reaches into it if its outermost half cycle has changed by this share.
# The project's own choice, held by test_a_window_is_flagged_just_if_the_event_reaches_into_it.
_EDGE_CHANGE = 0.005

FoundEvents = list[tuple[Supply, Event]]


@dataclass(frozen=True)
class _Held:
    """A block that waits for the next one's first values. Its arrays are by supply, then window."""

    windows: Totals | None
    in_event: list[Bools]
    before: list[bool]
    squares: list[Floats]


class Flagger:
    """Takes blocks in order, and hands each one's windows back, flagged, when the next has been seen."""

    def __init__(self, layout: Layout, supplies: list[Supply], nominal_hz: float) -> None:
        self._detectors = [Detector(each) for each in supplies]
        self._reached = [_channels_reached(layout, each) for each in supplies]
        self._half_s = 0.5 / nominal_hz
        self._held: _Held | None = None
        self._end_s = 0.0

    def add(self, measured: Measured) -> tuple[Totals | None, FoundEvents]:
        block = measured.block
        places = block.starts[:, None] + block.periods[:, None] / 2 * np.arange(block.half_cycles + 1)
        times_s = block.span.segment.start_s + places / block.span.segment.sample_rate_hz
        self._end_s = float(times_s[-1, -1])
        in_event, squares, found = [], [], []
        for detector in self._detectors:
            own = measured.half_cycles[:, list(detector.supply.members)].transpose(0, 2, 1)
            flat = np.ascontiguousarray(own.reshape(-1, own.shape[2]))
            states, ended = detector.add(flat, times_s[:, :-1].ravel(), self._half_s)
            in_event.append(states.reshape(own.shape[:2]))
            squares.append(own)
            found += [(detector.supply, event) for event in ended]
        before = (
            [bool(each[-1, -1]) for each in self._held.in_event] if self._held else [False] * len(squares)
        )
        released = self._release([bool(each[0, :2].any()) for each in in_event])
        self._held = _Held(measured.windows, in_event, before, squares)
        return released, found

    def finish(self) -> tuple[Totals | None, FoundEvents]:
        """At the end of a span."""
        found = [(each.supply, event) for each in self._detectors for event in each.finish(self._end_s)]
        return self._release([False] * len(self._detectors)), found

    def _release(self, after: list[bool]) -> Totals | None:
        held, self._held = self._held, None
        if held is None or held.windows is None:
            return None
        for index, reached in enumerate(self._reached):
            touched = _touched(held.in_event[index], held.squares[index], held.before[index], after[index])
            held.windows.marks[touched[:, None] & reached, terms.FLAGGED] = 1
        return held.windows


def _touched(in_event: Bools, squares: Floats, before: bool, after: bool) -> Bools:
    """A window's first value reaches back into the window before; the others lie wholly inside it."""
    if in_event.shape[1] < 4:
        return np.asarray(in_event.any(axis=1))
    behind = in_event[:, 0] | np.concatenate([[before], in_event[:-1, -1]])
    ahead = np.concatenate([in_event[1:, :2].any(axis=1), [after]])

    def changed(outer: int, inner: int) -> Bools:
        step = np.abs(squares[:, outer] - squares[:, inner])
        return np.asarray((step > _EDGE_CHANGE * squares[:, inner]).any(axis=1))

    return np.asarray(in_event[:, 1:].any(axis=1) | (behind & changed(0, 2)) | (ahead & changed(-1, -3)))


def _channels_reached(layout: Layout, supply: Supply) -> Bools:
    """An event flags its own circuits, and every channel that is not known to be on another voltage."""
    own: set[int] = set()
    others: set[int] = set()
    for circuit in layout.circuits:
        members = circuit.voltages + circuit.currents
        if supply.members[0] in circuit.voltages:
            own.update(members)
        elif not layout.dead.issuperset(circuit.voltages):
            others.update(members)
    return np.array([index in own or index not in others for index in range(len(layout.channels))])
