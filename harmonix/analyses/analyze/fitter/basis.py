"""Constants of a window length that the fit's compiled loops need."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from harmonix.analyses.analyze.fitter.model import MAX_DEGREE
from harmonix.arrays import Floats

# Enough terms for the series in `gram._power_sums` to reach rounding level.
_MOMENTS = 2 * MAX_DEGREE + 32


def window_time(samples: int) -> Floats:
    """u at each sample."""
    return (2.0 * np.arange(samples) - (samples - 1)) / samples


@lru_cache(maxsize=4)
def legendre_rows(samples: int) -> Floats:
    """P₀(u) to P₄(u), a row each."""
    return np.ascontiguousarray(legendre.legvander(window_time(samples), MAX_DEGREE).T)


@lru_cache(maxsize=16)
def power_moments(samples: int) -> Floats:
    """Σ uᵐ for m from 0."""
    moments = np.zeros(_MOMENTS)
    squares, power = window_time(samples) ** 2, np.ones(samples)
    for exponent in range(0, _MOMENTS, 2):
        moments[exponent] = power.sum()
        power *= squares
    return moments


@cache
def legendre_products() -> Floats:
    """[p, q, m] is the coefficient of uᵐ in Pₚ(u) · P_q(u)."""
    size = MAX_DEGREE + 1
    powers = [legendre.leg2poly(np.eye(size)[degree, : degree + 1]) for degree in range(size)]
    products = np.zeros((size, size, 2 * size - 1))
    for p in range(size):
        for q in range(size):
            products[p, q, : p + q + 1] = np.convolve(powers[p], powers[q])
    return products
