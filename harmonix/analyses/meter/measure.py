"""One block's windows, resampled to whole cycles and measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from harmonix.analyses.meter import high_bins
from harmonix.analyses.meter import totals as terms
from harmonix.analyses.meter.high_bins import CARRIED_BAND, FIRST_IMAGE
from harmonix.analyses.meter.power import PowerPoint
from harmonix.analyses.meter.totals import Totals
from harmonix.analyses.meter.windows import LOCK_RANGE, Block
from harmonix.analyses.sample_checks import is_clipped
from harmonix.arrays import Bools, Complexes, Floats, Ints
from harmonix.compiled import kernel
from harmonix.dsp import resampler
from harmonix.dsp.fundamental import detuning
from harmonix.standards import harmonics
from harmonix.standards.bands import TOP_BAND_HZ

# Of nominal. The bands are measured down to this far below it, which is the least that EN 50160 allows.
_BAND_RANGE = 0.06
# A window is checked for clipping if the first share of its samples repeat a neighbour above the second
# share of its peak. The project's own choices, held by test_clipping_is_marked.
_MIN_REPEATED_SHARE, _NEAR_PEAK_SHARE = 0.02, 0.7
_ALL_BUT_SIGN = 2**63 - 1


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
    bands: int
    """How many 200 Hz bands the recording's highest rate carries."""
    signalling_hz: float | None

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
        points = _points_in_half_cycle(rate_hz, self.nominal_hz)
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
        phasors, sums = self._high_bins(block, waves, lengths)
        frequencies = np.arange(phasors.shape[-1]) / lengths[:, None]
        if frequencies[:, -1].max() > resampler.FLAT_BAND:
            phasors *= np.where(frequencies <= CARRIED_BAND, 1 / resampler.gain(frequencies), np.nan)[:, None]
        power = _squared_magnitudes(phasors)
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
            power=self._power(waves, mean_squares, phasors[..., cycles]),
            marks=marks,
            start_s=start_s,
            end_s=start_s + duration_s[:, 0],
        )

    def _high_bins(self, block: Block, waves: Floats, lengths: Floats) -> tuple[Complexes, Floats]:
        """The bins that the orders need, and the windows' terms with bands and signalling filled in."""
        cycles, rate_hz = block.half_cycles // 2, block.span.segment.sample_rate_hz
        bin_hz, bands = rate_hz / lengths, high_bins.carried_bands(rate_hz)
        sums = np.full((*waves.shape[:2], terms.BANDS.start + self.bands), np.nan)
        if not (bands or self.signalling_hz):
            return harmonics.bin_phasors(waves, cycles), sums
        phasors = harmonics.bin_phasors(waves, cycles, math.ceil((_top_hz(rate_hz) + 5) / bin_hz.min()) + 3)
        weights = high_bins.bin_weights(lengths, waves.shape[2], phasors.shape[2])
        sums[..., terms.BANDS][..., :bands] = high_bins.band_powers(phasors, weights, bin_hz, bands)
        # The bins of a short window are too wide to tell a carrier from the harmonics.
        if self.signalling_hz and cycles == harmonics.window_cycles(self.nominal_hz):
            carrier_bins = self.signalling_hz / bin_hz
            sums[..., terms.SIGNALLING] = high_bins.signalling_power(phasors, weights, carrier_bins, cycles)
        return phasors[..., : (harmonics.TOP_ORDER + 1) * cycles + 1], sums

    def _power(self, waves: Floats, mean_squares: Floats, fundamentals: Complexes) -> Floats:
        if not self.points:
            return np.empty((len(waves), 0, 0))
        members = [np.array(each.channels) for each in self.points]
        wanted = np.zeros((waves.shape[1], waves.shape[1]), np.bool_)
        for each in members:
            wanted[each[:, None], each] = True
        products = _mean_products(waves, wanted, mean_squares)
        measured = (
            point.measure(products[:, own[:, None], own], fundamentals[:, own])
            for point, own in zip(self.points, members, strict=True)
        )
        return np.stack(list(measured), axis=1)


def _top_hz(rate_hz: float) -> float:
    return min(TOP_BAND_HZ, CARRIED_BAND * rate_hz)


@cache
def _points_in_half_cycle(rate_hz: float, nominal_hz: float) -> int:
    """The fewest that keep every alias and image above the orders and bands, and that make a fast FFT."""
    period = rate_hz / nominal_hz / (1 - LOCK_RANGE)
    for_orders = FIRST_IMAGE * period + min(harmonics.TOP_ORDER + 1, period / 2)
    for_bands = (FIRST_IMAGE * rate_hz + _top_hz(rate_hz)) / nominal_hz / (1 - _BAND_RANGE)
    points = math.ceil(max(for_orders, for_bands) / 2)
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
            # Magnitudes rank as their bits do, and only a maximum of integers is vectorised.
            bits, highest = wave.view(np.int64), 0
            for index in range(len(bits)):
                highest = max(highest, bits[index] & _ALL_BUT_SIGN)
            peak = np.int64(highest).view(np.float64)
            count = 0
            for index in range(len(wave) - 1):
                count += (wave[index] == wave[index + 1]) & (abs(wave[index]) > _NEAR_PEAK_SHARE * peak)
            peaks[window, channel], repeated[window, channel] = peak, count / len(wave)
    return peaks, repeated


@kernel
def _squared_magnitudes(phasors: Complexes) -> Floats:
    power = np.empty(phasors.shape)
    for window in range(len(phasors)):
        for channel in range(phasors.shape[1]):
            for index in range(phasors.shape[2]):
                phasor = phasors[window, channel, index]
                power[window, channel, index] = phasor.real**2 + phasor.imag**2
    return power


@kernel
def _mean_products(waves: Floats, wanted: Bools, mean_squares: Floats) -> Floats:
    """Of (windows, channels, channels), for the `wanted` pairs alone."""
    products = np.empty((len(waves), len(wanted), len(wanted)))
    for window in range(len(waves)):
        for row in range(len(wanted)):
            products[window, row, row] = mean_squares[window, row]
            for column in range(row):
                if wanted[row, column]:
                    one, other = waves[window, row], waves[window, column]
                    total = 0.0
                    for index in range(len(one)):
                        total += one[index] * other[index]
                    products[window, row, column] = products[window, column, row] = total / len(one)
    return products
