"""Urms(½) of IEC 61000-4-30: one cycle's RMS, from each zero crossing of a channel's own fundamental."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from harmonix.analyses.meter.measure import Measured
from harmonix.arrays import Array, Floats, Ints
from harmonix.compiled import kernel

# Of a window's alternating power. With less of it in the fundamental, as in an interruption, the crossings
# run on as they were. The project's own choice; tests/analyses/meter/test_event_properties.py holds it.
_MIN_FUNDAMENTAL_SHARE = 0.3
# Of a point's spacing. A crossing that lies on a point must not hop to the next by rounding.
_ON_POINT = 0.1
# In half cycles: what is left of a block for the next one, and what is carried over to measure it.
_DEFERRED, _CARRIED = 3, 4


@dataclass(frozen=True)
class CycleValues:
    """The values of several channels, in order of time."""

    times_s: Floats
    """The middle of each value's cycle."""
    channels: Ints
    rms: Floats
    """NaN where a sample is missing."""

    def __len__(self) -> int:
        return len(self.rms)

    def __getitem__(self, which: Array | slice) -> CycleValues:
        return CycleValues(self.times_s[which], self.channels[which], self.rms[which])

    @classmethod
    def in_order(cls, times_s: Floats, channels: Ints, rms: Floats) -> CycleValues:
        return cls(times_s, channels, rms)[np.argsort(times_s, kind="stable")]


class HalfCycleRms:
    """Follows some channels through the blocks of one span.

    The crossings are those of each window's fundamental, so harmonics and noise do not move them. A value
    always spans one whole cycle of the resampled wave, wherever it starts.
    """

    def __init__(self, channels: Sequence[int]) -> None:
        self._channels = np.array(channels, np.int64)
        self._points = 0
        """In a half cycle."""
        self._carried = np.empty((len(channels), 0))
        self._knots = np.empty((2, 0))
        """Places and their times. A place counts points from the end of what has been added."""
        self._next = np.full(len(channels), np.nan)
        self._offsets = np.zeros(len(channels))
        self._known_s = np.full(len(channels), -np.inf)
        self.first_s, self.last_s = np.full((2, len(channels)), np.nan)
        """The middle of each channel's first and latest cycle."""

    def add(self, measured: Measured) -> CycleValues:
        """The values that start before the block's last cycle and a half."""
        if not measured.block.restarts:
            return self._add(measured)
        earlier = self.finish()
        self._carried, self._knots = self._carried[:, :0], self._knots[:, :0]
        self._next[:] = np.nan
        # A quarter of a cycle past each channel's last value: what lies before is known already.
        self._known_s = self.last_s + measured.block.periods[0] / 4 / _rate_hz(measured)
        later = self._add(measured)
        return CycleValues.in_order(
            *(np.concatenate(each) for each in zip(astuple(earlier), astuple(later), strict=True))
        )

    def _add(self, measured: Measured) -> CycleValues:
        block, waves = measured.block, measured.waves
        windows, _, width = waves.shape
        self._points = points = width // block.half_cycles
        edges = np.append(block.starts, block.end)
        knots = np.stack([width * np.arange(windows + 1), block.span.time_s(0) + edges / _rate_hz(measured)])
        self._knots = np.concatenate([self._knots[:, -3:-1], knots], axis=1)
        turns = np.pi * np.arange(2 * points) / points
        offsets = _crossing_offsets(waves, self._channels, np.cos(turns), np.sin(turns), self._offsets)
        # In binary fractions, so that sums of them are exact and do not depend on where blocks end.
        offsets = np.rint(offsets * 1024) / 1024
        stream = np.empty((len(self._channels), self._carried.shape[1] + windows * width))
        stream[:, : self._carried.shape[1]] = self._carried
        for row, channel in zip(stream, self._channels, strict=True):
            row[self._carried.shape[1] :].reshape(windows, width)[:] = waves[:, channel]
        values = self._values(stream, offsets, width, windows * width - _DEFERRED * points)
        self._carried, self._offsets = stream[:, -_CARRIED * points :].copy(), offsets[:, -1].copy()
        self._next -= windows * width
        self._knots[0] -= windows * width
        return values

    def finish(self) -> CycleValues:
        """The rest of the cycles that fit."""
        if not self._points:
            return CycleValues(np.empty(0), np.empty(0, np.int64), np.empty(0))
        return self._values(self._carried, self._offsets[:, None].copy(), 1, _ON_POINT - 2 * self._points)

    def _values(self, stream: Floats, offsets: Floats, width: int, stop: float) -> CycleValues:
        crossings, squares = _cycles(
            stream, self._carried.shape[1], offsets, width, self._points, stop, self._next
        )
        times_s = np.interp(crossings + self._points, *self._knots)
        rows, columns = np.nonzero(times_s > self._known_s[:, None])
        self.first_s = np.fmin(self.first_s, times_s[:, 0])
        self.last_s = np.fmax(self.last_s, np.fmax.reduce(times_s, axis=1))
        return CycleValues.in_order(
            times_s[rows, columns], self._channels[rows], np.sqrt(squares[rows, columns])
        )


def _rate_hz(measured: Measured) -> float:
    return measured.block.span.segment.sample_rate_hz


@kernel
def _crossing_offsets(
    waves: Floats, channels: Ints, cosines: Floats, sines: Floats, before: Floats
) -> Floats:
    """The points from each window's start to a zero crossing, as (channels, 1 + windows), after `before`."""
    offsets = np.empty((len(channels), len(waves) + 1))
    width, cycle = waves.shape[2], len(cosines)
    for row in range(len(channels)):
        offsets[row, 0] = before[row]
        for window in range(len(waves)):
            real = imaginary = total = energy = 0.0
            for first in range(0, width, cycle):
                wave = waves[window, channels[row], first : first + cycle]
                for index in range(len(wave)):
                    real += wave[index] * cosines[index]
                    imaginary += wave[index] * sines[index]
                    total += wave[index]
                    energy += wave[index] * wave[index]
            alternating = width * energy - total * total
            if width >= cycle and 2 * (real**2 + imaginary**2) > _MIN_FUNDAMENTAL_SHARE * alternating:
                offsets[row, window + 1] = (np.arctan2(imaginary, real) / np.pi + 0.5) % 1 * cycle / 2
            else:
                offsets[row, window + 1] = offsets[row, window]
    return offsets


@kernel
def _cycles(
    stream: Floats, carried: int, offsets: Floats, width: int, points: int, stop: float, nexts: Floats
) -> tuple[Floats, Floats]:
    """Each channel's crossings up to `stop` and their cycles' mean squares, padded with NaN.

    Places count from the end of the `carried` points. `nexts` holds the crossing that each channel has
    reached, and is moved on.
    """
    shape = (len(stream), 2 * stream.shape[1] // points + 2)
    crossings, squares = np.full(shape, np.nan), np.full(shape, np.nan)
    longest = 1
    for row in range(len(stream)):
        crossing = nexts[row]
        if np.isnan(crossing):
            crossing = (offsets[row, 1] + 0.5) % points - 0.5
        count, end, later = 0, -1, 0.0
        while crossing <= stop:
            first = max(int(np.ceil(crossing - _ON_POINT)) + carried, 0)
            earlier = later if first + points == end else _energy(stream[row, first : first + points])
            end = first + 2 * points
            later = _energy(stream[row, first + points : end])
            crossings[row, count], squares[row, count] = crossing, (earlier + later) / (2 * points)
            count += 1
            window = min(max(int(np.floor((crossing + 2 * points) / width)) + 1, 0), offsets.shape[1] - 1)
            offset = offsets[row, window]
            crossing = offset + points * np.rint((crossing + points - offset) / points)
        nexts[row], longest = crossing, max(longest, count)
    return crossings[:, :longest], squares[:, :longest]


@kernel
def _energy(wave: Floats) -> float:
    total = 0.0
    for index in range(len(wave)):
        total += wave[index] * wave[index]
    return total
