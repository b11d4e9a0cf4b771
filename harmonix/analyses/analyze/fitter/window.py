"""One window's samples, and the limits that they set on what can be told from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonix.analyses.analyze.fitter.model import MAX_DEGREE, Model
from harmonix.analyses.analyze.fitter.solver import ROUNDING_VARIANCE
from harmonix.arrays import Floats, Ints
from harmonix.compiled import kernel
from harmonix.dsp.fundamental import FUNDAMENTAL_RANGE

MIN_AMPLITUDE = 1e-6
"""No instrument resolves a line this far below the peak, but a file's rounding makes them."""

# Of the fundamental. A fifth of what a class I instrument must resolve; below it lie its own spurs.
_MIN_INTERHARMONIC = 1e-4
# That noise alone makes a harmonic somewhere in a window.
_FALSE_HARMONIC_CHANCE = 1e-3
# In less, harmonics shift the fundamental without showing themselves.
_MIN_CYCLES = 0.8
# Twice the longest standard window, and a little more.
_LONG_CYCLES = 25
# Below this many samples the paper's noise-free experiments need every digit.
_FEW_SAMPLES = 160
# Undithered rounding makes lines of up to this many steps over the root of the samples in a cycle, within
# the other two limits: 1.3 to 1.5 times the most in 700 random waves (test_rounding_makes_no_interharmonics).
_ROUNDING_LINE_STEPS, _MIN_ROUNDING_LINE_STEPS, _MAX_ROUNDING_LINE_STEPS = 1.7, 0.12, 0.4
# A search between the bins makes about so many independent tries a bin.
_TRIES_PER_BIN = 2.5
# Under half of the way to the next order.
_MAX_SWEEP_ORDERS = 0.4
_COUPLED_BINS, _MIN_UNCOUPLED_SAMPLES = 1.8, 50

RESOLVED_CYCLES = 4
"""From here on the harmonics' main lobes, four bins wide under a Hann taper, do not overlap."""
MIN_LINE_BINS = 0.25
"""Anything slower is the offset's trend."""
MIN_HARMONIC_SPACING_BINS = 0.9
"""With less of a cycle than this, harmonics cannot be told from each other."""


@dataclass(frozen=True)
class Window:
    signal: Floats
    """Scaled to a peak of one."""
    nominal_bins: tuple[float, float]
    """The lowest and the highest nominal frequency; the same where it is known."""
    step: float
    """That the samples are rounded to; zero if they lie on no grid."""
    top_bins: float
    """The highest frequency at which a line is sought."""
    is_dense: bool = False
    """It has proved to be full of lines, so neighbours are no sign of a continuum."""

    @classmethod
    def of(cls, signal: Floats, nominal_bins: tuple[float, float], top_bins: float) -> Window:
        return cls(signal, nominal_bins, rounding_step(signal), top_bins)

    @cached_property
    def spectrum(self) -> Floats:
        return tapered_spectrum(self.signal)

    @cached_property
    def variance(self) -> float:
        return float(self.signal @ self.signal / self.samples - (self.signal.sum() / self.samples) ** 2)

    @property
    def samples(self) -> int:
        return len(self.signal)

    @property
    def cycles(self) -> float:
        return self.nominal_bins[0]

    @property
    def has_fine_spectrum(self) -> bool:
        """Whether lines stand apart in its spectrum, with bins between them that show the noise."""
        return self.samples >= _FEW_SAMPLES and self.cycles >= RESOLVED_CYCLES

    @property
    def is_long(self) -> bool:
        return self.cycles >= _LONG_CYCLES

    @property
    def min_variance(self) -> float:
        if self.samples < _FEW_SAMPLES:
            return ROUNDING_VARIANCE
        # A tenth of the quantisation noise, step² / 12.
        return max(self.step**2 / 120, MIN_AMPLITUDE**2 / 1e4)

    def min_free_amplitude(self, model: Model, floor: Floats) -> Floats:
        least = _MIN_INTERHARMONIC * np.abs(model.envelope[model.order == 1, 0]).sum()
        # Rounding that no noise dithers is periodic, and makes lines of a fraction of the step.
        steps = _ROUNDING_LINE_STEPS * math.sqrt(self.cycles / self.samples)
        rounding = min(max(steps, _MIN_ROUNDING_LINE_STEPS), _MAX_ROUNDING_LINE_STEPS) * self.step
        return np.asarray(np.maximum((floor < self.step**2 / 6) * rounding, max(least, MIN_AMPLITUDE)))

    def holds(self, fundamental_bins: float) -> bool:
        low, high = self.nominal_bins
        in_range = low * (1 - FUNDAMENTAL_RANGE) <= fundamental_bins <= high * (1 + FUNDAMENTAL_RANGE)
        return in_range and high >= _MIN_CYCLES

    def search_chance(self, window_chance: float) -> float:
        """The chance at one frequency, for this chance anywhere in the band."""
        return window_chance / (_TRIES_PER_BIN * max(self.top_bins, 1.0))

    @property
    def harmonic_chance(self) -> float:
        """That noise alone makes one given harmonic."""
        return _FALSE_HARMONIC_CHANCE / max(self.top_bins / self.cycles, 1.0)

    def top_order(self, model: Model) -> int:
        """The last order that lies in the band and that the chirp does not sweep into its neighbours."""
        if not model.fundamental_bins:
            return 0
        in_band = self.top_bins / model.fundamental_bins
        return int(
            min(
                in_band,
                max(_MAX_SWEEP_ORDERS * model.fundamental_bins / (abs(model.chirp_rad) + 1e-300), 1.0),
            )
        )

    def coupled_bins(self, model: Model) -> float:
        """Lines closer than this lean on each other, so only one of them is judged at a time."""
        if self.samples < _MIN_UNCOUPLED_SAMPLES:
            return np.inf  # with so few samples, each line that goes changes the noise estimate
        return min(_COUPLED_BINS, 0.9 * max(model.fundamental_bins or np.inf, 1.0))

    def max_degree(self, model: Model) -> Ints:
        """An envelope must stay clear of the next harmonic."""
        degree = np.full(len(model.order), min(max(int(self.cycles / 2 - 0.4), 0), MAX_DEGREE))
        degree[0] = min(int(self.cycles + 0.1), MAX_DEGREE)
        return degree


def tapered_spectrum(signal: Floats) -> Floats:
    """Amplitudes at each bin under a Hann taper, the offset taken off."""
    spectrum = np.fft.rfft(signal) * (2 / len(signal))
    spectrum[0] = 0.0
    spectrum[1:-1] -= 0.5 * (spectrum[:-2] + spectrum[2:])
    amplitudes: Floats = np.abs(spectrum)
    return amplitudes


def rounding_step(signal: Floats) -> float:
    """The grid that the largest samples lie on: a converter's step, or a text file's last digit."""
    ranked = np.sort(signal)
    if -ranked[0] > ranked[-1]:
        ranked = -ranked[::-1]
    return _common_step(ranked[np.searchsorted(ranked, 0.3) :] if len(ranked) > 40 else ranked)


@kernel
def _common_step(ranked: Floats) -> float:
    """Euclid's algorithm on the gaps between levels, as far as rounding error lets it."""
    step, levels = 0.0, 0
    for i in range(1, len(ranked)):
        gap = ranked[i] - ranked[i - 1]
        if gap < 1e-11:
            continue
        levels += 1
        while gap > 2e-7:
            step, gap = gap, abs(step - round(step / gap) * gap)
        if step < 2e-6:
            return 0.0
    return step if levels >= 3 else 0.0
