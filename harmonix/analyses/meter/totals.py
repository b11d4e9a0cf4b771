"""What windows add to an interval, and their aggregation by IEC 61000-4-30."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from harmonix.analyses.meter.settings import INTERVAL_S, ticks
from harmonix.arrays import Array, Floats, Ints
from harmonix.standards.harmonics import TOP_ORDER

# The last axis of `Totals.channels`. Spectra and RMS are squared.
SUBGROUPS = slice(0, TOP_ORDER)
GROUPS = slice(TOP_ORDER, 2 * TOP_ORDER)
INTERHARMONICS = slice(2 * TOP_ORDER, 3 * TOP_ORDER + 1)
_REST = INTERHARMONICS.stop
MEAN_SQUARE, DC, WINDOWS, DURATION, LOCKED_CYCLES, LOCKED_DURATION = range(_REST, _REST + 6)
# Their ratio is how far the channel's own fundamental lies from the reference's, in bins.
DETUNING, DETUNING_WEIGHT = range(_REST + 6, _REST + 8)
SIGNALLING = DETUNING_WEIGHT + 1
# As many as the recording carries.
BANDS = slice(SIGNALLING + 1, None)
# The last axis of `Totals.marks`.
PEAK, FLAGGED, MISSING, CLIPPED, UNLOCKED, SHORT, HIGHEST_HZ, LONGEST_CYCLE_S = range(8)
MARKS = LONGEST_CYCLE_S + 1

_WINDOWS_IN_3_S = 15


@dataclass(frozen=True, kw_only=True)
class Totals:
    """Consecutive windows or intervals, along the first axis."""

    channels: Floats
    """Sums, by channel. A window with a missing sample adds nothing."""
    power: Floats
    """Sums, by power point."""
    marks: Floats
    """Maxima, by channel."""
    start_s: Floats
    end_s: Floats

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, which: slice | Array) -> Totals:
        return Totals(**{each.name: getattr(self, each.name)[which] for each in fields(self)})

    @staticmethod
    def join(parts: Sequence[Totals]) -> Totals:
        names = [each.name for each in fields(Totals)]
        return Totals(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def merged(self) -> Totals:
        """All as one. The sums run in order, so that they do not depend on how windows were batched."""
        return Totals(
            channels=np.add.reduce(self.channels, axis=0, keepdims=True),
            power=np.add.reduce(self.power, axis=0, keepdims=True),
            marks=self.marks.max(axis=0, keepdims=True),
            start_s=self.start_s[:1],
            end_s=self.end_s[-1:],
        )


@dataclass(frozen=True)
class Interval:
    """A finished interval."""

    name: str
    start_s: float
    """Its tick of the clock, or else its first window's start."""
    totals: Totals


class Aggregator:
    """Gathers windows into intervals of one length. `clock_s` is the first sample's time of day."""

    def __init__(self, name: str, clock_s: float) -> None:
        self._name = name
        self._clock_s = clock_s
        self._on_clock = name in ("10min", "2h")
        self._open: Totals | None = None
        self._key = 0
        self._overlapping: Totals | None = None
        """A 3 s interval that runs on past a tick, for the windows that it lacks."""
        self._lacking = 0

    def pass_tick(self, windows_before: int) -> None:
        """The numbers of the windows start anew at a tick, which they had counted up to this."""
        if self._name == "3s" and (lacking := -windows_before % _WINDOWS_IN_3_S):
            self._overlapping, self._lacking, self._open = self._open, lacking, None

    def add(self, windows: Totals, numbers: Ints) -> list[tuple[int, Interval]]:
        """Take windows, numbered from their span's start or a tick. Return what each of them closes."""
        if self._on_clock:
            keys = ticks(windows.start_s + self._clock_s, INTERVAL_S[self._name])
            opens = np.diff(keys, prepend=self._key) != 0
        else:
            keys, opens = numbers, numbers % (_WINDOWS_IN_3_S if self._name == "3s" else 1) == 0
        closed = self._run_on(windows)
        edges = sorted({0, *np.flatnonzero(opens).tolist(), len(windows)})
        for first, stop in pairwise(edges):
            if opens[first]:
                closed += [(first, each) for each in self._close()]
            run = windows[first:stop]
            self._open = (run if self._open is None else Totals.join([self._open, run])).merged()
            self._key = int(keys[first])
        return closed

    def end_span(self) -> list[Interval]:
        """No interval runs on through a gap, unless it is one of the clock."""
        totals, self._overlapping = self._overlapping, None
        return [] if totals is None else [Interval(self._name, float(totals.start_s[0]), totals)]

    def finish(self) -> list[Interval]:
        return self.end_span() + self._close()

    def _run_on(self, windows: Totals) -> list[tuple[int, Interval]]:
        if self._overlapping is None:
            return []
        taken = windows[: self._lacking]
        self._overlapping = Totals.join([self._overlapping, taken]).merged()
        self._lacking -= len(taken)
        return [] if self._lacking else [(len(taken) - 1, each) for each in self.end_span()]

    def _close(self) -> list[Interval]:
        totals, self._open = self._open, None
        if totals is None:
            return []
        tick_s = self._key * INTERVAL_S[self._name] - self._clock_s
        return [Interval(self._name, tick_s if self._on_clock else float(totals.start_s[0]), totals)]
