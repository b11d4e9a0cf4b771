"""One block's windows, resampled to whole cycles and measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from harmonix.analyses.meter import totals as terms
from harmonix.analyses.meter.power import PowerPoint
from harmonix.analyses.meter.totals import Totals
from harmonix.analyses.meter.windows import LOCK_RANGE, Block
from harmonix.analyses.sample_checks import is_clipped
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.compiled import kernel
from harmonix.dsp import resampler
from harmonix.dsp.fundamental import detuning
from harmonix.standards import harmonics

# Of the sample rate. Nearer to the Nyquist frequency, a component cannot be told from its image.
# The project's own choice: test_orders_that_the_rate_cannot_carry_are_null holds it.
_CARRIED_BAND = 0.475
# Of the sample rate: where the resampler's first image of its flat band begins, 1 - `FLAT_BAND`.
_FIRST_IMAGE = 0.61
# A window is checked for clipping if the first share of its samples repeat a neighbour above the second
# share of its peak. The project's own choices, held by test_clipping_is_marked.
_MIN_REPEATED_SHARE, _NEAR_PEAK_SHARE = 0.02, 0.7


@dataclass(frozen=True, kw_only=True)
class Measured:
    block: Block
    waves: Floats
    """Resampled to whole cycles, as (windows, channels, points)."""
    half_cycles: Floats
    """Mean squares, as (windows, channels, half cycles)."""
    windows: Totals | None
    """None for a remainder. Nothing is flagged yet."""


@dataclass(frozen=True)
class Instrument:
    nominal_hz: float
    skews_s: Floats
    points: Sequence[PowerPoint]
    biases: Floats
    """The offsets that the channels ride on. They are in the intervals' RMS, but not in that of events."""

    def measure(self, block: Block) -> Measured:
        waves = self._resampled(block)
        halves = waves.reshape(*waves.shape[:2], block.half_cycles, -1)
        squares = np.einsum("wchp,wchp->wch", halves, halves) / halves.shape[-1]
        windows = None if block.is_remainder else self._totals(block, waves, squares.mean(axis=2))
        for row in np.flatnonzero(self.biases):
            waves[:, row] -= self.biases[row]
            squares[:, row] = (waves[:, row].reshape(halves[:, row].shape) ** 2).mean(axis=-1)
        return Measured(block=block, waves=waves, half_cycles=squares, windows=windows)

    def _resampled(self, block: Block) -> Floats:
        rate_hz = block.span.segment.sample_rate_hz
        points = _points_in_half_cycle(rate_hz / self.nominal_hz)
        waves = np.empty((len(block.starts), len(self.skews_s), points * block.half_cycles))
        firsts = block.starts.astype(np.int64) - block.offset
        for skew_s in set(self.skews_s.tolist()):
            rows = np.flatnonzero(self.skews_s == skew_s)
            fractions = block.starts % 1 - skew_s * rate_hz
            resampler.resample(block.samples, rows, firsts, fractions, block.periods / (2 * points), waves)
        return waves

    def _totals(self, block: Block, waves: Floats, mean_squares: Floats) -> Totals:
        cycles = block.half_cycles // 2
        lengths = cycles * block.periods
        duration_s = (lengths / block.span.segment.sample_rate_hz)[:, None]
        phasors = harmonics.bin_phasors(waves, cycles)
        frequencies = np.arange(phasors.shape[-1]) / lengths[:, None]
        if frequencies[:, -1].max() > resampler.FLAT_BAND:
            phasors *= np.where(frequencies <= _CARRIED_BAND, 1 / resampler.gain(frequencies), np.nan)[
                :, None
            ]
        power = phasors.real**2 + phasors.imag**2
        sums = np.empty((*mean_squares.shape, terms.CHANNEL_TERMS))
        sums[..., terms.SUBGROUPS] = harmonics.harmonic_subgroups(power, cycles)
        sums[..., terms.GROUPS] = harmonics.harmonic_groups(power, cycles)
        sums[..., terms.INTERHARMONICS] = harmonics.interharmonic_subgroups(power, cycles)
        sums[..., terms.MEAN_SQUARE], sums[..., terms.DC] = mean_squares, phasors[..., 0].real
        sums[..., terms.WINDOWS], sums[..., terms.DURATION] = 1, duration_s
        sums[..., terms.LOCKED_CYCLES] = cycles * block.locked[:, None]
        sums[..., terms.LOCKED_DURATION] = duration_s * block.locked[:, None]
        sums[..., terms.DETUNING], sums[..., terms.DETUNING_WEIGHT] = detuning(phasors, cycles)
        missing = ~np.isfinite(mean_squares)
        sums[missing] = 0
        marks = _marks(block, lengths)
        marks[missing] = 0
        marks[..., terms.MISSING] = missing
        marks[..., terms.SHORT] = cycles < harmonics.window_cycles(self.nominal_hz)
        start_s = block.span.segment.start_s + block.starts / block.span.segment.sample_rate_hz
        return Totals(
            channels=sums,
            power=self._power(waves, phasors[..., cycles]),
            marks=marks,
            start_s=start_s,
            end_s=start_s + duration_s[:, 0],
        )

    def _power(self, waves: Floats, fundamentals: Complexes) -> Floats:
        measured = []
        for point in self.points:
            members = np.array(point.channels)
            measured.append(point.measure(_mean_products(waves, members), fundamentals[:, members]))
        return np.stack(measured, axis=1) if measured else np.empty((len(waves), 0, 0))


@cache
def _points_in_half_cycle(nominal_period: float) -> int:
    """The fewest that keep every alias and image above the orders wanted, and that make a fast FFT."""
    period = nominal_period / (1 - LOCK_RANGE)
    points = math.ceil((_FIRST_IMAGE * period + min(harmonics.TOP_ORDER + 1, period / 2)) / 2)
    while pow(30, 30, points):  # Until it has no prime factor but 2, 3 and 5.
        points += 1
    return points


def _marks(block: Block, lengths: Floats) -> Floats:
    firsts = np.ceil(block.starts).astype(np.int64) - block.offset
    stops = np.ceil(np.minimum(block.starts + lengths, block.span.stop)).astype(np.int64) - block.offset
    marks = np.zeros((len(firsts), len(block.samples), terms.MARKS))
    marks[..., terms.PEAK], repeated = _peaks(block.samples, firsts, stops)
    marks[..., terms.UNLOCKED] = ~block.locked[:, None]
    hertz = (block.span.segment.sample_rate_hz / block.periods)[block.locked, None]
    marks[block.locked, :, terms.HIGHEST_HZ], marks[block.locked, :, terms.LONGEST_CYCLE_S] = hertz, 1 / hertz
    for window, channel in np.argwhere(repeated >= _MIN_REPEATED_SHARE):
        samples = block.samples[channel, firsts[window] : stops[window]]
        marks[window, channel, terms.CLIPPED] = is_clipped(samples)
    return marks


@kernel
def _peaks(samples: Floats, firsts: Ints, stops: Ints) -> tuple[Floats, Floats]:
    """Each window's largest magnitude, and the share of its samples that repeat a neighbour near it."""
    peaks, repeated = np.empty((len(firsts), len(samples))), np.empty((len(firsts), len(samples)))
    for window in range(len(firsts)):
        for channel in range(len(samples)):
            wave = samples[channel, firsts[window] : stops[window]]
            peak = 0.0
            for index in range(len(wave)):
                if abs(wave[index]) > peak:
                    peak = abs(wave[index])
            count = 0
            for index in range(len(wave) - 1):
                count += (wave[index] == wave[index + 1]) & (abs(wave[index]) > _NEAR_PEAK_SHARE * peak)
            peaks[window, channel], repeated[window, channel] = peak, count / len(wave)
    return peaks, repeated


@kernel
def _mean_products(waves: Floats, members: Ints) -> Floats:
    products = np.empty((len(waves), len(members), len(members)))
    for window in range(len(waves)):
        for row in range(len(members)):
            for column in range(row + 1):
                one, other = waves[window, members[row]], waves[window, members[column]]
                total = 0.0
                for index in range(len(one)):
                    total += one[index] * other[index]
                products[window, row, column] = products[window, column, row] = total / len(one)
    return products
