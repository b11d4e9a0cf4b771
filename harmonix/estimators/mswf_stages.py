"""The compiled stage loop of the MSWF recurrence. Its products with the data matrix are FFT correlations.

Compiled code cannot call a library's FFT, and leaving it four times a stage makes the loop five times slower.
So the transform is here: it reduces a polynomial modulo z^M - j, with the same memory pattern in every pass.
Its output is unordered, which a convolution does not mind, and a real signal fits in half the length.
"""

import math
from functools import lru_cache

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.compiled import kernel
from harmonix.estimators.mdl import ROUNDING

QUIET_STAGES = 4
"""Stages in a row that must hold only noise before the recurrence stops."""

# Butterflies in one vectorised run; the early passes' few twiddles are repeated to this length.
_RUN = 256
# An index that cannot be negative needs no wrap-around check, which would stop a loop from vectorising.
_Index = np.uint64


def run_stages(signal: Array, rows: int, energy: float, least: int, most: int) -> tuple[Array, Floats, bool]:
    """Return the filters as rows, the bidiagonal matrix Hᴴ X D, and whether the noise was reached."""
    is_complex = np.iscomplexobj(signal)
    size = max(1 << (len(signal) - 1).bit_length() - (not is_complex), 2)
    filters, bidiagonal = np.empty((most, rows), signal.dtype), np.zeros((2, most))
    work, unit = _aligned(6 * size).reshape(3, 2, size), 1j if is_complex else 0.0
    stages, quiet = _stages(signal.copy(), unit, _twiddles(size), work, energy, least, filters, bidiagonal)
    matrix = np.diag(bidiagonal[0, :stages]) + np.diag(bidiagonal[1, 1:stages], -1)
    return filters[:stages], matrix, quiet or stages == rows


@lru_cache(maxsize=4)
def _twiddles(size: int) -> Floats:
    """Each pass splits z^2n - exp(2jθ) into z^n ∓ exp(jθ). Its cosines and sines follow the last pass's."""
    angles, passes = np.array([np.pi / 4]), []
    while len(angles) < size:
        passes.append(np.resize(angles, max(len(angles), min(_RUN, size // 2))))
        angles = np.column_stack([angles / 2, angles / 2 + np.pi / 2]).ravel()
    every = np.concatenate(passes)
    table = _aligned(2 * len(every)).reshape(2, -1)
    table[:] = np.cos(every), np.sin(every)
    return table


def _aligned(count: int) -> Floats:
    """An array that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(count + 8)
    first = -room.ctypes.data // 8 % 8
    return room[first : first + count]


@kernel
def _transform(data: Floats, spare: Floats, twiddles: Floats) -> tuple[Floats, Floats]:
    """Rows are real and imaginary parts. Returns the array that holds the result, and the other one."""
    half, blocks, offset = data.shape[1] // 2, 1, 0
    run = min(_RUN, half)
    while blocks <= half:
        period = max(blocks, run)
        for first in range(0, half, run):
            at = offset + first % period
            for k in range(run):
                low, high, turn = _Index(first + k), _Index(first + k + half), _Index(at + k)
                even, odd = _Index(2 * (first + k)), _Index(2 * (first + k) + 1)
                a, b, cos, sin = data[0, low], data[1, low], twiddles[0, turn], twiddles[1, turn]
                c, d = data[0, high] * cos - data[1, high] * sin, data[0, high] * sin + data[1, high] * cos
                spare[0, even], spare[0, odd], spare[1, even], spare[1, odd] = a + c, a - c, b + d, b - d
        data, spare, blocks, offset = spare, data, 2 * blocks, offset + period
    return data, spare


@kernel
def _transform_back(data: Floats, spare: Floats, twiddles: Floats) -> Floats:
    """Undo `_transform`, but for a factor of the length."""
    half, offset = data.shape[1] // 2, twiddles.shape[1]
    blocks, run = half, min(_RUN, half)
    while blocks:
        period = max(blocks, run)
        offset -= period
        for first in range(0, half, run):
            at = offset + first % period
            for k in range(run):
                low, high, turn = _Index(first + k), _Index(first + k + half), _Index(at + k)
                even, odd = _Index(2 * (first + k)), _Index(2 * (first + k) + 1)
                a, b, c, d = data[0, even], data[0, odd], data[1, even], data[1, odd]
                cos, sin = twiddles[0, turn], twiddles[1, turn]
                spare[0, low], spare[1, low] = a + b, c + d
                spare[0, high], spare[1, high] = (a - b) * cos + (c - d) * sin, (c - d) * cos - (a - b) * sin
        data, spare, blocks = spare, data, blocks // 2
    return data


@kernel
def _load(vector: Array, data: Floats) -> None:
    """What runs past the transform's length is multiplied by z^M = j. Only a real vector does."""
    size = data.shape[1]
    real, imag, over = data[0], data[1], vector[size:]
    for k in range(size):
        real[k] = imag[k] = 0.0
    for k in range(min(len(vector), size)):
        real[k], imag[k] = vector[k].real, vector[k].imag
    for k in range(len(over)):
        imag[k] = over[k].real


@kernel
def _correlate(backwards: Array, unit: complex, twiddles: Floats, work: Floats, out: Array) -> None:
    """out[i] = Σ x[i + k] v[k], given v backwards, and the signal's transform in work[2]."""
    size = work.shape[2]
    _load(backwards, work[0])
    data, spare = _transform(work[0], work[1], twiddles)
    real, imag, signal_real, signal_imag = data[0], data[1], work[2, 0], work[2, 1]
    for k in range(size):
        a, b, c, d = real[k], imag[k], signal_real[k], signal_imag[k]
        real[k], imag[k] = a * c - b * d, a * d + b * c
    data = _transform_back(data, spare, twiddles)
    first = len(backwards) - 1
    real, imag = data[0, first:], data[1, first:]
    for k in range(min(len(real), len(out))):
        out[k] = real[k] + unit * imag[k]
    over, imag = out[len(real) :], data[1, max(first - size, 0) :]
    for k in range(len(over)):
        over[k] = imag[k]


@kernel
def _subtract_and_measure(vector: Array, other: Array, weight: complex) -> float:
    """Take a multiple of `other` from `vector`, and return the length that is left."""
    total = 0.0
    for k in range(len(vector)):
        value = vector[k] - weight * other[k]
        vector[k] = value
        total += value.real * value.real + value.imag * value.imag
    return math.sqrt(total)


@kernel
def _orthogonalise(vector: Array, earlier: Array, zero: complex) -> float:
    length = _subtract_and_measure(vector, vector, zero)
    for _ in range(3):
        before = length
        for row in range(len(earlier)):
            overlap = zero
            for k in range(len(vector)):
                overlap += earlier[row, k].conjugate() * vector[k]
            # Most overlaps are rounding error, and cheaper to leave than to take off.
            if abs(overlap) > 1e-14 * length:
                length = _subtract_and_measure(vector, earlier[row], overlap)
        if length > 0.5 * before:
            break
    return length


@kernel
def _only_noise(recent: Floats, unexplained: float, dimensions_left: int, energy: float) -> bool:
    low, high = energy, 0.0
    for power in recent:
        low, high = min(low, power), max(high, power)
    if unexplained < ROUNDING * energy:
        return high < min(max(10 * low, 100 * ROUNDING * ROUNDING * energy), ROUNDING * energy)
    # On white noise a stage's power settles near the middle of the eigenvalues' range.
    return high * dimensions_left < 6 * unexplained


@kernel
def _stages(
    signal: Array,
    unit: complex,
    twiddles: Floats,
    work: Floats,
    energy: float,
    least: int,
    filters: Array,
    bidiagonal: Floats,
) -> tuple[int, bool]:
    most, rows = filters.shape
    columns, size, zero = len(signal) - rows + 1, work.shape[2], 0 * unit
    _load(signal, work[0])
    spectrum = _transform(work[0], work[1], twiddles)[0]
    for k in range(size):
        work[2, 0, k], work[2, 1, k] = spectrum[0, k] / size, spectrum[1, k] / size
    # The outputs d are held conjugated, which makes both products the same correlation.
    output, previous = np.empty(columns, signal.dtype), np.empty(columns, signal.dtype)
    backwards, powers = np.empty(columns, signal.dtype), np.empty(most)
    for k in range(columns):
        output[k] = signal[k]  # the training signal: the data's first row, as in the paper
    tiny, unexplained, gain = ROUNDING * math.sqrt(energy), energy, 1.0
    for stage in range(most):
        scale = 1 / gain if gain > tiny else 0.0
        for k in range(columns):
            previous[k] = output[k] * scale
            backwards[_Index(columns - 1 - k)] = previous[k].conjugate()
        matched = filters[stage]
        _correlate(backwards, unit, twiddles, work, matched)
        if stage:
            _subtract_and_measure(matched, filters[stage - 1], gain + zero)
        length = _orthogonalise(matched, filters[:stage], zero)
        coupling = length if stage else 0.0
        if length < tiny:
            # The Krylov space is exhausted, but lines of equal power may still lie outside it.
            for k in range(rows):
                matched[k] = math.sin((stage + 1.0) * k * k + k + 1.0)
            length, coupling = _orthogonalise(matched, filters[:stage], zero), 0.0
        for k in range(rows):
            matched[k] *= 1 / length
            backwards[_Index(rows - 1 - k)] = matched[k].conjugate()
        _correlate(backwards[:rows], unit, twiddles, work, output)
        gain = _subtract_and_measure(output, previous, coupling + zero)
        bidiagonal[0, stage], bidiagonal[1, stage] = gain, coupling
        powers[stage] = gain * gain + coupling * coupling
        unexplained -= powers[stage]
        done = stage + 1
        if done >= least and _only_noise(
            powers[done - QUIET_STAGES : done], unexplained, rows - done, energy
        ):
            return done, True
    return most, False
