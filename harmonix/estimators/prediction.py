"""The forward and backward extended Prony method (Zhao and Loparo, 2019), sections 2 and 3."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Array, Bools, Complexes, Floats

Solver = Literal["tls", "pseudoinverse"]
SOLVERS = ("tls", "pseudoinverse")
MAX_PREDICTION_ORDER = 1000

_USUAL_MAX_PREDICTION_ORDER = 300
_ROWS_AT_ONCE = 4096
# Extraneous zeros mirror each other across the circle, several times 1/L apart; true ones coincide.
_SAME_ZERO = 1.5


def default_prediction_order(samples: int, model_order: int = 0) -> int:
    """A third of the samples, as in the paper, but never enough to make the SVD or the roots slow."""
    return max(min(samples // 3, _USUAL_MAX_PREDICTION_ORDER), min(2 * model_order, samples // 2), 1)


def waves(poles: Array, samples: int) -> Complexes:
    """A row for each pole, which is 1 at its louder end so that a growing mode cannot overflow."""
    fading = np.where(poles.real > 0, -poles, poles)[:, None]
    # Two short tables and their products cost far less than an exponential for each sample.
    stride = math.isqrt(samples) + 1
    fine, coarse = (_floored_exp(fading * np.arange(stride) * step) for step in (1, stride))
    rows = (coarse[:, :, None] * fine[:, None, :]).reshape(len(poles), stride * stride)[:, :samples]
    return np.where(poles.real[:, None] > 0, rows[:, ::-1], rows)


def _floored_exp(exponents: Array) -> Complexes:
    """Never so small that arithmetic on it turns slow."""
    return np.asarray(np.exp(np.maximum(exponents.real, -100.0) + 1j * exponents.imag))


def steps(poles: Array, samples: int) -> Floats:
    """Each sample's distance from the louder end of each pole's wave."""
    return np.asarray(np.arange(float(samples)) - np.where(poles.real > 0, samples - 1.0, 0.0)[:, None])


def without_trend(columns: Array, terms: int) -> Array:
    """Take a polynomial of so many terms out of each column."""
    if not terms:
        return columns
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(columns)), terms))[0]
    return np.asarray(columns - trend @ (trend.T @ columns))


@dataclass(frozen=True)
class Zeros:
    """The true zeros, and the polynomials that they came from, in rising powers of z."""

    poles: Complexes
    from_forward: Bools
    forward: Array
    backward: Array


class Prediction:
    """The data matrix (16) of some channels that share their poles, and its one SVD.

    A trend is taken out of each column, not out of the signal. That leaves every row a sum of the
    same exponentials, so it cannot bias a pole.
    """

    def __init__(self, signals: Array, prediction_order: int, trend_terms: int = 0) -> None:
        self._signals = signals
        self._order = prediction_order
        self._trend_terms = trend_terms
        self._rows = len(signals) * (signals.shape[1] - prediction_order - trend_terms)
        # The triangular factor has the matrix's singular values and right vectors, and stays small.
        self._factor = np.empty((0, prediction_order + 1), signals.dtype)
        for signal in signals:
            matrix = without_trend(sliding_window_view(signal, prediction_order + 1), trend_terms)
            for first in range(0, len(matrix), _ROWS_AT_ONCE):
                block = np.vstack([self._factor, matrix[first : first + _ROWS_AT_ONCE]])
                self._factor = np.asarray(np.linalg.qr(block, mode="r"))
        _, self._singular, self._right = np.linalg.svd(self._factor, full_matrices=False)

    def effective_rank(self, most: int) -> int:
        """The model order by minimum description length, which takes the noise to be white."""
        if not self._singular[0]:
            return 0
        powers = np.maximum(self._singular[: self._rows] / self._singular[0], 1e-12) ** 2
        left = np.arange(len(powers), 0, -1)
        means = np.cumsum(powers[::-1])[::-1] / left
        misfit = left * np.log(means) - np.cumsum(np.log(powers)[::-1])[::-1]
        orders = np.arange(len(powers))
        length = self._rows * misfit + 0.5 * orders * (2 * len(powers) - orders) * math.log(self._rows)
        return int(length[: most + 1].argmin())

    def zeros(self, model_order: int, solver: Solver = "tls") -> Zeros:
        forward, backward = (self._polynomial(model_order, unit, solver) for unit in (self._order, 0))
        forward_zeros, backward_zeros = (_roots(each) for each in (forward, backward))
        outer, inner = _true_zeros(forward_zeros, backward_zeros, model_order, _SAME_ZERO / self._order)
        poles = np.log(np.concatenate([forward_zeros[outer], backward_zeros[inner]]))
        return Zeros(poles, np.arange(len(poles)) < outer.sum(), forward, backward)

    def _polynomial(self, rank: int, unit: int, solver: Solver) -> Array:
        """The shortest vector in the null space of the rank-reduced matrix that is 1 at index `unit`."""
        if solver == "tls":
            signal_space = self._right[:rank]
            vector = -signal_space.conj().T @ signal_space[:, unit]
            vector[unit] += 1
            return np.asarray(vector / (vector[unit] or 1.0))
        left, singular, right = np.linalg.svd(np.delete(self._factor, unit, axis=1), full_matrices=False)
        rank = min(rank, int(np.count_nonzero(singular > 1e-14 * singular[0])))
        weights = left[:, :rank].conj().T @ self._factor[:, unit] / singular[:rank]
        return np.insert(-right[:rank].conj().T @ weights, unit, 1.0)

    def sensitivities(self, zeros: Zeros) -> Complexes:
        """How each pole moves with each sample, to first order, as (poles, channels, samples).

        These are the rows of the paper's Q (40) and S (50), from which its covariance (21) follows.
        """
        channels, samples = self._signals.shape
        rows = samples - self._order
        basis = waves(zeros.poles, samples).T
        residues = np.linalg.lstsq(without_trend(basis, self._trend_terms), self._signals.T)[0]
        columns = without_trend(waves(zeros.poles, rows).T, self._trend_terms)
        residues[residues == 0] = 1e-150
        sizes = np.linalg.norm(residues, axis=1)
        inverse = np.linalg.pinv(np.vstack([columns * (each / sizes) for each in residues.T]))
        powers = waves(zeros.poles, self._order + 1)
        result = np.empty((len(zeros.poles), channels, samples), np.complex128)
        for index, is_forward in enumerate(zeros.from_forward):
            polynomial = zeros.forward if is_forward else zeros.backward
            slope = (np.arange(self._order + 1) * polynomial) @ powers[index]
            for channel, weights in enumerate(inverse[index].reshape(channels, rows)):
                result[index, channel] = np.convolve(weights, polynomial) / (slope * sizes[index] or 1e-150)
        return result


def _roots(polynomial: Array) -> Complexes:
    roots = np.roots(polynomial[::-1]).astype(np.complex128)
    return np.asarray(roots[roots != 0])


def _true_zeros(forward: Complexes, backward: Complexes, count: int, reach: float) -> tuple[Bools, Bools]:
    """The forward zeros outside the unit circle and the backward ones inside, with each mode once.

    Noise can put an undamped mode's two zeros on opposite sides, where the bare rule takes both or neither.
    """
    outer, inner = np.abs(forward) > 1, np.abs(backward) <= 1
    if not len(forward) or not len(backward):
        return outer, inner
    distances = np.abs(forward[:, None] - backward)
    partner, gap = distances.argmin(axis=1), distances.min(axis=1)
    matched = (distances.argmin(axis=0)[partner] == np.arange(len(forward))) & (gap < reach)
    outer &= ~(matched & inner[partner])
    lost = matched & ~outer & ~inner[partner]
    missing = min(count - int(outer.sum() + inner.sum()), int(lost.sum()))
    if missing > 0:
        # A conjugate has the same gap, and so comes along.
        inner[partner[lost & (gap <= np.sort(gap[lost])[missing - 1])]] = True
    return outer, inner
