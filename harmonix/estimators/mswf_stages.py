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
# Real and imaginary parts, and room for the next pass's.
_Work = tuple[Floats, Floats, Floats, Floats]


def run_stages(signal: Array, rows: int, energy: float, least: int, most: int) -> tuple[Array, Floats, bool]:
    """Return the filters as rows, the bidiagonal matrix Hᴴ X D, and whether the noise was reached."""
    is_complex = np.iscomplexobj(signal)
    size = max(1 << (len(signal) - 1).bit_length() - (not is_complex), 2)
    filters, bidiagonal = np.empty((most, rows), signal.dtype), np.zeros((2, most))
    work, unit = (_aligned(size), _aligned(size), _aligned(size), _aligned(size)), 1j if is_complex else 0.0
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
def _transform(work: _Work, twiddles: Floats) -> _Work:
    """Transform the first two arrays, by way of the others. The result is in the first two returned."""
    real, imag, next_real, next_imag = work
    half, blocks, offset = len(real) // 2, 1, 0
    run = min(_RUN, half)
    while blocks <= half:
        period = max(blocks, run)
        # The compiler vectorises stores to neighbours only as pairs, and only into arrays of their own.
        real_pairs, imag_pairs = next_real.view(np.complex128), next_imag.view(np.complex128)
        for first in range(0, half, run):
            at = offset + first % period
            for k in range(run):
                low, high, turn = _Index(first + k), _Index(first + k + half), _Index(at + k)
                a, b, cos, sin = real[low], imag[low], twiddles[0, turn], twiddles[1, turn]
                c, d = real[high] * cos - imag[high] * sin, real[high] * sin + imag[high] * cos
                real_pairs[low], imag_pairs[low] = complex(a + c, a - c), complex(b + d, b - d)
        real, imag, next_real, next_imag = next_real, next_imag, real, imag
        blocks, offset = 2 * blocks, offset + period
    return real, imag, next_real, next_imag


@kernel
def _transform_back(work: _Work, twiddles: Floats) -> tuple[Floats, Floats]:
    """Undo `_transform`, but for a factor of the length."""
    real, imag, next_real, next_imag = work
    half, offset = len(real) // 2, twiddles.shape[1]
    blocks, run = half, min(_RUN, half)
    while blocks:
        period = max(blocks, run)
        offset -= period
        for first in range(0, half, run):
            at = offset + first % period
            for k in range(run):
                low, high, turn = _Index(first + k), _Index(first + k + half), _Index(at + k)
                even, odd = _Index(2 * (first + k)), _Index(2 * (first + k) + 1)
                a, b, c, d = real[even], real[odd], imag[even], imag[odd]
                cos, sin = twiddles[0, turn], twiddles[1, turn]
                next_real[low], next_imag[low] = a + b, c + d
                next_real[high] = (a - b) * cos + (c - d) * sin
                next_imag[high] = (c - d) * cos - (a - b) * sin
        real, imag, next_real, next_imag, blocks = next_real, next_imag, real, imag, blocks // 2
    return real, imag


@kernel
def _load(vector: Array, real: Floats, imag: Floats) -> None:
    """What runs past the transform's length is multiplied by z^M = j. Only a real vector does."""
    size = len(real)
    for k in range(size):
        real[k] = imag[k] = 0.0
    for k in range(min(len(vector), size)):
        real[k], imag[k] = vector[k].real, vector[k].imag
    for k in range(len(vector) - size):
        imag[k] = vector[_Index(size + k)].real


@kernel
def _correlate(
    backwards: Array, spectrum: Floats, unit: complex, twiddles: Floats, work: _Work, out: Array
) -> None:
    """out[i] = Σ x[i + k] v[k], given v backwards and the transform of x."""
    _load(backwards, work[0], work[1])
    work = _transform(work, twiddles)
    real, imag, size = work[0], work[1], len(work[0])
    for k in range(size):
        a, b, c, d = real[k], imag[k], spectrum[0, k], spectrum[1, k]
        real[k], imag[k] = a * c - b * d, a * d + b * c
    real, imag = _transform_back(work, twiddles)
    first = len(backwards) - 1
    before_wrap = max(min(size - first, len(out)), 0)
    for k in range(before_wrap):
        out[k] = real[_Index(first + k)] + unit * imag[_Index(first + k)]
    for k in range(before_wrap, len(out)):
        out[_Index(k)] = imag[_Index(first + k - size)]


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
    work: _Work,
    energy: float,
    least: int,
    filters: Array,
    bidiagonal: Floats,
) -> tuple[int, bool]:
    most, rows = filters.shape
    columns, size, zero = len(signal) - rows + 1, len(work[0]), 0 * unit
    _load(signal, work[0], work[1])
    (real, imag, _, _), spectrum = _transform(work, twiddles), np.empty((2, size))
    for k in range(size):
        spectrum[0, k], spectrum[1, k] = real[k] / size, imag[k] / size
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
        _correlate(backwards, spectrum, unit, twiddles, work, matched)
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
        _correlate(backwards[:rows], spectrum, unit, twiddles, work, output)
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
