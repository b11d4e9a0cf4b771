"""Which of a step's poles are lines, and how strong is each at the middle of the window?

The lines are fitted together by least squares, each as a chirp with a slow complex envelope. That takes up
a glide or a swell, for which ESPRIT needs a cluster of poles. A cluster counts as several lines only where
they fit far better than one.
"""

import math
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.track.fitter.bank import WINDOW_FRAMES
from harmonix.arrays import Array, Complexes, Floats, Ints
from harmonix.compiled import kernel

_TIME = (np.arange(WINDOW_FRAMES) - (WINDOW_FRAMES - 1) / 2) / WINDOW_FRAMES
_WEIGHTS = np.cos(np.pi * _TIME) / np.cos(np.pi * _TIME).sum()
_ROOT_WEIGHTS = np.sqrt(_WEIGHTS)
# The variance of a weighted mean of white noise, and so of each bin of the residual's spectrum.
_BIN_VARIANCE = float(_WEIGHTS @ _WEIGHTS)
_SPECTRUM = _ROOT_WEIGHTS * np.exp(-2j * np.pi * np.outer(np.arange(WINDOW_FRAMES), _TIME))

# The columns of a table of lines. A line's phase is offset × t + chirp × t² cycles, with t in windows.
_OFFSET, _CHIRP, _SIZE, _SIZE_SD, _SHIFT, _BEND, _NEAREST, _NEIGHBOUR, _FAILS, _FIELDS = range(10)
# The rows of the spectra: the residual's power in the present fit, and with one line for each cluster.
_PRESENT, _SINGLE = 0, 1

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# A line is kept if its size is so many standard deviations; a lone one is refined from the second on.
_KEEP_SDS, _REFINE_SDS = 3.0, 2.0
# Poles nearer than the first are one line; lines nearer than the second are a cluster.
_MIN_SPACING_BINS, _CLUSTER_BINS = 0.2, 2.5
# A pole that decays by more than this share of its distance from a stronger one is that one's envelope.
_MAX_DECAY = 0.35
# Close lines must leave so many times less power than one, and none may have so many times their sum's.
_PAIR_GAIN, _MAX_CANCELLATION = 3.0, 4.0
# A line with no other within so many bins gets a curved envelope; the rest get a straight one.
_CURVED_BINS = 1.5
_MAX_COLUMNS = 30
# The noise near a line is measured over so many bins on either side, of which the fit has emptied some.
_NEAR_BINS, _FULL_BINS = 5, 8.0
# A frequency is corrected until it moves by less than the first, by at most the second, and so many times.
_SETTLED_BINS, _MAX_SHIFT_BINS, _MAX_SHIFTS = 0.05, 0.6, 4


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
    steps, most = poles.shape
    lines, spectra = np.zeros((steps, most, _FIELDS)), np.zeros((steps, 2, WINDOW_FRAMES))
    windows = band[firsts[:, None] + np.arange(WINDOW_FRAMES)] * _ROOT_WEIGHTS
    # Rows of frequency and of decay, both in bins, and one to work in.
    polar = np.stack([np.angle(poles), np.abs(np.log(np.abs(poles) + 1e-9)), np.zeros(poles.shape)], axis=1)
    polar *= WINDOW_FRAMES / (2 * np.pi)
    columns = np.zeros((_MAX_COLUMNS + 1, WINDOW_FRAMES), np.complex128)
    gram = np.zeros((_MAX_COLUMNS + 1, _MAX_COLUMNS + 1), np.complex128)
    scratch = columns, gram, np.zeros(most + 1, np.int64), np.zeros(most)
    _fit_steps(windows, polar, counts, _BIN_VARIANCE * noise, lines, spectra, *scratch)
    return StepLines(
        lines[..., _OFFSET], lines[..., _SIZE], lines[..., _SIZE_SD], np.sqrt(spectra[:, _PRESENT])
    )


@kernel
def _fit_steps(
    windows: Complexes,
    polar: Floats,
    counts: Ints,
    floor: Floats,
    all_lines: Floats,
    all_spectra: Floats,
    columns: Complexes,
    gram: Complexes,
    starts: Ints,
    chosen: Floats,
) -> None:
    for step in range(len(windows)):
        window, lines, spectra = windows[step], all_lines[step], all_spectra[step]
        if counts[step] == 0:
            continue
        candidates = _choose(window, polar[step], counts[step], columns[0], chosen)
        count = 0
        for with_close in range(2):
            # Not a literal, for which numba would compile every kernel below a second time.
            listed = close = 0 * candidates
            for index in range(candidates):
                apart = float(WINDOW_FRAMES)
                for stronger in range(index):
                    apart = min(apart, _distance(chosen[index], chosen[stronger]))
                if apart < _CLUSTER_BINS:
                    if (
                        not with_close
                        or _power_near(spectra[_PRESENT], chosen[index]) < _PAIR_GAIN * floor[step]
                    ):
                        continue
                    close += 1
                # The second list waits beside the first fit, which stands unless the list is longer.
                lines[listed, _SHIFT] = chosen[index]
                listed += 1
            if with_close and not close:
                break
            for line in range(listed):
                lines[line, _OFFSET], lines[line, _CHIRP] = lines[line, _SHIFT], 0.0
            for index in range(WINDOW_FRAMES):
                spectra[_SINGLE, index] = spectra[_PRESENT, index] if with_close else np.inf
            count = _settle(window, lines, listed, floor[step], spectra, columns, gram, starts)
        for line in range(count, len(lines)):
            lines[line, _SIZE] = 0


@kernel
def _choose(window: Complexes, polar: Floats, poles: int, wave: Complexes, chosen: Floats) -> int:
    """List the frequencies of the poles that could be lines, the strongest first, and count them."""
    bins, decays, strength = polar[0], polar[1], polar[2]
    for pole in range(poles):
        _wave(bins[pole], 0.0, wave)
        total = 0j
        for frame in range(WINDOW_FRAMES):
            total += wave[frame].conjugate() * window[frame]
        strength[pole] = abs(total) / (1 + decays[pole])
    count = 0
    for _ in range(poles):
        best = 0
        for pole in range(poles):
            if strength[pole] > strength[best]:
                best = pole
        strength[best] = -1
        apart = float(WINDOW_FRAMES)
        for line in range(count):
            apart = min(apart, _distance(bins[best], chosen[line]))
        if apart > _MIN_SPACING_BINS and decays[best] < _MAX_DECAY * apart:
            chosen[count] = bins[best]
            count += 1
    return count


@kernel
def _settle(
    window: Complexes,
    lines: Floats,
    count: int,
    floor: float,
    spectra: Floats,
    columns: Complexes,
    gram: Complexes,
    starts: Ints,
) -> int:
    """Fit, drop and correct the lines until they stand, and count them."""
    shifts = 0
    while True:
        _lay_out(lines, count, starts, columns)
        _solve(window, columns, starts[count], gram, spectra[_PRESENT])
        unsettled = _judge(lines, count, floor, spectra, columns, gram, starts)
        # Lines that are off their frequency leave a residual, so they get to move before they are dropped.
        kept = count if unsettled and shifts < _MAX_SHIFTS // 2 else _prune(lines, count)
        if kept < count:
            count = kept
            continue
        for line in range(count):
            if not lines[line, _FAILS] or lines[line, _NEAREST] > _CLUSTER_BINS:
                lines[line, _OFFSET] += min(max(lines[line, _SHIFT], -_MAX_SHIFT_BINS), _MAX_SHIFT_BINS)
                lines[line, _CHIRP] += min(max(lines[line, _BEND], -1.0), 1.0)
        shifts += 1
        if not unsettled or shifts > _MAX_SHIFTS:
            return count


@kernel
def _distance(first_bins: float, second_bins: float) -> float:
    apart = abs(first_bins - second_bins)
    return min(apart, abs(WINDOW_FRAMES - apart))


@kernel
def _wave(bins: float, chirp: float, wave: Complexes) -> None:
    """A weighted complex chirp, by recurrence."""
    bend = 4 * np.pi * chirp / WINDOW_FRAMES**2
    angle = 2 * np.pi * bins / WINDOW_FRAMES - bend * (WINDOW_FRAMES / 2 - 1)
    turn, turn_of_turn = complex(math.cos(angle), math.sin(angle)), complex(math.cos(bend), math.sin(bend))
    value = 1 + 0j
    for frame in range(WINDOW_FRAMES):
        wave[frame] = value * _ROOT_WEIGHTS[frame]
        value *= turn
        turn *= turn_of_turn


@kernel
def _lay_out(lines: Floats, count: int, starts: Ints, columns: Complexes) -> None:
    """Give each line its columns, which begin at `starts[line]`: its wave times 1, t and perhaps t²."""
    spare = _MAX_COLUMNS - 2 * count
    for line in range(count):
        nearest = float(WINDOW_FRAMES)
        for other in range(count):
            apart = _distance(lines[line, _OFFSET], lines[other, _OFFSET])
            if other != line and apart < nearest:
                nearest, lines[line, _NEIGHBOUR] = apart, other
        lines[line, _NEAREST] = nearest
        curved = nearest > _CURVED_BINS and spare > 0
        spare -= curved
        starts[line + 1] = starts[line] + 2 + curved
        _wave(lines[line, _OFFSET], lines[line, _CHIRP], columns[starts[line]])
        for column in range(starts[line] + 1, starts[line + 1]):
            for frame in range(WINDOW_FRAMES):
                columns[column, frame] = columns[column - 1, frame] * _TIME[frame]


@kernel
def _solve(window: Complexes, columns: Complexes, count: int, gram: Array, spectrum: Floats) -> None:
    """Leave the inverse Gram matrix in `gram`, the coefficients beside it, and the residual's power."""
    for frame in range(WINDOW_FRAMES):
        columns[count, frame] = window[frame]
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
            columns[count, frame] -= factor * columns[row, frame]
    for index in range(WINDOW_FRAMES):
        total = 0j
        for frame in range(WINDOW_FRAMES):
            total += _SPECTRUM[index, frame] * columns[count, frame]
        spectrum[index] = total.real**2 + total.imag**2


@kernel
def _judge(
    lines: Floats,
    count: int,
    floor: float,
    spectra: Floats,
    columns: Complexes,
    gram: Complexes,
    starts: Ints,
) -> bool:
    """Fill in each line's figures from the fit, and say whether any has still to move."""
    last, unsettled = starts[count], False
    for line in range(count):
        own, at = lines[line], starts[line]
        size = abs(gram[at, last]) + 1e-100
        noise = max(_power_near(spectra[_PRESENT], own[_OFFSET]), floor)
        own[_SIZE], own[_SIZE_SD] = size, math.sqrt(noise * abs(gram[at, at].real))
        reciprocal = gram[at, last].conjugate() * (1 / (size * size))
        slope = gram[at + 1, last] * reciprocal
        own[_SHIFT], own[_BEND] = slope.imag / (2 * np.pi), 0.0
        if starts[line + 1] > at + 2:
            own[_BEND] = ((gram[at + 2, last] * reciprocal).imag - slope.real * slope.imag) / (2 * np.pi)
        fails = not size > _KEEP_SDS * own[_SIZE_SD] or abs(own[_SHIFT]) > own[_NEAREST]
        if own[_NEAREST] < _CLUSTER_BINS and not fails:
            fails = _power_near(spectra[_SINGLE], own[_OFFSET]) < _PAIR_GAIN * noise
            fails = fails or size * size > _MAX_CANCELLATION * _cluster_power(
                lines, line, count, columns, gram, starts
            )
        own[_FAILS] = fails
        # Within its own error, a weak line's correction changes no other figure.
        if size > own[_SIZE_SD] * (_KEEP_SDS if own[_NEAREST] < _CLUSTER_BINS else _REFINE_SDS):
            unsettled |= max(abs(own[_SHIFT]), abs(own[_BEND]) / 3) > _SETTLED_BINS + own[_SIZE_SD] / size
    return unsettled


@kernel
def _cluster_power(
    lines: Floats, line: int, count: int, columns: Complexes, gram: Complexes, starts: Ints
) -> float:
    """The power of the sum of a line and those close to it."""
    power = 0.0
    for frame in range(WINDOW_FRAMES):
        total = 0j
        for other in range(count):
            if _distance(lines[line, _OFFSET], lines[other, _OFFSET]) < _CLUSTER_BINS:
                for column in range(starts[other], starts[other + 1]):
                    total += gram[column, starts[count]] * columns[column, frame]
        power += total.real**2 + total.imag**2
    return power


@kernel
def _power_near(spectrum: Floats, bins: float) -> float:
    middle, total = math.floor(bins + 0.5), 0.0
    for index in range(middle - _NEAR_BINS, middle + _NEAR_BINS + 1):
        total += spectrum[index % WINDOW_FRAMES]
    return total / _FULL_BINS


@kernel
def _prune(lines: Floats, count: int) -> int:
    """Drop the lines that fail, and count the rest. Of close lines one goes, as that may mend the others."""
    worst = -1
    for line in range(count):
        if lines[line, _FAILS] and lines[line, _NEAREST] < _CLUSTER_BINS:
            # Whichever of a pair fails, the weaker is to blame.
            neighbour = int(lines[line, _NEIGHBOUR])
            weaker = neighbour if lines[neighbour, _SIZE] < lines[line, _SIZE] else line
            if worst < 0 or lines[weaker, _SIZE] < lines[worst, _SIZE]:
                worst = weaker
    kept = 0
    for line in range(count):
        if line != worst and not (lines[line, _FAILS] and lines[line, _NEAREST] >= _CLUSTER_BINS):
            for field in range(_FIELDS):
                lines[kept, field] = lines[line, field]
            kept += 1
    return kept
