"""JᵀJ in closed form, from Dirichlet kernels, at a cost that does not grow with the window.

The chirp is left out. That only slows the last digits of convergence, because Jᵀr is exact.
"""

import math

import numpy as np

from harmonix.analyses.analyze.fitter.basis import legendre_products, power_moments
from harmonix.analyses.analyze.fitter.columns import Columns
from harmonix.analyses.analyze.fitter.model import MAX_DEGREE
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.compiled import kernel

# Below this angle the recurrence in `_power_sums` cancels, and a series takes over.
_SERIES_BELOW_RAD = 3.0


def gram_matrix(bins: Floats, columns: Columns, samples: int) -> Floats:
    half = np.zeros((columns.size, columns.size))
    terms = columns.first_term, columns.term_column, columns.term_degree, columns.term_weight
    _add_pairs(half, bins, *terms, power_moments(samples), legendre_products())
    return half + half.T


@kernel
def _power_sums(angle: float, whole: complex, slow: complex, moments: Floats, top: int, sums: Floats) -> None:
    """sums[m] = the m-th derivative of D(x) = Σ cos(x u) = sin x / sin(x / N), at `angle`.

    Then Σ uᵐ exp(j x u) = (-j)ᵐ sums[m]. `whole` is exp(j x), and `slow` is exp(j x / N).
    """
    samples = moments[0]
    alias = round(angle / (math.pi * samples))
    near = angle - alias * math.pi * samples
    if abs(near) < _SERIES_BELOW_RAD:
        sign = -1.0 if alias * (int(samples) - 1) % 2 else 1.0
        for m in range(top + 1):
            total, term = 0.0, sign
            for k in range(len(moments) - top):
                total += term * moments[m + k] * (1 - (m + k) % 4)
                term *= near / (k + 1)
            sums[m] = total
        return
    # Leibniz's rule on D(x) sin(x / N) = sin x.
    inverse, step = 1.0 / slow.imag, 1j / samples
    for m in range(top + 1):
        total, factor = whole.imag, slow
        for k in range(1, m + 1):
            factor *= step * ((m - k + 1) / k)
            total -= factor.imag * sums[m - k]
        sums[m] = total * inverse
        whole *= 1j


@kernel
def _add_pairs(
    half: Floats,
    bins: Floats,
    first_term: Ints,
    term_column: Ints,
    term_degree: Ints,
    term_weight: Complexes,
    moments: Floats,
    products: Floats,
) -> None:
    lines = len(bins)
    whole, slow = np.empty(lines, np.complex128), np.empty(lines, np.complex128)
    top = np.zeros(lines, np.int64)
    for i in range(lines):
        angle = math.pi * bins[i]
        whole[i] = complex(math.cos(angle), math.sin(angle))
        slow[i] = complex(math.cos(angle / moments[0]), math.sin(angle / moments[0]))
        for term in range(first_term[i], first_term[i + 1]):
            top[i] = max(top[i], term_degree[term])
    below, above = np.empty(2 * MAX_DEGREE + 1), np.empty(2 * MAX_DEGREE + 1)
    mixed = np.empty((MAX_DEGREE + 1, MAX_DEGREE + 1, 2))
    for i in range(lines):
        for j in range(i + 1):
            most, share = top[i] + top[j], 0.25 if i == j else 0.5
            turn, drift = whole[i] * whole[j].conjugate(), slow[i] * slow[j].conjugate()
            _power_sums(math.pi * (bins[i] - bins[j]), turn, drift, moments, most, below)
            turn, drift = whole[i] * whole[j], slow[i] * slow[j]
            _power_sums(math.pi * (bins[i] + bins[j]), turn, drift, moments, most, above)
            for p in range(top[i] + 1):
                for q in range(top[j] + 1):
                    difference = total = 0.0
                    for m in range((p + q) % 2, p + q + 1, 2):
                        weight = products[p, q, m] * (share if m % 4 in (0, 3) else -share)
                        difference += weight * below[m]
                        total += weight * above[m]
                    mixed[p, q, 0], mixed[p, q, 1] = total + difference, total - difference
            for s in range(first_term[i], first_term[i + 1]):
                p, a = term_degree[s], term_weight[s]
                for t in range(first_term[j], first_term[j + 1]):
                    q, b = term_degree[t], term_weight[t]
                    plus, minus = mixed[p, q, 0], mixed[p, q, 1]
                    if (p + q) % 2:
                        value = -a.imag * b.real * plus - a.real * b.imag * minus
                    else:
                        value = a.real * b.real * plus - a.imag * b.imag * minus
                    half[term_column[s], term_column[t]] += value
