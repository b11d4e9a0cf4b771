"""Cutting a span into gapless windows of whole cycles, each as long as the reference channel shows.

At each 10-minute tick of the clock the running window is finished and a new one starts, so those two overlap.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.meter.settings import INTERVAL_S, TICK_SLACK_S
from harmonix.analyses.windowing import Span
from harmonix.arrays import Bools, Floats
from harmonix.dsp.period import find_period
from harmonix.dsp.resampler import REACH, extend_periodically
from harmonix.standards.harmonics import window_cycles

# Of nominal. IEC 61000-4-30 measures the frequency within 15 %, and the search needs a little more.
LOCK_RANGE = 0.16
# IEC 61000-4-7 allows a window's length to be this far off, so the last may overrun the data by as much.
_LENGTH_TOLERANCE = 3e-4
# A reference whose phase scatters so little is taken without trying the others, and a later one must
# scatter so many times less to replace it. The project's own choices; the changeover is tested by
# test_another_channel_takes_over_from_a_reference_that_fails.
_STEADY_RAD, _STEADIER_RATIO = 2e-3, 2
# The windows on the two sides of a tick must share so many cycles, or else a lead-in is put between them.
_LEAD_IN_CYCLES = 2


@dataclass(frozen=True, kw_only=True)
class Block:
    """Consecutive windows, and the samples that resampling them needs. Places count the segment's samples."""

    span: Span
    samples: Floats
    offset: int
    """The place of the first of `samples`."""
    starts: Floats
    periods: Floats
    locked: Bools
    half_cycles: int
    """In each window."""
    is_remainder: bool = False
    """It is what follows the span's last window, or leads up to a tick, and counts only for events."""
    restarts: bool = False
    """It starts anew for a tick, and overlaps the block before by a cycle or more."""

    @property
    def end(self) -> float:
        return float(self.starts[-1] + self.periods[-1] * self.half_cycles / 2)


class Cutter:
    """Walks along one span. `references` are channels to lock to, in tiers of falling preference.

    `clock_s` is the time of day of the recording's first sample.
    """

    def __init__(
        self,
        span: Span,
        nominal_hz: float,
        skews_s: Floats,
        references: Sequence[Sequence[int]],
        clock_s: float,
    ) -> None:
        self._span = span
        self._channels = range(len(skews_s))
        self._references = references
        self._cycles = window_cycles(nominal_hz)
        self._nominal = span.segment.sample_rate_hz / nominal_hz
        self._bounds = (self._nominal / (1 + LOCK_RANGE), self._nominal / (1 - LOCK_RANGE))
        self._longest = math.ceil(self._cycles * self._bounds[1]) + 2
        self._overrun = max(0.5, _LENGTH_TOLERANCE * self._cycles * self._nominal)
        skew = float(np.abs(skews_s).max()) * span.segment.sample_rate_hz
        self._margin = REACH + 2 + math.ceil(self._overrun + skew)
        self._place = float(span.first)
        self._period = self._nominal
        self._clock_s = clock_s
        self._tick = self._tick_after(span.first)
        self._restarts = False

    def blocks(self, block_samples: int) -> Iterator[Block]:
        span = self._span
        max_windows = max(round(block_samples / (self._cycles * self._nominal)), 1)
        while True:
            first = max(int(self._place) - self._margin, span.first)
            ahead = (
                math.ceil((max_windows - 1) * self._cycles * self._nominal) + self._longest + self._margin + 1
            )
            stop = min(int(self._place) + ahead, span.stop)
            samples = np.ascontiguousarray(span.segment.read(first, stop, self._channels))
            windows, ended = self._walk(samples, first, max_windows)
            if windows:
                yield replace(self._block(samples, first, windows, 2 * self._cycles), restarts=self._restarts)
                self._restarts = False
            if ended:
                yield from self._last_blocks(samples, first)
                return
            if self._is_at_tick():
                yield from self._restart()

    def _tick_after(self, place: float) -> float:
        """The place of the next tick; infinite if it leaves no room for a window."""
        segment, length_s = self._span.segment, INTERVAL_S["10min"]
        passed = (self._span.time_s(place) + self._clock_s + TICK_SLACK_S) // length_s
        tick = ((passed + 1) * length_s - self._clock_s - segment.start_s) * segment.sample_rate_hz
        return tick if tick + self._cycles * self._bounds[0] <= self._span.stop else math.inf

    def _is_at_tick(self) -> bool:
        return self._place >= self._tick - TICK_SLACK_S * self._span.segment.sample_rate_hz

    def _restart(self) -> Iterator[Block]:
        lead_in = _LEAD_IN_CYCLES * self._period
        self._restarts = self._place - self._tick >= lead_in
        self._place, self._tick = self._tick, self._tick_after(self._tick)
        if not self._restarts:
            start = self._place - lead_in
            first = max(int(start) - self._margin, self._span.first)
            stop = min(int(self._place) + self._margin + 1, self._span.stop)
            samples = np.ascontiguousarray(self._span.segment.read(first, stop, self._channels))
            block = self._block(
                samples, first, [(start, self._period)], 2 * _LEAD_IN_CYCLES, is_remainder=True
            )
            yield replace(block, restarts=True)

    def _walk(self, samples: Floats, first: int, max_windows: int) -> tuple[list[tuple[float, float]], bool]:
        """Each window's start and measured period, and whether the span holds no further window."""
        windows: list[tuple[float, float]] = []
        stop = first + samples.shape[1]
        while len(windows) < max_windows and not self._is_at_tick():
            if stop < self._span.stop and int(self._place) + self._longest + self._margin > stop:
                break
            if self._room() < self._cycles * self._bounds[0]:
                return windows, True
            measured = self._measure(samples, first)
            period = self._nominal if math.isnan(measured) else measured
            if self._room() < self._cycles * period:
                return windows, True
            windows.append((self._place, measured))
            self._place += self._cycles * period
            self._period = period
        return windows, False

    def _room(self) -> float:
        return self._span.stop + self._overrun - self._place

    def _measure(self, samples: Floats, first: int) -> float:
        at = int(self._place) - first
        return self._lock(samples[:, at : at + self._longest], self._place % 1, self._period)

    def _lock(self, samples: Floats, fraction: float, guess: float) -> float:
        """The period of the first reference that keeps time, or failing that of the best; NaN if none."""
        for tier in self._references:
            best, min_scatter = math.nan, math.inf
            for channel in tier:
                period, scatter = find_period(samples[channel], fraction, guess, self._cycles, self._bounds)
                if scatter < min_scatter / _STEADIER_RATIO:
                    best, min_scatter = period, scatter
                if min_scatter < _STEADY_RAD:
                    break
            if min_scatter < math.inf:
                return best
        return math.nan

    def _last_blocks(self, samples: Floats, first: int) -> Iterator[Block]:
        """The whole cycles of a span that is shorter than a window, then any half cycles that are left."""
        if self._place == self._span.first:
            measured = self._measure(samples, first)
            self._period = self._nominal if math.isnan(measured) else measured
            cycles = min(int(self._room() / self._period), self._cycles)
            if not cycles:
                return
            yield self._block(samples, first, [(self._place, measured)], 2 * cycles)
            self._place += cycles * self._period
        if half_cycles := int(2 * self._room() / self._period):
            block = self._block(samples, first, [(self._place, self._period)], half_cycles, is_remainder=True)
            yield replace(block, restarts=self._restarts)

    def _block(
        self,
        samples: Floats,
        first: int,
        windows: list[tuple[float, float]],
        half_cycles: int,
        *,
        is_remainder: bool = False,
    ) -> Block:
        starts, measured = np.array(windows).T
        locked = ~np.isnan(measured)
        periods = np.where(locked, measured, self._nominal)
        span, margin = self._span, self._margin
        parts = [samples]
        if starts[0] - margin < span.first:
            parts.insert(0, self._beyond(at_start=True))
            first -= margin
        if starts[-1] + periods[-1] * half_cycles / 2 + margin > span.stop:
            parts.append(self._beyond(at_start=False))
        return Block(
            span=span,
            samples=samples if len(parts) == 1 else np.concatenate(parts, axis=1),
            offset=first,
            starts=starts,
            periods=periods,
            locked=locked,
            half_cycles=half_cycles,
            is_remainder=is_remainder,
        )

    def _beyond(self, *, at_start: bool) -> Floats:
        """What would lie just outside the span if its outermost cycles went on."""
        span, margin = self._span, self._margin
        length = min(self._longest + 2 * (margin + 2 * REACH), span.samples)
        first = span.first if at_start else span.stop - length
        samples = span.segment.read(first, first + length, self._channels)
        inwards = np.ascontiguousarray(samples if at_start else samples[:, ::-1])
        measured = self._lock(inwards, 0.0, self._nominal)
        extended = extend_periodically(samples, self._nominal if math.isnan(measured) else measured, margin)
        return extended[:, :margin] if at_start else extended[:, -margin:]
