"""Which of a step's poles are lines, and how strong is each at the middle of the window?

The lines are fitted together by least squares, each with a slow complex envelope. The envelope takes up a
glide or a swell, which would otherwise need more poles, and its slope corrects the frequency.
"""

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Array, Complexes, Floats, Ints
from harmonix.compiled import kernel
from harmonix.estimators.subbands.bank import WINDOW_FRAMES

KEEP_SDS = 3.0
"""A line stays in a step's fit if it is so many standard deviations strong."""

_TIME = (np.arange(WINDOW_FRAMES) - (WINDOW_FRAMES - 1) / 2) / WINDOW_FRAMES
_WEIGHTS = np.cos(np.pi * _TIME) / np.cos(np.pi * _TIME).sum()
_ROOT_WEIGHTS = np.sqrt(_WEIGHTS)
# The variance of a weighted mean of white noise, and so of each bin of the residual's spectrum.
_BIN_VARIANCE = float(_WEIGHTS @ _WEIGHTS)
_SPECTRUM = _ROOT_WEIGHTS * np.exp(-2j * np.pi * np.outer(np.arange(WINDOW_FRAMES), _TIME))

_LEAST_SPACING_BINS = 0.2
# A pole that decays by more than this share of its distance from a stronger one is that one's envelope.
_MOST_DECAY = 0.35
# A line with no other within so many bins gets a curved envelope; the rest get a straight one.
_ALONE_BINS = 2.5
_MOST_COLUMNS = 30
# The noise near a line is measured over so many bins on either side, of which the fit has emptied some.
_NEAR_BINS, _FULL_BINS = 5, 8.0
_SETTLED_BINS, _MOST_SHIFT_BINS, _MOST_SHIFTS = 0.05, 0.5, 2


@dataclass(frozen=True)
class StepLines:
    """Arrays of (steps, most lines). `size` is zero where there is no line."""

    offset_bins: Floats
    size: Floats
    size_sd: Floats
    residual: Floats
    """The size of what no line explains, in each bin: (steps, bins), from zero frequency round to it."""


def fit_lines(band: Complexes, firsts: Ints, poles: Complexes, counts: Ints, noise: Floats) -> StepLines:
    """Fit the windows that begin at `firsts`. `noise` is the least variance of each one's frames."""
    lines = np.zeros((len(firsts), 3, poles.shape[1]))
    spectra = np.zeros((len(firsts), WINDOW_FRAMES))
    windows = band[firsts[:, None] + np.arange(WINDOW_FRAMES)] * _ROOT_WEIGHTS
    bins = np.angle(poles) * (WINDOW_FRAMES / (2 * np.pi))
    decays = np.abs(np.log(np.abs(poles) + 1e-9)) * (WINDOW_FRAMES / (2 * np.pi))
    columns = np.zeros((_MOST_COLUMNS + 2, WINDOW_FRAMES), np.complex128)
    gram = np.zeros((_MOST_COLUMNS + 1, _MOST_COLUMNS + 1), np.complex128)
    scratch, starts = np.zeros((3, poles.shape[1])), np.zeros(poles.shape[1] + 1, np.int64)
    floor = _BIN_VARIANCE * noise
    _fit_steps(windows, bins, decays, counts, floor, columns, gram, scratch, starts, lines, spectra)
    return StepLines(lines[:, 0], lines[:, 1], lines[:, 2], np.sqrt(spectra))


@kernel
def _fit_steps(
    windows: Complexes,
    bins: Floats,
    decays: Floats,
    counts: Ints,
    floor: Floats,
    columns: Complexes,
    gram: Complexes,
    scratch: Floats,
    starts: Ints,
    lines: Floats,
    spectra: Floats,
) -> None:
    shift, nearest = scratch[0], scratch[1]
    for step in range(len(windows)):
        if counts[step] == 0:
            continue
        offset, size, size_sd = lines[step, 0], lines[step, 1], lines[step, 2]
        count = _choose(windows[step], bins[step], decays[step], counts[step], columns[0], scratch[2], offset)
        shifts = 0
        while True:
            _lay_out(offset, count, nearest, starts, columns)
            _solve(windows[step], columns, starts[count], gram, spectra[step])
            for line in range(count):
                at, last = starts[line], starts[count]
                size[line] = abs(gram[at, last])
                near = max(_noise_near(spectra[step], offset[line]), floor[step])
                size_sd[line] = math.sqrt(near * abs(gram[at, at].real))
                slope = (gram[at + 1, last] * gram[at, last].conjugate()).imag
                shift[line] = slope / (2 * np.pi * size[line] ** 2 + 1e-300)
            kept = _prune(offset, size, size_sd, shift, nearest, count)
            if kept < count:
                count = kept
                continue
            largest = 0.0
            for line in range(count):
                offset[line] += min(max(shift[line], -_MOST_SHIFT_BINS), _MOST_SHIFT_BINS)
                # Within its own error, a weak line's shift changes no other figure.
                largest = max(largest, abs(shift[line]) - size_sd[line] / size[line])
            shifts += 1
            if largest < _SETTLED_BINS or shifts > _MOST_SHIFTS:
                break
        for line in range(count, len(size)):
            size[line] = 0


@kernel
def _choose(
    window: Complexes, bins: Floats, decays: Floats, poles: int, wave: Complexes, pull: Floats, offset: Floats
) -> int:
    """Put the poles that could be lines into `offset`, and count them. In a cluster the strongest wins."""
    for pole in range(poles):
        _wave(bins[pole], wave)
        total = 0j
        for frame in range(WINDOW_FRAMES):
            total += wave[frame].conjugate() * window[frame]
        pull[pole] = abs(total) / (1 + decays[pole])
    count = 0
    for _ in range(poles):
        best = 0
        for pole in range(poles):
            if pull[pole] > pull[best]:
                best = pole
        pull[best] = -1
        apart = float(WINDOW_FRAMES)
        for line in range(count):
            apart = min(apart, _distance(bins[best], offset[line]))
        if apart > _LEAST_SPACING_BINS and decays[best] < _MOST_DECAY * apart:
            offset[count] = bins[best]
            count += 1
    return count


@kernel
def _distance(first_bins: float, second_bins: float) -> float:
    apart = abs(first_bins - second_bins)
    return min(apart, abs(WINDOW_FRAMES - apart))


@kernel
def _wave(bins: float, wave: Complexes) -> None:
    """A weighted complex exponential."""
    angle = 2 * np.pi * bins / WINDOW_FRAMES
    turn, value = complex(math.cos(angle), math.sin(angle)), 1 + 0j
    for frame in range(WINDOW_FRAMES):
        wave[frame] = value * _ROOT_WEIGHTS[frame]
        value *= turn


@kernel
def _lay_out(offset: Floats, count: int, nearest: Floats, starts: Ints, columns: Complexes) -> None:
    """Give each line its columns, which begin at `starts[line]`: its wave times 1, t and perhaps t²."""
    spare = _MOST_COLUMNS - 2 * count
    for line in range(count):
        nearest[line] = WINDOW_FRAMES
        for other in range(count):
            if other != line:
                nearest[line] = min(nearest[line], _distance(offset[line], offset[other]))
        curved = nearest[line] > _ALONE_BINS and spare > 0
        spare -= curved
        starts[line + 1] = starts[line] + 2 + curved
        _wave(offset[line], columns[starts[line]])
        for column in range(starts[line] + 1, starts[line + 1]):
            for frame in range(WINDOW_FRAMES):
                columns[column, frame] = columns[column - 1, frame] * _TIME[frame]


@kernel
def _solve(window: Complexes, columns: Complexes, count: int, gram: Array, spectrum: Floats) -> None:
    """Leave the inverse Gram matrix in `gram`, the coefficients beside it, and the residual's power."""
    residual = columns[count]
    for frame in range(WINDOW_FRAMES):
        residual[frame] = window[frame]
    for row in range(count):
        for column in range(row, count + 1):
            total = 0j
            for frame in range(WINDOW_FRAMES):
                total += columns[row, frame].conjugate() * columns[column, frame]
            gram[row, column], gram[column, row] = total, total.conjugate()
        gram[row, row] += 1e-13
    for pivot in range(count):
        scale = 1 / gram[pivot, pivot].real
        gram[pivot, pivot] = 1
        for column in range(count + 1):
            gram[pivot, column] *= scale
        for row in range(count):
            if row != pivot:
                factor = gram[row, pivot]
                gram[row, pivot] = 0
                for column in range(count + 1):
                    gram[row, column] -= factor * gram[pivot, column]
    for row in range(count):
        factor = gram[row, count]
        for frame in range(WINDOW_FRAMES):
            residual[frame] -= factor * columns[row, frame]
    for index in range(WINDOW_FRAMES):
        total = 0j
        for frame in range(WINDOW_FRAMES):
            total += _SPECTRUM[index, frame] * residual[frame]
        spectrum[index] = total.real**2 + total.imag**2


@kernel
def _noise_near(spectrum: Floats, bins: float) -> float:
    middle, total = math.floor(bins + 0.5), 0.0
    for index in range(middle - _NEAR_BINS, middle + _NEAR_BINS + 1):
        total += spectrum[index % WINDOW_FRAMES]
    return total / _FULL_BINS


@kernel
def _prune(offset: Floats, size: Floats, size_sd: Floats, shift: Floats, nearest: Floats, count: int) -> int:
    """Drop the lines that fail, and count the rest. Of close lines only one goes, as that may mend the others."""
    worst = -1
    for line in range(count):
        fails = not size[line] > KEEP_SDS * size_sd[line]
        if fails and nearest[line] > _ALONE_BINS:
            size[line] = 0
        elif (fails or abs(shift[line]) > nearest[line]) and (worst < 0 or size[line] < size[worst]):
            worst = line
    kept = 0
    for line in range(count):
        if line != worst and size[line] > 0:
            offset[kept] = offset[line]
            kept += 1
    return kept
