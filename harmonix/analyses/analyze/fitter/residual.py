"""One pass over the samples: what a model leaves unexplained, and how that leans on each line."""

import math

import numpy as np

from harmonix.analyses.analyze.fitter.basis import legendre_rows
from harmonix.analyses.analyze.fitter.model import Model
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.compiled import kernel

# Samples at a time: every line's carrier then stays in the cache.
_BLOCK = 128


def subtract(signal: Floats, model: Model) -> tuple[Floats, Complexes]:
    """Return the residual r, and Σ r · Pₚ(u) · carrier for each line and each degree p."""
    chirps_rad = np.maximum(model.order, 0) * model.chirp_rad
    residual = signal.copy()
    projections = np.zeros(model.envelope.shape, np.complex128)
    polynomials = legendre_rows(len(signal))
    _sweep(residual, model.bins, chirps_rad, model.degree, model.envelope, polynomials, projections)
    return residual, projections


def harmonic_power(residual: Floats, model: Model, top_order: int) -> Floats:
    """The residual's power at the orders from 0 to `top_order`, on the scale of the noise variance."""
    sums = np.zeros(top_order + 1, np.complex128)
    _sum_harmonics(residual, model.fundamental_bins, model.chirp_rad, sums)
    power: Floats = (sums.real**2 + sums.imag**2) / len(residual)
    return power


@kernel
def _quadratic_phasors(start: float, slope: float, curve: float, real: Floats, imag: Floats) -> None:
    """Fill in exp(j (start + slope k + curve k²))."""
    value = complex(math.cos(start), math.sin(start))
    turn = complex(math.cos(slope + curve), math.sin(slope + curve))
    bend = complex(math.cos(2 * curve), math.sin(2 * curve))
    for k in range(len(real)):
        real[k], imag[k] = value.real, value.imag
        value *= turn
        turn *= bend


@kernel
def _advance(state: Floats, bend: complex) -> None:
    """Move one line's carrier on by a block."""
    real, imag, turn_real, turn_imag = state[0], state[1], state[2], state[3]
    for k in range(_BLOCK):
        a, b, c, d = real[k], imag[k], turn_real[k], turn_imag[k]
        real[k], imag[k] = a * c - b * d, a * d + b * c
        turn_real[k], turn_imag[k] = c * bend.real - d * bend.imag, c * bend.imag + d * bend.real


@kernel
def _project(weighted: Floats, real: Floats, imag: Floats, sums: Complexes) -> None:
    r0 = r1 = r2 = r3 = r4 = i0 = i1 = i2 = i3 = i4 = 0.0
    for k in range(_BLOCK):
        a, b = real[k], imag[k]
        w0, w1, w2, w3, w4 = weighted[0, k], weighted[1, k], weighted[2, k], weighted[3, k], weighted[4, k]
        r0, r1, r2, r3, r4 = r0 + w0 * a, r1 + w1 * a, r2 + w2 * a, r3 + w3 * a, r4 + w4 * a
        i0, i1, i2, i3, i4 = i0 + w0 * b, i1 + w1 * b, i2 + w2 * b, i3 + w3 * b, i4 + w4 * b
    sums[0] += complex(r0, i0)
    sums[1] += complex(r1, i1)
    sums[2] += complex(r2, i2)
    sums[3] += complex(r3, i3)
    sums[4] += complex(r4, i4)


@kernel
def _sweep(
    residual: Floats,
    bins: Floats,
    chirps_rad: Floats,
    degree: Ints,
    envelope: Complexes,
    polynomials: Floats,
    projections: Complexes,
) -> None:
    samples, lines = len(residual), len(bins)
    first_u, step_u = (1.0 - samples) / samples, 2.0 / samples
    state = np.empty((lines, 4, _BLOCK))
    bends = np.empty(lines, np.complex128)
    for i in range(lines):
        start = math.pi * bins[i] * first_u + chirps_rad[i] * (1.5 * first_u * first_u - 0.5)
        slope = (math.pi * bins[i] + 3.0 * chirps_rad[i] * first_u) * step_u
        curve = 1.5 * chirps_rad[i] * step_u * step_u
        _quadratic_phasors(start, slope, curve, state[i, 0], state[i, 1])
        leap = _BLOCK * (slope + curve * _BLOCK)
        _quadratic_phasors(leap, 2.0 * curve * _BLOCK, 0.0, state[i, 2], state[i, 3])
        bend_rad = 2.0 * curve * _BLOCK * _BLOCK
        bends[i] = complex(math.cos(bend_rad), math.sin(bend_rad))
    weighted = np.empty((len(polynomials), _BLOCK))
    for first in range(0, samples, _BLOCK):
        block = residual[first : first + _BLOCK]
        for i in range(lines):
            for p in range(degree[i] + 1):
                a, b = envelope[i, p].real, envelope[i, p].imag
                for k in range(len(block) if a or b else 0):
                    block[k] -= polynomials[p, np.uint64(first + k)] * (
                        a * state[i, 0, k] - b * state[i, 1, k]
                    )
        for p in range(len(polynomials)):
            shape = polynomials[p, first : first + _BLOCK]
            for k in range(len(block)):
                weighted[p, k] = block[k] * shape[k]
            for k in range(len(block), _BLOCK):
                weighted[p, k] = 0.0
        for i in range(lines):
            _project(weighted, state[i, 0], state[i, 1], projections[i])
            _advance(state[i], bends[i])


@kernel
def _sum_harmonics(residual: Floats, bins: float, chirp_rad: float, sums: Complexes) -> None:
    samples, width = len(residual), 4 * _BLOCK
    work, step_u = np.empty((4, width)), 2.0 / samples
    real, imag, cos, sin = work[0], work[1], work[2], work[3]
    for first in range(0, samples, width):
        block, u = residual[first : first + width], (2.0 * first + 1.0 - samples) / samples
        start = math.pi * bins * u + chirp_rad * (1.5 * u * u - 0.5)
        slope = (math.pi * bins + 3.0 * chirp_rad * u) * step_u
        _quadratic_phasors(start, slope, 1.5 * chirp_rad * step_u * step_u, cos, sin)
        for k in range(len(block)):
            real[k], imag[k] = block[k], 0.0
        for order in range(len(sums)):
            total_real = total_imag = 0.0
            for k in range(len(block)):
                a, b, c, d = real[k], imag[k], cos[k], sin[k]
                total_real, total_imag = total_real + a, total_imag + b
                real[k], imag[k] = a * c - b * d, a * d + b * c
            sums[order] += complex(total_real, total_imag)
