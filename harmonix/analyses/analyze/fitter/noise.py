"""The noise floor at each frequency, from the spectrum of a fit's residual.

Real noise is coloured, so each line is tested against, and takes its error bars from, the noise near it.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from harmonix.analyses.analyze.fitter.model import MAX_DEGREE, Model
from harmonix.analyses.analyze.fitter.solver import Solution
from harmonix.arrays import Array, Complexes, Floats, Ints
from harmonix.compiled import kernel

# A fitted line takes up the noise around it, to this distance, tabulated at this many steps a bin.
_REACH_BINS = 8
_STEPS = 8
# Bins that keep less of their noise than this say too little about it.
_MIN_SHARE = 0.35
# Bins on each side for the floor that follows humps and leakage, and the least and most for the usual one.
_NARROW, _BROAD, _BROADEST = 6, 20, 100
# Peaks are cut to so many medians, which takes 1.3 % from exponentially distributed noise.
_PEAK_MEDIANS, _TRIM_CORRECTION = 7.0, 1.013
# A narrower mean replaces a wider one that it differs from by these ratios: about two standard deviations,
# as the mean of n bins scatters by 1 / √n (test_grid_scene_in_coloured_noise).
_RISE_RATIO, _FALL_RATIO, _HUMP_RATIO = 1.35, 0.6, 1.6
# The lowest bins hold drift if they stand this far over the next. A random walk's power falls as 1 / f².
_DRIFT_RATIO, _MAX_DRIFT_SLOPE = 2.5, 2.0


@dataclass(frozen=True)
class NoiseFloor:
    spectrum: Complexes
    """Of the residual, scaled so that white noise has a mean square equal to its variance."""
    floor: Floats
    """At each bin, the variance that white noise of the local density would have."""
    broad_floor: Floats
    """The same, blind to narrow humps."""
    support: Floats
    """How many bins each value of `floor` rests on."""

    def index(self, bins: Floats) -> Ints:
        return np.minimum(np.abs(bins) + 0.5, len(self.floor) - 1).astype(np.int64)

    def threshold(self, index: Array | slice, chance: float | Floats) -> Floats:
        """The power over the floor that noise passes with this chance, allowing for the floor's error."""
        support = self.support[index]
        limit: Floats = support * (chance ** (-1 / support) - 1)
        return limit


def measure_noise(solution: Solution, min_variance: float) -> NoiseFloor:
    residual, model = solution.residual, solution.model
    spectrum = np.fft.rfft(residual, norm="ortho")
    power = spectrum.real**2 + spectrum.imag**2
    share = _noise_shares(model, len(power))
    (usable,) = (share > _MIN_SHARE).nonzero()
    if len(usable) < 4 * _NARROW:
        freedom = max(len(residual) - solution.columns.size, 1)
        floor = np.full(len(power), max(float(residual @ residual) / freedom, min_variance))
        return NoiseFloor(spectrum, floor, floor, np.full(len(power), freedom / 2))
    floor, broad_floor, support = np.empty((3, len(power)))
    _running_floor(power[usable] / share[usable], usable, min_variance, floor, broad_floor, support)
    return NoiseFloor(spectrum, floor, broad_floor, support)


@cache
def _leverage() -> Floats:
    """[2 d, k]: the share of a bin's noise that a line of degree d takes, k / _STEPS bins away."""
    nodes, weights = legendre.leggauss(48)
    offsets = np.arange(_REACH_BINS * _STEPS + 1) / _STEPS
    waves = np.exp(1j * np.pi * np.outer(nodes, offsets)) * (weights / 2)[:, None]
    degrees = np.arange(MAX_DEGREE + 2)
    shares = np.abs(legendre.legvander(nodes, MAX_DEGREE + 1).T @ waves) ** 2 * (2 * degrees + 1)[:, None]
    # A frequency is half of the next degree's two unknowns.
    halves: Floats = np.cumsum(np.repeat(shares / 2, 2, axis=0), axis=0)[1:]
    return halves


def _noise_shares(model: Model, bins: int) -> Floats:
    share = np.ones(bins)
    share[0] = share[-1] = 0.0
    rows = 2 * model.degree + ((np.abs(model.order) == 1) & (model.degree == 0))
    _take_shares(share, model.bins, rows, _leverage())
    return share


@kernel
def _take_shares(share: Floats, bins: Floats, rows: Ints, leverage: Floats) -> None:
    for i in range(len(bins)):
        for k in range(max(int(bins[i]) - _REACH_BINS + 1, 0), min(int(bins[i]) + _REACH_BINS, len(share))):
            share[k] -= leverage[rows[i], int(abs(k - bins[i]) * _STEPS + 0.5)]


@kernel
def _trimmed_sums(power: Floats) -> Floats:
    """Running sums of `power`, with peaks cut down to a few times the median of their neighbours."""
    count, width = len(power), 3 * _NARROW
    sums = np.zeros(count + 1)
    for first in range(0, count, _NARROW):
        start = min(max(first - _NARROW, 0), count - width)
        near, cap = power[start : start + width], 0.0
        for i in range(width):
            rank = 0
            for j in range(width):
                rank += near[j] < near[i]
            cap = max(cap, _PEAK_MEDIANS * near[i] * (rank <= width // 2))
        for i in range(first, min(first + _NARROW, count)):
            sums[i + 1] = sums[i] + _TRIM_CORRECTION * min(power[i], cap)
    return sums


@kernel
def _mean_around(sums: Floats, centre: int, half: int) -> float:
    count = len(sums) - 1
    width = min(2 * half, count)
    start = min(max(centre - half, 0), count - width)
    return float(sums[start + width] - sums[start]) / width


@kernel
def _running_floor(
    power: Floats, where: Ints, minimum: float, floor: Floats, broad_floor: Floats, support: Floats
) -> None:
    sums, count, centre = _trimmed_sums(power), len(power), 0
    # Drift rises as a power of 1/f, past any mean of the lowest bins; follow its slope there.
    lowest, next_up = (
        _mean_around(sums, 0, _NARROW) + minimum,
        _mean_around(sums, 4 * _NARROW, 2 * _NARROW) + minimum,
    )
    knee = float(where[_NARROW])
    slope = 0.0
    if lowest > _DRIFT_RATIO * next_up:
        slope = min(
            math.log(lowest / next_up) / math.log(where[min(4 * _NARROW, count - 1)] / knee), _MAX_DRIFT_SLOPE
        )
    for k in range(len(floor)):
        while centre < count and where[centre] < k:
            centre += 1
        half = min(max(_BROAD, k // 4), _BROADEST)
        level, width = _mean_around(sums, centre, half) + minimum, min(2 * half, count)
        middle, narrow = _mean_around(sums, centre, _BROAD) + minimum, _mean_around(sums, centre, _NARROW)
        if middle > _RISE_RATIO * level or middle < _FALL_RATIO * level:
            level, width = middle, min(2 * _BROAD, count)
        broad_floor[k] = level
        if narrow > _HUMP_RATIO * level:
            level, width = narrow, 2 * _NARROW
        if slope > 0 and k < 2 * knee:
            level, width = max(level, lowest * (knee / max(k, 1)) ** slope), _NARROW + 2
        floor[k], support[k] = level, width
