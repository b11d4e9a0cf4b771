"""The table `frequency`: the whole cycles in each 10 s of the clock, divided by their time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from harmonix.analyses.meter.event_rows import rows_by_channel
from harmonix.analyses.meter.measure import Measured
from harmonix.analyses.meter.settings import FREQUENCY_INTERVAL_S, TICK_SLACK_S, ticks, time_of_day_s
from harmonix.analyses.windowing import Span
from harmonix.arrays import Floats
from harmonix.recording import Recording
from harmonix.standards.harmonics import ratio
from harmonix.tables import Rows

# Of a cycle's alternating power. With less of it in the fundamental, its phase is left to the window's.
# The project's own choice, held by test_frequency_goes_on_through_a_lost_phase.
_MIN_FUNDAMENTAL_SHARE = 0.5
# A batch of rows costs far more than a row.
_ROWS_AT_ONCE = 12
# The rows of an array of cycles.
_START_S, _END_S, _PHASE, _LOCKED = range(4)


class CycleCounter:
    """Follows the reference channel through one span.

    A window holds whole cycles of its own measured frequency. How the fundamental's phase moves against them
    from cycle to cycle gives the rest, so a window that straddles a tick is split between its cycles.
    """

    def __init__(self, recording: Recording, channel: int, span: Span) -> None:
        self._recording, self._channel = recording, channel
        self._clock_s = time_of_day_s(recording.start_time)
        self._span_s = span.time_s(span.first), span.time_s(span.stop)
        # An interval goes to the span that holds its middle, so consecutive files give it just once.
        self._tick, self._stop_tick = (
            math.ceil((each + self._clock_s - TICK_SLACK_S) / FREQUENCY_INTERVAL_S - 0.5)
            for each in self._span_s
        )
        self._cycles = np.empty((_LOCKED + 1, 0))
        self._is_finished = False

    def add(self, measured: Measured) -> None:
        block = measured.block
        if self._tick >= self._stop_tick or block.half_cycles < 2:
            return
        cycles = _cycles_of(measured, self._channel)
        if block.restarts:
            # The new windows take over from the one that overlaps them.
            self._cycles = self._cycles[
                :, self._cycles[_END_S] <= cycles[_END_S, -1 if block.is_remainder else 0]
            ]
            if block.is_remainder:
                return
        elif block.is_remainder:
            cycles[_LOCKED] = self._cycles[_LOCKED, -1:].any()
        self._cycles = np.hstack([self._cycles, cycles])

    def finish(self) -> None:
        """No more cycles will come, so the last interval need not be waited for."""
        self._is_finished = True

    def rows(self, known_s: float) -> Iterator[Rows]:
        """Of the intervals that have ended by then. Nothing is flagged yet."""
        ended = math.inf if self._is_finished else (known_s + self._clock_s) // FREQUENCY_INTERVAL_S
        stop = int(min(ended, self._stop_tick))
        count = stop - self._tick
        if count < (1 if self._is_finished else _ROWS_AT_ONCE):
            return
        starts_s, ends_s, phases, locked = self._cycles
        opening = ticks(starts_s + self._clock_s, FREQUENCY_INTERVAL_S) - self._tick
        closing = ticks(ends_s + self._clock_s - 2 * TICK_SLACK_S, FREQUENCY_INTERVAL_S) - self._tick
        # From the middle of each cycle to that of the next, where both lie in one interval.
        homes = opening[:-1]
        whole = (homes == closing[1:]) & (homes >= 0) & (homes < count) & (locked[:-1] * locked[1:] > 0)
        whole &= np.abs(starts_s[1:] - ends_s[:-1]) < 1e-7
        turns = 1 + np.nan_to_num((np.diff(phases) / (2 * np.pi) + 0.5) % 1 - 0.5)
        cycles, times_s = (
            np.bincount(homes[whole], each[whole], count).astype(np.float64)
            for each in (turns, np.diff(starts_s + ends_s) / 2)
        )
        start_s = np.arange(self._tick, stop) * FREQUENCY_INTERVAL_S - self._clock_s
        held_s = np.minimum(start_s + FREQUENCY_INTERVAL_S, self._span_s[1])
        held_s = np.round(held_s - np.maximum(start_s, self._span_s[0]), 6)
        self._tick, self._cycles = stop, self._cycles[:, opening >= count]
        rows = rows_by_channel(
            "frequency",
            self._recording,
            [self._channel for _ in range(count)],
            start_s,
            interval=f"{FREQUENCY_INTERVAL_S:g}s",
            duration_s=held_s,
            frequency_hz=np.where(times_s > held_s / 2, ratio(cycles, times_s), np.nan),
            flagged=False,
        )
        if (most := held_s >= FREQUENCY_INTERVAL_S / 2 - TICK_SLACK_S).any():
            yield rows.take(most)


def _cycles_of(measured: Measured, channel: int) -> Floats:
    block, waves = measured.block, measured.waves
    count, points = block.half_cycles // 2, 2 * waves.shape[2] // block.half_cycles
    cycles = waves[:, channel, : count * points].reshape(len(waves), count, points)
    angles = 2 * np.pi * np.arange(points) / points
    basis = np.column_stack([np.cos(angles), -np.sin(angles), np.ones(points)]) / points
    real, imaginary, mean = np.moveaxis(cycles @ basis, -1, 0)
    squares = measured.half_cycles[:, channel, : 2 * count].reshape(len(waves), count, 2).mean(axis=-1)
    clear = 2 * (real**2 + imaginary**2) > _MIN_FUNDAMENTAL_SHARE * np.abs(squares - mean**2)
    places = block.starts[:, None] + block.periods[:, None] * np.arange(count + 1)
    edges_s = block.span.time_s(0) + places / block.span.segment.sample_rate_hz
    phases = np.where(clear, np.arctan2(imaginary, real), np.nan)
    columns = np.broadcast_arrays(edges_s[:, :-1], edges_s[:, 1:], phases, block.locked[:, None])
    return np.reshape(columns, (_LOCKED + 1, -1))
